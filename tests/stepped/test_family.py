"""Families through time, with and without a scenario's changes, against plain simulation."""

import numpy as np
import pytest

from mbt_bayes import Change, DataError, Scenario
from mbt_bayes.birth_pulse.dynamics.changes import factors_of
from mbt_bayes.birth_pulse.trees import PulseTrees
from tests.stepped.oracle import Animal, assert_mean

RUNS = 30_000
close = np.testing.assert_allclose


def under(trees, *changes):
    return trees[None].dynamics(Scenario({0: 1}, changes=changes))


@pytest.mark.parametrize(
    ("law", "births", "age"),
    [
        ("narrow", "start", 0),
        ("wide", "start", 2),
        ("poisson", "spread", 0),
        ("single", "spread", 5),
    ],
)
def test_a_familys_size_and_births_match_simulation(law, births, age):
    animal, times = Animal(law=law, log_odds=(-0.5, 0.3, 1.0, 0.0)), np.arange(6)
    trees = animal.trees(births=births)
    timing = {"same_step": under(trees).same_step[0]} if births == "spread" else {}
    alive, born = animal.families(RUNS, 5, age, **timing)
    mean, variance = trees.population_moments(times, age)
    assert_mean(alive == 0, trees.extinction_by(times, age))
    assert_mean(alive, mean)
    assert_mean((alive - mean) ** 2, variance)
    assert_mean(alive[:, 3, None] == np.arange(7), trees.population_size(3, 6, age=age))
    assert_mean(born[:, 3, None] == np.arange(7), trees.total_progeny(3, 6, age=age))


def test_ultimate_extinction_matches_simulation():
    # By then a family is either gone or large, and its simulated size says which.
    animal = Animal(hazard=(0.7, 0.3, 0.9, 1.5), location=(0, 1.6, 1.6, 1.6), share=0.9)
    alive, _ = animal.families(3000, 11, age=1)
    assert np.mean((alive[:, -1] > 0) & (alive[:, -1] < 4)) < 0.01
    assert_mean(alive[:, -1] == 0, animal.trees().extinction(1))


@pytest.mark.parametrize("births", ["start", "spread"])
def test_families_under_changes_by_age_match_simulation(births):
    animal, spans = Animal(), np.arange(5.0)
    dynamics = under(
        animal.trees(births=births),
        Change(mortality=2, ages=(0, 1.5)),
        Change(fertility=3.5, ages=(1, 3)),
        Change(mortality=0.2, fertility=0.5, ages=(5, np.inf)),
    )
    factors = {"hazard": (2, 1.5, 1, 1, 1, 0.2), "fertility": (1, 3.5, 3.5, 1, 1, 0.5)}
    alive, _ = animal.families(RUNS, 4, 2, dynamics.same_step[0], **factors)
    found = dynamics.families(np.array([0.0, 2.0]), spans)
    mean, variance = np.exp(found.log_mean[0, :, 1]), np.exp(found.log_variance[0, :, 1])
    assert_mean(alive > 0, found.persistence.chance[0, :, 1])
    assert_mean(alive, mean)
    assert_mean((alive - mean) ** 2, variance)
    late = dynamics.families(np.array([0.0, 2.0]), np.array([400.0, 401.0]))
    close(
        late.persistence.chance[:, 0],
        dynamics.eventual_persistence(np.array([0.0, 2.0])),
        rtol=1e-9,
    )
    close(np.diff(late.log_mean[0], axis=0), dynamics.growth_rate()[0], rtol=1e-8)


@pytest.mark.parametrize("births", ["start", "spread"])
@pytest.mark.parametrize("litter", [1.0, 2.0, 12.0])
def test_the_mean_population_grows_at_the_reported_rate(births, litter):
    trees = PulseTrees.from_probabilities([0.4, 0.2, 0.5], [0.5, 0.2, 0.1], litter, births=births)
    logs = under(trees).families(np.zeros(1), np.array([300.0, 301.0]))
    close(np.diff(logs.log_mean.ravel()), trees.growth_rate(), rtol=1e-8)
    assert np.isfinite(logs.log_variance).all()


def test_a_time_within_a_class_stands_for_its_start():
    trees = Animal().trees(step=0.1)
    by_class = Animal().trees().extinction_by([0, 3, 3, 4], age=2)
    close(trees.extinction_by([0.09, 0.1 + 0.2, 0.39, 0.4], age=0.25), by_class)
    close(trees.extinction_density(0.35, age=0.2), (by_class[3] - by_class[2]) / 0.1)


def test_a_change_that_cuts_a_class_counts_by_the_share_that_it_covers():
    changes = [Change(mortality=3, ages=(1, 5)), Change(mortality=0, fertility=2, ages=(4.5, 6))]
    factors = factors_of(changes, step=2.0, classes=2)
    close(factors.hazard, [2, 3, 0.75, 1])
    close(factors.fertility, [1, 1, 1.75, 1])


def test_times_and_ages_beyond_all_reason_are_refused():
    with pytest.raises(DataError, match="same unit"):
        Animal().trees().population_moments(1e9)
    with pytest.raises(DataError, match="end it at infinity"):
        factors_of([Change(mortality=2, ages=(1, 1e9))], 1.0, 4)
