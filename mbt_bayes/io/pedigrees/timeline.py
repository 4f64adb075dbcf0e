"""When the animals of a pedigree were born, watched and lost."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mbt_bayes.data.conventions import Floats
from mbt_bayes.data.histories import years_in
from mbt_bayes.errors import DataError
from mbt_bayes.io.lives.records import Integers
from mbt_bayes.io.report import option
from mbt_bayes.io.tables import cells, classes, dates
from mbt_bayes.io.tables.table import Mask, Table

_EVENTS = ("birth", "death", "entry", "exit")
_SLACK = 1e-8  # against rounding on birthdays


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


def read_timeline(table: Table, unit: str) -> Timeline:
    """Put the years or dates of a table, and the limits of the study, on one axis."""
    roles = [role for role in _EVENTS if role in table]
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
    if mixed and whole:
        table.report.warn(
            f"Some times are bare years, such as {min(numbers)!r}, so only the year of each date "
            "is used."
        )
    place = dates.year_of if mixed and whole else partial(dates.on_axis, unit=unit)

    def column(role: str, values: dict[str, float]) -> Floats:
        if role not in table:
            return np.full(len(table), np.nan)
        return table.parse(role, lambda text: values.get(text, np.nan))

    def limit(name: str, default: float) -> float:
        value = getattr(table.options, name)
        return (
            default if value is None else dates.study_limit(name, value, order, unit, not numbers)
        )

    start, end = limit("start", -np.inf), limit("end", np.inf)
    if start >= end:
        raise DataError("The study's start must come before its end.")
    placed = {text: place(moment) for text, moment in moments.items()}
    dates.query_times(table, moments.values(), unit)
    year = dates.year_of if whole else dates.fractional_year
    is_calendar = not numbers or unit == "years"
    years = {text: year(moment) for text, moment in moments.items()} if is_calendar else placed
    birth, death, entry, leaving = (column(role, placed) for role in _EVENTS)
    errors = {role: (column(role, dict.fromkeys(reasons, 1.0)) > 0, reasons) for role in roles}
    return Timeline(
        birth, death, entry, leaving, start, end, column("birth", years), column("entry", years),
        is_calendar, whole, errors, found_breeding=np.zeros(len(table), dtype=bool),
    )  # fmt: skip


def with_implied_births(
    table: Table, times: Timeline, mother: Integers, least_age: Floats
) -> Timeline:
    """Date the unknown births back from first sight: her entry, or else her first young."""
    first_young, its_year = np.full((2, len(table)), np.nan)
    for first, values in ((first_young, times.birth), (its_year, times.birth_year)):
        np.fmin.at(first, mother[mother >= 0], values[mother >= 0])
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


def class_of(ages: Floats, edges: Floats) -> Integers:
    """The class in which each age falls."""
    return np.searchsorted(edges, ages + _SLACK, side="right") - 1


def windows(
    table: Table, times: Timeline, death: Floats, female: Mask, edges: Floats
) -> tuple[Integers, Mask, Integers, Floats, Integers]:
    """Where each life begins and ends.

    Returns her class of entry, whether its count is unknown, her last class (-1 if she is left
    out), her fate in it, and the first class after those that were wholly watched.
    """
    birth = np.where(female, times.birth, np.nan)
    endless = female & np.isnan(death) & np.isnan(times.exit)
    if endless.any() and np.isinf(times.end):
        raise DataError(
            f"{endless.sum():,} female(s) have neither a death nor an exit ({table.where(endless)}"
            f"). Give the year or date until which they were watched, with {option('end')}."
        )
    if np.isinf(times.start):
        table.report.note(
            "Each female is taken as watched from her entry, or else her birth. If the study "
            f"began later, use {option('start')}."
        )
    first = np.fmax(np.fmax(times.entry, times.start), birth) - birth
    # Entering at the next birthday keeps out the time in which she could not have been seen to die.
    entry = np.searchsorted(edges, first - _SLACK)
    partial = (times.whole & (times.entry > birth)) | times.found_breeding
    partial &= times.entry >= times.start
    if (partial & female).any():
        table.report.note("The count of the year in which a female entered is unknown.")
        partial &= np.abs(edges[np.minimum(entry, len(edges) - 1)] - first) < _SLACK

    # A death in a class that the study cuts short is not used: survival of it could not be seen.
    cut = class_of(times.end - birth, edges) if np.isfinite(times.end) else len(edges)
    died_in = class_of(death - birth, edges)
    dead = death < times.end
    if (gone := female & dead & (death > times.exit)).any():
        if "seen" in table.heading("exit").casefold():
            table.report.note("A death counts even if it is found after she was last seen.")
        else:
            table.report.warn(f"Deaths after an exit are not used: {table.where(gone)}.")
            dead &= ~gone
    if (unused := female & dead & (died_in >= cut)).any() and np.any(cut < len(edges) - 1):
        table.report.warn(
            f"The deaths on {table.where(unused)} are in classes that the study's end cuts short. "
            "Survival of such a class cannot be seen, so these lives are censored at its start."
        )
    dead &= died_in < cut
    stop = np.minimum(class_of(np.fmin(times.exit, times.end) - birth, edges), cut)
    last = np.where(dead, died_in, stop)
    beyond = female & (last >= len(edges) - 1)
    limit = "the widths given" if isinstance(table.options.width, Sequence) else "the class limit"
    table.fault(beyond, lambda i: f"the life of {table.cell('id', i)} goes beyond {limit}")
    unseen = female & ((last < entry) | (birth >= times.end))
    if unseen.any():
        table.report.warn(
            f"{unseen.sum():,} female(s) were not watched at the start of any class, and their "
            f"lives are left out: {table.where(unseen)}."
        )
    last = np.where(female & ~unseen & ~beyond, last, -1)
    counted = np.where(dead & ~(gone & (stop < last)), last + 1, np.minimum(stop, last))
    return entry, partial, last, np.where(dead, cells.DIED, np.nan), counted
