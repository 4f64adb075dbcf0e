"""Birth pulse's answers to what a projection asks."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.dynamics.changes import factors_by_period, factors_of
from mbt_bayes.birth_pulse.dynamics.individuals import site_rates
from mbt_bayes.birth_pulse.dynamics.simulation import Simulation
from mbt_bayes.birth_pulse.exact import extinction, growth
from mbt_bayes.birth_pulse.exact.base import Factors, Solver, in_classes, whole_classes
from mbt_bayes.birth_pulse.exact.family import Family, Founders
from mbt_bayes.birth_pulse.exact.schedule import Schedule
from mbt_bayes.birth_pulse.rates import PulseRates, of_trees
from mbt_bayes.core.dynamics import Dynamics, Families, Persistence, Runs
from mbt_bayes.core.scenario import Change, Scenario
from mbt_bayes.simulation.by_counts import Arrivals, Immigrants, Life, Plan
from mbt_bayes.simulation.individuals.simulator import SiteRates
from mbt_bayes.simulation.life import BRED, EFFECTS, hazard_of

# Where an equilibrium is looked for, as multiples of the greatest number that was observed.
_LADDER = np.array([0, 1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 16, 64, 1024])
_HALVINGS = 14


class Forecast(NamedTuple):
    """Simulated numbers as each year starts, from time 0 on: (trees, runs, years + 1)."""

    females: Array  # of the ages that are counted, before the births
    censuses: Array  # the same just after the births, so with the newborns if they are counted
    breeders: Array
    lost: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class PulseDynamics(Dynamics):
    """Time in whole classes. Females are counted at the start of each, before its births.

    A change in mortality multiplies a class's hazard. A change f in fertility makes each young
    count as f times ``daughter_share`` daughters: the whole part of that, and one more by chance.
    """

    rates: PulseRates
    fitted: Solver  # the same rates in the mean year, with no change
    step: float
    scenario: Scenario
    has_individual_rates = True

    @property
    def has_years(self) -> bool:
        return self.scenario.years is not None or self.rates.years is not None

    @property
    def observed_numbers(self) -> tuple[float, float] | None:
        return None if self.rates.density is None else self.rates.density.observed

    def pace(self) -> Array:
        return np.full(len(self.fitted.rows), 1 / self.step)

    # From equations, which heed only the changes that last for ever

    @property
    def _changes(self) -> list[Change]:
        return [change for change in self.scenario.changes if change.sex != "males"]

    def _changed(self, solver: Solver) -> Solver:
        lasting = [c for c in self._changes if c.times[1] == math.inf and not c.since_release]
        if not lasting:
            return solver
        return replace(solver, factors=factors_of(lasting, self.step, solver.classes))

    @cached_property
    def solver(self) -> Solver:
        """The rates under the scenario's lasting changes."""
        return self._changed(self.fitted)

    @cached_property
    def same_step(self) -> Array:
        """By her mother's class, the chance that a daughter starts in that step: (trees, classes).

        She then goes through her own class 0 at once. Otherwise she is aged 0 at the next count.
        """
        return self.solver.each(growth.same_step, self.solver.growth)

    def _follow(self, output: Callable[[Family, Founders], Array], ages: Array) -> Array:
        classes = whole_classes(ages, self.step)
        return self.solver.families(output, classes, self.fitted.phases_at(classes))

    def eventual_persistence(self, ages: Array) -> Array:
        def chance(family: Family, founders: Founders) -> Array:
            newborn = extinction.newborn_persistence(family.schedule)
            return founders.mean(extinction.persistence(family.schedule, newborn)[1])

        return np.clip(self._follow(chance, ages), 0, 1)

    def persistence(self, ages: Array, spans: Array) -> Persistence:
        steps = whole_classes(spans, self.step)
        chance = self._follow(partial(Family.persistence, spans=steps), ages)
        return Persistence(chance, np.zeros(len(chance)))

    def families(self, ages: Array, spans: Array) -> Families:
        steps = whole_classes(spans, self.step)
        logs = self._follow(partial(Family.log_moments, spans=steps), ages)
        return Families(self.persistence(ages, spans), logs[:, 0], logs[:, 1])

    def _among(self, females: Array) -> Solver:
        """The rates that hold among so many females, (trees,)."""
        fitted = self.fitted
        held = Solver.of(self.rates.at_density(females), fitted.daughter_share, fitted.births)
        return self._changed(held)

    @cached_property
    def _at_zero_density(self) -> Solver:
        return self.solver if self.rates.density is None else self._among(0 * self.pace())

    def growth_rate(self) -> Array:
        return self._at_zero_density.growth / self.step

    def equilibrium(self) -> Array:
        """The least census at which R0 falls through 1; the base class says the rest."""
        if self.observed_numbers is None:
            return super().equilibrium()

        def grows_among(females: Array) -> NDArray[np.bool_]:
            return self._among(females).each(Schedule.net_reproduction) > 1

        everyone, ladder = np.ones(len(self.pace())), self.observed_numbers[1] * _LADDER
        grows = np.array([grows_among(number * everyone) for number in ladder])
        stops = grows[:-1] & ~grows[1:]
        low, high = ladder[stops.argmax(0)], ladder[stops.argmax(0) + 1]
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            growing = grows_among(middle)
            low, high = np.where(growing, middle, low), np.where(growing, high, middle)
        unstopped = np.where(grows[_LADDER == 1][0], np.inf, 0.0)
        return np.where(stops.any(0), (low + high) / 2, unstopped)

    # By simulation. A number that is given as a range stands at its middle.

    def _classes_from(self, age: float) -> int:
        return int(np.ceil(in_classes(age, self.step)))

    @cached_property
    def _in_years(self) -> PulseRates:
        return self.rates.with_years(self.scenario.years)

    @cached_property
    def _arrivals(self) -> Arrivals:
        """With their ages for rows, and the chance of having bred for every tree."""
        time, age, females, survival = np.array(self.scenario.arrivals).reshape(-1, 4).T.copy()
        steps, ages = np.rint(np.minimum([time / self.step, age / self.step], 1e15)).astype(int)
        return Arrivals(steps, ages, females, survival, self.fitted.phases_at(ages)[..., BRED])

    def simulation(self, tree: int, counted_from: float | None = None) -> Simulation:
        """Of one tree, with a census from that age. Density dependence follows its own census."""
        scenario, density, arrivals = self.scenario, self.rates.density, self._arrivals
        youngest = self._classes_from(density.counted_from if density else counted_from or 0.0)
        listed = len(factors_of(self._changes, self.step, self.solver.classes).hazard)
        immigrant_age = self.rates.immigration.age if self.rates.immigration else 0.0
        oldest = max(youngest, self._classes_from(immigrant_age))
        rates = self._in_years[[tree]].extended(max(listed, oldest + 1))
        classes = rates.log_hazard.shape[1]

        # Residents come first among the arrivals; each later step of release has its own rows.
        apart = any(change.since_release for change in self._changes)
        released = apart & (
            np.arange(len(arrivals.step)) >= np.count_nonzero([*scenario.residents.values()])
        )
        releases = np.unique(arrivals.step[released])
        block = np.where(released, 1 + np.searchsorted(releases, arrivals.step), 0)
        rows = block * classes + np.minimum(arrivals.row, classes - 1)
        periods, factors = factors_by_period(self._changes, self.step, classes, releases.tolist())
        plan = Plan(
            arrivals._replace(row=rows, bred=arrivals.bred[tree].copy()),
            periods.astype(np.int64),
            threshold=float(scenario.threshold),
            ceiling=float(scenario.ceiling or np.inf),
            strikes=np.array([float(kind.rate) * self.step for kind in scenario.catastrophes]),
            spared=np.array([1 - float(kind.deaths) for kind in scenario.catastrophes]),
            counted_from=youngest,
        )
        return Simulation(self._life(tree, rates, factors), plan, of_trees(rates.years, 0))

    def _life(self, tree: int, rates: PulseRates, factors: Factors) -> Life:
        """From the ``rates`` of that tree alone, and factors (periods, blocks, classes)."""
        classes, density = factors.hazard.shape[2], rates.density
        return Life(
            hazard=hazard_of(rates.log_hazard[0]) * factors.hazard,
            daughters=self.fitted.daughter_share[tree] * factors.fertility,
            log_odds=np.ascontiguousarray(rates.log_odds[0]),
            same_step=self.same_step[tree].take(np.arange(classes), mode="clip"),
            litters=rates.litters.table(0),
            early=float(rates.early[0]),
            rest=float(rates.rest[0]),
            classes_a_year=max(float(rates.classes_a_year), 1.0),
            slopes=np.array(density.slopes[0], float) if density else np.zeros(len(EFFECTS)),
            usual=float(density.usual) if density else 0.0,
        )

    def simulate(self, tree: int, times: Array, runs: int, seed: Sequence[int]) -> Runs:
        found = self.simulation(tree).run(np.rint(times / self.step).astype(np.int64), runs, seed)
        return Runs(found.log_sizes.astype(np.float32), found.lost, found.census_range)

    def individual_rates(self, classes: int) -> SiteRates:
        rates, solver = self._in_years, self.solver
        return site_rates(rates, self.fitted, solver, self.same_step, self.step, classes)

    def stochastic_growth_rate(self) -> Array:
        if not self.has_years:
            return self.growth_rate()
        per_step = [self.simulation(tree).stochastic_growth(tree) for tree in self.fitted.rows]
        return np.array(per_step) / self.step

    def forecast(
        self,
        start: Array | None,
        years: int,
        runs: int,
        seed: int,
        counted_from: float = 0.0,
        earlier: ArrayLike = np.nan,
    ) -> Forecast:
        """The studied population, with its immigrants, for so many years.

        ``start`` (trees, ages) has the females of each age class at time 0, before its births,
        beside the scenario's own. Those aged ``counted_from`` or more are counted; with density
        dependence, those whom its census counts. ``earlier`` is that census in the year before.
        """
        records, before = [], np.broadcast_to(earlier, len(self.pace()))
        ages = np.arange(0 if start is None else start.shape[1])
        arriving = self.rates.immigration
        age = self._classes_from(arriving.age) if arriving else 0
        bred = self.fitted.phases_at(np.append(ages, age))[..., BRED]
        for tree in self.fitted.rows:
            simulation = self.simulation(tree, counted_from)
            if start is not None:
                simulation = simulation.starting_with(start[tree], bred[tree, :-1])
            plan = simulation.plan._replace(earlier_census=float(before[tree]))
            if arriving:
                rate, number = float(arriving.rate[tree]), float(arriving.number[tree])
                youngest = self._classes_from(arriving.counted_from)
                immigrants = Immigrants(rate, number, age, youngest, float(bred[tree, -1]))
                plan = plan._replace(immigrants=immigrants)
            steps = np.ceil(np.arange(years + 1) * simulation.life.classes_a_year - 1e-9)
            found = replace(simulation, plan=plan).run(steps.astype(np.int64), runs, (seed, tree))
            records.append((found.counted, found.censuses, found.breeders, found.lost))
        return Forecast(*map(np.array, zip(*records, strict=True)))

    def censuses(
        self, years: int, runs: int, seed: int, counted_from: float = 0.0, earlier: float = np.nan
    ) -> Array:
        """The censuses of a ``forecast`` from the scenario's own females: (trees, runs, years)."""
        return self.forecast(None, years - 1, runs, seed, counted_from, earlier).censuses
