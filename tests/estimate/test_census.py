"""A fit against the numbers in hand and against time. The trees are given; nothing is sampled."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import mbt_bayes as mbt
from mbt_bayes.core.known import checked_known
from mbt_bayes.data.findings import Finding
from mbt_bayes.results.census import crowding_caveats
from mbt_bayes.results.estimate import Estimate
from mbt_bayes.results.trend import log_linear_trend
from verification.verdicts import study

YEARS = np.arange(2000, 2020)


def growing_at(rate, data):
    """A birth-and-death process whose growth rate is known to within 0.02."""
    births = 0.5 + rate + np.linspace(-0.02, 0.02, 50)[:, None]
    trees = mbt.MBT(np.empty((50, 0)), births, np.full((50, 1), 0.5))
    return Estimate(data, trees, life_cycle=mbt.BirthFlow(1))


def sample_with(**yearly):
    """Twenty newborns marked in each year, whatever the size of the population."""
    lives = mbt.MBT([], [0.5], [0.5]).simulate(400, 30, seed=1)
    table = pd.DataFrame(yearly, pd.Index(YEARS, name="year")) if yearly else None
    return mbt.LifeVectors(lives, birth_years=np.repeat(YEARS, 20), yearly=table)


def labels(fit):
    return [caveat.label for caveat in fit.caveats]


@pytest.mark.parametrize(
    ("fitted", "counted", "expected"),
    [
        (-0.1, 0.0, ["without immigration"]),
        (0.0, 0.1, ["without immigration"]),
        (0.1, 0.0, ["numbers grew less than fitted"]),
        (-0.1, -0.1, []),
        (0.1, 0.09, []),
    ],
)
def test_a_census_that_contradicts_the_fitted_growth_is_a_caveat(fitted, counted, expected):
    census = np.round(100 * np.exp(counted * np.arange(20)))
    fit = growing_at(fitted, sample_with(breeding_pairs=census))
    assert labels(fit) == expected
    assert all("from 100 in 2000" in c and "growth_rate" in c.touches for c in fit.caveats)


def test_neither_the_prey_nor_the_number_marked_is_taken_for_a_census():
    assert labels(growing_at(-0.1, sample_with(vole_count=np.full(20, 100)))) == []


def test_the_cohorts_of_a_whole_population_stand_in_for_a_census():
    lives = study("well-run", "short", 1)
    assert labels(growing_at(-0.1, lives)) == ["without immigration"]


def test_a_whole_population_is_its_own_census_and_its_arrivals_are_named():
    lives = study("well-run-pedigree", "short", 1).replace(whole_population=True)
    assert "females alive went from" in growing_at(0.3, lives).caveats[0]
    (caveat,) = growing_at(0.06, lives.replace(arrivals={2005: 200})).caveats
    assert caveat.label == "without immigration" and "leaves counts as dead" in caveat


def test_what_the_audit_of_a_file_found_is_a_caveat_on_that_rate():
    finding = Finding("deaths unrecorded", "No death is recorded in 2007.", ("mortality",))
    (caveat,) = growing_at(0, sample_with().replace(findings=(finding,))).caveats
    assert caveat == finding.message and caveat.bears_on("mortality", 2)
    assert caveat.bears_on("growth_rate") and not caveat.bears_on("fertility", 2)


def test_only_a_projection_far_beyond_the_census_says_that_it_assumes_no_crowding():
    fit = growing_at(0, sample_with(females=np.full(20, 200)))
    assert crowding_caveats(fit.inputs, fit.life_cycle, 250) == ()
    (caveat,) = crowding_caveats(fit.inputs, fit.life_cycle, 574)
    assert "the 200 that" in caveat and caveat.kind == "assumption"


def test_the_trend_of_counts_is_that_of_poisson_regression():
    rng, time = np.random.default_rng(1), np.arange(20.0)
    expected = rng.uniform(20, 60, 20)
    counts = rng.poisson(expected * np.exp(0.04 * time))

    def loss(terms):
        return -stats.poisson.logpmf(counts, expected * np.exp(terms[0] + terms[1] * time)).sum()

    best = optimize.minimize(loss, [0, 0], method="Nelder-Mead", tol=1e-10).x
    assert log_linear_trend(time, counts, expected, 1).slope == pytest.approx(best[1], abs=1e-6)


@pytest.mark.parametrize(("kind", "least", "most"), [("trend", 6, 10), ("well-run", 0, 1)])
def test_rising_mortality_is_found_and_steady_rates_are_left_alone(kind, least, most):
    fits = [growing_at(0.06, study(kind, "short", seed)) for seed in range(10)]
    found = [c for fit in fits for c in fit.caveats if c.label.endswith("changed over the study")]
    assert least <= len(found) <= most
    assert kind != "trend" or any("mortality was" in c and "too hopeful" in c for c in found)


def test_a_fit_that_ages_its_females_quickly_cannot_hide_how_much_is_extrapolated():
    steady = mbt.PulseTrees.from_probabilities(0.1, [0, 0.5])
    lives = steady.simulate(3000, 10, seed=1)
    doomed = mbt.PulseTrees.from_probabilities([[0.1] * 9 + [0.95]] * 2, [0] + [0.5] * 9)
    fit = Estimate(lives, doomed, life_cycle=mbt.BirthFlow(1))
    (caveat,) = (c for c in fit.caveats if c.label.startswith("R0"))
    share = float(caveat.split("%")[0].split()[-1]) / 100
    assert share == pytest.approx(0.9**9, abs=0.05) and "too low" in caveat


def test_sightings_that_the_table_by_age_cannot_date_are_not_taken_for_no_data():
    """As in an m-array, each history ends at its first resighting, so ages are confounded."""
    seen = [[1, 1]] * 30 + [[1, 0, 1]] * 10 + [[1, 0, 0, 0, 0]] * 400
    lives = mbt.LifeVectors([[-2] * len(row) for row in seen], sightings=seen)
    assert not [
        label for label in labels(growing_at(0, lives)) if "death" in label or "age " in label
    ]


def test_survival_from_birth_cannot_rise_with_age():
    first = mbt.KnownSurvival(age=1, estimate=0.26, se=0.02)
    with pytest.raises(mbt.DataError, match=r"give their product, 0\.208"):
        checked_known([mbt.KnownSurvival(age=2, estimate=0.8, se=0.02), first])
    with pytest.warns(mbt.DataWarning, match="rises from 0.26"):
        checked_known([first, mbt.KnownSurvival(age=2, estimate=0.27, se=0.02)])
    assert len(checked_known([first, mbt.KnownSurvival(age=2, estimate=0.2, se=0.02)])) == 2
