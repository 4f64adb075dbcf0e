"""Doubts reach the decisions that they bear on, and what cannot be compared is not ranked."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest

import mbt_bayes as mbt
from mbt_bayes import Scenario
from mbt_bayes.core.caveats import Caveat
from mbt_bayes.results.estimate import Estimate

TREES = mbt.MBT([0.5], [[0.5, 0.8], [0.6, 0.9]], [0.4, 0.5])
DECLINING = mbt.MBT([0.5], [[0.1, 0.4], [0.1, 0.3]], [0.4, 0.5])
LIVES = TREES[0].simulate(2000, 40, seed=1)
GUESSED = Caveat("Early survival is a guess.", "guessed", {"projection"}, severe=True)
OLD_AGES = Caveat("Old ages are misfitted.", "old ages", {"mortality"}, (3, np.inf))
DETECTION = Caveat("Detection is misfitted.", "detection", {"detection"})
DECISIONS = {
    "project": lambda fit, age: mbt.project(fit, Scenario({age: 3}, 5)),
    "later": lambda fit, age: mbt.project(fit, Scenario({0: 1}, 5, releases={1: {age: 3}})),
    "compare": lambda fit, age: mbt.compare_scenarios(fit, {"three": Scenario({age: 3}, 5)}),
    "needed": lambda fit, age: mbt.founders_needed(fit, age, horizon=5),
    "ages": lambda fit, age: mbt.compare_founder_ages(fit, [age], horizon=5),
    "plan": lambda fit, age: mbt.plan_release(fit, [age], horizon=5),
}


def fit_with(*caveats):
    class Doubted(Estimate):
        def _own_caveats(self):
            return caveats

    return Doubted(LIVES, TREES, life_cycle=mbt.BirthFlow(2))


@pytest.mark.parametrize("decide", DECISIONS.values(), ids=DECISIONS)
def test_a_caveat_reaches_the_decisions_that_it_bears_on_and_no_others(decide):
    with warnings.catch_warnings(action="error"):
        decide(fit_with(OLD_AGES, DETECTION), 1)
    with pytest.warns(mbt.DataWarning, match="^Old ages are misfitted.$"):
        decide(fit_with(OLD_AGES, DETECTION), 4)
    with pytest.warns(mbt.DataWarning, match="^Early survival is a guess.$"):
        decide(fit_with(GUESSED, OLD_AGES), 1)


@pytest.mark.parametrize("name", ["project", "compare", "plan"])
def test_a_plot_stamps_a_severe_caveat_and_notes_a_lesser_one(name):
    with pytest.warns(mbt.DataWarning):
        result = DECISIONS[name](fit_with(GUESSED, OLD_AGES), 4)
    assert result.caveats == (GUESSED, OLD_AGES)
    ax = result.plot()[0]
    assert [text.get_text() for text in ax.texts] == ["guessed", "Caveat: old ages"]
    plt.close(ax.figure)


def test_founders_of_an_age_that_the_data_hardly_hold_get_a_caveat_and_are_not_planned():
    at_risk = LIVES.to_rates().at_risk
    scarce = int(np.argmax(at_risk < 10))
    with pytest.warns(mbt.DataWarning, match=f"only {at_risk[scarce]:.0f} females aged {scarce}"):
        mbt.project(fit_with(), Scenario({scarce: 3}, 5))
    assert sorted(mbt.plan_release(fit_with()).by_age().index) == list(range(scarce))


def test_a_plan_under_a_severe_caveat_gives_no_order_to_release():
    with pytest.warns(mbt.DataWarning):
        sentence = mbt.plan_release(fit_with(GUESSED), [1]).sentence()
    assert sentence.startswith("Do not act on this answer (guessed).")
    assert "Release" not in sentence


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (Scenario({1: 1}, 10, releases={8: {1: 3}}), "too little time to fail"),
        (Scenario({1: 10}, 10, threshold=3), "different thresholds"),
        (Scenario({1: 10}, 20), "different horizons"),
    ],
)
def test_scenarios_that_answer_different_questions_are_not_ranked(other, cause):
    plans = {"other": other, "ten": Scenario({1: 10}, 10), "nine": Scenario({1: 9}, 10)}
    with pytest.warns(mbt.DataWarning, match=cause):
        result = mbt.compare_scenarios(DECLINING, plans, replicates=100, seed=1)
    assert result.summary().probability_best.isna().all()
    assert np.isnan(result.beats().loc["other", "ten"])
    assert result.beats().loc["ten", "nine"] == 1


def test_an_early_second_release_is_ranked():
    plans = {"two": Scenario({1: 5}, 30, releases={2: {1: 5}}), "one": Scenario({1: 5}, 30)}
    assert list(mbt.compare_scenarios(DECLINING, plans).summary().probability_best) == [1, 0]


@pytest.mark.parametrize(
    ("trees", "options", "cause"),
    [
        (DECLINING, {}, "all but certain to die out"),
        (TREES, {"founders": 50, "scenario": Scenario(horizon=1, ceiling=99)}, "Hardly a run"),
    ],
)
def test_ages_are_not_ranked_if_all_die_out_or_none_does(trees, options, cause):
    with pytest.warns(mbt.DataWarning, match=cause):
        table = mbt.compare_founder_ages(trees, range(3), replicates=100, seed=1, **options)
    assert table.probability_best.isna().all()
    assert cause in table.attrs["caveats"][0]


def test_a_projection_that_would_take_days_is_refused_before_it_starts():
    plan = Scenario({1: 100}, 1e6, ceiling=100)
    with pytest.raises(mbt.DataError, match=r"would take about [\d,]+ hours.*horizon, 1e\+06"):
        mbt.project(TREES, plan, replicates=10**5)
