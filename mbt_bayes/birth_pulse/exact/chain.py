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

    phases: Array  # (classes, n, trees)
    log_mass: Array  # (classes, trees)


def times(matrices: NDArray, vectors: NDArray) -> NDArray:
    """Matrices (..., n, n, trees) times columns (..., n, trees)."""
    return np.einsum("...ijt,...jt->...it", matrices, vectors)


def averaged(phases: NDArray, values: NDArray) -> NDArray:
    """The mean of ``values`` over ``phases``, both (..., n, trees)."""
    return np.einsum("...it,...it->...t", phases, values)


def a_class_older(values: NDArray) -> NDArray:
    """For each class, the values of the next."""
    return np.concatenate([values[1:], values[-1:]])


def _for_ever(step: Array, leak: Array, gains: Array) -> Array:
    """(I - step)^-1 gains, where ``leak`` is what each row of ``step`` lacks of 1.

    Each pivot is summed from the ways of leaving a phase (Grassmann, Taksar and Heyman), since
    1 - step[i, i] would lose a small hazard to rounding.
    """
    step, leak, total = step.copy(), leak + LEAST_LEAK, gains.copy()
    for i in range(len(step)):
        later = slice(i + 1, None)
        pivot = np.maximum(leak[i] + step[i, later].sum(0), LEAST_LEAK)
        step[i, later], leak[i], total[i] = (
            step[i, later] / pivot,
            leak[i] / pivot,
            total[i] / pivot,
        )
        leak[later] += step[later, i] * leak[i]
        total[later] += step[later, i] * total[i]
        step[later, later] += step[later, i, None] * step[i, later]
    for i in reversed(range(len(step) - 1)):
        total[i] += averaged(step[i, i + 1 :], total[i + 1 :])
    return total


def _stepped(phases: Array, step: Array) -> tuple[Array, Array]:
    """The phases (..., n, trees) after one step, and the share of the mass that is left."""
    moved = np.einsum("...it,ijt->...jt", phases, step) + _TINY * phases
    left = moved.sum(-2)
    return moved / left[..., None, :], left


@dataclass(frozen=True, eq=False)
class Chain:
    """A mass that starts in some phases, and is multiplied by a matrix in each class."""

    start: Array  # (n, trees)
    steps: Array  # (classes, n, n, trees)
    leaks: Array  # (classes, n, trees): 1 less each row's sum, free of that subtraction's rounding

    @classmethod
    def decaying(cls, start: Array, hazard: Array, moves: Array) -> Chain:
        """The chain whose steps are exp(-hazard) ``moves``. The hazard may be negative."""
        log_left = np.clip(-hazard, -GREATEST_LOG, GREATEST_LOG)
        return cls(start, np.exp(log_left)[:, :, None] * moves, -np.expm1(log_left))

    @property
    def last(self) -> int:
        """The class that holds for ever."""
        return len(self.steps) - 1

    @cached_property
    def reached(self) -> Reached:
        """At the start of every class up to the last."""
        phases, left = np.empty(self.leaks.shape), np.empty(self.leaks[1:, 0].shape)
        phases[0] = self.start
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
        """The sum of ``gains`` (classes, n, trees) from each class and phase on."""
        total = np.empty(self.leaks.shape)
        total[-1] = self.for_ever(gains[-1])
        for age in reversed(range(self.last)):
            total[age] = gains[age] + times(self.steps[age], total[age + 1])
        return total

    def for_ever(self, gains: Array) -> Array:
        """The sum of ``gains`` (n, trees) from each phase of the last class on."""
        return _for_ever(self.steps[-1], self.leaks[-1], gains)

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
