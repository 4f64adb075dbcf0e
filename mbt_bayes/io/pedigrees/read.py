"""A studbook or pedigree: a row for each animal, from which the young are counted."""

from __future__ import annotations

import re
from collections.abc import Collection
from copy import copy as shallow_copy
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mbt_bayes.data.arrays import Floats, Integers, Mask
from mbt_bayes.errors import DataError
from mbt_bayes.io.lives import records, repeats
from mbt_bayes.io.lives.births import entry_ages
from mbt_bayes.io.parentage import parents_named, similar_ids
from mbt_bayes.io.pedigrees import timeline
from mbt_bayes.io.pedigrees.timeline import INSTANT, Timeline
from mbt_bayes.io.report import BOTH, FERTILITY, coding, naming, option, quoted, some
from mbt_bayes.io.study.events import Events, Kind, Parents, Rows, Study
from mbt_bayes.io.tables import cells, classes, dates
from mbt_bayes.io.tables.table import Table

_FIELDS = ("id", "mother", "sex", "birth", "death", "death_age", "entry", "exit")


def read_studbook(table: Table, unfollowed: Collection[str] = ()) -> Study:
    """The animals, with the young that name them as a parent. The ``unfollowed`` have no lives."""
    table.check_row_lengths()
    table.column("birth")
    timeline.find_endings(table)
    ids, rows = _one_row_each(table)
    mother, father = _parents(table, "mother", ids), _parents(table, "father", ids)
    times = timeline.read_timeline(table)
    study = Study(table, ids, rows, table.options.width or 1.0)
    if times.whole and np.any(np.asarray(study.width) % 1):
        unit = classes.time_unit(table)
        raise DataError(f"The times are whole {unit}, so {option('width')} must be whole too.")
    if table.options.entry_age is not None:
        entries = entry_ages(table, np.arange(len(table)))
        times = timeline.with_implied_births(table, times, mother, entries.least)
        study.age_doubt = np.nan_to_num(entries.most - entries.least, posinf=np.inf)
    only_young = pd.Index(ids).isin(unfollowed)
    study.sex = _sexes(table, mother, father, only_young)
    both = table.options.sexes == "both"
    sexed, female = ~np.isnan(study.sex), study.sex == cells.FEMALE
    with_sons = both or (table.options.daughter_share or 1) < 1
    wanted = sexed if both else female
    study.included = wanted & records.in_cohorts(table, np.floor(times.birth_year))
    young = (mother >= 0) & study.included[mother] & (only_young | (sexed if with_sons else female))
    if "mother" in table and not only_young.any():
        table.report.note(f"{'Sons and daughters' if with_sons else 'Only daughters'} are counted.")
    _check_times(study, times, wanted, young)

    study.born = times.birth_year if times.is_calendar else study.born
    study.rows = _by_year(rows, study.born, classes.edges_of(study.width))
    study.entered = np.where(np.isnan(times.entry), 0, times.entry - times.birth)
    study.start = times.start - times.birth
    timeline.read_endings(study, times)
    if np.isinf(times.start):
        table.report.note(
            "Each animal is taken as watched from her entry, or else her birth. If the study "
            f"began later, use {option('start')}."
        )
    study.parents = _origins(table, times, mother, father)
    _add_births(study, times, young & ~table.blank("birth"), study.parents)
    return study


def _check_times(study: Study, times: Timeline, wanted: Mask, young: Mask) -> None:
    """Leave out the lives whose times cannot be read, or that have no birth."""
    table, unread = study.table, study.table.holds("birth", times.unreadable.get)
    for role in filter(table.has_any, timeline.EVENTS):
        bad = table.holds(role, times.unreadable.get)
        told = bad & (wanted | young if role == "birth" else study.included)
        table.fault_cells(role, told, times.unreadable)
        study.included &= ~bad
    table.fault_cells(
        "birth", young & table.blank("birth"), "is missing, so her mother's count would be short"
    )
    if (undated := wanted & np.isnan(times.birth) & ~unread).any():
        table.report.warn(
            f"Animals with no time of birth are left out: {table.where(undated)}. One who has an "
            f"entry or young is kept if you give her age then, as in {option('entry_age', '1+')}."
        )
    study.included &= ~np.isnan(times.birth)


def _add_births(study: Study, times: Timeline, young: Mask, parents: Parents) -> None:
    """Give the parents their young, and say from which age on all of them are recorded."""
    table = study.table
    if "mother" not in table:
        table.report.warn(
            f"{table.name} has no column for the mother, so the lives have no counts of young, "
            f"and give survival alone. If it has one, name it with {naming('mother')}."
        )
        return
    partial = (times.whole & (study.entered > 0)) | times.found_breeding
    partial &= study.entered >= study.start
    if np.any(partial & study.included):
        table.report.note("The count of the year in which an animal entered is unknown.")
    study.recorded_from = study.entered + INSTANT * partial

    def born_to(parent: Integers, rows: Integers, latest: Floats | float = np.inf) -> Events:
        ages = times.birth[rows] - times.birth[parent[rows]]
        return Events.of(Kind.BRED, parent[rows], np.where(ages > latest, latest, ages), rows, 1.0)

    events = born_to(parents.mother, np.flatnonzero(young))
    # A birth that is dated back from first sight is only the latest that is possible.
    study.events = events[~((events.age < 0) & table.blank("birth")[events.animal])]
    if table.options.sexes != "both":
        return
    sired = (parents.father >= 0) & ~np.isnan(study.sex) & ~table.blank("birth")
    if not sired.any():
        study.recorded_from[study.sex == cells.MALE] = np.inf
        table.report.note("No fathers are named, so the males' counts are unknown.")
        return
    rows = np.flatnonzero(sired)
    events = born_to(parents.father, rows, study.died[parents.father[rows]])
    study.events += events[events.age >= 0]
    table.report.note(
        f"A male's counts are the young that he sired, in his last class if they were born after "
        f"his death. {np.sum(young & ~sired):,} young have a mother but no known father."
    )


def _origins(table: Table, times: Timeline, mother: Integers, father: Integers) -> Parents:
    def says(role: str, pattern: re.Pattern[str]) -> Mask:
        return table.holds(role, lambda text: pattern.fullmatch(cells.plain(text)))

    motherless = (mother < 0) & (says("mother", cells.NOBODY) | says("mother", cells.MISSING))
    outside = says("mother", cells.OUTSIDE) | (motherless & says("origin", cells.OUTSIDE))
    outside |= table.flags("immigrant") == 1
    years = np.where(np.isnan(times.entry_year), times.birth_year, times.entry_year)
    return Parents(mother, father, motherless, outside & (mother < 0), years)


def _by_year(rows: Rows, birth_years: Floats, edges: Floats) -> Rows:
    """Where an animal has a row for each year, her covariates may change from one to the next."""
    table = rows.table
    several = len(np.unique(rows.animal)) < len(table) and classes.time_unit(table) == "years"
    if not (several and table.options.covariates and "year" in table):
        return rows
    ages = dates.years(table, "year") - np.floor(np.append(birth_years, np.nan)[rows.animal])
    return replace(rows, position=np.where(ages >= 0, classes.class_of(ages, edges), -1))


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
    every_row = Rows(shallow_copy(table), animal).among(sound)
    table.keep(rows[sound])
    return ids[sound], every_row


def _parents(table: Table, role: str, ids: NDArray[np.object_]) -> Integers:
    """The row of each animal's mother or father, or -1."""
    if role not in table:
        return np.full(len(table), -1)
    named = parents_named(table, role, ids)
    parent = pd.Index(ids, dtype=object).get_indexer(named).astype(np.int64)
    strangers = sorted(set(named[parent < 0]) - {None})
    if strangers and (role == "mother" or table.options.sexes == "both"):
        _query_strangers(table, role, strangers, ids, any_found=(parent >= 0).any())
    return parent


def _query_strangers(
    table: Table, role: str, strangers: list[str], ids: NDArray[np.object_], any_found: bool
) -> None:
    """Tell of the parents that have no row, and of the ids that may be meant."""
    alike = similar_ids(strangers, ids)
    text = (
        f"{len(strangers):,} {role}(s) have no row, so their young count for nobody: "
        f"{some(map(quoted, alike or strangers), 5)}"
    )
    if alike:
        first = dict(list(alike.items())[:5])
        text += (
            " differ from an id only in case, punctuation or leading zeros. If they mean "
            f"{some(map(quoted, dict.fromkeys(first.values())))}, use {coding(role, first)}"
        )
    elif table.column("id") in table.joined and table.column(role) not in table.joined:
        text += f". The id spans several columns, so name as many for the {role}"
    if alike or not any_found:
        table.report.find("parents without a row", FERTILITY, f"{text}.")
    else:
        table.report.note(f"{text}.")


def _sexes(table: Table, mother: Integers, father: Integers, only_young: Mask) -> Floats:
    if "sex" not in table:
        if "mother" in table and table.options.daughter_share != 1 and not only_young.any():
            raise DataError(
                f"{table.name} has no column for sex. Name it with {naming('sex')}; or, if all "
                f"the animals are female, say so with {option('daughter_share', 1)}."
            )
        return np.where(only_young, np.nan, cells.FEMALE)
    sex, everyone = records.sexes(table), np.arange(len(table))
    sex[np.isnan(sex) & np.isin(everyone, mother)] = cells.FEMALE
    if table.options.sexes == "both":
        sex[np.isnan(sex) & np.isin(everyone, father)] = cells.MALE
    if (unsexed := np.isnan(sex) & ~only_young).any():
        table.report.find(
            "animals of unknown sex",
            BOTH,
            f"{unsexed.sum():,} animal(s) of unknown sex are left out, as lives and as young: "
            f"{table.where(unsexed)}. If they died before they could be sexed, fertility and early "
            "mortality are both too low, and R0 is unchanged.",
            share=unsexed.mean(),
        )
    return sex
