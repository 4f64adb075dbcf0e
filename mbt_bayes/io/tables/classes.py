"""Age classes, from a column of ages and whatever is said of their widths."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.data.arrays import Floats, Mask
from mbt_bayes.data.histories import years_in
from mbt_bayes.data.limits import MAX_CLASSES, MAX_YEARS
from mbt_bayes.errors import DataError
from mbt_bayes.io.report import naming, option, quoted
from mbt_bayes.io.tables import cells, names
from mbt_bayes.io.tables.table import Table

Width = float | Sequence[float]
_SLACK = 1e-8  # against rounding on birthdays
_ROUNDING = 0.05  # of a width: 0.08 is one month


def time_unit(table: Table) -> str:
    """The unit of age: as given, or as the table names it, or years."""
    stated = table.options.time_unit or table.constant("time_unit")
    if not stated and "age" in table:
        found = {names.unit_of(text) for text in table.distinct("age")[:100]} - {None}
        stated = found.pop() if len(found) == 1 else names.unit_of(table.heading("age"))
    return names.UNITS.get(stated, stated) if stated else "years"


def years_in_unit(table: Table) -> float:
    """The length of the unit of age, in years."""
    return years_in(time_unit(table))


def read_ages(table: Table) -> tuple[Floats, Floats, Mask]:
    """Each row's start of class, its width if the row tells it, and whether it ends in a dash."""
    unit = time_unit(table)

    def age(text: str) -> cells.Age:
        if cells.is_missing(text):
            raise ValueError("is missing")
        if (names.unit_of(text) or unit) != unit:
            raise ValueError(f"is not in {unit}")
        return cells.age(text, table.mark_for(text))

    starts, ends, dashes = table.parse("age", age, cells.Age(np.nan)).T
    is_x = "age" not in table.named and table.heading("age").startswith("X")
    if is_x and table.column("age") == 0 and np.array_equal(starts, np.arange(len(table)) + 1):
        table.report.warn(
            f"The column {quoted(table.heading('age'))} is taken for age, though it may only "
            f"number the rows. If those are ages, {naming('age', table.address(0))} says so."
        )
    if "age_end" in table:
        ends = table.parse("age_end", lambda text: _length(table, text, zero=True))
        ends[np.isnan(ends) & (starts == np.fmax.reduce(starts, initial=0))] = np.inf
    starts = without_calendar_years(table, starts)
    widths = widths_of(starts, ends, dashes > 0)
    if "width" in table:
        stated = table.parse("width", lambda text: _length(table, text))
        widths = np.where(np.isnan(stated), widths, stated)
    return starts, widths, dashes > 0


def _length(table: Table, text: str, zero: bool = False) -> float:
    if cells.plain(text) in ("inf", "+inf", "infinity", "\u221e", "+", "open"):
        return np.inf
    value = table.number(text)
    if value < 0 or (value == 0 and not zero):
        raise ValueError("is not positive")
    return value


def widths_of(starts: Floats, ends: Floats, dashes: Mask) -> Floats:
    """Widths from ranges: 0-4, 5-9 count completed years, while 0-5, 5-10 share their ends."""
    ranged = np.isfinite(ends) & (ends >= 0)
    shared = np.isin(ends[ranged], starts) & (ends[ranged] > starts[ranged])
    completed = not shared.any() and np.all(ends[ranged] % 1 == 0)
    widths = np.abs(ends) - starts + (ranged & completed)
    if ranged.any() and completed:
        widths[np.isnan(ends) & ~dashes & np.isin(starts + 1, starts)] = 1
    widths[dashes & (starts == np.fmax.reduce(starts, initial=0))] = np.inf
    return np.where(widths > 0, widths, np.nan)


def without_calendar_years(table: Table, ages: Floats, rows: NDArray | None = None) -> Floats:
    """Fault ages that leap beyond any life in years, and make them unknown."""
    distinct = np.unique(ages[np.isfinite(ages)])
    leaps = distinct[(distinct > MAX_YEARS) & (distinct > 2 * np.append(0, distinct[:-1]))]
    if table.options.time_unit or "time_unit" in table or time_unit(table) != "years":
        return ages
    bad = ages >= leaps.min(initial=np.inf)
    table.fault(
        bad,
        lambda i: (
            f"age {ages[i]:g} is above the limit of {MAX_YEARS} years. For calendar years, use "
            f"{naming('year')} and a year of birth; for another unit, {option('time_unit')}"
        ),
        rows,
    )
    return np.where(bad, np.nan, ages)


def edges_of(width: Width) -> Floats:
    """The starts of all classes that a life may reach."""
    if isinstance(width, Sequence):
        return np.append(0, np.cumsum(width))[: MAX_CLASSES + 1]
    return width * np.arange(MAX_CLASSES + 1.0)


def class_of(ages: Floats, edges: Floats) -> NDArray[np.int64]:
    """The class in which each age falls; beyond all if the age is unknown."""
    return np.searchsorted(edges, ages + _SLACK * min(edges[1], 1), side="right") - 1


def class_from(ages: Floats, edges: Floats) -> NDArray[np.int64]:
    """The first class that starts at or after each age."""
    return np.searchsorted(edges, ages - _SLACK * min(edges[1], 1))


def class_starting_at(
    table: Table, ages: Floats, width: Width, rows: NDArray | None = None, what: str = "age"
) -> NDArray[np.int64]:
    """The class that starts at each age; -1 if the age is unknown or, a fault, starts none."""
    edges = edges_of(width)
    index = np.searchsorted((edges[1:] + edges[:-1]) / 2, ages)
    lengths = np.diff(edges)
    off = np.abs(ages - edges[index]) > _ROUNDING * lengths[np.minimum(index, len(lengths) - 1)]
    beyond = off & (ages > edges[-1])
    limit = (
        "the widths given" if isinstance(width, Sequence) else f"the {MAX_CLASSES:,}-class limit"
    )
    table.fault(beyond, lambda i: f"{what} {ages[i]:g} is beyond {limit}", rows)
    table.fault(
        off & ~beyond,
        lambda i: f"{what} {ages[i]:g} is not the start of a class; see {option('width')}",
        rows,
    )
    return np.where(off | np.isnan(ages), -1, index)


def class_width(table: Table, ages: Floats, widths: Floats, steps: Floats) -> Width:
    """The width of the classes. ``steps`` lie between the successive ages of each animal."""
    if table.options.width is not None:
        return table.options.width
    if stated := stated_width(table, ages, widths):
        return stated
    steps = steps[steps > 0]
    usual = float(np.sort(steps)[(len(steps) - 1) // 2]) if len(steps) else 1.0
    distinct = np.unique(ages[np.isfinite(ages)])
    if usual < 1 and np.mean(np.isclose(steps, usual)) > 0.8:
        table.report.note(f"The classes are {usual:g} wide, the step between successive ages.")
        return float(f"{usual:.12g}")
    never_adjacent = len(distinct) > 2 and len(steps) > 1 and np.diff(distinct).min() > 1
    sparse = np.sum(steps > 1) >= 10 and np.median(np.diff(distinct)) > 1
    if never_adjacent or sparse:
        raise DataError(
            f"The ages in {table.name} go up in steps of {usual:g}. If the classes are that "
            f"wide, use {option('width', usual)}, or give one width for each class; if the ages "
            f"between were not watched, use {option('width', 1)}."
        )
    return 1.0


def stated_width(table: Table, ages: Floats, widths: Floats) -> Width | None:
    """The width of the classes, if the rows tell it. A gap between two is a class of its own."""
    ages, widths = (values[np.isfinite(ages + widths)] for values in (ages, widths))
    if not len(widths) or np.ptp(widths) == 0:
        return float(widths[0]) if len(widths) else None
    order = np.lexsort((widths, ages))
    ages, widths = ages[order], widths[order]
    new = np.append(True, (np.diff(ages) != 0) | (np.diff(widths) != 0))
    result: list[float] = []
    end = 0.0
    for start, width in zip(ages[new].tolist(), widths[new].tolist(), strict=True):
        slack = 0.01 * min([width, *result[-1:]])
        if start < end - slack:
            raise DataError(
                f"In {table.name}, the class of width {width:g} at age {start:g} overlaps one "
                f"that ends at {end:g}. All animals must have the same classes. If a column "
                f"of another kind was taken for their width, use {naming('width', None)}."
            )
        result += [start - end, width] if start > end + slack else [width]
        end = start + width
    return tuple(result)
