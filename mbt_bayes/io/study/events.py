"""The table of animals and events. Its times are ages; NaN says that an event is not recorded."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.data.arrays import Floats, Integers, Mask
from mbt_bayes.io.tables.classes import Width
from mbt_bayes.io.tables.table import Table


class Kind(IntEnum):
    """The events that may happen to an animal more than once."""

    SEEN = 0
    MISSED = 1
    COUNTED = 2  # her young of a whole class were counted; NaN if she has a record but no count
    BRED = 3  # a young of hers, or of his, was born


@dataclass(frozen=True)
class Events:
    """Parallel arrays, with one item for each event."""

    animal: Integers
    kind: NDArray[np.int8]
    age: Floats
    young: Floats
    row: Integers  # of the table

    @classmethod
    def of(
        cls, kind: Kind, animal: Integers, age: Floats, row: Integers, young: Floats | float = 0.0
    ) -> Events:
        """Events of one kind."""
        kinds = np.full(len(animal), kind, np.int8)
        return cls(animal, kinds, age, np.broadcast_to(young, len(animal)), row)

    def __add__(self, other: Events) -> Events:
        return Events(*map(np.append, vars(self).values(), vars(other).values()))

    def __getitem__(self, which: NDArray) -> Events:
        return Events(*(values[which] for values in vars(self).values()))


@dataclass(frozen=True)
class Rows:
    """Whom and what the rows of a table describe, so that covariates can be put in their places."""

    table: Table
    animal: Integers  # -1 if she is left out
    position: Integers | None = None  # the class, or -1; None if a row is a whole life
    # In a wide table: for the number in a column's name, the class that it is in each row.
    numbered: Mapping[float, Integers] = field(default_factory=dict)

    def shifted(self, classes: Integers) -> Rows:
        """The same rows, with each animal older by her number of classes."""

        def later(position: Integers) -> Integers:
            return np.where(position < 0, -1, position + classes[self.animal])

        return replace(
            self,
            position=None if self.position is None else later(self.position),
            numbered={number: later(position) for number, position in self.numbered.items()},
        )

    def among(self, kept: Mask) -> Rows:
        """The same rows, with the animals that are kept numbered afresh."""
        numbers = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
        return replace(self, animal=numbers[self.animal])


@dataclass(frozen=True)
class Parents:
    """What a pedigree says of where each animal came from."""

    mother: Integers  # -1 if she has no row
    father: Integers
    motherless: Mask  # no mother is named
    from_outside: Mask  # the file says so
    arrival_year: Floats


class Study:
    """A value for each animal in every array, and the events that may repeat.

    A layout sets what its file tells, and leaves the rest as it is here.
    """

    def __init__(self, table: Table, ids: NDArray, rows: Rows, width: Width) -> None:
        def each(value: float) -> NDArray:
            return np.full(len(ids), value)

        self.table, self.ids, self.rows, self.width = table, ids, rows, width
        self.row: Integers = each(0)  # her first in the table, for messages
        if len(table) == len(ids) < len(rows.animal):
            self.row = np.arange(len(ids))
        else:
            listed = np.flatnonzero(rows.animal >= 0)[::-1]
            self.row[rows.animal[listed]] = listed
        self.included: Mask = each(True)  # whether her life is wanted, and sound
        self.sex: Floats = each(np.nan)
        self.born: Floats = each(np.nan)  # a calendar year, with its fraction
        self.age_doubt: Floats = each(0.0)  # by how much she may be older than her ages say
        self.entered: Floats = each(np.nan)
        self.left: Floats = each(np.nan)  # alive, and not followed further
        self.died: Floats = each(np.nan)
        self.start: Floats = each(np.nan)  # her ages when the study began and ended
        self.end: Floats = each(np.inf)
        self.recorded_from: Floats = each(np.inf)  # from this age on, no BRED means no young
        self.said_alive: Mask = each(False)  # by a status that stands for her whole life
        self.lost: Mask = each(False)  # she vanished, with an unknown fate
        self.events = Events.of(Kind.SEEN, *np.zeros((3, 0), np.int64))
        self.always_found = True
        self.parents: Parents | None = None

    def where(self, animals: NDArray) -> str:
        """The lines of some animals, for a message."""
        return self.table.where(self.row[animals])
