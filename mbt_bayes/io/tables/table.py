"""A grid with its header found, its columns given roles, and its faults tied to lines."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mbt_bayes.data.conventions import Floats
from mbt_bayes.errors import DataError
from mbt_bayes.io.files.grid import Grid
from mbt_bayes.io.files.sources import Source, name_of, open_grid
from mbt_bayes.io.report import Options, Report, naming, option, quoted, some
from mbt_bayes.io.tables import cells, names
from mbt_bayes.io.tables.decoration import (
    are_sightings,
    is_comment,
    is_prose,
    is_rule,
    is_total,
    spread_right,
    with_second_row,
)

Mask = NDArray[np.bool_]
_NEEDED = ("age", "offspring", "birth", "value")  # setting one of these aside cannot help


class Table:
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
        self.roles: dict[str, list[int]] = {}
        self.named: set[str] = set()
        self.used: dict[int, str] = {}
        self.doubts: dict[str, str] = {}  # for a role, why a column of its name does not have it
        self.joined: list[int] = []  # columns made from others, which stand beyond the file's own
        self.title, self.span = "", self.codes.shape[1]
        self._above: list[str] = []  # the row above the header
        self.header = [str(column + 1) for column in range(self.codes.shape[1])]
        top, score = find(grid.head())
        self.has_header = score > 0 or options.layout == "wide"
        self.has_header |= options.layout in ("sightings", "known-fate") and not are_sightings(
            self.row(top)
        )
        if self.has_header:
            self._take_header(top)
        else:
            self.skip_title(len(list(takewhile(is_comment, map(self.row, range(len(self)))))))
        self._drop_decoration()
        if not len(self):
            raise DataError(f"{self.name} has no rows of data.")

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def groups(self) -> list[str]:
        """For each column, the heading that stands over it and its neighbours, if any does."""
        return spread_right(self._above + [""] * (len(self.header) - len(self._above)))

    def hold(self, grid: Grid) -> None:
        """Take the rows of a grid as the table's own."""
        self.codes: NDArray[np.int32] = grid.codes
        self.words: NDArray[np.object_] = grid.words
        self.lines: NDArray[np.int64] = grid.lines
        self.lengths: NDArray[np.int64] = grid.lengths

    def row(self, row: int) -> list[str]:
        """The cells of a row that are not empty."""
        return [word for word in self.words[self.codes[row]] if word]

    def keep(self, rows: NDArray | slice) -> None:
        """Keep only these rows."""
        self.codes, self.lines = self.codes[rows], self.lines[rows]
        self.lengths = self.lengths[rows]

    def where(self, rows: NDArray | slice) -> str:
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
        self._above = self.words[self.codes[top - 1]].tolist() if top else []
        self.skip_title(top)
        header, self.span = self.codes[0], int(self.lengths[0])
        self.header = self.words[header].tolist()
        self.keep(slice(1, None))
        if (again := (self.codes == header).all(axis=1)).any():
            self.report.note(f"The header is repeated on {self.where(again)}.")
            self.keep(~again)
        if not len(self):
            return
        while len(self) and (
            joined := with_second_row(self.header, self.words[self.codes[0]].tolist())
        ):
            self.report.note(f"The header goes on with units or sexes on {self.where(slice(1))}.")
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
            rules[row] = is_rule(self.row(row))
            extra[row] = is_comment(self.row(row))
        for row in range(len(self) - 1, max(len(self) - 20, 0), -1):
            if is_total(self.row(row)) or (self.has_header and is_prose(self.row(row))):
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

    def without(self, role: str, advice: str = "") -> DataError:
        """The error for a role that no column has."""
        text = (
            f"{self.name} has no column for {role}; its columns are "
            f"{some(map(quoted, filter(None, self.header)), 30)}. Name it with {naming(role)}."
        )
        doubt = self.doubts.get(role) or self.doubts.get("age" if role == "birth" else "")
        return DataError(" ".join(filter(None, [text, doubt, advice])))

    def __contains__(self, role: str) -> bool:
        return role in self.roles

    def recast(self, old: str, new: str) -> None:
        """Give a column another role, unless one has it already or the user wants none to."""
        columns = self.roles.pop(old)
        if new not in self.options.aside:
            self.roles.setdefault(new, columns)

    def doubt(self, role: str, column: int, reason: str) -> None:
        """Record that a column's values do not bear out the role that its name suggests."""
        self.doubts[role] = (
            f"The column {quoted(self.header[column])} is not taken for {role}, since {reason}. "
            f"If it is that all the same, use {naming(role, self.address(column))}."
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

    def add_column(self, name: str, texts: NDArray[np.object_], role: str | None = None) -> None:
        """Add a column that is made from others, beyond the file's own."""
        self.joined.append(len(self.header))
        self.header.append(name)
        self.codes = np.pad(self.codes, ((0, 0), (0, 1)))
        self.rewrite(self.joined[-1], texts)
        if role:
            self.roles[role] = self.joined[-1:]

    def column(self, role: str) -> int:
        """The one column that has a role."""
        if role not in self:
            raise self.without(role)
        first, *others = self.roles[role]
        if any((self.codes[:, first] != self.codes[:, other]).any() for other in others):
            titles = some(
                quoted(self.header[c]) + (f" under {quoted(group)}" if group else "")
                for c, group in enumerate(self.groups)
                if c in self.roles[role]
            )
            numbers = some(column + 1 for column in self.roles[role])
            choices = [naming(r, self.address(first)) for r in names.MEANINGS.get(role, [role])]
            raise DataError(
                f"In {self.name}, {role.lstrip('?')} could be any of the columns {titles} "
                f"(numbers {numbers}). Choose one by name or number, as in {' or '.join(choices)}."
            )
        self.used[first] = role
        return first

    def heading(self, role: str) -> str:
        """The name of the column that has a role."""
        return self.header[self.column(role)]

    def text(self, role: str) -> NDArray[np.object_]:
        """A column's cells."""
        return self.words[self.codes[:, self.column(role)]]

    def distinct(self, role: str) -> list[str]:
        """A column's distinct cells, other than those that say "unknown"."""
        texts = self.words[pd.unique(self.codes[:, self.column(role)])]
        return [text for text in texts if not cells.is_missing(text)]

    def cell(self, role: str, row: int) -> str:
        """A column's name and one of its cells, for a message."""
        return (
            f"{self.heading(role) or role} {quoted(self.words[self.codes[row, self.column(role)]])}"
        )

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

    def parse(self, role: str, parse: Callable[[str], Any], unknown: Any = np.nan) -> Floats:
        """A column's values. A cell that cannot be parsed is a fault, and unknown."""
        codes = self.codes[:, self.column(role)]
        values, bad = self.convert(codes, parse, partial(self.cell, role), unknown=unknown)
        if role not in (*self.named, *_NEEDED) and bad.sum() > max(np.count_nonzero(codes) / 2, 1):
            self.report.advise(
                f"If {quoted(self.heading(role))} is not the column for {role}, set it aside "
                f"with {naming(role, None)}.",
                skipping_helps=False,
            )
        return values

    @cached_property
    def decimal(self) -> str | None:
        """The decimal mark, as the user gives it or the numbers show it; None if in doubt."""
        if self.options.decimal:
            return self.options.decimal
        columns = [*names.age_columns(self.header)[1]]
        columns += [
            c[0] for role, c in self.roles.items() if role not in ("id", "mother", "vector")
        ]
        marks = cells.decimal_marks(self.words[pd.unique(self.codes[:, columns].ravel())])
        return marks.pop() if len(marks) == 1 else None

    def mark_for(self, text: str) -> str | None:
        """The decimal mark for one cell: in CSV without other signs, a point is one."""
        return self.decimal or ("." if "," not in text and self.separator in ("", ",") else None)

    def blank(self, role: str) -> Mask:
        """Which cells of a column say "unknown"."""
        return self.convert(self.codes[:, self.column(role)], cells.is_missing, None)[0] > 0

    def number(self, text: str) -> float:
        """The number in a cell."""
        return cells.number(text, self.mark_for(text))

    def constant(self, role: str) -> str | None:
        """The one value of a column that describes the whole table."""
        values = self.distinct(role) if role in self else []
        if len(values) > 1:
            raise DataError(
                f"The column {quoted(self.heading(role))} must hold one value for the whole "
                f"table, but has {some(map(quoted, values), 4)}."
            )
        return values[0] if values else None

    def describe_columns(self) -> None:
        """Note which columns were used, and for what."""
        used = [f"{r} = {quoted(self.header[c])}" for c, r in sorted(self.used.items()) if r]
        unused = [
            quoted(name) if name else f"unnamed column {column + 1}"
            for column, name in enumerate(self.header)
            if column not in self.used and self.codes[:, column].any()
        ]
        if used:
            self.report.note(f"Columns of {self.name}: {', '.join(used)}.")
        if unused:
            self.report.note(f"Not used from {self.name}: {some(unused)}.")
        for role, doubt in self.doubts.items():
            if role not in self:
                self.report.note(doubt)
