"""Scenarios for life cycles that move a class at a time."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mbt_bayes as mbt
from mbt_bayes import Catastrophe, Change, Scenario
from mbt_bayes.birth_pulse.trees import PulseTrees
from tests.conservation.individuals import assert_alike, histories
from tests.stepped.oracle import Animal, assert_mean

EVERYTHING = Scenario(
    {1: 4, 5: 2},
    8,
    residents={0: 2},
    releases={3: {2: 3}},
    release_deaths=0.3,
    changes=[Change(mortality=1.6, ages=(0, 2)), Change(fertility=0.8, ages=(2, None))],
    threshold=2,
    ceiling=9,
    catastrophes=[Catastrophe(rate=0.2, deaths=0.4)],
)
INDEPENDENT = replace(
    EVERYTHING,
    changes=[Change(mortality=2.2, ages=(0, 1.5)), Change(fertility=1.7, ages=(2, 3))],
    threshold=0,
    ceiling=None,
    catastrophes=(),
)
# One young at most, and death at 2: a yearling's family ends unless her one daughter lives on.
BIENNIAL = PulseTrees.from_probabilities([0.2, 1.0], [0.0, 0.9], daughter_share=0.5)


def sizes(dynamics, runs):
    found = dynamics.simulate(0, np.arange(dynamics.scenario.horizon + 1), runs, (1,))
    return np.exp(found.log_sizes.astype(float)), found.lost


@pytest.mark.parametrize("law", ["narrow", "wide", "poisson", "single"])
def test_every_field_of_a_scenario_agrees_with_females_simulated_one_by_one(law):
    animal = Animal(log_odds=(-np.inf, 0.3, 1.0, 0.0), law=law, memory=0.0)
    expected = histories(animal, EVERYTHING, 3000)[0]
    alive, lost = sizes(animal.trees()[None].dynamics(EVERYTHING), 2000)
    assert_alike(alive, expected)
    assert_alike(alive**2, expected**2)
    assert_alike(lost[:, -1], expected[:, 3:].min(1) <= 2)


@pytest.mark.parametrize("births", ["start", "spread"])
def test_runs_agree_with_the_equations_given_memory_and_mothers_in_class_0(births):
    trees = Animal(share=0.6).trees(births=births)[None]
    exact = mbt.project(trees, INDEPENDENT, times=range(8)).bands().set_index("curve").estimate
    alive, lost = sizes(trees.dynamics(INDEPENDENT), 3000)
    assert_mean(alive, exact["size_rates_only"])
    assert_mean(lost[:, -1], exact["extinction"].iloc[-1])


def test_a_population_beyond_any_integer_grows_at_its_rate():
    trees = PulseTrees.from_probabilities([[0.5, 1.0]], [0.0, 1.0], 41.0)  # 20.5-fold a step
    found = trees.dynamics(Scenario({1: 10**6}, 300)).simulate(0, np.array([300.0]), 2, (1,))
    assert_allclose(found.log_sizes, np.log(1e6) + 300 * np.log(20.5), atol=0.01)


@pytest.mark.parametrize("ceiling", [None, 10**6])
@pytest.mark.parametrize(("factor", "lost"), [(2, 0.1 + 0.9 * 0.2), (4, 0.1 + 0.9 * 0.2**2)])
def test_a_fertility_factor_adds_daughters_and_not_chance_of_breeding(factor, lost, ceiling):
    plan = Scenario({1: 1}, 1, changes=[Change(fertility=factor)], ceiling=ceiling)
    result = mbt.project(BIENNIAL, plan, replicates=3000, seed=1)
    assert result.extinction_probability == pytest.approx(lost, abs=0.03 if ceiling else 1e-9)


def test_founders_needed_follows_the_closed_form():
    lasting = (0.9 * 0.5 * 0.8) ** 3
    expected = np.ceil(np.log(0.05) / np.log1p(-lasting))
    assert mbt.founders_needed(BIENNIAL, 1, horizon=3) == expected
    assert mbt.founders_needed(BIENNIAL, 1, horizon=3.9) == expected  # the last count was at 3


def test_times_are_in_the_unit_of_the_classes():
    monthly = replace(BIENNIAL, step=1 / 12)
    result = mbt.project(monthly, Scenario({0.0833: 1}, 0.25))
    assert result.extinction_probability == pytest.approx(1 - (0.9 * 0.5 * 0.8) ** 3)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: mbt.project(BIENNIAL, Scenario({1.5: 3})), "age 1.5 falls inside.*Use 1.* or 2"),
        (lambda: mbt.project(BIENNIAL, Scenario(releases={0.5: {1: 3}})), "time 0.5 falls inside"),
        (lambda: mbt.project(BIENNIAL, Scenario({1: 3}, 0.5)), "at least one class"),
        (lambda: mbt.founders_needed(BIENNIAL, 0.5), "age 0.5 falls inside"),
        (lambda: mbt.compare_founder_ages(BIENNIAL, [0, 0.5]), "age 0.5 falls inside"),
        (lambda: mbt.project(BIENNIAL, Scenario({1: 3}, 1e9)), "10,000,000 classes"),
    ],
)
def test_what_falls_between_classes_is_refused_by_name(call, cause):
    with pytest.raises(mbt.DataError, match=cause):
        call()
