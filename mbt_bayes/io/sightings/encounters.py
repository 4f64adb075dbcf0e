"""What every form of sightings comes to: a grid of animals by occasions."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.data.arrays import Floats, Integers, Mask, least_by
from mbt_bayes.data.histories import MISSED, SEEN, UNSURVEYED
from mbt_bayes.data.limits import MAX_CELLS, MAX_CLASSES
from mbt_bayes.errors import DataError
from mbt_bayes.io.lives.repeats import NUMBER_THE_BROODS
from mbt_bayes.io.report import some
from mbt_bayes.io.sightings.marks import BLANK, FOUND_DEAD, NEWBORN, REMOVED
from mbt_bayes.io.study.events import Events, Kind, Rows, Study
from mbt_bayes.io.tables.classes import Width, edges_of
from mbt_bayes.io.tables.table import Table


@dataclass(frozen=True)
class Cells:
    """What the source says of animals on occasions, in any order; one entry a statement."""

    row: Integers  # of the table
    occasion: Integers
    state: Floats  # SEEN, MISSED, UNSURVEYED, or one of those in ``marks``
    count: Floats

    @classmethod
    def joined(cls, parts: list[tuple[Integers, Floats, int]]) -> Cells:
        """Cells with no counts, from rows and their occasions for each state."""
        row = np.concatenate([rows for rows, _, _ in parts])
        occasion = np.concatenate([times for _, times, _ in parts]).astype(np.int64)
        state = np.concatenate([np.full(len(rows), float(state)) for rows, _, state in parts])
        return cls(row, occasion, state, np.full(len(row), np.nan))


@dataclass
class Encounters:
    """A row an animal, and a column for each occasion from ``start`` on, with no gaps."""

    ids: NDArray[np.object_]
    animal: Integers  # of each row of the table
    start: int  # the year or number of the first occasion
    states: NDArray[np.int8]  # SEEN, MISSED or UNSURVEYED
    counts: Floats
    found_dead: Floats  # the last occasion that she lived to, if a mark says that she then died
    removed: Floats  # the occasion on which a mark says that she was removed
    newborn: Floats  # the occasion on which a mark says that she was of age 0
    death_year: Floats  # the occasion in whose year she died, if a row says so
    column: Integers | None = None  # of each row of the table, if a row is one occasion
    known_fate: bool = False  # nobody is missed: she is followed until she dies or is removed
    headings: dict[int, int] = field(default_factory=dict)  # a column's number, and its occasion

    @property
    def first_row(self) -> Integers:
        """Each animal's first row in the table, for messages."""
        return np.unique(self.animal, return_index=True)[1]

    @property
    def first_seen(self) -> Floats:
        """Each animal's first sighting as a column of the grid; NaN if there is none."""
        seen = self.states == SEEN
        return np.where(seen.any(axis=1), seen.argmax(axis=1), np.nan)

    @property
    def last_seen(self) -> Floats:
        """Her last."""
        seen = self.states[:, ::-1] == SEEN
        return np.where(seen.any(axis=1), seen.shape[1] - 1 - seen.argmax(axis=1), np.nan)


def check_grid(animals: float, occasions: int) -> None:
    """Refuse a grid that is too large, before it is made."""
    if occasions > MAX_CLASSES or animals * occasions > MAX_CELLS:
        raise DataError(
            f"{animals:,.0f} animals on {occasions:,} occasions are over the limit of "
            f"{MAX_CLASSES:,} occasions or {MAX_CELLS:,} cells. Look for a mistyped number."
        )


def gather(
    table: Table, ids: NDArray[np.object_], animal: Integers, found: Cells, unlisted: int
) -> Encounters:
    """Lay the cells out; ``unlisted`` is the state where there is none.

    Of several cells for one animal and occasion, a sighting prevails.
    """
    if not len(found.row):
        table.raise_faults()
        raise DataError(f"{table.name} has no sightings.")
    start = int(found.occasion.min())
    shape = (len(ids), int(found.occasion.max()) - start + 1)
    check_grid(*shape)
    who, when = animal[found.row], found.occasion - start

    def earliest(marked: Mask) -> Floats:
        return least_by(who[marked], when[marked], len(ids))

    states = np.full(shape, unlisted, np.int8)
    for meaning, marks in (
        (UNSURVEYED, [FOUND_DEAD, BLANK, UNSURVEYED]),
        (MISSED, [MISSED]),
        (SEEN, [REMOVED, NEWBORN, SEEN]),
    ):
        chosen = np.isin(found.state, marks)
        states[who[chosen], when[chosen]] = meaning
    counts = np.full(shape, np.nan)
    counted = ~np.isnan(found.count)
    np.fmax.at(counts, (who[counted], when[counted]), found.count[counted])
    disputed = found.count < counts[who, when]
    table.fault(
        disputed,
        lambda i: (
            f"the count {found.count[i]:g} differs from another of the same animal on occasion "
            f"{found.occasion[i]}"
        ),
        found.row,
    )
    if disputed.any():
        table.report.advise(NUMBER_THE_BROODS)
    counts[who[disputed], when[disputed]] = np.nan
    return Encounters(
        ids,
        animal,
        start,
        states,
        counts,
        found_dead=earliest(found.state == FOUND_DEAD) - 1,
        removed=earliest(found.state == REMOVED),
        newborn=earliest(found.state == NEWBORN),
        death_year=np.full(len(ids), np.nan),
    )


def study_of(table: Table, grid: Encounters, width: Width, born: Floats) -> Study:
    """The animals and their events. ``born`` is the column of each one's class 0, if known."""
    origin = np.nan_to_num(born).astype(np.int64)
    if grid.column is not None:
        rows = Rows(table, grid.animal, np.maximum(grid.column - origin[grid.animal], -1))
    else:
        by_heading = {
            float(number): np.maximum(occasion - grid.start - origin[grid.animal], -1)
            for number, occasion in grid.headings.items()
            if table.options.covariates
        }
        rows = Rows(table, grid.animal, numbered=by_heading)
    study = Study(table, grid.ids, rows, width)
    first_seen = grid.first_seen
    study.included = ~np.isnan(born) | np.isnan(first_seen)
    study.always_found, study.entered = grid.known_fate, ages_at(first_seen - born, width)
    _drop_unseen_counts(table, grid)
    marked = np.arange(grid.states.shape[1]) > first_seen[:, None]
    for kind, happened in {
        Kind.SEEN: grid.states == SEEN,
        Kind.MISSED: (grid.states == MISSED) & marked,
        Kind.COUNTED: ~np.isnan(grid.counts),
    }.items():
        who, when = np.nonzero(happened)
        ages = ages_at(when - born[who], width)
        study.events += Events.of(kind, who, ages, study.row[who], grid.counts[who, when])
    return study


def ages_at(classes: Floats, width: Width) -> Floats:
    """The age at the start of each class, which may be unknown or before her birth."""
    if isinstance(width, float):
        return classes * width
    edges = edges_of(width)
    return np.interp(classes, np.arange(len(edges)), edges)


def _drop_unseen_counts(table: Table, grid: Encounters) -> None:
    who, when = np.nonzero(~np.isnan(grid.counts) & (grid.states != SEEN))
    positive = grid.counts[who, when] > 0
    table.fault(
        positive,
        lambda i: (
            f"{grid.ids[who[i]]!r} has offspring on occasion {when[i] + grid.start}, on which she "
            "is not seen"
        ),
        grid.first_row[who],
    )
    if not positive.all():
        table.report.note("A count of 0 for an animal that was not seen is taken as unknown.")
    grid.counts[who, when] = np.nan


def mark_idle_occasions(table: Table, grid: Encounters) -> None:
    """Take an occasion on which nobody was seen for one without fieldwork."""
    idle = ~(grid.states == SEEN).any(axis=0)
    grid.states[:, idle] = UNSURVEYED
    if idle.any():
        table.report.note(
            f"Nobody was seen in {some(np.flatnonzero(idle) + grid.start)}. That is taken as no "
            "fieldwork, and not as a failure to find the animals."
        )
