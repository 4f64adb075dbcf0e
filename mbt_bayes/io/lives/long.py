"""The long layout: a row for each animal and age."""

from __future__ import annotations

import numpy as np

from mbt_bayes.data.arrays import Floats, Integers
from mbt_bayes.errors import DataError
from mbt_bayes.io.files.grid import cell_text
from mbt_bayes.io.lives import births, observations, records
from mbt_bayes.io.lives.births import EntryAges, ages_of_stages, entry_ages
from mbt_bayes.io.lives.observations import Observations
from mbt_bayes.io.report import naming, option, quoted, some
from mbt_bayes.io.study.events import Rows, Study
from mbt_bayes.io.tables import classes, dates
from mbt_bayes.io.tables.table import Table


def read_long(table: Table) -> Study:
    """Lives from rows by age, or by year and year of birth."""
    table.check_row_lengths()
    if "id" not in table and "mother" in table:
        table.recast("mother", "id")
    if "id" not in table and "age" not in table:
        raise _unknown_headers(table)
    if "offspring" not in table and "id" in table:
        captures = f"If each row is a capture, use {option('layout', 'sightings')}."
        raise table.without("offspring" if "age" in table or "year" in table else "age", captures)
    if "birth" in table and not (table.has_any("age", "year") or "entry_age" in table.named):
        raise table.without("age", f"If the rows have years or dates, use {naming('year')}.")
    records.keep_females(table)
    animal, ids = records.animals(table)
    _refuse_ringing_table(table, len(ids))
    born, widths, entries = None, np.full(len(table), np.nan), entry_ages(table, animal)
    if "entry_age" in table and table.roles["entry_age"] == table.roles.get("age"):
        del table.roles["age"]
    year_is_meant = "year" in table.named and "birth" in table and "age" not in table.named
    if "year" in table and ("age" not in table or year_is_meant):
        ages, born = _ages_from_years(table, animal, entries)
    elif "age" not in table and "entry_age" in table.named:
        table.roles["age"] = table.roles["entry_age"]  # 1+, 2+, 3+ are least ages, not open classes
        ages = classes.read_ages(table)[0]
    else:
        entries = _fill_blank_ages(table, animal, entries)
        ages, widths, _ = classes.read_ages(table)
        _explain_stages(table)
    order = np.lexsort((ages, animal))
    steps = np.diff(ages[order])[np.diff(animal[order]) == 0]
    width = classes.class_width(table, ages, widths, steps)
    seen = Observations(
        row=np.arange(len(table)),
        animal=animal,
        position=classes.class_starting_at(table, ages, width),
        count=table.parse("offspring", table.count),
        fate=np.full(len(table), np.nan),
    )
    last_fate = None
    role = records.fate_role(table)
    if role == "last_fate":
        last_fate = records.per_animal(table, role, records.fates(table, role), animal)
    elif role == "censored":
        last_fate = np.full(len(ids), np.nan)
        last_fate[animal[order]] = records.fates(table, role)[order]
        table.report.note("An animal whose last row is not censored died in that class.")
    elif role:
        seen.fate = records.fates(table, role)
    if table.options.last_fate or not (role or observations.tells_deaths(table)):
        last_fate = np.full(len(ids), records.stated_last_fate(table))
    if (is_open := np.isinf(widths)).any():
        table.report.warn(
            f"An open class has no length, so of {table.where(is_open)} only this is used: she "
            "was alive at its start. If these are the least ages of animals first seen as adults, "
            f"use {option('entry_age', table.address(table.column('age')))}."
        )
        seen.count[is_open] = seen.fate[is_open] = np.nan
        if last_fate is not None:
            last_fate[animal[is_open]] = np.nan
    rows = Rows(table, animal, seen.position)
    return observations.study_of(
        table, ids, rows, seen, width, entries=entries, born=born, last_fate=last_fate
    )


def _unknown_headers(table: Table) -> DataError:
    with_role = table.with_roles()
    unknown = [quoted(n) for c, n in enumerate(table.header) if n and c not in with_role]
    text = (
        f"{table.name} has no column for id or for age"
        + (f", and these headers are not known: {some(unknown, 30)}" if unknown else "")
        + f". For records of individuals, use {naming('id')}, and likewise age, offspring and "
        f"fate. For a table of rates, use {naming('age')}, and likewise mortality and fertility, "
        "or deaths, births and at_risk."
    )
    return DataError(" ".join([text, *table.doubts.values()]))


def _refuse_ringing_table(table: Table, animals: int) -> None:
    """A row for each ring, with a death long after it, is no year of a life."""
    dated = table.has_any("death", "recovered") and not observations.tells_deaths(table)
    if dated and "year" in table and animals == len(table) > 2:
        found = table.roles.get("recovered") or table.roles["death"]
        marked, recovered = (table.address(c[0]) for c in (table.roles["year"], found))
        raise DataError(
            f"{table.name} has one row for each animal, and dates of death but none of birth. If "
            "these are rings and their recoveries, use "
            f"{naming('marked', marked, recovered=recovered)} and {option('entry_age', 0)}, or the "
            "age at which they were ringed."
        )


def _explain_stages(table: Table) -> None:
    """Ages such as juvenile and adult cannot number the classes, but years can."""
    stages = table.distinct("age")[:8]
    if stages and "year" in table and all(map(str.isalpha, stages)):
        column = option("entry_age", table.address(table.column("age")))
        table.report.advise(
            ages_of_stages("entry_age", stages, f"{column} and "), skipping_helps=False
        )


def _ages_from_years(table: Table, animal: Integers, entries: EntryAges) -> tuple[Floats, Floats]:
    """Each row's age, and each animal's birth."""
    years = dates.times(table, "year")
    born = births.birth_times(table, animal, births.implied_births(entries, animal, years))
    table.fault_cells("year", table.blank("year"), "is missing")
    ages = years - born[animal]
    table.fault_cells("year", ages < 0, "is before her birth")
    if "birth" in table:
        table.report.note("Age is the year less the year of birth.")
    if "birth" not in table or table.options.entry_age is not None:
        table.report.note(
            "Where no birth is given, the years count on from her age at first sight."
        )
    return classes.without_calendar_years(table, np.where(ages < 0, np.nan, ages)), born


def _fill_blank_ages(table: Table, animal: Integers, entries: EntryAges) -> EntryAges:
    """Give the animals that have years and no ages those that follow from first sight."""
    if table.options.entry_age is None or "year" not in table:
        return entries
    aged = np.isin(np.arange(len(entries.least)), animal[~table.blank("age")])
    if aged.all():
        return entries
    entries, years = entries.without(aged), dates.times(table, "year")
    ages = years - births.implied_births(entries, animal, years)[animal]
    texts = np.where(np.isnan(ages), table.text("age"), [cell_text(age) for age in ages])
    table.rewrite(table.column("age"), texts)
    table.report.note("Where no age is given, the years count on from her age at first sight.")
    return entries
