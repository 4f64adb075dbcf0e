"""The integrated population model, without sampling."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import mbt_bayes as mbt
from mbt_bayes.backend.graph.weighted import posterior_target
from mbt_bayes.birth_pulse.design.parameters import Parameters
from mbt_bayes.birth_pulse.design.quantity import Quantity
from mbt_bayes.birth_pulse.design.sums import Sums
from mbt_bayes.birth_pulse.integrated.followed import followed_share
from mbt_bayes.birth_pulse.integrated.population import Population
from mbt_bayes.core.life_cycle import FitInputs
from mbt_bayes.decisions.skill import crps, skill_table
from tests.pulse.test_compiled_density import assert_consistent
from verification.counted import WOODCHATS, simulated

LIVES = mbt.example("seasonal-years")
CENSUS = LIVES.yearly.females.loc[2001:]
STUDY = simulated(40, np.random.default_rng(0), years=6)[0]


def test_quantities_do_arithmetic_as_arrays_do():
    def formula(x):
        y = np.stack([x[:2] * x[2:], 1 / (2 + x[1:3]), x[:2] ** x[3]])
        return (np.exp(-y) * np.array([1.0, -3.0]) - np.log(x[0])).sum(0)

    sums, x = Sums(4), np.array([0.3, 1.2, 2.0, 0.7])
    given = Quantity.at(sums, np.arange(4))
    found = sums.evaluate(x[None], formula(given).places, (900 * (given - 1)).softplus().places)
    np.testing.assert_allclose(found[0][0], formula(x))
    np.testing.assert_allclose(found[1][0], np.logaddexp(0, 900 * (x - 1)), atol=1e-12)


@pytest.mark.parametrize(
    ("error", "immigration"),
    [("normal", True), ("lognormal", "number"), ("poisson", False), ("exact", True)],
)
def test_the_compiled_density_is_the_models(error, immigration):
    counts = mbt.read_counts(STUDY.counts.to_series().drop(2003), error=error)
    lives = STUDY.lives.replace(arrivals={2002: 3, 2004: 1})
    inputs = FitInputs(lives, counts=counts, broods=STUDY.broods)
    cycle = replace(WOODCHATS, years=True, density=True, immigration=immigration)
    plan = cycle.settled(inputs, 0, 1)[0].sampling_plan(inputs, 0, 1)
    assert {"numbers", "yearly_survival", "yearly_fertility"} <= set(plan.model.named_vars)
    assert_consistent(plan.model, posterior_target(plan.model, plan.log_densities))


def at_chosen_values(cycle, inputs, **values):
    """The population under one tree, whose other parameters are small and positive."""
    cycle, rng = cycle.settled(inputs, 0, 1)[0], np.random.default_rng(0)
    draws = {}
    for name, places in Parameters(cycle.specification).places.items():
        value = values.get(name, rng.uniform(0.05, 0.3, places.shape))
        axes = ("chain", "draw", *(f"{name}{k}" for k in range(places.ndim)))
        draws[name] = axes, np.broadcast_to(value, (1, 1, *places.shape))
    return Population(cycle.trees(xr.Dataset(draws), inputs.data)[0], inputs)


@pytest.mark.parametrize(
    "litters", [[1], [1, 2, 2, 3], [1, 1, 1, 12], None], ids=["single", "narrow", "wide", "poisson"]
)
def test_the_filter_grows_as_the_tree_does(litters):
    young = np.resize(litters or -2, (40, 3))
    lives = mbt.LifeVectors([[-2, -2, *row, -1] for row in young], daughter_share=0.5)
    broods = None if litters else STUDY.broods
    counts = mbt.read_counts(CENSUS, same_animals=False)
    cycle = mbt.BirthPulse(
        mortality="C(age > 0)", fertility="1", first_breeding=2, immigration=True
    )
    population = at_chosen_values(
        cycle, FitInputs(lives, counts=counts, broods=broods), immigration=0.2
    )
    places = population.model.places
    flows = population.rates.sums.evaluate(population.trees.by_age.vectors, places.flows)[0][
        0, :, 0
    ]
    for kinds, expected in (slice(-1), population.trees), (slice(None), population):
        matrix = np.zeros((flows.shape[1] + 1,) * 2)
        np.add.at(matrix, (places.targets[kinds], np.arange(flows.shape[1])), flows[kinds])
        growth = np.log(np.abs(np.linalg.eigvals(matrix)).max())
        assert growth == pytest.approx(expected.growth_rate()[0], abs=1e-6)


def test_the_animals_followed_are_told_from_other_animals():
    assert followed_share(LIVES, mbt.read_counts(CENSUS, from_age=0), 0).mean() > 0.95
    half = LIVES[np.arange(len(LIVES)) % 2 == 0]
    share = followed_share(half, mbt.read_counts(CENSUS, from_age=0), 0)
    assert share.mean() == pytest.approx(0.5, abs=0.05)
    elsewhere = pd.Series(np.random.default_rng(0).poisson(150, 20), CENSUS.index)
    assert followed_share(LIVES, mbt.read_counts(elsewhere, from_age=0), 0) is None


@pytest.mark.parametrize(
    ("options", "sources", "message"),
    [
        ({"immigration": True}, {"counts": None}, "Immigration is estimated from counts"),
        ({}, {"broods": None}, "need some data on fertility"),
        ({"births": "spread"}, {}, "one breeding season a year"),
        ({"fertility": "age"}, {}, "several known ages"),
        ({"density": True}, {"counts": replace(STUDY.counts, of="breeders")}, "count of breeders"),
        ({}, {"counts": [1, 2, 3]}, "must come from read_counts"),
    ],
)
def test_what_counts_cannot_support_is_refused(options, sources, message):
    with pytest.raises(mbt.DataError, match=message):
        STUDY._replace(**sources).fit(mbt.BirthPulse(**options))


def test_the_score_of_a_normal_forecast_has_its_closed_form():
    runs = np.expm1(stats.norm.ppf((np.arange(4000) + 0.5) / 4000, 4, 0.5))[:, None]
    z = (np.log1p(80) - 4) / 0.5
    exact = 0.5 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    assert crps(runs, np.array([80]))[0] == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize(("slope", "best"), [(0.2, "Gompertz"), (1.0, "random walk")])
def test_each_baseline_wins_on_its_own_kind_of_series(slope, best):
    rng, scores = np.random.default_rng(0), []
    for _ in range(40):
        x = np.zeros(30)
        for year in range(1, 30):
            x[year] = rng.normal(slope * x[year - 1], 0.2)
        counts, runs = pd.Series(100 * np.exp(x)), pd.DataFrame(1.0, [0], range(20, 30))
        scores.append(skill_table(runs, counts.drop(7), 0.95).crps)
    assert sum(scores).idxmin() == best
