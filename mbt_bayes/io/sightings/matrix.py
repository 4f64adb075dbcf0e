"""Sightings with a row for each animal: a column for each occasion, or a string such as 0010110."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mbt_bayes.data.arrays import Floats, Integers, greatest_by, least_by
from mbt_bayes.data.histories import MISSED, SEEN, UNSURVEYED
from mbt_bayes.data.limits import MAX_YEARS
from mbt_bayes.errors import DataError
from mbt_bayes.io.lives import repeats
from mbt_bayes.io.report import coding, naming, option, quoted, some
from mbt_bayes.io.sightings import occasions, strings
from mbt_bayes.io.sightings.encounters import Cells, Encounters, gather
from mbt_bayes.io.sightings.marks import BLANK, WORDS, Legend, Mark
from mbt_bayes.io.sightings.occasions import Series
from mbt_bayes.io.tables import cells, names
from mbt_bayes.io.tables.table import Table


def read_matrix(table: Table) -> Encounters:
    """The encounters of a table with a row for each animal, or for each distinct history."""
    animal, ids = repeats.one_row_each(table)
    if not len(table):
        table.report.raise_faults(table.name, skip_faulty=False)
        raise DataError(f"{table.name} has no animals.")
    counts, marks = _choose_series(table)
    legend = Legend(table, with_counts=counts is None)
    known_fate = False
    if "sightings" not in table and table.options.layout == "known-fate":
        raise table.without("sightings", "Known fates are strings such as 10101100.")
    if "sightings" in table:
        found, known_fate = strings.read_strings(table, legend)
    elif marks is not None:
        found = _read_series(table, marks, legend)
    elif counts is not None:
        found = _read_counts(table, counts)
        found = replace(found, state=np.where(np.isnan(found.count), MISSED, SEEN))
        table.report.note("An animal is taken as seen where she has a count, and else as missed.")
        counts = None
    else:
        raise DataError(
            f"No sightings were recognised in {table.name}. They are columns headed by years or "
            f"numbers; or strings such as 0010110, named with {naming('sightings')}; or a row for "
            f"each capture, with {naming('id')} and {naming('year')}."
        )
    legend.explain_unknown()
    found = _without_blanks(table, found)
    if counts is not None:
        found = _with_counts(table, found, _read_counts(table, counts))
    _query_unread(table)
    grid = gather(table, ids, animal, found, unlisted=UNSURVEYED)
    grid.known_fate = known_fate
    years = np.unique(found.occasion).tolist()
    grid.headings = {year: year for year in years}
    if grid.start > len(years):  # a covariate's columns may be numbered 1, 2, 3 beside years
        grid.headings |= dict(enumerate(years, 1))
    return grid


def _choose_series(table: Table) -> tuple[Series | None, Series | None]:
    """The columns that count offspring, and those that hold the sightings."""
    if not table.has_header:
        return None, _unnamed_series(table)
    counts, others = None, []
    for series in occasions.series_in(table):
        role = names.role_in_lives(series.name)
        if role in ("offspring", "daughters"):
            counts = counts or series
        elif role == "age" and series.name != "x":  # R writes X before a number
            raise DataError(
                f"The columns from {quoted(table.header[series.columns[0]])} on are ages. Head "
                "sightings with the years of the occasions, and give each animal's year of birth."
            )
        elif series.name not in map(names.key, table.options.covariates):
            others.append(series)
    return counts, max(others, key=lambda s: _share_of_marks(table, s.columns), default=None)


def _unnamed_series(table: Table) -> Series | None:
    """Without a header, the columns that have no role; the first may be the ids."""
    taken = table.with_roles()
    columns = [column for column in range(table.span) if column not in taken]
    if columns[:1] == [0] and len(np.unique(table.codes[:, 0])) == len(table) > 2:
        columns = columns[1:]
    return Series("", columns, list(range(1, len(columns) + 1))) if len(columns) > 1 else None


def _share_of_marks(table: Table, columns: list[int]) -> float:
    codes, times = np.unique(table.codes[:, columns], return_counts=True)
    texts = [cells.spelling(text) for text in table.words[codes]]
    return float(np.average([text in WORDS for text in texts], weights=times))


def _query_unread(table: Table) -> None:
    """Name the columns that look like years of sightings, but are headed unlike the others."""
    unread = [
        quoted(table.header[column])
        for series in occasions.series_in(table, shortest=1)
        if series.name not in map(names.key, table.options.covariates)
        for column, number in zip(series.columns, series.numbers, strict=True)
        if number > MAX_YEARS and column not in table.used and _share_of_marks(table, [column]) == 1
    ]
    if unread and table.has_header:
        table.report.warn(
            f"The columns {some(unread)} are not read as sightings, since they are not headed like "
            "the others. If they are occasions, head all of them alike, with years alone."
        )


def _parse(
    table: Table, series: Series, what: str, parse: Callable[[str], Any], unknown: Any = np.nan
) -> tuple[Integers, Floats]:
    """The row and the meaning of each cell of a series."""
    table.used |= dict.fromkeys(series.columns, "")
    titles = [quoted(table.header[column]) for column in series.columns]
    table.report.note(f"The {what} are in the columns {titles[0]} to {titles[-1]}.")
    rows = np.repeat(np.arange(len(table)), len(titles))
    codes = table.codes[:, series.columns].ravel()

    def cell(i: int) -> str:
        return f"{quoted(table.words[codes[i]])} under {titles[i % len(titles)]}"

    return rows, table.convert(codes, parse, cell, rows, unknown)[0]


def _read_series(table: Table, series: Series, legend: Legend) -> Cells:
    rows, marks = _parse(table, series, "sightings", legend, Mark(UNSURVEYED))
    return Cells(rows, np.tile(occasions.of_series(table, series), len(table)), *marks.T)


def _read_counts(table: Table, series: Series) -> Cells:
    meanings = table.options.codes.get("offspring", {})
    rows, counts = _parse(
        table, series, "offspring", lambda text: cells.count(table.number(meanings.get(text, text)))
    )
    # Counts may start later than the sightings, so only numbers need the options to date them.
    numbers = np.array(series.numbers)
    if numbers.min() <= 1:
        numbers = occasions.of_series(table, series)
    return Cells(rows, np.tile(numbers, len(table)), np.full(len(rows), BLANK), counts)


def _with_counts(table: Table, found: Cells, counted: Cells) -> Cells:
    if not np.isin(counted.occasion, found.occasion).all():
        raise DataError(
            f"The columns of offspring in {table.name} are not numbered like its sightings, which "
            f"run from {found.occasion.min()} to {found.occasion.max()}. Head both with years, or "
            f"give the first year with {option('start')}."
        )
    known = ~np.isnan(counted.count)
    return Cells(*(np.append(vars(found)[name], new[known]) for name, new in vars(counted).items()))


def _without_blanks(table: Table, found: Cells) -> Cells:
    """An empty cell is a miss where nothing else stands for one, and otherwise no fieldwork."""
    blank = found.state == BLANK
    if not blank.any():
        return found
    if "sightings" not in table and not np.any(found.state == MISSED):
        table.report.note("No cell holds 0, so an empty one is taken as looked for and missed.")
        return replace(found, state=np.where(blank, MISSED, found.state))
    _query_blanks(table, found)
    return replace(found, state=np.where(blank, UNSURVEYED, found.state))


def _query_blanks(table: Table, found: Cells) -> None:
    """Ask about the empty cells of single animals, on occasions on which others were seen."""
    seen = found.state == SEEN
    first = least_by(found.row[seen], found.occasion[seen], len(table))
    last = greatest_by(found.row[seen], found.occasion[seen], len(table))
    hers = (found.state == BLANK) & np.isin(found.occasion, found.occasion[seen])
    hers &= found.occasion > first[found.row]
    afterwards = found.occasion > last[found.row]
    remedy = f"If she was missed, write 0, or use {coding('sightings', {'NA': 'missed'})}"
    if np.any(hers & afterwards) and not np.any(afterwards & (found.state == MISSED)):
        raise DataError(
            f"In {table.name}, no animal has a 0 after her last sighting, but some have empty "
            f"cells ({table.where(found.row[hers & afterwards])}). Read as no fieldwork, these "
            f"would hide every death. {remedy}; if nobody looked, 'unsurveyed'."
        )
    if hers.any():
        table.report.warn(
            "A dot or an empty cell is taken to say that nobody looked for her, though others "
            f"were seen then: {table.where(found.row[hers])}. {remedy}."
        )
