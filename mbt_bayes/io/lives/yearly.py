"""A second table, with a row for each calendar year: a census, the weather."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import DataError
from mbt_bayes.io.files.grid import grid_of
from mbt_bayes.io.lives import covariates
from mbt_bayes.io.report import Options, Report, option, quoted, some
from mbt_bayes.io.tables import cells, dates, names
from mbt_bayes.io.tables.table import Table


def open_yearly(options: Options, report: Report) -> Table:
    """The yearly table, with its column of years found."""
    source = options.yearly
    if isinstance(source, pd.Series):
        source = source.to_frame()
    if isinstance(source, pd.DataFrame):
        has_years = any(_is_year(str(name)) for name in [*source.columns, *source.index.names])
        if not (has_years or (isinstance(source.index, pd.RangeIndex) and source.index.start == 0)):
            source = source.rename_axis("year")
    # A wide table's first row is a header, whatever its names.
    table = Table(source, replace(options, layout="wide", aside=()), report)
    _turn_upright(table)
    if isinstance(source, pd.DataFrame):
        table.name = "the yearly table"
    named = [column for name in options.columns.get("year", ()) for column in table.find(name)]
    years = [column for column, name in enumerate(table.header) if _is_year(name)]
    years = [c for c in named if not options.columns["year"][0].isdecimal()] or years
    if not years and _starts_with_years(table):
        years = [0]
        report.note(f"The first column of {table.name} is taken for its years.")
    if not years:
        raise DataError(
            f"{table.name} needs a column named year, and a row for each year; it has "
            f"{some(map(quoted, filter(None, table.header)), 30)}."
        )
    table.roles, table.named = {"year": years[:1]}, {"year"}
    return table


def _turn_upright(table: Table) -> None:
    """Give a table that has a column for each year a row for each."""
    titles = table.header[1 : table.span]
    if len(titles) > 1 and all(re.fullmatch(r"X?(1[6-9]|20)\d\d(\.0)?", title) for title in titles):
        rows = zip(titles, table.words[table.codes[:, 1 : table.span].T], strict=True)
        table.header = ["year", *table.words[table.codes[:, 0]]]
        table.hold(grid_of(enumerate(([year.lstrip("X"), *row] for year, row in rows), 2)))
        table.span, table.place = len(table.header), "column"
        table.report.note(f"{table.name} has a column for each year.")


def _is_year(name: str) -> bool:
    return names.role_in_lives(name) == "year"


def _starts_with_years(table: Table) -> bool:
    """Whether the first column counts years one by one, under a name that is not known."""
    years = table.peek(0, dates.calendar_year)
    steps = np.abs(np.diff(years))
    has_name = not cells.is_numeric(table.header[0])
    return bool(has_name and len(steps) and years.min() > 1000 and np.median(steps) == 1)


def read_yearly(table: Table) -> pd.DataFrame:
    """Every other column that has a name and values, indexed by year."""
    table.check_row_lengths()
    dates.ungroup_years(table)
    years = table.parse("year", dates.calendar_year)
    table.fault_cells("year", table.blank("year"), "is missing")
    years[dates.far_years(table, "year", years)] = np.nan
    again = pd.Index(years).duplicated(keep=False) & ~np.isnan(years)
    table.fault_cells("year", again, "is on several rows")
    if again.all():
        table.report.advise(
            "A yearly table holds what all animals share. Give what differs between sites or "
            f"groups on the animals' own rows, and name it with {option('covariates')}.",
            skipping_helps=False,
        )
    rows = np.flatnonzero(~again & ~np.isnan(years))
    columns = {}
    short = [names.unitless(name) for name in table.header]
    titles = short if len(set(short)) == len(set(table.header)) else table.header
    for column, name in enumerate(titles):
        if name and column != table.column("year") and table.codes[:, column].any():
            if name in columns:
                raise DataError(f"{table.name} has two columns {quoted(name)}. Rename one.")
            as_text = f"C({name})" in table.options.covariates
            codes = table.codes[rows, column]
            columns[name] = covariates.values_in(table, name, codes, rows, as_text)
    table.raise_faults()
    if not (columns and len(rows)):
        raise DataError(f"{table.name} has no values beside its years.")
    frame = pd.DataFrame(columns, index=pd.Index(years[rows].astype(np.int64), name="year"))
    for name in frame.select_dtypes("category"):
        covariates.query_levels(table, name, frame[name].dropna(), "year")
    table.report.note(f"From {table.name}, for {_spans(frame.index)}: {some(frame.columns)}.")
    return frame


def query_gaps(table: Table, lives: LifeVectors) -> None:
    """Name the years of the lives for which the yearly table has no value."""
    assert lives.years is not None and lives.yearly is not None
    years = lives.years[lives.observed]
    kept = "All lives are kept, but a model that uses"
    if np.isnan(years).any():
        ids = lives.ids[np.unique(lives.individual[lives.observed][np.isnan(years)])]
        table.report.warn(
            f"{len(ids):,} animal(s) have no calendar years: {some(map(quoted, ids), 5)}. {kept} "
            f"a column of {table.name} needs them."
        )
    lived = pd.Index(np.unique(years[~np.isnan(years)]).astype(np.int64))
    if len(absent := lived.difference(lives.yearly.index)):
        table.report.warn(
            f"{table.name} has no row for {_spans(absent)}, in which fall "
            f"{np.isin(years, absent).sum():,} of the {len(years):,} classes of the lives. {kept} "
            "one of its columns needs every year."
        )
    for name, values in lives.yearly.items():
        if len(blank := lived.intersection(values.index[values.isna()])):
            table.report.warn(
                f"{table.name} has no {name} for {_spans(blank)}. {kept} {name} needs every year."
            )


def _spans(years: Iterable[int]) -> str:
    """Years such as 1990, 1993 to 1996."""
    pairs = itertools.groupby(enumerate(sorted(years)), lambda pair: pair[1] - pair[0])
    runs = [[year for _, year in run] for _, run in pairs]
    return some(f"{run[0]} to {run[-1]}" if len(run) > 1 else run[0] for run in runs)
