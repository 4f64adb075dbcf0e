"""Good and bad years, and crowding, in projections."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import mbt_bayes as mbt
from mbt_bayes import Change, Scenario
from mbt_bayes.birth_pulse.rates import DensityDependence
from mbt_bayes.birth_pulse.trees import PulseTrees
from mbt_bayes.decisions import wording
from mbt_bayes.simulation.years import YearVariation
from tests.conservation.individuals import assert_alike, histories
from tests.stepped.oracle import Animal, assert_mean

ANIMAL = Animal(log_odds=(-np.inf, 0.3, 1.0, 0.0), share=0.5)
FACTOR = np.array([[0.9, 0.0, 0.0], [0.5, 0.6, 0.0], [-0.4, 0.0, 0.7]])
NODES, WEIGHTS = special.roots_hermitenorm(60)
WEIGHTS = WEIGHTS / WEIGHTS.sum()
QUIET = {"seed": 1, "progress": False}


def with_rates(trees, year_factor=None, crowding=None, **rates):
    """Years and density act on the two mortalities and on breeding."""
    if year_factor is not None:
        rates["years"] = YearVariation(np.pad(year_factor, ((0, 0), (0, 2), (0, 0))))
    if crowding is not None:
        rates["density"] = crowding._replace(slopes=np.pad(crowding.slopes, ((0, 0), (0, 2))))
    return replace(trees, rates=replace(trees.rates, **rates))


def annual(hazard, litter=4.0, sd=None, slope=None):
    """Every yearling has a litter and dies, so a year multiplies numbers by its survival."""
    hazards = np.atleast_1d(hazard)
    mortality = np.column_stack([-np.expm1(-hazards), np.ones(len(hazards))])
    trees = PulseTrees.from_probabilities(mortality, [0.0, 1.0], litter)
    if sd is not None:
        trees = with_rates(trees, year_factor=np.tile(np.diag([sd, 0, 0]), (len(hazards), 1, 1)))
    if slope is not None:
        slopes = np.tile([slope, 0, 0], (len(hazards), 1))
        trees = with_rates(trees, crowding=DensityDependence(slopes, 100.0, (50.0, 300.0), 1.0))
    return trees


def test_shared_years_agree_with_females_simulated_one_by_one():
    plan = Scenario({0: 12}, 8)
    expected = histories(ANIMAL, plan, 4000, FACTOR)[0]
    trees = with_rates(ANIMAL.trees()[None], year_factor=FACTOR[None])
    found = trees.dynamics(plan).simulate(0, np.arange(9.0), 6000, (1,))
    alive = np.exp(found.log_sizes[::2].astype(float))  # one of each pair
    for output in (np.sqrt, np.abs, lambda size: size == 0):
        assert_alike(output(alive), output(expected))
    pooled = mbt.project(ANIMAL.trees(), plan).extinction_probability
    assert found.lost[:, -1].mean() > 1.5 * pooled


@pytest.mark.parametrize("counted_from", [0.0, 1.0])
def test_crowding_feeds_back_as_among_females_simulated_one_by_one(counted_from):
    animal, plan = replace(ANIMAL, early=0.0, share=1.0), Scenario({0: 12}, 8)
    crowding = DensityDependence(np.array([[0.04, 0.02, -0.05]]), 15.0, (5.0, 40.0), counted_from)
    expected = histories(animal, plan, 2000, FACTOR / 2, crowding)[1]
    trees = with_rates(animal.trees()[None], year_factor=FACTOR[None] / 2, crowding=crowding)
    censuses = trees.dynamics(plan).censuses(9, 4000, seed=1)[0, ::2]
    assert_alike(censuses, expected)
    assert_alike(censuses**2, expected**2)


def test_the_stochastic_growth_rate_is_the_mean_log_of_a_years_multiplier():
    result = mbt.project(annual(1.2, sd=0.7), Scenario({1: 5}, 5), replicates=100, **QUIET)
    rows = result.summary().estimate
    assert rows.growth_rate == pytest.approx(
        np.log(4 * np.exp(-1.2 * np.exp(0.7 * NODES)) @ WEIGHTS), abs=1e-3
    )
    lognormal_mean = 1.2 * np.exp(0.7**2 / 2)
    assert rows.stochastic_growth_rate == pytest.approx(np.log(4) - lognormal_mean, abs=0.02)
    assert rows.growth_rate > 0 and result.declining_probability == 1


def test_doubt_is_split_as_the_law_of_total_variance_splits_it():
    hazards = np.repeat([0.3, 1.5], 150)
    # With one young each, all of three are lost with this chance, by tree and year.
    lost = (-np.expm1(-hazards[:, None] * np.exp(NODES))) ** 3
    by_tree = lost @ WEIGHTS
    risk = by_tree.mean()
    parts = [by_tree.var(), (lost**2 @ WEIGHTS - by_tree**2).mean()]
    parts.append((lost * (1 - lost) @ WEIGHTS).mean())
    result = mbt.project(annual(hazards, 1.0, sd=1.0), Scenario({1: 3}, 1), **QUIET)
    assert result.extinction_probability == pytest.approx(risk, abs=4 * result.monte_carlo_error)
    shares = result.summary().estimate[[f"share_due_to_{x}" for x in ("rates", "years", "luck")]]
    assert_allclose(shares, np.divide(parts, risk * (1 - risk)), atol=0.05)


def test_the_monte_carlo_error_is_the_spread_between_seeds():
    # So many females that years alone decide, and a pair of runs is worth only one.
    trees, plan = annual(np.log(2), 2.0, sd=0.5), Scenario({1: 1000}, 1, threshold=999)
    results = [mbt.project(trees, plan, replicates=100, seed=seed, jobs=1) for seed in range(50)]
    spread = np.std([result.extinction_probability for result in results], ddof=1)
    claimed = np.mean([result.monte_carlo_error for result in results])
    assert claimed == pytest.approx(0.5 / np.sqrt(50), rel=0.05)
    assert spread == pytest.approx(claimed, rel=0.3)


def test_years_from_a_scenario_keep_the_mean_survival_and_have_the_stated_spread():
    plan = Scenario({1: 10**8}, 1, years={"first_year_mortality": 0.6})
    found = annual(0.9, 1.0).dynamics(plan).simulate(0, np.ones(1), 4000, (1,))
    survival = np.exp(found.log_sizes[::2, 0].astype(float)) / 1e8
    assert_mean(survival, np.exp(-0.9))
    assert np.log(-np.log(survival)).std() == pytest.approx(0.6, rel=0.06)


def test_correlated_years_make_a_bad_year_bad_for_survival_and_breeding():
    trees = PulseTrees.from_probabilities([[0.5, 1.0]], [0.0, 0.5])

    def spread(correlation):
        years = {"first_year_mortality": 0.1, "breeding": 0.1, "correlation": correlation}
        dynamics = trees.dynamics(Scenario({1: 10**8}, 1, years=years))
        return dynamics.simulate(0, np.ones(1), 3000, (1,)).log_sizes.std()

    survival, breeding = 0.1 * np.log(2), 0.1 * 0.5  # how far each moves the log of the number
    assert spread(0) == pytest.approx(np.hypot(survival, breeding), rel=0.07)
    assert spread(1) == pytest.approx(survival + breeding, rel=0.07)


def test_years_from_a_scenario_say_that_they_replace_fitted_ones():
    plan = Scenario({1: 3}, 2, years={"breeding": 0.2})
    with pytest.warns(mbt.DataWarning, match="replace the variation between years"):
        mbt.project(annual(1.0, sd=0.5), plan, replicates=100, **QUIET)


def test_the_equilibrium_is_where_a_female_just_replaces_herself():
    hazards = np.array([0.5, 0.7, 0.9, 9.0])
    expected = 100 + np.log(np.log(4) / hazards) / 0.01
    trees = annual(hazards, slope=0.01)
    assert_allclose(trees.equilibrium(), np.maximum(expected, 0), rtol=1e-3)
    assert annual(0.5, slope=-0.001).equilibrium() == np.inf
    assert np.isnan(annual(0.5).equilibrium())

    halved = Scenario({1: 100}, 20, changes=[Change(mortality=0.5)])
    with pytest.warns(mbt.DataWarning, match="than the data ever held"):
        rows = mbt.project(trees[:3], halved, replicates=300, **QUIET).summary(0.999)
    assert_allclose(rows.loc["equilibrium"], expected[[1, 2, 0]] + np.log(2) / 0.01, rtol=1e-3)


def test_runs_settle_at_the_equilibrium_and_numbers_outside_the_data_get_a_caveat():
    trees = annual(1.0, slope=0.002)
    with warnings.catch_warnings(action="error"):
        result = mbt.project(trees, Scenario({1: 100}, 30), replicates=100, **QUIET)
    level = 100 + np.log(np.log(4)) / 0.002
    assert result.summary().estimate["size"] == pytest.approx(level, rel=0.08)
    for founders, side in ((10, "fewer"), (1000, "more")):
        with pytest.warns(mbt.DataWarning, match=rf"{side} females than .* \(50 to 300\)"):
            mbt.project(trees, Scenario({1: founders}, 5), replicates=100, **QUIET)


def test_what_is_printed_gives_the_equilibrium_and_leaves_out_only_what_is_left_out():
    plan = Scenario({1: 150}, 2)
    crowded = mbt.project(annual(1.0, slope=0.002), plan, replicates=100, **QUIET)
    level = 100 + np.log(np.log(4)) / 0.002
    assert wording.particulars(crowded, 0.95) == [
        f"Females at which crowding stops growth: {level:.0f}."
    ]
    varied = mbt.project(annual(1.0, sd=0.5), plan, replicates=100, **QUIET)
    assert "through good and bad years" in wording.particulars(varied, 0.95)[0]
    for results, years, crowding in (
        ([crowded], 1, 0),
        ([varied], 0, 1),
        ([crowded, varied], 1, 1),
    ):
        sentence = wording.left_out(results)
        assert ("years" in sentence, "crowding" in sentence) == (years, crowding)


def test_a_seed_repeats_a_projection_on_any_number_of_workers():
    trees, plan = annual([1.0, 1.3], sd=0.5), Scenario({1: 3}, 6)
    first, second = (mbt.project(trees, plan, replicates=400, seed=3, jobs=n) for n in (1, 2))
    assert first.bands().equals(second.bands())


@pytest.mark.parametrize(
    ("trees", "fields", "cause"),
    [
        (mbt.MBT([], [2], [1]), {"horizon": 5, "years": {"breeding": 1}}, "Birth flow has no good"),
        (mbt.MBT([], [2], [1]), {"covariates": {"site": "north"}}, "cannot be given site"),
        (annual(1.0, sd=0.5), {}, "needs a horizon"),
        (annual(1.0), {"horizon": 5, "years": {"survival": 1}}, "Unknown key 'survival'"),
        (annual(1.0), {"horizon": 5, "years": {"correlation": 2}}, "correlation in years"),
        (annual(1.0), {"horizon": 5, "years": True}, "years must map"),
    ],
)
def test_bad_input_is_refused_by_name(trees, fields, cause):
    with pytest.raises(mbt.DataError, match=cause):
        mbt.project(trees, Scenario({1: 3}, **fields))
