"""The columns of a wide table that stand for ages, years or dates."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from mbt_bayes.data.arrays import Floats, Mask
from mbt_bayes.data.limits import MAX_YEARS
from mbt_bayes.errors import DataError
from mbt_bayes.io.report import option, quoted
from mbt_bayes.io.tables import cells, classes, dates, names
from mbt_bayes.io.tables.classes import Width
from mbt_bayes.io.tables.table import Table

_ORDINAL = ("v", "col", "column", "class", "year", "yr", "y")  # year1 is the first year of life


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


def read_series(table: Table) -> Series:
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
