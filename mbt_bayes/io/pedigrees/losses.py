"""The animals of a pedigree that left it alive, or were lost from it."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np

from mbt_bayes.data.conventions import Floats
from mbt_bayes.io.lives import records
from mbt_bayes.io.lives.records import Integers
from mbt_bayes.io.pedigrees.timeline import Timeline
from mbt_bayes.io.report import naming, quoted, some
from mbt_bayes.io.tables import cells, classes
from mbt_bayes.io.tables.table import Mask, Table


def _status_is(table: Table, words: Collection[str]) -> Mask:
    role = records.fate_role(table)
    if role is None:
        return np.zeros(len(table), dtype=bool)
    return table.parse(role, lambda text: cells.departure(text) in words) > 0


def check_departures(table: Table, times: Timeline, female: Mask) -> None:
    """A female whose status says that she left is watched only until then, which must be known."""
    left = female & _status_is(table, cells.MOVED | cells.LOST) & np.isnan(times.exit)
    undated, dead = left & np.isnan(times.death), left & ~np.isnan(times.death)
    role = records.fate_role(table) or ""
    if undated.any() and (column := _column_of_departures(table, times, undated)) is not None:
        table.fault(undated, lambda i: f"she has {table.cell(role, i)}, but no time of exit")
        female &= ~undated
        table.report.advise(
            f"If {quoted(table.header[column])} says when they left, use "
            f"{naming('exit', table.address(column))}.",
            skipping_helps=False,
        )
    elif undated.any():
        table.report.warn(
            f"{some(map(quoted, table.text('id')[undated]))} left or were lost, but have no time "
            f"of exit ({table.where(undated)}), so they are taken as alive and watched until the "
            "study's end. If they went earlier, mortality and fertility come out too low: give the "
            "time in a column named exit."
        )
    if dead.any():
        name = table.address(table.column("death"))
        table.report.warn(
            f"Animals that left have a time under {quoted(table.heading('death'))}, which is taken "
            f"as their death: {table.where(dead)}. If it is when they left, use "
            f"{naming('exit', name)}."
        )


def _column_of_departures(table: Table, times: Timeline, left: Mask) -> int | None:
    """A column with no role that has a time for those who left, and none for those who stayed."""
    if "exit" in table:
        return None
    stayed = np.isnan(times.death) & ~_status_is(table, cells.MOVED | cells.LOST)
    with_role = {column for columns in table.roles.values() for column in columns}
    for column in sorted(set(range(len(table.header))) - with_role):
        dated = table.convert(table.codes[:, column], _has_year, None)[0] > 0
        if dated[left].all() and not dated[stayed].any():
            return column
    return None


def _has_year(text: str) -> bool:
    return bool(re.search(r"(?<!\d)(1[89]|20)\d\d(?!\d)", text))


def lost(table: Table, times: Timeline, death: Floats) -> Mask:
    """Who vanished before the study's last year, and is not said to have been moved."""
    latest = np.fmax.reduce(np.concatenate([times.birth, times.death, times.exit]), initial=-np.inf)
    early = times.exit <= min(latest, times.end) - 1
    return early & np.isnan(death) & ~_status_is(table, cells.MOVED)


def query_the_ageless(
    table: Table, times: Timeline, death: Floats, mother: Integers, kept: Mask
) -> None:
    """Name the females who, for want of a death or an exit, far outlive all the others."""
    lifespans = (death - times.birth)[np.isfinite(death - times.birth)]
    if not len(lifespans):
        return
    at_births = (times.birth - times.birth[mother])[mother >= 0]
    known_alive = np.concatenate([lifespans, at_births, times.exit - times.birth])
    oldest = np.nanmax(known_alive) + 1
    ages = np.where(kept & np.isnan(death) & np.isnan(times.exit), times.end - times.birth, 0)
    # The fewer the deaths, the further an ordinary life may go beyond the longest of them.
    if np.any(ages > oldest * (1 + max(2 / np.sqrt(len(lifespans)), 0.1))):
        suspects = np.flatnonzero(ages > oldest)
        table.report.warn(
            f"{some(map(quoted, table.text('id')[suspects]))} ({table.where(suspects)}) have "
            f"neither a death nor an exit, and so live to as much as {ages.max():.0f} "
            f"{classes.time_unit(table)}, where the oldest death is at {lifespans.max():.0f}. If "
            "they were lost from the records, mortality comes out too low: give the time when "
            "each was last seen in a column named exit."
        )
