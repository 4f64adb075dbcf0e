"""When the animals of a long or wide table were born, and the calendar years of their classes."""

from __future__ import annotations

from functools import partial

import numpy as np

from mbt_bayes.data.arrays import Floats, Integers, greatest_by, least_by
from mbt_bayes.data.histories import years_in
from mbt_bayes.errors import DataError
from mbt_bayes.io.lives import records
from mbt_bayes.io.lives.entry_ages import EntryAges
from mbt_bayes.io.report import option, quoted
from mbt_bayes.io.study.events import Rows
from mbt_bayes.io.tables import classes, dates
from mbt_bayes.io.tables.table import Table

_SLACK = 1e-6  # of a year
_EARLIEST_YEAR = 1500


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
