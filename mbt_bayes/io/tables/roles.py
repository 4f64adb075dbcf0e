"""Which column has which role: as the user says, or as its name says and its values bear out."""

from __future__ import annotations

import re

import numpy as np

from mbt_bayes.data.arrays import Floats
from mbt_bayes.io.lives import covariates
from mbt_bayes.io.tables import cells, names, overrides, side_by_side
from mbt_bayes.io.tables.table import Table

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
        titles = side_by_side.without_sexes(titles)
    chosen = [column for columns in named.values() for column in columns]
    # The user's choice among columns of one name leaves the others no second meaning.
    taken = {titles[column] for column in chosen}
    aside = [*table.options.aside, *map(names.covariate_in, covariates.listed_in(table))]
    unwanted = table.find_all(aside)
    unwanted |= side_by_side.of_other_groups(table, titles, chosen)
    return {c: title for c, title in titles.items() if title not in taken and c not in unwanted}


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
        texts = {cells.plain(text) for text in table.written_in(column)}
        is_flag = len(texts) > 1 and texts <= {"true", "false", "yes", "no"}
        return "it holds only yes and no" if is_flag else None
    if role == "age":
        return _against_ages(table, column, kind)
    if role == "alive" and len(table) > 2 and _counts_rows(table, column):
        return "it numbers the rows"
    return None


def _against_ages(table: Table, column: int, kind: str) -> str | None:
    """R calls its row numbers X, whereas a life table's ages are x."""
    ages, is_x = _numbers(table, column), table.header[column].startswith("X")
    dated = kind == "lives" and "year" in table and "birth" in table
    if dated:
        elapsed = _numbers(table, table.roles["year"][0]) - _numbers(table, table.roles["birth"][0])
        if np.mean(np.abs(ages - elapsed) > 1) > 0.1:
            return "it is not the year less the year of birth"
    owner = table.roles.get("id") or table.roles.get("mother")
    several = kind == "lives" and owner and np.ptp(table.codes[:, owner[0]]) > 0
    distinct = len(table) > 2 and len(np.unique(table.codes[:, column])) == len(table)
    if several and distinct and (is_x or dated or 0 not in ages):
        return "no two animals share a value in it, as if it numbered the rows"
    if is_x and column == 0 and _counts_rows(table, column) and (dated or _has_other_ages(table)):
        return "it may only number the rows"
    return None


def _counts_rows(table: Table, column: int) -> bool:
    return len(table) > 1 and np.array_equal(_numbers(table, column), np.arange(1, len(table) + 1))


def _has_other_ages(table: Table) -> bool:
    """Whether a column after the first may hold the ages: by its name, or by its rising values."""
    for column, title in enumerate(table.header[1:], 1):
        role = names.role_in_lives(title)
        if role == "age":
            return True
        firsts = [re.search(r"\d+([.,]\d+)?", text) for text in table.words[table.codes[:, column]]]
        starts = [float(first[0].replace(",", ".")) for first in firsts if first]
        rises = len(starts) > max(len(table) - 2, 1) and np.all(np.diff(starts) >= 0)
        if rises and starts[-1] > starts[0] and not (role or names.role_of(title, "rates")):
            return True
    return False


def _numbers(table: Table, column: int) -> Floats:
    """A column's numbers, to judge it by. Its faults are told later, if it is used."""
    mark = table.options.decimal or ("," if table.separator == ";" else ".")
    return table.peek(column, lambda text: cells.number(text, mark))
