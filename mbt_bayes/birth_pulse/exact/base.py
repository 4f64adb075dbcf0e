"""Works through a batch of trees a few at a time, so that memory is bounded."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.exact import extinction, growth
from mbt_bayes.birth_pulse.exact.family import Family, Founders
from mbt_bayes.birth_pulse.exact.schedule import Schedule
from mbt_bayes.birth_pulse.exact.transitions import Transitions
from mbt_bayes.birth_pulse.litters import MOST_CELLS, Index
from mbt_bayes.birth_pulse.rates import PulseRates

Births = Literal["start", "spread"]
_OLDEST = 1e15  # classes; beyond this a float cannot count them


class Factors(NamedTuple):
    """What multiplies the hazard and the daughters of each class; the last holds for ever."""

    hazard: Array
    fertility: Array


def in_classes(spans: ArrayLike, step: float) -> Array:
    """Ages, times or widths as numbers of classes, made whole where only rounding differs."""
    given = np.asarray(spans, float)
    classes = np.minimum(given, _OLDEST * step) / step
    nearest = np.round(classes)
    classes = np.where(np.abs(classes - nearest) <= 1e-9 * nearest, nearest, classes)
    return np.where(np.isinf(given), np.inf, classes)


def whole_classes(spans: ArrayLike, step: float) -> Array:
    """How many classes have ended by each age or time."""
    return np.floor(in_classes(spans, step))


@dataclass(frozen=True, eq=False)
class Solver:
    """Evaluates any function of a ``Schedule`` for a flat batch of trees, in the mean year."""

    rates: PulseRates
    mean_litter: Array  # (trees, classes); stored because large litters take long to sum over
    daughter_share: Array  # (trees,)
    births: Births
    factors: Factors

    @classmethod
    def of(cls, rates: PulseRates, daughter_share: float | Array, births: Births) -> Solver:
        """With no change to the rates. ``daughter_share`` holds if they have none of their own."""
        rates, own = rates.in_the_mean_year(), rates.daughter_share
        shares = np.full(len(rates.early), daughter_share) if own is None else own
        # Class 0 is never the last, since its births are dated differently.
        unchanged = Factors(*np.ones((2, max(rates.log_hazard.shape[1], 2))))
        return cls(rates, rates.litters.means(), shares, births, unchanged)

    def __getstate__(self) -> dict[str, Any]:
        return {name: part for name, part in vars(self).items() if name != "whole"}

    @property
    def rows(self) -> Index:
        """The place of each tree."""
        return np.arange(len(self.daughter_share))

    @property
    def classes(self) -> int:
        """How many age classes are listed."""
        return len(self.factors.hazard)

    def schedule(self, rows: Index, mortality: float = 1.0) -> Schedule:
        """Of some trees, with a further factor on every hazard."""
        hazard, fertility = self.factors
        transitions = Transitions.of(self.rates[rows], self.mean_litter[rows], hazard * mortality)
        per_young = self.daughter_share[rows] * fertility[:, None]
        return Schedule(transitions, per_young, self.births == "spread")

    @cached_property
    def whole(self) -> Schedule:
        """Of all the trees."""
        return self.schedule(self.rows)

    def schedules(self, extra_cells: int = 0) -> Iterator[tuple[Index, Schedule]]:
        """Groups of rows that fit in memory, if each class of a tree needs ``extra_cells`` more."""
        cells = len(self.rows) * self.classes * (28 + self.rates.litters.cells + extra_cells)
        groups = min(-(-cells // MOST_CELLS), len(self.rows))
        for rows in np.array_split(self.rows, max(groups, 1)):
            yield rows, self.whole if groups <= 1 else self.schedule(rows)

    def each(
        self, output: Callable[..., Array], *by_tree: Array | Index, extra_cells: int = 0
    ) -> Array:
        """``output(schedule, *by_tree)`` for all trees, with the trees moved to the first axis."""
        parts = [
            np.moveaxis(output(schedule, *(values[rows] for values in by_tree)), -1, 0)
            for rows, schedule in self.schedules(extra_cells)
        ]
        return np.concatenate(parts)

    @cached_property
    def growth(self) -> Array:
        """r per class, (trees,)."""
        return self.each(growth.growth_rate)

    @cached_property
    def persistence(self) -> Array:
        """The chance that a newborn's family never dies out, (trees,)."""
        return self.each(extinction.newborn_persistence)

    @cached_property
    def cohort(self) -> dict[str, Array]:
        """The summaries of a newborn's life, found in one pass through the trees."""

        def summaries(some: Schedule) -> Array:
            lifetime = some.remaining_life(np.zeros(1))[0]
            return np.stack([some.net_reproduction(), some.generation_time(), lifetime])

        return dict(zip(("R0", "generation", "lifetime"), self.each(summaries).T, strict=True))

    def phases_at(self, classes: Array) -> Array:
        """The share in each phase, of the females who reach these classes: (trees, classes, 2)."""
        return self.each(lambda schedule: schedule.life.at(classes).phases)

    def families(
        self, output: Callable[[Family, Founders], Array], classes: Array, phases: Array
    ) -> Array:
        """An output of the families of females in these classes, with ``phases_at`` them."""

        def of_some(schedule: Schedule, rate: Array, start: Array) -> Array:
            founders = Founders(schedule.listed(classes), np.moveaxis(start, 0, -1))
            return output(Family(schedule, growth.same_step(schedule, rate)), founders)

        return self.each(of_some, self.growth, phases)
