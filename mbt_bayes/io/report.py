"""What a reader was asked to do, and what it has to say: decisions, omissions and faults."""

from __future__ import annotations

import shlex
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.data.findings import Finding
from mbt_bayes.errors import DataError, DataWarning

MORTALITY, FERTILITY, BOTH = ("mortality",), ("fertility",), ("mortality", "fertility")
HISTORIES = ("sightings", "known-fate")  # the layouts of capture histories
NEGLIGIBLE = 0.05  # as a share of the animals
_SHOWN = 20  # faults of one kind in a message
_KEPT = 1_000  # and in the notes


@dataclass(frozen=True)
class Options:
    """The keyword arguments of both readers."""

    layout: str | None = None
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # several make one id
    aside: tuple[str, ...] = ()  # roles that no column has, and columns that have no role
    codes: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    covariates: tuple[str, ...] = ()
    sexes: str | None = None  # "both"; None is the females
    yearly: Any = None
    entry_age: str | None = None  # a value, or the name of a column
    width: float | Sequence[float] | None = None
    daughter_share: float | None = None
    last_fate: str | None = None
    unlisted_young: int | None = None
    year_start: int | None = None  # a month
    start: Any = None
    end: Any = None
    occasions: tuple[int, ...] | None = None
    groups: int | tuple[str, ...] | None = None
    cohorts: Any = None
    date_order: str | None = None
    country: str | int | None = None
    period: str | None = None
    year: int | str | None = None
    skip_faulty: bool = False
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    time_unit: str | None = None
    label: str | None = None


def option(name: str, value: object = ...) -> str:
    """An option as it is typed in Python and on the command line."""
    flag = "--" + name.replace("_", "-")
    if value is ...:
        return f"{name}=... ({flag})"
    return f"{name}={value!r} ({flag}{'' if value is True else ' ' + shlex.quote(str(value))})"


def naming(role: str, name: str | list[str] | None = "NAME", **others: str | list[str]) -> str:
    """The option that gives a role to a column, to several together, or to none."""
    columns = {role: name, **others}
    typed = ",".join(
        f"{r}={'+'.join(n) if isinstance(n, list) else n or 'none'}" for r, n in columns.items()
    )
    return f"columns={columns!r} (--columns {shlex.quote(typed)})"


def coding(role: str, meanings: dict[str, str]) -> str:
    """The option that translates the values of a column."""
    typed = ",".join(f"{value}={meaning}" for value, meaning in meanings.items())
    return f"codes={{{role!r}: {meanings!r}}} (--codes {shlex.quote(f'{role}:{typed}')})"


def quoted(text: object) -> str:
    """A cell for a message, cut short if it is long."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def some(items: Iterable[object], most: int = 12) -> str:
    """The first few items, and how many more there are."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


@dataclass
class Report:
    """Collects everything, so that all faults are told together."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    _faults: list[tuple[int, list[tuple[int, str]]]] = field(default_factory=list)
    _remedies: list[str] = field(default_factory=list)
    _skipping_helps: bool = True

    def note(self, text: str) -> None:
        """Record a decision."""
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        """Record something left out, or a doubt that could change the answer."""
        if text not in self.warnings:
            self.warnings.append(text)
        self.note(text)

    def find(self, label: str, rates: tuple[str, ...], text: str, share: float = 1) -> None:
        """Record a doubt. It follows the data into a fit, unless it concerns a small ``share``."""
        if share >= NEGLIGIBLE:
            self.findings.append(Finding(label, text, rates))
        self.warn(text)

    def fault(self, place: str, lines: NDArray, bad: NDArray, say: Callable[[int], str]) -> None:
        """Record one kind of fault: ``say(i)`` describes it for each ``i`` where ``bad`` holds."""
        found = np.flatnonzero(bad)
        if len(found):
            first = found[np.argsort(lines[found], kind="stable")[:_KEPT]].tolist()
            texts = [(int(lines[i]), f"{place} {lines[i]}: {say(i)}") for i in first]
            distinct = list(dict.fromkeys(texts))  # a line may stand for many animals
            self._faults.append((len(found) - len(texts) + len(distinct), distinct))

    def advise(self, remedy: str, skipping_helps: bool = True) -> None:
        """Record a remedy for the faults found, and whether leaving them out is one as well."""
        if remedy not in self._remedies:
            self._remedies.append(remedy)
        self._skipping_helps &= skipping_helps

    def raise_faults(self, source: str, skip_faulty: bool) -> None:
        """Refuse the faults found so far or, if so asked, list them as left out."""
        if not self._faults:
            return
        total = sum(count for count, _ in self._faults)
        faults = f"{total:,} fault{'s' * (total > 1)}"
        lines = [self._listing(total, _SHOWN), *self._remedies]
        if not skip_faulty:
            if self._skipping_helps:
                skip = option("skip_faulty", True)
                lines.append(f"Correct the data, or leave out what is faulty with {skip}.")
            raise DataError("\n".join([f"{source} has {faults}:", *lines]))
        heading = f"Left out of {source}, for {faults}:"
        self.warnings.append("\n".join([heading, *lines]))
        self.notes.append("\n".join([heading, self._listing(total, _KEPT), *self._remedies]))
        self._faults.clear()
        self._remedies.clear()

    def issue_warnings(self, stacklevel: int) -> None:
        """Pass the warnings on to the user; ``stacklevel`` counts from the caller."""
        for text in self.warnings:
            warnings.warn(text, DataWarning, stacklevel=stacklevel + 1)

    def _listing(self, total: int, most: int) -> str:
        shown = sorted(fault for _, texts in self._faults for fault in texts[:most])
        more = [f"and {total - len(shown):,} more like these"] if total > len(shown) else []
        return "\n".join(f"  {text}" for text in [*(text for _, text in shown), *more])
