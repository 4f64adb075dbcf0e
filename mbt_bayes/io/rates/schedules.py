"""Rates by age from one table, in the conventions of that table."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mbt_bayes.data.arrays import Floats, Mask
from mbt_bayes.data.conventions import FERTILITY, MORTALITY, impossible
from mbt_bayes.data.limits import MAX_CLASSES
from mbt_bayes.errors import DataError
from mbt_bayes.io.rates import rate_columns, symbols
from mbt_bayes.io.rates.populations import keep_one_population
from mbt_bayes.io.report import naming, option, quoted, some
from mbt_bayes.io.tables import cells, classes, names
from mbt_bayes.io.tables.shares import stated_share
from mbt_bayes.io.tables.table import Table

_AGE_CODES = {
    r"^(?:AGEGROUP_)?(?:YEARS00-01|AGELT1)$": "<1",
    r"^(?:Y_LT|&lt; ?)(\d+).*": r"<\1",
    r"^Y_GE(\d+).*": r"\1+",
    r"^Y(\d+)(?::.*)?$": r"\1-\1",  # one year, even if the next has no value
    r"^(?:AGEGROUP_)?(?:YEARS|Y|AGE)(\d+(?:-\d+|PLUS)?)(?::.*)?$": r"\1",
}


@dataclass
class Schedule:
    """Columns by age, named as the arguments of ``GlobalRates``."""

    name: str
    starts: Floats
    widths: Floats
    columns: dict[str, Floats]
    time_unit: str = "years"
    population: list[str] = field(default_factory=list)
    share: float | None = None
    daughters_only: bool = False
    human_births: bool = False  # an ASFR, which counts both sexes
    complete: bool = False  # whether its classes hold all the births of a life

    def gives(self, kinds: dict[str, str]) -> bool:
        """Whether it has a column of one of these kinds."""
        return any(kind in self.columns for kind in kinds)


def read_schedule(table: Table, fertility_elsewhere: bool) -> Schedule:
    """The rows of one population, in order of age, checked."""
    table.check_row_lengths()
    table.column("age")
    population = keep_one_population(table)
    if len(table) > MAX_CLASSES:
        raise DataError(f"{table.name} has more rows than the limit of {MAX_CLASSES:,} classes.")
    if re.search(r"life tables.*\b(males|total\s+last)\b", table.title, re.IGNORECASE):
        table.report.warn(f"The title of {table.name} says that it is not for females alone.")
    starts, widths, dashes = _classes(table)
    symbols.settle_names(table, starts, widths, fertility_elsewhere)
    share = stated_share(table)
    columns = rate_columns.mortality_columns(table)
    births, daughters_only = rate_columns.fertility_columns(table, (share or 1) < 1)
    if not columns:
        bases = [role for role in ("at_risk", "exposure") if role in table]
        columns = {role: rate_columns.values_of(table, role) for role in bases}
    columns |= births
    _check_values(table, columns)
    table.describe_columns()
    schedule = Schedule(table.name, starts, widths, columns, classes.time_unit(table), population)
    if not (schedule.gives(MORTALITY) or births):
        text = (
            f"{table.name} is read as a table of rates, with a row for each age, but has no column "
            f"of mortality or of fertility by a known name; its columns are "
            f"{some(map(quoted, table.header), 30)}. Name them, as in {naming('mortality')}, "
            f"with one of {', '.join([*MORTALITY, *FERTILITY])}; and beside counts, at_risk or "
            "exposure."
        )
        raise DataError(" ".join([text, *table.doubts.values()]))
    schedule.share, schedule.daughters_only = share, daughters_only
    schedule.complete = bool(dashes[0] and np.isinf(widths[-1]))
    if "birth_rate" in columns and not daughters_only:
        name = rate_columns.title(table, "birth_rate")
        schedule.human_births = "asfr" in names.key(name) and starts[-1] >= 35
    if "fertility" in columns and "death_rate" in columns and np.any(widths[:-1] != 1):
        name = rate_columns.title(table, "fertility")
        if "fertility" not in table.named:
            table.report.warn(
                f"The column {quoted(name)} is taken as offspring in the whole class. If it is "
                f"a rate like the death rate beside it, use {naming('birth_rate', name)}."
            )
    _query_cohort_ends(table, schedule)
    return schedule


def _classes(table: Table) -> tuple[Floats, Floats, Mask]:
    """Sort the rows by age, and return each one's start, width, and whether it ends in a dash."""
    _decode_ages(table)
    starts, widths, dashes = classes.read_ages(table)
    # Eurostat lists an open class beside the single years that it sums up.
    summed = np.isinf(widths) & np.isin(starts, starts[~np.isinf(widths)])
    if summed.any() and np.isinf(widths[~summed]).any():
        table.report.note(f"The open class on {table.where(summed)} repeats finer ones.")
        starts[summed] = np.nan
    order = np.argsort(starts, kind="stable")[: np.isfinite(starts).sum()]
    table.keep(order)
    starts, widths, dashes = starts[order], widths[order], dashes[order]
    again = np.diff(starts, prepend=-1) == 0
    table.fault(
        again, lambda i: f"{table.cell('age', i)} repeats {table.place} {table.lines[i - 1]}"
    )
    if again.any() or not len(table):
        # Which of two rows for one age is right cannot be known.
        table.raise_faults()
        single = ~np.isin(starts, starts[again])
        table.keep(single)
        starts, widths, dashes = starts[single], widths[single], dashes[single]
    if not len(table):
        raise DataError(f"No rows are left in {table.name}.")
    steps = np.diff(starts)
    if "width" not in table and "alive" in table and "alive" not in table.named:
        # Demographers call the width n.
        n = rate_columns.title(table, "alive") in ("n", "N")
        if n and len(steps) and np.array_equal(rate_columns.peek(table, "alive")[:-1], steps):
            table.recast("alive", "width")
            widths = np.append(steps, rate_columns.peek(table, "width")[-1])
    if "width" in table and np.isnan(widths[-1]) and table.blank("width")[-1]:
        widths[-1] = np.inf
    if (given := table.options.width) is not None:
        if isinstance(given, Sequence) and len(given) != len(starts):
            raise DataError(f"{option('width')} has {len(given)} values for {len(starts)} rows.")
        widths = np.where(np.isinf(widths), np.inf, given)
    widths = _inferred(table, starts, widths)
    overlap = np.append(widths[:-1] > steps * 1.02, False)
    table.fault(
        overlap, lambda i: f"the class at age {starts[i]:g}, {widths[i]:g} wide, overlaps the next"
    )
    return starts, np.where(overlap, np.append(steps, 0), widths), dashes


def _decode_ages(table: Table) -> None:
    """Write out the codes of the WHO, Eurostat and the UN: Y_LT1, AGE85PLUS, a span of -1."""
    ages = pd.Series(table.text("age"), dtype=object)
    for code, meaning in _AGE_CODES.items():
        ages = ages.str.replace(code, meaning, regex=True)
    table.rewrite(table.column("age"), ages.to_numpy(object))
    if "width" in table:
        spans = table.text("width")
        is_open = [cells.spelling(span) == "-1" for span in spans]
        table.rewrite(table.column("width"), np.where(is_open, "inf", spans))


def _inferred(table: Table, starts: Floats, widths: Floats) -> Floats:
    """Fill in the widths that are not stated: a class ends where the next starts."""
    unknown, steps = np.isnan(widths), np.diff(starts)
    following = np.append(steps[1:], np.inf)[: len(steps)]
    if len(steps) > 2 and unknown[-1] and np.ptp(steps[:-1]) == 0:
        following[-1] = steps[0]  # a lone long step at the end is as doubtful as one in the middle
    leap = unknown[:-1] & (steps > 1.5 * following)
    if leap.any():
        row = int(leap.argmax())
        table.raise_faults()
        raise DataError(
            f"After age {starts[row]:g} ({table.where(row)}) comes {starts[row + 1]:g}:"
            f" a wider class, or a missing row? For missing rows, use "
            f"{option('width', float(f'{steps.min():g}'))}; else give one width for each row."
        )
    widths = np.where(unknown, np.append(steps, np.nan), widths)
    if unknown[-1]:
        widths[-1] = min(widths[-2], steps[-1]) if len(steps) else 1.0
    if unknown.any() and np.any(widths[unknown] != 1):
        table.report.note(
            f"Each class ends where the next starts, and the last is {widths[-1]:g} wide; write "
            f"{starts[-1]:g}+ for an open one."
            if unknown[-1]
            else "Each class ends where the next starts."
        )
    return widths


def _check_values(table: Table, columns: dict[str, Floats]) -> None:
    """Fault the values that cannot be, and make them unknown."""
    stand_ins = {"at_risk": "alive", "open_rate": "death_rate"}
    for _ in range(len(table)):
        found = [(name, bad, why) for name, bad, why in impossible(columns) if bad.any()]
        for name, bad, why in found:
            column = table.roles[name if name in table else stand_ins[name]][0]
            texts, title = table.words[table.codes[:, column]], table.header[column]
            if "probability" in why and np.nanmedian(np.append(columns[name], 0)) > 1:
                why += "; if it is per cent or per 1000, say so in the column's name"
            table.fault(bad, lambda i, t=texts, n=title, w=why: f"{n} {quoted(t[i])} {w}")  # type: ignore[misc]
        for name, bad, _why in found:
            columns[name][bad] = np.nan
        if not (found and table.options.skip_faulty):
            break
    table.raise_faults()


def _query_cohort_ends(table: Table, schedule: Schedule) -> None:
    """A cohort starts whole, and its last row has no next one to tell how many of it died."""
    name = next((n for n in ("alive", "survivorship") if n in schedule.columns), None)
    if name == "survivorship" and schedule.starts[0] == 0 and schedule.columns[name][0] < 1:
        table.report.warn(
            f"Survivorship at age 0 is {schedule.columns[name][0]:g}, though all are alive at "
            "birth. If the column is the time lived in each class (Lx), or survival to its end, "
            "the first deaths are lost and R0 comes out too high."
        )
    if name and schedule.columns[name][-1] > 0 and np.isfinite(schedule.widths[-1]):
        table.report.note(
            "Mortality in the last class is unknown. If none outlived it, add a row with 0 alive."
        )
