"""Sums over a life that passes through age classes, the last of which holds for ever.

The endless part of every sum is in closed form, so no result depends on where a table ends.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array

LEAST_LEAK = 1e-100  # keeps finite the sums over a life that never ends
GREATEST_LOG = 600.0
_TINY = 1e-300


class Reached(NamedTuple):
    """At the start of each of some classes: the share in each phase, and the log of the mass."""

    phases: Array  # (classes, 2, trees)
    log_mass: Array  # (classes, trees)


def times(matrices: NDArray, vectors: NDArray) -> NDArray:
    """Matrices (..., 2, 2, trees) times columns (..., 2, trees)."""
    return np.einsum("...ijt,...jt->...it", matrices, vectors)


def averaged(phases: NDArray, values: NDArray) -> NDArray:
    """The mean of ``values`` over ``phases``, both (..., 2, trees)."""
    return np.einsum("...it,...it->...t", phases, values)


def a_class_older(values: NDArray) -> NDArray:
    """For each class, the values of the next."""
    return np.concatenate([values[1:], values[-1:]])


def _stepped(phases: Array, step: Array) -> tuple[Array, Array]:
    """The phases (..., 2, trees) after one step, and the share of the mass that is left."""
    moved = np.einsum("...it,ijt->...jt", phases, step) + _TINY * phases
    left = moved.sum(-2)
    return moved / left[..., None, :], left


@dataclass(frozen=True, eq=False)
class Chain:
    """A mass of 1 that starts in the first of two phases, and meets a matrix in each class."""

    steps: Array  # (classes, 2, 2, trees)
    leaks: Array  # (classes, 2, trees): 1 less each row's sum, free of that subtraction's rounding

    @classmethod
    def decaying(cls, hazard: Array, moves: Array) -> Chain:
        """The steps are exp(-hazard) ``moves``. The hazard (classes, trees) may be negative."""
        log_left = np.clip(-hazard, -GREATEST_LOG, GREATEST_LOG)
        leaks = np.repeat(-np.expm1(log_left)[:, None], 2, axis=1)
        return cls(np.exp(log_left)[:, None, None] * moves, leaks)

    @property
    def last(self) -> int:
        """The class that holds for ever."""
        return len(self.steps) - 1

    @cached_property
    def reached(self) -> Reached:
        """At the start of every class up to the last."""
        phases, left = np.empty(self.leaks.shape), np.empty(self.leaks[1:, 0].shape)
        phases[0] = [[1.0], [0.0]]
        for age in range(self.last):
            phases[age + 1], left[age] = _stepped(phases[age], self.steps[age])
        lost = averaged(phases[:-1], self.leaks[:-1])
        log_left = np.where(lost < 0.5, np.log1p(-np.minimum(lost, 0.5)), np.log(left))
        return Reached(phases, np.cumsum(np.insert(log_left, 0, 0.0, axis=0), axis=0))

    def at(self, classes: NDArray) -> Reached:
        """At the start of any classes. Beyond the last, the step is squared again and again."""
        listed = np.minimum(classes, self.last).astype(np.intp)
        phases, log_mass = (part[listed] for part in self.reached)
        to_go, step, log_scale = classes - listed, self.steps[-1], 0.0
        while to_go.any():
            scale = step.max((0, 1)) + _TINY
            step, log_scale = step / scale, log_scale + np.log(scale)
            to_go, odd = to_go // 2, to_go % 2 == 1
            phases[odd], left = _stepped(phases[odd], step)
            log_mass[odd] += np.log(left) + log_scale
            step, log_scale = np.einsum("ijt,jkt->ikt", step, step), 2 * log_scale
        return Reached(phases, log_mass)

    def remaining(self, gains: Array) -> Array:
        """The sum of ``gains`` (classes, 2, trees) from each class and phase on."""
        total = np.empty(self.leaks.shape)
        total[-1] = self.for_ever(gains[-1])
        for age in reversed(range(self.last)):
            total[age] = gains[age] + times(self.steps[age], total[age + 1])
        return total

    def total(self, gains: Array) -> Array:
        """The sum of ``gains`` from the start, (trees,)."""
        return self.remaining(gains)[0, 0]

    def for_ever(self, gains: Array) -> Array:
        """The sum of ``gains`` (2, trees) from each phase of the last class on."""
        # The inverse of I - step, written with the leaks: 1 - step[i, i] would lose a small hazard.
        leak = np.maximum(self.leaks[-1], 0) + LEAST_LEAK
        leaves = self.steps[-1][[0, 1], [1, 0]]
        determinant = leak[0] * leak[1] + leak[0] * leaves[1] + leak[1] * leaves[0]
        return ((leak + leaves)[::-1] * gains + leaves * gains[::-1]) / determinant

    def between(self, gains: Array, starts: Array, ends: Array, log_unit: Array | float) -> Array:
        """The sum of mass times ``gains`` over each range of ages, (ranges, trees).

        A class counts by the share of it that lies in the range, whose end may be infinite. Mass
        is measured in units of exp(``log_unit``), which may differ by range and by tree.
        """
        phases, log_mass = self.reached
        mean_gains = averaged(phases, gains)
        result = np.empty((len(starts), gains.shape[-1]))
        log_units = np.broadcast_to(log_unit, result.shape)
        late_starts = np.maximum(starts, self.last)
        late = self.at(np.floor(late_starts))
        for i, (start, end) in enumerate(zip(starts, ends, strict=True)):
            ages = np.arange(int(min(start, self.last)), int(min(np.ceil(end), self.last)))
            shares = np.minimum(ages + 1, end) - np.maximum(ages, start)
            result[i] = shares @ (_mass(log_mass[ages] - log_units[i]) * mean_gains[ages])
            if end > late_starts[i]:
                whole, before = divmod(late_starts[i], 1)
                within = self._last_up_to(gains[-1], end - whole) - before * gains[-1]
                mass = _mass(late.log_mass[i] - log_units[i])
                result[i] += mass * averaged(late.phases[i], within)
        return result

    def _last_up_to(self, gains: Array, span: float) -> Array:
        """The sum of ``gains`` over ``span`` classes like the last, from each phase."""
        if np.isinf(span):
            return self.for_ever(gains)
        whole, part = divmod(span, 1)
        total, step, block = part * gains, self.steps[-1], gains
        while whole:
            # ``block`` is the sum over as many classes as ``step`` spans: 1, 2, 4, ...
            whole, odd = divmod(whole, 2)
            if odd:
                total = block + times(step, total)
            block, step = block + times(step, block), np.einsum("ijt,jkt->ikt", step, step)
        return total


def _mass(log_mass: Array) -> Array:
    return np.exp(np.minimum(log_mass, GREATEST_LOG))
