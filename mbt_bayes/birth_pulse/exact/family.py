"""The family of one female through time, counted at the start of each class, before its births.

Each quantity is kept for a female of every class and phase. Over t + 1 steps her family is that
of herself, a class older, over t; and those of this class's daughters, over t + 1 if they start
in the same step, or else over t.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.exact.chain import a_class_older, averaged, times
from mbt_bayes.birth_pulse.exact.schedule import Schedule
from mbt_bayes.birth_pulse.litters import MOST_CELLS, Index
from mbt_bayes.core.sizes import inverted
from mbt_bayes.errors import DataError
from mbt_bayes.simulation.life import RESTING

MOST_STEPS = 100_000
_UNCHANGED = 1e-15
_NUDGE = 1e-8
_LEAST_MEAN = 1e-200


def _too_long(steps: float) -> DataError:
    return DataError(
        f"A family can be followed for {MOST_STEPS:,} classes, and this time is {steps:.3g} of "
        "them. Are the times in the same unit as the ages?"
    )


class Founders(NamedTuple):
    """Females whose families are followed: the listed class of each, and her phase."""

    classes: Index
    phases: Array  # (founders, 2, trees)

    def mean(self, values: NDArray) -> NDArray:
        """(founders, trees), from values by class and phase."""
        return averaged(self.phases, values[self.classes])


class _Scaled(NamedTuple):
    """E N and E N (N - 1) by class and phase, in units that keep both from overflowing."""

    mean: Array
    pairs: Array
    log_unit: Array  # of the mean, (trees,)

    @property
    def log_pair_unit(self) -> Array:
        return np.maximum(self.log_unit, 2 * self.log_unit)

    def logs(self, founders: Founders) -> Array:
        """The logs of the mean and of the variance, E N (N - 1) + E N - (E N)^2."""
        mean, unit, pair_unit = founders.mean(self.mean), self.log_unit, self.log_pair_unit
        variance = (
            founders.mean(self.pairs)
            + mean * np.exp(unit - pair_unit)
            - mean**2 * np.exp(2 * unit - pair_unit)
        )
        with np.errstate(divide="ignore"):
            return np.stack([np.log(mean) + unit, np.log(np.maximum(variance, 0)) + pair_unit])


@dataclass(frozen=True, eq=False)
class Family:
    """A schedule, with the chance (classes, trees) that a daughter starts in the same step."""

    schedule: Schedule
    same_step: Array

    @cached_property
    def _newborns(self) -> Family:
        return Family(self.schedule.part(slice(1)), self.same_step[:1])

    def _mixed(self, longer: NDArray, shorter: NDArray) -> NDArray:
        """A daughter's value, from a newborn's over t + 1 steps and over t."""
        return self.same_step * longer + (1 - self.same_step) * shorter

    def _through_a_class(self, daughter: NDArray, older: NDArray, per_birth: NDArray) -> NDArray:
        """1 - E z^N, from the same of a daughter born in each class and of herself after it."""
        chance = (1 - per_birth) + per_birth * daughter
        founds, and_survives = self.schedule.transitions.successes(
            self.schedule.through_daughters(chance)
        )
        return founds + times(self.schedule.life.steps - and_survives, older)

    def _newborn_after(self, before: NDArray, older: NDArray, per_birth: NDArray) -> NDArray:
        """A newborn's 1 - E z^N over t + 1 steps. It depends on itself through her daughters."""
        newborns = self._newborns

        def implied(guess: NDArray) -> NDArray:
            by_phase = newborns._through_a_class(newborns._mixed(guess, before), older, per_birth)
            return by_phase[0, RESTING]

        guess = np.ones_like(before)
        if not newborns.same_step.any():
            return implied(guess)
        # Newton's method, which cannot overshoot on a generating function if it starts at z = 0.
        for _ in range(100):
            value = implied(guess)
            slope = (implied(guess + _NUDGE) - value) / _NUDGE
            change = (value - guess) / (1 - slope)
            guess = guess + change
            if np.all(np.abs(change) < 1e-12):
                break
        return guess

    def generating(
        self, founders: Founders, spans: Array, per_female: NDArray, per_birth: NDArray
    ) -> NDArray:
        """1 - E(per_female^alive per_birth^born) after each span: (spans, founders, trees)."""
        wanted, index = np.unique(spans, return_inverse=True)
        values = np.broadcast_to(1 - per_female, self.schedule.daughters.shape)
        result = np.empty((len(wanted), len(founders.classes), values.shape[-1]), values.dtype)
        steps, settled = 0, False
        for i, span in enumerate(wanted):
            while steps < span and not settled:
                if steps == MOST_STEPS:
                    raise _too_long(span)
                before, older = values[0, RESTING], a_class_older(values)
                daughter = self._mixed(self._newborn_after(before, older[:1], per_birth), before)
                earlier, values = values, self._through_a_class(daughter, older, per_birth)
                steps, settled = steps + 1, bool(np.all(np.abs(values - earlier) < _UNCHANGED))
            result[i] = founders.mean(values)
        return result[index]

    def persistence(self, founders: Founders, spans: Array) -> Array:
        """The chance that anyone is alive after each span, (spans, founders, trees)."""
        chance = self.generating(founders, spans, np.zeros(1), np.ones(1))
        return np.where(spans[:, None, None] == 0, 1.0, np.clip(chance, 0, 1))

    def _summed(self, values: Array, extra: Array | float) -> tuple[Array, Array]:
        """One more step for a moment that adds up over relatives; and a daughter's share in it."""
        daughters = self.schedule.daughters
        own = extra + times(self.schedule.life.steps, a_class_older(values))
        before, at_birth = values[0, RESTING], daughters[0, RESTING]
        at_once = at_birth * self.same_step[0]
        after = (own[0, RESTING] + (at_birth - at_once) * before) / (1 - at_once)
        daughter = self._mixed(after, before)[:, None]
        return own + daughters * daughter, daughter

    def _moments(self) -> Iterator[_Scaled]:
        """After 0, 1, 2, ... steps."""
        transitions, per_young = self.schedule.transitions, self.schedule.per_young[:, None]
        sibling_pairs, with_mother = transitions.second_order()
        extra_copy = per_young % 1
        copy_pairs = per_young * (per_young - 1) + extra_copy * (1 - extra_copy)
        sister_pairs = sibling_pairs * per_young**2 + transitions.births * copy_pairs
        shape = transitions.births.shape
        now = _Scaled(np.ones(shape), np.zeros(shape), np.zeros(shape[-1]))
        while True:
            yield now
            mean, daughter = self._summed(now.mean, 0.0)
            # New pairs join the families of two sisters, or of a daughter and her mother.
            mother = per_young * times(with_mother, a_class_older(now.mean))
            joined = daughter * (sister_pairs * daughter + 2 * mother)
            pairs, _ = self._summed(now.pairs, joined * np.exp(np.minimum(now.log_unit, 0)))
            largest = np.maximum(mean.max((0, 1)), _LEAST_MEAN)
            later = _Scaled(mean / largest, pairs, now.log_unit + np.log(largest))
            now = later._replace(pairs=pairs * np.exp(now.log_pair_unit - later.log_pair_unit))

    def log_moments(self, founders: Founders, spans: Array) -> Array:
        """The logs of the mean and variance of the number alive: (2, spans, founders, trees)."""
        longest = spans.max(initial=0)
        if longest > MOST_STEPS:
            raise _too_long(longest)
        result = np.empty((2, len(spans), len(founders.classes), self.same_step.shape[-1]))
        for steps, moments in zip(range(int(longest) + 1), self._moments(), strict=False):
            if steps in spans:
                result[:, spans == steps] = moments.logs(founders)[:, None]
        result[0, spans == 0], result[1, spans == 0] = 0.0, -np.inf
        return result

    def distribution(self, founder: Founders, span: Array, most: int, births: bool) -> Array:
        """P(0) to P(most) of the number alive, or of the births so far: (sizes, trees)."""
        classes, trees = self.same_step.shape
        cells = 12 + getattr(self.schedule.transitions.litters, "largest", 2)
        side_by_side = max(MOST_CELLS // (4 * classes * cells), 1)

        def generating(circle: NDArray) -> NDArray:
            values = np.empty(trees * len(circle), complex)
            for first in range(0, len(values), side_by_side):
                pairs = np.arange(first, min(first + side_by_side, len(values)))
                tree, z = pairs // len(circle), circle[pairs % len(circle)]
                per_female, per_birth = (np.ones_like(z), z) if births else (z, np.ones_like(z))
                family = Family(self.schedule.part(trees=tree), self.same_step[:, tree])
                she = founder._replace(phases=founder.phases[..., tree])
                values[pairs] = family.generating(she, span, per_female, per_birth)[0, 0]
            return 1 - values.reshape(trees, len(circle))

        return inverted(generating, most).T
