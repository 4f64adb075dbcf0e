from bisect import bisect_left
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mbt_bayes as mbt
from mbt_bayes import Change, Scenario
from mbt_bayes.core.caveats import Caveat
from mbt_bayes.results.estimate import Estimate
from tests.reference import MODELS, tree_of

TWO = mbt.MBT([], [[0.5], [4.0]], [1.0])  # ultimate extinction 1 and 1/4


def empty_by(lam, mu, t):
    grown = np.expm1((lam - mu) * t) / (lam - mu)
    return mu * grown / (1 + lam * grown)


def curve(projection, name, level=0.95):
    bands = projection.bands(level)
    return bands[bands.curve == name].set_index("time")


def test_founders_are_combined_inside_each_tree_before_averaging():
    for horizon, q in ((None, np.array([1, 0.25])), (5, empty_by(np.array([0.5, 4]), 1, 5))):
        result = mbt.project(TWO, Scenario({1: 10}, horizon))
        assert result.extinction_probability == pytest.approx(np.mean(q**10), rel=1e-6)
        assert result.extinction_probability > 10 * np.mean(q) ** 10
        assert (result.declining_probability, result.monte_carlo_error) == (0.5, 0)


def test_releases_deaths_on_release_and_overall_changes_follow_the_birth_death_formulas():
    plan = Scenario(
        {0: 2, 3: 1},
        4,
        residents={5: 1},
        releases={2.5: {1: 2}},
        release_deaths=0.3,
        changes=[Change(mortality=2), Change(mortality=0.75, fertility=2)],
    )
    result = mbt.project(mbt.MBT([], [1.0], [1.0]), plan, times=[2])
    q = empty_by(2, 1.5, np.array([2, 4, 1.5]))
    released = 0.3 + 0.7 * q
    expected = [q[0] * released[0] ** 3, q[1] * released[1] ** 3 * released[2] ** 2]
    assert_allclose(curve(result, "extinction").estimate, expected, rtol=1e-6)
    means = [3.1 * np.exp(1), 3.1 * np.exp(2) + 1.4 * np.exp(0.75)]
    assert_allclose(curve(result, "size_rates_only").estimate, means, rtol=1e-6)


def test_thousands_of_founders_keep_the_accuracy_of_a_tiny_chance():
    result = mbt.project(mbt.MBT([], [0.8], [1.0]), Scenario({0: 5000}, 35))
    assert result.extinction_probability == pytest.approx(empty_by(0.8, 1, 35) ** 5000, rel=1e-6)


def test_a_critical_tree_is_doomed_but_not_declining():
    result = mbt.project(mbt.MBT([2.0], [1.0, 1.0], [1.0, 1.0]), Scenario({0: 50}))
    assert (result.extinction_probability, result.declining_probability) == (1, 0)


def test_the_size_fan_is_close_to_the_quantiles_of_the_exact_distribution():
    trees = mbt.MBT([0.3] * 3, np.outer([0.5, 1], [0.2, 3, 2, 0.1]), [0.6, 0.1, 0.2, 0.5])
    cumulative = 0
    for one in trees.population_size(4, 150, age=1):
        cumulative += np.convolve(np.convolve(one, one), one)[:151].cumsum() / 2
    fan = curve(mbt.project(trees, Scenario({1: 3}, 4), times=[0]), "size", 0.9)
    assert list(fan.loc[0, ["estimate", "lower", "upper"]]) == [3, 3, 3]
    expected = np.searchsorted(cumulative, [0.5, 0.05, 0.95])
    assert_allclose(fan.loc[4, ["estimate", "lower", "upper"]].astype(float), expected, 0.05, 1)


@pytest.mark.parametrize(("founders", "time"), [(1, 3), (12, 15), (5000, 4)])
def test_both_tails_of_the_fan_are_those_of_the_birth_death_law(founders, time):
    lasting = 1 - empty_by(1.4, 1, time)
    families = np.arange(1, founders + 1)
    weights = stats.binom.pmf(families, founders, lasting)

    def at_most(size):
        within = stats.nbinom.cdf(size - families, families, lasting * np.exp(-0.4 * time))
        return (1 - lasting) ** founders + weights @ within

    expected = [bisect_left(range(10**5), p, key=at_most) for p in (0.5, 0.025, 0.975)]
    result = mbt.project(mbt.MBT([], [1.4], [1]), Scenario({0: founders}, time), times=[])
    assert_allclose(result.summary().loc["size"], expected, rtol=0.1, atol=1)


def test_rates_and_luck_are_reported_apart():
    summary = mbt.project(TWO, Scenario({0: 1})).summary()
    assert summary.estimate["share_due_to_rates"] == pytest.approx(0.375**2 / (0.625 * 0.375))
    assert summary.estimate["growth_rate"] == pytest.approx(1.25)


def test_explosive_growth_is_projected_and_drawn_without_nan():
    result = mbt.project(tree_of("example1"), Scenario({0: 1}, 150), times=[0, 50])
    assert result.extinction_probability == pytest.approx(MODELS["example1"]["extinction"][0])
    assert result.bands().estimate.notna().all()
    axes = result.plot()
    assert axes[1].get_ylim()[1] > 150 * 5.67 / np.log(10)
    plt.close(axes[0].figure)


def test_a_scenario_in_days_is_the_same_as_in_years():
    model, results = MODELS["example3"], []
    for unit in (1, 365):
        tree = mbt.MBT(*(np.array(model[rate]) / unit for rate in ("gamma", "lam", "mu")))
        plan = Scenario({unit: 2}, 12 * unit, changes=[Change(mortality=2, ages=(0, 2 * unit))])
        results.append(mbt.project(tree, plan, times=[5 * unit]).bands().estimate)
    assert_allclose(*results, rtol=1e-6)


def test_a_fit_passes_on_its_unit_and_its_caveat():
    class Doubtful(Estimate):
        def _own_caveats(self):
            return (
                Caveat("It has not converged.", "not converged", severe=True, kind="convergence"),
            )

    lives = mbt.LifeVectors([[0, 1, -1]], width=365, time_unit="days")
    with pytest.warns(mbt.DataWarning), pytest.warns(mbt.ConvergenceWarning, match="not converged"):
        result = mbt.project(
            Doubtful(lives, TWO, life_cycle=mbt.BirthFlow(1)), Scenario({0: 1}, 3650)
        )
    assert list(curve(result, "extinction").index) == list(range(0, 3651, 365))
    axes = result.plot()
    assert axes[0].get_xlabel() == "Time (days)"
    assert result.caveat == "not converged"
    assert result.caveat in axes[0].texts[0].get_text()
    plt.close(axes[0].figure)


def test_a_point_estimate_and_founders_older_than_the_data_are_warned_of():
    lives = mbt.LifeVectors([[0, 1, -1]])
    with pytest.warns(mbt.DataWarning, match="leave out the uncertainty"):
        mbt.project(Estimate(lives, TWO[:1], life_cycle=mbt.BirthFlow(1)), Scenario({0: 1}))
    with pytest.warns(mbt.DataWarning, match="older than any in the data"):
        mbt.project(Estimate(lives, TWO, life_cycle=mbt.BirthFlow(1)), Scenario({30: 1}))


PLAN = Scenario({1: 5}, 10)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Scenario(10), "founders must map"),
        (lambda: Scenario({-1: 3}), "An age in founders"),
        (lambda: Scenario({1: 2.5}), "aged 1 in founders"),
        (lambda: Scenario({1: 2}, 0), "horizon"),
        (lambda: Scenario({1: 2}, ceiling=9), "need a horizon"),
        (lambda: replace(PLAN, releases={2030: {1: 1}}), "before the horizon"),
        (lambda: replace(PLAN, release_deaths=30), "release_deaths"),
        (lambda: replace(PLAN, threshold=4, ceiling=4), "above threshold"),
        (lambda: replace(PLAN, changes=[{"mortality": 2}]), "list of Change"),
        (lambda: Change(mortality=-0.2), "mortality"),
        (lambda: Change(ages=(1, 1)), "ages must end after"),
        (lambda: mbt.Catastrophe(rate=0.1, deaths=50), "deaths"),
        (lambda: mbt.project(TWO, Scenario()), "no females"),
        (lambda: mbt.project(TWO, replace(PLAN, threshold=5)), "extinct at once"),
        (lambda: mbt.project(TWO, PLAN, times=[11]), "must not pass the horizon"),
        (lambda: mbt.project("fit.nc", PLAN), "must be a fit"),
        (lambda: mbt.project(TWO, PLAN).bands(95), "level"),
    ],
)
def test_bad_input_is_refused_by_name(make, cause):
    with pytest.raises(mbt.DataError, match=cause):
        make()
