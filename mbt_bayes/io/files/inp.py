"""The input file of the program MARK, turned into a table with a header.

A record is a history, a frequency for each group, any covariates, and a semicolon.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mbt_bayes.data.conventions import Floats
from mbt_bayes.errors import DataError
from mbt_bayes.io.files.grid import Grid, grid_of
from mbt_bayes.io.report import Options, Report, option, quoted, some
from mbt_bayes.io.tables import cells, names

_COMMENT = re.compile(r"/\*(.*?)\*/", re.DOTALL)
_RECORD = re.compile(r"\s*([0-9A-Z.]{2,})\s+-?\d+(\s+[-+.\deE]+)*\s*")
_DEFAULT_NAME = re.compile(r"cov\d+")


@dataclass(frozen=True)
class _Record:
    line: int
    history: str
    numbers: list[str]


def is_inp(text: str, layout: str | None) -> bool:
    """Whether a text starts, after any comments, with MARK's records.

    Life vectors may end in semicolons too, so unless the layout is given the histories must be
    of 0 and 1, and of one length.
    """
    parts = _COMMENT.sub(" ", text[:100_000].lstrip("\ufeff")).split(";")[:-1]
    matches = [_RECORD.fullmatch(part) for part in parts[:20]]
    histories = [match[1] for match in matches if match]
    if layout or not histories:
        return layout == "sightings" and 2 * len(histories) > len(matches)
    binary = all(re.fullmatch(r"[01.]{3,}", history) for history in histories)
    return binary and 2 * len(histories) > len(matches) and len(set(map(len, histories))) == 1


def inp_grid(text: str, options: Options, report: Report) -> Grid:
    """A row for each record and group that has animals."""
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    records = list(_records(text))
    numbers = _numbers(records)
    groups = _groups(numbers, options)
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
    return replace(grid_of(rows), separator=",")


def _records(text: str) -> Iterator[_Record]:
    bare = _COMMENT.sub(lambda comment: " " + "\n" * comment[0].count("\n"), text)
    if "/*" in bare:
        line = bare.count("\n", 0, bare.index("/*")) + 1
        raise DataError(f"The comment that opens on line {line} is not closed with */.")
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
    ids = [comment[1].strip() for comment in comments if comment and comment[1].strip()]
    return ids if len(set(ids)) == len(records) else [str(n + 1) for n in range(len(records))]
