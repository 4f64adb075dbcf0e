"""The functions behind the PyTensor Ops, one for each Op.

The code they call checks no bounds, so shapes are checked here.
"""

from typing import Any

import numpy as np

from mbt_bayes.backend import internal
from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.jit import jit
from mbt_bayes.backend.plan import KERNELS, LIVES, Plan, per_life, per_term
from mbt_bayes.birth_flow.numerics.class_rates import Layout, predict_table, predict_table_adjoint
from mbt_bayes.birth_flow.numerics.dense import phases_by_age
from mbt_bayes.birth_flow.numerics.kernels import kernels, kernels_adjoint, usable
from mbt_bayes.birth_flow.numerics.likelihood import life_terms
from mbt_bayes.birth_flow.numerics.simulate import simulate_lives
from mbt_bayes.birth_flow.numerics.theta import phases_in, rates_of


@internal.jit
def _require(condition: bool) -> None:
    if not condition:
        raise ValueError(
            "Shapes do not match: gamma needs n - 1 rates, and lam and mu need n each; kernels "
            "need n phases, and every count and class width of the lives."
        )


@jit
def interval_kernels(gamma: Array, lam: Array, mu: Array, width: Array, max_count: int) -> tuple:
    """P(k), p(k), P and p; all zero if the rates cannot be used."""
    n, theta = len(lam), np.concatenate((gamma, lam, mu))
    _require(len(gamma) + 1 == n == len(mu))
    steps, ends = np.zeros((max_count + 2, n, n)), np.zeros((max_count + 2, n))
    if width.item() > 0 and usable(theta, width.item()):
        kernels(theta, width.item(), steps, ends, np.bool_(False))
    return steps[:-1].copy(), ends[:-1].copy(), steps[-1].copy(), ends[-1].copy()


@jit
def interval_kernels_gradient(
    theta: Array, width: Array, steps_bar: Array, ends_bar: Array
) -> Array:
    n, theta_bar = phases_in(theta), np.zeros(len(theta))
    _require(steps_bar.shape == (len(ends_bar), n, n) and ends_bar.shape[1] == n and n > 0)
    if width.item() > 0 and usable(theta, width.item()):
        kernels_adjoint(theta, width.item(), steps_bar, ends_bar, theta_bar, np.empty(0))
    return theta_bar


@internal.jit
def _require_lives(theta: Array, plan: Plan, widths: Array) -> None:
    _require(theta.shape[1] % 3 == 2 and len(widths) == plan[KERNELS] and plan[-1] < len(theta))


@jit
def lives_likelihood(theta: Array, plan: Plan, widths: Array) -> Array:
    """Kernels and forward pass together: the log-likelihood of each life."""
    _require_lives(theta, plan, widths)
    return per_life(plan, life_terms(theta, plan, widths, np.empty(0))[0])


@jit
def lives_likelihood_gradient(theta: Array, plan: Plan, widths: Array, bar: Array) -> tuple:
    _require_lives(theta, plan, widths)
    _require(len(bar) == plan[LIVES])
    terms, gradient = life_terms(theta, plan, widths, per_term(plan, bar))
    return per_life(plan, terms), gradient


@jit
def class_rates(theta: Array, layout: Layout, widths: Array) -> Array:
    """The predicted table of ``predict_table``."""
    _require(len(theta) % 3 == 2)
    return predict_table(theta, layout, widths)[0]


@jit
def class_rates_gradient(theta: Array, layout: Layout, widths: Array, bar: Array) -> Array:
    _require(len(theta) % 3 == 2 and len(bar) == 2 * layout.shape[1] + 2)
    table, record = predict_table(theta, layout, widths)
    return predict_table_adjoint(theta, layout, widths, table, record, bar)


@jit
def draw_lives(
    rng: np.random.Generator, theta: Array, widths: Array, windows: Any, entry: Any, group: Any
) -> Any:
    """``simulate_lives`` for a row of rates a group, each life starting alive at its entry."""
    groups, n = len(theta), phases_in(theta)
    _require(theta.shape[1] % 3 == 2 and group.max() < groups)
    # The matrices of ``tree.matrices``, which is NumPy code that a compiled graph cannot call.
    alpha, D = np.zeros((groups, n)), np.zeros((groups, n, n))
    events = np.zeros((groups, n, 2 * n + 1))
    for g in range(groups):
        if not usable(theta[g], widths.max()):
            raise ValueError("Lives cannot be drawn from negative, infinite or enormous rates.")
        alpha[g, 0] = 1.0
        for i in range(n):
            gamma, lam, mu = rates_of(theta[g], i)
            events[g, i, n + i], events[g, i, 2 * n] = lam, mu
            D[g, i, i] = -mu - gamma
            if i < n - 1:
                events[g, i, i + 1] = D[g, i, i + 1] = gamma
    edges = np.zeros(entry.max() + 1)
    for c in range(1, len(edges)):
        edges[c] = edges[c - 1] + widths[c - 1]
    starts = phases_by_age(alpha, D, edges)[0]
    return simulate_lives(
        rng, starts, events, widths, windows.astype(np.int32), group, entry
    ).astype(np.int64)
