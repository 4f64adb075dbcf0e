"""Animals that stand twice in a table, and why they may, where that is no slip of the hand."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mbt_bayes.data.arrays import Floats, Integers, Mask
from mbt_bayes.io.lives.records import animals
from mbt_bayes.io.report import coding, naming, option, quoted
from mbt_bayes.io.tables import names
from mbt_bayes.io.tables.table import Table

NUMBER_THE_BROODS = f"If each row is a brood, number them in a column for {naming('brood')}."
_COLUMNS_TRIED = 12


def one_row_each(table: Table) -> tuple[Integers, NDArray[np.object_]]:
    """Each row's animal, and the ids. Without a column for them, the rows are numbered."""
    if "id" not in table:
        return np.arange(len(table)), np.arange(1, len(table) + 1).astype(str).astype(object)
    animal, ids = animals(table)
    first = np.unique(animal, return_index=True)[1][animal]
    again = first != np.arange(len(table))
    table.fault(
        again, lambda i: f"{table.cell('id', i)} repeats {table.place} {table.lines[first[i]]}"
    )
    explain(table, np.arange(len(table)), animal, np.zeros_like(animal))
    table.keep(~again)
    return animal[~again], ids


def sum_broods(table: Table, row: Integers, group: Integers, counts: Floats) -> tuple[Floats, Mask]:
    """Give each row of an animal's year the total of her broods; also say which rows add one.

    ``group`` is the first item of the same animal and year. One unknown brood makes it unknown.
    """
    if "brood" not in table or np.array_equal(group, np.arange(len(group))):
        return counts, np.zeros(len(row), dtype=bool)
    rows = pd.DataFrame(
        {"year": group, "brood": table.codes[row, table.column("brood")], "n": counts}
    )
    broods = rows[rows["brood"] > 0].groupby(["year", "brood"])["n"].agg(["min", "max"])
    by_year = broods["max"].where(broods["min"] == broods["max"]).groupby("year")
    totals = by_year.sum().where(by_year.count() == by_year.size())[by_year.size() > 1]
    summed = np.isin(group, totals.index)
    if summed.any():
        table.report.note(f"The broods of one year are added up: {table.where(row[summed])}.")
    counts = np.where(summed, totals.reindex(group), counts)
    added = ~rows.duplicated(["year", "brood"]).to_numpy() & (group != np.arange(len(group)))
    return counts, summed & added


def explain(table: Table, row: Integers, animal: Integers, position: Integers) -> None:
    """Advise on records that repeat an animal and a class, if one cause explains them all."""
    records = pd.DataFrame({"animal": animal, "position": position})
    again = records.duplicated().to_numpy()
    if not again.any() or "id" not in table:
        return
    if not _explain_by_open_class(table, row, records, again):
        _explain_by_groups(table, row, records, again)
        if "offspring" in table.used.values() and "brood" not in table:
            table.report.advise(NUMBER_THE_BROODS)


def _explain_by_open_class(
    table: Table, row: Integers, records: pd.DataFrame, again: np.ndarray
) -> bool:
    """Only the oldest age repeats, and in different years."""
    if "year" not in table or "age" not in table:
        return False
    years = table.codes[row, table.roles["year"][0]]
    oldest = records["position"].max()
    if records["position"][again].min() < oldest or records.assign(y=years).duplicated().any():
        return False
    name, age = table.heading("age"), table.text("age")[row[again.argmax()]]
    remedy = option("entry_age", table.address(table.column("age")))
    if not age.endswith("+"):
        remedy += " and " + coding("entry_age", {age: f"{age}+"})
    table.report.advise(
        f"Only the oldest {name}, {quoted(age)}, repeats, and in different years: it seems to be "
        "an open last age class, for that age and all above. To count each animal's years from "
        f"her age at first sight, use {remedy}.",
        skipping_helps=False,
    )
    return True


def _explain_by_groups(
    table: Table, row: Integers, records: pd.DataFrame, again: np.ndarray
) -> None:
    """Many ids repeat, and other columns tell their bearers apart."""
    if records["animal"][again].nunique() < records["animal"].nunique() / 4:
        return
    with_role = table.with_roles(but="year")
    with_role |= set(table.used)
    with_role |= {*names.age_columns(table.header)[1], *names.date_columns(table.header)}
    groups = {
        column: codes
        for column, codes in enumerate(table.codes[row, : len(table.header)].T)
        if column not in with_role or names.key(table.header[column]) == "cohort"
        if table.header[column] and codes.all() and len(np.unique(codes)) < len(codes)
    }
    fewest_first = sorted(groups, key=lambda c: len(np.unique(groups[c])))[:_COLUMNS_TRIED]
    for size in (1, 2):
        for columns in itertools.combinations(fewest_first, size):
            if not records.assign(**{str(c): groups[c] for c in columns}).duplicated().any():
                parts = [table.address(c) for c in (*sorted(columns), table.column("id"))]
                mother = {}
                if "mother" in table.used.values():
                    mother["mother"] = [*parts[:-1], table.address(table.column("mother"))]
                table.report.advise(
                    f"If the ids start afresh in each {' and '.join(map(quoted, parts[:-1]))}, "
                    f"these are different animals: use {naming('id', parts, **mother)}.",
                    skipping_helps=False,
                )
                return
