"""Choosing the age and the number of a release together."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mbt_bayes as mbt
from mbt_bayes import Scenario
from mbt_bayes.birth_pulse.trees import PulseTrees

# One daughter at most, at age 1, and then death. A family is a single line.
LINE = PulseTrees.from_probabilities([0.2, 1.0], [0.0, 0.9])
LASTS_THREE_YEARS = {0: 0.8 * 0.72**2, 1: 0.72**3}


def needed(age, risk):
    return math.ceil(math.log(risk) / math.log1p(-LASTS_THREE_YEARS[age]))


def test_the_plan_is_the_age_that_needs_the_fewest():
    plan = mbt.plan_release(LINE, [0, 1], risk=0.01, horizon=3)
    assert (plan.age, plan.founders) == (0, needed(0, 0.01))
    assert plan.by_age().founders_needed.to_dict() == {age: needed(age, 0.01) for age in (0, 1)}
    curve = plan.by_number().extinction_probability
    assert_allclose(curve, (1 - LASTS_THREE_YEARS[0]) ** curve.index)
    assert plan.projection.extinction_probability == pytest.approx(curve[plan.founders])
    assert "Release 9 females aged 0" in plan.sentence()
    assert "only put off its loss" in plan.sentence()


def test_a_simulated_plan_meets_the_target_with_few_to_spare():
    roomy = Scenario(horizon=3, ceiling=1000)
    plan = mbt.plan_release(LINE, [0, 1], risk=0.2, scenario=roomy, seed=1, progress=False)
    assert plan.age == 0
    assert needed(0, 0.2) <= plan.founders <= needed(0, 0.2) + 1
    curve = plan.by_number()
    assert_allclose(curve.extinction_probability, (1 - 0.8 * 0.72**2) ** curve.index, atol=0.03)


def test_the_default_horizon_is_a_round_number_of_at_least_five_generations():
    tree = mbt.MBT([], [0.6], [0.4])  # mothers are on average 1 / 0.4 = 2.5 years old
    assert mbt.plan_release(tree, [1]).horizon == 15


def test_when_no_number_is_enough_the_plan_says_so_and_names_no_age():
    with pytest.warns(mbt.DataWarning, match="all but certain to die out"):
        plan = mbt.plan_release(LINE, [0, 1], horizon=np.inf)
    assert (plan.age, plan.founders) == (None, None)
    assert plan.sentence().startswith("No release of up to")


def test_residents_who_suffice_need_no_release():
    plan = mbt.plan_release(LINE, [0, 1], scenario=Scenario(horizon=3, residents={1: 20}))
    assert plan.founders == 0
    assert plan.projection.extinction_probability == pytest.approx((1 - 0.72**3) ** 20)


@pytest.mark.parametrize(("ages", "cause"), [(None, "Give the ages"), ([], "at least one age")])
def test_trees_alone_need_ages(ages, cause):
    with pytest.raises(mbt.DataError, match=cause):
        mbt.plan_release(LINE, ages)
