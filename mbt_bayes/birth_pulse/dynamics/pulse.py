"""Birth pulse's answers to what a projection asks, beyond those of any stepped life cycle."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.dynamics.simulation import Simulation
from mbt_bayes.birth_pulse.exact.base import whole_classes
from mbt_bayes.birth_pulse.exact.dynamics import SteppedDynamics
from mbt_bayes.birth_pulse.exact.schedule import Schedule
from mbt_bayes.core.dynamics import Runs
from mbt_bayes.simulation.by_counts import BRED

if TYPE_CHECKING:
    from mbt_bayes.birth_pulse.trees import PulseTrees

# Where an equilibrium is looked for, as multiples of the greatest number that was observed.
_LADDER = np.array([0, 1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 16, 64, 1024])
_HALVINGS = 14


@dataclass(frozen=True, eq=False)
class PulseDynamics(SteppedDynamics):
    """Adds good and bad years, crowding, and a compiled simulation that has them."""

    trees: PulseTrees

    @property
    def has_years(self) -> bool:
        return self.scenario.years is not None or self.trees.rates.years is not None

    @property
    def observed_numbers(self) -> tuple[float, float] | None:
        crowding = self.trees.rates.density
        return None if crowding is None else crowding.observed

    @cached_property
    def arriving_bred(self) -> Array:
        """The chance that a female who joins has lately bred, (trees, arrivals)."""
        ages = whole_classes([arrival.age for arrival in self.scenario._arrivals], self.trees.step)
        return self.trees._each(lambda fitted: fitted.life.at(ages).phases[:, BRED])

    def simulate(self, tree: int, times: Array, runs: int, seed: Sequence[int]) -> Runs:
        steps = np.rint(times / self.trees.step).astype(np.int64)
        found = Simulation.of(self, tree).run(steps, runs, seed)
        return Runs(found.log_sizes.astype(np.float32), found.lost, found.census_range)

    def censuses(
        self, years: int, runs: int, seed: int, counted_from: float = 0.0, earlier: float = np.nan
    ) -> Array:
        """The census in the year that starts at time 0, and in those after: (trees, runs, years).

        It counts, just after the births, the females aged ``counted_from`` or more; with crowding,
        those whom the fit's census counted. ``earlier`` is the census of the year before, on which
        the first year's breeding may depend.
        """
        found = []
        for tree in range(len(self.pace())):
            simulation = Simulation.of(self, tree, counted_from)
            plan = simulation.plan._replace(earlier_census=float(earlier))
            steps = np.ceil(np.arange(years) * plan.classes_a_year - 1e-9).astype(np.int64)
            found.append(replace(simulation, plan=plan).run(steps, runs, (seed, tree)).censuses)
        return np.array(found)

    def _among(self, females: Array) -> PulseTrees:
        """The trees with the rates that hold among so many females, (trees,), and stay so."""
        return replace(self.trees, rates=self.trees.rates.at_density(females))

    @cached_property
    def _uncrowded_growth(self) -> Array:
        return PulseDynamics(self._among(np.zeros(len(self.pace()))), self.scenario).growth_rate()

    def growth_rate(self) -> Array:
        return super().growth_rate() if self.observed_numbers is None else self._uncrowded_growth

    def stochastic_growth_rate(self) -> Array:
        if not self.has_years:
            return self.growth_rate()
        growth = [Simulation.of(self, k).stochastic_growth(k) for k in range(len(self.pace()))]
        return np.array(growth) / self.trees.step

    def _grows_among(self, females: Array) -> NDArray[np.bool_]:
        held = PulseDynamics(self._among(females), self.scenario)
        return held.trees._each(Schedule.net_reproduction, factors=held.factors) > 1

    def equilibrium(self) -> Array:
        """The least census at which R0 falls through 1; the base class says the rest."""
        if self.observed_numbers is None or not self.trees._breeds:
            return super().equilibrium()
        everyone, ladder = np.ones(len(self.pace())), self.observed_numbers[1] * _LADDER
        grows = np.array([self._grows_among(number * everyone) for number in ladder])
        stops = grows[:-1] & ~grows[1:]
        low, high = ladder[stops.argmax(0)], ladder[stops.argmax(0) + 1]
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            growing = self._grows_among(middle)
            low, high = np.where(growing, middle, low), np.where(growing, high, middle)
        unstopped = np.where(grows[_LADDER == 1][0], np.inf, 0.0)
        return np.where(stops.any(0), (low + high) / 2, unstopped)
