"""One linearly implicit Euler step of the equations in ``family``: y += (I - h J)^-1 h y'.

Each equation has the form y' = G y + u gain, where u is a number. Its Jacobian J is a banded,
diagonally dominant matrix plus one of rank one, gain alpha. The band is factorised without
pivoting and Sherman and Morrison's formula restores the rest, so a step of a fitted tree costs
O(n).

Many systems share each step. They lie side by side on the last axis of every array, where the
processor takes several at once; the shapes given here leave that axis out.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend import internal


class Band(NamedTuple):
    """The positions (i, j) within the band, in the order in which a solve visits them."""

    entries: NDArray  # the diagonal, then ``lower``, then ``upper``
    lower: NDArray  # from the first row down
    upper: NDArray  # from the last row up

    @classmethod
    def around(cls, nonzero: NDArray[np.bool_]) -> "Band":
        """The narrowest band that holds these entries of a square matrix."""
        offset = np.subtract.outer(np.arange(len(nonzero)), np.arange(len(nonzero)))
        lower = np.argwhere((offset > 0) & (offset <= offset[nonzero].max(initial=0)))
        upper = np.argwhere((offset < 0) & (offset >= offset[nonzero].min(initial=0)))[::-1]
        entries = np.concatenate([np.argwhere(offset == 0), lower, upper])
        return cls(*(part.copy(order="C") for part in (entries, lower, upper)))


class Equations(NamedTuple):
    """The coefficients. There is one row, for y, or there are two, for m and f."""

    alpha: NDArray  # (n,), already multiplied by z
    base: NDArray  # 1 - z
    G: NDArray  # (rows, n, n): D less each row's shift
    D1: NDArray  # (n, n)
    births: NDArray  # (n,): b
    fading: NDArray  # 2 r - s
    band: Band


class Work(NamedTuple):
    """What ``prepare`` leaves for ``advance``, and the space that both use."""

    factors: NDArray  # (rows, n, n): of the banded part of I - h J
    lift: NDArray  # (rows, n): Sherman and Morrison's correction, for a unit of alpha x
    x: NDArray  # (n,): a right-hand side, and then its solution
    gain: NDArray  # (n,)
    u: NDArray
    alpha_x: NDArray
    scratch: NDArray

    @classmethod
    def for_equations(cls, equations: Equations) -> "Work":
        """Zeros of the right shapes and type."""
        G, alpha, base = equations.G, equations.alpha, equations.base
        likes = (G, G[:, 0], alpha, alpha, base, base, base)
        return cls(*(np.zeros(like.shape, like.dtype) for like in likes))


# Arithmetic across the systems. Written as loops, because array expressions would allocate.


@internal.lean
def _set(result: NDArray, factor: float, values: NDArray) -> None:
    for w in range(len(result)):
        result[w] = factor * values[w]


@internal.lean
def _set_product(result: NDArray, factor: float, left: NDArray, right: NDArray) -> None:
    for w in range(len(result)):
        result[w] = factor * left[w] * right[w]


@internal.lean
def _add_product(result: NDArray, factor: float, left: NDArray, right: NDArray) -> None:
    for w in range(len(result)):
        result[w] += factor * left[w] * right[w]


@internal.lean
def _set_dot(result: NDArray, factor: float, left: NDArray, right: NDArray) -> None:
    _set_product(result, factor, left[0], right[0])
    for i in range(1, len(left)):
        _add_product(result, factor, left[i], right[i])


@internal.lean
def _invert_one_plus(values: NDArray) -> None:
    """Replace each value v, real or complex, by 1 / (1 + v)."""
    for w in range(len(values)):
        shifted = values[w] + 1.0
        values[w] = shifted.conjugate() * (1.0 / (shifted.real**2 + shifted.imag**2))


@internal.lean
def _factorise(A: NDArray, lower: NDArray, multiplier: NDArray) -> None:
    """Gaussian elimination of I + A, in place. The diagonal receives 1 over each pivot."""
    n, e = len(A), 0
    for i in range(n):
        while e < len(lower) and lower[e, 0] == i:
            m = lower[e, 1]
            _set_product(multiplier, 1.0, A[i, m], A[m, m])
            for j in range(m + 1, n):
                _add_product(A[i, j], -1.0, multiplier, A[m, j])
            e += 1
        _invert_one_plus(A[i, i])


@internal.lean
def _solve(factors: NDArray, band: Band, x: NDArray, known: NDArray) -> None:
    """Replace x by (I + A)^-1 x, given the factors of ``_factorise``."""
    for triangle in (band.lower, band.upper):
        for e in range(len(triangle)):
            i, j = triangle[e, 0], triangle[e, 1]
            _set_product(known, 1.0, factors[j, j], x[j])
            _add_product(x[i], -1.0, factors[i, j], known)
    for i in range(len(x)):
        for w in range(len(known)):
            x[i, w] *= factors[i, i, w]


@internal.lean
def _birth_terms(equations: Equations, state: NDArray, row: int, u: NDArray, gain: NDArray) -> None:
    """Write u = 1 - z + z alpha y, and gain = b - D1 y; for the moments, gain = b."""
    y, entries = state[row], equations.band.entries
    _set(u, 1.0, equations.base)
    for i in range(len(y)):
        _add_product(u, 1.0, equations.alpha[i], y[i])
        _set(gain[i], 1.0, equations.births[i])
    if len(state) == 1:
        for e in range(len(entries)):
            i, j = entries[e, 0], entries[e, 1]
            _add_product(gain[i], -1.0, equations.D1[i, j], y[j])


@internal.lean
def prepare(equations: Equations, work: Work, state: NDArray, row: int, h: float) -> None:
    """Factorise I - h J for one row of ``state`` (rows, n), ready for steps of length h."""
    A, x, entries = work.factors[row], work.x, equations.band.entries
    _birth_terms(equations, state, row, work.u, work.gain)
    for e in range(len(entries)):
        i, j = entries[e, 0], entries[e, 1]
        _set(A[i, j], -h, equations.G[row, i, j])
        if len(state) == 1:  # only then does the gain depend on the state
            _add_product(A[i, j], h, equations.D1[i, j], work.u)
    _factorise(A, equations.band.lower, work.scratch)

    # lift = x / (1 - alpha x), where x = (I + A)^-1 h gain.
    for i in range(len(x)):
        _set(x[i], h, work.gain[i])
    _solve(A, equations.band, x, work.scratch)
    _set_dot(work.scratch, -1.0, equations.alpha, x)
    _invert_one_plus(work.scratch)
    for i in range(len(x)):
        _set_product(work.lift[row, i], 1.0, x[i], work.scratch)


@internal.lean
def _add_pairs(equations: Equations, work: Work, m: NDArray, time: float, h: float) -> None:
    """Add to x what f gains from m in a step: 2 h exp((2 r - s) t) (alpha m) D1 m."""
    alpha_m, faded_m, scratch = work.alpha_x, work.gain, work.scratch  # all free at this point
    entries = equations.band.entries
    _set_dot(alpha_m, 1.0, equations.alpha, m)
    for w in range(len(scratch)):
        scratch[w] = math.exp(equations.fading[w] * time)
    for i in range(len(m)):
        _set_product(faded_m[i], 1.0, scratch, m[i])
    for e in range(len(entries)):
        i, j = entries[e, 0], entries[e, 1]
        _set_product(scratch, 1.0, equations.D1[i, j], faded_m[j])
        _add_product(work.x[i], 2.0 * h, alpha_m, scratch)


@internal.lean
def advance(
    equations: Equations, work: Work, state: NDArray, row: int, time: float, h: float
) -> None:
    """Take one row of ``state`` through a step of length h that ends at ``time``."""
    y, x, entries = state[row], work.x, equations.band.entries
    _birth_terms(equations, state, row, work.u, work.gain)
    for i in range(len(y)):
        _set_product(x[i], h, work.gain[i], work.u)
    for e in range(len(entries)):
        i, j = entries[e, 0], entries[e, 1]
        _add_product(x[i], h, equations.G[row, i, j], y[j])
    if row == 1:
        _add_pairs(equations, work, state[0], time, h)

    _solve(work.factors[row], equations.band, x, work.scratch)
    _set_dot(work.alpha_x, 1.0, equations.alpha, x)
    for i in range(len(y)):
        for w in range(len(work.u)):
            y[i, w] = y[i, w] + x[i, w] + work.lift[row, i, w] * work.alpha_x[w]
