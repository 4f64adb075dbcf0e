"""The equations of ``family``, when the rates also change with age.

Age and time move together, so on a grid with one step h for both, each step carries the solution
from one age to the next younger. Over a step a newborn's value is held at the mean of its two
ends, and the rest, being linear, is solved exactly by tabulated exponentials. The error is O(h^2),
stiff rates are stable, and the limit at long times is exact for any h.

A *grid* (3 n, cells + 1) holds y, m and f by phase, one below the other, for each cell of age.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend import internal
from mbt_bayes.backend.jit import jit


class _Newborn(NamedTuple):
    """A newborn's values, each the mean of those at the two ends of a step."""

    u: float  # alpha y
    m: float  # alpha m
    f: float  # alpha f
    pairs: float  # alpha m, faded: the factor on what f gains from m


@internal.lean
def _interpolation(nodes: NDArray, point: float, weights: NDArray) -> None:
    """Barycentric weights at ``point`` for Chebyshev's extreme ``nodes``."""
    total = 0.0
    for j in range(len(nodes)):
        gap = point - nodes[j]
        weight = (0.5 if j == 0 or j == len(nodes) - 1 else 1.0) * (1 - 2 * (j % 2))
        weights[j] = weight / (gap if abs(gap) > 1e-100 else 1e-100)
        total += weights[j]
    for j in range(len(nodes)):
        weights[j] /= total


@internal.jit
def _for_newborns(alpha: NDArray, tables: NDArray) -> NDArray:
    """Average each table (tables, n, columns) over a newborn's phases."""
    result = np.zeros((len(tables), tables.shape[2]))
    for t in range(len(tables)):
        for i in range(len(alpha)):
            for j in range(tables.shape[2]):
                result[t, j] += alpha[i] * tables[t, i, j]
    return result


@internal.lean
def _newborn_moments(alpha: NDArray, young: NDArray, grid: NDArray, fade: float) -> tuple:
    """m, f and pairs. Each is (start + end) / 2, where the end is linear in that very mean.

    ``young`` (2, 2 n + 2) carries a newborn's m and f across the first cell.
    """
    n = len(alpha)
    m = f = f_from_m = 0.0
    for i in range(n):
        m += alpha[i] * grid[n + i, 0] + young[0, i] * grid[n + i, 1]
        f += alpha[i] * grid[2 * n + i, 0] + young[1, n + i] * grid[2 * n + i, 1]
        f_from_m += young[1, i] * grid[n + i, 1]
    m /= 2.0 - young[0, 2 * n]
    pairs = m * fade
    f = (f + pairs * (f_from_m + m * young[1, 2 * n])) / (2.0 - young[1, 2 * n + 1])
    return m, f, pairs


@internal.lean
def _newborn_persistence(
    alpha: NDArray,
    young: NDArray,
    grid: NDArray,
    nodes: NDArray,
    stretch: float,
    weights: NDArray,
    carried: NDArray,
) -> float:
    """u, by iteration, as the step itself depends on it. ``weights`` then interpolate at u.

    ``young`` (nodes, n + 1) carries a newborn's y across the first cell. ``carried`` is work space.
    """
    n, start = len(alpha), 0.0
    for i in range(n):
        start += alpha[i] * grid[i, 0]
    for node in range(len(nodes)):
        carried[node] = 0.0
        for i in range(n):
            carried[node] += young[node, i] * grid[i, 1]
    u = start
    for _ in range(100):
        _interpolation(nodes, math.log1p(stretch * u), weights)
        both_ends, births, before = start, 0.0, u
        for node in range(len(nodes)):
            both_ends += weights[node] * carried[node]
            births += weights[node] * young[node, n]
        u = min(max(both_ends / max(2.0 - births, 0.5), 0.0), 1.0)
        if abs(u - before) <= 1e-9 * u:
            break
    return u


@internal.lean
def _fill_step(
    P: NDArray,
    persistence: NDArray,
    weights: NDArray,
    moments: NDArray,
    kind: int,
    newborn: _Newborn,
) -> None:
    """Write the map P (3 n, 3 n + 1) that carries [y, m, f, 1] across a cell of this kind."""
    n, table = len(P) // 3, moments[kind]
    for i in range(n):
        y_row, m_row, f_row = i, n + i, 2 * n + i
        for j in range(n + 1):
            value = 0.0
            for node in range(len(weights)):
                value += weights[node] * persistence[node, kind, i, j]
            if j < n:
                P[y_row, j] = value
            else:
                P[y_row, 3 * n] = newborn.u * value
        for j in range(n):
            P[m_row, n + j] = table[i, j]
            P[f_row, n + j] = newborn.pairs * table[n + i, j]
            P[f_row, 2 * n + j] = table[n + i, n + j]
        P[m_row, 3 * n] = newborn.m * table[i, 2 * n]
        from_m = newborn.pairs * newborn.m * table[n + i, 2 * n]
        P[f_row, 3 * n] = from_m + newborn.f * table[n + i, 2 * n + 1]


@internal.lean
def _carry(P: NDArray, old: NDArray, new: NDArray, first: int, end: int) -> None:
    """Fill cells ``first`` to ``end`` of the new grid, each from the next older of the old."""
    n = len(P) // 3
    # Unsigned indices spare the test for negative ones, so that these loops vectorise.
    low, high, one = np.uint64(first), np.uint64(end), np.uint64(1)
    for i in range(3 * n):
        value = P[i, 3 * n]
        for c in range(low, high):  # type: ignore[call-overload]
            new[i, c] = value
        # y depends on y; m on m; and f on m and f.
        for j in range(0 if i < n else n, (i // n + 1) * n):
            value = P[i, j]
            if value != 0.0:
                for c in range(low, high):  # type: ignore[call-overload]
                    new[i, c] += value * old[j, c + one]


@internal.lean
def _read(grid: NDArray, readings: NDArray, cells: NDArray, result: NDArray) -> None:
    n = readings.shape[1]
    for part in range(3):
        for k in range(len(cells)):
            value = 0.0
            for i in range(n):
                value += readings[k, i] * grid[part * n + i, cells[k]]
            result[part, k] = value


@jit
def march(
    alpha: NDArray,
    persistence: NDArray,
    nodes: NDArray,
    stretch: float,
    moments: NDArray,
    fading: float,
    first: NDArray,
    readings: NDArray,
    cells: NDArray,
    result: NDArray,
) -> None:
    """Write y, m and f at every step, for each reading, to ``result`` (steps + 1, 3, readings).

    Cells ``first[k]`` to ``first[k + 1]`` are of kind k; the last cell stands for all older ages.
    ``persistence[j, k]`` (n, n + 1) carries [y, u] across a cell when log(1 + stretch u) is
    ``nodes[j]``. ``moments[k]`` (2 n, 2 n + 2) carries [m, f, alpha m, alpha f], but for a factor
    (alpha m) exp(fading * step) on what f gains from m. A reading weights the phases of one cell.
    """
    n, size = len(alpha), first[-1]
    old, new = np.zeros((3 * n, size + 1)), np.zeros((3 * n, size + 1))
    for i in range(2 * n):
        for c in range(size + 1):
            old[i, c] = 1.0
    young_persistence = _for_newborns(alpha, persistence[:, 0])
    young_moments = _for_newborns(alpha, moments[0].copy().reshape((2, n, 2 * n + 2)))
    weights, carried, P = np.empty(len(nodes)), np.empty(len(nodes)), np.zeros((3 * n, 3 * n + 1))
    for step in range(len(result)):
        _read(old, readings, cells, result[step])
        m, f, pairs = _newborn_moments(alpha, young_moments, old, math.exp(fading * (step + 0.5)))
        u = _newborn_persistence(alpha, young_persistence, old, nodes, stretch, weights, carried)
        for kind in range(len(first) - 1):
            _fill_step(P, persistence, weights, moments, kind, _Newborn(u, m, f, pairs))
            _carry(P, old, new, first[kind], first[kind + 1])
        for i in range(3 * n):
            new[i, size] = new[i, size - 1]
        old, new = new, old
