"""The rows of data in a grid: without its titles and totals, and with faults tied to lines."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mbt_bayes.data.arrays import Floats, Mask
from mbt_bayes.errors import DataError
from mbt_bayes.io.files.grid import Grid
from mbt_bayes.io.files.sources import Source, name_of, open_grid
from mbt_bayes.io.report import HISTORIES, Options, Report, option, quoted, some
from mbt_bayes.io.tables import decoration, names


class Sheet:
    """The rows of data of one source. Without a header, the columns are named 1, 2, 3."""

    def __init__(self, source: Source, options: Options, report: Report) -> None:
        self.name, self.options, self.report = name_of(source), options, report
        named = [part for parts in options.columns.values() for part in parts]
        named += [part for name in named for part in name.split("+")]
        find = partial(names.find_header, named=frozenset(map(names.key, named)))
        grid = open_grid(source, options, find, report)
        if not len(grid.lines):
            raise DataError(f"{self.name} is empty.")
        self.hold(grid)
        self.separator, self.sheets, self.factors = grid.separator, grid.sheets, grid.factors
        self.place = "line" if grid.separator else "row"
        self.joined: list[int] = []  # columns made from others, which stand beyond the file's own
        self.title, self.span = "", self.codes.shape[1]
        self._above: list[str] = []  # the row above the header
        self.header = [str(column + 1) for column in range(self.codes.shape[1])]
        top, score = find(grid.head())
        titled = options.layout in HISTORIES and not decoration.are_sightings(self.row(top))
        self.has_header = score > 0 or options.layout == "wide" or titled
        if self.has_header:
            self._take_header(top)
        else:
            comments = takewhile(decoration.is_comment, map(self.row, range(len(self))))
            self.skip_title(len(list(comments)))
        self._drop_decoration()
        if not len(self):
            raise DataError(f"{self.name} has no rows of data.")

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def groups(self) -> list[str]:
        """For each column, the heading that stands over it and its neighbours, if any does."""
        return decoration.spread_right(self._above + [""] * (len(self.header) - len(self._above)))

    def hold(self, grid: Grid) -> None:
        """Take the rows of a grid as the table's own."""
        self.codes: NDArray[np.int32] = grid.codes
        self.words: NDArray[np.object_] = grid.words
        self.lines: NDArray[np.int64] = grid.lines
        self.lengths: NDArray[np.int64] = grid.lengths

    def full_row(self, row: int) -> list[str]:
        """The cells of a row."""
        return self.words[self.codes[row]].tolist()

    def row(self, row: int) -> list[str]:
        """The cells of a row that are not empty."""
        return [word for word in self.full_row(row) if word]

    def keep(self, rows: NDArray | slice) -> None:
        """Keep only these rows."""
        self.codes, self.lines = self.codes[rows], self.lines[rows]
        self.lengths = self.lengths[rows]

    def where(self, rows: NDArray | slice | int) -> str:
        """The lines of some rows, for a message."""
        lines = np.unique(self.lines[rows])
        return f"{self.place}{'s' * (len(lines) > 1)} {some(lines)}"

    def skip_title(self, rows: int) -> None:
        """Set aside the first rows."""
        if rows:
            self.title = " ".join(" ".join(self.row(row)) for row in range(rows))
            self.report.note(f"Taken as a title, {self.where(slice(rows))}: {quoted(self.title)}.")
            self.keep(slice(rows, None))

    def _take_header(self, top: int) -> None:
        self._above = self.full_row(top - 1) if top else []
        self.skip_title(top)
        header, self.span = self.codes[0], int(self.lengths[0])
        self.header = self.words[header].tolist()
        self.keep(slice(1, None))
        if (again := (self.codes == header).all(axis=1)).any():
            self.report.note(f"The header is repeated on {self.where(again)}.")
            self.keep(~again)
        while len(self) and (joined := decoration.with_second_row(self.header, self.full_row(0))):
            self.report.note(f"The header goes on with units or sexes on {self.where(0)}.")
            self.header = joined
            self.keep(slice(1, None))
        one_more = len(self) and (self.lengths == self.span + 1).all()
        if one_more and self.codes[:, -1].any() and len(np.unique(self.codes[:, 0])) == len(self):
            self.header, self.span = ["", *self.header[:-1]], self.span + 1
            self.report.note("The first column has no name and is taken as R's row names.")

    def _drop_decoration(self) -> None:
        """Leave out rules, comments, and the totals and footnotes at the end."""
        leading = self.codes[np.arange(len(self)), (self.codes > 0).argmax(axis=1)]
        marked = np.isin(self.words.astype("U1"), [*"#-=_+*`~:"])[leading]
        rules, extra = np.zeros((2, len(self)), dtype=bool)
        for row in np.flatnonzero(marked).tolist():
            rules[row] = decoration.is_rule(self.row(row))
            extra[row] = decoration.is_comment(self.row(row))
        for row in range(len(self) - 1, max(len(self) - 20, 0), -1):
            words = self.row(row)
            if decoration.is_total(words) or (self.has_header and decoration.is_prose(words)):
                extra[row] = True
            elif not (rules[row] or extra[row]):
                break
        if extra.any():
            example = quoted(" ".join(self.row(int(extra.argmax()))))
            self.report.warn(f"Left out as totals or remarks: {self.where(extra)} ({example}).")
        self.keep(~(rules | extra))

    def check_row_lengths(self, ragged: bool = False) -> None:
        """Fault rows whose cells may have slipped into the wrong columns."""
        short = (self.lengths < self.span) & bool(self.separator) & (not ragged)
        beyond = self.codes[:, self.span : len(self.header) - len(self.joined)]
        bad = (np.count_nonzero(beyond, axis=1) > 0) & bool(self.separator)
        if self.separator == " ":
            bad |= short
        elif short.any():
            self.report.warn(f"Cells missing at the end of {self.where(short)} count as empty.")
        self.fault(bad, lambda i: f"it has {self.lengths[i]} cells, and the header {self.span}")
        self.keep(~bad)

    def find(self, name: str) -> list[int]:
        """The columns of a name: as typed, loosely, by number from 1, or without its unit."""
        for same in (str, names.key):
            found = [c for c, title in enumerate(self.header) if same(title) == same(name)]
            if found and same(name):
                return found
        if name.isdecimal():
            return [c for c in range(len(self.header)) if str(c + 1) == name]
        return [c for c, title in enumerate(self.header) if name and names.unitless(title) == name]

    def lacks(self, name: str, purpose: str) -> DataError:
        """The error for a column that the user names and the table does not have."""
        titles = self.header if self.has_header else self.row(0)
        garbled = self.separator and not (name.isascii() or "".join(titles).isascii())
        return DataError(
            f"{self.name} has no column {quoted(name)} (for {purpose}); it has "
            f"{some(map(quoted, filter(None, titles)), 30)}."
            + (f" If the accents are wrong, give its {option('encoding')}." if garbled else "")
        )

    def address(self, column: int) -> str:
        """What the user types to choose a column: its name, or its number if that is not enough."""
        name = self.header[column]
        return name if self.find(name) == [column] else str(column + 1)

    def rewrite(self, column: int, texts: NDArray[np.object_]) -> None:
        """Put other cells in a column."""
        index = {word: code for code, word in enumerate(self.words)}
        which, distinct = pd.factorize(texts)
        codes = np.array([index.setdefault(text, len(index)) for text in distinct], np.int32)
        self.codes[:, column], self.words = codes[which], np.array(list(index), dtype=object)

    def fault(self, bad: NDArray, say: Callable[[int], str], rows: NDArray | None = None) -> None:
        """Record faults in rows, or in items that come from the given ``rows``."""
        self.report.fault(self.place, self.lines if rows is None else self.lines[rows], bad, say)

    def convert(
        self,
        codes: NDArray,
        parse: Callable[[str], Any],
        say: Callable[[int], str] | None,
        rows: NDArray | None = None,
        unknown: Any = np.nan,
    ) -> tuple[Floats, Mask]:
        """Parse cells, each distinct one once. Those that fail are unknown, masked and faulted."""
        which, distinct = pd.factorize(codes)
        values, reasons = [unknown] * (len(distinct) + 1), {}
        for index, text in enumerate(self.words[distinct]):
            try:
                values[index] = parse(text)
            except ValueError as error:
                reasons[index] = str(error)
        bad = np.isin(which, list(reasons))
        if say:
            self.fault(bad, lambda i: f"{say(i)} {reasons[which[i]]}", rows)
        return np.array(values, dtype=float)[which], bad

    def peek(self, columns: int | list[int], parse: Callable[[str], Any]) -> Floats:
        """The values in columns, to judge them by: a cell that fails is NaN, and no fault."""
        codes = self.codes[:, columns]
        return self.convert(codes.ravel(), parse, None)[0].reshape(codes.shape)

    def written_in(self, columns: int | list[int]) -> NDArray[np.object_]:
        """The distinct cells of columns."""
        return self.words[np.unique(self.codes[:, columns])]

    def find_all(self, titles: Iterable[str]) -> set[int]:
        """The columns of any of these names."""
        return {column for name in titles for column in self.find(name)}

    def raise_faults(self) -> None:
        """Refuse the faults found so far, or list them if they are to be skipped."""
        self.report.raise_faults(self.name, self.options.skip_faulty)
