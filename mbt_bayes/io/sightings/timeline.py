"""When each animal was born, and how her history ends: with the study, a removal or a death."""

from __future__ import annotations

import numpy as np

from mbt_bayes.data.arrays import Floats, Mask
from mbt_bayes.data.histories import MISSED, SEEN, UNSURVEYED
from mbt_bayes.data.limits import MAX_YEARS
from mbt_bayes.errors import DataError
from mbt_bayes.io.lives import records
from mbt_bayes.io.lives.births import age_bounds, at_first_record, entry_ages
from mbt_bayes.io.report import naming, option
from mbt_bayes.io.sightings.encounters import Encounters, ages_at
from mbt_bayes.io.sightings.occasions import year_option
from mbt_bayes.io.study.events import Study
from mbt_bayes.io.tables import cells, classes, dates
from mbt_bayes.io.tables.table import Table


def births_of(table: Table, grid: Encounters, width: float) -> tuple[Floats, Floats]:
    """The latest and the earliest occasion of each birth, as columns of the grid.

    They come from years of birth, ages at capture, or ages at first sight. Both are NaN for a
    faulty record, and the earliest is minus infinity if there is no limit to her age. A marking
    that the table implies is added to the grid as a sighting.
    """
    born = _event_years(table, "birth", grid)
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
    marked = _event_years(table, "entry", grid) if "entry" in table.named else born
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


def _event_years(table: Table, role: str, grid: Encounters) -> Floats:
    """Each animal's year of birth, death or marking as a column of the grid; 0 is unknown."""
    if role not in table:
        return np.full(len(grid.ids), np.nan)
    years = dates.years(table, role)
    if (zero := years == 0).any():
        table.report.note(f"A {role} in the year 0 is taken as unknown.")
        table.rewrite(table.column(role), np.where(zero, "", table.text(role)))
    years = records.per_animal(table, role, np.where(zero, np.nan, years), grid.animal)
    return years - grid.start


def removal_rows(table: Table) -> Mask:
    """The rows that say that she was removed: by a flag, a fate, or a negative frequency."""
    removed = table.flags("removed", cells.FLAGS | {"removed": 1.0, "-1": 1.0}) == 1
    removed |= table.flags("released_alive") == 0
    for role in ("fate", "last_fate"):
        removed |= table.holds(role, lambda text: cells.plain(text) == "removed")
    if "frequency" in table:
        removed |= table.parse("frequency", table.number) < 0
    return removed


def read_endings(study: Study, grid: Encounters, born: Floats) -> None:
    """Set the ages at death, at removal and at the study's end, for occasions of the calendar."""
    table = study.table
    death = np.fmin(_years_of_death(table, grid), grid.found_dead)
    death[death >= grid.removed] = np.nan
    horizon = _horizon(table, grid)
    removed = grid.removed <= horizon
    died = (death <= horizon) & ~removed
    if (late := (death > horizon) & ~removed).any():
        table.report.warn(
            f"{late.sum():,} death(s) after {horizon + grid.start}, the study's last year, are not "
            "used. If the dead were looked for as well in later years as before, give the last of "
            f"those, as in {option('end', int(death[late].max()) + grid.start)}."
        )
    if removed.any() and not grid.known_fate and "never" not in table.roles:
        table.report.note(
            f"{removed.sum():,} animal(s) were removed. Their histories end there, with no death."
        )
    if died.any() and not grid.known_fate:
        table.report.note(
            f"{died.sum():,} animal(s) were found dead. Every death in the study's years is taken "
            "to have had the same chance of being found."
        )
    # Deaths found after the last occasion can be used only if everyone was at risk of one.
    closing = horizon + bool(np.any(death[died] == horizon))
    study.died, study.left, study.end = (
        ages_at(column - born, study.width) for column in (death, grid.removed, closing)
    )


def _years_of_death(table: Table, grid: Encounters) -> Floats:
    """The occasion in whose year each animal died, by a row or a column."""
    return np.fmin(grid.death_year, _event_years(table, "death", grid))


def read_status(study: Study) -> None:
    """In a table with a row an animal, a status may deny a death, or tell of one with no year."""
    table = study.table
    if not (role := records.fate_role(table)):
        return
    fates, final = records.fates(table, role), records.has_final_status(table)
    study.said_alive[study.rows.animal] = (fates == cells.SURVIVED) & final
    undated = (fates == cells.DIED) & np.isnan(study.died)[study.rows.animal]
    if undated.any():
        table.report.warn(
            f"A death with no year is not used: {table.where(undated)}. Give the years, with "
            f"{naming('death')}."
        )


def _horizon(table: Table, grid: Encounters) -> int:
    """The study's last year, as a column of the grid."""
    end, final = year_option(table, "end"), grid.states.shape[1] - 1
    if end is None:
        return final
    if end < grid.start:
        raise DataError(f"{option('end', end)} is before the first occasion, {grid.start}.")
    if end - grid.start < final:
        table.report.note(f"The occasions after {end} are not used.")
    return end - grid.start


def excuse_years_of_death(table: Table, grid: Encounters) -> None:
    """Some tables, such as BaSTA's, never have a sighting in the year of a death."""
    death = _years_of_death(table, grid)
    who = np.flatnonzero((death >= 0) & (death < grid.states.shape[1]))
    when = death[who].astype(int)
    if len(who) and np.all(grid.states[who, when] == MISSED):
        grid.states[who, when] = UNSURVEYED
        table.report.note(
            "No animal is seen in the year of her death, so that occasion is not counted as a miss."
        )
