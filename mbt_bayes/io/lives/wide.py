"""The wide layout: a row for each animal, and a column for each age or year."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.data.arrays import Floats, Integers, Mask
from mbt_bayes.data.lives import DEAD, UNKNOWN
from mbt_bayes.errors import DataError
from mbt_bayes.io.lives import births, observations, records, repeats, zeros_and_ones
from mbt_bayes.io.lives.entry_ages import entry_ages
from mbt_bayes.io.lives.observations import Observations
from mbt_bayes.io.lives.series import Series, read_series
from mbt_bayes.io.report import quoted
from mbt_bayes.io.study.events import Rows, Study
from mbt_bayes.io.tables import cells, classes
from mbt_bayes.io.tables.table import Table


def code(table: Table, text: str) -> float:
    """An entry of a life vector: a count, -1 or a word for dead, -2, or NaN for missing."""
    if cells.FATES.get(cells.plain(text)) == cells.DIED:
        return DEAD
    value = table.number(text)
    if value < 0 and value not in (DEAD, UNKNOWN):
        raise ValueError("is negative, and neither -1 (died) nor -2 (unknown)")
    return value if value < 0 else cells.count(value)


def decode(table: Table, seen: Observations, last_fate: Floats | None) -> Integers:
    """Turn each -1 into the fate of the class before it, and each -2 into an unknown count.

    Returns the animals whose lives close with -2, and so are censored.
    """
    closing = (np.diff(seen.row, append=-1) != 0) & (seen.count == UNKNOWN)
    censored = seen.animal[closing]
    marks = seen.count == DEAD
    death = np.full(seen.animal.max(initial=0) + 1, np.inf)
    np.minimum.at(death, seen.animal[marks], seen.position[marks])
    after = seen.position > death[seen.animal]
    first = marks & ~after
    seen.fate[seen.position + 1 == death[seen.animal]] = cells.DIED
    revived = np.isin(seen.animal, seen.animal[after & ~marks & ~np.isnan(seen.count)])
    alone = ~np.isin(seen.animal, seen.animal[seen.fate == cells.DIED])
    table.fault(first & revived, lambda i: "-1 (died) is in the middle of the life", seen.row)
    table.fault(
        first & alone,
        lambda i: "-1 (died) has no class before it; a death in the first class is 0, -1",
        seen.row,
    )
    if last_fate is not None:
        alive = last_fate[seen.animal] == cells.SURVIVED
        if not table.options.last_fate:
            table.fault(first & alive, lambda i: "-1 says died, but her fate says not", seen.row)
        # A closing -2 says already that she survived the class before it.
        last_fate[seen.animal[closing & alive]] = np.nan
    seen.count[seen.count < 0] = np.nan
    seen.keep(~(marks | after))
    return censored


def read_wide(table: Table) -> Study:
    """Lives from a column for each age, or for each year or date beside a time of birth."""
    table.check_row_lengths(ragged=True)
    series = read_series(table)
    if not zeros_and_ones.may_be_sightings(table, series):
        return _read(table, series)
    try:
        found = _read(table, series)
        table.raise_faults()
    except DataError as error:
        raise DataError(zeros_and_ones.question(table, series)) from error
    zeros_and_ones.query(table, series, found)
    return found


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


def last_fates(table: Table, animal: Integers, size: int, coded: bool) -> Floats | None:
    """How each life ends, apart from its -1. Lives that are ``coded`` need say no more."""
    fate = np.full(size, np.nan)
    role = records.fate_role(table)
    if observations.tells_deaths(table) and not (role or table.options.last_fate):
        return None
    if role:
        fate[animal] = records.fates(table, role)
    if table.options.last_fate or not (role or coded):
        fate[np.isnan(fate)] = records.stated_last_fate(table)
    return fate
