"""Dense linear algebra for batches of general trees, free of cancellation.

The matrices here have no negative entry off the diagonal, so exponentials and inverses can be
formed from non-negative terms alone, and small results keep their relative accuracy.

Why not SciPy's ``expm``: it is nearly as fast, but accurate only relative to the largest entry, and
the phases of an old female rest on the smallest (``benchmarks/copies.py``). Nor can compiled
loops call it.
"""

import math

import numpy as np

from mbt_bayes.backend import internal
from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.jit import jit
from mbt_bayes.birth_flow.numerics.series import series_terms

# Added to every rate of absorption, so that a phase that is never left gives a huge expected
# time, which callers read as infinite, and no division by zero.
FLOOR = 1e-90


@internal.lean
def _multiply(left: Array, right: Array, weight: float, result: Array) -> None:
    n = len(left)
    for i in range(n):
        for j in range(n):
            result[i, j] = 0.0
        for m in range(n):
            if left[i, m] != 0.0:
                factor = weight * left[i, m]
                for j in range(n):
                    result[i, j] += factor * right[m, j]


@jit
def exponential(matrix: Array, time: float) -> Array:
    """exp(matrix * time), by uniformisation and squaring."""
    n = len(matrix)
    shift = size = 0.0
    for i in range(n):
        shift = max(shift, -matrix[i, i])
    for i in range(n):
        row = shift
        for j in range(n):
            row += matrix[i, j]
        size = max(size, row)
    if not math.isfinite(size * time):
        return np.full((n, n), np.nan)
    squarings = 0
    while size * time > 8.0:
        time *= 0.5
        squarings += 1
    shifted, result, work = matrix.copy(), np.zeros((n, n)), np.empty((n, n))
    for i in range(n):
        shifted[i, i] += shift
        result[i, i] = 1.0
    for m in range(n + 4 + series_terms(size * time), 0, -1):
        _multiply(shifted, result, time / m, work)
        result, work = work, result
        for i in range(n):
            result[i, i] += 1.0
    damping = math.exp(-shift * time)
    for i in range(n):
        for j in range(n):
            result[i, j] *= damping
    for _ in range(squarings):
        _multiply(result, result, 1.0, work)
        result, work = work, result
    return result


@jit
def exponentials(matrices: Array, time: float) -> Array:
    """``exponential`` for a stack (trees, n, n)."""
    result = np.empty(matrices.shape)
    for b in range(len(matrices)):
        one = exponential(matrices[b], time)
        for i in range(len(one)):
            for j in range(len(one)):
                result[b, i, j] = one[i, j]
    return result


@internal.lean
def _advance(state: Array, step: Array, pieces: int, current: Array, result: Array) -> float:
    """Write state step^pieces, scaled to sum to 1, to ``result``; return the log of the scale."""
    n, log_size = len(state), 0.0
    for j in range(n):
        current[j] = state[j]
    for _ in range(pieces):
        size = 0.0
        for j in range(n):
            result[j] = 0.0
            for i in range(n):
                result[j] += current[i] * step[i, j]
            size += result[j]
        if not size > 1e-200:
            return -np.inf
        for j in range(n):
            current[j] = result[j] = result[j] / size
        log_size += math.log(size)
    return log_size


@jit
def phases_by_age(alpha: Array, D: Array, ages: Array) -> tuple:
    """For increasing ages: alpha exp(D x) scaled to sum to 1, and the log of that sum.

    Shapes are (trees, n), (trees, n, n), (ages,) in; (trees, ages, n), (trees, ages) out. A step
    that would underflow is taken in pieces, so the phases are right where survival rounds to 0.
    """
    trees, n = alpha.shape
    phases, log_survival = np.empty((trees, len(ages), n)), np.empty((trees, len(ages)))
    state, work, step = np.empty(n), np.empty(n), np.empty((n, n))
    for b in range(trees):
        age, log_size, known = 0.0, 0.0, 0.0
        for j in range(n):
            state[j] = alpha[b, j]
        for a in range(len(ages)):
            gap, pieces = ages[a] - age, 1
            change = -np.inf if gap else 0.0
            while change == -np.inf and pieces < 1 << 26:
                if abs(gap / pieces - known) > 1e-13 * known:
                    known = gap / pieces
                    step = exponential(D[b], known)
                change = _advance(state, step, pieces, work, phases[b, a])
                pieces *= 8
            for j in range(n):
                if gap:
                    state[j] = phases[b, a, j] if change > -np.inf else np.nan
                phases[b, a, j] = state[j]
            age, log_size = ages[a], log_size + change
            log_survival[b, a] = log_size
    return phases, log_survival


@internal.jit
def _eliminate(moves: Array, exits: Array, x: Array) -> None:
    """Solve in place the system of ``accumulate``. All three arrays are overwritten.

    Each pivot is a sum of rates, never a difference (Grassmann, Taksar and Heyman's device).
    """
    n = len(x)
    for m in range(n):
        pivot = exits[m]
        for j in range(m + 1, n):
            pivot += moves[m, j]
        moves[m, m] = pivot
        for i in range(m + 1, n):
            if moves[i, m] != 0.0:
                share = moves[i, m] / pivot
                exits[i] += share * exits[m]
                x[i] += share * x[m]
                for j in range(m + 1, n):
                    moves[i, j] += share * moves[m, j]
    for m in range(n - 1, -1, -1):
        for j in range(m + 1, n):
            x[m] += moves[m, j] * x[j]
        x[m] /= moves[m, m]


@jit
def accumulate(moves: Array, exits: Array, gains: Array) -> Array:
    """Expected total gain until absorption, from each phase: (-D)^-1 gains.

    D has the off-diagonal of ``moves`` (trees, n, n), and D 1 = -exits (trees, n).
    """
    result, moves = gains.copy(), moves.copy()
    work = np.empty(exits.shape[1])
    for b in range(len(result)):
        for i in range(len(work)):
            work[i] = exits[b, i] + FLOOR
        _eliminate(moves[b], work, result[b])
    return result


@jit
def persistence_probability(alpha: Array, D0: Array, D1: Array, d: Array) -> Array:
    """For each tree, the probability u that a newborn's family never dies out.

    By phase it is y = (-D + u D1)^-1 u D1 1, and u = alpha y. With the root u = 0 divided out,
    alpha y / u falls as u grows and equals R0 at 0, so bisection on log u keeps full relative
    accuracy however close R0 is to 1. ``FLOOR`` counts a female who never dies as persisting.
    """
    trees, n = alpha.shape
    result = np.zeros(trees)
    moves, exits, y = np.empty((n, n)), np.empty(n), np.empty(n)
    for b in range(trees):
        low, high = 1e-30, 1.0
        for attempt in range(61):
            u = math.sqrt(low * high) if attempt else low
            for i in range(n):
                births = 0.0
                for j in range(n):
                    births += D1[b, i, j]
                    moves[i, j] = D0[b, i, j] + (1.0 - u) * D1[b, i, j]
                exits[i], y[i] = d[b, i] + u * births + FLOOR, births + FLOOR / u
            _eliminate(moves, exits, y)
            ratio = 0.0
            for i in range(n):
                ratio += alpha[b, i] * y[i]
            if ratio > 1.0:
                result[b] = low = u
            elif attempt:
                high = u
            else:
                break
    return result
