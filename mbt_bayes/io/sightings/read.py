"""The entry point: which form the sightings have, and the steps from it to life vectors."""

from __future__ import annotations

import numpy as np

from mbt_bayes.data.histories import MISSED
from mbt_bayes.errors import DataError
from mbt_bayes.io.lives import records
from mbt_bayes.io.report import option
from mbt_bayes.io.sightings import captures, columns, occasions, releases, timeline
from mbt_bayes.io.sightings.encounters import Encounters, check_grid, mark_idle_occasions, study_of
from mbt_bayes.io.sightings.matrix import read_matrix
from mbt_bayes.io.study.columns import audit_ids
from mbt_bayes.io.study.events import Study
from mbt_bayes.io.tables import cells, classes, dates
from mbt_bayes.io.tables.table import Table


def read_sightings(table: Table) -> Study:
    """Read capture histories in any of their forms."""
    table.check_row_lengths()
    if recoveries := releases.recovery_columns(table):
        table.roles |= recoveries
        return _by_calendar(table, releases.read_recoveries(table))
    if m_array := releases.find_m_array(table):
        return _by_calendar(table, releases.read_m_array(table, m_array))
    columns.find_columns(table)
    role = table.preferred("year", "occasion")
    dates.ungroup_years(table)
    is_long = _is_long(table, role)
    audit_ids(table, a_row_a_capture=is_long and not captures.is_written_frame(table))
    if is_long:
        records.animals(table)  # leaves out the rows with no id, before any are numbered
        if not role or captures.is_written_frame(table):
            return captures.read_by_age(table)
        times = captures.capture_times(table, role)
        return _by_calendar(table, captures.read_captures(table, times))
    if not len(table):
        table.report.raise_faults(table.name, skip_faulty=False)
    columns.find_frequency(table)
    _repeat_by_frequency(table)
    grid = read_matrix(table)
    removed = grid.animal[timeline.removal_rows(table)]
    grid.removed[removed] = np.fmin(grid.removed, grid.last_seen)[removed]
    study = _by_calendar(table, grid)
    timeline.read_status(study)
    return study


def _is_long(table: Table, time_role: str) -> bool:
    """Whether a row is an occasion. A table with a row an animal may have a year of marking too."""
    if "sightings" in table or "id" not in table:
        return False
    if not time_role and not ("age" in table and "seen" in table):
        return False
    repeats = len(np.unique(table.codes[:, table.roles["id"][0]])) <= 0.95 * len(table)
    return repeats or not occasions.series_in(table)


def _repeat_by_frequency(table: Table) -> None:
    """Give each of the animals that share a history a row of her own."""
    if "frequency" not in table:
        return

    def animals(text: str) -> float:
        if cells.is_missing(text) or table.number(text) % 1:
            raise ValueError("is not a whole number of animals")
        return abs(table.number(text))

    times = table.parse("frequency", animals, unknown=0)
    check_grid(times.sum(), len(table.header))
    repeats = times.astype(np.int64)
    table.keep(np.repeat(np.arange(len(table)), repeats))
    if "id" in table and repeats.max() > 1:
        suffixes = [f"/{k + 1}" if n > 1 else "" for n in repeats.tolist() for k in range(n)]
        ids = [name and name + end for name, end in zip(table.text("id"), suffixes, strict=True)]
        table.rewrite(table.column("id"), np.array(ids, dtype=object))


def _by_calendar(table: Table, grid: Encounters) -> Study:
    """The histories of a grid whose columns are the occasions of one study."""
    if np.any(grid.states == MISSED):
        mark_idle_occasions(table, grid)
    width = _width(table, grid)
    latest, earliest = timeline.births_of(table, grid, width)
    timeline.excuse_years_of_death(table, grid)
    study = study_of(table, grid, width, latest)
    study.born = grid.start + latest * width * classes.years_in_unit(table)
    study.age_doubt = np.nan_to_num((latest - earliest) * width, posinf=np.inf)
    study.included &= records.in_cohorts(table, np.floor(study.born))
    timeline.read_endings(study, grid, latest)
    return study


def _width(table: Table, grid: Encounters) -> float:
    """The time from one occasion to the next."""
    width = table.options.width or 1.0
    if not isinstance(width, float):
        raise DataError(
            f"For sightings, {option('width')} is one number, the time between occasions. If "
            f"they are unevenly spaced, list them with {option('occasions')}."
        )
    yearly = np.isclose(width * classes.years_in_unit(table), 1, rtol=0.01)
    if not yearly and (grid.start > 1 or "birth" in table or "death" in table):
        raise DataError(
            f"The occasions, births or deaths of {table.name} are years, so a class is a year "
            f"long. For another {option('width')} or unit, number the occasions from 1 and give "
            f"{option('entry_age')}."
        )
    return width
