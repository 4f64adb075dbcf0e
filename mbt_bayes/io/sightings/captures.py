"""Sightings with a row for each capture, or for each animal and occasion."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mbt_bayes.data.arrays import Floats, Integers, Mask
from mbt_bayes.data.histories import MISSED, SEEN, UNSURVEYED
from mbt_bayes.io.lives import records, repeats
from mbt_bayes.io.report import FERTILITY, quoted, some
from mbt_bayes.io.sightings.encounters import Cells, Encounters, gather
from mbt_bayes.io.sightings.fates import removal_rows
from mbt_bayes.io.sightings.marks import BLANK, FOUND_DEAD, REMOVED, WORDS, Legend, Mark
from mbt_bayes.io.tables import cells
from mbt_bayes.io.tables.table import Table

_AS_FATES: dict[float, str] = {FOUND_DEAD: "died", SEEN: "alive", MISSED: "lost"}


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
    dead = dead_rows(table)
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


def dead_rows(table: Table) -> Mask:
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
