"""Rows that stand in a table and are no data. Each is given as its cells that are not empty."""

from __future__ import annotations

import re

from mbt_bayes.io.tables import cells, names

_TOTAL = re.compile(
    r"((grand|column) )?(totals?|sums?|means?|averages?|all|\u03c3)( \w+)?( ?\(.*\))?\W*"
)
_RULE = re.compile(r":?[-=_+*`~]{3,}(:|csv)?")
_UNIT = re.compile(r"[(\[](\D*|per .*)[)\]]|%|per .*|count|number|n|text|units?|[kcm]?[gm]")


def are_units(row: list[str]) -> bool:
    """Whether a row under the header gives the units of its columns."""
    texts = [cells.plain(cell) for cell in row if cell != "-"]
    return all(_UNIT.fullmatch(text) or text in names.UNITS for text in texts)


def are_sexes(row: list[str]) -> bool:
    """Whether a row under the header says which sex each column is of."""
    texts = {cells.plain(cell) for cell in row} - {"both", "both sexes", "total", "all"}
    return {cells.SEXES.get(text) for text in texts} == {cells.FEMALE, cells.MALE}


def is_comment(row: list[str]) -> bool:
    """Whether a row is a remark after #, and not the record of an animal such as #12."""
    first, *rest = row
    if first == "#":
        return not any(map(cells.is_numeric, rest[:1]))
    return first[0] == "#" and not (rest and (" " not in first or any(map(cells.is_numeric, rest))))


def is_rule(row: list[str]) -> bool:
    """Whether a row is a line drawn across the table."""
    return all(map(_RULE.fullmatch, row))


def is_total(row: list[str]) -> bool:
    """Whether a row sums up those above it."""
    first, *rest = map(cells.plain, row)
    return bool(_TOTAL.fullmatch(first)) and all(
        cells.is_missing(cell) or re.fullmatch(r"[-\d.,e %]+( \w+)?|=.*", cell) for cell in rest
    )


def is_prose(row: list[str]) -> bool:
    """Whether a row is a footnote."""
    words = re.search(r"[^\W\d]{2}:? +\w.*[^\W\d]{2}|^sources?:", cells.plain(row[0]))
    return len(row) == 1 and bool(words)
