"""How time passes in a life cycle: continuously, or a class at a time."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.arguments import CLASS_ROUNDING
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.errors import DataError


class Clock:
    """Continuous time, in which any age and any time will do."""

    is_continuous: ClassVar[bool] = True

    def last_count(self, times: Array) -> Array:
        """When the population was last counted, at each of these times."""
        return times

    def classes_in(self, span: float) -> float:
        """How many classes must be stepped through in a span of time."""
        return 0.0

    def rounded(self, span: float) -> float:
        """The nearest span, above 0, from one count to another."""
        return span

    def class_start(self, name: str, value: float, unit: str) -> float:
        """An age or a time at which animals can join, without its rounding error; or an error."""
        return value

    def aligned(self, scenario: Scenario, unit: str) -> Scenario:
        """The scenario, with ``class_start`` of each age and time at which animals come or go."""
        return scenario


@dataclass(frozen=True)
class ClassClock(Clock):
    """Time in classes of length ``step``. Animals join, and are counted, as a class starts."""

    step: float
    is_continuous: ClassVar[bool] = False

    def last_count(self, times: Array) -> Array:
        return np.floor(times / self.step + CLASS_ROUNDING) * self.step

    def classes_in(self, span: float) -> float:
        return span / self.step

    def rounded(self, span: float) -> float:
        return max(round(span / self.step), 1) * self.step

    def class_start(self, name: str, value: float, unit: str) -> float:
        step, before = self.step, float(self.last_count(np.array(value)))
        if value - before > CLASS_ROUNDING * step:
            raise DataError(
                f"This fit moves in whole classes of {step:g} ({unit}), and {name} {value:g} falls "
                f"inside one. Use {before:g}, which is before that class's births and deaths, or "
                f"{before + step:g}, which is after them."
            )
        return before

    def aligned(self, scenario: Scenario, unit: str) -> Scenario:
        horizon = scenario.horizon
        if horizon is not None and not self.last_count(np.array(horizon)):
            raise DataError(
                f"horizon must be at least one class, {self.step:g} ({unit}); got {horizon:g}."
            )

        def age(value: float) -> float:
            return self.class_start("the age", value, unit)

        def by_age(animals: Mapping[float, int]) -> Counter[float]:
            counts: Counter[float] = Counter()
            for given, count in animals.items():
                counts[age(given)] += count
            return counts

        releases: dict[float, Counter[float]] = {}
        for time, females in scenario.releases.items():
            start = self.class_start("the release at time", time, unit)
            releases.setdefault(start, Counter()).update(by_age(females))
        moves = [
            replace(
                move,
                times=[self.class_start("the move at time", time, unit) for time in move.times],
                ages=move.ages if isinstance(move.ages, tuple) else age(move.ages),
            )
            for move in scenario.moves
        ]
        # The simulator of individuals rounds these itself, so they need only be checked.
        for part in (scenario, *scenario.sites.values(), *moves):
            for name in ("females", "males", "resident_males", "ids"):
                if isinstance(given := getattr(part, name, None), dict):
                    by_age(dict.fromkeys(given.values() if name == "ids" else given, 1))
        founders, residents = by_age(scenario.founders), by_age(scenario.residents)
        return replace(
            scenario, founders=founders, residents=residents, releases=releases, moves=moves
        )
