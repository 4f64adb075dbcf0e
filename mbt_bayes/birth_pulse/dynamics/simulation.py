"""One tree under a scenario, in the form that the simulator of counts takes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.simulation.by_counts import SCALE, Arrivals, Life, Plan, Record, Whole, simulate
from mbt_bayes.simulation.life import EFFECTS
from mbt_bayes.simulation.years import YearVariation, balanced_years, draw_years

_GROWTH_STEPS = 400  # over which a stochastic growth rate is measured
_FEWEST_GROWTH_YEARS = 40
_MOST_YEARS = 100_000  # that are drawn at once, if one run needs fewer


@dataclass(frozen=True, eq=False)
class Simulation:
    """``years`` is None if all years are alike."""

    life: Life
    plan: Plan
    years: YearVariation | None

    def starting_with(self, females: Array, bred: Array) -> Simulation:
        """The same, with further ``females`` by age class at time 0, of whom a share has bred."""
        ages = np.arange(len(females))
        rows = np.minimum(ages, len(self.life.log_odds) - 1)
        present = (0 * ages, rows, np.rint(females), np.ones(len(ages)), bred)
        parts = zip(present, self.plan.arrivals, strict=True)
        arrivals = Arrivals._make(np.append(now, later) for now, later in parts)
        return replace(self, plan=self.plan._replace(arrivals=arrivals))

    def run(self, steps: Whole, runs: int, seed: Sequence[int]) -> Record:
        """Histories up to the last of ``steps``. Each pair of them shares its years.

        Years have a generator of their own, so that with one seed all scenarios meet the same.
        """
        demography, weather = np.random.default_rng(seed).spawn(2)
        count = 1 if self.years is None else int(steps[-1] / self.life.classes_a_year) + 2
        at_once, parts = 2 * max(_MOST_YEARS // count, 1), []
        for first in range(0, runs, at_once):
            some = min(at_once, runs - first)
            (years,) = draw_years(weather, [self.years], -(-some // 2), count)
            parts.append(simulate(demography, self.life, self.plan, years, steps, some))
        return Record(*map(np.concatenate, zip(*parts, strict=True)))

    def stochastic_growth(self, seed: int) -> float:
        """The growth per step of the log of a vast population, at the rates of zero density.

        It goes round a cycle of years, and is measured over one turn once its ages have settled.
        """
        assert self.years is not None
        rng, life = np.random.default_rng(seed), self.life
        classes, a_year = len(life.log_odds), life.classes_a_year
        cycle = 2 * math.ceil(max(_GROWTH_STEPS / a_year, _FEWEST_GROWTH_YEARS) / 2)
        years = balanced_years(rng, self.years, cycle) - life.slopes * life.usual
        ages, ones, none = np.arange(classes), np.ones(classes), np.zeros(0)
        vast = Arrivals(0 * ages, ages, SCALE**2 * ones, ones, 0 * ones)
        last_period = np.zeros_like(self.plan.periods)  # all the others end as they start
        plan = Plan(vast, last_period, 0.0, np.inf, none, none, 0, rescaled=10**5)
        settled, span = 2 * classes + _GROWTH_STEPS // 4, round(cycle * a_year)
        life = life._replace(slopes=np.zeros(len(EFFECTS)))
        steps = np.array([settled, settled + span])
        before, after = simulate(rng, life, plan, years[None], steps, 1).log_sizes[0]
        return (after - before) / span if after > -np.inf else -np.inf
