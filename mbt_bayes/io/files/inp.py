"""The input files of the programs MARK and E-SURGE, turned into a table with a header.

A record is a history, a frequency for each group, any covariates, and a semicolon.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mbt_bayes.data.arrays import Floats
from mbt_bayes.errors import DataError
from mbt_bayes.io.files.grid import Grid, grid_of
from mbt_bayes.io.report import HISTORIES, Options, Report, option, quoted, some
from mbt_bayes.io.tables import cells, names

_COMMENT = re.compile(r"/\*((?s:.*?))\*/|//(.*)")
_STATEMENT = re.compile(r"(?im)^[ \t]*(proc|glabel|time interval|icovariates)\b[^;]*;")
_LABEL = re.compile(r"(?i)glabel\s*\(\s*\d+\s*\)\s*=\s*([^;]*?)\s*;")
_HEADED = re.compile(r"\s*H:\S*[ \t].*\bS:.*")
_RECORD = re.compile(r"\s*([0-9A-Za-z.]{2,})\s+-?\d+(\s+[-+.\deE]+)*\s*")
_DEFAULT_NAME = re.compile(r"cov\d+")


@dataclass(frozen=True)
class _Record:
    line: int
    history: str
    numbers: list[str]


def is_inp(text: str, layout: str | None) -> bool:
    """Whether a text starts, after any comments, with MARK's records or E-SURGE's header.

    Life vectors may end in semicolons too, so unless the layout is given the histories must be
    of one length, and of 0 and a few other characters.
    """
    start = _COMMENT.sub(" ", _STATEMENT.sub("", text[:100_000]))
    if _HEADED.match(start):
        return True
    matches = [_RECORD.fullmatch(part) for part in start.split(";")[:-1][:20]]
    histories = [match[1] for match in matches if match]
    if 2 * len(histories) <= len(matches) or layout:
        return layout in HISTORIES and 2 * len(histories) > len(matches)
    characters = set("".join(histories))
    even = len({len(match[0].split()) for match in matches if match}) == 1
    plausible = characters <= set("01.") or ("0" in characters and len(characters) < 8 and even)
    return plausible and len(set(map(len, histories))) == 1 and len(histories[0]) > 2


def _headed_grid(text: str) -> Grid:
    """E-SURGE's table: H: is the history, S: its animals, RC: a removal, and $COV: a covariate."""
    lines = [(n, line.split()) for n, line in enumerate(_uncommented(text).split("\n"), 1)]
    (_, header), *body = [(n, tokens) for n, tokens in lines if tokens]
    kinds = [name.upper().partition(":")[0] for name in header]
    if kinds.count("H") == 1:  # the events may stand apart under one heading
        extra = max(min((len(tokens) for _, tokens in body), default=0) - len(header), 0)
        header, kinds = ["H:"] * extra + header, ["H"] * extra + kinds
    history, sizes = ([c for c, kind in enumerate(kinds) if kind == k] for k in "HS")
    others = [c for c in range(len(header)) if c not in history + sizes]
    titles = ["removed" if kinds[c] == "RC" else header[c].rpartition(":")[2] for c in others]
    rows = [(0, ["ch", "frequency", *titles, *["group"] * (len(sizes) > 1)])]
    for line, tokens in body:
        if len(tokens) != len(header):
            raise DataError(f"Line {line} has {len(tokens)} cells, and the header {len(header)}.")
        for number, size in enumerate(sizes, 1):
            group = [header[size][2:] or str(number)] * (len(sizes) > 1)
            events = "".join(tokens[c] for c in history)
            rows.append((line, [events, tokens[size], *(tokens[c] for c in others), *group]))
    return replace(grid_of(rows), separator=",", factors=("group",))


def inp_grid(text: str, options: Options, report: Report) -> Grid:
    """A row for each record and group that has animals."""
    if _HEADED.match(_uncommented(text)):
        return _headed_grid(text)
    if options.groups is None and (labels := _LABEL.findall(text)):
        options = replace(options, groups=tuple(labels))
    text = _STATEMENT.sub(_line_breaks, text)
    records = list(_records(text))
    numbers = _numbers(records)
    groups = _groups(numbers, options)
    if options.groups is None and len(groups) == numbers.shape[1] == 2 and numbers[:, 1].all():
        report.warn(
            "The second number after each history is taken as a second group, though it is never "
            f"0. If it is a covariate, use {option('groups', 1)}."
        )
    covariates = _covariate_names(numbers.shape[1] - len(groups), options)
    sexed = all(cells.plain(group) in cells.SEXES for group in groups)
    group_column = ["sex" if sexed else "group"] if len(groups) > 1 or sexed else []
    report.note(
        f"In MARK's format, each history is followed by the frequency of {len(groups)} group(s) "
        f"({some(groups)}) and by {len(covariates)} covariate(s); {option('groups')} sets that."
    )
    ids = _ids(text, records)
    rows = [(0, ["id", "ch", "frequency", *group_column, *covariates])]
    for record, name, values in zip(records, ids, numbers, strict=True):
        present = np.flatnonzero(values[: len(groups)]).tolist()
        for group in present:
            row = [name if len(present) == 1 else f"{name}/{groups[group]}", record.history]
            row += [record.numbers[group], *[groups[group]] * len(group_column)]
            rows.append((record.line, row + record.numbers[len(groups) :]))
    return replace(grid_of(rows), separator=",", factors=("group",))


def _line_breaks(match: re.Match[str]) -> str:
    return " " + "\n" * match[0].count("\n")


def _uncommented(text: str) -> str:
    bare = _COMMENT.sub(_line_breaks, text)
    if "/*" in bare:
        line = bare.count("\n", 0, bare.index("/*")) + 1
        raise DataError(f"The comment that opens on line {line} is not closed with */.")
    return bare


def _records(text: str) -> Iterator[_Record]:
    bare = _uncommented(text)
    line, parts = 1, bare.split(";")
    for number, part in enumerate(parts, 1):
        if tokens := part.split():
            start = line + part.count("\n", 0, part.index(tokens[0]))
            if number == len(parts):
                raise DataError(f"The record on line {start} does not end with a semicolon.")
            yield _Record(start, tokens[0], tokens[1:])
        line += part.count("\n")


def _numbers(records: list[_Record]) -> Floats:
    """What follows each history; NaN for a dot."""
    usual = int(np.bincount([len(record.numbers) for record in records]).argmax())
    numbers = np.empty((len(records), usual))
    for row, record in enumerate(records):
        if len(record.numbers) != usual:
            raise DataError(
                f"The record on line {record.line} has {len(record.numbers)} number(s) after its "
                f"history, and most have {usual}. Look there for a missing semicolon."
            )
        for column, text in enumerate(record.numbers):
            try:
                numbers[row, column] = cells.number(text)
            except ValueError as error:
                raise DataError(f"On line {record.line}, {quoted(text)} {error}.") from error
    return numbers


def _groups(numbers: Floats, options: Options) -> list[str]:
    """The names of the groups. The file does not say where its covariates start."""
    given = options.groups if options.groups is not None else _evident_groups(numbers)
    if given is None:
        raise DataError(
            f"Each history is followed by {numbers.shape[1]} numbers, and the file does not show "
            "which are frequencies of groups and which are covariates. Give the number of groups, "
            f"as in {option('groups', 1)}, or their names: groups=['male', 'female']."
        )
    size = given if isinstance(given, int) else len(given)
    if size > numbers.shape[1]:
        raise DataError(
            f"There are {size} groups, but only {numbers.shape[1]} number(s) after each history."
        )
    return [str(n + 1) for n in range(size)] if isinstance(given, int) else list(given)


def _evident_groups(numbers: Floats) -> int | None:
    """The number of groups, if only one reading leaves no record empty and no animal doubled."""
    whole = int(np.cumprod(np.all(numbers % 1 == 0, axis=0)).sum())
    if whole == 1:
        return 1
    # With a record an animal, the groups are the columns in which she stands exactly once.
    for size in range(2, whole + 1):
        if np.all(np.abs(numbers[:, :size]).sum(axis=1) == 1):
            return size
    one_each = whole == 2 and np.abs(numbers[:, 0]).max() == 1 and np.abs(numbers[:, 1]).min() > 1
    if one_each and np.any(numbers[:, 0] == 0):
        return 1
    return whole if whole == 2 and np.any(numbers[:, 0] == 0) else None


def _covariate_names(size: int, options: Options) -> list[str]:
    """The user's names for the covariates, in the file's order; or cov1, cov2 and so on."""
    given = [n for n in map(names.covariate_in, options.covariates) if n not in ("group", "sex")]
    if all(map(_DEFAULT_NAME.fullmatch, given)):
        return [f"cov{number + 1}" for number in range(size)]
    if len(given) != size:
        raise DataError(
            f"The file has {size} covariate(s), which have no names in it. With "
            f"{option('covariates')}, name all of them in order, or choose some as cov1, cov2, ..."
        )
    return given


def _ids(text: str, records: list[_Record]) -> list[str]:
    """The comments, if each record's line has one of its own; otherwise the records' numbers."""
    lines = text.split("\n")
    comments = [_COMMENT.search(lines[record.line - 1]) for record in records]
    ids = [name for c in comments if c and (name := (c[1] or c[2] or "").strip())]
    return ids if len(set(ids)) == len(records) else [str(n + 1) for n in range(len(records))]
