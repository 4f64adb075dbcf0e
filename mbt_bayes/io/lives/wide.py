"""The wide layout: a row for each animal, and a column for each age, year or date.

A table of 0 and 1 may count single young or say when each animal was seen, so it is questioned.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.data.arrays import Floats, Mask
from mbt_bayes.data.histories import DEAD
from mbt_bayes.data.limits import MAX_YEARS
from mbt_bayes.errors import DataError
from mbt_bayes.io.lives import births, observations, records, repeats
from mbt_bayes.io.lives.births import entry_ages
from mbt_bayes.io.lives.observations import Observations
from mbt_bayes.io.lives.vectors import code, decode, last_fates
from mbt_bayes.io.report import option, quoted
from mbt_bayes.io.study.events import Rows, Study
from mbt_bayes.io.tables import cells, classes, dates, names
from mbt_bayes.io.tables.classes import Width
from mbt_bayes.io.tables.table import Table

_ORDINAL = ("v", "col", "column", "class", "year", "yr", "y")  # year1 is the first year of life
_MARKS = cells.FLAGS | {"x": 1.0}
_OF_SIGHTINGS = re.compile(r"occ|cap$|capt|recap|seen|sight|resight|detect|visit|survey|session")
_FEW = 5  # animals: among fewer, a pattern may be chance


@dataclass(frozen=True)
class Series:
    """The columns in order of time."""

    columns: list[int]
    numbers: list[float]  # as they are written
    starts: Floats  # ages; or times, if ``calendar``
    is_open: Mask
    width: Width
    prefix: str = ""
    calendar: bool = False
    dated: bool = False

    def ages_since(self, born: Floats) -> Floats:
        """The age of each animal in each column. A date is in the class that holds it."""
        ages = self.starts - born[:, None]
        if not self.dated:
            return ages
        edges = classes.edges_of(self.width)
        start = edges[np.searchsorted(edges, ages + 1e-8, side="right") - 1]
        return np.where((ages > -1e-8) & (ages < edges[-1]), start, ages)


def read_wide(table: Table) -> Study:
    """Lives from a column for each age, or for each year or date beside a time of birth."""
    table.check_row_lengths(ragged=True)
    series = _find_series(table)
    if not _may_be_sightings(table, series):
        return _read(table, series)
    try:
        found = _read(table, series)
        table.raise_faults()
    except DataError as error:
        raise DataError(_question(table, series)) from error
    _query_births(table, series, found)
    return found


def _find_series(table: Table) -> Series:
    """Find the columns. The table takes its unit of time from them, if it has none."""
    prefix, by_column = names.age_columns(table.header)
    if dated := names.date_columns(table.header):
        prefix, by_column = "", _dates(table, dated)
    columns = sorted(by_column, key=lambda column: by_column[column].start)
    if not columns:
        raise DataError(f"{table.name} has no columns for ages, such as 0, 1, 2 or age0, age1.")
    numbers, ends, dashes = np.array([by_column[column] for column in columns]).T
    first, last = (table.header[column] for column in (columns[0], columns[-1]))
    if not np.diff(numbers).all():
        twice = f"{numbers[np.diff(numbers).argmin()]:g}"
        advice = f" For a shorter unit than years, use {option('time_unit', 'days')}."
        raise DataError(f"{table.name} has two columns for {twice}.{advice if dated else ''}")
    table.used |= dict.fromkeys(columns, "")
    table.report.note(f"The columns {quoted(first)} to {quoted(last)} hold the offspring.")
    unit = names.unit_of(re.sub(r"\d+", " ", first))
    if unit not in (None, "years") and not (table.options.time_unit or "time_unit" in table):
        table.options = replace(table.options, time_unit=unit)
        table.report.note(f"Ages are in {unit}, as {quoted(first)} shows.")
    elif prefix and not (unit or table.options.time_unit or names.is_age_prefix(prefix)):
        table.report.note(f"{quoted(first)} names no unit of age; {option('time_unit')} sets one.")

    starts, widths = numbers, classes.widths_of(numbers, ends, dashes > 0)
    width = classes.class_width(table, numbers, widths, np.diff(numbers))
    if prefix in _ORDINAL and numbers[0] == 1:
        edges = np.append(classes.edges_of(width), np.inf)
        starts = edges.take(numbers.astype(int) - 1, mode="clip")
        table.report.note(f"The column {quoted(first)} is the class at age 0.")
    calendar = bool(dated) or numbers[0] > MAX_YEARS
    return Series(
        columns, numbers.tolist(), starts, np.isinf(widths), width, prefix, calendar, bool(dated)
    )


def _dates(table: Table, texts: dict[int, str]) -> dict[int, cells.Age]:
    unit = classes.time_unit(table)
    order = dates.date_order(table, [role for role in ("birth", "death") if role in table])
    times = {}
    for column, text in texts.items():
        try:
            when = dates.moment(text, order)
        except ValueError as error:
            raise DataError(f"The column {quoted(table.header[column])} {error}.") from error
        year = dates.year_of(when, table.options.year_start)
        times[column] = year if unit == "years" else dates.on_axis(when, unit)
    return {column: cells.Age(round(time, 9)) for column, time in times.items()}


def _read(table: Table, series: Series) -> Study:
    columns, starts = series.columns, series.starts
    others = [c for c in range(min(columns)) if table.codes[:, c].any()]
    spoken_for = [*table.roles.values(), *map(table.find, table.options.covariates)]
    if "id" not in table and others and not any(others[0] in found for found in spoken_for):
        table.roles["id"] = others[:1]
    records.keep_females(table)
    animal, ids = repeats.one_row_each(table)

    codes = table.codes[:, columns]
    row, column = np.nonzero(_within_life(table, codes))
    count, _ = table.convert(
        codes[row, column],
        lambda text: code(table, text),
        lambda i: (
            f"{quoted(table.words[codes[row[i], column[i]]])} under "
            f"{quoted(table.header[columns[column[i]]])}"
        ),
        row,
    )
    entries, born = entry_ages(table, animal), None
    ages = np.broadcast_to(starts, codes.shape)
    if series.calendar:
        implied = births.implied_births(entries, animal[row], starts[column])
        born = births.birth_times(table, animal, implied)
        ages = series.ages_since(born[animal])
    table.fault(
        (ages[row, column] < 0) & ~np.isnan(count),
        lambda i: f"the count for {table.header[columns[column[i]]]} is from before her birth",
        row,
    )
    ages = np.where(ages < 0, np.nan, ages)[row, column]
    ages = classes.without_calendar_years(table, ages, row)
    position = classes.class_starting_at(table, ages, series.width, row)
    last_fate = last_fates(table, animal, len(ids), coded=bool((count < 0).any()))
    if (is_open := series.is_open[column] & (count != DEAD)).any():
        table.report.warn(
            f"The open class {quoted(table.header[columns[-1]])} has no length, so only this is "
            "used of it: she was alive at its start."
        )
        count[is_open] = np.nan
        if last_fate is not None:
            last_fate[animal[row[is_open]]] = np.nan
    positions = np.full(codes.shape, -1)
    positions[row, column] = position
    rows = Rows(table, animal, numbered=dict(zip(series.numbers, positions.T, strict=True)))
    seen = Observations(row, animal[row], position, count, np.full(len(row), np.nan))
    seen.keep(position >= 0)
    censored = decode(table, seen, last_fate)
    study = observations.study_of(
        table, ids, rows, seen, series.width, entries=entries, born=born, last_fate=last_fate
    )
    study.lost[censored] = False
    return study


def _within_life(table: Table, codes: NDArray) -> Mask:
    """The cells from each animal's first record to her last, without the padding around them."""
    distinct, counts = np.unique(codes[:, -1], return_counts=True)
    missing = [c for c in distinct[np.argsort(-counts)] if cells.is_missing(str(table.words[c]))]
    padding = missing[0] if missing and 0 not in missing else 0
    filled = (codes != padding) & (codes != 0)
    inside = np.logical_or.accumulate(filled, axis=1)
    inside &= np.logical_or.accumulate(filled[:, ::-1], axis=1)[:, ::-1]
    if (empty := ~filled.any(axis=1)).any():
        table.report.warn(f"Animals with no record at any age are left out: {table.where(empty)}.")
    table.report.note(
        f"{quoted(table.words[padding]) if padding else 'An empty cell'} before an animal's first "
        "record means not yet seen (a late entry), and after her last, not followed. Write -2 "
        "for alive with an unknown count."
    )
    return inside


def _may_be_sightings(table: Table, series: Series) -> bool:
    """Whether the cells are like those of sightings, and neither user nor header says otherwise."""
    of_young = names.role_in_lives(series.prefix) in ("offspring", "daughters")
    of_ages = not series.calendar and (series.prefix.startswith("age") or series.numbers[0] == 0)
    if table.options.layout or of_young or (of_ages and not _OF_SIGHTINGS.match(series.prefix)):
        return False
    codes = table.codes[:, series.columns]
    marks, other = table.convert(codes.ravel(), lambda text: cells.word(text, _MARKS, ""), None)
    if other.any() or not np.any(marks == 1):
        return False
    marks = marks.reshape(codes.shape)
    known = ~np.isnan(marks)
    first = marks[np.arange(len(marks)), known.argmax(axis=1)]
    if _OF_SIGHTINGS.match(series.prefix):
        return True
    # Sightings start with a 1, or fill the time outside a life with 0.
    filled = known[:, [0, -1]].all() and (series.calendar or np.any(first == 1))
    return bool(np.mean(first == 1) > 0.5 or filled)


def _query_births(table: Table, series: Series, study: Study) -> None:
    """Refuse such a table if its lives are not credible as births, and else warn."""
    events = study.events
    first = events.young[np.unique(events.animal, return_index=True)[1]]
    newborn = events.young[events.age == 0]
    # In a matrix of sightings everyone was seen, and even the dead have cells to the last column.
    all_bred = len(np.unique(events.animal[events.young == 1])) == len(first)
    filled = np.sum(events.young >= 0) == len(first) * len(series.columns)
    no_early_deaths = np.isfinite(study.died).sum() >= _FEW and filled
    incredible = np.mean(first == 1) > 0.9 or np.nansum(newborn) > len(newborn) / 2
    incredible |= all_bred and no_early_deaths
    if _OF_SIGHTINGS.match(series.prefix) or incredible:
        raise DataError(_question(table, series))
    table.report.warn(f"{_question(table, series)} They are taken as offspring.")


def _question(table: Table, series: Series) -> str:
    """What the user is asked."""
    return (
        f"The columns of {table.name} from {quoted(table.header[series.columns[0]])} on hold only "
        "0 and 1. Do they say whether an animal was seen, or count her offspring? For sightings, "
        f"use {option('layout', 'sightings')}; for offspring, {option('layout', 'wide')}."
    )
