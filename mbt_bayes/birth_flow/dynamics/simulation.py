"""A scenario and its trees, laid out for the simulation of every birth and death."""

from collections.abc import Sequence

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_flow.dynamics.schedule import Schedule
from mbt_bayes.birth_flow.numerics import population
from mbt_bayes.birth_flow.tree import curves
from mbt_bayes.birth_flow.tree.matrices import Matrices
from mbt_bayes.core.dynamics import Runs
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.errors import DataError

MAX_RELEASED = 100_000
_ROOM = 1000  # females who are followed singly, at the least
_MOST_ROOM = 4 * MAX_RELEASED
_MOST_EVENTS = 200_000_000  # in one run


class Simulation:
    """The arguments of ``population.run``, which describes them, for every tree of a batch."""

    def __init__(
        self, trees: Matrices, schedule: Schedule, growth: Array, scenario: Scenario
    ) -> None:
        when, ages, numbers, survival = map(np.array, zip(*scenario.arrivals, strict=True))
        released = int(numbers.sum())
        if released > MAX_RELEASED:
            raise DataError(
                f"A threshold, a ceiling or catastrophes can be simulated for at most "
                f"{MAX_RELEASED:,} founders, residents and releases in all; got {released:,}."
            )
        self.arrivals = (when, ages, numbers, survival)
        self.catastrophes = (
            np.array([kind.rate for kind in scenario.catastrophes], float),
            np.array([1 - kind.deaths for kind in scenario.catastrophes], float),
        )
        ceiling = float(scenario.ceiling or np.inf)
        self.room = min(max(_ROOM, 20 * scenario.threshold, 4 * released), _MOST_ROOM)
        if self.room <= ceiling + released <= 2 * self.room:
            self.room = int(ceiling) + released + 2
        large = float(max(self.room, 25 * released, 20 * scenario.threshold))
        self.limits = (float(scenario.threshold), ceiling, large, _MOST_EVENTS)

        rates = [(np.maximum(p.D0, 0), p.D1, p.d[..., None]) for p in schedule.pieces]
        self.events = np.stack([np.concatenate(parts, axis=-1) for parts in rates], axis=1)
        self.bounds = self.events.sum(-1).max(1)
        self.alpha, self.breaks, self.growth = trees.alpha, schedule.starts[1:], growth
        self.phases = curves.phases_by_age(trees, ages)[0]

    def run(self, b: int, times: Array, runs: int, seed: Sequence[int]) -> Runs:
        """Histories in tree ``b``."""
        tree = (self.alpha[b], self.breaks, self.events[b], self.bounds[b], self.growth[b])
        arrivals = (*self.arrivals, np.ascontiguousarray(self.phases[b]))
        setting = (tree, arrivals, self.limits, self.catastrophes, times)
        rng, born = np.random.default_rng(seed), np.empty((self.alpha.shape[1], self.room))
        result = Runs(np.empty((runs, len(times)), np.float32), np.empty((runs, len(times)), bool))
        for log_sizes, lost in zip(result.log_sizes, result.lost, strict=True):
            if not population.run(rng, *setting, born, log_sizes, lost):
                raise DataError(
                    f"One run of this scenario takes more than {_MOST_EVENTS:,} events. Lower the "
                    "ceiling or the horizon, and check that they are in the fit's unit of time."
                )
        return result
