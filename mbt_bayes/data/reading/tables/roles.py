"""Which column has which role: as the user says, or as its name says and its values bear out."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from mbt_bayes.data.conventions import Floats
from mbt_bayes.data.reading.lives import covariates
from mbt_bayes.data.reading.report import quoted, some
from mbt_bayes.data.reading.tables import cells, names, overrides
from mbt_bayes.data.reading.tables.table import Table

_EMPTY = 10  # added to the rank of a column with no values, so that any other comes first
_NUMBERED_COPY = re.compile(r"\.+\d+$")  # R and pandas write a repeated mx as mx.1


def assign_roles(table: Table, kind: str) -> None:
    """Give the columns their roles: those that the user named, then the known names."""
    named = overrides.named_columns(table)
    table.named, table.doubts = set(named), {}
    ranked: dict[str, dict[int, list[int]]] = {}
    for column, name in _free_columns(table, named, kind).items():
        role, rank = names.role_of(name, kind) or ("", 0)
        if role and role not in named and role not in table.options.aside:
            rank += _EMPTY * (not table.codes[:, column].any())
            ranked.setdefault(role, {}).setdefault(rank, []).append(column)
    table.roles = {role: ranks[min(ranks)] for role, ranks in ranked.items()} | named
    for role, ranks in ranked.items():
        if min(ranks) > 0 and role not in table.options.codes:
            _keep_borne_out(table, role, ranks, kind)


def _free_columns(table: Table, named: dict[str, list[int]], kind: str) -> dict[int, str]:
    """The names of the columns that may take a role from them."""
    titles = dict(enumerate(table.header))
    if kind == "rates":
        titles = {column: _NUMBERED_COPY.sub("", title) for column, title in titles.items()}
    # The user's choice among columns of one name leaves the others no second meaning.
    taken = {titles[column] for columns in named.values() for column in columns}
    aside = [*table.options.aside, *map(covariates.bare, covariates.listed_in(table))]
    unwanted = {column for name in aside for column in table.find(name)} | _not_female(table)
    return {c: title for c, title in titles.items() if title not in taken and c not in unwanted}


def _not_female(table: Table) -> set[int]:
    """Where the sexes stand side by side under a heading each, the columns of the others."""
    groups = pd.Series([cell or None for cell in table.above], dtype=object).ffill().fillna("")
    sexes = [{cells.SEXES.get(w) for w in names.words_of(g) if len(w) > 1} for g in groups]
    female = [c for c, sex in enumerate(sexes) if cells.FEMALE in sex and cells.MALE not in sex]
    theirs = {table.header[column] for column in female} - {""}
    others = {c for c, name in enumerate(table.header) if name in theirs and c not in female}
    if others:
        table.report.note(
            f"The columns under {quoted(groups[female[0]])} are used, and not their namesakes "
            f"(numbers {some(column + 1 for column in sorted(others))})."
        )
    return others


def _keep_borne_out(table: Table, role: str, ranks: dict[int, list[int]], kind: str) -> None:
    """Give a role to the best of its weakly named columns against which nothing speaks."""
    del table.roles[role]
    for rank in sorted(ranks):
        for column in ranks[rank]:
            if reason := _objection(table, role, column, kind):
                table.doubt(role, column, reason)
            else:
                table.roles.setdefault(role, []).append(column)
        if role in table:
            return


def _objection(table: Table, role: str, column: int, kind: str) -> str | None:
    """What speaks against a role for a column whose name is weak evidence."""
    if table.header[column] in table.options.codes:
        return None
    if role in ("fate", "died") and [column] in map(table.find, table.options.covariates):
        return "it is asked for as a covariate"
    if role == "id":
        texts = {cells.plain(text) for text in table.words[np.unique(table.codes[:, column])]}
        is_flag = len(texts) > 1 and texts <= {"true", "false", "yes", "no"}
        return "it holds only yes and no" if is_flag else None
    if role == "age" and kind == "lives" and (reason := _against_ages_of_animals(table, column)):
        return reason
    values = _numbers(table, column)
    counts_rows = len(table) > 1 and np.array_equal(values, np.arange(1, len(table) + 1))
    if role == "alive" and counts_rows and len(table) > 2:
        return "it numbers the rows"
    # R calls its row numbers X, whereas a life table's ages are x.
    if role == "age" and counts_rows and column == 0 and table.header[0].startswith("X"):
        return "it may only number the rows"
    if role == "survivorship" and not np.isclose(np.log10(np.fmax(values, 1e-300).max()) % 1, 0):
        return (
            "it does not start at a radix such as 1 or 1000: Lx with a capital is the time lived "
            "in a class, and lx the survivors to its start"
        )
    return None


def _against_ages_of_animals(table: Table, column: int) -> str | None:
    ages = _numbers(table, column)
    if "year" in table and "birth" in table:
        elapsed = _numbers(table, table.roles["year"][0]) - _numbers(table, table.roles["birth"][0])
        if np.mean(np.abs(ages - elapsed) >= 1) > 0.1:
            return "it is not the year less the year of birth"
    owner = table.roles.get("id") or table.roles.get("mother")
    several = owner is not None and np.ptp(table.codes[:, owner[0]]) > 0
    if several and len(table) > 2 and len(np.unique(table.codes[:, column])) == len(table):
        return "no two animals share a value in it, as if it numbered the rows"
    return None


def _numbers(table: Table, column: int) -> Floats:
    """A column's numbers, to judge it by. Its faults are told later, if it is used."""
    mark = table.options.decimal or ("," if table.separator == ";" else ".")
    return table.convert(table.codes[:, column], lambda text: cells.number(text, mark), None)[0]
