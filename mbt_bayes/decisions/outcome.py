"""What becomes of a population in each tree, whether that is solved or simulated."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.bands import Band
from mbt_bayes.core.caveats import Caveat
from mbt_bayes.decisions import exact, fan, spread
from mbt_bayes.decisions.model import PopulationModel
from mbt_bayes.decisions.simulated import Sample, SimulationOptions, simulate

NO_LOSS = float(np.log(1e-300))  # the log-risk of a tree in which no run was lost


@dataclass(frozen=True, eq=False)
class Risks:
    """The log of the risk in the ``trees`` that were used, by time or by option: (trees, columns).

    Logs keep apart two risks that both round to 0, or that both round to 1. If the risks were
    simulated, ``monte_carlo_variance`` is the variance that this adds to each.
    """

    trees: NDArray[np.intp]
    logs: Array
    errors: Array
    monte_carlo_variance: Array | None = None
    caveats: tuple[Caveat, ...] = ()

    @classmethod
    def solved(cls, logs: Array) -> Risks:
        """From the equations."""
        return cls(np.arange(len(logs)), logs, np.zeros(logs.shape[1]))

    @classmethod
    def counted(cls, runs: Sample) -> Risks:
        """From a simulation."""
        logs = np.log(np.maximum(runs.risks, np.exp(NO_LOSS)))
        return cls(runs.chosen, logs, runs.standard_error, runs.monte_carlo_variance, runs.caveats)

    @classmethod
    def joined(cls, each: Sequence[Risks]) -> Risks:
        """The columns of several that used the same trees."""
        variances = [
            one.monte_carlo_variance for one in each if one.monte_carlo_variance is not None
        ]
        return cls(
            trees=each[0].trees,
            logs=np.hstack([one.logs for one in each]),
            errors=np.hstack([one.errors for one in each]),
            monte_carlo_variance=np.hstack(variances) if variances else None,
            caveats=tuple(dict.fromkeys(caveat for one in each for caveat in one.caveats)),
        )

    @cached_property
    def by_tree(self) -> Array:
        """The risks themselves."""
        return np.where(self.logs > NO_LOSS + 1, np.exp(self.logs), 0.0)

    @property
    def mean(self) -> Array:
        """Luck and the rates together, (columns,)."""
        return self.by_tree.mean(0)

    def band(self, level: float) -> Band:
        """The mean, and the interval that the rates give it."""
        mean, lower, upper = spread.risk_band(self.by_tree, self.monte_carlo_variance, level)
        unseen = -np.log(1 - level) * self.errors  # a risk that so many runs could have missed
        return Band(
            mean, np.where(lower == 1, 1 - unseen, lower), np.where(upper == 0, unseen, upper)
        )

    def table(self, level: float) -> pd.DataFrame:
        """The band and its Monte Carlo error, with a row for each column."""
        names = ("extinction_probability", "lower", "upper", "monte_carlo_error")
        return pd.DataFrame(dict(zip(names, (*self.band(level), self.errors), strict=True)))


class Outcome(ABC):
    """What becomes of a population. ``growth`` is that of the mean year, in every tree.

    With good and bad years, the trees that were run have a ``stochastic_growth``. With density
    dependence, every tree has an ``equilibrium``.
    """

    growth: Array
    stochastic_growth: Array | None = None
    equilibrium: Array | None = None

    @property
    @abstractmethod
    def risks(self) -> Risks:
        """By tree and time."""

    @property
    @abstractmethod
    def log_means(self) -> Array:
        """The expected number of females, (trees, finite times)."""

    @property
    @abstractmethod
    def log_sizes(self) -> tuple[Array, Array]:
        """Samples (points, finite times) of that number: in all trees, and in the median tree."""

    def log_size_bands(self, level: float) -> dict[str, Band]:
        """The fans of the number of females, as natural logs; none if no time is finite."""
        if not self.log_means.size:
            return {}
        means = spread.log_band(self.log_means, level)
        if len(self.growth) == 1:
            means = Band(means.estimate, means.lower * np.nan, means.upper * np.nan)
        both, luck = (spread.log_band(sample, level) for sample in self.log_sizes)
        return {"size": both, "size_rates_only": means, "size_luck_only": luck}

    def shares(self) -> dict[str, float]:
        """The variance of the population's fate at the horizon, divided among its causes."""
        variance = spread.risk_variance(self.risks.by_tree, self.risks.monte_carlo_variance)
        return {"rates": variance[-1] / self._total_variance}

    @property
    def _total_variance(self) -> float:
        risk = self.risks.mean[-1]
        return risk * (1 - risk) if 0 < risk < 1 else np.nan


@dataclass(frozen=True, eq=False)
class Solved(Outcome):
    """A scenario's outcome from the equations. ``females`` have joined by each finite time."""

    solution: exact.Solution
    females: Array
    growth: Array

    @classmethod
    def of(cls, model: PopulationModel, times: Array, options: SimulationOptions) -> Solved:
        """Solve it in every tree."""
        counts = model.trees.clock.last_count(times[np.isfinite(times)])
        females = np.sum([a.females * (a.time <= counts) for a in model.scenario.arrivals], axis=0)
        solution = exact.solve(model, times, options.jobs, options.progress)
        return cls(solution, females, solution.growth)

    @cached_property
    def risks(self) -> Risks:
        return Risks.solved(self.solution.log_risk)

    @property
    def log_means(self) -> Array:
        return self.solution.log_mean[:, : len(self.females)]

    @cached_property
    def log_sizes(self) -> tuple[Array, Array]:
        facts = (self.solution.log_risk, self.solution.log_mean, self.solution.log_variance)
        parts = [part[:, : len(self.females)] for part in facts]
        typical = fan.log_sizes(self.females, *(part[_median_tree(self.growth)] for part in parts))
        return fan.log_sizes(self.females, *parts) if len(self.growth) > 1 else typical, typical


@dataclass(frozen=True, eq=False)
class Simulated(Outcome):
    """A scenario's outcome from ``runs`` in many trees, and from more in that of median growth.

    A whole of several ``sites`` grows as the best of them does, and its equilibrium is their sum.
    """

    runs: Sample
    typical_runs: Sample
    growth: Array
    stochastic_growth: Array | None
    equilibrium: Array | None
    sites: dict[str, Simulated] = field(default_factory=dict)

    @classmethod
    def of(cls, model: PopulationModel, times: Array, options: SimulationOptions) -> Simulated:
        """Simulate it."""
        runs = typical = simulate(model, times, options)
        if len(model.trees) > 1:
            fewer = options._replace(replicates=options.replicates // 5)
            typical = simulate(model, times, fewer, _median_tree(model.dynamics.growth_rate()))
        if len(model.sites) < 2:
            return cls._with_growth(next(iter(model.sites.values()), model), runs, typical)
        sites = {
            name: cls._with_growth(site, runs.at(place), typical.at(place))
            for place, (name, site) in enumerate(model.sites.items())
        }
        each = list(sites.values())
        growth = np.array([site.growth for site in each]).max(0)
        stochastic = equilibrium = None
        if model.has_years:
            rates = [
                s.growth[runs.chosen] if s.stochastic_growth is None else s.stochastic_growth
                for s in each
            ]
            stochastic = np.max(rates, axis=0)
        if levels := [site.equilibrium for site in each if site.equilibrium is not None]:
            equilibrium = np.sum(levels, axis=0)
        return cls(runs, typical, growth, stochastic, equilibrium, sites)

    @classmethod
    def _with_growth(cls, model: PopulationModel, runs: Sample, typical: Sample) -> Simulated:
        strikes = sum(special.xlog1py(c.rate, -c.deaths) for c in model.scenario.catastrophes)
        stochastic = equilibrium = None
        if model.dynamics.has_years:
            stochastic = model.dynamics_of(runs.chosen).stochastic_growth_rate() + strikes
        if model.dynamics.observed_numbers is not None:
            equilibrium = model.dynamics.equilibrium()
        return cls(runs, typical, model.dynamics.growth_rate() + strikes, stochastic, equilibrium)

    @cached_property
    def risks(self) -> Risks:
        return Risks.counted(self.runs)

    @property
    def log_means(self) -> Array:
        log_sizes = self.runs.log_sizes.astype(float)
        return special.logsumexp(log_sizes, 1) - np.log(log_sizes.shape[1])

    @property
    def log_sizes(self) -> tuple[Array, Array]:
        every, typical = (np.concatenate(p.log_sizes) for p in (self.runs, self.typical_runs))
        return every.astype(float), typical.astype(float)

    def shares(self) -> dict[str, float]:
        if not self.runs.paired:
            return super().shares()
        rates = super().shares()["rates"]
        luck = np.minimum(self.runs.demographic_variance[-1] / self._total_variance, 1 - rates)
        return {"rates": rates, "years": 1 - rates - luck, "luck": luck}


def _median_tree(growth: Array) -> NDArray[np.intp]:
    return np.argsort(growth)[[len(growth) // 2]]
