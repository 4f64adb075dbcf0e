"""A rectangle of text cells, whatever it came from."""

from __future__ import annotations

import datetime
import itertools
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mbt_bayes.data.identifiers import tidy
from mbt_bayes.data.limits import MAX_CELLS
from mbt_bayes.errors import DataError

Rows = Iterable[tuple[int, Sequence[str]]]  # each with its line number
# Given the first rows: which of them is the header, and how many names in it are known.
HeaderFinder = Callable[[list[list[str]]], tuple[int, int]]
HEAD = 100  # rows in which a header is looked for
_BATCH = 4_000_000  # cells that are held as text at one time


@dataclass(frozen=True)
class Grid:
    """Cells as indices into their distinct texts, so that each text is parsed only once."""

    codes: NDArray[np.int32]  # (rows, columns); 0 is the empty cell
    words: NDArray[np.object_]
    lines: NDArray[np.int64]
    lengths: NDArray[np.int64]  # cells that each row had before it was padded
    separator: str = ""  # empty if the source has true cells
    sheets: tuple[str, ...] = ()  # all those of its workbook
    factors: tuple[str, ...] = ()  # columns whose numbers are only labels

    def head(self) -> list[list[str]]:
        """The first rows."""
        return self.words[self.codes[:HEAD]].tolist()


def check_size(cells: int) -> None:
    """Refuse a table that is too large, before it is built."""
    if cells > MAX_CELLS:
        raise DataError(f"The table is over the limit of {MAX_CELLS:,} cells.")


def grid_of(rows: Rows, separator: str = "") -> Grid:
    """Gather rows of any lengths, leaving out the blank ones."""
    index: dict[str, int] = defaultdict(itertools.count(1).__next__, {"": 0})
    batch: list[str] = []
    parts, numbers, sizes, widest = [], array("q"), array("q"), 0

    def encode() -> NDArray[np.int32]:
        which, distinct = pd.factorize(np.array(batch, dtype=object))
        batch.clear()
        return np.array([index[text] for text in distinct], dtype=np.int32)[which]

    for line, row in rows:
        if size := len(row):
            batch += row
            numbers.append(line)
            sizes.append(size)
            if size > widest or len(batch) > _BATCH:
                widest = max(widest, size)
                check_size(widest * len(sizes))
                parts.append(encode())
    check_size(widest * len(sizes))
    cells = np.concatenate([*parts, encode()])
    texts = list(map(tidy, index))
    if texts != list(index):
        index = {}
        cells = np.array([index.setdefault(text, len(index)) for text in texts], np.int32)[cells]
    lengths = np.array(sizes, dtype=np.int64)
    codes = np.zeros((len(lengths), widest), dtype=np.int32)
    codes[np.arange(widest) < lengths[:, None]] = cells
    filled = codes.any(axis=1)
    words = np.array(list(index), dtype=object)
    lines = np.array(numbers, dtype=np.int64)
    return Grid(codes[filled], words, lines[filled], lengths[filled], separator)


def cell_text(value: object) -> str:
    """A typed value as it would stand in a clean text file."""
    if isinstance(value, str):
        return value
    if isinstance(value, list | tuple | np.ndarray):
        return f"[{', '.join(cell_text(item) or 'NA' for item in np.ravel(value).tolist())}]"
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating):
        text = str(value).removesuffix(".0")
        # Three decimals could be taken for thousands; a fourth leaves no doubt.
        return text + "0" * (text[-4:-3] == "." and text[-3:].isdigit())
    if isinstance(value, datetime.date):
        return value.isoformat()[:19].replace("T", " ").removesuffix(" 00:00:00")
    return str(value)


def frame_grid(frame: pd.DataFrame) -> Grid:
    """A DataFrame's cells, under its header. Its first row is number 1."""
    check_size(frame.size)
    names, columns = [], []
    if frame.index.names != [None] or not pd.api.types.is_numeric_dtype(frame.index):
        for level, name in enumerate(frame.index.names):
            if name not in frame.columns:
                names.append(name)
                columns.append(frame.index.get_level_values(level))
    unnamed = isinstance(frame.columns, pd.RangeIndex) and not names
    names += [" ".join(map(str, n)) if isinstance(n, tuple) else n for n in frame.columns]
    columns += [column for _, column in frame.items()]
    texts = [_texts(column) for column in columns]
    header = [] if unnamed else [cell_text(name) for name in names]
    return grid_of(enumerate(itertools.chain([header], zip(*texts, strict=True))))


def _texts(column: pd.Series | pd.Index) -> list[str]:
    if column.dtype == object and pd.api.types.infer_dtype(column) != "string":
        return [cell_text(value) for value in column.tolist()]
    codes, values = pd.factorize(column)
    return np.array([*map(cell_text, np.asarray(values, object)), ""], object)[codes].tolist()
