"""Which column has which role: as the user says, or as its name says and its values bear out.

The user also has the last word on what a column's codes mean.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Mapping

import numpy as np

from mbt_bayes.data.arrays import Floats
from mbt_bayes.io.lives import covariates
from mbt_bayes.io.report import quoted, some
from mbt_bayes.io.tables import cells, names
from mbt_bayes.io.tables.table import Table

_EMPTY = 10  # added to the rank of a column with no values, so that any other comes first
_NUMBERED_COPY = re.compile(r"\.+\d+$")  # R and pandas write a repeated mx as mx.1
_SEX_WORD = re.compile(rf"(?<![^\W_])({'|'.join(cells.SEXES)})(?![^\W_])", re.IGNORECASE)


def assign_roles(table: Table, kind: str) -> None:
    """Give the columns their roles: those that the user named, then the known names."""
    named = _named_columns(table)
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
        titles = _without_sexes(titles)
    chosen = [column for columns in named.values() for column in columns]
    # The user's choice among columns of one name leaves the others no second meaning.
    taken = {titles[column] for column in chosen}
    aside = [*table.options.aside, *map(names.covariate_in, covariates.listed_in(table))]
    unwanted = table.find_all(aside) | _of_other_groups(table, titles, chosen)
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


def _without_sexes(titles: dict[int, str]) -> dict[int, str]:
    """Shorten names such as "qx (females)" to their symbol, if both sexes have such a column."""
    bare = {column: _SEX_WORD.sub("", title).strip(" ()[]_.-") for column, title in titles.items()}
    female, male = (
        {bare[column] for column, title in titles.items() if _sexes_in(title) == {sex}}
        for sex in (cells.FEMALE, cells.MALE)
    )
    paired = {name for name in female & male if names.key(name) in names.SYMBOLS}
    return {c: bare[c] if bare[c] in paired else title for c, title in titles.items()}


def _of_other_groups(table: Table, titles: dict[int, str], chosen: list[int]) -> set[int]:
    """The columns that give way to a namesake: of the group that the user chose, or of females."""
    by_title = defaultdict(list)
    for column, title in titles.items():
        by_title[title].append(column)
    repeated = [columns for title, columns in by_title.items() if title and len(columns) > 1]
    # To choose the second of two qx is to choose the second of two mx as well.
    places = {(len(same), same.index(c)) for same in repeated for c in chosen if c in same}
    female = {c for c, group in enumerate(table.groups) if _is_female(group)}
    female |= {c for c, name in enumerate(table.header) if name != titles[c] and _is_female(name)}
    used, others = set(), set()
    for same in repeated:
        in_place = {c for place, c in enumerate(same) if (len(same), place) in places}
        if wanted := in_place or female.intersection(same):
            used |= wanted
            others |= set(same) - wanted
    if others:
        whose = "the chosen group" if places else "females"
        table.report.note(
            f"Of the columns that share a name, those of {whose} are used (numbers "
            f"{some(column + 1 for column in sorted(used))})."
        )
    return others


def _sexes_in(name: str) -> set[float]:
    sexes = {cells.SEXES.get(word) for word in names.words_of(name)}
    return {sex for sex in (cells.FEMALE, cells.MALE) if sex in sexes}


def _is_female(name: str) -> bool:
    return _sexes_in(name) == {cells.FEMALE}


def _named_columns(table: Table) -> dict[str, list[int]]:
    """The columns of each role that the user names. Several for one id are joined into one."""
    named = {}
    for role, parts in table.options.columns.items():
        whole = "+".join(parts)
        if role in names.JOINABLE and "+" in whole and whole not in table.header:
            _join(table, parts if len(parts) > 1 else tuple(whole.split("+")), role)
        if found := table.find(whole):
            named[role] = found
    age = table.options.entry_age
    if age is not None and not cells.is_age(age) and (found := table.find(age)):
        named["entry_age"] = found
    return named


def _join(table: Table, parts: tuple[str, ...], role: str) -> None:
    """Add a column such as cold/1, which is empty where one of its parts is."""
    found = [table.find(part.strip()) for part in parts]
    if any(len(columns) != 1 for columns in found):
        return
    rows = table.words[table.codes[:, [columns[0] for columns in found]]].tolist()
    is_blank = cells.is_missing if role != "id" else "".__eq__
    texts = ["" if any(map(is_blank, row)) else "/".join(row) for row in rows]
    table.add_column("+".join(parts), np.array(texts, dtype=object))
    table.used |= {columns[0]: "" for columns in found}


def apply_codes(table: Table, skipped: Collection[str] = ()) -> set[str]:
    """Translate the values of columns, and return the keys of ``codes`` that have a column."""
    applied = set()
    for name, meanings in table.options.codes.items():
        columns = table.roles.get(name) or table.find(name)
        if not columns and name == "offspring":
            columns = [*names.age_columns(table.header)[1], *names.date_columns(table.header)]
        if columns and name not in skipped:
            _translate(table, name, columns, meanings)
            applied.add(name)
    return applied


def _translate(table: Table, name: str, columns: list[int], meanings: Mapping[str, str]) -> None:
    # Ids that differ in case may be two animals; other words may be typed in any case.
    exact = any(columns == table.roles.get(role) for role in names.JOINABLE)

    def key(text: str) -> str:
        return text if exact else cells.spelling(text)

    known = {key(value): meaning for value, meaning in meanings.items()}
    present = set()
    for column in columns:
        codes, which = np.unique(table.codes[:, column], return_inverse=True)
        texts = table.words[codes]
        present |= set(map(key, texts))
        new = [meanings.get(text, known.get(key(text), text)) for text in texts]
        table.rewrite(column, np.array(new, dtype=object)[which])
    read = [f"{quoted(v)} is {quoted(m)}" for v, m in meanings.items() if key(v) in present]
    if read:
        table.report.note(f"In {name}, {some(read)}.")
    if absent := [quoted(value) for value in meanings if key(value) not in present]:
        tell = table.report.note if read else table.report.warn
        tell(f"These codes do not occur in {name}: {some(absent)}.")
