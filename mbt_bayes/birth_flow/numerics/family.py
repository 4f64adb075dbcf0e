"""The backward equations of a family, by extrapolation of the linearly implicit Euler method.

With b = D1 1, one minus a generating function of the family obeys

    y' = D y + (1 - z + z alpha y) (b - D1 y),

and its first two factorial moments, divided by exp(r t) and exp(s t), obey

    m' = (D - r) m + (alpha m) b,
    f' = (D - s) f + (alpha f) b + 2 exp((2 r - s) t) (alpha m) D1 m.

A span of time is crossed in 1, 2, 3, ... steps of ``euler``, and the results are extrapolated to
steps of no length, until two orders agree.

Why not SciPy: a posterior needs these for thousands of trees, and taking them side by side is
about 50 times as fast as LSODA on each (``benchmarks/copies.py``).
"""

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend import internal
from mbt_bayes.backend.jit import lean
from mbt_bayes.birth_flow.numerics.euler import Band, Equations, Work, advance, prepare

_ORDERS = 8
_MOST_SPANS = 100_000  # between two requested times
_TINY = 1e-14  # the absolute tolerance
_FAILED = 0  # in place of an order


def solve(
    trees: tuple, z: NDArray, shifts: NDArray, start: NDArray, times: NDArray, tolerance: float
) -> NDArray | None:
    """The solution (systems, times, rows, n) at increasing times; None if it cannot be found.

    ``trees`` is alpha, D and D1, each with the systems first, as have ``z`` (real or complex) and
    ``shifts`` (systems, rows). Either one row, y, starts from ``start`` (systems,) with shifts
    [0]; or m and f start from ``start`` and 0, with shifts [r, s] and z = 1.
    """
    alpha, D, D1 = trees
    (systems, rows), n = shifts.shape, alpha.shape[1]

    def side_by_side(part: NDArray) -> NDArray:
        return np.array(np.moveaxis(part, 0, -1), z.dtype, order="C")

    equations = Equations(
        alpha=side_by_side(z[:, None] * alpha),
        base=side_by_side(1 - z),
        G=side_by_side(D[:, None] - shifts[:, :, None, None] * np.eye(n)),
        D1=side_by_side(D1),
        births=side_by_side(D1.sum(-1)),
        fading=2 * shifts[:, 0] - shifts[:, -1],
        band=Band.around(np.any((D != 0) | (D1 != 0), axis=0)),
    )
    y = np.zeros((rows, n, systems), z.dtype)
    y[0] = start
    table, result = (np.empty((count, *y.shape), z.dtype) for count in (_ORDERS + 1, len(times)))
    first_span = 0.1 / max(np.abs(D).max() + D1.max(), 1e-300)
    work = Work.for_equations(equations)
    solved = _integrate(equations, work, table, y, times, first_span, tolerance, result)
    return np.moveaxis(result, -1, 0) if solved else None


@internal.lean
def _copy(result: NDArray, values: NDArray) -> None:
    for e in range(result.size):
        result.flat[e] = values.flat[e]


@internal.lean
def _extrapolate(values: NDArray, earlier: NDArray, weight: float, tolerance: float) -> bool:
    """One entry of Aitken and Neville's table. Returns whether every value has settled."""
    unsettled = 0
    for e in range(values.size):
        value = values.flat[e]
        change = (value - earlier.flat[e]) * weight
        earlier.flat[e], values.flat[e] = value, value + change
        allowed = _TINY + tolerance * (abs(value.real) + abs(value.imag))
        unsettled += not abs(change.real) + abs(change.imag) < allowed
    return unsettled == 0


@internal.lean
def _cross(
    equations: Equations,
    work: Work,
    table: NDArray,
    y: NDArray,
    time: float,
    span: float,
    tolerance: float,
) -> int:
    """Take y from ``time`` across ``span``, and return the order needed; or leave it and fail.

    ``table[k]`` holds the last order's result after k extrapolations, and its end is the trial.
    """
    trial = table[_ORDERS]
    for order in range(1, _ORDERS + 1):
        h = span / order
        _copy(trial, y)
        for row in range(len(y)):
            prepare(equations, work, trial, row, h)
        for step in range(1, order + 1):
            for row in range(len(y)):
                advance(equations, work, trial, row, time + step * h, h)
        settled = False
        for k in range(1, order):
            settled = _extrapolate(trial, table[k - 1], (order - k) / k, tolerance)
        if settled:
            _copy(y, trial)
            return order
        _copy(table[order - 1], trial)
    return _FAILED


@internal.lean
def _next_span(planned: float, tried: float, order: int) -> float:
    """Longer after a low order and shorter after the highest, so that about the seventh is used."""
    if order == _FAILED:
        return 0.3 * tried
    if order == _ORDERS:
        return 0.7 * tried
    growth = 3.0 if order < 6 else 1.5 if order == 6 else 1.0
    return max(planned, tried * growth)


@lean
def _integrate(
    equations: Equations,
    work: Work,
    table: NDArray,
    y: NDArray,
    times: NDArray,
    planned: float,
    tolerance: float,
    result: NDArray,
) -> bool:
    """Write y at each time to ``result``. False if too many spans were needed."""
    time = 0.0
    for t in range(len(times)):
        spans = 0
        while time < times[t]:
            spans += 1
            if spans > _MOST_SPANS:
                return False
            arrives = times[t] - time <= 1.2 * planned
            span = times[t] - time if arrives else planned
            order = _cross(equations, work, table, y, time, span, tolerance)
            if order != _FAILED:
                time = times[t] if arrives else time + span
            planned = _next_span(planned, span, order)
        _copy(result[t], y)
    return True
