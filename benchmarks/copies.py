"""What each special-purpose routine of birth flow saves over the plain way to the same numbers.

A routine is kept only while it pays. Every pair is checked to agree before it is timed, on
simulated trees.
"""

from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

import numba
import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.stats import poisson

import mbt_bayes as mbt
from benchmarks.timing import seconds_a_call
from mbt_bayes.backend.jit import jit
from mbt_bayes.birth_flow.numerics import class_rates, dense
from mbt_bayes.birth_flow.numerics.dense_kernels import dense_kernels
from mbt_bayes.birth_flow.numerics.event_times import BIRTH, DEATH, chain_log_likelihood
from mbt_bayes.birth_flow.numerics.kernels import kernels
from mbt_bayes.birth_flow.numerics.stepping import no_stepping


class Pair(NamedTuple):
    """Two ways to one result."""

    kept: Callable[[], Any]
    plain: Callable[[], Any]


def simulated(phases: int, trees: int = 1, speed: float = 1.0, burst: float = 1.0) -> mbt.MBT:
    """Trees with R0 near 1. ``speed`` scales all rates, and ``burst`` shortens the second phase."""
    gamma, lam, mu = speed * np.exp(0.3 * np.random.default_rng(0).normal(size=(3, trees, phases)))
    factor = np.where(np.arange(phases) == 1, burst, 1.0)
    return mbt.MBT((gamma * factor)[:, :-1], 0.1 * lam * factor, 0.1 * mu)


def theta_of(tree: mbt.MBT) -> np.ndarray:
    return np.concatenate([tree.gamma, tree.lam, tree.mu])


def packed_series(phases: int, slots: int) -> Pair:
    tree = simulated(phases)[0]
    theta, matrices = theta_of(tree), (tree.D0, tree.D1, tree.d)

    def kept() -> np.ndarray:
        steps = np.zeros((slots, phases, phases))
        kernels(theta, 1.0, steps, np.zeros((slots, phases)), False)
        return steps

    return Pair(kept, lambda: dense_kernels(*matrices, 1.0, slots)[0])


def general_kernels(phases: int, slots: int) -> Pair:
    """The plain way is one exponential of a matrix with a block for each count."""
    tree, counts = simulated(phases)[0], slots - 1
    D0, D1, d = tree.D0, tree.D1, tree.d

    def plain() -> np.ndarray:
        blocks = np.kron(np.eye(counts), D0) + np.kron(np.eye(counts, k=1), D1)
        return np.stack(np.split(dense.exponential(blocks, 1.0)[:phases], counts, axis=1))

    return Pair(lambda: dense_kernels(D0, D1, d, 1.0, slots)[0][:-1], plain)


def exponentials(phases: int) -> Pair:
    trees = simulated(phases, 200)
    D = trees.D0 + trees.D1
    return Pair(lambda: dense.exponentials(D, 1.0), lambda: expm(D))


def smallest_entry_errors() -> dict[str, float]:
    """The worst relative error in a step of 12 slow phases, whose exact law is Poisson's."""
    D, exact = 0.01 * (np.eye(12, k=1) - np.eye(12)), poisson.pmf(range(12), 0.01)
    found = {"dense.exponential": dense.exponential(D, 1.0), "SciPy's expm": expm(D)}
    return {name: abs(step[0] / exact - 1).max() for name, step in found.items()}


@jit
def _never_stepping(theta: np.ndarray, kinds: np.ndarray, widths: np.ndarray) -> Any:
    return no_stepping()


_predict_by_kernels = numba.njit(class_rates.predict_table.py_func, error_model="numpy")


def stepping(phases: int) -> Pair:
    """The gradient for an abridged human life table: classes of 1 and 4 years, and then of 5."""
    theta = theta_of(simulated(phases, speed=phases / 150)[0])
    widths, layout, bar = np.array([1.0, 4.0, 5.0]), np.ones((3, 21), np.int32), np.ones(44)
    layout[class_rates.KERNEL] = np.minimum(np.arange(21), 2)
    with mock.patch.object(class_rates, "plan_stepping", _never_stepping):
        _predict_by_kernels(theta, layout, widths)  # compiles

    def gradient_by(predict: Any) -> Callable[[], np.ndarray]:
        @numba.njit
        def gradient(theta: Any, layout: Any, widths: Any, bar: Any) -> Any:
            table, record = predict(theta, layout, widths)
            return class_rates.predict_table_adjoint(theta, layout, widths, table, record, bar)

        return lambda: gradient(theta, layout, widths, bar)

    return Pair(gradient_by(class_rates.predict_table), gradient_by(_predict_by_kernels))


@jit
def _chain_by_exponentials(D0: np.ndarray, gaps: np.ndarray, closing: np.ndarray) -> float:
    state = np.zeros(len(D0))
    state[0] = 1.0
    for g in range(len(gaps)):
        step, moved = dense.exponential(D0, gaps[g]), np.zeros(len(D0))
        for i in range(len(D0)):
            for j in range(len(D0)):
                moved[j] += state[i] * step[i, j] * closing[g, j]
        state = moved
    return np.log(state.sum())


def event_times(phases: int) -> Pair:
    """One life of 30 births. Only the kept routine gives the gradient too."""
    tree, gaps = simulated(phases)[0], np.random.default_rng(0).exponential(size=31)
    theta, D0, closing = theta_of(tree), tree.D0, np.array([*[tree.lam] * 30, tree.mu])
    chain = (np.array([0, 31]), gaps, np.array([*[BIRTH] * 30, DEATH], np.int8), np.ones(1))
    return Pair(
        lambda: chain_log_likelihood(theta, *chain)[0],
        lambda: _chain_by_exponentials(D0, gaps, closing),
    )


def family(burst: float) -> Pair:
    """The plain way is LSODA, with the exact Jacobian and the same tolerance."""
    trees, years = simulated(8, 32, burst=burst), np.arange(101.0)

    def by_scipy(tree: mbt.MBT) -> np.ndarray:
        D, lam, alpha = tree.D0 + tree.D1, tree.lam, tree.alpha
        path = solve_ivp(
            lambda _, y: D @ y + y[0] * lam * (1 - y),
            (0, years[-1]),
            np.ones(len(lam)),
            "LSODA",
            years,
            jac=lambda _, y: D - np.diag(y[0] * lam) + np.outer(lam * (1 - y), alpha),
            rtol=1e-8,
            atol=1e-14,
        )
        return 1 - path.y[0]

    return Pair(lambda: trees.extinction_by(years), lambda: [by_scipy(trees[b]) for b in range(32)])


def measure() -> None:
    pairs = {
        ("series", "dense_kernels", "4 phases, 10 counts"): packed_series(4, 11),
        ("series", "dense_kernels", "8 phases, 10 counts"): packed_series(8, 11),
        ("dense_kernels", "one block matrix", "4 phases, 5 counts"): general_kernels(4, 6),
        ("dense_kernels", "one block matrix", "8 phases, 20 counts"): general_kernels(8, 21),
        ("dense_kernels", "one block matrix", "4 phases, 100 counts"): general_kernels(4, 101),
        ("dense.exponential", "SciPy's expm", "4 phases"): exponentials(4),
        ("dense.exponential", "SciPy's expm", "8 phases"): exponentials(8),
        ("stepping", "kernels", "12 phases"): stepping(12),
        ("stepping", "kernels", "22 phases"): stepping(22),
        ("event_times", "dense.exponential", "3 phases"): event_times(3),
        ("event_times", "dense.exponential", "8 phases"): event_times(8),
        ("family", "SciPy's LSODA", "8 phases, 100 years"): family(1.0),
        ("family", "SciPy's LSODA", "with rates near 10,000"): family(1e4),
    }
    rows = {}
    for name, pair in pairs.items():
        np.testing.assert_allclose(pair.kept(), pair.plain(), 1e-5, 1e-12, err_msg=str(name))
        seconds = seconds_a_call(pair._asdict(), rounds=3)
        rows[name] = seconds["plain"] / seconds["kept"]
    table = pd.Series(rows).rename_axis(["kept", "plain", "case"]).to_frame("times as fast")
    print(table.round(1).to_string())
    for name, error in smallest_entry_errors().items():
        print(f"The worst relative error in an entry of {name}: {error:.0e}")
