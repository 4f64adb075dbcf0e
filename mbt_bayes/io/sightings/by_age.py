"""Sightings with a row for each animal and age, as ``LifeVectors.to_frame`` writes them."""

from __future__ import annotations

import numpy as np

from mbt_bayes.data.arrays import Floats, Integers, greatest_by
from mbt_bayes.data.histories import UNSURVEYED, years_in
from mbt_bayes.errors import DataError
from mbt_bayes.io.lives import records
from mbt_bayes.io.lives.births import entry_ages
from mbt_bayes.io.report import MORTALITY, option
from mbt_bayes.io.sightings.captures import read_captures
from mbt_bayes.io.sightings.encounters import ages_at, study_of
from mbt_bayes.io.study.events import Study
from mbt_bayes.io.tables import cells, classes
from mbt_bayes.io.tables.table import Table

_WRITTEN_FIRST = ["id", "age", "offspring", "fate"]
_WRITTEN_FATES = {"alive", "died", "unknown", "removed"}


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
