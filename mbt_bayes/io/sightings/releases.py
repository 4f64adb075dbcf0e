"""Releases and their first re-encounter: m-arrays, and rings that were recovered from the dead."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mbt_bayes.data.arrays import Floats
from mbt_bayes.data.histories import MISSED, SEEN, UNSURVEYED
from mbt_bayes.errors import DataError
from mbt_bayes.io.lives import repeats
from mbt_bayes.io.report import quoted
from mbt_bayes.io.sightings import occasions
from mbt_bayes.io.sightings.encounters import Cells, Encounters, check_grid, gather
from mbt_bayes.io.sightings.marks import FOUND_DEAD, REMOVED
from mbt_bayes.io.tables import cells, dates, names
from mbt_bayes.io.tables.table import Table

_MOST_GROUPS = 6
_FEW = 5  # recoveries: among fewer, none may fall in the year of marking by chance


def recovery_columns(table: Table) -> dict[str, list[int]]:
    """The columns for marking and recovery, if the table has a row for each ring and no more."""
    marked = next((role for role in ("marked", "year", "entry") if role in table), None)
    found = "recovered" if "recovered" in table else "death" if marked == "marked" else ""
    if not (marked and found in table):
        return {}
    if "recovered" not in table.named:
        ids = table.codes[:, table.roles["id"][0]] if "id" in table else np.arange(len(table))
        others = table.has_any("mother", "offspring", "daughters", "vector", "sightings", "exit")
        if others or occasions.series_in(table) or len(np.unique(ids)) < 0.95 * len(table):
            return {}
    return {"marked": table.roles[marked], "recovered": table.roles[found]}


def read_recoveries(table: Table) -> Encounters:
    """A row for each marked animal, with the year in which she was found dead, if she was."""
    for role in ("death", "age"):
        table.roles.pop(role, None)
    animal, ids = repeats.one_row_each(table)
    marked, found = dates.years(table, "marked"), dates.years(table, "recovered")
    found[found == 0] = np.nan
    table.fault_cells("marked", table.blank("marked"), "is missing")
    early = found < marked
    table.fault_cells("recovered", early, "is before her marking")
    rows = np.flatnonzero(~np.isnan(marked) & ~early)
    dead = rows[~np.isnan(found[rows])]
    last = np.fmax.reduce(np.append(marked[rows], found[dead]), initial=0)
    dated = not all(map(cells.is_numeric, table.distinct("recovered")))
    # Tables for JAGS and MARK date a recovery by the occasion that follows it.
    if not dated and len(dead) >= _FEW and np.all(found[dead] > marked[dead]):
        table.report.note(
            "No ring is recovered in its year of marking, so a recovery is taken as a death in "
            "the twelve months before that year's marking."
        )
    else:
        found, last = found + 1, last + 1
    table.report.note("Only the dead are found again: nobody is taken to look for the living.")
    parts = [(rows, marked[rows], SEEN), (dead, found[dead], FOUND_DEAD)]
    parts.append((rows[:1], np.full(len(rows[:1]), last), UNSURVEYED))
    return gather(table, ids, animal, Cells.joined(parts), unlisted=UNSURVEYED)


@dataclass(frozen=True)
class MArray:
    """A row for each release, and a column for each occasion of first re-encounter."""

    series: occasions.Series
    numbers: Floats  # the animals in each cell, and last those that were never found again
    released: Floats  # the occasion of each row
    columns: list[int]  # that of the totals, and any that dates the releases


def find_m_array(table: Table) -> MArray | None:
    """The m-array that the table holds: nobody in it is found before her release."""
    totals = [c for c, name in enumerate(table.header) if names.key(name) in names.RELEASED]
    never = table.roles.get("never", [])[:1]
    series = occasions.series_in(table) if (never or totals) and "id" not in table else []
    if not series:
        return None
    values = table.peek(list(range(table.codes.shape[1])), table.number)
    times, numbers = np.array(series[0].numbers), np.nan_to_num(values[:, series[0].columns])
    if not never and (numbers.max() <= 1 or len(table) > _MOST_GROUPS * len(times)):
        return None

    def fits(released: Floats) -> bool:
        in_study = np.all((released >= times.min() - 1) & (released <= times.max()))
        too_early = numbers[times < released[:, None]].any()
        return bool(in_study and not np.any(released % 1) and not too_early)

    others = sorted(set(range(len(table.header))) - {*series[0].columns, *never})
    fitting = [column for column in others if fits(values[:, column])]
    dating = sorted(fitting, key=lambda column: -values[:, column].sum())[:1]
    # Where no column dates the releases, the rows of each group follow the occasions.
    released = values[:, dating[0]] if dating else np.resize(np.sort(times) - 1.0, len(table))
    in_order = len(table) % len(times) == 0 and not numbers[times <= released[:, None]].any()
    total = never or [column for column in totals if column not in dating][:1]
    if total and (dating or in_order):
        rest = values[:, total[0]] - (0 if never else numbers.sum(axis=1))
        return MArray(series[0], np.column_stack([numbers, rest]), released, total + dating)
    if never:
        raise DataError(
            f"{table.name} looks like an m-array, but no column gives each row's occasion of "
            "release, before which its cells are 0. Add one, numbered like the other columns."
        )
    return None


def read_m_array(table: Table, array: MArray) -> Encounters:
    """One history for each release, which ends at her recapture: it has the same likelihood."""
    table.used |= dict.fromkeys([*array.series.columns, *array.columns], "")
    table.roles = {r: c for r, c in table.roles.items() if c[0] not in table.used}
    table.roles["never"] = array.columns[:1]
    _read_stages(table)
    for column in array.series.columns:
        table.convert(table.codes[:, column], table.number, lambda i: "a cell")
    bad = ~np.all((array.numbers >= 0) & (array.numbers % 1 == 0), axis=1)
    table.fault(bad, lambda i: "its numbers are not whole, or exceed the number released")
    numbers = np.where(bad[:, None], 0, array.numbers)
    times = np.array(array.series.numbers, dtype=float)
    in_year_of_release = numbers[:, :-1][times == array.released[:, None]].any()
    of_dead = in_year_of_release or "recover" in table.header[array.columns[0]].casefold()
    times += in_year_of_release
    check_grid(numbers.sum(), len(times))
    row, cell = np.indices(numbers.shape).reshape(2, -1).repeat(numbers.ravel().astype(int), axis=1)
    released, again = array.released[row], np.append(times, np.inf)[cell]
    table.keep(row)
    table.report.note(
        f"It is an m-array of {'dead recoveries' if of_dead else 'recaptures'}. Each of its "
        f"{len(row):,} releases is a history that ends when she is next found, so one animal may "
        "stand for several."
    )
    animal, found = np.arange(len(row)), np.isfinite(again)
    who, when = np.nonzero((times > released[:, None]) & (times < again[:, None]))
    parts = [
        (animal, released, SEEN),
        (who, times[when], UNSURVEYED if of_dead else MISSED),
        (animal[found], again[found], FOUND_DEAD if of_dead else REMOVED),
    ]
    ids = (animal + 1).astype(str).astype(object)
    return gather(table, ids, animal, Cells.joined(parts), unlisted=UNSURVEYED)


def _read_stages(table: Table) -> None:
    """Take a column of words such as juvenile and adult for the age at release."""
    if table.options.entry_age is not None:
        return
    for column, name in enumerate(table.header):
        words = table.words[table.codes[:, column]]
        ages = [cells.STAGES.get(cells.plain(word).rstrip("s")) for word in words]
        if all(ages):
            table.rewrite(column, np.array(ages, dtype=object))
            table.roles["entry_age"] = [column]
            table.named.add("entry_age")
            table.options = replace(table.options, entry_age=name)
            table.report.note(f"In {quoted(name)}, the young are of age 0, and adults 1 or older.")
