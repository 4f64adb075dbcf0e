"""Kernels and forward pass in one call: the log-likelihood of lives, with its gradient."""

import math

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.forward import backward, forward, padded
from mbt_bayes.backend.jit import jit
from mbt_bayes.backend.plan import SLOTS, TERMS, Plan
from mbt_bayes.birth_flow.numerics.kernels import kernels, kernels_adjoint, usable
from mbt_bayes.birth_flow.numerics.theta import phases_in


@jit
def life_terms(theta: Array, plan: Plan, widths: Array, weights: Array) -> tuple:
    """Return the terms of the plan, and the gradient of sum(weights * terms).

    ``theta`` has a row of rates for each group. With no weights the gradient is not computed.
    Rates that cannot be used give terms of -inf and a gradient of zero.
    """
    n, slots = phases_in(theta), plan[SLOTS]
    group = plan[len(plan) - len(widths) :]
    gradient = np.zeros(theta.shape)
    w = padded(n)
    steps, ends = np.zeros((len(widths) * slots, w, w)), np.zeros((len(widths) * slots, w))
    tape, record_tape = np.empty(0), len(weights) > 0 and len(widths) == 1
    for k in range(len(widths)):
        if not usable(theta[group[k]], widths[k]):
            return np.full(plan[TERMS], -np.inf), gradient
        own = slice(k * slots, (k + 1) * slots)
        tape = kernels(theta[group[k]], widths[k], steps[own], ends[own], record_tape)
    alpha = np.zeros(w)
    alpha[0] = 1.0
    triangular = np.bool_(True)
    terms, record = forward(plan, alpha, steps, ends, triangular)
    if len(weights):
        _, steps_bar, ends_bar = backward(plan, steps, record, weights, triangular)
        for k in range(len(widths)):
            own, row = slice(k * slots, (k + 1) * slots), group[k]
            bars = steps_bar[own], ends_bar[own], gradient[row]
            kernels_adjoint(theta[row], widths[k], *bars, tape)
        for value in gradient.flat:
            if not math.isfinite(value):  # a probability on the edge of underflow
                return terms, np.zeros(theta.shape)
    return terms, gradient
