"""One tree and a scenario, laid out for ``population.run_through``."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.litters import ListedSizes, PoissonSizes, Sizes, WideSizes
from mbt_bayes.birth_pulse.rates import of_trees
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.simulation import by_counts as population
from mbt_bayes.simulation import draws as counts
from mbt_bayes.simulation.by_counts import Histories, Life, Plan
from mbt_bayes.simulation.draws import LitterLaw
from mbt_bayes.simulation.years import YearVariation, draw_years

if TYPE_CHECKING:
    from mbt_bayes.birth_pulse.dynamics.pulse import PulseDynamics

_GREATEST_LOG = 100.0  # of a hazard, or of odds
_GROWTH_STEPS = 400  # over which a stochastic growth rate is measured
_FEWEST_GROWTH_YEARS = 40
_MOST_YEARS = 100_000  # that are drawn at once, if one run needs fewer


def _balanced_years(rng: np.random.Generator, years: YearVariation, count: int) -> Array:
    """An even ``count`` of years' effects, with the mean and covariance of endlessly many."""
    effects = np.zeros((count, 5))
    if years.factor is not None:
        normals = rng.standard_normal((count // 2, years.factor.shape[1]))
        half = np.linalg.qr(normals)[0] * np.sqrt(count // 2)
        effects += rng.permutation(np.concatenate([half, -half])) @ years.factor.T
    if years.observed is not None:
        drawn = years.observed[rng.permutation(np.arange(count) % len(years.observed))]
        effects += drawn - drawn.mean(0) + years.observed.mean(0)
    return effects


def _litter_law(sizes: Sizes) -> LitterLaw:
    """From the sizes of one tree."""
    mean, pairs = sizes.mean()[:, 0], sizes.pairs()[:, 0]
    kind, parameter, at_most = counts.LISTED, np.zeros((len(mean), 1)), np.ones((1, 1))
    if isinstance(sizes, WideSizes):
        kind, parameter = counts.WIDE, sizes.dispersion
    elif isinstance(sizes, PoissonSizes):
        kind, parameter = counts.POISSON, sizes.rate
    else:
        assert isinstance(sizes, ListedSizes)
        at_most = sizes.chances(np.arange(1, sizes.largest + 1))[..., 0].cumsum(1)
    arrays = (mean, pairs + mean - mean**2, parameter[:, 0], at_most)
    return LitterLaw(kind, *(np.array(part, float, order="C") for part in arrays))


def _plan(scenario: Scenario, step: float, classes_a_year: float, counted_from: int) -> Plan:
    """Ages are still unbounded here."""
    time, age, females, survival = np.array(scenario._arrivals, float).reshape(-1, 4).T.copy()
    return Plan(
        when=np.rint(time / step).astype(np.int64),
        age=np.rint(np.minimum(age / step, 1e15)).astype(np.int64),
        females=females,
        survival=survival,
        threshold=float(scenario.threshold),
        ceiling=float(scenario.ceiling or np.inf),
        strikes=np.array([kind.rate * step for kind in scenario.catastrophes], float),
        spared=np.array([1 - kind.deaths for kind in scenario.catastrophes], float),
        classes_a_year=classes_a_year,
        counted_from=counted_from,
        earlier_census=math.nan,
        folds=0,
    )


@dataclass(frozen=True, eq=False)
class Simulation:
    """``years`` is None if all years are alike."""

    life: Life
    litters: LitterLaw
    plan: Plan
    years: YearVariation | None

    @classmethod
    def of(cls, dynamics: PulseDynamics, tree: int, counted_from: float = 0.0) -> Simulation:
        """One tree of a batch, with a census from the age ``counted_from``, or from its own."""
        trees, scenario, factors = dynamics.trees, dynamics.scenario, dynamics.factors
        rates, step, crowding = trees.rates, trees.step, trees.rates.density
        if crowding is not None:
            counted_from = crowding.counted_from
        a_year = max(float(rates.classes_a_year), 1.0)
        plan = _plan(scenario, step, a_year, math.ceil(counted_from / step - 1e-9))
        ages = np.arange(max(len(factors.hazard), math.ceil(a_year) + 1, plan.counted_from + 1))

        def by_age(values: Array) -> Array:
            return values[np.minimum(ages, len(values) - 1)]

        own = rates[[tree]].with_years(scenario.years)
        log_hazard, log_odds = by_age(own.log_hazard[0]), by_age(own.log_odds[0])
        variation = of_trees(own.years, 0)
        life = Life(
            hazard=np.exp(np.minimum(log_hazard, _GREATEST_LOG)) * by_age(factors.hazard),
            odds=np.exp(np.minimum(log_odds, _GREATEST_LOG)),
            daughters=trees._shares(np.array([tree])) * by_age(factors.fertility),
            same_step=by_age(dynamics.same_step[tree]),
            early=float(rates.early[tree]),
            rest=float(rates.rest[tree]),
            slopes=np.zeros(5) if crowding is None else np.array(crowding.slopes[tree], float),
            usual=0.0 if crowding is None else float(crowding.usual),
            arriving_bred=dynamics.arriving_bred[tree].copy(),
        )
        sizes = rates.litters.sizes(
            np.array([tree]), np.minimum(ages, rates.log_hazard.shape[1] - 1)
        )
        plan = plan._replace(age=np.minimum(plan.age, ages[-1]))
        return cls(life, _litter_law(sizes), plan, variation)

    def _histories(
        self, rng: np.random.Generator, shifts: Array, steps: NDArray[np.int64], runs: int
    ) -> Histories:
        """Runs through the sequences of years in ``shifts`` (sequences, years, 3)."""
        shape = (runs, len(steps))
        found = Histories(
            np.empty(shape), np.empty(shape, bool), np.empty(shape), np.empty((runs, 2))
        )
        population.run_through(rng, self.life, self.litters, self.plan, shifts, steps, found)
        return found

    def run(self, steps: NDArray[np.int64], runs: int, seed: Sequence[int]) -> Histories:
        """Histories up to the last of ``steps``. Each pair of them shares its years.

        Years have a generator of their own, so that with one seed all scenarios meet the same.
        """
        luck, weather = np.random.default_rng(seed).spawn(2)
        if self.years is None:
            return self._histories(luck, np.zeros((1, 1, 5)), steps, runs)
        count, parts = int(steps[-1] / self.plan.classes_a_year) + 2, []
        at_once = 2 * max(_MOST_YEARS // count, 1)
        for first in range(0, runs, at_once):
            some = min(at_once, runs - first)
            shifts = draw_years(weather, [self.years], -(-some // 2), count)[0]
            parts.append(self._histories(luck, shifts, steps, some))
        return Histories(*map(np.concatenate, zip(*parts, strict=True)))

    def stochastic_growth(self, seed: int) -> float:
        """The growth per step of the log of a population too large for luck, and yet uncrowded.

        It goes round a cycle of years, and is measured over one turn once its ages have settled.
        """
        assert self.years is not None
        rng, classes = np.random.default_rng(seed), len(self.life.hazard)
        a_year = self.plan.classes_a_year
        cycle = 2 * math.ceil(max(_GROWTH_STEPS / a_year, _FEWEST_GROWTH_YEARS) / 2)
        shifts = _balanced_years(rng, self.years, cycle)
        uncrowded = shifts - self.life.slopes * self.life.usual
        vast = _plan(Scenario(), 1.0, a_year, 0)._replace(
            when=np.zeros(classes, np.int64),
            age=np.arange(classes),
            females=np.full(classes, population.FOLD**2),
            survival=np.ones(classes),
            folds=10**5,
        )
        life = self.life._replace(slopes=np.zeros(5), arriving_bred=np.zeros(classes))
        settled, span = 2 * classes + _GROWTH_STEPS // 4, round(cycle * a_year)
        steps = np.array([settled, settled + span])
        runs = replace(self, life=life, plan=vast)._histories(rng, uncrowded[None], steps, 1)
        before, after = runs.log_sizes[0]
        return (after - before) / span if after > -np.inf else -np.inf
