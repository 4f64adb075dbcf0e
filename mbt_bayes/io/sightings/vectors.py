"""From a grid of encounters to life vectors, which count from each animal's birth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mbt_bayes.data.conventions import Floats
from mbt_bayes.data.histories import DEAD, SEEN, UNKNOWN, UNSURVEYED
from mbt_bayes.errors import DataError
from mbt_bayes.io.lives import covariates, records
from mbt_bayes.io.lives.records import Histories, Integers, Rows
from mbt_bayes.io.report import naming, option
from mbt_bayes.io.sightings.encounters import Encounters
from mbt_bayes.io.sightings.fates import Ends
from mbt_bayes.io.tables import cells, names
from mbt_bayes.io.tables.classes import Width, edges_of
from mbt_bayes.io.tables.table import Mask, Table


@dataclass(frozen=True)
class Timing:
    """How the columns of a grid become each animal's age classes."""

    width: Width
    born: Floats  # the column that is her class 0; NaN if her record is faulty
    entry_max: Floats
    birth_years: Floats
    column: Integers | None  # of each row of the table, if a row is one occasion


def lay_out(table: Table, grid: Encounters, timing: Timing, ends: Ends) -> Histories:
    """Settle the faults, and make the vectors of the animals that are kept."""
    first_seen = grid.first_seen
    kept = _chosen(table, grid, timing.birth_years)
    unseen = kept & (np.isnan(first_seen) | (first_seen > ends.last))
    if unseen.any():
        table.report.warn(
            f"{unseen.sum():,} animal(s) are never seen, and are left out: "
            f"{table.where(grid.first_row[unseen])}."
        )
    kept &= ~unseen & ~np.isnan(timing.born + ends.last)
    _refuse_unseen_counts(table, grid)
    table.report.settle(table.name, table.options.skip_faulty)
    if not kept.any():
        raise DataError("\n".join([f"No animals are left in {table.name}.", *table.report.notes]))

    who = np.flatnonzero(kept)
    born, first, last = (a[who].astype(np.int64) for a in (timing.born, first_seen, ends.last))
    lengths = last - born + 1 + ends.died[who]
    records.check_span(lengths)
    offsets = np.append(0, np.cumsum(lengths))
    life = np.repeat(np.arange(len(who)), lengths)
    column = np.arange(offsets[-1]) - offsets[life] + born[life]
    in_grid = (column >= first[life]) & (column <= last[life]) & (column < grid.states.shape[1])
    cell = (who[life[in_grid]], column[in_grid])
    sightings = np.full(offsets[-1], UNSURVEYED, np.int8)
    sightings[in_grid] = grid.states[cell]
    codes = np.full(offsets[-1], UNKNOWN, np.int32)
    codes[in_grid] = np.nan_to_num(grid.counts[cell], nan=UNKNOWN)
    codes[offsets[1:][ends.died[who]] - 1] = DEAD
    entry, years = first - born, timing.birth_years[who]
    return Histories(
        grid.ids[who],
        codes,
        offsets,
        entry,
        timing.width,
        rows=_rows(table, grid, timing, kept),
        birth_years=None if np.isnan(years).all() else years,
        entry_max=np.fmax(timing.entry_max[who], edges_of(timing.width)[entry]),
        sightings=sightings,
    )


def _rows(table: Table, grid: Encounters, timing: Timing, kept: Mask) -> Rows:
    """The life and the class that each row, or each numbered column, describes."""
    life = np.where(kept, np.cumsum(kept) - 1, -1)[grid.animal]
    born = np.nan_to_num(timing.born).astype(np.int64)[grid.animal]
    if timing.column is not None:
        return Rows(table, life, np.maximum(timing.column - born, -1))
    by_heading = {
        float(number): np.maximum(occasion - grid.start - born, -1)
        for number, occasion in grid.headings.items()
        if table.options.covariates
    }
    return Rows(table, life, numbered=by_heading)


def _refuse_unseen_counts(table: Table, grid: Encounters) -> None:
    who, when = np.nonzero(~np.isnan(grid.counts) & (grid.states != SEEN))
    positive = grid.counts[who, when] > 0
    table.fault(
        positive,
        lambda i: (
            f"{grid.ids[who[i]]!r} has offspring on occasion {when[i] + grid.start}, on which she "
            "is not seen"
        ),
        grid.first_row[who],
    )
    if not positive.all():
        table.report.note("A count of 0 for an animal that was not seen is taken as unknown.")
    grid.counts[who, when] = np.nan


def _chosen(table: Table, grid: Encounters, birth_years: Floats) -> Mask:
    """The animals of the chosen cohorts, less the males unless sex is a covariate."""
    kept = records.in_cohorts(table, np.floor(birth_years))
    if "sex" not in table:
        return kept
    asked = map(names.covariate_in, (*table.options.covariates, *covariates.listed_in(table)))
    if any(table.column("sex") in table.find(name) for name in asked):
        table.report.note("Sex is a covariate, so animals of both sexes are kept.")
        return kept
    sexes = records.per_animal(table, "sex", records.sexes(table), grid.animal)
    if (male := kept & (sexes == cells.MALE)).any():
        table.report.warn(
            f"{male.sum():,} males are left out. To keep all animals, use {naming('sex', None)}; "
            f"or {option('covariates', table.heading('sex'))} to tell the sexes apart."
        )
    if (unsexed := kept & np.isnan(sexes)).any():
        table.report.warn(
            f"{unsexed.sum():,} animal(s) of unknown sex are kept. If only those who live long "
            f"enough are sexed, leaving out the males biases survival: use {naming('sex', None)}."
        )
    return kept & ~male
