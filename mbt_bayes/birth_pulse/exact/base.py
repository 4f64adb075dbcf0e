"""What a stepped life cycle supplies, and how its trees are worked through a few at a time."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.exact import extinction, growth
from mbt_bayes.birth_pulse.exact.laws import ClassLaws, Index
from mbt_bayes.birth_pulse.exact.schedule import Schedule
from mbt_bayes.core.trees import Trees

Births = Literal["start", "spread"]
MOST_CELLS = 8_000_000  # of the laws and the working arrays of the trees that are in hand at once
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


class SteppedBase(Trees):
    """The part of :class:`SteppedTrees` that turns a life cycle's laws into schedules."""

    step: float = 1.0
    births: Births = "start"
    daughter_share: float = 1.0
    _NOT_PICKLED: ClassVar[tuple[str, ...]] = ("_whole_schedule",)  # large, and soon made again

    @property
    @abstractmethod
    def _classes(self) -> int:
        """How many age classes have laws of their own. The last holds for ever after."""

    @abstractmethod
    def _laws(self, rows: Index, classes: Index, hazard: Array) -> ClassLaws:
        """The laws of these ``classes``, for these ``rows`` of the flattened batch.

        ``hazard`` has a factor on the death rate for each of the classes, which may repeat.
        """

    def _newborn(self, rows: Index) -> Array:
        """The probabilities of a newborn's phase, (rows, n). Unless overridden, the first."""
        return np.eye(self.phases)[np.zeros(len(rows), np.intp)]

    def _shares(self, rows: Index) -> Array:
        """The share of the young that are daughters, (rows,)."""
        return np.full(len(rows), self.daughter_share)

    @cached_property
    def _rows(self) -> Index:
        return np.arange(np.prod(self.shape, dtype=int))

    @cached_property
    def _sample(self) -> ClassLaws:
        return self._laws(self._rows[:1], np.zeros(1, np.intp), np.ones(1))

    @property
    def phases(self) -> int:
        """The number of hidden phases."""
        return self._sample.hazard.shape[1]

    @property
    def _unchanged(self) -> Factors:
        """Factors of 1. Class 0 is never the last, since its births are dated differently."""
        return Factors(*np.ones((2, max(self._classes, 2))))

    def _schedule(self, rows: Index, factors: Factors) -> Schedule:
        classes = np.minimum(np.arange(len(factors.hazard)), self._classes - 1)
        laws, newborn = self._laws(rows, classes, factors.hazard), self._newborn(rows).T
        per_young = self._shares(rows) * factors.fertility[:, None]
        return Schedule(laws, newborn, per_young, self.births == "spread")

    @cached_property
    def _whole_schedule(self) -> Schedule:
        return self._schedule(self._rows, self._unchanged)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in self._NOT_PICKLED}

    def _schedules(
        self, factors: Factors | None = None, extra_cells: int = 0
    ) -> Iterator[tuple[Index, Schedule]]:
        """Groups of rows that fit in memory, if each class of a tree needs ``extra_cells`` more."""
        wanted = factors or self._unchanged
        cells = len(wanted.hazard) * (self._sample.cells + 4 * self.phases**2 + extra_cells)
        groups = min(-(-len(self._rows) * cells // MOST_CELLS), len(self._rows))
        if groups <= 1 and factors is None:
            yield self._rows, self._whole_schedule
            return
        for rows in np.array_split(self._rows, max(groups, 1)):
            yield rows, self._schedule(rows, wanted)

    def _each(
        self,
        output: Callable[..., Array],
        *by_tree: Array | Index,
        factors: Factors | None = None,
        extra_cells: int = 0,
    ) -> Array:
        """``output(schedule, *by_tree)`` for all trees, with the trees moved to the first axis."""
        parts = [
            np.moveaxis(output(schedule, *(values[rows] for values in by_tree)), -1, 0)
            for rows, schedule in self._schedules(factors, extra_cells)
        ]
        return np.concatenate(parts)

    def _curve(self, ages: ArrayLike, curve: Callable[..., Array], *by_tree: Array) -> Any:
        return self._along(
            "ages",
            ages,
            lambda x: self._each(partial(curve, ages=in_classes(x, self.step)), *by_tree),
        )

    def _if_breeding(self, values: Array) -> Array:
        """A copy of the values; NaN if nothing is known of births."""
        return values * (1.0 if self._breeds else np.nan)

    @cached_property
    def _growth(self) -> Array:
        """r per class, for each row."""
        return self._each(growth.growth_rate)

    @cached_property
    def _lasting(self) -> Array:
        """The chance that a newborn's family never dies out, for each row."""
        return self._each(extinction.newborn_lasting)
