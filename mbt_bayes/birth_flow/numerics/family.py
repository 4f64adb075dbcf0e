"""The backward equations of a family, by extrapolation of the linearly implicit Euler method.

With b = D1 1, one minus a generating function of the family obeys

    y' = D y + (1 - z + z alpha y) (b - D1 y),

and its first two factorial moments, divided by exp(r t) and exp(s t), obey

    m' = (D - r) m + (alpha m) b,
    f' = (D - s) f + (alpha f) b + 2 exp((2 r - s) t) (alpha m) D1 m.

Each Jacobian is a banded, diagonally dominant matrix plus one of rank one, so a step of a fitted
tree costs O(n). A few dozen systems share each step, side by side on the last axis of every array,
where the processor takes several at once. SciPy's stiff solvers are too slow for a posterior.
"""

import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.numerics.jit import jit

_ORDERS = 8
_MOST_STEPS = 100_000  # between two requested times
_TINY = 1e-14  # the absolute tolerance

# For functions that allocate nothing: counting references to arrays would cost more than the work.
lean = partial(jit, _nrt=False)


def solve(
    trees: tuple, z: NDArray, shifts: NDArray, start: NDArray, times: NDArray, tolerance: float
) -> NDArray | None:
    """The solution (systems, times, rows, n) at increasing times; None if it cannot be found.

    ``trees`` is alpha, D and D1, each with the systems first, as have ``z`` (real or complex) and
    ``shifts`` (systems, rows). Either one row, y, starts from ``start`` (systems,) with shifts
    [0]; or m and f start from ``start`` and 0, with shifts [r, s] and z = 1.
    """
    alpha, D, D1 = trees
    (size, rows), n = shifts.shape, alpha.shape[1]
    # The band: its diagonal, then the entries in the order in which a solve visits them.
    i, j = np.nonzero(np.any((D != 0) | (D1 != 0), axis=0))
    offset = np.subtract.outer(np.arange(n), np.arange(n))
    lower = np.argwhere((offset > 0) & (offset <= (i - j).max(initial=0)))
    upper = np.argwhere((offset < 0) & (offset >= (i - j).min(initial=0)))[::-1]
    band = np.ascontiguousarray(np.concatenate([np.argwhere(offset == 0), lower, upper]))
    G = D[:, None] - shifts[:, :, None, None] * np.eye(n)
    y = np.zeros((size, rows, n), z.dtype)
    y[:, 0] = start[:, None]
    given = (z[:, None] * alpha, 1 - z, G, D1, D1.sum(-1), np.ones(size), y)
    *system, y = (np.array(np.moveaxis(part, 0, -1), z.dtype, order="C") for part in given)
    fading = 2 * shifts[:, 0] - shifts[:, -1]
    shapes = [(rows, n), (rows, n), (rows, n, n), (n,), (n,), (3,), (_ORDERS, rows, n)]
    work = tuple(np.zeros((*shape, size), z.dtype) for shape in shapes)
    result = np.empty((len(times), rows, n, size), z.dtype)
    first = 0.1 / max(np.abs(D).max() + D1.max(), 1e-300)
    layout = (band, n + len(lower), fading)
    solved = _integrate((*system, *layout), work, y, times, first, tolerance, result)
    return np.moveaxis(result, -1, 0) if solved else None


@lean
def _put(result: NDArray, factor: float, left: NDArray, right: NDArray) -> None:
    for w in range(len(result)):
        result[w] = factor * left[w] * right[w]


@lean
def _add(result: NDArray, factor: float, left: NDArray, right: NDArray) -> None:
    for w in range(len(result)):
        result[w] += factor * left[w] * right[w]


@lean
def _invert(values: NDArray) -> None:
    """Replace each value v by 1 / (1 + v)."""
    for w in range(len(values)):
        shifted = values[w] + 1.0
        values[w] = shifted.conjugate() * (1.0 / (shifted.real**2 + shifted.imag**2))


@lean
def _euler(system: tuple, work: tuple, row: int, time: float, h: float, first: bool) -> None:
    """Take one row of ``state`` through a step of length h that ends at ``time``.

    With ``first``, prepare for such steps instead: factor the banded part of I - h J into ``A``,
    and solve for ``lift``, which restores the part of rank one (Sherman and Morrison's formula).
    """
    alpha, base, G, D1, b, one, band, lower, fading = system
    state, lift, A, x, gain, scalars, _ = work
    y, lift, A, G = state[row], lift[row], A[row], G[row]
    u, pairs, born = scalars[0], scalars[1], scalars[2]
    n, nonlinear = len(y), len(state) == 1
    _put(u, 1.0, base, one)
    for i in range(n):
        _add(u, 1.0, alpha[i], y[i])
        _put(gain[i], 1.0, b[i], one)
    for e in range(len(band) if nonlinear else 0):
        _add(gain[band[e, 0]], -1.0, D1[band[e, 0], band[e, 1]], y[band[e, 1]])
    for i in range(n):
        _put(x[i], h, gain[i], one if first else u)
    for e in range(len(band)):
        i, j = band[e, 0], band[e, 1]
        if not first:
            _add(x[i], h, G[i, j], y[j])
        else:
            _put(A[i, j], -h, G[i, j], one)
            if nonlinear:
                _add(A[i, j], h, D1[i, j], u)
    if first:
        e = n
        for i in range(n):
            while e < lower and band[e, 0] == i:
                m, e = band[e, 1], e + 1
                _put(born, 1.0, A[i, m], A[m, m])
                for j in range(m + 1, n):
                    _add(A[i, j], -1.0, born, A[m, j])
            _invert(A[i, i])
    elif row:
        for w in range(len(one)):
            born[w] = math.exp(fading[w] * time)
        _put(pairs, 0.0, one, one)
        for i in range(n):
            _add(pairs, 1.0, alpha[i], state[0, i])
            _put(gain[i], 1.0, born, state[0, i])
        for e in range(len(band)):
            _put(born, 1.0, D1[band[e, 0], band[e, 1]], gain[band[e, 1]])
            _add(x[band[e, 0]], 2.0 * h, pairs, born)
    for e in range(n, len(band)):
        i, j = band[e, 0], band[e, 1]
        _put(born, 1.0, A[j, j], x[j])
        _add(x[i], -1.0, A[i, j], born)
    _put(born, 0.0, one, one)
    for i in range(n):
        _put(gain[i], 1.0, A[i, i], x[i])
        _add(born, -1.0 if first else 1.0, alpha[i], gain[i])
    if first:
        _invert(born)
    for i in range(n):
        if first:
            _put(lift[i], 1.0, gain[i], born)
        else:
            _add(y[i], 1.0, gain[i], one)
            _add(y[i], 1.0, lift[i], born)


@lean
def _extrapolate(values: NDArray, earlier: NDArray, weight: float, tolerance: float) -> int:
    """One entry of Aitken and Neville's table. Returns how many values moved too much."""
    failures = 0
    for w in range(len(values)):
        value = values[w]
        change = (value - earlier[w]) * weight
        earlier[w], values[w] = value, value + change
        allowed = _TINY + tolerance * (abs(value.real) + abs(value.imag))
        failures += not abs(change.real) + abs(change.imag) < allowed
    return failures


@lean
def _integrate(
    system: tuple,
    work: tuple,
    y: NDArray,
    times: NDArray,
    h: float,
    tolerance: float,
    result: NDArray,
) -> bool:
    one, state, table = system[5], work[0], work[6]
    rows, n, time = len(y), y.shape[1], 0.0
    for t in range(len(times)):
        steps = 0
        while time < times[t]:
            steps += 1
            if steps > _MOST_STEPS:
                return False
            last = times[t] - time <= 1.2 * h
            span, order, failures = times[t] - time if last else h, 0, 1
            while order < _ORDERS and failures:
                for e in range(rows * n):
                    _put(state[e // n, e % n], 1.0, y[e // n, e % n], one)
                order += 1
                for e in range(rows * (order + 1)):
                    step, piece = e // rows, span / order
                    _euler(system, work, e % rows, time + step * piece, piece, step == 0)
                failures = 1 if order == 1 else 0
                for e in range(rows * n):
                    values = state[e // n, e % n]
                    for k in range(1, order):
                        moved = _extrapolate(
                            values, table[k - 1, e // n, e % n], (order - k) / k, tolerance
                        )
                        failures += moved if k == order - 1 else 0
                    _put(table[order - 1, e // n, e % n], 1.0, values, one)
            if failures:
                h = 0.3 * span
                continue
            time = times[t] if last else time + span
            wanted = span * (3.0 if order < 6 else 1.5 if order == 6 else 1.0)
            h = max(h, wanted) if order < _ORDERS else 0.7 * span
            for e in range(rows * n):
                _put(y[e // n, e % n], 1.0, state[e // n, e % n], one)
        for e in range(rows * n):
            _put(result[t, e // n, e % n], 1.0, y[e // n, e % n], one)
    return True
