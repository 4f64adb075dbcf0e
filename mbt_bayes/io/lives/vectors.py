"""The paper's layout: a life vector on each line, bare or in brackets."""

from __future__ import annotations

import re

import numpy as np

from mbt_bayes.data.arrays import Floats, Integers
from mbt_bayes.data.histories import DEAD, UNKNOWN
from mbt_bayes.errors import DataError
from mbt_bayes.io.files.grid import HEAD, grid_of
from mbt_bayes.io.lives import observations, records, repeats
from mbt_bayes.io.lives.births import entry_ages
from mbt_bayes.io.lives.observations import Observations
from mbt_bayes.io.report import naming, option, quoted, some
from mbt_bayes.io.study.events import Rows, Study
from mbt_bayes.io.tables import cells
from mbt_bayes.io.tables.table import Table

_BRACKETED = re.compile(r"(?:\bc)?[\[(]([^\[\]()]*)[\])]")
_BETWEEN = re.compile(r"\s*[,;]\s*|\s+")
_MARKS = ("-1", "-2", "-1.0", "-2.0")
Line = tuple[int, list[str]]  # its number; then the cells of an animal, and her vector's entries


def read_vectors(table: Table) -> Study:
    """Lives from vectors in the paper's coding, in which a leading -2 is no late entry."""
    if table.has_header:
        lines = _under_header(table)
    else:
        lines = _without_header(table)
        table.header = ["id"]
    first = len(table.header)
    table.hold(grid_of((line, row if any(row) else ["-"]) for line, row in lines))
    records.keep_females(table)
    animal, ids = repeats.one_row_each(table)
    table.fault(table.lengths <= first, lambda i: "the vector is empty")
    row, position = np.nonzero(table.codes[:, first:])
    codes = table.codes[row, first + position]
    strings = [re.fullmatch("[01]{3,}", text) for text in table.words[np.unique(codes)]]
    if strings and all(strings) and not position.any():
        raise DataError(
            f"{table.name} holds strings such as {quoted(table.words[codes[0]])}, which are "
            f"sightings and no life vectors. Use {option('layout', 'sightings')}."
        )
    count, _ = table.convert(
        codes,
        lambda text: code(table, text),
        lambda i: f"entry {position[i] + 1}, {quoted(table.words[codes[i]])},",
        row,
    )
    seen = Observations(row, animal[row], position, count, np.full(len(row), np.nan))
    last_fate = last_fates(table, animal, len(ids), coded=True)
    censored = decode(table, seen, last_fate)
    width = table.options.width or 1.0
    rows, entries = Rows(table, animal), entry_ages(table, animal)
    study = observations.study_of(
        table, ids, rows, seen, width, entries=entries, last_fate=last_fate, late_entry=False
    )
    study.lost[censored] = False
    return study


def _entries(text: str) -> list[str]:
    text = text.strip().rstrip(",; ")
    return [entry or "NA" for entry in _BETWEEN.split(text)] if text else []


def _under_header(table: Table) -> list[Line]:
    if table.span == 2 and table.roles.get("id") == [0]:
        table.roles.setdefault("vector", [1])
    start = table.column("vector")
    # Written without quotes, a vector in the last column runs on beyond the header.
    stop = start + 1 if any(table.header[start + 1 :]) else len(table.header)
    table.used |= dict.fromkeys(range(start + 1, stop), "")
    table.span = max(table.span, stop)
    table.check_row_lengths(ragged=True)
    lines = []
    for line, row in zip(table.lines.tolist(), table.words[table.codes].tolist(), strict=True):
        text = ",".join(row[start:stop]).rstrip(",")
        match = _BRACKETED.fullmatch(text)
        lines.append((line, row + _entries(match[1] if match else text)))
    return lines


def _without_header(table: Table) -> list[Line]:
    rows = table.words[table.codes].tolist()
    bare = [_bare(row, table.separator) for row in rows]
    top = next((i for i, row in enumerate(bare[:HEAD]) if _looks_like_vector(row)), None)
    if top is None:
        raise _no_header(table)
    bracketed = any(_BRACKETED.search(",".join(row)) for row in rows[top : top + HEAD])
    if not bracketed and table.options.layout is None:
        _refuse_other_tables(table, bare, top)
    table.skip_title(top)
    lines = []
    if bracketed:
        between = " " if table.separator == " " else ","
        for line, row in zip(table.lines.tolist(), rows[top:], strict=True):
            lines += [(line, vector) for vector in _in_brackets(between.join(row))]
        named = all(row[0] for _, row in lines)
    else:
        bare = bare[top:]
        named = "id" in table or 2 * sum(not _is_entry(row[0]) for row in bare) > len(bare)
        if len({len(row) for row in bare}) == 1:
            bare = [_unpadded(row, named) for row in bare]
        pairs = zip(table.lines.tolist(), bare, strict=True)
        lines = [(line, row if named else ["", *row]) for line, row in pairs]
    if table.roles.get("id", [0]) != [0] or set(table.roles) - {"id"}:
        raise DataError(f"Without a header, only {naming('id', '1')} can be set.")
    table.roles = {"id": [0]} if named else {}
    return lines


def _bare(row: list[str], separator: str) -> list[str]:
    """A row's entries, if it has no brackets."""
    while not row[-1]:
        row.pop()
    if len(row) == 1 or separator == " ":
        return _entries(" ".join(row)) or ["NA"]
    if len(row) == 2 and not _is_entry(row[1]):
        return [row[0] or "NA", *_entries(row[1])]
    return [cell or "NA" for cell in row]


def _in_brackets(text: str) -> list[list[str]]:
    """The vectors of a line, each after its name. What is outside brackets must be the name."""
    before, *parts = _BRACKETED.split(text)
    name = re.sub(r"^[\s\[]+|[\s\[,:=]+$", "", before)
    if not parts and not name.strip("],"):
        return []  # a bracket of the list around the vectors
    if not parts or any(after.strip(" ,;]") for after in parts[1::2]):
        return [["", text]]
    return [[name, *_entries(inside)] for inside in parts[::2]]


def _unpadded(row: list[str], named: bool) -> list[str]:
    """A row of a matrix, without the NA that fill it up."""
    while len(row) > named and cells.is_missing(row[-1]):
        row = row[:-1]
    return row


def _is_entry(text: str) -> bool:
    return text.isdecimal() or cells.is_missing(text) or cells.is_numeric(text)


def _looks_like_vector(row: list[str]) -> bool:
    entries = [cells.plain(entry).strip("c[](),") for entry in row]
    if any(e in _MARKS for e in entries) or sum(e.isdecimal() and len(e) < 3 for e in entries) > 1:
        return True
    rest = entries if _is_entry(entries[0]) else entries[1:]
    dated = len(entries) == 2 and len(entries[1]) == 4 and rest != entries
    return any(map(cells.is_numeric, rest)) and all(map(_is_entry, rest)) and not dated


def _refuse_other_tables(table: Table, rows: list[list[str]], top: int) -> None:
    """Any table of whole numbers could pass for vectors, so ask where there is a doubt."""
    body, as_vectors = rows[top:], option("layout", "vectors")
    even = np.ptp(table.lengths[top:]) == 0
    marked = any(cells.plain(entry) in _MARKS for row in body for entry in row)
    headed = top and len(table.row(top - 1)) == max(map(len, body)) > 2
    if even and (headed or not marked):
        raise _no_header(table)
    widest = max(map(len, body))
    if widest > 2 and len(body) > 1 and body[0] == [str(age) for age in range(widest)]:
        raise DataError(
            f"The first row of {table.name}, {some(body[0], 4)}, may be a header of ages or a "
            f"life. For a header, write age0, age1 and so on; for a life, use {as_vectors}."
        )
    firsts = [int(row[0]) for row in body if row[0].isdecimal() and len(row[0]) < 30]
    distinct = len(set(firsts)) == len(body) and min(map(len, body)) > 1
    rising = len(body) > 2 and firsts == sorted(firsts) and 0 not in firsts
    if "id" not in table and distinct and (len(body) > 5 or rising):
        raise DataError(
            f"The first number of each row of {table.name} may be an id or a count. For an id, "
            f"use {naming('id', '1')}; for a count, {as_vectors}."
        )


def _no_header(table: Table) -> DataError:
    return DataError(
        f"No header was recognised in {table.name}, which starts with "
        f"{some(map(quoted, table.row(0)), 8)} ({table.where(0)}). Name the columns, as "
        f"in {naming('id')}, and likewise age, offspring and fate; for a table of rates, age, "
        f"mortality and fertility. If each row is a life vector, use {option('layout', 'vectors')}"
        f"; if it says when an animal was seen, {option('layout', 'sightings')}."
    )


def code(table: Table, text: str) -> float:
    """An entry of a life vector: a count, -1 or a word for dead, -2, or NaN for missing."""
    if cells.FATES.get(cells.plain(text)) == cells.DIED:
        return DEAD
    value = table.number(text)
    if value < 0 and value not in (DEAD, UNKNOWN):
        raise ValueError("is negative, and neither -1 (died) nor -2 (unknown)")
    return value if value < 0 else cells.count(value)


def last_fates(table: Table, animal: Integers, size: int, coded: bool) -> Floats | None:
    """How each life ends, apart from its -1. Lives that are ``coded`` need say no more."""
    fate = np.full(size, np.nan)
    role = records.fate_role(table)
    if observations.tells_deaths(table) and not (role or table.options.last_fate):
        return None
    if role:
        fate[animal] = records.fates(table, role)
    if table.options.last_fate or not (role or coded):
        fate[np.isnan(fate)] = records.stated_last_fate(table)
    return fate


def decode(table: Table, seen: Observations, last_fate: Floats | None) -> Integers:
    """Turn each -1 into the fate of the class before it, and each -2 into an unknown count.

    Returns the animals whose lives close with -2, and so are censored.
    """
    closing = (np.diff(seen.row, append=-1) != 0) & (seen.count == UNKNOWN)
    censored = seen.animal[closing]
    marks = seen.count == DEAD
    death = np.full(seen.animal.max(initial=0) + 1, np.inf)
    np.minimum.at(death, seen.animal[marks], seen.position[marks])
    after = seen.position > death[seen.animal]
    first = marks & ~after
    seen.fate[seen.position + 1 == death[seen.animal]] = cells.DIED
    revived = np.isin(seen.animal, seen.animal[after & ~marks & ~np.isnan(seen.count)])
    alone = ~np.isin(seen.animal, seen.animal[seen.fate == cells.DIED])
    table.fault(first & revived, lambda i: "-1 (died) is in the middle of the life", seen.row)
    table.fault(
        first & alone,
        lambda i: "-1 (died) has no class before it; a death in the first class is 0, -1",
        seen.row,
    )
    if last_fate is not None:
        alive = last_fate[seen.animal] == cells.SURVIVED
        if not table.options.last_fate:
            table.fault(first & alive, lambda i: "-1 says died, but her fate says not", seen.row)
        # A closing -2 says already that she survived the class before it.
        last_fate[seen.animal[closing & alive]] = np.nan
    seen.count[seen.count < 0] = np.nan
    seen.keep(~(marks | after))
    return censored
