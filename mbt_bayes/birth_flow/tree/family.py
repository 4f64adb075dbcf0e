"""The family of one female over time: its extinction, and the distribution of its size."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_flow.numerics.family import solve
from mbt_bayes.birth_flow.tree import curves
from mbt_bayes.birth_flow.tree.matrices import Matrices, with_diagonal
from mbt_bayes.core.arguments import one_number
from mbt_bayes.core.sizes import Moments, from_log
from mbt_bayes.errors import FitError

_SIDE_BY_SIDE = 128
_TOLERANCE = 1e-8
_ALIASING = 1e-10


class Families(NamedTuple):
    """The family of one female of each age, at each time: three arrays (trees, times, ages).

    ``persistence`` is P(N > 0). ``mean`` is E N and ``pairs`` is E N (N - 1), divided by the
    exponentials of ``shifts`` (trees, 2) times the time, so that neither overflows.
    """

    persistence: Array
    mean: Array
    pairs: Array
    shifts: Array

    def log_moments(self, times: Array, start: float | Array = 1.0) -> tuple[Array, Array]:
        """The logs of the mean and variance, if she is there at all with probability ``start``."""
        r, s = (self.shifts[:, k, None, None] * times[:, None] for k in (0, 1))
        mean, pairs = start * np.maximum(self.mean, 0), start * self.pairs
        variance = pairs + mean * np.exp(r - s) - mean**2 * np.exp(2 * r - s)
        # With no time gone by the phase does not matter, and rounding must not leave a trace.
        variance = np.where(times[:, None] == 0, start * (1 - start), variance)
        with np.errstate(divide="ignore"):
            return np.log(mean) + r, np.log(np.maximum(variance, 0)) + s


def pruned(trees: Matrices) -> Matrices:
    """The same trees, where a phase that nobody can reach is barren and the shortest lived."""
    reached = curves.reachable(trees)
    if reached.all():
        return trees
    fastest = np.abs(trees.D0).max((1, 2))[:, None]
    d = np.where(reached, trees.d, np.where(fastest > 0, 2 * fastest, 1.0))
    D0, D1 = (part * reached[:, :, None] for part in (trees.D0, trees.D1))
    return Matrices(trees.alpha, with_diagonal(D0, d + D1.sum(-1)), D1, d)


def shifts_of(growth: Array) -> Array:
    """The long-run growth rates of the first two moments, (trees, 2)."""
    return np.stack([growth, np.maximum(growth, 2 * growth)], axis=-1)


def _solve(trees: tuple, z: Array, shifts: Array, start: Array, times: Array, tol: float) -> Array:
    path = solve(trees, z, shifts, start, times, tol)
    if path is None:
        raise FitError(
            f"The equations of a family could not be solved to time {times[-1]:g}, with rates up "
            f"to {np.abs(trees[1]).max():.3g}. Are the rates and the times in the same unit?"
        )
    return path


def _alike(trees: Matrices) -> Iterator[NDArray[np.intp]]:
    """Groups of trees to share their steps: the fastest rates differ by at most a factor of 10."""
    speed = np.log10(np.abs(trees.D0).max((1, 2)) + 1e-300)
    order, first = np.argsort(speed), 0
    while first < len(order):
        group = order[first : first + _SIDE_BY_SIDE]
        group = group[speed[group] <= speed[group[0]] + 1]
        first += len(group)
        yield group


def _follow(trees: Matrices, times: Array, weights: Array, shifts: Array) -> Array:
    """y, or m and f, for females whose phases are ``weights``: (rows, trees, times, ages)."""
    distinct, index = np.unique(times, return_inverse=True)
    parts = (trees.alpha, trees.D, trees.D1)
    result = np.empty((shifts.shape[1], len(shifts), len(times), weights.shape[1]))
    for group in _alike(trees):
        ones, chosen = np.ones(len(group)), tuple(part[group] for part in parts)
        path = _solve(chosen, ones, shifts[group], ones, distinct, _TOLERANCE)
        result[:, group] = (np.moveaxis(path, 2, 0) @ weights[group].mT)[:, :, index]
    return result


def phases_at(trees: Matrices, age: float) -> Array:
    """The phase of a female of one age, (trees, 1, n)."""
    return curves.phases_by_age(trees, np.array([one_number("age", age)]))[0]


def persistence(trees: Matrices, times: Array, phases: Array) -> Array:
    """P(N(t) > 0) (trees, times, ages), for females in ``phases`` (trees, ages, n)."""
    y = _follow(trees, times, phases, np.zeros((len(phases), 1)))[0]
    return np.where(times[:, None] == 0, 1.0, np.clip(y, 0, 1))


def families(trees: Matrices, times: Array, phases: Array, *, alive: bool = True) -> Families:
    """The first two moments, and unless ``alive`` is false the chance of persisting."""
    shifts = shifts_of(curves.growth_rate(trees))
    mean, pairs = _follow(pruned(trees), times, phases, shifts)
    return Families(
        persistence(trees, times, phases) if alive else mean * np.nan, mean, pairs, shifts
    )


def moments(trees: Matrices, times: Array, age: float) -> Moments:
    """The mean and variance of the family's size, (trees, times) each."""
    logs = families(trees, times, phases_at(trees, age), alive=False).log_moments(times)
    return Moments(*(from_log(part[..., 0]) for part in logs))


def extinction_density(trees: Matrices, times: Array, age: float) -> Array:
    """-y' = -D y - (alpha y) (b - D1 y), averaged over her phases: (trees, times)."""
    phases = phases_at(trees, age)
    weights = np.concatenate([trees.alpha[:, None], phases @ trees.D, phases @ trees.D1], axis=1)
    u, moved, paired = _follow(trees, times, weights, np.zeros((len(phases), 1)))[0].T
    return np.maximum(-moved - u * (np.vecdot(phases[:, 0], trees.births) - paired), 0).T


def distribution(trees: Matrices, time: float, max_size: int, age: float, births: bool) -> Array:
    """P(0) to P(max_size) of the number alive at ``time``, or of the births so far.

    The generating function is found on a circle inside the unit disc, and inverted by the FFT.
    The radius balances aliasing against the magnification of the solver's error.
    """
    times, phases = np.array([one_number("time", time)]), phases_at(trees, age)[:, 0]
    points = 2 * fft.next_fast_len(2 * (max_size + 1))
    radius = _ALIASING ** (1 / points)
    circle = radius * np.exp(-2j * np.pi * np.arange(points // 2 + 1) / points)
    result = np.empty((len(phases), max_size + 1))
    for b, tree in enumerate(zip(trees.alpha, trees.D, trees.D1, strict=True)):
        values = []
        for z in np.split(circle, range(_SIDE_BY_SIDE, len(circle), _SIDE_BY_SIDE)):
            copies = tuple(np.broadcast_to(part, (len(z), *part.shape)) for part in tree)
            if births:  # z marks each birth as it happens
                factor, start = z, np.zeros_like(z)
            else:  # z marks each female who is alive at the end
                factor, start = np.ones_like(z), 1 - z
            path = _solve(copies, factor, np.zeros((len(z), 1)), start, times, _TOLERANCE / 100)
            values.append(1 - path[:, 0, 0] @ phases[b])
        result[b] = fft.irfft(np.concatenate(values))[: max_size + 1]
    return np.clip(result / radius ** np.arange(max_size + 1), 0, 1)
