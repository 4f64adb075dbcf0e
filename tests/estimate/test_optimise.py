import numpy as np
import pytest

import mbt_bayes as mbt
from mbt_bayes.birth_flow.search import starts
from mbt_bayes.birth_flow.search.optimise import MOST_EVENTS, Objective, ladder, rearrange, search
from mbt_bayes.birth_flow.search.problems import lives_problem


def objective_of(lives):
    return Objective(lives_problem(lives), lives.to_rates())


def test_the_papers_seed_follows_its_formula():
    rates = mbt.GlobalRates(range(4), mortality=[0.1, 0.2, 0.3, 0.6], fertility=[0, 1, 2, 5])
    np.testing.assert_allclose(starts.paper_seed(rates, 2), [2 / 4, 2, 2, 0.3, 0.3])


def test_an_embedded_tree_is_the_same_process():
    lives, theta = mbt.example("example1"), np.array([0.3, 5.0, 2.0, 0.2, 0.6])
    one, other = (
        mbt.MBT.from_theta(t).log_likelihood(lives) for t in (theta, starts.embedded(theta))
    )
    np.testing.assert_allclose(one, other)


def test_a_search_does_at_least_as_well_as_the_true_tree():
    lives = mbt.example("example3")
    found = search(objective_of(lives), 4, np.random.default_rng(0), noisy_starts=5)
    losses = [optimum.loss for optimum in found]
    assert losses == sorted(losses)
    assert -losses[0] >= mbt.example_tree("example3").log_likelihood(lives).sum()


def test_a_rate_that_would_grow_for_ever_stops_at_the_limit():
    objective = objective_of(mbt.LifeVectors([[0, -1]] * 10, width=2.0))
    best = search(objective, 1, np.random.default_rng(0))[0]
    assert best.loss == pytest.approx(0, abs=1e-4)
    assert best.theta[1] <= MOST_EVENTS / 2 * (1 + 1e-12)


def test_a_rung_does_not_depend_on_the_height_of_the_ladder():
    objective = objective_of(mbt.example("example3"))
    short, tall = (list(ladder(objective, n, 7, noisy_starts=2)) for n in (2, 3))
    np.testing.assert_array_equal(short[1][0].theta, tall[1][0].theta)


def test_rearranging_frees_a_descent_from_a_redundant_phase():
    objective, rng = objective_of(mbt.example("example3")), np.random.default_rng(0)
    stuck = objective.descend(starts.embedded(search(objective, 1, rng)[0].theta), iterations=0)
    found = rearrange(objective, [stuck], rng, 10)
    assert len(found) == 11
    assert found[0].loss < stuck.loss - 100
