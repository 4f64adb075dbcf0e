"""Ages and times, for a life cycle that moves a class at a time. ``step`` is None for any other."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.arguments import CLASS_ROUNDING
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.errors import DataError


def last_count(times: Array, step: float | None) -> Array:
    """When the population was last counted, at each of these times: at the start of a class."""
    return times if step is None else np.floor(times / step + CLASS_ROUNDING) * step


def class_start(name: str, value: float, step: float | None, unit: str) -> float:
    """An age or a time that must be the start of a class, without its rounding error."""
    if step is None:
        return value
    before = float(last_count(np.array(value), step))
    if value - before > CLASS_ROUNDING * step:
        raise DataError(
            f"This fit moves in whole classes of {step:g} ({unit}), and {name} {value:g} falls "
            f"inside one. Use {before:g}, which is before that class's births and deaths, or "
            f"{before + step:g}, which is after them."
        )
    return before


def in_whole_classes(scenario: Scenario, step: float | None, unit: str) -> Scenario:
    """The scenario, if all its females join at the start of a class, and are aged whole classes."""
    if step is None:
        return scenario
    if scenario.horizon is not None and not last_count(np.array(scenario.horizon), step):
        raise DataError(
            f"horizon must be at least one class, {step:g} ({unit}); got {scenario.horizon:g}."
        )

    def by_age(females: Mapping[float, int]) -> Counter[float]:
        counts: Counter[float] = Counter()
        for age, count in females.items():
            counts[class_start("the age", age, step, unit)] += count
        return counts

    releases: dict[float, Counter[float]] = {}
    for time, females in scenario.releases.items():
        start = class_start("the release at time", time, step, unit)
        releases.setdefault(start, Counter()).update(by_age(females))
    founders, residents = by_age(scenario.founders), by_age(scenario.residents)
    return replace(scenario, founders=founders, residents=residents, releases=releases)
