"""Sightings with a row for each capture, or for each animal and occasion."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from mbt_bayes.data.conventions import Floats
from mbt_bayes.data.histories import MISSED, SEEN, UNSURVEYED
from mbt_bayes.errors import DataError
from mbt_bayes.io.lives import records
from mbt_bayes.io.lives.records import Integers
from mbt_bayes.io.report import option, quoted, some
from mbt_bayes.io.sightings import occasions
from mbt_bayes.io.sightings.encounters import Cells, Encounters, gather
from mbt_bayes.io.sightings.fates import removal_rows
from mbt_bayes.io.sightings.marks import BLANK, FOUND_DEAD, REMOVED, WORDS, Legend, Mark
from mbt_bayes.io.tables import cells, dates
from mbt_bayes.io.tables.table import Mask, Table

_LONGEST_PAUSE = 30  # occasions; a longer gap with few captures beyond it is a slip of the hand


@dataclass(frozen=True)
class Captures:
    """The encounters, and the occasion of each row of the table as a column of their grid."""

    grid: Encounters
    column: Integers


def time_role(table: Table) -> str | None:
    """The column that dates each row, if there is one."""
    roles = [role for role in ("year", "occasion") if role in table]
    return next((role for role in roles if role in table.named), roles[0] if roles else None)


def capture_times(table: Table, role: str) -> Integers:
    """The occasion of each row. Rows that have none are faults, and are left out."""
    order = table.options.date_order

    def occasion(text: str) -> float:
        if cells.is_missing(text):
            raise ValueError("is missing")
        if cells.is_numeric(text) and table.number(text) % 1:
            raise ValueError("is not a whole year, the number of an occasion, or a date")
        return dates.calendar_year(text, order, fraction=False)

    parsed = table.parse(role, occasion)
    sound = ~np.isnan(parsed) & ~_stray(table, role, parsed)
    table.keep(sound)
    times = parsed[sound].astype(np.int64)
    if any(re.search(r"\d\D+\w+\D+\d", text) for text in table.distinct(role)):
        table.report.note(
            "The dates of one calendar year make one occasion. If your season spans the new year, "
            "give its year instead."
        )
    if not len(times):
        return times
    listed = table.options.occasions
    if listed is not None and times.min() > 1:
        raise DataError(
            f"The rows of {table.name} have their years, so {option('occasions')} does not apply."
        )
    numbers = np.arange(times.min(), times.max() + 1)
    return occasions.numbered(table, numbers)[times - times.min()]


def _stray(table: Table, role: str, times: Floats) -> Mask:
    """Fault years far from all the others, such as 201 or 2091, which would stretch the study."""
    distinct = np.unique(times[~np.isnan(times)])
    breaks = distinct[1:][np.diff(distinct) > _LONGEST_PAUSE]
    stretch = np.searchsorted(breaks, np.nan_to_num(times), side="right")
    sizes = np.bincount(stretch[~np.isnan(times)], minlength=len(breaks) + 1)
    stray = (sizes[stretch] < max(3, len(times) / 100)) & (sizes[stretch] < sizes.max())
    stray &= ~np.isnan(times)
    table.fault(stray, lambda i: f"{table.cell(role, i)} is far from the rest of the study")
    return stray


def read_captures(table: Table, times: Integers, unlisted: int = MISSED) -> Captures:
    """The encounters of a long table; ``unlisted`` is the state of an occasion with no row."""
    animal, ids = records.animals(table)
    counts = np.full(len(table), np.nan)
    if "offspring" in table:
        counts = table.parse("offspring", lambda text: cells.count(table.number(text)))
    states, dead = _states(table, counts)
    rows = np.arange(len(table))
    grid = gather(table, ids, animal, Cells(rows, times, states, counts), unlisted)
    np.fmin.at(grid.death_year, animal[dead], times[dead] - grid.start)
    return Captures(grid, times - grid.start)


def _states(table: Table, counts: Floats) -> tuple[Floats, Mask]:
    """What each row says of its occasion, and whether it says that she died before the next."""
    dead = _dead_rows(table)
    if "seen" in table:
        legend = Legend(table, with_counts=False)
        states = table.parse("seen", legend, Mark(UNSURVEYED)).T[0]
        legend.explain_unknown()
        dead |= states == FOUND_DEAD
        states[states == FOUND_DEAD] = MISSED
        if not np.any(states == MISSED) and np.any(blank := (states == BLANK) & ~dead):
            table.report.note(
                f"An empty {quoted(table.heading('seen'))} is taken to say that nobody looked: "
                f"{table.where(blank)}."
            )
    else:
        # Finding her body is no sighting, unless her young were counted too.
        states = np.where(dead & np.isnan(counts), MISSED, SEEN).astype(float)
    states[removal_rows(table) & (states == SEEN)] = REMOVED
    return states, dead


def _dead_rows(table: Table) -> Mask:
    role = records.fate_role(table)
    if role is None:
        return np.zeros(len(table), dtype=bool)
    texts = table.text(role)
    meanings = {text: WORDS.get(cells.plain(text)) for text in table.distinct(role)}
    ours = {
        text: "died" if meaning == FOUND_DEAD else "alive"
        for text, meaning in meanings.items()
        if meaning in (FOUND_DEAD, SEEN) and cells.plain(text) not in cells.FLAGS | cells.FATES
    }
    if ours:
        table.report.note(f"As fates, {some(f'{quoted(t)} is {m}' for t, m in ours.items())}.")
        table.rewrite(table.column(role), np.array([ours.get(t, t) for t in texts], dtype=object))
    return records.fates(table, role) == cells.DIED
