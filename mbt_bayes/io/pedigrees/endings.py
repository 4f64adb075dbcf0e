"""How the lives of a pedigree end: in a death, a departure, or with the study."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np

from mbt_bayes.data.arrays import Floats, Mask
from mbt_bayes.data.histories import years_in
from mbt_bayes.errors import DataError
from mbt_bayes.io.lives import records
from mbt_bayes.io.pedigrees.timeline import INSTANT, Timeline
from mbt_bayes.io.report import BOTH, MORTALITY, naming, option, quoted, some
from mbt_bayes.io.study.events import Study
from mbt_bayes.io.tables import cells, classes, names
from mbt_bayes.io.tables.table import Table

_LIFE_SPANS = re.compile(r"(lifespan|longevity|lifetime|ageatdeath|deathage|agedied)[a-z]{0,8}")
_YEAR = re.compile(r"(?<!\d)(1[89]|20)\d\d(?!\d)")


def find_columns(table: Table) -> None:
    """Refuse a pedigree that does not say when any life ended. A life span will do."""
    if not table.has_any("death", "death_age", "exit"):
        spans = [c for c, name in enumerate(table.header) if _LIFE_SPANS.fullmatch(names.key(name))]
        if not spans:
            raise table.without(
                "death",
                f"A last record of both the dead and the living is {naming('exit')}, beside a "
                f"status; a life span is {naming('death_age')}.",
            )
        table.roles["death_age"] = spans


def read_endings(study: Study, times: Timeline) -> None:
    """Set the ages at which each animal died or left, and at which the study ended."""
    table = study.table
    study.left, study.died = times.exit - times.birth, times.death - times.birth
    if "death_age" in table:
        study.died = np.where(np.isnan(study.died), _life_spans(table, times), study.died)
    dead = np.zeros(len(table), dtype=bool)
    if role := records.fate_role(table):
        # On a row for each year, any may tell her death, and alive says only that she was then.
        fates, animal = records.fates(study.rows.table, role), study.rows.animal
        dead, alive = (
            np.isin(np.arange(len(table)), animal[fates == fate])
            for fate in (cells.DIED, cells.SURVIVED)
        )
        once = np.bincount(animal + 1, minlength=len(table) + 1)[1:] == 1
        study.said_alive = alive & once & records.has_final_status(table)
        _check_departures(study, role)
    study.died = np.where(np.isnan(study.died) & dead, study.left, study.died)
    if "death" in table:
        # Where the living have an empty cell, a question mark is a death without a date.
        doubt = table.holds("death", lambda text: cells.plain(text)[:1] in ("?", "u"))
        if (table.blank("death") & ~doubt).any():
            dead |= doubt & np.isnan(times.exit) & table.blank("death")
    undated = study.included & dead & np.isnan(study.died)
    table.fault(undated, lambda i: "she is dead, but has no time of death or of exit")
    study.included &= ~undated
    _read_end(study, times)
    if (gone := study.included & (study.died > study.left) & (study.died < study.end)).any():
        if re.search("seen|obs|last", table.heading("exit").casefold()):
            table.report.note("A death counts even if it is found after she was last seen.")
        else:
            table.report.warn(f"Deaths after an exit are not used: {table.where(gone)}.")
            study.died[gone] = np.nan
    latest = np.fmax.reduce(np.concatenate([times.birth, times.death, times.exit]), initial=-np.inf)
    early = times.exit <= min(latest, times.end) - 1
    study.lost = early & np.isnan(study.died) & ~_status_is(table, cells.MOVED)


def _life_spans(table: Table, times: Timeline) -> Floats:
    """Ages at death, in the unit of age. In whole units, they give the end of the last one."""
    unit = classes.time_unit(table)
    written = names.unit_of(table.heading("death_age")) or unit
    spans = table.parse("death_age", table.number)
    completed = not times.whole and np.all(np.nan_to_num(spans) % 1 == 0)
    return (spans + completed * (1 - INSTANT)) * years_in(written) / years_in(unit)


def _read_end(study: Study, times: Timeline) -> None:
    """The study's end is given, or else shown by the last records of the living."""
    table, end = study.table, times.end
    stopped = np.where(study.said_alive, np.fmin(study.left, study.died), study.left)
    living = study.included & (np.isnan(study.died) | study.said_alive)
    endless = living & np.isnan(stopped)
    if endless.any() and np.isinf(end):
        raise DataError(
            f"{endless.sum():,} animal(s) have neither a death nor an exit ({table.where(endless)}"
            f"). Give the year or date until which they were watched, with {option('end')}."
        )
    stayed = living & ~_status_is(table, cells.MOVED | cells.LOST)
    last_records = np.where(stayed, times.birth + stopped, np.nan)
    last = np.fmax.reduce(last_records, initial=-np.inf)
    width = 0 if times.whole else classes.edges_of(study.width)[1]
    outlived = endless | (study.included & ~living & (times.birth + study.died > last))
    closing = last_records[last_records >= last - width - INSTANT]
    if last < end and len(closing) > outlived.sum():
        if times.whole and last + 1 == end and np.all(study.said_alive[last_records == last]):
            # She is alive, in a study that watched the whole of that year.
            study.left[last_records == last] = study.died[last_records == last] = np.nan
            study.said_alive &= last_records != last
            table.report.note("The living whose last record is in the last year lived through it.")
        else:
            # Once the records of the living begin to stop, deaths are easier to see than survival.
            end = float(np.quantile(closing, 0.1, method="lower")) + INSTANT / 1000
            table.report.note("The study is taken to end with the last records of the living.")
    study.end = np.where(times.birth >= times.end, -1, end - times.birth)


def _status_is(table: Table, words: Collection[str]) -> Mask:
    return table.holds(records.fate_role(table), lambda text: cells.departure(text) in words)


def _check_departures(study: Study, role: str) -> None:
    """An animal whose status says that she left is watched only until then, which must be known."""
    table, departed = study.table, _status_is(study.table, cells.MOVED | cells.LOST)
    left = study.included & departed & np.isnan(study.left)
    undated, dead = left & np.isnan(study.died), left & ~np.isnan(study.died)
    stayed = np.isnan(study.died) & ~departed & study.included
    if undated.any() and (column := _column_of_departures(table, undated, stayed)) is not None:
        table.fault(undated, lambda i: f"she has {table.cell(role, i)}, but no time of exit")
        study.included &= ~undated
        table.report.advise(
            f"If {quoted(table.header[column])} says when they left, use "
            f"{naming('exit', table.address(column))}.",
            skipping_helps=False,
        )
    elif undated.any():
        table.report.find(
            "departures without a time",
            BOTH,
            f"{some(map(quoted, study.ids[undated]))} left or were lost, but have no time of exit "
            f"({table.where(undated)}), so they are taken as alive and watched until the study's "
            "end. If they went earlier, mortality and fertility come out too low: give the time in "
            "a column named exit.",
        )
    if dead.any() and "death" in table:
        table.report.find(
            "departures taken as deaths",
            MORTALITY,
            f"Animals that left have a time under {quoted(table.heading('death'))}, which is taken "
            f"as their death: {table.where(dead)}. If it is when they left, use "
            f"{naming('exit', table.address(table.column('death')))}.",
        )
    elif dead.any():
        study.left[dead], study.died[dead] = study.died[dead], np.nan


def _column_of_departures(table: Table, left: Mask, stayed: Mask) -> int | None:
    """A column with no role that has a time for those who left, and none for those who stayed."""
    with_role = table.with_roles()
    for column in sorted(set(range(len(table.header))) - with_role) if "exit" not in table else ():
        dated = table.peek(column, lambda t: bool(_YEAR.search(t))) > 0
        if dated[left].all() and not dated[stayed].any():
            return column
    return None
