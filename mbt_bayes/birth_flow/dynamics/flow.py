"""Birth flow's answers to what a projection asks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_flow.dynamics import age_grid
from mbt_bayes.birth_flow.dynamics.schedule import Schedule
from mbt_bayes.birth_flow.dynamics.simulation import Simulation
from mbt_bayes.birth_flow.tree import curves, family
from mbt_bayes.birth_flow.tree.matrices import Matrices
from mbt_bayes.core.dynamics import Dynamics, Families, Persistence, Runs
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.errors import DataError


@dataclass(frozen=True, eq=False)
class FlowDynamics(Dynamics):
    """Continuous time. ``trees`` have the fitted rates, and count daughters."""

    trees: Matrices
    scenario: Scenario

    def __post_init__(self) -> None:
        if self.scenario.years is not None:
            raise DataError(
                "Birth flow has no good and bad years, so its scenarios cannot have years. Fit "
                'with life_cycle="birth-pulse"; or stand in for bad years with catastrophes. The '
                "recipes in models/ show how to extend birth flow."
            )

    @cached_property
    def _schedule(self) -> Schedule:
        return Schedule.of(self.trees, self.scenario.changes)

    @cached_property
    def _growth(self) -> Array:
        return self._schedule.growth_rate()

    @cached_property
    def _simulation(self) -> Simulation:
        return Simulation(self.trees, self._schedule, self._growth, self.scenario)

    def _phases(self, ages: Array) -> Array:
        return curves.phases_by_age(self.trees, ages)[0]

    def growth_rate(self) -> Array:
        return self._growth

    def pace(self) -> Array:
        return np.abs(self.trees.D0).max((1, 2))

    def eventual_persistence(self, ages: Array) -> Array:
        return self._schedule.persistence(ages, self._phases(ages))

    def persistence(self, ages: Array, spans: Array) -> Persistence:
        if len(self._schedule.pieces) > 1:
            return super().persistence(ages, spans)
        chance = family.persistence(self._schedule.pieces[0], spans, self._phases(ages))
        return Persistence(chance, np.zeros(len(chance)))

    def families(self, ages: Array, spans: Array) -> Families:
        phases = self._phases(ages)
        reached = self._schedule.until(spans.max() + ages.max() if spans.max() else 0.0)
        if len(reached.pieces) == 1:
            found, error = family.families(reached.pieces[0], spans, phases), np.zeros(len(phases))
        else:
            whole = len(reached.pieces) == len(self._schedule.pieces)
            growth = self._growth if whole else reached.growth_rate()
            found, error = age_grid.families(reached, growth, spans, ages, phases)
        return Families(Persistence(found.persistence, error), *found.log_moments(spans))

    def simulate(self, tree: int, times: Array, runs: int, seed: Sequence[int]) -> Runs:
        return self._simulation.run(tree, times, runs, seed)
