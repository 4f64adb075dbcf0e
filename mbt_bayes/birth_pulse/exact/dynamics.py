"""Stepped trees' exact answers to what a projection asks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from mbt_bayes.backend.arrays import Array, totals_by
from mbt_bayes.birth_pulse.exact import extinction, growth
from mbt_bayes.birth_pulse.exact.base import Factors, SteppedBase, in_classes, whole_classes
from mbt_bayes.birth_pulse.exact.family import Family, Founders
from mbt_bayes.birth_pulse.exact.population import Population
from mbt_bayes.birth_pulse.exact.schedule import Schedule
from mbt_bayes.core.dynamics import Dynamics, Families, Lasting, Runs
from mbt_bayes.core.scenario import Change, Scenario
from mbt_bayes.data.limits import MAX_CLASSES
from mbt_bayes.errors import DataError


def factors_of(changes: Sequence[Change], step: float, classes: int) -> Factors:
    """The factors of at least so many classes, and as far as any change starts or ends.

    Where a change's ages cut a class, that class has the mean of the factor over its length.
    """
    ranges = in_classes([change.ages for change in changes], step).reshape(-1, 2)
    edges = ranges[np.isfinite(ranges)]
    oldest = edges.max(initial=0)
    if oldest > MAX_CLASSES:
        raise DataError(
            f"A change starts or ends at age {oldest * step:g}, which is beyond the limit of "
            f"{MAX_CLASSES:,} classes. For all older ages, end it at infinity."
        )
    cuts = np.union1d(np.arange(max(classes, 2, np.ceil(oldest) + 1) + 1), edges)
    starts, lengths = cuts[:-1], np.diff(cuts)
    hazard, fertility = lengths.copy(), lengths.copy()
    for change, (first, last) in zip(changes, ranges, strict=True):
        inside = (starts >= first) & (starts < last)
        hazard[inside] *= change.mortality
        fertility[inside] *= change.fertility
    which = starts.astype(np.intp)
    return Factors(totals_by(which, hazard), totals_by(which, fertility))


def follow(
    trees: SteppedBase,
    output: Callable[[Family, Founders], Array],
    ages: Array,
    growth_per_class: Array,
    factors: Factors | None = None,
) -> Array:
    """An output of the families of females who grew up to these ages under the fitted rates."""
    classes = whole_classes(ages, trees.step)
    phases = trees._each(lambda fitted: fitted.life.at(classes).phases)

    def of_some(schedule: Schedule, rate: Array, start: Array) -> Array:
        founders = Founders(schedule.listed(classes), np.moveaxis(start, 0, -1))
        return output(Family(schedule, growth.same_step(schedule, rate)), founders)

    return trees._each(of_some, growth_per_class, phases, factors=factors)


@dataclass(frozen=True, eq=False)
class SteppedDynamics(Dynamics):
    """Time in whole classes. Females are counted at the start of each, before its births.

    A change in mortality multiplies a class's hazard. A change f in fertility makes each young
    count as f times ``daughter_share`` daughters: the whole part of that, and one more by chance.
    """

    trees: SteppedBase
    scenario: Scenario

    def __post_init__(self) -> None:
        if not self.trees._breeds:
            raise DataError(
                "Nothing is known of births in this fit, so no population can be projected from "
                "it. Fit data with counts of offspring."
            )

    @cached_property
    def factors(self) -> Factors:
        """What the scenario's changes come to in each class."""
        return factors_of(self.scenario.changes, self.trees.step, self.trees._classes)

    @property
    def _changed(self) -> Factors | None:
        return self.factors if self.scenario.changes else None

    @cached_property
    def _growth(self) -> Array:
        if self._changed is None:
            return self.trees._growth
        return self.trees._each(growth.growth_rate, factors=self._changed)

    @cached_property
    def same_step(self) -> Array:
        """By her mother's class, the chance that a daughter starts in that step: (trees, classes).

        She then goes through her own class 0 at once. Otherwise she is aged 0 at the next count.
        """
        return self.trees._each(growth.same_step, self._growth, factors=self._changed)

    def _follow(self, output: Callable[[Family, Founders], Array], ages: Array) -> Array:
        return follow(self.trees, output, ages, self._growth, self._changed)

    def growth_rate(self) -> Array:
        return self._growth / self.trees.step

    def pace(self) -> Array:
        return np.full(len(self.trees._rows), 1 / self.trees.step)

    def lasting_for_ever(self, ages: Array) -> Array:
        def chance(family: Family, founders: Founders) -> Array:
            newborn = extinction.newborn_lasting(family.schedule)
            return founders.mean(extinction.waiting(family.schedule, newborn)[1])

        return np.clip(self._follow(chance, ages), 0, 1)

    def lasting(self, ages: Array, spans: Array) -> Lasting:
        steps = whole_classes(spans, self.trees.step)
        chance = self._follow(partial(Family.lasting, spans=steps), ages)
        return Lasting(chance, np.zeros(len(chance)))

    def families(self, ages: Array, spans: Array) -> Families:
        steps = whole_classes(spans, self.trees.step)
        logs = self._follow(partial(Family.log_moments, spans=steps), ages)
        return Families(self.lasting(ages, spans), logs[:, 0], logs[:, 1])

    def simulate(self, tree: int, times: Array, runs: int, seed: Sequence[int]) -> Runs:
        trees, row = self.trees, np.array([tree])
        changed, fitted = (trees._schedule(row, by) for by in (self.factors, trees._unchanged))
        population = Population(changed, fitted, self.same_step[tree], self.scenario, trees.step)
        return population.run(whole_classes(times, trees.step).astype(np.intp), runs, seed)
