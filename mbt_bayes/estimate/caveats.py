"""Reasons not to trust an answer, each knowing which answers it touches."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

# What may be asked of a fit. "totals" are R0, growth, generation time and a family's extinction.
ANSWERS = frozenset({"mortality", "fertility", "life_expectancy", "totals", "projection"})
ALL_AGES = (0.0, math.inf)


class Caveat(str):
    """A sentence that says what is wrong, which answers it touches, and what to do.

    Attributes
    ----------
    label
        The same in a few words, for a plot or a cell of a table.
    touches
        Those of ``ANSWERS`` that it bears on.
    ages
        It bears on curves, and on founders, from the first age up to the second. Whole-life
        answers that it touches are touched whatever the ages.
    severe
        Whether the answers that it touches should be withheld, and not merely doubted.
    """

    label: str
    touches: frozenset[str]
    ages: tuple[float, float]
    severe: bool

    def __new__(
        cls,
        text: str,
        label: str,
        touches: Iterable[str] = ANSWERS,
        ages: tuple[float, float] = ALL_AGES,
        severe: bool = False,
    ) -> Caveat:
        caveat = super().__new__(cls, text)
        caveat.label, caveat.touches = label, frozenset(touches)
        caveat.ages, caveat.severe = (float(ages[0]), float(ages[1])), severe
        return caveat

    def __getnewargs__(self) -> tuple[Any, ...]:
        return str(self), self.label, self.touches, self.ages, self.severe

    def covers(self, ages: Iterable[float]) -> bool:
        """Whether any of these ages is one that it bears on."""
        return any(self.ages[0] <= age < self.ages[1] for age in ages)


def on_decision(caveats: Iterable[Caveat], founder_ages: Iterable[float]) -> tuple[Caveat, ...]:
    """Those that bear on a projection, or on a choice, that starts from females of these ages."""
    ages = list(founder_ages)
    return tuple(
        caveat
        for caveat in caveats
        if "projection" in caveat.touches
        or (caveat.touches & {"mortality", "fertility"} and caveat.covers(ages))
    )
