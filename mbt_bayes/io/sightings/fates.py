"""How each capture history ends: with the study, with her removal, or with her known death."""

from __future__ import annotations

import numpy as np

from mbt_bayes.data.arrays import Floats, Mask
from mbt_bayes.data.histories import MISSED, UNSURVEYED
from mbt_bayes.errors import DataError
from mbt_bayes.io.lives import records
from mbt_bayes.io.report import naming, option
from mbt_bayes.io.sightings.encounters import Encounters, ages_at
from mbt_bayes.io.sightings.occasions import year_option
from mbt_bayes.io.study.events import Study
from mbt_bayes.io.tables import cells, dates
from mbt_bayes.io.tables.table import Table


def event_years(table: Table, role: str, grid: Encounters) -> Floats:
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
    death = np.fmin(years_of_death(table, grid), grid.found_dead)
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


def years_of_death(table: Table, grid: Encounters) -> Floats:
    """The occasion in whose year each animal died, by a row or a column."""
    return np.fmin(grid.death_year, event_years(table, "death", grid))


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
    death = years_of_death(table, grid)
    who = np.flatnonzero((death >= 0) & (death < grid.states.shape[1]))
    when = death[who].astype(int)
    if len(who) and np.all(grid.states[who, when] == MISSED):
        grid.states[who, when] = UNSURVEYED
        table.report.note(
            "No animal is seen in the year of her death, so that occasion is not counted as a miss."
        )
