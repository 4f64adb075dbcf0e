"""The user's last word on a table: the columns that are named, and the meanings of codes."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np

from mbt_bayes.io.report import quoted, some
from mbt_bayes.io.tables import cells, names
from mbt_bayes.io.tables.table import Table


def named_columns(table: Table) -> dict[str, list[int]]:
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
