"""One vector of phases carried through an age class by uniformisation, and its adjoint.

With B = I + D / q and N Poisson with mean q w, the phases at the end of a class of width w are
sum_m P(N = m) v B^m, and the time spent in each is sum_m P(N > m) v B^m / q. With many phases
and moderate rates that is several times cheaper than forming the class's kernels.

Every row here starts and ends with one vector of zeros, so that shifted reads are safe.
"""

import math

import numpy as np

from mbt_bayes.numerics.arrays import Array
from mbt_bayes.numerics.jit import jit
from mbt_bayes.numerics.simd import LANES, fma, load, splat, spread, store


@jit
def step_matrix(theta: Array, shift: float, span: int) -> Array:
    """Two rows: the diagonal of B, and what enters each phase from the one before."""
    n = (len(theta) + 1) // 3
    matrix = np.zeros((2, span))
    for i in range(n):
        gamma = theta[i] if i < n - 1 else 0.0
        matrix[0, LANES + i] = max(1.0 - (gamma + theta[2 * n - 1 + i]) / shift, 0.0)
        matrix[1, LANES + i + 1] = gamma / shift
    return matrix


@jit
def step_matrix_adjoint(matrix_bar: Array, shift: float, theta_bar: Array) -> None:
    n = (len(theta_bar) + 1) // 3
    for i in range(n):
        theta_bar[2 * n - 1 + i] -= matrix_bar[0, LANES + i] / shift
        if i < n - 1:
            theta_bar[i] += (matrix_bar[1, LANES + i + 1] - matrix_bar[0, LANES + i]) / shift


@jit
def poisson_weights(shift: float, width: float, weights: Array) -> None:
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


@jit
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
