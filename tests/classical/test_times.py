import numpy as np
import pytest

import mbt_bayes as mbt
from mbt_bayes.birth_flow.numerics.objective import log_likelihood
from mbt_bayes.birth_flow.search.times import times_problem
from tests import reference

QUIET = {"seed": 1, "jobs": 1, "progress": False}
TIMES = mbt.EventTimes(
    [[0.4, 1.3, 1.1], [], [2.5, 22.0]], [2.2, 0.7, 23.0], died=[1, 1, 0], entry=[0, 0, 1.5]
)


@pytest.mark.parametrize("theta", [reference.theta_of("example3"), np.array([0.5, 2, 2, 0.3, 0.8])])
def test_the_likelihood_and_its_gradient_match_dense_products(theta):
    def dense(theta):
        alpha, D0, D1, d = reference.matrices(theta)
        total = 0.0
        for births, first, last, died in zip(
            TIMES.births, TIMES.entry, TIMES.end, TIMES.died, strict=True
        ):
            state = alpha @ reference.expm((D0 + D1) * first)
            state = state / state.sum()
            *between, final = np.diff([first, *births, last])
            for gap in between:
                state = state @ reference.expm(D0 * gap) @ D1
            total += np.log(np.sum(state @ reference.expm(D0 * final) * (d if died else 1)))
        return total

    value, gradient = log_likelihood(times_problem(TIMES), theta)
    assert value == pytest.approx(dense(theta), rel=1e-11)
    np.testing.assert_allclose(gradient, reference.gradient(dense, theta), rtol=1e-8, atol=1e-10)


def test_one_phase_is_events_over_exposure():
    fit, exposure = mbt.fit_mle(TIMES, 1, **QUIET), 2.2 + 0.7 + 21.5
    np.testing.assert_allclose([*fit.tree.lam, *fit.tree.mu], np.array([5, 2]) / exposure, 1e-5)
    upper = fit.band(lambda tree: tree.lam[:, 0]).upper
    assert upper == pytest.approx((5 + 1.959964 * 5**0.5) / exposure, rel=1e-4)


def test_classes_that_were_watched_in_part_are_left_out():
    lives = TIMES.to_lives(2.0)
    assert list(lives) == [[3, 0, -1], [0, -1], [-2, 1, *[0] * 9, -2]]
    assert lives.entry.tolist() == [0, 0, 2]


@pytest.mark.parametrize("name", list(reference.MODELS))
def test_simulated_times_have_the_reference_curves(name):
    model = reference.MODELS[name]
    rates = mbt.EventTimes.simulate(reference.tree_of(name), 4000, 2, seed=1).to_lives(1).to_rates()
    assert np.all(abs(rates.fertility - model["fertility"][:2]) < 4 * rates.fertility_se)
    np.testing.assert_allclose(rates.mortality, model["mortality"][:2], atol=0.035)


def test_fits_approach_that_of_exact_times_as_classes_narrow():
    times = mbt.EventTimes.simulate(mbt.example_tree("example1"), 200, 15, seed=1)

    def curves(data):
        tree, ages = mbt.fit_mle(data, 2, starts=2, **QUIET).tree, np.arange(6)
        return np.log([tree.mortality(ages), tree.fertility(ages)])

    exact = curves(times)
    wide, narrow = (abs(curves(times.to_lives(width)) - exact).max() for width in (2.5, 0.25))
    assert narrow < min(wide / 3, 0.01)


def test_simultaneous_births_are_warned_of():
    with pytest.warns(mbt.DataWarning, match="1 births are at the very age"):
        times_problem(mbt.EventTimes([[1.0, 1.0]], 2.0))


@pytest.mark.parametrize(
    ("births", "options", "message"),
    [
        ([[3.0]], {}, "index 0"),
        ([[], [0.5]], {"entry": 1.0}, "index 1"),
        ([[-1.0]], {}, "not negative"),
        ([1.0], {}, "one list of ages"),
        ([[1.0]], {"died": [True, False]}, "died"),
    ],
)
def test_impossible_times_are_refused(births, options, message):
    with pytest.raises(mbt.DataError, match=message):
        mbt.EventTimes(births, 2.0, **options)
