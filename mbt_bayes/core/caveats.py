"""Reasons not to trust an answer, each knowing which answers it touches."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable
from typing import Any, Literal

from mbt_bayes.errors import ConvergenceWarning, DataWarning

# What may be asked of a fit: the rows of ``bands`` and ``summary``, and a projection.
RATES = frozenset({"mortality", "fertility"})
TOTALS = frozenset({"net_reproduction", "growth_rate", "generation_time", "extinction"})
WHOLE_LIFE = TOTALS | {"projection"}
ANSWERS = RATES | WHOLE_LIFE | {"life_expectancy", "detection"}
ALL_AGES = (0.0, math.inf)

Kind = Literal["convergence", "misfit", "data", "assumption"]


class Caveat(str):
    """A sentence that says what is wrong, which answers it touches, and what to do.

    Attributes
    ----------
    label
        The same in a few words, for a plot or a cell of a table.
    touches
        Those of ``ANSWERS`` that it bears on. Survival goes with mortality.
    ages
        It bears on mortality and fertility, and so on founders, from the first age up to the
        second. The other answers that it touches are touched whatever the ages.
    severe
        Whether the answers that it touches should be withheld, and not merely doubted.
    kind
        Where the fault lies: in the fitting ("convergence"), the model ("misfit") or the "data".
        An "assumption" is no fault, but something that a projection takes for granted.
    """

    label: str
    touches: frozenset[str]
    ages: tuple[float, float]
    severe: bool
    kind: Kind

    def __new__(
        cls,
        text: str,
        label: str,
        touches: Iterable[str] = ANSWERS,
        ages: tuple[float, float] = ALL_AGES,
        severe: bool = False,
        kind: Kind = "data",
    ) -> Caveat:
        caveat = super().__new__(cls, text)
        caveat.label, caveat.touches = label, frozenset(touches)
        caveat.ages = (float(ages[0]), float(ages[1]))
        caveat.severe, caveat.kind = bool(severe), kind
        if unknown := caveat.touches - ANSWERS:
            raise ValueError(f"A caveat touches some of {sorted(ANSWERS)}; got {sorted(unknown)}.")
        return caveat

    def __getnewargs__(self) -> tuple[Any, ...]:
        return str(self), self.label, self.touches, self.ages, self.severe, self.kind

    def to_record(self) -> dict[str, Any]:
        """The caveat as plain data for JSON, which has no infinity."""
        ages = [age if math.isfinite(age) else None for age in self.ages]
        return vars(self) | {"text": str(self), "touches": sorted(self.touches), "ages": ages}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Caveat:
        """The caveat that ``to_record`` described."""
        fields = dict(record)
        fields["ages"] = [math.inf if age is None else age for age in record["ages"]]
        return cls(**fields)

    def covers(self, ages: Iterable[float]) -> bool:
        """Whether it bears on the rates of females of any of these ages."""
        first, end = self.ages
        return bool(self.touches & RATES) and any(first <= age < end for age in ages)

    def bears_on(self, answer: str, age: float = 0.0) -> bool:
        """Whether it bears on a curve at an age, or on a row of the summary."""
        if answer in RATES:
            return answer in self.touches and self.covers([age])
        if answer == "survival":
            return "mortality" in self.touches and age > self.ages[0]
        if answer == "extinction":  # of the family of a female of that age
            return answer in self.touches or self.covers([age])
        return answer in self.touches


def on_decision(caveats: Iterable[Caveat], founder_ages: Iterable[float]) -> tuple[Caveat, ...]:
    """The caveats that bear on a projection that starts from females of these ages."""
    ages = list(founder_ages)
    return tuple(c for c in caveats if "projection" in c.touches or c.covers(ages))


def on_rows(
    caveats: Iterable[Caveat], answers: Iterable[str], ages: Iterable[float] | None = None
) -> list[tuple[Caveat, ...]]:
    """The caveats that bear on each row of a table of curves by age, or of a summary."""
    caveats, answers = tuple(caveats), list(answers)
    rows = zip(answers, [0.0] * len(answers) if ages is None else ages, strict=True)
    return [tuple(c for c in caveats if c.bears_on(answer, age)) for answer, age in rows]


def on_table(
    caveats: Iterable[Caveat], answers: Iterable[str], ages: Iterable[float] | None = None
) -> tuple[Caveat, ...]:
    """The caveats that bear on any row of such a table."""
    caveats = tuple(caveats)
    found = {caveat for row in on_rows(caveats, answers, ages) for caveat in row}
    return tuple(caveat for caveat in caveats if caveat in found)


def labels(caveats: Iterable[Caveat]) -> str:
    """The caveats' labels on one line."""
    return "; ".join(dict.fromkeys(caveat.label for caveat in caveats))


def warn_of(caveats: Iterable[Caveat], stacklevel: int = 2) -> None:
    """Give one warning for those of the fitting, and one for the rest."""
    caveats = tuple(caveats)
    fitting = [caveat for caveat in caveats if caveat.kind == "convergence"]
    rest = [caveat for caveat in caveats if caveat.kind != "convergence"]
    for category, found in ((ConvergenceWarning, fitting), (DataWarning, rest)):
        if found:
            warnings.warn("\n".join(found), category, stacklevel=stacklevel + 1)
