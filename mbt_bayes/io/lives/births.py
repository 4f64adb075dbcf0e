"""When the animals were born: by their ages at first sight, or by the calendar.

An age at first sight may be known only as a least age or a range.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from mbt_bayes.data.arrays import Floats, Integers, Mask, greatest_by, least_by
from mbt_bayes.data.histories import years_in
from mbt_bayes.errors import DataError
from mbt_bayes.io.lives import records
from mbt_bayes.io.report import coding, option, quoted
from mbt_bayes.io.study.events import Rows
from mbt_bayes.io.tables import cells, classes, dates
from mbt_bayes.io.tables.table import Table

_SLACK = 1e-6  # of a year
_EARLIEST_YEAR = 1500


@dataclass(frozen=True)
class EntryAges:
    """The youngest and the oldest that each animal can have been; NaN where nothing is said."""

    least: Floats
    most: Floats  # infinite for "1+"

    def without(self, which: Mask) -> EntryAges:
        """The same, with nothing said of these animals."""
        return EntryAges(np.where(which, np.nan, self.least), np.where(which, np.nan, self.most))


def entry_ages(table: Table, animal: Integers) -> EntryAges:
    """From a column, or from the value of ``entry_age``. A known birth overrules a guess."""
    size = animal.max(initial=-1) + 1
    is_value = "entry_age" not in table.named and table.options.entry_age is not None
    if is_value:
        least, most = (np.full(size, age) for age in _bounds(table, str(table.options.entry_age)))
    elif "entry_age" in table:
        least, most = _from_column(table, animal)
    else:
        least, most = np.full((2, size), np.nan)
    if "entry_age_max" in table:
        limits = table.parse("entry_age_max", lambda text: _upper_limit(table, text))
        limits = records.per_animal(table, "entry_age_max", limits, animal)
        return EntryAges(least, np.where(np.isnan(limits), most, limits))
    has_birth = np.zeros(size, dtype=bool)
    if "birth" in table and (is_value or np.any(most > least)):
        has_birth[animal[~table.blank("birth")]] = True
    return EntryAges(least, most).without(has_birth & (is_value | (most > least)))


def _bounds(table: Table, text: str) -> tuple[float, float]:
    if cells.is_missing(text):
        return cells.NAN, cells.NAN
    age = cells.age(text, table.mark_for(text))
    if age.dash:
        return age.start, np.inf
    if age.end < 0:  # "under 3" is the start of the last class before 3, at most
        width = table.options.width if isinstance(table.options.width, float) else 1.0
        return age.start, max(np.ceil(-age.end / width) - 1, 0) * width
    return age.start, age.start if np.isnan(age.end) else age.end


def ages_of_stages(role: str, words: list[str], needs: str = "") -> str:
    """How to say the age that each word stands for, together with any option that this needs."""
    usual = {word: cells.STAGES.get(cells.plain(word), "0+") for word in words}
    unknown = dict.fromkeys(words, "0+")
    text = (
        "Give the age that each word stands for, such as 0 for a chick, 1+ for an adult and 0+ "
        f"for any age: {needs}{coding(role, usual)}."
    )
    return text + f" If they tell nothing, use {needs}{coding(role, unknown)}." * (usual != unknown)


def age_bounds(table: Table, role: str) -> tuple[Floats, Floats]:
    """The least and the greatest age that each row of a column allows."""
    if words := [text for text in table.distinct(role) if not any(map(str.isdecimal, text))]:
        table.report.advise(ages_of_stages(role, words[:8]))
    least, most = table.parse(role, lambda text: _bounds(table, text), (np.nan, np.nan)).T
    return least, most


def _upper_limit(table: Table, text: str) -> float:
    return np.inf if cells.plain(text) == "inf" else table.number(text)


def _from_column(table: Table, animal: Integers) -> tuple[Floats, Floats]:
    least, most = age_bounds(table, "entry_age")
    if table.options.entry_age is None:
        least, most = (records.per_animal(table, "entry_age", a, animal) for a in (least, most))
        return least, most
    # A column that the user chooses may be her age in each year; then the youngest is the first.
    order = np.lexsort((least, animal))
    first = order[np.unique(animal[order], return_index=True)[1]]
    return least[first], most[first]


def at_first_record(table: Table, given: EntryAges, ages: Floats) -> EntryAges:
    """Reconcile the ages at first sight with those that the table lists for the first records."""
    within = (ages >= given.least) & (ages <= given.most)
    result = EntryAges(np.where(within, ages, given.least), given.most)
    if table.options.entry_age is None or "entry_age" in table.named:
        return result
    if within.any():
        table.report.note(
            f"The age at first sight of {within.sum():,} female(s) is {table.options.entry_age}, "
            "and not less than the table says. The ages of any others are taken as known."
        )
    else:
        table.report.warn(
            f"No female of unknown birth is first recorded at age {table.options.entry_age}, so "
            "that age at first sight applies to none."
        )
    return result.without(~within)


def implied_births(entries: EntryAges, animal: Integers, times: Floats) -> Floats:
    """Each animal's birth if she had her least age at the first of her ``times``."""
    return least_by(animal, times, len(entries.least)) - entries.least


def birth_times(table: Table, animal: Integers, implied: Floats | None = None) -> Floats:
    """Each animal's year of birth, or its time if ages are in a shorter unit than years."""
    implied = np.full(animal.max(initial=-1) + 1, np.nan) if implied is None else implied
    if "birth" not in table and "entry_age" not in table and np.isnan(implied).all():
        raise table.without(
            "birth", f"If only ages at first sight are known, give them with {option('entry_age')}."
        )
    role = "birth" if "birth" in table else "entry_age"
    if role not in table:
        return implied
    born = implied
    if role == "birth":
        stated = records.per_animal(table, role, dates.times(table, role), animal)
        born = np.where(np.isnan(stated), implied, stated)
    missing = table.blank(role) & np.isnan(born[animal])
    table.fault_cells(role, missing, "is missing")
    if missing.any():
        table.report.advise(
            f"If only a least age at first sight is known, give it: {option('entry_age', '1+')}."
            if role == "birth"
            else "Where nothing is known of an age at first sight, write 0+."
        )
    return born


def calendar_births(rows: Rows, edges: Floats, times: Floats | None) -> Floats:
    """Each animal's year of birth, such that her classes fall in the years that the table gives.

    ``times`` are those of the births, if ages were counted from them. Otherwise years are not
    needed to read the lives, so a column that makes no sense is passed over, with a note.
    """
    table, animal = rows.table, rows.animal
    size, unit = animal.max(initial=-1) + 1, classes.time_unit(table)
    if times is not None and unit == "years":
        return times
    born, fits = np.full(size, np.nan), np.ones(size, dtype=bool)
    values = _years(table, "birth", fractions=True) if "birth" in table else None
    # Beside ages in days, a small number is a day of the study.
    if values is not None and (years_in(unit) == 1 or not np.any(values < _EARLIEST_YEAR)):
        np.fmin.at(born, animal, values)
        fits[animal[np.floor(values) > np.floor(born[animal])]] = False
    by_year = "year" in table and times is None
    if by_year and rows.position is not None and (values := _years(table, "year")) is not None:
        # Her birth is within a year after each of these.
        bounds = values - np.append(edges, np.nan)[rows.position] * years_in(unit)
        low, high = greatest_by(animal, bounds, size), least_by(animal, bounds + 1, size)
        agrees = np.isnan(low) | ((born + _SLACK >= low) & (born + _SLACK < high))
        fits = np.where(np.isnan(low), fits, low + _SLACK < high)
        born = np.where(agrees, born, low)
    if not fits.all():
        tell = table.report.note if table.options.yearly is None else table.report.warn
        tell(
            f"The calendar years of {np.sum(~fits):,} animal(s) do not keep step with their ages, "
            f"and are taken as unknown: {table.where(~fits[animal])}."
        )
    return np.where(fits, born, np.nan)


def _years(table: Table, role: str, fractions: bool = False) -> Floats | None:
    """The years in a column, or None if it holds something else."""
    column, *others = table.roles[role]
    try:
        if others:
            table.column(role)
        month = table.options.year_start
        order = dates.date_order(table, [role]) if month else table.options.date_order
        parse = partial(dates.calendar_year, order=order, fraction=fractions, first_month=month)
        values, bad = table.convert(table.codes[:, column], parse, None)
        if bad.any():
            raise DataError(
                f"{quoted(table.words[table.codes[bad.argmax(), column]])} on "
                f"{table.where(np.flatnonzero(bad)[:1])} is no year."
            )
    except DataError as error:
        text = f"The column {quoted(table.header[column])} does not give calendar years. {error}"
        if table.options.yearly is not None and role == "year":
            raise DataError(text) from None
        table.report.note(text)
        return None
    table.column(role)
    return values
