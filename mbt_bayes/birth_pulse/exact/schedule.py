"""The lives of some trees, class by class: their curves by age and their whole-life summaries."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.exact.chain import GREATEST_LOG, Chain, a_class_older, averaged, times
from mbt_bayes.birth_pulse.exact.laws import ClassLaws, Index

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
    """Laws for two or more classes, with what turns their counts into a population of females."""

    laws: ClassLaws
    newborn: Array  # (n, trees): her phase
    per_young: Array  # (classes, trees): the mean number of daughters that each young counts as
    spread: bool  # whether young are born all through a class, and not at its start

    def of_trees(self, trees: Any) -> Schedule:
        """The same for some of the trees."""
        laws = self.laws.part(trees=trees)
        return Schedule(laws, self.newborn[:, trees], self.per_young[:, trees], self.spread)

    def of_newborns(self) -> Schedule:
        """Class 0 alone."""
        return replace(self, laws=self.laws.part(slice(1)), per_young=self.per_young[:1])

    def listed(self, ages: Array) -> Index:
        """The class whose laws hold at each age."""
        return np.minimum(ages, self.life.last).astype(np.intp)

    @cached_property
    def life(self) -> Chain:
        """The chance that a newborn is alive, and in each phase."""
        return Chain.decaying(self.newborn, self.laws.hazard, self.laws.moves)

    @cached_property
    def daughters(self) -> Array:
        """Mean daughters in each class, from each phase at its start: (classes, n, trees)."""
        return self.laws.births * self.per_young[:, None]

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
    # lives: deaths thin them, at the mean hazard of the phases. Otherwise at the start; but at
    # the end of class 0, or a newborn's daughters would breed in the instant of her own birth.

    @cached_property
    def _thinning(self) -> Array:
        return self.laws.hazard.mean(1)

    @cached_property
    def _undiscounted(self) -> Array:
        return mean_decay(self._thinning)

    def discount(self, growth: Array) -> Array:
        """The mean of exp(-growth u), for births at a time u into each class: (classes, trees)."""
        if self.spread:
            return mean_decay(self._thinning + growth) / self._undiscounted
        discount = np.ones_like(self._thinning)
        discount[0] = np.exp(-growth)
        return discount

    def delay(self, growth: Array | float = 0.0) -> Array:
        """The mean of that u, weighted by exp(-growth u)."""
        if self.spread:
            return mean_time(self._thinning + growth)
        delay = np.zeros_like(self._thinning)
        delay[0] = 1.0
        return delay

    def _alive_at(self, ages: Array) -> tuple[Array, Array]:
        """The phase in which she began her class, and log-survival, at a constant hazard in it."""
        whole, part = np.divmod(ages, 1)
        phases, log_survival = self.life.at(whole)
        if not part.any():
            return phases, log_survival
        phases = phases * np.exp(-part[:, None, None] * self.laws.hazard[self.listed(ages)])
        left = phases.sum(1)
        return phases / left[:, None], log_survival + np.log(left)

    def by_age(self, values: Array, ages: Array) -> Array:
        """Average ``values`` (classes, n, trees) over those who start the class of each age."""
        return averaged(self.life.at(np.floor(ages)).phases, values[self.listed(ages)])

    def survival(self, ages: Array) -> Array:
        """l(x), (ages, trees)."""
        return np.exp(np.minimum(self._alive_at(ages)[1], 0.0))

    def hazard(self, ages: Array) -> Array:
        """Minus the slope of log l(x)."""
        return averaged(self._alive_at(ages)[0], self.laws.hazard[self.listed(ages)])

    def mortality(self, ages: Array, widths: Array) -> Array:
        """1 - l(x + width) / l(x)."""
        starts = np.minimum(ages, _SETTLED)
        log_left = self._alive_at(starts + widths)[1] - self._alive_at(starts)[1]
        return 0.0 - np.expm1(np.minimum(log_left, 0.0))

    def fertility(self, ages: Array, widths: Array) -> Array:
        """The sum of l(a) b(a) / l(x) over ``widths`` classes, from the one that holds x."""
        starts = np.floor(np.minimum(ages, _SETTLED))
        log_survival = self.life.at(starts).log_mass
        return self.life.between(self.laws.births, starts, starts + widths, log_survival)

    def remaining_life(self, ages: Array) -> Array:
        """The integral of l beyond each age, over l there."""
        listed, to_go = self.listed(ages), 1 - ages[:, None, None] % 1
        later = a_class_older(self.life.remaining(mean_decay(self.laws.hazard)))[listed]
        exposure = to_go * self.laws.hazard[listed]
        after = np.exp(-exposure) * times(self.laws.moves[listed], later)
        return _unbounded(averaged(self._alive_at(ages)[0], to_go * mean_decay(exposure) + after))

    @cached_property
    def daughters_to_come(self) -> Array:
        """Mean daughters in the rest of her life, from each class and phase."""
        return self.life.remaining(self.daughters)

    def net_reproduction(self) -> Array:
        """The sum of l(a) b(a), in daughters: (trees,)."""
        return _unbounded(averaged(self.newborn, self.daughters_to_come[0]))

    def generation_time(self) -> Array:
        """The sum of (a + delay) l(a) b(a), over R0."""
        # Each class that she survives adds one to her age at all the births still to come.
        waiting = times(self.life.steps, a_class_older(self.daughters_to_come))
        ages = self.life.remaining(self.daughters * self.delay()[:, None] + waiting)[0]
        total = averaged(self.newborn, self.daughters_to_come[0])
        return _unbounded(ratio(averaged(self.newborn, ages), total))
