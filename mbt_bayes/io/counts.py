"""Reading a population's yearly counts, and broods that are linked to no female."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from mbt_bayes.data.broods import Broods
from mbt_bayes.data.counts import Counted, Counts, Error
from mbt_bayes.errors import DataError
from mbt_bayes.io.files.sources import Source
from mbt_bayes.io.lives.yearly import open_yearly
from mbt_bayes.io.report import Options, Report, quoted, some
from mbt_bayes.io.tables import cells, dates, names
from mbt_bayes.io.tables.table import Table

# For each role, the names that a column may have, in order of preference.
_NAMES = {
    "count": "count counts n number total females pairs breeders census abundance population",
    "young": "fledglings fledged young offspring chicks juveniles pups brood_size litter_size size",
    "broods": "broods litters nests mothers n_broods females pairs",
    "age": "mother_age age_of_mother female_age age",
    "year": "year season yr",
}
_DENSITY = re.compile(r"densit|index|per[ _]|/ ?(ha|km|m)|km2", re.IGNORECASE)
_BY_AGE = re.compile(r"(.*?)[ _.]?(\d+)\+?")  # as in fledglings_2


def read_counts(
    source: Source | pd.Series | Mapping[int, float],
    column: str | None = None,
    *,
    of: Counted = "females",
    from_age: int = 1,
    when: float = 0.0,
    error: Error = "normal",
    same_animals: bool | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Counts:
    """Read a population's counts: a row for each year. Years may be missing or empty.

    Parameters
    ----------
    source
        A file or DataFrame with a column of years; or the counts by year, as a Series or a dict.
    column
        The column of counts, if its name is not a usual one such as ``count``.
    of
        Who is counted: "females"; "pairs", which are the females old enough to breed; "breeders",
        those who had young that year; or "both" sexes, of which half are taken to be females.
    from_age
        The youngest age counted, in years. With 0 the year's young are included.
    when
        The share of a year from the births to the count. By default they coincide.
    error
        How a count differs from the true number: "normal" or "lognormal", with a standard
        deviation that is estimated; "poisson"; or "exact".
    same_animals
        Whether the females whose lives are followed are among those counted, so that their fates
        must not be used twice. By default it is judged from how closely the two numbers agree.
    sheet, encoding, decimal
        As for :func:`read_life_vectors`.
    """
    if isinstance(source, Mapping | pd.Series):
        source = pd.Series(source).rename_axis("year").rename(column or "count").reset_index()
    options = Options(yearly=source, sheet=sheet, encoding=encoding, decimal=decimal)
    table = open_yearly(options, Report())
    table.name = table.name.replace("the yearly table", "the table of counts")
    others = [c for c, name in enumerate(table.header) if name and c != table.column("year")]
    if not _assign(table, "count", column):
        if len(others) != 1:
            raise _unnamed(table, "the counts", "column='NAME' (--count-column NAME)")
        table.roles["count"] = others
    if _DENSITY.search(table.heading("count")):
        raise DataError(
            f"The column {quoted(table.heading('count'))} is a density or an index. Demographic "
            "chance depends on the number of animals: multiply by the area, and name it count."
        )
    table.check_row_lengths()
    years, values = _years(table), table.parse("count", table.number)
    table.fault(np.isnan(years) & table.blank("year"), lambda i: "the year is missing")
    _finish(table)
    return Counts(
        years,
        values,
        of=of,
        from_age=from_age,
        when=when,
        error=error,
        same_animals=same_animals,
        notes=tuple(table.report.notes),
    )


def read_broods(
    source: Source,
    *,
    daughter_share: float = 0.5,
    columns: Mapping[str, str | None] | None = None,
    failures: bool | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Broods:
    """Read broods or litters: a row for each, or totals for each year.

    A brood is all of one female's young in one year. Totals have a column for the number of broods.
    The mother's age is a column, or ends the names, as in ``mothers_1`` and ``fledglings_1``.

    Parameters
    ----------
    source
        A file or a DataFrame.
    daughter_share
        The share of the young that are daughters.
    columns
        The column for any of "year", "young", "broods" and "age" whose name is not a usual one; or
        None, to use no column for it.
    failures
        Whether females that raised no young are included. By default they are, unless there is a
        row for each brood and none is 0.
    sheet, encoding, decimal
        As for :func:`read_life_vectors`.
    """
    roles, columns = ("year", "young", "broods", "age"), dict(columns or {})
    if unknown := columns.keys() - set(roles):
        raise DataError(f"The roles in a file of broods are {some(roles)}; got {some(unknown)}.")
    options = Options(layout="wide", sheet=sheet, encoding=encoding, decimal=decimal)
    table = Table(source, options, Report())
    for role in roles:
        if columns.get(role, "") is not None:
            _assign(table, role, columns.get(role))
    table.check_row_lengths()
    rows = _brood_rows(table) if "young" in table else _rows_by_age(table)
    empty = rows.young.isna() | rows.broods.isna()
    if empty.any():
        table.report.warn(f"Left out of {table.name}: {empty.sum():,} row(s) with no number.")
    rows = rows[~empty & (rows.broods > 0)]
    if failures is None:
        failures = "broods" in table or bool((rows.young == 0).any())
    if not failures:
        table.report.note("Every brood has young, so females that failed are taken to be left out.")
    _finish(table)
    broods = Broods(*rows.to_numpy().T, daughter_share=daughter_share, failures=failures)
    return replace(broods, notes=tuple(table.report.notes))


def _usual_names(role: str) -> list[str]:
    return [names.key(name) for name in _NAMES[role].split()]


def _assign(table: Table, role: str, given: str | None) -> bool:
    """Give a role to the column that the user named, or else to one with a usual name."""
    if given is not None and not table.find(given):
        raise table.lacks(given, role)
    taken = table.with_roles()
    for name in _usual_names(role) if given is None else [given]:
        if found := [column for column in table.find(name) if column not in taken]:
            table.roles[role] = found
            table.named.add(role)
            return True
    return False


def _unnamed(table: Table, what: str, remedy: str) -> DataError:
    titles = some(map(quoted, filter(None, table.header)), 30)
    return DataError(f"Which column of {table.name} holds {what}? It has {titles}. Use {remedy}.")


def _years(table: Table) -> np.ndarray:
    dates.ungroup_years(table)
    return table.parse("year", dates.calendar_year)


def _brood_rows(table: Table) -> pd.DataFrame:
    """Year, age, broods and young, from the columns that have those roles."""

    def whole(text: str) -> float:
        if (value := table.number(text)) < 0 or value % 1 > 0:
            raise ValueError("is not a whole number of 0 or more; give totals, not means")
        return value

    def age(text: str) -> float:
        return np.nan if cells.is_missing(text) else np.floor(cells.age(text).start)

    rows = pd.DataFrame(
        {
            "year": _years(table) if "year" in table else np.nan,
            "age": table.parse("age", age) if "age" in table else np.nan,
            "broods": table.parse("broods", whole) if "broods" in table else 1.0,
            "young": table.parse("young", whole),
        }
    )
    orphans = (rows.broods == 0) & (rows.young > 0)
    table.fault_cells("young", orphans.to_numpy(), "come from no brood")
    return rows


def _rows_by_age(table: Table) -> pd.DataFrame:
    """The same, from a pair of columns for each age of the mothers."""
    found: dict[int, dict[str, list[int]]] = {}
    for column, title in enumerate(table.header):
        match = _BY_AGE.fullmatch(title)
        for role in ("young", "broods"):
            if match and names.key(match[1]) in _usual_names(role):
                found.setdefault(int(match[2]), {})[role] = [column]
    if not found or any(len(pair) < 2 for pair in found.values()):
        raise _unnamed(table, "the young", "columns={'young': 'NAME'} (--brood-columns young=NAME)")
    parts = []
    for age, pair in found.items():
        table.roles |= pair
        table.named |= set(pair)
        parts.append(_brood_rows(table).assign(age=float(age)))
    return pd.concat(parts)


def _finish(table: Table) -> None:
    table.report.advise("Correct the file.", skipping_helps=False)
    table.report.raise_faults(table.name, skip_faulty=False)
    table.describe_columns()
    table.report.issue_warnings(stacklevel=3)
