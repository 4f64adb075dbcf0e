"""The columns of a sheet by their roles, and the values in them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mbt_bayes.data.arrays import Floats, Mask
from mbt_bayes.errors import DataError
from mbt_bayes.io.files.sources import Source
from mbt_bayes.io.report import Options, Report, naming, quoted, some
from mbt_bayes.io.tables import cells, names
from mbt_bayes.io.tables.sheet import Sheet

_NEEDED = ("age", "offspring", "birth", "value")  # setting one of these aside cannot help


class Table(Sheet):
    """A sheet whose columns have roles, such as id and age. It notes which of them are used."""

    def __init__(self, source: Source, options: Options, report: Report) -> None:
        super().__init__(source, options, report)
        self.roles: dict[str, list[int]] = {}
        self.named: set[str] = set()  # the roles that the user gave
        self.used: dict[int, str] = {}
        self.doubts: dict[str, str] = {}  # for a role, why a column of its name does not have it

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

    def has_any(self, *roles: str) -> bool:
        """Whether a column has one of these roles."""
        return any(role in self for role in roles)

    def preferred(self, *roles: str) -> str:
        """The first of these roles that the user named, or else that a column has; or empty."""
        present = [role for role in roles if role in self]
        return min(present, key=lambda role: role not in self.named, default="")

    def with_roles(self, but: str = "") -> set[int]:
        """The columns that have a role, other than ``but``."""
        return {column for role, found in self.roles.items() if role != but for column in found}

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
        text = self.words[self.codes[row, self.column(role)]]
        return f"{self.heading(role) or role} {quoted(text)}"

    def fault_cells(self, role: str, bad: Mask, reason: str | Mapping[str, str]) -> None:
        """Record a fault in some cells of a column, with one reason or one for each text."""
        if np.any(bad):
            texts = self.text(role)
            reasons = dict.fromkeys(texts[bad], reason) if isinstance(reason, str) else reason
            self.fault(bad, lambda i: f"{self.cell(role, i)} {reasons[texts[i]]}")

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
        columns += [c[0] for r, c in self.roles.items() if r not in ("id", "mother", "vector")]
        marks = cells.decimal_marks(self.words[pd.unique(self.codes[:, columns].ravel())])
        return marks.pop() if len(marks) == 1 else None

    def mark_for(self, text: str) -> str | None:
        """The decimal mark for one cell: in CSV without other signs, a point is one."""
        return self.decimal or ("." if "," not in text and self.separator in ("", ",") else None)

    def holds(self, role: str, test: Callable[[str], object]) -> Mask:
        """Which cells of a column pass a test; none, if no column has the role."""
        if role not in self:
            return np.zeros(len(self), dtype=bool)
        return self.peek(self.column(role), lambda text: bool(test(text))) > 0

    def blank(self, role: str) -> Mask:
        """Which cells of a column say "unknown"."""
        return self.peek(self.column(role), cells.is_missing) > 0

    def flags(self, role: str, words: Mapping[str, float] = cells.FLAGS) -> Floats:
        """A column of yes and no as 1 and 0; all unknown, if no column has the role."""
        if role not in self:
            return np.full(len(self), np.nan)
        return self.parse(role, lambda text: cells.word(text, words, "yes or no"))

    def count(self, text: str) -> float:
        """The number of offspring in a cell."""
        return cells.count(self.number(text))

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
