"""The occasion to which each row of a list of captures belongs."""

from __future__ import annotations

import calendar
import datetime
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mbt_bayes.data.arrays import Floats, Integers, Mask
from mbt_bayes.errors import DataError
from mbt_bayes.io.report import option
from mbt_bayes.io.sightings import occasions
from mbt_bayes.io.sightings.captures import dead_rows
from mbt_bayes.io.tables import cells, dates
from mbt_bayes.io.tables.table import Table

_OFF_SEASON = 4  # months without a capture


def capture_times(table: Table, role: str) -> Integers:
    """The occasion of each row. Rows that have none are faults, and are left out."""
    order, dated = table.options.date_order, "occasion" if "occasion" in table else role
    dated = dated if len(table.roles[dated]) == 1 else role
    with suppress(DataError):  # if days and months cannot be told apart, the years still can
        order = dates.date_order(table, [dated])
    (years, months), dead = _dates(table, dated, order), dead_rows(table)
    if dated == role and not np.isnan(months).all() and table.options.year_start is None:
        _find_year_start(table, months[~dead])
    first_month = table.options.year_start

    def occasion(text: str) -> float:
        if cells.is_missing(text):
            raise ValueError("is missing")
        if cells.is_numeric(text) and table.number(text) % 1:
            raise ValueError("is not a whole year, the number of an occasion, or a date")
        return dates.calendar_year(text, order, False, first_month)

    parsed = table.parse(role, occasion)
    months[years - (months < (first_month or 1)) != parsed] = np.nan  # her year is given already
    parsed -= _died_before_survey(table, (months - (first_month or 1)) % 12, parsed, dead)
    sound = ~np.isnan(parsed) & ~dates.far_years(table, role, parsed)
    table.keep(sound)
    times = parsed[sound].astype(np.int64)
    if not len(times):
        return times
    if table.options.occasions is not None and times.min() > 1:
        raise DataError(
            f"The rows of {table.name} have their years, so {option('occasions')} does not apply."
        )
    numbers = np.arange(times.min(), times.max() + 1)
    return occasions.numbered(table, numbers)[times - times.min()]


def _dates(table: Table, role: str, order: str | None) -> Floats:
    """The rows' calendar years, and their months from 1 with a fraction; NaN without a date."""

    def parts(text: str) -> tuple[float, float]:
        when = dates.moment(text, order)
        if not isinstance(when, datetime.date):
            raise ValueError("is no date")
        return when.year, when.month + (when.day - 1) / 31

    codes = table.codes[:, table.column(role)]
    return table.convert(codes, parts, None, unknown=(np.nan, np.nan))[0].T


def _find_year_start(table: Table, months: Floats) -> None:
    """Start the year in the off season, if the captures run on through the new year."""
    busy = np.unique(months[~np.isnan(months)].astype(int))
    pauses = np.diff(busy) - 1
    if len(pauses) and pauses.max() >= _OFF_SEASON and busy[0] + 12 - busy[-1] <= 2:
        month = int(busy[pauses.argmax()] + pauses.max() // 2 + 1)
        table.options = replace(table.options, year_start=month)
        table.report.warn(
            "The season of captures spans the new year, so a year is taken to start in "
            f"{calendar.month_name[month]}, and has the number of that calendar year. For "
            f"calendar years, use {option('year_start', 1)}."
        )
    else:
        table.report.note(
            "The dates of one calendar year make one occasion. If your season spans the new year, "
            f"give the month in which its year starts, with {option('year_start')}."
        )


def _died_before_survey(table: Table, season: Floats, years: Floats, dead: Mask) -> Mask:
    """The deaths that came before their year's survey, and so followed the one before."""
    surveys = season[~dead & ~np.isnan(season)]
    if not (dead.any() and len(surveys)):
        return np.zeros(len(table), dtype=bool)
    ids = table.codes[:, table.column("id")]
    seen = set(zip(ids[~dead].tolist(), years[~dead].tolist(), strict=True))
    early = dead & (season < np.quantile(surveys, 0.1)) & np.isin(ids, ids[~dead])
    early[early] = [key not in seen for key in zip(ids[early], years[early], strict=True)]
    if early.any():
        table.report.note(
            f"A death before its year's survey belongs to the year before: {table.where(early)}."
        )
    return early
