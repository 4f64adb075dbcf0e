"""From one record for each animal and age, as long and wide tables have it, to their events."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.data.arrays import Floats, Integers
from mbt_bayes.data.identifiers import loosely
from mbt_bayes.errors import DataError
from mbt_bayes.io.lives import births, records, repeats
from mbt_bayes.io.lives.births import EntryAges, at_first_record
from mbt_bayes.io.report import MORTALITY, naming, option, quoted, some
from mbt_bayes.io.study.events import Events, Kind, Rows, Study
from mbt_bayes.io.tables import cells, dates
from mbt_bayes.io.tables.classes import Width, class_of, class_starting_at, edges_of
from mbt_bayes.io.tables.table import Table


@dataclass
class Observations:
    """Parallel arrays, with one item for each animal and class."""

    row: Integers  # of the table
    animal: Integers
    position: Integers  # the class; -1 if it is unknown
    count: Floats
    fate: Floats

    def keep(self, which: NDArray) -> None:
        """Keep only these items, in this order."""
        vars(self).update({name: values[which] for name, values in vars(self).items()})


def study_of(
    table: Table,
    ids: NDArray[np.object_],
    rows: Rows,
    seen: Observations,
    width: Width,
    *,
    entries: EntryAges,
    last_fate: Floats | None,
    born: Floats | None = None,
    late_entry: bool = True,
) -> Study:
    """The animals and their events.

    ``entries``, ``born`` and ``last_fate`` belong to the animals.
    """
    animal, edges = rows.animal, edges_of(width)
    seen.keep(seen.position >= 0)
    shift = _shift_to_first_sight(table, seen, entries, width)
    seen.position, rows = seen.position + shift[seen.animal], rows.shifted(shift)
    birth_years = births.calendar_births(rows, edges, born)
    if table.options.cohorts is not None:
        if "birth" in table or np.isnan(birth_years).all():
            births.birth_times(table, animal, born)
        seen.keep(records.in_cohorts(table, np.floor(birth_years))[seen.animal])
    seen.keep(np.lexsort((seen.row, seen.position, seen.animal)))

    _drop_repeats(table, ids, seen, edges)

    study, size = Study(table, ids, rows, width), len(ids)
    entry, last, fate = np.full(size, len(edges)), np.full(size, -1), np.full(size, np.nan)
    np.minimum.at(entry, seen.animal, seen.position)
    np.maximum.at(last, seen.animal, seen.position)
    final = seen.position == last[seen.animal]
    fate[seen.animal[final]] = seen.fate[final]
    death, dies = np.full(size, np.inf), seen.fate == cells.DIED
    np.minimum.at(death, seen.animal[dies], seen.position[dies])
    if np.any(dies & (seen.position > death[seen.animal])):
        table.report.advise(f"If each row gives her final fate, use {naming('last_fate')}.")
    if tells_deaths(table):
        if last_fate is not None and records.has_final_status(table):
            study.said_alive = (last_fate == cells.SURVIVED) & (not table.options.last_fate)
        elif last_fate is None and not records.fate_role(table):
            last_fate = np.full(size, cells.SURVIVED)
            table.report.note(
                "An animal with no time of death is taken to have survived her last class."
            )
        death = np.where(np.isfinite(death), death, _stated_deaths(table, animal, edges, born))
    if last_fate is not None:
        fate = np.where(np.isnan(fate), last_fate, fate)
    death = np.where(np.isinf(death) & (fate == cells.DIED), last, death)
    study.included, dead = last >= 0, np.isfinite(death)
    gaps = np.sum((last - entry + 1)[last >= 0]) - len(seen.row)
    if gaps and table.options.unlisted_young is None:
        table.report.note(
            f"{gaps:,} class(es) inside lives have no record: their counts are unknown."
        )
    _query_blank_fates(table, np.where(dead, cells.DIED, fate)[last >= 0])
    _query_split_lives(table, ids, entry, last, dead)

    def age(classes: NDArray) -> Floats:
        return np.append(edges, np.nan)[np.clip(classes, 0, len(edges)).astype(np.int64)]

    if late_entry:
        entries = at_first_record(table, entries, age(entry))
    else:
        entry[:] = 0
    stated = _stated_entries(table, animal, width, born, entries)
    last_alive = np.where(dead, death, last)
    _check_entries(table, seen, stated, last_alive)
    study.entered = age(np.where((stated >= 0) & (stated <= last_alive), stated, entry))
    study.age_doubt = _age_doubt(table, animal, entries.most, study.entered)
    study.born, study.died, study.lost = birth_years, age(death), np.isnan(fate) & ~dead
    survived = np.minimum(last + (fate == cells.SURVIVED), len(edges) - 1)
    study.left = np.where(dead & ~study.said_alive, np.nan, age(survived))
    study.events = Events.of(Kind.COUNTED, seen.animal, age(seen.position), seen.row, seen.count)
    return study


def _drop_repeats(table: Table, ids: NDArray, seen: Observations, edges: Floats) -> None:
    """Keep one record of each animal and class, with what its repeats agree on."""
    new = np.append(True, (np.diff(seen.animal) != 0) | (np.diff(seen.position) != 0))
    if new.all():
        return
    first = np.flatnonzero(new)[np.cumsum(new) - 1]
    seen.count, broods = repeats.sum_broods(table, seen.row, first, seen.count)
    np.fmax.at(seen.fate, first[broods], seen.fate[broods])
    table.fault(
        ~new & ~broods,
        lambda i: (
            f"{quoted(ids[seen.animal[i]])} at age {edges[seen.position[i]]:g} repeats "
            f"{table.place} {table.lines[seen.row[first[i]]]}"
        ),
        seen.row,
    )
    repeats.explain(table, *(values[~broods] for values in (seen.row, seen.animal, seen.position)))
    for values in (seen.count, seen.fate):
        values[first[(values != values[first]) & ~broods]] = np.nan
    seen.keep(new)


def _query_blank_fates(table: Table, fate: Floats) -> None:
    """Where only deaths are written down, an empty cell may well mean alive."""
    role = records.fate_role(table)
    if not (role and np.isnan(fate).any() and np.any(fate == cells.DIED)):
        return
    if len(table.distinct(role)) == 1 and np.any(table.text(role) == ""):
        table.report.find(
            "only deaths recorded",
            MORTALITY,
            f"The column {quoted(table.heading(role))} records only deaths, so the last fate of "
            f"{np.isnan(fate).sum():,} animal(s) is unknown. If they were alive, mortality comes "
            f"out too high: use {option('last_fate', 'censored')}.",
        )


def _query_split_lives(
    table: Table, ids: NDArray[np.object_], entry: Integers, last: Integers, dead: NDArray
) -> None:
    """One life that stops just where another of almost the same name starts may be a typo."""
    late = np.flatnonzero((entry > 0) & (last >= 0))
    stops = np.flatnonzero(~dead & (last >= 0) & np.isin(last + 1, entry[late]))
    before = {(loosely(ids[i]), last[i] + 1): ids[i] for i in stops}
    pairs = [(before.get((loosely(ids[i]), entry[i])), ids[i]) for i in late if before]
    if alike := [f"{quoted(first)} and {quoted(then)}" for first, then in pairs if first]:
        table.report.warn(
            f"These are read as two animals, but one's records start where the other's stop: "
            f"{some(alike, 5)}. If they are one, give her one id."
        )


def tells_deaths(table: Table) -> bool:
    """Whether a column gives each animal's age or year of death."""
    dated = "birth" in table or (table.options.entry_age is not None and "age" not in table)
    return "death_age" in table or ("death" in table and dated)


def _age_from(table: Table, event: str, animal: Integers, born: Floats | None) -> Floats:
    """For each row, the age at an event: from its own column, or from years."""
    if (role := f"{event}_age") in table:
        ages = table.parse(role, table.number)
    else:
        role, born = event, births.birth_times(table, animal) if born is None else born
        ages = dates.times(table, event) - born[animal]
    table.fault_cells(role, ages < 0, "is before her birth")
    return records.per_animal(table, role, np.where(ages < 0, np.nan, ages), animal)[animal]


def _stated_deaths(table: Table, animal: Integers, edges: Floats, born: Floats | None) -> Floats:
    """Each animal's class of death, from its column; infinite where that does not say."""
    ages = _age_from(table, "death", animal, born)
    beyond = ages >= edges[-1]
    table.fault(beyond, lambda i: f"her age at death, {ages[i]:g}, is beyond the last class")
    death = np.full(animal.max(initial=-1) + 1, np.inf)
    known = ages < edges[-1]
    death[animal[known]] = class_of(ages[known], edges)
    return death


def _shift_to_first_sight(
    table: Table, seen: Observations, entries: EntryAges, width: Width
) -> Integers:
    """The classes to add to each animal's, if the table's ages count from first sight."""
    edges = edges_of(width)
    shift = np.searchsorted(edges, np.nan_to_num(entries.least) * (1 - 1e-9))
    early = (seen.position < shift[seen.animal]) & ((seen.count >= 0) | (seen.fate == cells.DIED))
    if table.options.entry_age is None or not early.any():
        return np.zeros_like(shift)
    if not np.isin(seen.animal, seen.animal[seen.position == 0]).all():
        return np.zeros_like(shift)
    if np.ptp(width) or (seen.position + shift[seen.animal]).max() >= len(edges) - 1:
        raise DataError(
            f"The ages in {table.name} count from first sight, so the classes must be of one "
            f"{option('width')}, and reach beyond the last record."
        )
    table.report.note("Every life starts at 0, so the table's ages count from first sight.")
    return shift


def _stated_entries(
    table: Table, animal: Integers, width: Width, born: Floats | None, entries: EntryAges
) -> Integers:
    """Each animal's class of entry, from her age or her year of entry; -1 where neither is said."""
    ages = entries.least[animal]
    if "entry" in table and "entry_age" not in table and "birth" in table:
        ages = np.where(np.isnan(ages), _age_from(table, "entry", animal, born), ages)
    entry = np.full(len(entries.least), -1)
    if not np.isnan(ages).all():
        entry[animal] = class_starting_at(table, ages, width, what="entry age")
    return entry


def _age_doubt(table: Table, animal: Integers, most: Floats, ages: Floats) -> Floats:
    """By how much each animal may have been older than her age at entry."""
    doubt = np.where(np.isnan(most) | np.isclose(most, ages, rtol=1e-9, atol=0), 0, most - ages)
    if "entry_age_max" in table:
        table.fault_cells("entry_age_max", doubt[animal] < 0, "is below her entry age")
    return np.maximum(doubt, 0)


def _check_entries(table: Table, seen: Observations, entry: Integers, last: NDArray) -> None:
    early = seen.position < entry[seen.animal]
    final = seen.position == last[seen.animal]
    table.fault(early & final, lambda i: "her entry is after her last record", seen.row)
    table.fault(
        early & ~final & (seen.count >= 0),
        lambda i: f"the count {seen.count[i]:g} is from before her entry",
        seen.row,
    )
