"""Text files: their encoding, and what separates their cells."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator

import numpy as np

from mbt_bayes.data.reading.grid import HEAD, Grid, Rows, check_size, grid_of
from mbt_bayes.data.reading.report import Report, option
from mbt_bayes.errors import DataError

# Given the first rows: which of them is the header, and how many names in it are known.
HeaderFinder = Callable[[list[list[str]]], tuple[int, int]]

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]
_TOKEN = re.compile(r'"([^"]*)"|(\S+)')


def decoded(content: bytes, encoding: str | None = None, report: Report | None = None) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page, without its mark.

    A code page can only be guessed; the guess is noted in ``report``, if there is one.
    """
    encoding = encoding or next((e for mark, e in _MARKS.items() if content.startswith(mark)), None)
    start = content[:4096]
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8")
    except LookupError as error:
        raise DataError(f"{option('encoding', encoding)} is not a text encoding.") from error
    except UnicodeError as error:
        if encoding:
            raise DataError(
                f"The file is cut short or is not {encoding} text ({error}). Save it as CSV or "
                f"xlsx, or name its encoding with {option('encoding')}."
            ) from error
    _refuse_mixed(content)
    encoding = _code_page(content)
    if report is not None:
        report.note(
            f"The file is not UTF-8 and is read as {encoding}, which matters only to accented "
            f"names; {option('encoding')} sets another."
        )
    return content.decode(encoding, errors="backslashreplace")


def _refuse_mixed(content: bytes) -> None:
    """In a mixture of encodings, one animal's name would be read in two ways."""
    text = content.decode("utf-8", errors="replace")
    broken = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", errors="ignore")) > 2 * broken:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise DataError(
            f"The file is UTF-8, except on line {line}. Type the accented letters there again, "
            f"or name the file's encoding with {option('encoding')}."
        )


def _code_page(content: bytes) -> str:
    from charset_normalizer import from_bytes

    sample = b"\n".join(line for line in content[:1_000_000].splitlines() if not line.isascii())
    # A few accents among Latin letters tell no code page from another: take the commonest.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    best = from_bytes(sample[:20_000], cp_isolation=_CODE_PAGES).best()
    return "cp1252" if best is None else best.encoding


def text_grid(text: str, find_header: HeaderFinder) -> Grid:
    """Split text at whichever separator brings out a header."""
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(
            f"The file is damaged or is not a table (line {line} holds binary data). Save it as "
            "CSV or xlsx."
        )
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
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
    if scores[separator] < 2 and scores[" "] > scores[separator]:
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
