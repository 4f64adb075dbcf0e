"""The functions behind ``ForwardPass``. The code they call checks no bounds, so they do."""

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.forward import backward, forward, padded
from mbt_bayes.backend.jit import jit
from mbt_bayes.backend.plan import KERNELS, LIVES, SLOTS, Plan, per_life, per_term


@jit
def _require(condition: bool) -> None:
    if not condition:
        raise ValueError(
            "Shapes do not match: kernels need n phases, and every count and class width of the "
            "lives."
        )


@jit
def _run_forward(alpha: Array, steps: Array, ends: Array, plan: Plan) -> tuple:
    n, symbols = len(alpha), plan[KERNELS] * plan[SLOTS]
    _require(steps.shape == (symbols, n, n) and ends.shape == (symbols, n))
    w = padded(n)
    start, wide_steps, wide_ends = np.zeros(w), np.zeros((symbols, w, w)), np.zeros((symbols, w))
    for i in range(n):
        start[i] = alpha[i]
        for s in range(symbols):
            wide_ends[s, i] = ends[s, i]
            for j in range(n):
                wide_steps[s, i, j] = steps[s, i, j]
    return wide_steps, forward(plan, start, wide_steps, wide_ends, np.bool_(False))


@jit
def forward_pass(alpha: Array, steps: Array, ends: Array, plan: Plan) -> Array:
    """The log-likelihood of each life, from any kernels."""
    return per_life(plan, _run_forward(alpha, steps, ends, plan)[1][0])


@jit
def forward_pass_gradient(alpha: Array, steps: Array, ends: Array, plan: Plan, bar: Array) -> tuple:
    _require(len(bar) == plan[LIVES])
    wide_steps, (terms, record) = _run_forward(alpha, steps, ends, plan)
    n = len(alpha)
    a, s, e = backward(plan, wide_steps, record, per_term(plan, bar), np.bool_(False))
    return per_life(plan, terms), a[:n].copy(), s[:, :n, :n].copy(), e[:, :n].copy()
