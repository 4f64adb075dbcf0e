"""What is recorded of individual lives, laid end to end, and the indices into it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mbt_bayes.data.covariates import Column
from mbt_bayes.data.findings import Finding
from mbt_bayes.errors import DataError

DEAD = -1
UNKNOWN = -2

SEEN = 1  # looked for at the start of the class, and seen
MISSED = 0  # looked for and not seen: alive or dead
UNSURVEYED = -1  # not looked for; also stands before entry and on a closing DEAD

SEX_LEVELS = ("female", "male")

DAYS_IN = {"weeks": 7, "days": 1, "hours": 1 / 24, "minutes": 1 / 1440}
_YEARS_IN = {"quarters": 1 / 4, "months": 1 / 12} | {u: d / 365.25 for u, d in DAYS_IN.items()}
_SLACK = 1e-6  # of a year, so that twelve twelfths reach the next one


def years_in(time_unit: str) -> float:
    """The length of a unit of age in years. A unit of no known length counts as a year."""
    return _YEARS_IN.get(time_unit.strip().lower().removesuffix("s") + "s", 1.0)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class FlatLives:
    """The fields of :class:`LifeVectors`, for the modules that check, tally and write them."""

    codes: NDArray[np.int32]  # all vectors, end to end
    offsets: NDArray[np.int64]  # vector i is codes[offsets[i]:offsets[i + 1]]
    width: float | tuple[float, ...]
    entry: NDArray[np.float64]
    ids: NDArray[np.object_]
    daughter_share: float
    time_unit: str
    label: str
    notes: tuple[str, ...]
    entry_max: NDArray[np.float64]
    birth_years: NDArray[np.float64] | None
    covariates: dict[str, Column]  # each has one value a life, or one for each code
    yearly: pd.DataFrame | None
    sightings: NDArray[np.int8] | None  # one for each code
    sexes: str
    # What a reader learnt of the study beyond the lives. Like the notes, equality ignores it.
    findings: tuple[Finding, ...]
    whole_population: bool  # every animal has a record, so those alive are a census
    unknown_mothers: dict[int, int]  # by year, the young born in the study to no known mother
    arrivals: dict[int, int]  # by year, the females that came from outside
    sexed_young: tuple[int, int] | None  # the daughters and sons that gave daughter_share

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def individual(self) -> NDArray[np.int64]:
        """The life to which each code belongs."""
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    @cached_property
    def age_class(self) -> NDArray[np.int64]:
        """The age class of each code."""
        return np.arange(len(self.codes)) - self.offsets[self.individual]

    @cached_property
    def died(self) -> NDArray[np.bool_]:
        return self.codes[self.offsets[1:] - 1] == DEAD

    @cached_property
    def is_male(self) -> NDArray[np.bool_]:
        """Whether each life is a male's. None is, unless ``sexes`` is "both"."""
        if self.sexes != "both":
            return np.zeros(len(self), dtype=bool)
        return np.asarray(self.covariates["sex"] == "male")

    @cached_property
    def classes(self) -> NDArray[np.int64]:
        """Classes that each life spans.

        A closing -1 says nothing of its own class. Nor does a closing -2, unless it is an
        occasion on which she could be seen.
        """
        if self.sightings is not None:
            return np.diff(self.offsets) - self.died
        return np.diff(self.offsets) - (self.codes[self.offsets[1:] - 1] < 0)

    @cached_property
    def widths(self) -> NDArray[np.float64]:
        """The width of each class, up to the oldest observed."""
        classes = max(int(self.classes.max()), 1)
        if not isinstance(self.width, tuple):
            return np.full(classes, self.width)
        if len(self.width) < classes:
            raise DataError(
                f"width has {len(self.width)} values, but the longest life spans {classes} classes."
            )
        return np.array(self.width[:classes])

    @cached_property
    def edges(self) -> NDArray[np.float64]:
        if isinstance(self.width, tuple):
            return np.concatenate([[0.0], np.cumsum(self.widths)])
        return np.arange(len(self.widths) + 1, dtype=np.float64) * self.width

    @cached_property
    def entry_class(self) -> NDArray[np.int64]:
        return np.searchsorted((self.edges[1:] + self.edges[:-1]) / 2, self.entry)

    @cached_property
    def entered(self) -> NDArray[np.bool_]:
        """Whether each code stands at or after her entry."""
        return self.age_class >= self.entry_class[self.individual]

    @cached_property
    def observed(self) -> NDArray[np.bool_]:
        """Whether each code is of a class that her life spans, from her entry on."""
        return self.entered & (self.age_class < self.classes[self.individual])

    @cached_property
    def last_alive(self) -> NDArray[np.int64]:
        """The last class at whose start each female is known to have been alive."""
        last = np.diff(self.offsets) - 1 - self.died
        if self.sightings is None:
            return last
        seen_at = np.where(self.sightings == SEEN, self.age_class, 0)
        return np.where(self.died, last, np.maximum.reduceat(seen_at, self.offsets[:-1]))

    @cached_property
    def ages_known(self) -> bool:
        """Whether every female's age is known exactly."""
        return bool(np.all(self.entry_max == self.entry))

    @cached_property
    def informative(self) -> bool:
        """Whether there is anything to fit: a count, a death, or a later look at someone."""
        later = self.age_class > self.entry_class[self.individual]
        if self.sightings is not None:
            later &= self.sightings != UNSURVEYED
        return bool(later.any() or np.any(self.codes != UNKNOWN))

    @cached_property
    def years(self) -> NDArray[np.float64] | None:
        """The calendar year in which the class of each code starts; NaN if her birth has none."""
        if self.birth_years is None:
            return None
        ages = self.edges[self.age_class] * years_in(self.time_unit)
        return np.floor(self.birth_years[self.individual] + ages + _SLACK)

    @property
    def covariate_names(self) -> tuple[str, ...]:
        """The covariates of the animals, then those of the years."""
        return (*self.covariates, *(() if self.yearly is None else self.yearly.columns))

    def varies_with_age(self, name: str) -> bool:
        """Whether one of ``covariates`` has a value for each code, and not one for each life."""
        return len(self.covariates[name]) != len(self)

    def conditions(self) -> pd.DataFrame:
        """One row for each code: its ``year``, if years are known, and every covariate."""
        columns: dict[str, Column] = {}
        years = self.years
        if years is not None:
            columns["year"] = years if np.isnan(years).any() else years.astype(np.int64)
        for name, values in self.covariates.items():
            columns[name] = values if self.varies_with_age(name) else values[self.individual]
        if self.yearly is not None:
            rows = self.yearly.index.astype(float).get_indexer(years)
            for name, column in self.yearly.items():
                columns[name] = pd.api.extensions.take(column.values, rows, allow_fill=True)
        return pd.DataFrame(columns, index=pd.RangeIndex(len(self.codes)))
