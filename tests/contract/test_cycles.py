"""What every life cycle must satisfy, from its model to its file. Nothing here is sampled."""

import json

import numpy as np
import pytest

import mbt_bayes as mbt
from mbt_bayes.core.life_cycle import LifeCycle
from mbt_bayes.life_cycles import BY_NAME
from tests.pulse.studies import Unsampled, as_lives, followed

CYCLES = {"birth-flow": mbt.BirthFlow(2), "birth-pulse": mbt.BirthPulse()}
LIVES = as_lives(followed(), daughter_share=0.5)
pytestmark = pytest.mark.filterwarnings(  # these "fits" are a few scattered draws, and say so
    "ignore::mbt_bayes.ConvergenceWarning", "ignore::mbt_bayes.DataWarning"
)


@pytest.fixture(scope="module", params=BY_NAME)
def case(request):
    return Unsampled(LIVES, (1, 20), life_cycle=CYCLES[request.param])


def test_its_model_and_its_trees_give_each_life_the_same_likelihood(case):
    np.testing.assert_allclose(case.model_terms(), case.fit.trees.log_likelihood(LIVES), atol=1e-9)


def test_its_trees_have_the_shape_of_the_draws_and_the_share_of_daughters(case):
    trees = case.cycle.trees(case.draws, LIVES)
    assert (trees.shape, trees.daughter_share) == ((1, 20), 0.5)
    np.testing.assert_allclose(trees[0, 7].net_reproduction(), case.fit.trees.net_reproduction()[7])


def test_its_record_is_json_from_which_the_same_trees_follow(case):
    restored = LifeCycle.from_record(json.loads(json.dumps(case.cycle.to_record())))
    assert restored == case.cycle and hash(restored) == hash(case.cycle)
    found = restored.trees(case.draws, LIVES)[0].growth_rate()
    np.testing.assert_allclose(found, case.fit.trees.growth_rate(), rtol=1e-12)


def test_a_settled_life_cycle_can_be_given_again(case):
    again = Unsampled(LIVES, (1, 20), life_cycle=case.cycle)
    assert again.cycle == case.cycle
    np.testing.assert_array_equal(again.fit.trees.hazard(3), case.fit.trees.hazard(3))


def test_its_fit_has_ordered_bands_and_projects_its_trees_risk(case):
    for table in (case.fit.bands(), case.fit.summary()):
        assert ((table.lower <= table.estimate) & (table.estimate <= table.upper)).all()
    projection = mbt.project(case.fit, mbt.Scenario({2: 3}, 4), progress=False)
    expected = np.mean(case.fit.trees.extinction_by(4, age=2) ** 3)
    assert projection.extinction_probability == pytest.approx(expected, abs=1e-6)
