"""The shape of a log-likelihood around its maximum, in a model's unconstrained coordinates x.

Most directions curve down, and have normal errors. The others have almost no information, for one
of two reasons:

- An *edge*: a probability is best at 0 or 1, which in x is infinitely far off. The likelihood is
  level on the way out, and falls on the way back in.
- A *flat* direction: the data cannot tell some parameters apart. The likelihood is level both
  ways, or along a curved ridge, which a straight line leaves on both sides at once.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.optimize import brentq

from mbt_bayes.backend.arrays import Array

Evaluate = Callable[[Array], tuple[Array, Array]]  # points to log-densities and gradients

_STEP = 1e-5  # for differences of the exact gradient
_LEAST_INFORMATION = 1e-3  # a standard error of 30, where x is of order 1
_DISTANCES = 2 * 1.25 ** np.arange(22)  # at which a straight line is tried, from 2 to over 200
_OFF_THE_RIDGE, _FALLEN = 1e-3, 0.5  # losses of log-likelihood
_NEWTON_STEPS, _AT_REST = 20, 1e-9


class Directions(NamedTuple):
    """Rows that span x: ``axes`` are a standard error long, and ``weak`` ones have length 1."""

    axes: Array
    weak: Array


def directions_at(evaluate: Evaluate, x: Array) -> Directions:
    """The eigenvectors of the observed information."""
    steps = _STEP * np.eye(len(x))
    behind, ahead = (np.nan_to_num(evaluate(points)[1]) for points in (x - steps, x + steps))
    information = (behind - ahead) / (2 * _STEP)
    values, vectors = np.linalg.eigh((information + information.T) / 2)
    curved = values > max(_LEAST_INFORMATION, 1e-9 * values[-1])
    return Directions((vectors[:, curved] / np.sqrt(values[curved])).T, vectors[:, ~curved].T)


def newton(evaluate: Evaluate, x: Array, axes: Array) -> tuple[Array, float]:
    """Newton's steps along ``axes``, for as long as they do not lose. Gives x and its value."""
    value, gradient = evaluate(x)
    for _ in range(_NEWTON_STEPS if np.isfinite(value) else 0):
        step = axes.T @ (axes @ gradient)
        new_value, new_gradient = evaluate(x + step)
        if not new_value >= value - 1e-13 * abs(value):  # the last gains are below rounding
            break
        x, value, gradient = x + step, new_value, new_gradient
        if np.abs(step).max() < _AT_REST:
            break
    return x, float(value)


def separated(weak: Array, slopes: Array) -> Array:
    """The same span, as directions that each move few coefficients.

    Eigenvectors with equal eigenvalues mix an edge with whatever else is weak. Here each direction
    moves one chosen coefficient and none of the other chosen ones, as in a reduced echelon form.
    ``slopes`` (coefficients, x) has rows of length 1.
    """
    if not len(weak):
        return weak
    # Entries of x stand in where no coefficient moves.
    moves = np.hstack([weak @ slopes.T, 1e-2 * weak])
    chosen = qr(moves, mode="r", pivoting=True)[1][: len(weak)]
    directions = np.linalg.solve(moves[:, chosen], weak)
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


@dataclass(frozen=True)
class Surface:
    """The maximum ``x``, and the directions from it, as rows.

    Attributes
    ----------
    axes
        Independent directions with normal errors, each one standard error long.
    inward
        For each edge, the way back from it.
    flat
        The directions that the data do not determine.
    """

    evaluate: Evaluate
    x: Array
    axes: Array
    inward: Array
    flat: Array

    @classmethod
    def at(cls, evaluate: Evaluate, x: Array, slopes: Array) -> Surface:
        """Sort the directions. ``slopes`` are as for ``separated``."""
        axes, weak = directions_at(evaluate, x)
        inward: list[Array] = []
        best, flat = evaluate(x)[0], []
        for direction in separated(weak, slopes):
            ways = np.array([direction, -direction])
            losses = best - evaluate(x + ways[:, None] * _DISTANCES[:, None])[0]
            on_a_ridge = np.all(losses[:, 0] > _OFF_THE_RIDGE)
            # Far out an overflow gives no value at all, which says nothing of the data.
            falls = np.any(np.isfinite(losses) & (losses > _FALLEN), axis=1)
            if on_a_ridge or not falls.any():
                flat.append(direction)
            else:
                inward.extend(ways[falls])
        return cls(evaluate, x, axes, *(np.reshape(rows, (-1, len(x))) for rows in (inward, flat)))

    @property
    def estimable(self) -> int:
        """How many parameters the data determine. One at an edge is among them."""
        return len(self.x) - len(self.flat)

    def back_from_edges(self, loss: float) -> Array:
        """For each edge, the point where coming back from it has cost so much log-likelihood."""
        least = self.evaluate(self.x)[0] - loss

        def margin(distance: float, way: Array) -> float:
            return max(float(self.evaluate(self.x + distance * way)[0] - least), -loss)

        points = []
        for way in self.inward:
            beyond = next((d for d in _DISTANCES if margin(d, way) < 0), None)
            limit = _DISTANCES[-1] if beyond is None else brentq(margin, 0, beyond, (way,), 1e-8)
            points.append(self.x + limit * way)
        return np.reshape(points, self.inward.shape)
