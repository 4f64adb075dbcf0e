"""When each animal was born, as far as that is known, and when her history starts."""

from __future__ import annotations

import numpy as np

from mbt_bayes.data.arrays import Floats, Mask
from mbt_bayes.data.histories import SEEN
from mbt_bayes.data.limits import MAX_YEARS
from mbt_bayes.io.lives.entry_ages import age_bounds, at_first_record, entry_ages
from mbt_bayes.io.report import naming, option
from mbt_bayes.io.sightings.encounters import Encounters
from mbt_bayes.io.sightings.fates import event_years
from mbt_bayes.io.tables import classes
from mbt_bayes.io.tables.table import Table


def births_of(table: Table, grid: Encounters, width: float) -> tuple[Floats, Floats]:
    """The latest and the earliest occasion of each birth, as columns of the grid.

    They come from years of birth, ages at capture, or ages at first sight. Both are NaN for a
    faulty record, and the earliest is minus infinity if there is no limit to her age. A marking
    that the table implies is added to the grid as a sighting.
    """
    born = event_years(table, "birth", grid)
    never_seen_newborn = _add_markings(table, grid, born)
    born = np.where(np.isnan(born), grid.newborn, born)
    first = grid.first_seen
    latest, earliest = born.copy(), born.copy()
    given = entry_ages(table, grid.animal)
    if grid.column is not None and "age" in table and "entry_age" not in table.named:
        # Each age at a capture, which may be a range, limits when she can have been born.
        least, most = age_bounds(table, "age")
        np.fmin.at(latest, grid.animal, grid.column - np.floor(least / width + 1e-9))
        np.fmax.at(earliest, grid.animal, grid.column - np.floor(most / width + 1e-9))
        if table.options.entry_age is not None and np.any(np.isnan(born) & ~np.isnan(latest)):
            # The listed ages of animals caught as adults are often counted from a least age.
            most = at_first_record(table, given, (first - latest) * width).most
            earliest = np.fmin(earliest, first - np.floor(most / width + 1e-9))

    entry = classes.class_starting_at(table, given.least, width, grid.first_row, "the entry age")
    unsaid = np.isnan(latest)
    latest[unsaid] = np.where(entry < 0, np.nan, first - entry)[unsaid]
    earliest[unsaid] = (first - np.floor(given.most / width + 1e-9))[unsaid]

    unsaid &= np.isnan(given.least) & ~np.isnan(first)
    if unsaid.any():
        youngest, example = int(never_seen_newborn), ""
        if "age" in table and grid.column is None:
            example = f": {option('entry_age', table.address(table.roles['age'][0]))}"
        latest[unsaid], earliest[unsaid] = first[unsaid] - youngest, -np.inf
        table.report.warn(
            f"Nothing gives the age of {unsaid.sum():,} animal(s), so it is taken as at least "
            f"{youngest} at first sight. Say what is known, as in {option('entry_age', '1+')} for "
            f"adults, or name a column of such ages{example}."
        )
    faulty = _impossible_births(table, grid, latest, earliest, width)
    latest[faulty] = earliest[faulty] = np.nan
    return latest, earliest


def _add_markings(table: Table, grid: Encounters, born: Floats) -> bool:
    """Start histories at a marking that has no 1. Return whether that is so for births.

    A known birth alone does not start a history: it may have been worked out later, for those who
    lived to be caught. But if no birth has its 1, and some of the newborn were never seen again,
    then the births were recorded as they happened.
    """
    occasions = grid.states.shape[1]
    marked = event_years(table, "entry", grid) if "entry" in table.named else born
    who = np.flatnonzero((marked >= 0) & (marked < occasions))
    when = marked[who].astype(int)
    if "entry" not in table.named:
        unmarked = not np.any(grid.states[who, when] == SEEN)
        if not (unmarked and np.isnan(grid.first_seen[who]).any()):
            return False
        table.report.note(
            f"No animal is seen in her year of birth, and some are never seen. So the "
            f"{len(who):,} with a known birth during the study are taken as marked at birth."
        )
    grid.states[who, when] = SEEN
    return "entry" not in table.named


def _impossible_births(
    table: Table, grid: Encounters, latest: Floats, earliest: Floats, width: float
) -> Mask:
    first, at_odds = grid.first_seen, earliest > latest
    unborn = first < latest
    ancient = (first - latest > MAX_YEARS) & (width == 1) & (classes.time_unit(table) == "years")
    table.fault(at_odds, lambda i: f"the ages of {grid.ids[i]!r} do not agree", grid.first_row)
    table.fault(
        unborn | ancient,
        lambda i: (
            f"{grid.ids[i]!r} is born in {latest[i] + grid.start:.0f} and first seen on occasion "
            f"{first[i] + grid.start:.0f}"
        ),
        grid.first_row,
    )
    if unborn.any() and grid.start <= 1:
        table.report.advise(
            f"Give the year of the first occasion with {option('start')}, or set the births aside "
            f"with {naming('birth', None)}.",
            skipping_helps=False,
        )
    return at_odds | unborn | ancient
