"""The equations of ``family``, when the rates also change with age.

Age and time move together, so on a grid with one step h for both, each step carries the solution
from one age to the next younger. Over a step a newborn's value is held at the mean of its two
ends, and the rest, being linear, is solved exactly by tabulated exponentials. The error is O(h^2),
stiff rates are stable, and the limit at long times is exact for any h.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.birth_flow.numerics.family import lean
from mbt_bayes.numerics.jit import jit


@lean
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


@jit
def march(
    alpha: NDArray,
    lasting: NDArray,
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
    ``lasting[j, k]`` (n, n + 1) carries [y, u] across a cell when log(1 + stretch u) is
    ``nodes[j]``. ``moments[k]`` (2 n, 2 n + 2) carries [m, f, alpha m, alpha f], but for a factor
    (alpha m) exp(fading * step) on what f gains from m. A reading weights the phases of one cell.
    """
    n, count, size = len(alpha), len(nodes), first[-1]
    old, new = np.zeros((3 * n, size + 1)), np.zeros((3 * n, size + 1))
    for i in range(2 * n):
        for c in range(size + 1):
            old[i, c] = 1.0
    weights, P = np.empty(count), np.zeros((3 * n, 3 * n + 1))
    young, youngest = np.zeros((count, n + 1)), np.zeros((2, 2 * n + 2))
    for i in range(n):
        for j in range(n + 1):
            for node in range(count):
                young[node, j] += alpha[i] * lasting[node, 0, i, j]
        for j in range(2 * n + 2):
            youngest[0, j] += alpha[i] * moments[0, i, j]
            youngest[1, j] += alpha[i] * moments[0, n + i, j]
    carried = np.empty(count)
    for step in range(len(result)):
        for part in range(3):
            for k in range(len(cells)):
                value = 0.0
                for i in range(n):
                    value += readings[k, i] * old[part * n + i, cells[k]]
                result[step, part, k] = value
        # Each mean over the step is (start + end) / 2, where the end depends on that mean.
        start = m = f = cross = 0.0
        for i in range(n):
            start += alpha[i] * old[i, 0]
            m += alpha[i] * old[n + i, 0] + youngest[0, i] * old[n + i, 1]
            f += alpha[i] * old[2 * n + i, 0] + youngest[1, n + i] * old[2 * n + i, 1]
            cross += youngest[1, i] * old[n + i, 1]
        m /= 2.0 - youngest[0, 2 * n]
        pairs = m * math.exp(fading * (step + 0.5))
        f = (f + pairs * (cross + m * youngest[1, 2 * n])) / (2.0 - youngest[1, 2 * n + 1])
        for node in range(count):
            carried[node] = 0.0
            for i in range(n):
                carried[node] += young[node, i] * old[i, 1]
        u = start
        for _ in range(100):
            _interpolation(nodes, math.log1p(stretch * u), weights)
            kept, born, before = start, 0.0, u
            for node in range(count):
                kept += weights[node] * carried[node]
                born += weights[node] * young[node, n]
            u = min(max(kept / max(2.0 - born, 0.5), 0.0), 1.0)
            if abs(u - before) <= 1e-9 * u:
                break
        for kind in range(len(first) - 1):
            for i in range(n):
                for j in range(n + 1):
                    value = 0.0
                    for node in range(count):
                        value += weights[node] * lasting[node, kind, i, j]
                    P[i, j if j < n else 3 * n] = value if j < n else u * value
                for j in range(n):
                    P[n + i, n + j] = moments[kind, i, j]
                    P[2 * n + i, n + j] = pairs * moments[kind, n + i, j]
                    P[2 * n + i, 2 * n + j] = moments[kind, n + i, n + j]
                P[n + i, 3 * n] = m * moments[kind, i, 2 * n]
                P[2 * n + i, 3 * n] = (
                    pairs * m * moments[kind, n + i, 2 * n] + f * moments[kind, n + i, 2 * n + 1]
                )
            # Unsigned indices spare the test for negative ones, so that these loops vectorise.
            low, high, one = np.uint64(first[kind]), np.uint64(first[kind + 1]), np.uint64(1)
            for i in range(3 * n):
                value = P[i, 3 * n]
                for c in range(low, high):  # type: ignore[call-overload]
                    new[i, c] = value
                for j in range(0 if i < n else n, (i // n + 1) * n):
                    value = P[i, j]
                    if value != 0.0:
                        for c in range(low, high):  # type: ignore[call-overload]
                            new[i, c] += value * old[j, c + one]
        for i in range(3 * n):
            new[i, size] = new[i, size - 1]
        old, new = new, old
