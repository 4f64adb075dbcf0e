"""When the animals of a pedigree were born, watched and lost."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mbt_bayes.data.arrays import Floats, Integers, Mask, least_by
from mbt_bayes.data.histories import years_in
from mbt_bayes.errors import DataError
from mbt_bayes.io.report import coding
from mbt_bayes.io.tables import cells, classes, dates
from mbt_bayes.io.tables.table import Table

INSTANT = 1e-6  # of a unit of age
_NO_YEAR = ("0", "0000", "0000-00-00", "00/00/0000", "9999", "9999-12-31", "-9999", "-999")
_MANY_LIVING = 0.05
_EVENTS = ("birth", "death", "entry", "exit")


@dataclass(frozen=True)
class Timeline:
    """Times in the unit of age, one for each row; NaN where there is none."""

    birth: Floats
    death: Floats
    entry: Floats
    exit: Floats
    start: float  # of the study; infinite if it is not given
    end: float
    birth_year: Floats  # with its fraction
    entry_year: Floats
    is_calendar: bool  # if not, these two are in the table's own numbers, such as days of a study
    whole: bool  # whether times are known only to a whole unit, such as the year
    errors: dict[str, tuple[Mask, dict[str, str]]]  # cells that could not be read, and why
    found_breeding: Mask  # she is known only from her first young on


def read_timeline(table: Table) -> Timeline:
    """Put the years or dates of a table, and the limits of the study, on one axis."""
    roles = [role for role in _EVENTS if role in table]
    unit, month = classes.time_unit(table), table.options.year_start
    _blank_year_zero(table, roles)
    order = dates.date_order(table, roles)
    moments, reasons = {}, {}
    for text in {text for role in roles for text in table.distinct(role)}:
        if cells.FATES.get(cells.plain(text)) != cells.SURVIVED:
            try:
                dates.on_axis(moment := dates.moment(text, order), unit)
                moments[text] = moment
            except DataError:
                raise
            except ValueError as error:
                reasons[text] = str(error)
    numbers = {t: m for t, m in moments.items() if not isinstance(m, datetime.date)}
    whole = bool(numbers) and all(number % 1 == 0 for number in numbers.values())
    mixed = 0 < len(numbers) < len(moments)
    if mixed and unit != "years":
        raise DataError(f"{table.name} mixes dates with numbers, so its ages cannot be in {unit}.")
    place = partial(dates.on_axis, unit=unit)
    if mixed and whole:
        place = partial(dates.year_of, first_month=month)
        table.report.warn(
            f"Some times are bare years, such as {min(numbers)!r}, so only the year of each date "
            "is used."
        )

    def column(role: str, values: dict[str, float]) -> Floats:
        if role not in table:
            return np.full(len(table), np.nan)
        return table.parse(role, lambda text: values.get(text, np.nan))

    start, end = (dates.study_limit(table, name, order, not numbers) for name in ("start", "end"))
    if start >= end:
        raise DataError("The study's start must come before its end.")
    placed = {text: place(moment) for text, moment in moments.items()}
    dates.query_times(table, moments.values(), unit)
    year = dates.year_of if whole else dates.fractional_year
    is_calendar = not numbers or unit == "years"
    years = {text: year(when, month) for text, when in moments.items()} if is_calendar else placed
    birth, death, entry, leaving = (column(role, placed) for role in _EVENTS)
    errors = {role: (column(role, dict.fromkeys(reasons, 1.0)) > 0, reasons) for role in roles}
    return Timeline(
        birth, death, entry, leaving, start, end, column("birth", years), column("entry", years),
        is_calendar, whole, errors, found_breeding=np.zeros(len(table), dtype=bool),
    )  # fmt: skip


def _blank_year_zero(table: Table, roles: list[str]) -> None:
    """Among calendar years, 0 stands for none. So it does for a death, if nothing else does."""
    if not any(re.search(r"(1[6-9]|20)\d\d", text) for text in table.distinct("birth")[:50]):
        return
    for role in roles if classes.time_unit(table) == "years" else ():
        zero = table.holds(role, lambda text: cells.spelling(text) in _NO_YEAR)
        others = table.holds(role, lambda text: re.fullmatch(r"\d{1,3}", text))
        if not zero.any() or np.any(others & ~zero):
            continue
        first = table.text(role)[zero][0]
        if role == "death" and (table.blank(role).any() or zero.mean() < _MANY_LIVING):
            table.report.advise(
                f"If a death of {first} says that she is alive, use {coding(role, {first: 'NA'})}."
            )
            continue
        table.report.warn(f"A {role} of {first} is taken as none: {table.where(zero)}.")
        table.rewrite(table.column(role), np.where(zero, "", table.text(role)))


def with_implied_births(
    table: Table, times: Timeline, mother: Integers, least_age: Floats
) -> Timeline:
    """Date the unknown births back from first sight: her entry, or else her first young."""
    first_young, its_year = (
        least_by(mother[mother >= 0], values[mother >= 0], len(table))
        for values in (times.birth, times.birth_year)
    )
    breeding = np.isnan(times.entry)
    sight = np.where(breeding, first_young, times.entry)
    implied = np.isnan(times.birth) & ~times.errors["birth"][0] & ~np.isnan(sight - least_age)
    table.report.note(f"{implied.sum():,} birth(s) are dated back from the age at first sight.")
    if (implied & breeding).any():
        table.report.note(
            "A mother with neither a birth nor an entry is first seen with her first young. The "
            "count of that class is not used, since it could not be 0: "
            f"{table.where(implied & breeding)}."
        )
    year = np.where(breeding, its_year, times.entry_year)
    year -= least_age * (years_in(classes.time_unit(table)) if times.is_calendar else 1)
    return replace(
        times,
        birth=np.where(implied, sight - least_age, times.birth),
        entry=np.where(implied, sight, times.entry),
        birth_year=np.where(implied, year, times.birth_year),
        found_breeding=implied & breeding,
    )
