"""Sightings with a row for each capture, or for each animal and occasion.

The occasions are years or dates; or ages, as ``LifeVectors.to_frame`` writes them.
"""

from __future__ import annotations

import calendar
import datetime
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from mbt_bayes.data.arrays import Floats, Integers, Mask, greatest_by
from mbt_bayes.data.histories import MISSED, SEEN, UNSURVEYED, years_in
from mbt_bayes.errors import DataError
from mbt_bayes.io.lives import records, repeats
from mbt_bayes.io.lives.births import entry_ages
from mbt_bayes.io.report import FERTILITY, MORTALITY, option, quoted, some
from mbt_bayes.io.sightings import occasions
from mbt_bayes.io.sightings.encounters import Cells, Encounters, ages_at, gather, study_of
from mbt_bayes.io.sightings.marks import BLANK, FOUND_DEAD, REMOVED, WORDS, Legend, Mark
from mbt_bayes.io.sightings.timeline import removal_rows
from mbt_bayes.io.study.events import Study
from mbt_bayes.io.tables import cells, classes, dates
from mbt_bayes.io.tables.table import Table

_AS_FATES: dict[float, str] = {FOUND_DEAD: "died", SEEN: "alive", MISSED: "lost"}
_OFF_SEASON = 4  # months without a capture
_WRITTEN_FIRST = ["id", "age", "offspring", "fate"]
_WRITTEN_FATES = {"alive", "died", "unknown", "removed"}


def read_captures(table: Table, times: Integers, unlisted: int = MISSED) -> Encounters:
    """The encounters of a long table; ``unlisted`` is the state of an occasion with no row."""
    animal, ids = records.animals(table)
    counts = np.full(len(table), np.nan)
    if "offspring" in table:
        counts = table.parse("offspring", table.count)
    states, dead = _states(table, counts)
    if "offspring" in table:
        counts = _yearly_totals(table, animal, times, counts)
    grid = gather(table, ids, animal, Cells(np.arange(len(table)), times, states, counts), unlisted)
    np.fmin.at(grid.death_year, animal[dead], times[dead] - grid.start)
    grid.column = times - grid.start
    return grid


def _yearly_totals(table: Table, animal: Integers, times: Integers, counts: Floats) -> Floats:
    """Add up the broods of a year. Without numbers, equal ones cannot be told from one."""
    first = pd.Series(np.arange(len(table))).groupby([animal, times]).transform("first").to_numpy()
    totals, _ = repeats.sum_broods(table, np.arange(len(table)), first, counts)
    again = (first != np.arange(len(table))) & (counts > 0) & (counts == counts[first])
    if "brood" not in table and again.any():
        table.report.find(
            "repeated broods",
            FERTILITY,
            f"A count that is repeated within a year is taken once: {table.where(again)}. "
            + repeats.NUMBER_THE_BROODS,
        )
    return totals


def _states(table: Table, counts: Floats) -> tuple[Floats, Mask]:
    """What each row says of its occasion, and whether it says that she died before the next."""
    dead = _dead_rows(table)
    if "seen" in table:
        legend = Legend(table, with_counts=False)
        states = table.parse("seen", legend, Mark(UNSURVEYED)).T[0]
        legend.explain_unknown()
        dead |= states == FOUND_DEAD
        states[states == FOUND_DEAD] = MISSED
        if not np.any(states == MISSED) and np.any(blank := (states == BLANK) & ~dead):
            table.report.note(
                f"An empty {quoted(table.heading('seen'))} is taken to say that nobody looked: "
                f"{table.where(blank)}."
            )
    else:
        # Finding her body is no sighting, unless her young were counted too.
        states = np.where(dead & np.isnan(counts), MISSED, SEEN).astype(float)
        lost = table.holds(records.fate_role(table), lambda t: cells.departure(t) in cells.LOST)
        states[lost & ~(counts > 0)] = MISSED
        if lost.any():
            table.report.note(
                f"An animal that is lost or missing is not seen: {table.where(lost)}."
            )
    states[removal_rows(table) & (states == SEEN)] = REMOVED
    return states, dead


def _dead_rows(table: Table) -> Mask:
    """The rows that tell of a death."""
    role = records.fate_role(table)
    if not role:
        return np.zeros(len(table), dtype=bool)
    texts = table.text(role)
    meanings = {text: WORDS.get(cells.spelling(text), BLANK) for text in table.distinct(role)}
    ours = {
        text: _AS_FATES[meaning]
        for text, meaning in meanings.items()
        if meaning in _AS_FATES and cells.plain(text) not in cells.FLAGS | cells.FATES
    }
    if ours:
        table.report.note(f"As fates, {some(f'{quoted(t)} is {m}' for t, m in ours.items())}.")
        table.rewrite(table.column(role), np.array([ours.get(t, t) for t in texts], dtype=object))
    return records.fates(table, role) == cells.DIED


def capture_times(table: Table, role: str) -> Integers:
    """The occasion of each row. Rows that have none are faults, and are left out."""
    order, dated = table.options.date_order, "occasion" if "occasion" in table else role
    dated = dated if len(table.roles[dated]) == 1 else role
    with suppress(DataError):  # if days and months cannot be told apart, the years still can
        order = dates.date_order(table, [dated])
    (years, months), dead = _dates(table, dated, order), _dead_rows(table)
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


def is_written_frame(table: Table) -> bool:
    """Whether the table is one that ``to_frame`` wrote from sightings."""
    header = [name for name in table.header if name]
    if header[:4] != _WRITTEN_FIRST or "seen" not in header:
        return False
    ids, fates = (table.codes[:, table.header.index(name)] for name in ("id", "fate"))
    last_fates = set(table.words[fates[np.append(ids[1:] != ids[:-1], True)]])
    return set(table.words[fates]) <= _WRITTEN_FATES and last_fates - {"alive", "died"} != set()


def read_by_age(table: Table) -> Study:
    """Each history is taken as it stands, from her first sighting to her last row."""
    for name in ("start", "end", "occasions"):
        if getattr(table.options, name) is not None:
            raise DataError(f"The rows of {table.name} are ages, so {option(name)} does not apply.")
    ages, widths, _ = classes.read_ages(table)
    width = table.options.width or classes.stated_width(table, ages, widths) or 1.0
    position = classes.class_starting_at(table, ages, width)
    table.keep(position >= 0)
    ages, position = ages[position >= 0], position[position >= 0]
    grid = read_captures(table, position, unlisted=UNSURVEYED)
    table.report.note(
        "Each history ends on her last row, so the rows must run to the end of the study, with 0 "
        "for the occasions on which she was missed."
    )
    last = greatest_by(grid.animal, position - grid.start, len(grid.ids))
    if np.all(last == grid.last_seen) and not is_written_frame(table):
        table.report.find(
            "all seen at the end",
            MORTALITY,
            "Every history ends on a sighting, as if no animal ever vanished, so mortality comes "
            "out far too low. Add the rows after her last sighting, or give each row its year.",
        )
    study = study_of(table, grid, width, np.full(len(grid.ids), -float(grid.start)))
    study.died = ages_at(grid.death_year + grid.start, width)
    study.left = ages_at(grid.removed + grid.start, width)
    study.died[study.died > study.left] = np.nan
    study.end = np.where(np.isnan(study.died), ages_at(last + grid.start, width), np.inf)
    study.born = _birth_years(table, ages, grid.animal)
    study.age_doubt = np.fmax(entry_ages(table, grid.animal).most - study.entered, 0)
    study.included &= records.in_cohorts(table, np.floor(study.born))
    return study


def _birth_years(table: Table, ages: Floats, animal: Integers) -> Floats:
    role = next((role for role in ("birth", "year") if role in table), None)
    if role is None:
        return np.full(animal.max() + 1, np.nan)
    years = table.parse(role, cells.number)
    if role == "year":
        years = np.round(years - ages * years_in(classes.time_unit(table)), 9)
    elif "year" in table:
        table.column("year")  # it says the same, and is not to be listed as unused
    return records.per_animal(table, role, years, animal)
