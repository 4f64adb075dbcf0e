"""BFGS, compiled once for every loss.

One gradient takes tens of microseconds, less than SciPy's own work for an iteration; and this
loop runs without the GIL, so starts spread over threads.
"""

import math

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.jit import jit
from mbt_bayes.backend.loss import Loss, loss_at
from mbt_bayes.backend.products import dot

_LONGEST_STEP = 2.0  # in any one coordinate of x, on the first try
_PATIENCE = 5  # iterations in a row that must each gain less than the tolerance


@jit
def _search_line(loss: Loss, x: Array, value: float, gradient: Array, direction: Array) -> tuple:
    """A point that meets the weak Wolfe conditions, or else the best decrease that was seen."""
    slope, longest = dot(gradient, direction), 0.0
    for component in direction:
        longest = max(longest, abs(component))
    low, high, step = 0.0, np.inf, min(1.0, _LONGEST_STEP / longest)
    best = (x, value, gradient)
    for _ in range(30):
        trial = np.empty(len(x))
        for i in range(len(x)):
            trial[i] = x[i] + step * direction[i]
        new, new_gradient = loss_at(loss, trial)
        if new < value + 1e-4 * step * slope:
            best, low = (trial, new, new_gradient), step
            if dot(new_gradient, direction) >= 0.9 * slope or step * longest >= _LONGEST_STEP:
                break
            step = (low + high) / 2 if high < np.inf else min(3 * step, _LONGEST_STEP / longest)
        else:
            high = step
            if low > 0.0:
                break
            parabola = -slope * step / (2 * (new - value - slope * step))
            step *= min(max(parabola, 0.1), 0.5) if math.isfinite(parabola) else 0.1
    return best


@jit
def minimise(loss: Loss, start: Array, tolerance: float, iterations: int) -> tuple:
    """Return x, the loss there, and whether the descent ended before ``iterations``."""
    size = len(start)
    x = start.copy()
    value, gradient = loss_at(loss, x)
    if not math.isfinite(value):
        return x, np.inf, False
    inverse = np.zeros((size, size))
    direction, moved, change, image = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    fresh, quiet = True, 0
    for _ in range(iterations):
        for i in range(size):
            direction[i] = -gradient[i] if fresh else -dot(inverse[i], gradient)
        new_x, new, new_gradient = x, value, gradient
        if dot(direction, gradient) < 0.0:
            new_x, new, new_gradient = _search_line(loss, x, value, gradient, direction)
        if not new < value:
            if fresh:
                return x, value, True
            fresh = True
            continue
        for i in range(size):
            moved[i], change[i] = new_x[i] - x[i], new_gradient[i] - gradient[i]
        quiet = quiet + 1 if value - new < tolerance else 0
        x, value, gradient = new_x, new, new_gradient
        if quiet >= _PATIENCE:
            return x, value, True
        curvature = dot(moved, change)
        if curvature > 1e-12 * math.sqrt(dot(moved, moved) * dot(change, change)):
            if fresh:
                # Most directions are far flatter than the first one, so guess generously.
                guess = min(30 * curvature / dot(change, change), 1e6)
                for i in range(size):
                    for j in range(size):
                        inverse[i, j] = guess if i == j else 0.0
                fresh = False
            for i in range(size):
                image[i] = dot(inverse[i], change)
            weight = (1 + dot(change, image) / curvature) / curvature
            for i in range(size):
                a, b = weight * moved[i] - image[i] / curvature, moved[i] / curvature
                for j in range(size):
                    inverse[i, j] += a * moved[j] - b * image[j]
    return x, value, False
