"""When the animals of a pedigree were born and watched, and how their lives end."""

from __future__ import annotations

import datetime
import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mbt_bayes.data.arrays import Floats, Integers, Mask, least_by
from mbt_bayes.data.histories import years_in
from mbt_bayes.errors import DataError
from mbt_bayes.io.lives import records
from mbt_bayes.io.report import BOTH, MORTALITY, coding, naming, option, quoted, some
from mbt_bayes.io.study.events import Study
from mbt_bayes.io.tables import cells, classes, dates, names
from mbt_bayes.io.tables.table import Table

INSTANT = 1e-6  # of a unit of age
_NO_YEAR = ("0", "0000", "0000-00-00", "00/00/0000", "9999", "9999-12-31", "-9999", "-999")
_MANY_LIVING = 0.05
EVENTS = ("birth", "death", "entry", "exit")
_LIFE_SPANS = re.compile(r"(lifespan|longevity|lifetime|ageatdeath|deathage|agedied)[a-z]{0,8}")
_YEAR = re.compile(r"(?<!\d)(1[89]|20)\d\d(?!\d)")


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
    unreadable: dict[str, str]  # the texts that are no time, and why
    found_breeding: Mask  # she is known only from her first young on


def read_timeline(table: Table) -> Timeline:
    """Put the years or dates of a table, and the limits of the study, on one axis."""
    roles = [role for role in EVENTS if role in table]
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
    birth, death, entry, leaving = (column(role, placed) for role in EVENTS)
    return Timeline(
        birth, death, entry, leaving, start, end, column("birth", years), column("entry", years),
        is_calendar, whole, reasons, found_breeding=np.zeros(len(table), dtype=bool),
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
    unread = table.holds("birth", times.unreadable.get)
    implied = np.isnan(times.birth) & ~unread & ~np.isnan(sight - least_age)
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


def find_endings(table: Table) -> None:
    """Refuse a pedigree that does not say when any life ended. A life span will do."""
    if not table.has_any("death", "death_age", "exit"):
        spans = [c for c, name in enumerate(table.header) if _LIFE_SPANS.fullmatch(names.key(name))]
        if not spans:
            raise table.without(
                "death",
                f"A last record of both the dead and the living is {naming('exit')}, beside a "
                f"status; a life span is {naming('death_age')}.",
            )
        table.roles["death_age"] = spans


def read_endings(study: Study, times: Timeline) -> None:
    """Set the ages at which each animal died or left, and at which the study ended."""
    table = study.table
    study.left, study.died = times.exit - times.birth, times.death - times.birth
    if "death_age" in table:
        study.died = np.where(np.isnan(study.died), _life_spans(table, times), study.died)
    dead = np.zeros(len(table), dtype=bool)
    if role := records.fate_role(table):
        # On a row for each year, any may tell her death, and alive says only that she was then.
        fates, animal = records.fates(study.rows.table, role), study.rows.animal
        dead, alive = (
            np.isin(np.arange(len(table)), animal[fates == fate])
            for fate in (cells.DIED, cells.SURVIVED)
        )
        once = np.bincount(animal + 1, minlength=len(table) + 1)[1:] == 1
        study.said_alive = alive & once & records.has_final_status(table)
        _check_departures(study, role)
    study.died = np.where(np.isnan(study.died) & dead, study.left, study.died)
    if "death" in table:
        # Where the living have an empty cell, a question mark is a death without a date.
        doubt = table.holds("death", lambda text: cells.plain(text)[:1] in ("?", "u"))
        if (table.blank("death") & ~doubt).any():
            dead |= doubt & np.isnan(times.exit) & table.blank("death")
    undated = study.included & dead & np.isnan(study.died)
    table.fault(undated, lambda i: "she is dead, but has no time of death or of exit")
    study.included &= ~undated
    _read_end(study, times)
    if (gone := study.included & (study.died > study.left) & (study.died < study.end)).any():
        if re.search("seen|obs|last", table.heading("exit").casefold()):
            table.report.note("A death counts even if it is found after she was last seen.")
        else:
            table.report.warn(f"Deaths after an exit are not used: {table.where(gone)}.")
            study.died[gone] = np.nan
    latest = np.fmax.reduce(np.concatenate([times.birth, times.death, times.exit]), initial=-np.inf)
    early = times.exit <= min(latest, times.end) - 1
    study.lost = early & np.isnan(study.died) & ~_status_is(table, cells.MOVED)


def _life_spans(table: Table, times: Timeline) -> Floats:
    """Ages at death, in the unit of age. In whole units, they give the end of the last one."""
    unit = classes.time_unit(table)
    written = names.unit_of(table.heading("death_age")) or unit
    spans = table.parse("death_age", table.number)
    completed = not times.whole and np.all(np.nan_to_num(spans) % 1 == 0)
    return (spans + completed * (1 - INSTANT)) * years_in(written) / years_in(unit)


def _read_end(study: Study, times: Timeline) -> None:
    """The study's end is given, or else shown by the last records of the living."""
    table, end = study.table, times.end
    stopped = np.where(study.said_alive, np.fmin(study.left, study.died), study.left)
    living = study.included & (np.isnan(study.died) | study.said_alive)
    endless = living & np.isnan(stopped)
    if endless.any() and np.isinf(end):
        raise DataError(
            f"{endless.sum():,} animal(s) have neither a death nor an exit ({table.where(endless)}"
            f"). Give the year or date until which they were watched, with {option('end')}."
        )
    stayed = living & ~_status_is(table, cells.MOVED | cells.LOST)
    last_records = np.where(stayed, times.birth + stopped, np.nan)
    last = np.fmax.reduce(last_records, initial=-np.inf)
    width = 0 if times.whole else classes.edges_of(study.width)[1]
    outlived = endless | (study.included & ~living & (times.birth + study.died > last))
    closing = last_records[last_records >= last - width - INSTANT]
    if last < end and len(closing) > outlived.sum():
        if times.whole and last + 1 == end and np.all(study.said_alive[last_records == last]):
            # She is alive, in a study that watched the whole of that year.
            study.left[last_records == last] = study.died[last_records == last] = np.nan
            study.said_alive &= last_records != last
            table.report.note("The living whose last record is in the last year lived through it.")
        else:
            # Once the records of the living begin to stop, deaths are easier to see than survival.
            end = float(np.quantile(closing, 0.1, method="lower")) + INSTANT / 1000
            table.report.note("The study is taken to end with the last records of the living.")
    study.end = np.where(times.birth >= times.end, -1, end - times.birth)


def _status_is(table: Table, words: Collection[str]) -> Mask:
    return table.holds(records.fate_role(table), lambda text: cells.departure(text) in words)


def _check_departures(study: Study, role: str) -> None:
    """An animal whose status says that she left is watched only until then, which must be known."""
    table, departed = study.table, _status_is(study.table, cells.MOVED | cells.LOST)
    left = study.included & departed & np.isnan(study.left)
    undated, dead = left & np.isnan(study.died), left & ~np.isnan(study.died)
    stayed = np.isnan(study.died) & ~departed & study.included
    if undated.any() and (column := _column_of_departures(table, undated, stayed)) is not None:
        table.fault(undated, lambda i: f"she has {table.cell(role, i)}, but no time of exit")
        study.included &= ~undated
        table.report.advise(
            f"If {quoted(table.header[column])} says when they left, use "
            f"{naming('exit', table.address(column))}.",
            skipping_helps=False,
        )
    elif undated.any():
        table.report.find(
            "departures without a time",
            BOTH,
            f"{some(map(quoted, study.ids[undated]))} left or were lost, but have no time of exit "
            f"({table.where(undated)}), so they are taken as alive and watched until the study's "
            "end. If they went earlier, mortality and fertility come out too low: give the time in "
            "a column named exit.",
        )
    if dead.any() and "death" in table:
        table.report.find(
            "departures taken as deaths",
            MORTALITY,
            f"Animals that left have a time under {quoted(table.heading('death'))}, which is taken "
            f"as their death: {table.where(dead)}. If it is when they left, use "
            f"{naming('exit', table.address(table.column('death')))}.",
        )
    elif dead.any():
        study.left[dead], study.died[dead] = study.died[dead], np.nan


def _column_of_departures(table: Table, left: Mask, stayed: Mask) -> int | None:
    """A column with no role that has a time for those who left, and none for those who stayed."""
    with_role = table.with_roles()
    for column in sorted(set(range(len(table.header))) - with_role) if "exit" not in table else ():
        dated = table.peek(column, lambda t: bool(_YEAR.search(t))) > 0
        if dated[left].all() and not dated[stayed].any():
            return column
    return None
