from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mbt_bayes as mbt
from tests.reference import INPUTS, MODELS, theta_of, tree_of

CURVES = ("survival", "mortality", "fertility", "extinction")
SUMMARIES = ("net_reproduction", "life_expectancy", "generation_time", "growth_rate")


@pytest.mark.parametrize("name", MODELS)
def test_curves_and_summaries_match_the_reference_values(name):
    tree, expected, ages = tree_of(name), MODELS[name], INPUTS["ages"]
    for curve in CURVES:
        assert_allclose(getattr(tree, curve)(ages), expected[curve], rtol=1e-9)
    for curve in ("mortality", "fertility"):
        assert_allclose(
            getattr(tree, curve)(ages, width=5), expected[f"{curve}_width_5"], rtol=1e-9
        )
    for summary in SUMMARIES:
        assert getattr(tree, summary)() == pytest.approx(expected[summary], rel=1e-9)


def test_the_hazard_is_the_slope_of_minus_log_survival():
    tree = tree_of("general")
    slope = np.diff(np.log(tree.survival([2 - 1e-5, 2 + 1e-5])))[0] / 2e-5
    assert tree.hazard(2) == pytest.approx(-slope, rel=1e-7)


def test_a_batch_gives_what_its_trees_give_one_by_one():
    batch = mbt.MBT.from_theta(np.array([[theta_of("example2"), theta_of("example3")]]))
    ages = [[5, 0], [1, 5]]
    for curve in CURVES:
        assert_allclose(
            getattr(batch, curve)(ages)[0, 1], getattr(tree_of("example3"), curve)(ages)
        )
    assert batch.growth_rate().shape == (1, 2)
    assert_allclose(batch[0, 0].lam, MODELS["example2"]["lam"])


@pytest.mark.parametrize("excess", [1e-8, 1e-4, 1.0, 1e8])
def test_extinction_of_the_linear_birth_death_process_is_accurate_near_criticality(excess):
    lam = 1 + excess
    q = mbt.MBT([3.0], [lam, lam], [1.0, 1.0]).extinction([0, 4])
    assert_allclose(q, 1 / lam, rtol=1e-12)
    assert_allclose(1 - q, excess / lam, rtol=1e-6)


@pytest.mark.parametrize("lam", [0.0, 0.5, 1 - 1e-8, 1.0])
def test_a_family_that_does_not_replace_itself_surely_dies_out(lam):
    assert np.all(mbt.MBT([3.0], [lam, lam], [1.0, 1.0]).extinction([0, 4]) == 1)


def test_curves_stay_right_at_ages_that_nobody_reaches():
    tree = mbt.MBT([1.0], [0.0, 2.0], [5.0, 3.0])
    assert tree.survival(5000) == 0
    assert tree.mortality(5000) == pytest.approx(1 - np.exp(-3))


def test_zero_rates_give_the_limits():
    immortal = mbt.MBT([1.0], [0.5, 0.0], [1.0, 0.0])
    assert immortal.life_expectancy() == np.inf
    assert immortal.net_reproduction() == pytest.approx(0.25)
    assert immortal.extinction(0) == pytest.approx((5 - 17**0.5) / 2)  # s = 1 / (2.5 - s / 2)
    stuck = mbt.MBT([0.0], [1.0, 9.0], [2.0, 0.0])
    assert (stuck.growth_rate(), stuck.life_expectancy()) == pytest.approx((-1, 0.5))
    assert np.isnan(mbt.MBT([], [0.0], [1.0]).generation_time())


def test_sons_count_towards_fertility_but_not_towards_the_family():
    gamma, lam, mu = (np.array(MODELS["example3"][rate]) for rate in ("gamma", "lam", "mu"))
    both, daughters = mbt.MBT(gamma, 2 * lam, mu, daughter_share=0.5), tree_of("example3")
    assert_allclose(both.fertility([0, 3]), 2 * daughters.fertility([0, 3]))
    assert_allclose(both.extinction([0, 3]), daughters.extinction([0, 3]))
    for summary in SUMMARIES:
        assert getattr(both, summary)() == pytest.approx(getattr(daughters, summary)())


@pytest.mark.parametrize("name", ["example3", "general"])
def test_simulated_frequencies_agree_with_the_likelihood(name):
    tree, width, size = tree_of(name), [0.5, 1.5, 1.0], 100_000
    seen = Counter(map(tuple, tree.simulate(size, horizon=3, width=width, seed=1)))
    expected = size * np.exp(tree.log_likelihood(mbt.LifeVectors(list(seen), width)))
    common = expected > 20
    observed, expected = np.array(list(seen.values()))[common], expected[common]
    test = stats.chisquare([*observed, size - observed.sum()], [*expected, size - expected.sum()])
    assert common.sum() > 50
    assert test.pvalue > 0.001


def test_simulation_is_repeatable_and_labelled():
    first, again = (tree_of("example1").simulate(50, horizon=4, seed=7) for _ in range(2))
    assert first == again != tree_of("example1").simulate(50, horizon=4, seed=8)
    assert "simulated" in repr(first)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: mbt.MBT([1], [1], [1]), "n - 1"),
        (lambda: mbt.MBT([], [-1], [1]), "lam must be finite"),
        (lambda: mbt.MBT([], [1], [np.nan]), "mu must be finite"),
        (lambda: mbt.MBT.from_matrices([1], [[0]], [[1]], [1]), "must sum to -d"),
        (lambda: mbt.MBT.from_matrices([0.5], [[-2]], [[1]], [1]), "alpha must sum"),
        (lambda: tree_of("example1").survival([-1]), "ages"),
        (lambda: tree_of("example1").mortality([1], width=0), "width"),
        (lambda: tree_of("example1").simulate(5, horizon=0.5), "horizon"),
    ],
)
def test_bad_input_is_refused_by_name(make, cause):
    with pytest.raises(mbt.DataError, match=cause):
        make()


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"sightings": [[1, 1, 1]]}, "are sightings"), ({"entry_max": [2]}, "unknown entry age")],
)
def test_lives_that_only_birth_pulse_can_score_are_refused(options, cause):
    lives = mbt.LifeVectors([[0, 1, 0]], **options)
    with pytest.raises(mbt.DataError, match=f"{cause}.*birth-pulse"):
        mbt.MBT([], [1.0], [0.5]).log_likelihood(lives)
