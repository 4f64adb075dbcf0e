"""Text files: what separates their cells."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterator

import numpy as np

from mbt_bayes.errors import DataError
from mbt_bayes.io.files.grid import HEAD, Grid, HeaderFinder, Rows, check_size, grid_of

_TOKEN = re.compile(r'"([^"]*)"|(\S+)')


def text_grid(text: str, find_header: HeaderFinder) -> Grid:
    """Split text at whichever separator brings out a header."""
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(
            f"The file is damaged or is not a table (line {line} holds binary data). Save it as "
            "CSV or xlsx."
        )
    text = re.sub(r'\A"?sep=.?"?[,;\t]*(?=\n)', "", text)
    sample = [line for line in text[:500_000].split("\n") if line.strip()][: 2 * HEAD]
    candidates = [
        separator
        for separator in "\t;,|"
        if any(separator in line for line in sample[-1:])
        or 2 * sum(separator in line for line in sample) >= len(sample)
    ]
    scores = {s: find_header(_loosely_split(sample, s))[1] for s in [*candidates, " "]}
    separator = max(candidates, key=scores.__getitem__, default=" ")
    has_spaces = any(len(line.split()) > 1 for line in sample[1:])
    if has_spaces and scores[separator] < 2 and scores[" "] > scores[separator]:
        separator = " "
    if separator == " ":
        return _aligned(text, find_header)
    check_size(text.count(separator))
    return grid_of(_delimited(text, separator), separator)


def _tokens(line: str) -> list[str]:
    return [a or b for a, b in _TOKEN.findall(line)] if '"' in line else line.split()


def _loosely_split(lines: list[str], separator: str) -> list[list[str]]:
    if separator == " ":
        return [_tokens(line) for line in lines[:HEAD]]
    return [[cell.strip(' "') for cell in line.split(separator)] for line in lines[:HEAD]]


def _delimited(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    if '"' in text:
        text = re.sub(rf'" +(?=[{separator}\n]|\Z)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line:
                _check_quotes(row, separator)
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"line {line} cannot be split into cells ({error}). Look there for a quotation mark "
            "that is not closed."
        ) from error


def _check_quotes(row: list[str], separator: str) -> None:
    """Two stray quotation marks, such as ditto marks, would swallow the rows between them."""
    for cell in row:
        if "\n" in cell and cell.count(separator) >= max(len(row) - 1, 2):
            raise csv.Error("a quoted cell runs over whole rows")


def _aligned(text: str, find_header: HeaderFinder) -> Grid:
    """Cells between spaces; by their place on the line if some are blank or hold spaces."""
    lines = [(n, line.expandtabs()) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    loose = grid_of(((n, _tokens(line)) for n, line in lines), " ")
    header, score = find_header(loose.head())
    if not score or np.ptp(loose.lengths[header:]) == 0:
        return loose
    top = [n for n, _ in lines].index(loose.lines[header])
    body = [(n, line) for n, line in lines[top:] if not re.match(r"\s*(#.*|[-=_+ ]{3,})$", line)]
    check_size(len(body) * max((len(line) for _, line in body), default=0) // 4)
    spans = _spans([line for _, line in body])
    rows: Rows = ((n, [line[a:b].strip().strip('"') for a, b in spans]) for n, line in body)
    placed = grid_of(itertools.chain(((n, [line]) for n, line in lines[:top]), rows))
    spaced = any(re.fullmatch(r"[-\d.]+\s+[-\d.\s]+", word) for word in placed.words)
    return placed if not spaced and find_header(placed.head())[1] >= score else loose


def _spans(lines: list[str]) -> list[tuple[int, int]]:
    """The stretches of a line that are columns. The first line is the header."""
    ink = np.zeros((2, max(map(len, lines), default=0) + 2), dtype=bool)
    for number, line in enumerate(lines):
        ink[min(number, 1), 1 : len(line) + 1] |= np.array([*line]) != " "
    spans: list[tuple[int, int]] = []
    for start, stop in np.flatnonzero(np.diff(ink.any(axis=0))).reshape(-1, 2).tolist():
        if spans and start - spans[-1][1] == 1:
            # One space may be inside a name or a value: then one side has no values or no name.
            left, right = ink[:, spans[-1][0] + 1 : start], ink[:, start + 1 : stop + 1]
            if not (left[1].any() and right.any(axis=1).all()):
                start = spans.pop()[0]
        spans.append((start, stop))
    return spans
