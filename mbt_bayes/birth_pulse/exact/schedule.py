"""The lives of some trees, class by class: their curves by age and their whole-life summaries."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.exact.chain import GREATEST_LOG, Chain, a_class_older, averaged, times
from mbt_bayes.birth_pulse.exact.transitions import Transitions
from mbt_bayes.birth_pulse.litters import Index
from mbt_bayes.simulation.life import RESTING

_ENDLESS = 1e30  # a greater sum is that of a female who may live for ever
_SETTLED = 1e7  # classes, by which the shares of the phases have stopped changing


def mean_decay(rate: Array) -> Array:
    """The mean of exp(-rate u), for u from 0 to 1."""
    return exprel(np.minimum(-rate, GREATEST_LOG))


def mean_time(rate: Array) -> Array:
    """The mean of u from 0 to 1, weighted by exp(-rate u)."""
    small = np.abs(rate) < 1e-4
    safe = np.where(small, 1.0, rate)
    return np.where(small, 0.5 - rate / 12, 1 / safe - 1 / np.expm1(np.minimum(safe, GREATEST_LOG)))


def ratio(top: Array, bottom: Array) -> Array:
    """top / bottom; NaN unless the bottom is above zero."""
    return top / np.where(bottom > 0, bottom, np.nan)


def _unbounded(total: Array) -> Array:
    return np.where(total > _ENDLESS, np.inf, total)


@dataclass(frozen=True, eq=False)
class Schedule:
    """The survival and fertility of some trees, in two or more classes. Newborns are resting."""

    transitions: Transitions
    per_young: Array  # (classes, trees): the mean number of daughters that each young counts as
    spread: bool  # whether young are born all through a class, and not at its start

    def part(self, classes: slice = slice(None), trees: Any = slice(None)) -> Schedule:
        """The same for some classes and some trees."""
        transitions = self.transitions.part(classes, trees)
        return Schedule(transitions, self.per_young[classes, trees], self.spread)

    @property
    def hazard(self) -> Array:
        """(classes, trees)."""
        return self.transitions.hazard

    def listed(self, ages: Array) -> Index:
        """The class whose rates hold at each age."""
        return np.minimum(ages, self.life.last).astype(np.intp)

    @cached_property
    def life(self) -> Chain:
        """The chance that a newborn is alive, and in each phase."""
        return Chain.decaying(self.hazard, self.transitions.moves)

    @cached_property
    def daughters(self) -> Array:
        """Mean daughters in each class, from each phase at its start: (classes, 2, trees)."""
        return self.transitions.births * self.per_young[:, None]

    def through_daughters(self, chance: NDArray) -> NDArray:
        """The chance that a young succeeds, if each daughter that it counts as has ``chance``.

        It counts as the whole part of ``per_young``, and one more with the chance of the fraction.
        """
        if self.per_young.max() <= 1:
            return self.per_young * chance
        copies, extra = np.divmod(self.per_young, 1)
        all_fail = (1 - chance) ** copies
        # For a small chance 1 - all_fail is mostly rounding, and two terms of its series are not.
        series = copies * chance * (1 - (copies - 1) * chance / 2)
        some_copy = np.where(np.abs(copies * chance) < 1e-5, series, 1 - all_fail)
        return some_copy + all_fail * extra * chance

    # When in its class a young is born. With births spread, at a constant rate while the mother
    # lives: deaths thin them. Otherwise at the start; but at the end of class 0,
    # or a newborn's daughters would breed in the instant of her own birth.

    @cached_property
    def _undiscounted(self) -> Array:
        return mean_decay(self.hazard)

    def discount(self, growth: Array) -> Array:
        """The mean of exp(-growth u), for births at a time u into each class: (classes, trees)."""
        if self.spread:
            return mean_decay(self.hazard + growth) / self._undiscounted
        discount = np.ones_like(self.hazard)
        discount[0] = np.exp(-growth)
        return discount

    def delay(self, growth: Array | float = 0.0) -> Array:
        """The mean of that u, weighted by exp(-growth u)."""
        if self.spread:
            return mean_time(self.hazard + growth)
        delay = np.zeros_like(self.hazard)
        delay[0] = 1.0
        return delay

    def _log_survival(self, ages: Array) -> Array:
        """At a constant hazard within each class."""
        listed = self.listed(ages)
        before = np.insert(self.hazard.cumsum(0), 0, 0.0, axis=0)[listed]
        return -before - (ages - listed)[:, None] * self.hazard[listed]

    def by_age(self, values: Array, ages: Array) -> Array:
        """Average ``values`` (classes, 2, trees) over those who start the class of each age."""
        return averaged(self.life.at(np.floor(ages)).phases, values[self.listed(ages)])

    def survival(self, ages: Array) -> Array:
        """l(x), (ages, trees)."""
        return np.exp(self._log_survival(ages))

    def hazard_at(self, ages: Array) -> Array:
        """Minus the slope of log l(x)."""
        return self.hazard[self.listed(ages)]

    def mortality(self, ages: Array, widths: Array) -> Array:
        """1 - l(x + width) / l(x)."""
        starts = np.minimum(ages, self.life.last)
        return 0.0 - np.expm1(self._log_survival(starts + widths) - self._log_survival(starts))

    def fertility(self, ages: Array, widths: Array) -> Array:
        """The sum of l(a) b(a) / l(x) over ``widths`` classes, from the one that holds x."""
        starts = np.floor(np.minimum(ages, _SETTLED))
        log_survival = self.life.at(starts).log_mass
        return self.life.between(self.transitions.births, starts, starts + widths, log_survival)

    def remaining_life(self, ages: Array) -> Array:
        """The integral of l beyond each age, over l there."""
        to_go = 1 - ages[:, None] % 1
        exposure = to_go * self.hazard_at(ages)
        from_start = self.life.remaining(np.stack([mean_decay(self.hazard)] * 2, 1))[:, RESTING]
        later = np.exp(-exposure) * from_start[self.listed(ages + 1)]
        return _unbounded(to_go * mean_decay(exposure) + later)

    @cached_property
    def daughters_to_come(self) -> Array:
        """Mean daughters in the rest of her life, from each class and phase."""
        return self.life.remaining(self.daughters)

    def net_reproduction(self) -> Array:
        """The sum of l(a) b(a), in daughters: (trees,)."""
        return _unbounded(self.daughters_to_come[0, RESTING])

    def generation_time(self) -> Array:
        """The sum of (a + delay) l(a) b(a), over R0."""
        # Each class that she survives adds one to her age at all the births still to come.
        waiting = times(self.life.steps, a_class_older(self.daughters_to_come))
        ages = self.life.total(self.daughters * self.delay()[:, None] + waiting)
        return _unbounded(ratio(ages, self.daughters_to_come[0, RESTING]))
