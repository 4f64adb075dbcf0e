"""The exponential series for a bidiagonal generator with counted births, and its adjoint.

A *packed* array holds, for each pair (row i, column j), ``slots`` numbers: one for each count
0..K and a last for "any count". Column j < n has rows 0..j; after those come the absorbing
columns (deaths, then births), with n rows each. One step of the generator is

    (B v)[i, k] = stay[i] v[i, k] + age[i] v[i + 1, k] + birth[i] v[i, k - 1] + source[i] c,

where B = (A + q I) t has no negative entry and c is the absorbing state's own entry. Since
exp(A t) = exp(-q t) exp(B) is then a sum of non-negative terms, nothing cancels.

Consecutive pairs lie in the lanes of wide vectors, which are full despite the triangular shape:
v[i + 1] is the next lane, and age[i] is zero in the last row of a column. Columns do not interact,
so they are taken a few at a time, which keeps the memory small.

Why not ``dense_kernels``: every step of a fit to lives runs this, and it is over 100 times as fast
(``benchmarks/copies.py``).
"""

import math
from typing import NamedTuple

import numpy as np

from mbt_bayes.backend import internal
from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.jit import lean
from mbt_bayes.backend.simd import (
    WIDE,
    aligned,
    fma,
    load_wide,
    next_lanes,
    previous_lanes,
    splat_wide,
    store,
)

# Offsets in one row of a table of coefficients. STAY_ANY is for the last slot.
_STAY, _STAY_ANY, _AGE, _BIRTH, _SOURCE, _IDENTITY, _ROW = range(0, 7 * WIDE, WIDE)
_TOLERANCE = 1e-14
_BATCH = 1024  # pairs times slots, unless the vectors would be left empty
_TAPE = 2**20  # numbers; a longer tape would leave the processor's cache, and is cut into blocks


class _Batch(NamedTuple):
    """Some consecutive columns, with all that their series needs.

    Its v has the shape (vectors + 1, slots, lanes), and zeros in the last vector.
    """

    stop: int  # the first column that did not fit
    table: Array  # (vectors, _ROW), flat: the coefficients of B
    absorbed: Array  # the absorbing state's own entry, c, at each term of the series


@lean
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


@internal.inlined
def column_start(n: int, j: int) -> int:
    """The number of (row, column) pairs before column ``j``."""
    return j * (j + 1) // 2 if j <= n else n * (n + 1) // 2 + (j - n) * n


@internal.inlined
def _place(pair: int, stride: int) -> int:
    """Where a batch's pair lies, in an array whose vectors are ``stride`` apart."""
    return pair // WIDE * stride + pair % WIDE


@internal.lean
def _horner(
    table: Array, slots: int, absorbed: Array, tape: Array, stride: int, low: int, high: int
) -> None:
    """Run v <- I + B v / m for m = high down to low + 1, from the v in row high - low of the tape.

    Each v goes to row m - low - 1. Rows are ``stride`` apart; with 0, v is updated in place.
    """
    span = slots * WIDE
    for m in range(high, low, -1):
        c, share = splat_wide(absorbed[m] / m), splat_wide(1.0 / m)
        x = (m - low) * stride
        for t in range(0, len(table), _ROW):
            age, birth = load_wide(table, t + _AGE) * share, load_wide(table, t + _BIRTH) * share
            fresh = added = fma(load_wide(table, t + _SOURCE), c, load_wide(table, t + _IDENTITY))
            stay = load_wide(table, t + _STAY) * share
            for _ in range(slots - 1):
                v = load_wide(tape, x)
                older = next_lanes(v, load_wide(tape, x + span))
                store(tape, x - stride, fma(age, older, fma(stay, v, added)))
                added, x = birth * v, x + WIDE
            stay, v = load_wide(table, t + _STAY_ANY) * share, load_wide(tape, x)
            older = next_lanes(v, load_wide(tape, x + span))
            store(tape, x - stride, fma(age, older, fma(stay, v, fresh)))
            x += WIDE
        for y in range(x, x + span, WIDE):
            store(tape, y - stride, splat_wide(0.0))


@internal.lean
def _unwind(
    table: Array, slots: int, absorbed: Array, tape: Array, low: int, high: int, bars: tuple
) -> None:
    """The adjoint of ``_horner``. That of v moves from low to high, and the table's grows.

    The adjoint of v has its vector of zeros first. That of age[i] is left in the lane of i + 1.
    """
    (back, bar), span = bars, slots * WIDE
    for m in range(low + 1, high + 1):
        c, share = splat_wide(absorbed[m]), splat_wide(1.0 / (m + 1))
        x, old = len(back), (m - low) * len(back) - span
        # Vectors run from the last to the first, so that the one before is still that of this term.
        for t in range(len(table) - _ROW, -1, -_ROW):
            before = load_wide(table, t - _ROW + _AGE) if t else splat_wide(0.0)
            age, x = previous_lanes(before, load_wide(table, t + _AGE)) * share, x - WIDE
            source, v = load_wide(back, x), load_wide(tape, old + x)
            younger = previous_lanes(load_wide(back, x - span), source)
            store(bar, t + _STAY_ANY, fma(source, v, load_wide(bar, t + _STAY_ANY)))
            age_bar = fma(younger, v, load_wide(bar, t + _AGE))
            store(back, x, fma(age, younger, load_wide(table, t + _STAY_ANY) * share * source))
            stay, birth = load_wide(table, t + _STAY) * share, load_wide(table, t + _BIRTH) * share
            stay_bar, birth_bar = load_wide(bar, t + _STAY), load_wide(bar, t + _BIRTH)
            u = splat_wide(0.0)
            for _ in range(slots - 1):
                x -= WIDE
                more, u, v = u, load_wide(back, x), load_wide(tape, old + x)
                younger = previous_lanes(load_wide(back, x - span), u)
                stay_bar, birth_bar = fma(u, v, stay_bar), fma(more, v, birth_bar)
                age_bar = fma(younger, v, age_bar)
                store(back, x, fma(age, younger, fma(birth, more, stay * u)))
            store(bar, t + _STAY, stay_bar)
            store(bar, t + _AGE, age_bar)
            store(bar, t + _BIRTH, birth_bar)
            store(bar, t + _SOURCE, fma(source + u, c, load_wide(bar, t + _SOURCE)))


@internal.jit
def _zeros(size: int) -> Array:
    array = aligned(size)
    for x in range(0, size, WIDE):
        store(array, x, splat_wide(0.0))
    return array


@internal.jit
def _table_adjoint(table: Array, slots: int, absorbed: Array, back: Array, tape: Array) -> Array:
    """The adjoint of ``table``; ``back`` holds that of the sum of the series, and is used up.

    With no ``tape`` the series is run again. A long one keeps only the v that starts each block,
    and runs the block once more to unwind it.
    """
    terms, size, bar = len(absorbed) - 1, len(back), _zeros(len(table))
    if len(tape):
        _unwind(table, slots, absorbed, tape, np.int64(0), terms, (back, bar))
        return bar
    block = terms if terms * size <= _TAPE else int(math.sqrt(terms)) + 1
    blocks = -(-terms // block)
    marks, tape = _zeros(blocks * size), aligned((block + 1) * size)
    for b in range(blocks - 1, 0, -1):
        mark, high = marks[(b - 1) * size :], min((b + 1) * block, terms)
        for x in range(0, size, WIDE):
            store(mark, x, load_wide(mark, size + x))
        _horner(table, slots, absorbed, mark, np.int64(0), b * block, high)
    for b in range(blocks):
        low, high = b * block, min((b + 1) * block, terms)
        for x in range(0, size, WIDE):
            store(tape, (high - low) * size + x, load_wide(marks, b * size + x))
        _horner(table, slots, absorbed, tape, size, low, high)
        _unwind(table, slots, absorbed, tape, low, high, (back, bar))
    return bar


@internal.jit
def _batch(rates: Array, columns: int, slots: int, shift: float, start: int) -> _Batch:
    """The batch whose first column is ``start``."""
    n, stop = len(rates), start + 1
    first, room = column_start(n, start), max(_BATCH // slots, 2 * WIDE)
    while stop < columns and column_start(n, stop + 1) - first <= room:
        stop += 1
    table = _zeros(-(-(column_start(n, stop) - first) // WIDE) * _ROW)
    for j in range(start, stop):
        for i in range(min(j + 1, n)):
            t = _place(column_start(n, j) + i - first, _ROW)
            gamma, lam, mu = rates[i, 0], rates[i, 1], rates[i, 2]
            table[t + _STAY_ANY] = max(shift - gamma - mu, 0.0)
            table[t + _STAY] = max(shift - gamma - mu - lam, 0.0)
            table[t + _AGE] = gamma if i < min(j, n - 1) else 0.0
            table[t + _BIRTH] = lam
            table[t + _SOURCE] = 0.0 if j < n else mu if j == n else lam
            table[t + _IDENTITY] = i == j
    terms = min(stop, n) + slots + series_terms(shift)
    absorbed = np.zeros(terms + 1)
    for m in range(terms, 0, -1):
        absorbed[m - 1] = 1.0 + absorbed[m] * (shift / m)
    return _Batch(stop, table, absorbed)


@internal.jit
def exponential(
    rates: Array, columns: int, slots: int, shift: float, packed: Array, record: bool
) -> Array:
    """Write exp(-shift) exp(B) to ``packed``, and return a tape for the adjoint.

    ``rates`` (n, 3) has gamma, lambda and mu times the length of the interval. The tape is empty
    unless ``record`` is set and the series is a small one.
    """
    n, span, damping, start = len(rates), slots * WIDE, math.exp(-shift), np.int64(0)
    v, stride = packed, 0
    while start < columns:
        stop, table, absorbed = _batch(rates, columns, slots, shift, start)
        terms, size = len(absorbed) - 1, (len(table) // _ROW + 1) * span
        stride = size if record and stop - start == columns and terms * size <= _TAPE else 0
        v, first = aligned(terms * stride + size), column_start(n, start)
        for x in range(terms * stride, len(v), WIDE):
            store(v, x, splat_wide(0.0))
        _horner(table, slots, absorbed, v, stride, np.int64(0), terms)
        for pair in range(first, column_start(n, stop)):
            x = _place(pair - first, span)
            for k in range(slots):  # unsigned indices spare the test for negative ones
                packed[np.uint64(pair * slots + k)] = v[np.uint64(x + k * WIDE)] * damping
        start = stop
    return v if stride else v[:0]


@internal.jit
def exponential_adjoint(
    rates: Array, columns: int, slots: int, shift: float, packed_bar: Array, tape: Array
) -> Array:
    """The adjoint of ``rates``. The result does not depend on the shift, which is held constant."""
    n, span, damping, start = len(rates), slots * WIDE, math.exp(-shift), np.int64(0)
    rates_bar = np.zeros(rates.shape)
    while start < columns:
        stop, table, absorbed = _batch(rates, columns, slots, shift, start)
        back, first = _zeros((len(table) // _ROW + 1) * span), column_start(n, start)
        for pair in range(first, column_start(n, stop)):
            x = span + _place(pair - first, span)
            for k in range(slots):
                back[np.uint64(x + k * WIDE)] = packed_bar[np.uint64(pair * slots + k)] * damping
        bar = _table_adjoint(table, slots, absorbed, back, tape)
        for j in range(start, stop):
            for i in range(min(j + 1, n)):
                pair = column_start(n, j) + i - first
                t = _place(pair, _ROW)
                stay, source = bar[t + _STAY], bar[t + _SOURCE]
                leaving = stay + bar[t + _STAY_ANY]
                ageing = bar[_place(pair + 1, _ROW) + _AGE] if i < min(j, n - 1) else 0.0
                rates_bar[i, 0] += ageing - leaving
                rates_bar[i, 1] += bar[t + _BIRTH] - stay + (source if j > n else 0.0)
                rates_bar[i, 2] += (source if j == n else 0.0) - leaving
        start = stop
    return rates_bar


@internal.jit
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


@internal.jit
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
