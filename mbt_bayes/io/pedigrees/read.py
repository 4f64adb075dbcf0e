"""A studbook or pedigree: a row for each animal, from which the daughters are counted."""

from __future__ import annotations

import re
from copy import copy as shallow_copy
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mbt_bayes.data.conventions import Floats
from mbt_bayes.data.identifiers import loosely
from mbt_bayes.data.limits import MAX_COUNT, MAX_YEARS
from mbt_bayes.errors import DataError
from mbt_bayes.io.lives import records, repeats
from mbt_bayes.io.lives.entry_ages import entry_ages
from mbt_bayes.io.lives.records import Circumstances, Histories, Integers, Rows
from mbt_bayes.io.pedigrees import losses
from mbt_bayes.io.pedigrees.timeline import (
    Timeline,
    class_of,
    read_timeline,
    windows,
    with_implied_births,
)
from mbt_bayes.io.report import coding, naming, option, quoted, some
from mbt_bayes.io.tables import cells, classes, dates
from mbt_bayes.io.tables.table import Mask, Table

_FIELDS = ("id", "mother", "sex", "birth", "death", "entry", "exit")


def read_pedigree(table: Table) -> Histories:
    """The lives of the females, with the young that name them as mother."""
    table.check_row_lengths()
    for role in ("mother", "birth") if "exit" in table else ("mother", "birth", "death"):
        table.column(role)
    ids, rows = _one_row_each(table)
    mother = _mothers(table, ids)
    sex = _sexes(table, mother)
    unit = classes.time_unit(table)
    times = read_timeline(table, unit)
    doubt = np.zeros(len(table))
    if table.options.entry_age is not None:
        entries = entry_ages(table, np.arange(len(table)))
        times = with_implied_births(table, times, mother, entries.least)
        doubt = np.nan_to_num(entries.most - entries.least, posinf=np.inf)
    width = table.options.width or 1.0
    if times.whole and np.any(np.asarray(width) % 1):
        raise DataError(f"The times are whole {unit}, so {option('width')} must be whole too.")
    edges = classes.edges_of(width)

    female = (sex == cells.FEMALE) & records.in_cohorts(table, np.floor(times.birth_year))
    undated = (sex == cells.FEMALE) & np.isnan(times.birth) & ~times.errors["birth"][0]
    if undated.any():
        table.report.warn(
            f"Females with no time of birth are left out: {table.where(undated)}. One who has an "
            f"entry or young is kept if you give her age then, as in {option('entry_age', '1+')}."
        )
    both_sexes = (table.options.daughter_share or 1) < 1
    young = (mother >= 0) & female[mother] & (~np.isnan(sex) if both_sexes else sex == cells.FEMALE)
    table.report.note(f"{'Sons and daughters' if both_sexes else 'Only daughters'} are counted.")
    for role, (bad, reasons) in times.errors.items():
        texts = table.text(role)
        table.fault(
            bad & ((sex == cells.FEMALE) | young if role == "birth" else female),
            lambda i, r=role, t=texts, why=reasons: f"{table.cell(r, i)} {why[t[i]]}",  # type: ignore[misc]
        )
        female &= ~bad
    female &= ~np.isnan(times.birth)

    death = _deaths(table, times, female)
    female &= _in_order(table, times, death, female)
    young &= female[mother]
    young &= _within_mothers_life(table, times, death, mother, young)
    entry, partial, last, fate, counted = windows(table, times, death, female, edges)

    watched = np.maximum(counted - entry - partial, 0) * (last >= 0)
    records.check_span(watched)
    offsets = np.cumsum(watched) - watched
    owner = np.repeat(np.arange(len(table)), watched)
    position = np.arange(len(owner)) - (offsets - entry - partial)[owner]
    dam = mother[young]
    step = class_of(times.birth[young] - times.birth[dam], edges) - (entry + partial)[dam]
    inside = (step >= 0) & (step < watched[dam])
    if not inside.all():
        table.report.note(
            f"{np.sum(~inside):,} birth(s) fall in classes that were not wholly watched, whose "
            "counts are unknown."
        )
    counts = np.bincount((offsets[dam] + step)[inside], minlength=len(owner)).astype(float)
    table.fault(counts > MAX_COUNT, lambda i: f"she has over {MAX_COUNT:,} young in a class", owner)
    counts[counts > MAX_COUNT] = np.nan
    losses.query_the_ageless(table, times, death, mother, last >= 0)
    years = times.birth_year if times.is_calendar else np.full(len(table), np.nan)
    about = Circumstances(
        _by_year(rows, years, edges), losses.lost(table, times, death), years, doubt
    )
    ends = entry, last, fate
    return records.assemble(table, ids, width, ends, (owner, position, counts), about)


def _by_year(rows: Rows, birth_years: Floats, edges: Floats) -> Rows:
    """Where an animal has a row for each year, her covariates may change from one to the next."""
    table = rows.table
    several = len(np.unique(rows.animal)) < len(table)
    if not (several and table.options.covariates and "year" in table):
        return rows
    ages = dates.years(table, "year") - np.floor(np.append(birth_years, np.nan)[rows.animal])
    yearly = classes.time_unit(table) == "years"
    return (
        replace(rows, position=np.where(ages >= 0, class_of(ages, edges), -1)) if yearly else rows
    )


def _one_row_each(table: Table) -> tuple[NDArray[np.object_], Rows]:
    """Reduce the table to one row an animal, in the order of the ids; also return all its rows."""
    animal, ids = records.animals(table)
    rows = np.unique(animal, return_index=True)[1]
    first = rows[animal]
    fields = [table.column(role) for role in _FIELDS if role in table]
    again = first != np.arange(len(table))
    agrees = (table.codes[:, fields] == table.codes[first][:, fields]).all(axis=1)
    copy = (table.codes == table.codes[first]).all(axis=1)
    table.fault(
        again & (copy | ~agrees),
        lambda i: (
            f"{table.cell('id', i)} {'repeats' if copy[i] else 'disagrees with'} {table.place} "
            f"{table.lines[first[i]]}"
        ),
    )
    if not agrees.all():
        repeats.explain(table, np.arange(len(table)), animal, np.zeros_like(animal))
    if (again & agrees & ~copy).any():
        table.report.note("An animal with several rows that agree on her pedigree counts once.")
    sound = ~np.isin(np.arange(len(ids)), animal[~agrees])
    every_row = Rows(shallow_copy(table), np.where(sound, np.cumsum(sound) - 1, -1)[animal])
    table.keep(rows[sound])
    return ids[sound], every_row


def _mothers(table: Table, ids: NDArray[np.object_]) -> Integers:
    """The row of each animal's mother, or -1."""
    texts, index = table.text("mother"), pd.Index(ids, dtype=object)
    mother = index.get_indexer(texts).astype(np.int64)
    blank = table.blank("mother")
    # Beside an animal that is called NA, a mother NA is she only if unknown is written otherwise.
    if not (blank & (mother < 0)).any():
        mother[blank] = -1
    absent = (mother < 0) & ~blank
    if absent.any():
        whole = [re.sub(r"(?<=\d)[.,]0$", "", text) for text in texts[absent]]
        mother[absent] = index.get_indexer(whole)  # a program has written 7 as 7.0
        absent &= (mother < 0) & (texts != "0")
    if absent.any():
        _query_strangers(table, sorted(set(texts[absent])), ids, any_found=(mother >= 0).any())
    return mother


def _query_strangers(
    table: Table, strangers: list[str], ids: NDArray[np.object_], any_found: bool
) -> None:
    """Tell of the mothers that have no row, and of the ids that may be meant."""
    known = {loosely(name): name for name in ids}
    alike = {name: known[loosely(name)] for name in strangers if loosely(name) in known}
    text = f"{len(strangers):,} mother(s) have no row, so their young count for nobody: "
    if alike:
        first = dict(list(alike.items())[:5])
        table.report.warn(
            f"{text}{some(map(quoted, alike), 5)} differ from an id only in case, punctuation or "
            f"leading zeros. If they mean {some(map(quoted, dict.fromkeys(first.values())))}, "
            f"use {coding('mother', first)}."
        )
        return
    text += f"{some(map(quoted, strangers), 5)}."
    if table.column("id") in table.joined and table.column("mother") not in table.joined:
        text += " The id spans several columns, so name as many for the mother."
    (table.report.note if any_found else table.report.warn)(text)


def _sexes(table: Table, mother: Integers) -> Floats:
    if "sex" not in table:
        if table.options.daughter_share != 1:
            raise DataError(
                f"{table.name} has no column for sex. Name it with {naming('sex')}; or, if all "
                f"the animals are female, say so with {option('daughter_share', 1)}."
            )
        return np.full(len(table), cells.FEMALE)
    sex = records.sexes(table)
    has_mother = mother >= 0
    table.fault(
        has_mother & (sex[mother] == cells.MALE),
        lambda i: f"{table.cell('mother', i)} is male ({table.place} {table.lines[mother[i]]})",
    )
    sex[np.isnan(sex) & np.isin(np.arange(len(sex)), mother)] = cells.FEMALE
    if np.isnan(sex).any():
        table.report.warn(
            f"{np.isnan(sex).sum():,} animal(s) of unknown sex are left out, as lives and as "
            f"young: {table.where(np.isnan(sex))}. If they died before they could be sexed, "
            "fertility and early mortality are both too low, and R0 is unchanged."
        )
    return sex


def _deaths(table: Table, times: Timeline, female: Mask) -> Floats:
    """The time of each death; infinite for one that has no date."""
    dead = np.zeros(len(table), dtype=bool)
    if role := records.fate_role(table):
        dead = records.fates(table, role) == cells.DIED
        losses.check_departures(table, times, female)
    death = np.where(np.isnan(times.death) & dead, times.exit, times.death)
    if "death" in table:
        # Where the living have an empty cell, a question mark is a death without a date.
        texts = table.text("death")
        doubt = np.array([cells.plain(text)[:1] in ("?", "u") for text in texts], dtype=bool)
        if (table.blank("death") & ~doubt).any():
            dead |= doubt & np.isnan(times.exit) & table.blank("death")
    undated = dead & np.isnan(death)
    table.fault(undated & female, lambda i: "she is dead, but has no time of death or of exit")
    return np.where(undated, np.inf, death)


def _in_order(table: Table, times: Timeline, death: Floats, female: Mask) -> Mask:
    """Fault the lives whose events are in an impossible order; return the others."""
    events = {"birth": times.birth, "entry": times.entry, "death": death, "exit": times.exit}
    sound = ~np.isinf(death)

    def check(bad: Mask, later: str, reason: str, earlier: str) -> None:
        if later in table and earlier in table:
            bad &= female & sound
            table.fault(bad, lambda i: f"{table.cell(later, i)} {reason} {table.cell(earlier, i)}")
            sound[bad] = False

    for later in ("death", "exit", "entry"):
        check(events[later] < times.birth, later, "is before", "birth")
        check(events[later] < times.entry, later, "is before", "entry")
        if classes.time_unit(table) == "years":
            check(events[later] > times.birth + MAX_YEARS, later, "is centuries after", "birth")
    return sound


def _within_mothers_life(
    table: Table, times: Timeline, death: Floats, mother: Integers, young: Mask
) -> Mask:
    own = mother == np.arange(len(table))
    implied = table.blank("birth")  # such a birth is only the latest that is possible
    undated = np.isnan(times.birth) | implied
    early = (times.birth < times.birth[mother]) & ~implied[mother] & ~undated
    late = (times.birth > death[mother]) & ~undated

    def outside(i: int) -> str:
        event = "birth" if early[i] else "death"
        column = event if event in table else "exit"
        return (
            f"{table.cell('id', i)} has {table.cell('birth', i)}, "
            f"{'before' if early[i] else 'after'} her mother's {event} "
            f"({table.cell(column, mother[i])}, {table.place} {table.lines[mother[i]]})"
        )

    table.fault(young & own, lambda i: f"{table.cell('id', i)} is her own mother")
    table.fault(young & (early | late), outside)
    table.fault(
        young & undated & ~times.errors["birth"][0],
        lambda i: f"{table.cell('birth', i)} is missing, so her mother's count would be short",
    )
    return ~(own | undated | early | late)
