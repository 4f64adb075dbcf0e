"""Age at first sight, which may be known only as a least age or a range."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mbt_bayes.data.arrays import Floats, Integers, Mask
from mbt_bayes.io.lives import records
from mbt_bayes.io.report import coding
from mbt_bayes.io.tables import cells
from mbt_bayes.io.tables.table import Table


@dataclass(frozen=True)
class EntryAges:
    """The youngest and the oldest that each animal can have been; NaN where nothing is said."""

    least: Floats
    most: Floats  # infinite for "1+"

    def without(self, which: Mask) -> EntryAges:
        """The same, with nothing said of these animals."""
        return EntryAges(np.where(which, np.nan, self.least), np.where(which, np.nan, self.most))


def entry_ages(table: Table, animal: Integers) -> EntryAges:
    """From a column, or from the value of ``entry_age``. A known birth overrules a guess."""
    size = animal.max(initial=-1) + 1
    is_value = "entry_age" not in table.named and table.options.entry_age is not None
    if is_value:
        least, most = (np.full(size, age) for age in _bounds(table, str(table.options.entry_age)))
    elif "entry_age" in table:
        least, most = _from_column(table, animal)
    else:
        least, most = np.full((2, size), np.nan)
    if "entry_age_max" in table:
        limits = table.parse("entry_age_max", lambda text: _upper_limit(table, text))
        limits = records.per_animal(table, "entry_age_max", limits, animal)
        return EntryAges(least, np.where(np.isnan(limits), most, limits))
    has_birth = np.zeros(size, dtype=bool)
    if "birth" in table and (is_value or np.any(most > least)):
        has_birth[animal[~table.blank("birth")]] = True
    return EntryAges(least, most).without(has_birth & (is_value | (most > least)))


def _bounds(table: Table, text: str) -> tuple[float, float]:
    if cells.is_missing(text):
        return cells.NAN, cells.NAN
    age = cells.age(text, table.mark_for(text))
    if age.dash:
        return age.start, np.inf
    if age.end < 0:  # "under 3" is the start of the last class before 3, at most
        width = table.options.width if isinstance(table.options.width, float) else 1.0
        return age.start, max(np.ceil(-age.end / width) - 1, 0) * width
    return age.start, age.start if np.isnan(age.end) else age.end


def ages_of_stages(role: str, words: list[str], needs: str = "") -> str:
    """How to say the age that each word stands for, together with any option that this needs."""
    usual = {word: cells.STAGES.get(cells.plain(word), "0+") for word in words}
    unknown = dict.fromkeys(words, "0+")
    text = (
        "Give the age that each word stands for, such as 0 for a chick, 1+ for an adult and 0+ "
        f"for any age: {needs}{coding(role, usual)}."
    )
    return text + f" If they tell nothing, use {needs}{coding(role, unknown)}." * (usual != unknown)


def age_bounds(table: Table, role: str) -> tuple[Floats, Floats]:
    """The least and the greatest age that each row of a column allows."""
    if words := [text for text in table.distinct(role) if not any(map(str.isdecimal, text))]:
        table.report.advise(ages_of_stages(role, words[:8]))
    least, most = table.parse(role, lambda text: _bounds(table, text), (np.nan, np.nan)).T
    return least, most


def _upper_limit(table: Table, text: str) -> float:
    return np.inf if cells.plain(text) == "inf" else table.number(text)


def _from_column(table: Table, animal: Integers) -> tuple[Floats, Floats]:
    least, most = age_bounds(table, "entry_age")
    if table.options.entry_age is None:
        least, most = (records.per_animal(table, "entry_age", a, animal) for a in (least, most))
        return least, most
    # A column that the user chooses may be her age in each year; then the youngest is the first.
    order = np.lexsort((least, animal))
    first = order[np.unique(animal[order], return_index=True)[1]]
    return least[first], most[first]


def at_first_record(table: Table, given: EntryAges, ages: Floats) -> EntryAges:
    """Reconcile the ages at first sight with those that the table lists for the first records."""
    within = (ages >= given.least) & (ages <= given.most)
    result = EntryAges(np.where(within, ages, given.least), given.most)
    if table.options.entry_age is None or "entry_age" in table.named:
        return result
    if within.any():
        table.report.note(
            f"The age at first sight of {within.sum():,} female(s) is {table.options.entry_age}, "
            "and not less than the table says. The ages of any others are taken as known."
        )
    else:
        table.report.warn(
            f"No female of unknown birth is first recorded at age {table.options.entry_age}, so "
            "that age at first sight applies to none."
        )
    return result.without(~within)
