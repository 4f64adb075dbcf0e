"""One vector of phases carried through an age class by uniformisation, and its adjoint.

With B = I + D / q and N Poisson with mean q w, the phases at the end of a class of width w are
sum_m P(N = m) v B^m, and the time spent in each is sum_m P(N > m) v B^m / q.

Why not the class's kernels: for a national table with 22 phases, this gives the rates and their
gradient about 4 times as fast (``benchmarks/copies.py``). With few phases or fast rates it does
not pay, and ``class_rates`` then forms the kernels.

Every row here starts and ends with one vector of zeros, so that shifted reads are safe.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend import internal
from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.forward import padded
from mbt_bayes.backend.jit import jit
from mbt_bayes.backend.simd import LANES, fma, load, splat, spread, store
from mbt_bayes.birth_flow.numerics.kernels import usable
from mbt_bayes.birth_flow.numerics.series import series_terms
from mbt_bayes.birth_flow.numerics.theta import add_to_rates, phases_in, rates_of

_MOST_EVENTS = 500  # in a class; beyond, P(N = 0) is near underflow


class Stepping(NamedTuple):
    """What carries the phases through every class of a table."""

    shift: float  # q; 0 if stepping is not to be used
    matrix: Array  # B, as ``_step_matrix`` gives it
    weights: Array  # (widths, terms, 2), from ``_poisson_weights``
    tape: Array  # each v B^m of each class
    starts: NDArray[np.int64]  # each class's first row of the tape, and the end of the last


@jit
def no_stepping() -> Stepping:
    """The value that says to form the kernels."""
    nothing = np.empty((0, 0))
    return Stepping(0.0, nothing, np.empty((0, 0, 2)), nothing, np.empty(0, np.int64))


@internal.jit
def plan_stepping(theta: Array, kinds: NDArray[np.int32], widths: Array) -> Stepping:
    """Stepping for classes of the widths ``widths[kinds]``, unless kernels would be cheaper."""
    n, classes, widest = phases_in(theta), len(kinds), widths.max()
    shift = 1e-3 / widest
    for i in range(n):
        gamma, _, mu = rates_of(theta, i)
        shift = max(shift, mu + gamma)
    if not (usable(theta, widest) and shift * widest < _MOST_EVENTS):
        return no_stepping()
    terms = np.zeros(len(widths) + 1, np.int64)  # none for an open class, whose kind is -1
    for k in range(len(widths)):
        terms[k] = series_terms(shift * widths[k]) + 2
    starts = np.zeros(classes + 1, np.int64)
    for c in range(classes):
        # The first class must reach every phase, so that later ones are accurate in each.
        starts[c + 1] = starts[c] + terms[kinds[c]] + (n if c == 0 else 0)
    stepping_cost = starts[-1] * (3 * n + 30)
    kernels_cost = n * n * (3 * len(widths) * (n + 30) + 2 * classes)
    if stepping_cost > kernels_cost:
        return no_stepping()
    weights, span = np.empty((len(widths), terms.max() + n, 2)), padded(n) + 2 * LANES
    for k in range(len(widths)):
        _poisson_weights(shift, widths[k], weights[k])
    matrix, tape = _step_matrix(theta, shift, span), np.empty((starts[-1], span))
    return Stepping(shift, matrix, weights, tape, starts)


@internal.jit
def _step_matrix(theta: Array, shift: float, span: int) -> Array:
    """Two rows: the diagonal of B, and what enters each phase from the one before."""
    n = phases_in(theta)
    matrix = np.zeros((2, span))
    for i in range(n):
        gamma, _, mu = rates_of(theta, i)
        matrix[0, LANES + i] = max(1.0 - (gamma + mu) / shift, 0.0)
        matrix[1, LANES + i + 1] = gamma / shift
    return matrix


@internal.jit
def step_matrix_adjoint(matrix_bar: Array, shift: float, theta_bar: Array) -> None:
    """Add to ``theta_bar`` what the adjoint of B gives."""
    for i in range(phases_in(theta_bar)):
        stay_bar, move_bar = matrix_bar[0, LANES + i], matrix_bar[1, LANES + i + 1]
        add_to_rates(theta_bar, i, (move_bar - stay_bar) / shift, 0.0, -stay_bar / shift)


@internal.jit
def _poisson_weights(shift: float, width: float, weights: Array) -> None:
    """Write P(N = m) and P(N > m) / q to the two columns of ``weights``."""
    term, tail = math.exp(-shift * width), 0.0
    for m in range(len(weights)):
        weights[m, 0] = term
        term *= shift * width / (m + 1)
    for m in range(len(weights) - 1, -1, -1):
        weights[m, 1] = tail / shift
        tail += weights[m, 0]


@jit
def step(matrix: Array, weights: Array, state: Array, tape: Array, end: Array, time: Array) -> None:
    """Write the phases at the end, and the time spent in each. ``tape`` receives each v B^m."""
    span, w = tape.shape[1], len(state)
    for row in range(0, tape.size, span):
        store(tape, row, splat(0.0))
        store(tape, row + LANES + w, splat(0.0))
    for j in range(0, w, LANES):
        store(tape, LANES + j, load(state, j))
    for row in range(0, tape.size - span, span):
        for j in range(LANES, LANES + w, LANES):
            moved = load(matrix, span + j) * load(tape, row + j - 1)
            store(tape, row + span + j, fma(load(matrix, j), load(tape, row + j), moved))
    for j in range(0, w, LANES):
        last = spent = splat(0.0)
        for m in range(len(tape)):
            v = load(tape, m * span + LANES + j)
            last, spent = (
                fma(spread(weights, 2 * m), v, last),
                fma(spread(weights, 2 * m + 1), v, spent),
            )
        store(end, j, last)
        store(time, j, spent)


@internal.jit
def step_adjoint(
    matrix: Array, weights: Array, tape: Array, end_bar: Array, time_bar: Array, matrix_bar: Array
) -> Array:
    """Return the adjoint of the state, and add to that of the matrix."""
    span, w = tape.shape[1], len(end_bar)
    back = np.zeros((len(tape) + 1, span))
    for m in range(len(tape) - 1, -1, -1):
        at_end, during, row = spread(weights, 2 * m), spread(weights, 2 * m + 1), (m + 1) * span
        for j in range(LANES, LANES + w, LANES):
            u = fma(at_end, load(end_bar, j - LANES), during * load(time_bar, j - LANES))
            u = fma(load(matrix, j), load(back, row + j), u)
            store(back, row - span + j, fma(load(matrix, span + j + 1), load(back, row + j + 1), u))
    for j in range(LANES, LANES + w, LANES):
        stay, move = load(matrix_bar, j), load(matrix_bar, span + j)
        for x in range(j, tape.size, span):
            u = load(back, x + span)
            stay, move = fma(u, load(tape, x), stay), fma(u, load(tape, x - 1), move)
        store(matrix_bar, j, stay)
        store(matrix_bar, span + j, move)
    return back[0, LANES : LANES + w]
