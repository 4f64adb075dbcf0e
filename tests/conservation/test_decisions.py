import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mbt_bayes as mbt
from mbt_bayes import Change, Scenario
from tests.reference import MODELS, theta_of, tree_of

TEN = mbt.MBT([], [[0.5]] + [[2.0]] * 9, [1.0])  # one doomed tree, and nine with extinction 1/2


def test_founders_needed_is_the_smallest_number_that_meets_the_target():
    needed = mbt.founders_needed(TEN, age=1, risk=0.11)  # 0.1 + 0.9 / 2^k
    assert (needed, type(needed)) == (7, int)
    assert mbt.founders_needed(TEN, 1, 0.11, scenario=Scenario(residents={3: 5})) == 2
    assert mbt.founders_needed(TEN, 1, 0.11, scenario=Scenario({3: 9})) == 0
    assert mbt.founders_needed(TEN, 1, 0.11, scenario=Scenario(release_deaths=0.5)) == 16


def test_a_declining_population_needs_thousands_to_reach_a_horizon():
    lasting = 0.2 / (np.exp(0.2 * 35) - 0.8)
    expected = np.ceil(np.log(0.05) / np.log1p(-lasting))
    assert mbt.founders_needed(mbt.MBT([], [0.8], [1]), age=1, risk=0.05, horizon=35) == expected


def test_when_no_number_is_enough_the_error_gives_the_floor():
    with pytest.raises(mbt.UnreachableRiskError, match=r"No number.*stays at 0\.1 ") as caught:
        mbt.founders_needed(TEN, age=1, risk=0.05)
    assert pickle.loads(pickle.dumps(caught.value)).floor == pytest.approx(0.1)


def test_the_best_age_is_judged_in_each_tree():
    names, ages = ["example2", "example3", "example3"], [0, 1, 2, 5, 10]
    trees = mbt.MBT.from_theta(np.array([theta_of(name) for name in names]))
    table = mbt.compare_founder_ages(trees, ages, founders=3)
    risks = np.mean([np.array(MODELS[name]["extinction"]) ** 3 for name in names], axis=0)
    assert list(table.index) == [ages[k] for k in np.argsort(risks)]
    assert_allclose(table.extinction_probability[ages], risks)
    assert_allclose(table.probability_best[ages], [0, 0, 1 / 3, 2 / 3, 0])


def test_ages_that_tie_share_the_chance_of_being_best():
    with pytest.warns(mbt.DataWarning, match="shared by age 0, age 1, age 2 and age 3"):
        table = mbt.compare_founder_ages(TEN, [0, 1, 2, 3], horizon=5)
    assert_allclose(table.probability_best, 0.25)


def test_simulated_ages_agree_with_the_reference_risks():
    conditions = Scenario(horizon=10, ceiling=40)
    table = mbt.compare_founder_ages(
        tree_of("example2"), [0, 2], scenario=conditions, replicates=1500, seed=1
    )
    assert_allclose(table.extinction_probability, [0.186, 0.301], atol=0.04)


def test_scenarios_are_compared_tree_by_tree():
    plans = {
        "two": Scenario({0: 2}),
        "three": Scenario({0: 3}),
        "fed": Scenario({0: 1}, changes=[Change(fertility=3)]),
        "short": Scenario({0: 1}, 1),
    }
    with pytest.warns(mbt.DataWarning, match="different horizons"):
        beats = mbt.compare_scenarios(TEN, plans).beats()
    assert beats.loc["three", "two"] == pytest.approx(0.95)  # a tie in the doomed tree
    assert beats.loc["fed", "three"] == pytest.approx(0.1)  # 1/6 against 1/8 in the others
    assert np.isnan(beats.loc["short", "two"])
    del plans["short"]
    summary = mbt.compare_scenarios(TEN, plans).summary()
    assert_allclose(summary.probability_best, [0, 0.9, 0.1])
    assert_allclose(summary.extinction_probability, [0.325, 0.2125, 0.15 + 0.1 / 1.5])


def test_a_simulated_scenario_is_paired_with_an_exact_one_on_the_same_trees():
    trees = mbt.MBT([], np.linspace(2, 3, 50)[:, None], [1.0])
    plans = {"free": Scenario({0: 2}, 4), "caged": Scenario({0: 2}, 4, ceiling=2)}
    result = mbt.compare_scenarios(trees, plans, replicates=400, seed=1)
    assert result.beats().loc["free", "caged"] == 1


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: mbt.founders_needed(TEN, 1, risk=5), "risk"),
        (lambda: mbt.founders_needed(TEN, -1), "age"),
        (lambda: mbt.compare_founder_ages(TEN), "Give the ages"),
        (lambda: mbt.compare_scenarios(TEN, [Scenario({1: 1})]), "must map names"),
        (lambda: mbt.compare_scenarios(TEN, {"none": Scenario()}), "'none'.*no females"),
    ],
)
def test_bad_input_is_refused_by_name(call, cause):
    with pytest.raises(mbt.DataError, match=cause):
        call()
