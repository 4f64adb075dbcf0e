"""Which columns are occasions, and the year or number of each."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from mbt_bayes.data.arrays import Integers
from mbt_bayes.errors import DataError
from mbt_bayes.io.report import option, quoted, some
from mbt_bayes.io.tables import cells, names
from mbt_bayes.io.tables.dates import date_order, moment, year_of
from mbt_bayes.io.tables.table import Table

# Such as 1981, Y.51, seen_2004, 2004 young, or the season 2004/05, which counts as its first year.
_NUMBERED = re.compile(r"(\D*?)(\d{1,6})(?:\.0+|(?<=\d{4})[-/_](?:\d\d|\d{4}))?(\D*)")
_MONTH = re.compile(r"^(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*(?=\d{4}$)")
_CENTURY_GAP = 50


@dataclass(frozen=True)
class Series:
    """Columns that share a name and differ by a year or a number."""

    name: str
    columns: list[int]
    numbers: list[int]
    dated: bool = False


def series_in(table: Table, shortest: int = 2) -> list[Series]:
    """Every series of columns, the longest first."""
    taken = {column for role in table.named for column in table.roles.get(role, [])}
    taken |= table.find_all(table.options.covariates)
    taken |= table.find_all(table.options.aside)
    dates = {c: text for c, text in names.date_columns(table.header).items() if c not in taken}
    years = [_year(table, text) for text in dates.values()]
    found = [Series("", list(dates), years, dated=True)]
    numbered: dict[str, dict[int, int]] = {}
    for column, title in enumerate(table.header):
        match = _NUMBERED.fullmatch(_MONTH.sub("", cells.plain(title[:80])))
        if match and column not in taken and column not in dates:
            numbered.setdefault(names.key(match[1] + match[3]), {})[column] = int(match[2])
    found += [Series(name, list(part), list(part.values())) for name, part in numbered.items()]
    return sorted((s for s in found if len(s.columns) >= shortest), key=lambda s: -len(s.columns))


def _year(table: Table, date: str) -> int:
    if not table.options.year_start:
        return int(re.findall(r"\d{4}", date)[0])
    try:
        return int(year_of(moment(date, date_order(table, [])), table.options.year_start))
    except ValueError as error:
        raise DataError(f"The column {quoted(date)} {error}.") from error


def of_series(table: Table, series: Series) -> Integers:
    """The occasion of each column of a series."""
    numbers = np.array(series.numbers)
    if series.dated and len(set(series.numbers)) < len(numbers):
        table.report.warn(
            "The dates of one calendar year make one occasion: she is seen in it if she is seen "
            f"on any of them. If your season spans the new year, use {option('year_start')}."
        )
    elif table.options.occasions is None:
        wraps = np.diff(numbers).min() < -_CENTURY_GAP and numbers.max() < 100
        if wraps or len(set(series.numbers)) < len(numbers):
            titles = some(quoted(table.header[column]) for column in series.columns)
            raise DataError(
                f"The columns {titles} do not show one occasion each, in order. Head them with "
                f"full years, or list their years with {option('occasions')}."
            )
    return numbered(table, numbers)


def numbered(table: Table, numbers: Integers) -> Integers:
    """The occasions as the options number them; ``numbers`` are the source's own."""
    listed, start = table.options.occasions, year_option(table, "start")
    if listed is not None:
        if len(listed) != len(numbers):
            raise DataError(
                f"{option('occasions')} lists {len(listed)}, but {table.name} has {len(numbers)}."
            )
        numbers = np.array(listed)
    elif start is not None and numbers.min() <= 1:
        numbers = numbers - numbers.min() + start
    if start is not None and start != numbers.min():
        raise DataError(
            f"For sightings, {option('start')} gives the year of the first occasion where the "
            f"occasions have none, but those of {table.name} start in {numbers.min()}."
        )
    return numbers


def year_option(table: Table, name: str) -> int | None:
    """The option ``start`` or ``end``."""
    value = getattr(table.options, name)
    if value is not None and not re.fullmatch(r"\d{1,6}", str(value).strip()):
        raise DataError(f"For sightings, {option(name)} is a year; got {value!r}.")
    return None if value is None else int(value)
