"""The exponential series for a bidiagonal generator with counted births, and its adjoint.

A *packed* array holds, for each pair (row i, column j), ``slots`` numbers: one for each count
0..K and a last for "any count". Column j < n has rows 0..j; after those come the absorbing
columns (deaths, then births), with n rows each. One step of the generator is

    (B v)[i, k] = stay[i] v[i, k] + age[i] v[i + 1, k] + birth[i] v[i, k - 1] + source[i] c,

where B = (A + q I) t has no negative entry and c is the absorbing state's own entry. Since
exp(A t) = exp(-q t) exp(B) is then a sum of non-negative terms, nothing cancels.

Columns do not interact, so they are stacked in the four lanes of a vector. That fills the lanes
despite the triangular shape, and a few columns at a time keep the memory small.

Why not ``dense_kernels``: every step of a fit to lives runs this, and it is over 100 times as fast
(``benchmarks/copies.py``).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.jit import inlined, jit
from mbt_bayes.backend.simd import LANES, fma, load, splat, store

# Offsets of the coefficient vectors of one level of a stack. STAY_ANY is for the last slot.
_STAY, _STAY_ANY, _AGE, _BIRTH, _SOURCE, _IDENTITY, _LEVEL = range(0, 7 * LANES, LANES)
_TOLERANCE = 1e-14
_STACK = 256  # levels times slots, unless one column needs more
_TAPE = 2**20  # numbers; a longer tape would leave the processor's cache, and is cut into blocks


class _Stack(NamedTuple):
    """Some columns, laid in the lanes, with all that their series needs."""

    owner: NDArray[np.int64]  # (levels, lanes, 2): the row and column there; a row of -1 if none
    table: Array  # (levels, _LEVEL): the coefficients of B
    absorbed: Array  # the absorbing state's own entry, c, at each term of the series
    next_column: int  # the first that did not fit; -1 after the last


@jit
def series_terms(spread: float) -> int:
    """The least s with P(Poisson(spread) > s) below the tolerance.

    An entry of exp(B) that needs r jumps starts at term r, and its relative error after term
    r + s is at most that probability, where ``spread`` is the largest diagonal entry of B.
    """
    s, term = 0, math.exp(-spread) * spread
    while s + 1 <= spread or term > _TOLERANCE * (1 - spread / (s + 2)):
        s += 1
        term *= spread / (s + 1)
    return s


@inlined
def column_start(n: int, j: int) -> int:
    """The number of (row, column) pairs before column ``j``."""
    return j * (j + 1) // 2 if j <= n else n * (n + 1) // 2 + (j - n) * n


@jit
def _fill_lanes(n: int, column: int, owner: NDArray[np.int64]) -> tuple:
    """Stack ``column`` and those before it, each on the lowest lane, while they fit.

    ``owner[level, lane]`` becomes (row, column), or keeps a row of -1. Returns the next column
    to be stacked and the height reached.
    """
    heights, top = np.zeros(LANES, np.int64), 0
    while column >= 0:
        rows, lane = min(column + 1, n), 0
        for other in range(LANES):
            lane = other if heights[other] < heights[lane] else lane
        if heights[lane] + rows > len(owner):
            break
        for i in range(rows):
            owner[heights[lane] + i, lane, 0], owner[heights[lane] + i, lane, 1] = i, column
        heights[lane] += rows
        top, column = max(top, heights[lane]), column - 1
    return column, top


@jit
def _horner(table: Array, slots: int, absorbed: Array, tape: Array, low: int, high: int) -> None:
    """Run v <- I + B v / m for m = high down to low + 1, from the v in tape[high - low].

    Each v goes to tape[m - low - 1]. A tape of one row is updated in place.
    """
    span, stride = slots * LANES, tape.shape[1] if len(tape) > 1 else 0
    for m in range(high, low, -1):
        c, share = splat(absorbed[m] / m), splat(1.0 / m)
        x = (m - low) * stride
        for t in range(0, table.size, _LEVEL):
            age, last = load(table, t + _AGE) * share, x + span - LANES
            fresh = added = fma(load(table, t + _SOURCE), c, load(table, t + _IDENTITY))
            stay, birth = load(table, t + _STAY) * share, load(table, t + _BIRTH) * share
            for _ in range(slots - 1):
                v = load(tape, x)
                store(tape, x - stride, fma(age, load(tape, x + span), fma(stay, v, added)))
                added, x = birth * v, x + LANES
            stay = load(table, t + _STAY_ANY) * share
            store(
                tape,
                last - stride,
                fma(age, load(tape, last + span), fma(stay, load(tape, last), fresh)),
            )
            x = last + LANES
        for y in range(x - stride, x - stride + span, LANES):
            store(tape, y, splat(0.0))


@jit
def _unwind(
    table: Array, slots: int, absorbed: Array, tape: Array, low: int, high: int, bars: tuple
) -> None:
    """The adjoint of ``_horner``. That of v moves from low to high, and the table's grows."""
    (back, bar), span, stride = bars, slots * LANES, tape.shape[1]
    for m in range(low + 1, high + 1):
        c, share, old = splat(absorbed[m]), splat(1.0 / (m + 1)), (m - low) * stride - span
        # Levels run from the top down, so that the one below is still that of this term.
        for level in range(len(table) - 1, -1, -1):
            t, x = level * _LEVEL, (level + 2) * span - LANES
            ageing = load(table, max(t - _LEVEL, 0) + _AGE) * share
            u = load(back, x)
            store(bar, t + _STAY_ANY, fma(u, load(tape, old + x), load(bar, t + _STAY_ANY)))
            age_bar, source = fma(u, load(tape, old + x + span), load(bar, t + _AGE)), u
            store(
                back, x, fma(ageing, load(back, x - span), load(table, t + _STAY_ANY) * share * u)
            )
            stay, birth = load(table, t + _STAY) * share, load(table, t + _BIRTH) * share
            stay_bar, birth_bar, u = load(bar, t + _STAY), load(bar, t + _BIRTH), splat(0.0)
            for _ in range(slots - 1):
                x -= LANES
                more, u, v = u, load(back, x), load(tape, old + x)
                stay_bar, birth_bar = fma(u, v, stay_bar), fma(more, v, birth_bar)
                age_bar = fma(u, load(tape, old + x + span), age_bar)
                store(back, x, fma(ageing, load(back, x - span), fma(birth, more, stay * u)))
            store(bar, t + _STAY, stay_bar)
            store(bar, t + _AGE, age_bar)
            store(bar, t + _BIRTH, birth_bar)
            store(bar, t + _SOURCE, fma(source + u, c, load(bar, t + _SOURCE)))


@jit
def _table_adjoint(table: Array, slots: int, absorbed: Array, back: Array) -> Array:
    """The adjoint of ``table``; ``back`` holds that of the sum of the series, and is used up.

    A long series keeps only the v that starts each block, and runs the block again to unwind it.
    """
    terms, size = len(absorbed) - 1, len(back)
    block = terms if terms * size <= _TAPE else int(math.sqrt(terms)) + 1
    marks, tape = np.zeros((-(-terms // block), size)), np.empty((block + 1, size))
    for b in range(len(marks) - 1, 0, -1):
        for x in range(0, size, LANES):
            store(marks, (b - 1) * size + x, load(marks, b * size + x))
        _horner(table, slots, absorbed, marks[b - 1 : b], b * block, min((b + 1) * block, terms))
    bar = np.zeros(table.shape)
    for b in range(len(marks)):
        low, high = b * block, min((b + 1) * block, terms)
        for x in range(0, size, LANES):
            store(tape, (high - low) * size + x, load(marks, b * size + x))
        _horner(table, slots, absorbed, tape, low, high)
        _unwind(table, slots, absorbed, tape, low, high, (back, bar))
    return bar


@jit
def _stack(rates: Array, columns: int, slots: int, shift: float, column: int) -> _Stack:
    """The stack that starts with ``column``."""
    n = len(rates)
    owner = np.full((max(n, min(_STACK // slots, n * columns)), LANES, 2), -1)
    next_column, height = _fill_lanes(n, column, owner)
    table = np.zeros((height, _LEVEL))
    for level in range(height):
        for lane in range(LANES):
            i, j = owner[level, lane, 0], owner[level, lane, 1]
            if i < 0:
                continue
            gamma, lam, mu = rates[i, 0], rates[i, 1], rates[i, 2]
            table[level, _STAY_ANY + lane] = max(shift - gamma - mu, 0.0)
            table[level, _STAY + lane] = max(shift - gamma - mu - lam, 0.0)
            table[level, _AGE + lane] = gamma if i < min(j, n - 1) else 0.0
            table[level, _BIRTH + lane] = lam
            table[level, _SOURCE + lane] = 0.0 if j < n else mu if j == n else lam
            table[level, _IDENTITY + lane] = i == j
    terms = min(column + 1, n) + slots + series_terms(shift)
    absorbed = np.zeros(terms + 1)
    for m in range(terms, 0, -1):
        absorbed[m - 1] = 1.0 + absorbed[m] * (shift / m)
    return _Stack(owner, table, absorbed, next_column)


@jit
def exponential(rates: Array, columns: int, slots: int, shift: float, packed: Array) -> None:
    """Write exp(-shift) exp(B) to ``packed``.

    ``rates`` (n, 3) has gamma, lambda and mu times the length of the interval.
    """
    n, span, damping = len(rates), slots * LANES, math.exp(-shift)
    column = columns - 1
    while column >= 0:
        owner, table, absorbed, column = _stack(rates, columns, slots, shift, column)
        v = np.zeros((1, (len(table) + 1) * span))
        _horner(table, slots, absorbed, v, np.int64(0), len(absorbed) - 1)
        for level in range(len(table)):
            for lane in range(LANES):
                i, j = owner[level, lane, 0], owner[level, lane, 1]
                if i < 0:
                    continue
                # Unsigned indices spare the test for negative ones.
                first, stacked = (column_start(n, j) + i) * slots, level * span + lane
                for k in range(slots):
                    packed[np.uint64(first + k)] = v[0, np.uint64(stacked + k * LANES)] * damping


@jit
def exponential_adjoint(
    rates: Array, columns: int, slots: int, shift: float, packed_bar: Array
) -> Array:
    """The adjoint of ``rates``. The result does not depend on the shift, which is held constant."""
    n, span, damping = len(rates), slots * LANES, math.exp(-shift)
    column, rates_bar = columns - 1, np.zeros(rates.shape)
    while column >= 0:
        owner, table, absorbed, column = _stack(rates, columns, slots, shift, column)
        back = np.zeros((len(table) + 1) * span)
        for level in range(len(table)):
            for lane in range(LANES):
                i, j = owner[level, lane, 0], owner[level, lane, 1]
                if i < 0:
                    continue
                first, stacked = (column_start(n, j) + i) * slots, (level + 1) * span + lane
                for k in range(slots):
                    back[np.uint64(stacked + k * LANES)] = (
                        packed_bar[np.uint64(first + k)] * damping
                    )
        bar = _table_adjoint(table, slots, absorbed, back)
        for level in range(len(table)):
            for lane in range(LANES):
                i, j = owner[level, lane, 0], owner[level, lane, 1]
                if i < 0:
                    continue
                stay, source = bar[level, _STAY + lane], bar[level, _SOURCE + lane]
                leaving = stay + bar[level, _STAY_ANY + lane]
                ageing = bar[level, _AGE + lane] if i < min(j, n - 1) else 0.0
                rates_bar[i, 0] += ageing - leaving
                rates_bar[i, 1] += bar[level, _BIRTH + lane] - stay + (source if j > n else 0.0)
                rates_bar[i, 2] += (source if j == n else 0.0) - leaving
    return rates_bar


@jit
def square(n: int, columns: int, slots: int, packed: Array, result: Array) -> None:
    """Add to ``result`` the kernels of an interval twice as long: counts convolve."""
    for j in range(columns):
        for i in range(min(j + 1, n)):
            out = result[(column_start(n, j) + i) * slots :]
            for m in range(i, min(j + 1, n)):
                left = packed[(column_start(n, m) + i) * slots :]
                right = packed[(column_start(n, j) + m) * slots :]
                for k in range(slots - 1):
                    shifted, weight = out[k:], left[k]
                    for rest in range(slots - 1 - k):
                        shifted[rest] += weight * right[rest]
                out[slots - 1] += left[slots - 1] * right[slots - 1]
    for x in range(column_start(n, n) * slots, len(packed)):
        result[x] += packed[x]


@jit
def square_adjoint(n: int, columns: int, slots: int, packed: Array, result_bar: Array) -> Array:
    """The adjoint of ``packed``, given that of its square."""
    bar = np.zeros(len(packed))
    for j in range(columns):
        for i in range(min(j + 1, n)):
            out = result_bar[(column_start(n, j) + i) * slots :]
            for m in range(i, min(j + 1, n)):
                a, b = (column_start(n, m) + i) * slots, (column_start(n, j) + m) * slots
                left, right, left_bar, right_bar = packed[a:], packed[b:], bar[a:], bar[b:]
                for k in range(slots - 1):
                    shifted, weight, dot = out[k:], left[k], 0.0
                    for rest in range(slots - 1 - k):
                        dot += shifted[rest] * right[rest]
                        right_bar[rest] += shifted[rest] * weight
                    left_bar[k] += dot
                left_bar[slots - 1] += out[slots - 1] * right[slots - 1]
                right_bar[slots - 1] += out[slots - 1] * left[slots - 1]
    for x in range(column_start(n, n) * slots, len(packed)):
        bar[x] += result_bar[x]
    return bar
