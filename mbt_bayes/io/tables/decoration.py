"""Rows that stand in a table and are no data. Each is given as its cells that are not empty."""

from __future__ import annotations

import re

from mbt_bayes.io.tables import cells, names

_TOTAL = re.compile(
    r"((grand|column) )?(totals?|sums?|means?|averages?|all|\u03c3)( \w+)?( ?\(.*\))?\W*"
)
_BOTH_SEXES = {"both", "both sexes", "total", "all"}
_RULE = re.compile(r":?[-=_+*`~]{3,}(:|csv)?")
_UNIT = re.compile(r"[(\[](\D*|per .*)[)\]]|%|per .*|count|number|n|text|units?|[kcm]?[gm]")


def spread_right(row: list[str]) -> list[str]:
    """A row of headings, each of which stands over the empty cells after it too."""
    filled = list(row)
    for column in range(1, len(filled)):
        filled[column] = filled[column] or filled[column - 1]
    return filled


def with_second_row(header: list[str], below: list[str]) -> list[str] | None:
    """The header joined to the row below it, if that gives its columns' units or sexes."""
    texts = {cells.plain(cell) for cell in below} - {"", "-"}
    if all(_UNIT.fullmatch(text) or text in names.UNITS for text in texts):
        return [
            f"{name} ({unit})" if unit else name for name, unit in zip(header, below, strict=True)
        ]
    if {cells.SEXES.get(text) for text in texts - _BOTH_SEXES} != {cells.FEMALE, cells.MALE}:
        return None
    rows = zip(header, spread_right(header), below, strict=True)
    return [f"{title} {sex}" if sex else name for name, title, sex in rows]


def are_sightings(row: list[str]) -> bool:
    """Whether a row holds a history such as 0010110, or several cells of 0 and 1."""
    marks = [cell for cell in row if re.fullmatch(r"[01.]+", cell)]
    return len(marks) > len(set(marks)) or row == marks or any(len(cell) > 3 for cell in marks)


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
