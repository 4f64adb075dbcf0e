"""The audit: could this be a real study?

Faults refuse the file. Doubts are warnings, and those that may bias a rate are kept as findings.
This module judges the animals and their events; ``columns`` judges what the file holds besides,
and ``rates`` the counts and deaths that come of it.
"""

from __future__ import annotations

import re

import numpy as np

from mbt_bayes.data.arrays import Mask
from mbt_bayes.data.limits import MAX_YEARS
from mbt_bayes.data.pedigree import Pedigree
from mbt_bayes.io.report import BOTH, MORTALITY, coding, naming, option, quoted, some
from mbt_bayes.io.study.events import Kind, Study
from mbt_bayes.io.tables import cells, classes

_FEW = 5  # lives: among fewer, a pattern may be chance
_LONG_PAUSE = 10  # years without a birth
# The first days of spreadsheets and of computers, which an empty date turns into.
_FIRST_DAYS = re.compile(r"(?<!\d)(1899|190[014])|1970\W0?1\W0?1$|^0?1\W(0?1|Jan)\W1970")
_MISSING_LIVING = 10  # animals that should be alive at the end, before none is suspicious


def audit(study: Study) -> None:
    """Report what is impossible or doubtful, and leave what is impossible out of the study."""
    _check_status(study)
    _check_order(study)
    _check_parents(study)
    _check_events(study)
    if study.always_found:
        _query_losses(study)
        _query_the_ageless(study)
        _query_the_ancient(study)
        _query_all_dead(study)


def _cell(study: Study, role: str, animal: int) -> str:
    """An animal's event as the file writes it."""
    written = {"death": ("death", "death_age", "exit"), "entry": ("entry", "entry_age")}
    found = [r for r in written.get(role, (role,)) if r in study.table]
    return study.table.cell(found[0], study.row[animal]) if found else f"her {role}"


def _check_status(study: Study) -> None:
    """An animal that is said to be alive has no death: the time is when she was last recorded."""
    alive = study.said_alive & np.isfinite(study.died)
    if np.any(told := alive & study.included):
        study.table.report.warn(
            f"{told.sum():,} animal(s) have a time of death, but their status says that they are "
            f"alive: {study.where(told)}. They are taken as last recorded then, and as not dead. "
            "If they did die, correct the status."
        )
    study.left = np.where(alive & study.always_found, np.fmin(study.left, study.died), study.left)
    study.died = np.where(alive, np.nan, study.died)


def _check_order(study: Study) -> None:
    """Fault the lives whose birth, entry, exit and death are in an impossible order."""

    def check(bad: Mask, later: str, reason: str, earlier: str) -> None:
        study.table.fault(
            bad & study.included,
            lambda i: f"{_cell(study, later, i)} {reason} {_cell(study, earlier, i)}",
            study.row,
        )
        study.included &= ~bad

    in_years = classes.time_unit(study.table) == "years" and study.parents is not None
    for role, ages in {"death": study.died, "exit": study.left, "entry": study.entered}.items():
        check(ages < 0, role, "is before", "birth")
        check((ages < study.entered) & study.always_found, role, "is before", "entry")
        check((ages > MAX_YEARS) & in_years, role, "is centuries after", "birth")


def _check_parents(study: Study) -> None:
    """Fault parents of the wrong sex, and animals that are their own ancestors."""
    if study.parents is None:
        return
    table, parents, events = study.table, study.parents, study.events
    # A birth is known to a year at least, and the mothers' are compared exactly with the events.
    born = np.where(study.age_doubt > 0, np.nan, study.born)
    latest = np.where(born % 1 == 0, born + 0.999, born)
    pedigree = Pedigree(study.ids, parents.mother, parents.father)  # type: ignore[arg-type]
    for role, bad, reason in pedigree.faults(study.sex, born, latest):

        def say(i: int, role: str = role, reason: str = reason) -> str:
            if parents.mother[i] == i:
                return f"{table.cell('id', i)} is her own mother"
            return f"{table.cell(role, i)} {reason} ({study.where(getattr(parents, role)[[i]])})"

        links = (events.animal == getattr(parents, role)[events.row]) & bad[events.row]
        if role == "father" and table.options.sexes != "both":
            table.report.warn(
                f"On {study.where(bad)}, the father {reason}. The females' lives do not use the "
                "fathers, but this may show a wrong sex or id."
            )
        elif role == "mother" and "born after" in reason:
            bad[events.row[links]] = False
            table.fault(bad, say)
        else:
            table.fault(bad, say)
            events = events[~links]
    study.events = events


def _check_events(study: Study) -> None:
    """Fault what happens to an animal before her birth, or after her death or removal."""
    table, events = study.table, study.events
    ended = study.died if study.always_found else np.fmin(study.died, study.left)
    early = (events.age < 0) & (events.kind == Kind.BRED)
    late = (events.age > ended[events.animal]) & (events.kind != Kind.MISSED)
    bad = (early | late) & study.included[events.animal]

    def say(i: int) -> str:
        animal, age, row = events.animal[i], events.age[i], events.row[i]
        name = quoted(study.ids[animal])
        if events.kind[i] == Kind.BRED:
            event, order = ("birth", "before") if early[i] else ("death", "after")
            parent = "father" if study.sex[animal] == cells.MALE else "mother"
            return (
                f"{table.cell('id', row)} has {table.cell('birth', row)}, {order} her {parent}'s "
                f"{event} ({_cell(study, event, animal)}, {study.where(np.array([animal]))})"
            )
        if study.always_found:
            return f"{name} at age {age:g} comes after her death at age {ended[animal]:g}"
        return f"{name} is seen at age {age:g}, after her death or removal at {ended[animal]:g}"

    if bad.any():
        table.fault(bad & (study.always_found | (events.kind == Kind.SEEN)), say, events.row)
        study.events = events[~bad]
        if not study.always_found:
            study.included[events.animal[bad]] = False


def _query_losses(study: Study) -> None:
    lost = study.lost[study.included]
    if len(lost) >= _FEW and lost.mean() > 0.5:
        study.table.report.find(
            "many lives lost",
            MORTALITY,
            f"{lost.sum():,} of {len(lost):,} lives end as lost or with an unknown fate. If they "
            "were just not seen again, many of them died, and mortality comes out far too low. "
            f"Give the sightings instead, with {option('layout', 'sightings')}; see "
            "docs/sightings.md.",
        )


def _query_the_ageless(study: Study) -> None:
    """Name the animals who, for want of a death or an exit, far outlive all the others."""
    lifespans = study.died[np.isfinite(study.died)]
    endless = study.included & np.isnan(study.died) & np.isnan(study.left)
    if not (len(lifespans) and endless.any()):
        return
    oldest = np.nanmax(np.concatenate([lifespans, study.events.age, study.left])) + 1
    ages = np.where(endless, study.end, 0)
    # The fewer the deaths, the further an ordinary life may go beyond the longest of them.
    if np.any(ages > oldest * (1 + max(2 / np.sqrt(len(lifespans)), 0.1))):
        suspects = ages > oldest
        study.table.report.find(
            "lives without an end",
            BOTH,
            f"{some(map(quoted, study.ids[suspects]))} ({study.where(suspects)}) have neither a "
            f"death nor an exit, and so live to as much as {ages.max():.0f} "
            f"{classes.time_unit(study.table)}, where the oldest death is at "
            f"{lifespans.max():.0f}. If they were lost from the records, mortality comes out too "
            "low: give the time when each was last seen in a column named exit.",
        )


def _query_the_ancient(study: Study) -> None:
    """Name the animals whose birth, such as 1900-01-01, may only stand for an unknown one."""
    table = study.table
    if "birth" not in table or classes.time_unit(table) != "years" or np.max(study.width) > 1:
        return
    reached = np.where(study.included, np.fmin(np.fmin(study.died, study.left), study.end), np.nan)
    years = np.unique(study.born[np.isfinite(study.born + reached)])
    pauses = years[1:][np.diff(years) > _LONG_PAUSE]
    if not len(pauses):
        return
    ancient = (study.born < pauses.min()) & np.isfinite(reached)
    written, oldest = table.text("birth")[study.row[ancient]], np.nanmax(reached[~ancient])
    if all(map(_FIRST_DAYS.search, written)) or reached[ancient].min() > 2 * oldest + _LONG_PAUSE:
        births = dict.fromkeys(written[:5], "NA")
        table.report.find(
            "doubtful births",
            BOTH,
            f"The animals on {study.where(ancient)} reach ages of "
            f"{some((f'{age:.0f}' for age in np.sort(reached[ancient])), 5)}, where no other "
            f"passes {oldest:.0f}. If their births stand for unknown ones, "
            f"mortality comes out too low: use {coding('birth', births)} and "
            f"{option('entry_age', '1+')}.",
        )


def _query_all_dead(study: Study) -> None:
    """A study in which nobody is left alive may list only the dead, or call the living dead."""
    table, kept = study.table, study.included
    died, born = study.died[kept], study.born[kept]
    if len(died) < _FEW or np.isnan(died + born).any() or table.options.cohorts:
        return
    unit = classes.years_in_unit(table)
    dates = np.round(born + died * unit, 2)
    final = dates >= dates.max() - 0.01 * unit
    expected = np.sum(
        1 - np.searchsorted(np.sort(died), (dates.max() - born) / unit, "right") / len(died)
    )
    per_period = len(died) / len(np.unique(dates))
    if "death" in table and final.sum() >= max(_FEW, 3 * per_period) and np.ptp(died[final]) > 1:
        table.report.find(
            "nobody alive",
            MORTALITY,
            f"Every animal is dead, and {final.sum():,} die at the very end "
            f"({study.where(np.flatnonzero(kept)[final])}). If {quoted(table.heading('death'))} "
            "is the last record of the living too, mortality comes out too high: add a column "
            f"status that says alive or dead, or name it with {naming('fate')}.",
        )
    elif expected >= _MISSING_LIVING:
        first, last = int(born.min()), int(dates.max() - np.quantile(died, 0.99) * unit)
        table.report.find(
            "nobody alive",
            BOTH,
            f"Every animal is dead, though the life spans imply that about {expected:.0f} would "
            "be alive at the end. If the source lists only the dead, its latest cohorts hold only "
            "the short-lived, and mortality comes out too high. Add the living, or keep the "
            f"complete cohorts with {option('cohorts', f'{first}-{max(first, last)}')}.",
        )
