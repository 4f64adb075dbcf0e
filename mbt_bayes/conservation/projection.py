"""A scenario carried forward in every tree of a fit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import special

from mbt_bayes.birth_flow.dynamics.schedule import Schedule, some
from mbt_bayes.birth_flow.tree.mbt import MBT
from mbt_bayes.conservation import exact, simulated, spread
from mbt_bayes.conservation.source import Source
from mbt_bayes.errors import DataError, whole_number
from mbt_bayes.estimate.result import Band, Estimate, quantile_band, resolve_seed
from mbt_bayes.numerics.arrays import Array
from mbt_bayes.tree.arguments import non_negative
from mbt_bayes.tree.scenario import Scenario
from mbt_bayes.tree.sizes import from_log

REPLICATES = 5000
_YEAR = {"months": 12, "weeks": 52, "days": 365}
_MOST_TIMES = 200


class Effort(NamedTuple):
    """How a simulation is to be run."""

    replicates: int
    seed: int
    jobs: int
    progress: bool

    @classmethod
    def of(cls, replicates: int, seed: int | None, jobs: int, progress: bool) -> Effort:
        """Check the options, and settle the seed."""
        count = whole_number("replicates", replicates, 5 * simulated.RUNS_PER_TREE, 10**6)
        return cls(count, resolve_seed(seed), jobs, progress)


class Outcome(NamedTuple):
    """By tree and time, the risk and the log of the mean size; and the runs, if simulated."""

    trees: NDArray[np.intp]
    risks: Array
    log_means: Array
    solution: exact.Solution | None = None
    runs: simulated.Runs | None = None
    typical_runs: simulated.Runs | None = None

    @property
    def runs_per_tree(self) -> int | None:
        return None if self.runs is None else self.runs.lost.shape[1]


@dataclass(frozen=True, eq=False, repr=False)
class Projection:
    """The result of :func:`project`.

    Attributes
    ----------
    scenario
        What was projected.
    extinction_probability
        The risk at the horizon, averaged over the trees: luck and the rates together.
    monte_carlo_error
        The standard error that simulation leaves in that risk; 0 if nothing was simulated.
    declining_probability
        The share of trees whose long-run growth rate is negative, with the scenario's changes and
        catastrophes, and without its ceiling.
    seed
        Repeats a simulation; None if nothing was simulated.
    caveat
        Why the fit should not be trusted; empty if there is no reason.
    """

    scenario: Scenario
    extinction_probability: float
    monte_carlo_error: float
    declining_probability: float
    seed: int | None
    caveat: str
    _unit: str = field(kw_only=True)
    _times: Array = field(kw_only=True)
    _growth: Array = field(kw_only=True)
    _errors: Array = field(kw_only=True)
    _outcome: Outcome = field(kw_only=True)

    @cached_property
    def _log_sizes(self) -> tuple[Array, Array]:
        """Samples (points, times) of the size: in all trees, and in that of median growth."""
        solution, runs, typical = self._outcome[3:]
        if solution is None:
            assert runs is not None and typical is not None
            both = (part.log_sizes.reshape(-1, len(self._times)) for part in (runs, typical))
            everywhere, middle = (np.asarray(part, float) for part in both)
            return everywhere, middle
        parts = [part[:, np.isfinite(self._times)] for part in solution[1:4]]
        median = np.argsort(self._growth)[[len(self._growth) // 2]]
        times = self._times[np.isfinite(self._times)]
        females = np.sum([a.females * (a.time <= times) for a in self.scenario._arrivals], axis=0)
        middle = spread.log_sizes(females, *(part[median] for part in parts))
        return spread.log_sizes(females, *parts) if len(self._growth) > 1 else middle, middle

    def _log_bands(self, level: float) -> dict[str, Band]:
        finite = np.isfinite(self._times)
        if not finite.any():
            return {}
        means = spread.log_band(self._outcome.log_means[:, finite], level)
        if len(self._growth) == 1:
            means = Band(means.estimate, means.lower * np.nan, means.upper * np.nan)
        both, luck = (spread.log_band(sample, level) for sample in self._log_sizes)
        return {"size": both, "size_rates_only": means, "size_luck_only": luck}

    def _risk_band(self, level: float) -> Band:
        return spread.risk_band(self._outcome.risks, self._outcome.runs_per_tree, level)

    def bands(self, level: float = 0.95) -> pd.DataFrame:
        """Extinction and the number of females over time, with intervals of probability ``level``.

        Returns
        -------
        DataFrame
            Columns curve, time, estimate, lower, upper and monte_carlo_error (of extinction).

            - "extinction": the mean risk, and the interval that uncertain rates give it.
            - "size": the median and interval of the number of females, from rates and luck.
            - "size_rates_only": the same for the expected number, which differs between trees.
            - "size_luck_only": the same within one tree, that of median growth rate.
        """
        risk = {**self._risk_band(level)._asdict(), "monte_carlo_error": self._errors}
        parts = [pd.DataFrame({"curve": "extinction", "time": self._times, **risk})]
        for name, logs in self._log_bands(level).items():
            sizes = from_log(np.array(logs))
            sizes = sizes if name == "size_rates_only" else np.rint(sizes)
            columns = dict(zip(Band._fields, sizes, strict=True))
            times = self._times[: sizes.shape[1]]
            parts.append(pd.DataFrame({"curve": name, "time": times, **columns}))
        return pd.concat(parts, ignore_index=True)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The curves of :meth:`bands` at the horizon, and three more rows.

        "growth_rate" is per unit of time, and "declining" is the probability that it is negative.
        "share_due_to_rates" is the part of the doubt about extinction (the variance of the
        outcome) that knowing the rates would remove; the rest is luck.
        """
        bands, risk = self.bands(level), self.extinction_probability
        last = bands[bands.time == self._times[-1]].set_index("curve")[list(Band._fields)]
        growth = quantile_band(self._growth, level)
        between = spread.risk_spread(self._outcome.risks[:, -1], self._outcome.runs_per_tree)
        share = between / (risk * (1 - risk)) if 0 < risk < 1 else np.nan
        last.loc["growth_rate"] = growth if len(self._growth) > 1 else (growth[0], np.nan, np.nan)
        last.loc["declining"] = self.declining_probability, np.nan, np.nan
        last.loc["share_due_to_rates"] = share, np.nan, np.nan
        return last.astype(float).rename_axis("quantity")

    def plot(self, level: float = 0.95, *, axes: Sequence[Any] | None = None) -> Any:
        """Extinction over time, and the fans of population size. Returns the two axes."""
        from mbt_bayes.plots.scenarios import draw_projection

        if not np.isfinite(self._times).any():
            raise DataError("With no horizon there is nothing to plot; give project some times.")
        return draw_projection(
            self._risk_table(level),
            self._size_tables(level),
            unit=self._unit,
            level=level,
            threshold=self.scenario.threshold,
            caveat=self.caveat,
            axes=axes,
        )

    def _risk_table(self, level: float) -> pd.DataFrame:
        table = pd.DataFrame({"time": self._times, **self._risk_band(level)._asdict()})
        return table[np.isfinite(self._times)]

    def _size_tables(self, level: float) -> dict[str, pd.DataFrame]:
        """The fans, as natural logs, which can be drawn however large the population."""
        times = self._times[np.isfinite(self._times)]
        bands = self._log_bands(level).items()
        return {name: pd.DataFrame({"time": times, **band._asdict()}) for name, band in bands}

    def __repr__(self) -> str:
        horizon = self.scenario.horizon
        when = "ever" if horizon is None else f"by {horizon:g} {self._unit}"
        how = "" if self.seed is None else f" (simulated, error {self.monte_carlo_error:.2g})"
        caveat = f"; {self.caveat}" if self.caveat else ""
        return f"<Projection: extinction {when} {self.extinction_probability:.4g}{how}{caveat}>"


def reporting_times(scenario: Scenario, unit: str, times: ArrayLike | None) -> Array:
    """Increasing times that end at the horizon: by default every year, or a round step."""
    horizon = scenario.horizon or math.inf
    if times is not None:
        given = non_negative("times", times).ravel()
        if np.any(given > horizon):
            raise DataError(f"times must not pass the horizon, {horizon:g}; got {given.max():g}.")
        return np.union1d(given, [horizon])
    if horizon == math.inf:
        return np.array([horizon])
    step = float(_YEAR.get(unit, 1))
    if not 10 <= horizon / step <= _MOST_TIMES:
        power = 10.0 ** math.floor(math.log10(horizon / 100))
        step = next(k * power for k in (1, 2, 5, 10) if horizon <= k * power * 100.001)
    grid = [float(f"{k * step:.12g}") for k in range(math.ceil(horizon / step - 1e-9))]
    return np.union1d(grid, [*scenario.releases, horizon])


def checked_scenario(scenario: Any) -> Scenario:
    """Refuse what is not a scenario, or one whose answer is known before it starts."""
    if not isinstance(scenario, Scenario):
        raise DataError(f"Expected a Scenario; got {type(scenario).__name__}.")
    females = sum(arrival.females for arrival in scenario._arrivals)
    if not females:
        raise DataError("The scenario has no females: give founders, residents or releases.")
    if females <= scenario.threshold and not scenario.releases:
        raise DataError(
            f"threshold ({scenario.threshold}) must be below the number of females at the start "
            f"({females}), or the population counts as extinct at once."
        )
    return scenario


def carry_out(source: Source, scenario: Scenario, times: Array, effort: Effort) -> Projection:
    """``project``, for arguments that have been checked."""
    trees, size = source.trees, len(source.trees.d)
    if scenario._simulated:
        runs = typical = simulated.simulate(trees, scenario, times, *effort)
        growth = Schedule.of(trees, scenario.changes).growth_rate()
        if size > 1:
            median = some(trees, np.argsort(growth)[[size // 2]])
            fewer = effort._replace(replicates=effort.replicates // 5)
            typical = simulated.simulate(median, scenario, times, *fewer)
        log_means = special.logsumexp(runs.log_sizes.astype(float), 1) - np.log(runs.lost.shape[1])
        outcome = Outcome(runs.chosen, runs.lost.mean(1), log_means, None, runs, typical)
        errors = simulated.standard_error(runs.lost, size)
        growth = growth + sum(special.xlog1py(c.rate, -c.deaths) for c in scenario.catastrophes)
    else:
        solution = exact.solve(trees, scenario, times, effort.jobs, effort.progress)
        outcome = Outcome(np.arange(size), np.exp(solution.log_risk), solution.log_mean, solution)
        growth, errors = solution.growth, np.zeros(len(times))
    rounding = 1e-13 * np.abs(trees.D0).max((1, 2))
    return Projection(
        scenario,
        extinction_probability=float(outcome.risks[:, -1].mean()),
        monte_carlo_error=float(errors[-1]),
        declining_probability=float(np.mean(growth < -rounding)),
        seed=effort.seed if scenario._simulated else None,
        caveat=source.caveat,
        _unit=source.unit,
        _times=times,
        _growth=growth,
        _errors=errors,
        _outcome=outcome,
    )


def project(
    fit: Estimate | MBT,
    scenario: Scenario,
    *,
    times: ArrayLike | None = None,
    replicates: int = REPLICATES,
    seed: int | None = None,
    jobs: int = -1,
    progress: bool = True,
) -> Projection:
    """The risk of extinction and the size of the population, under one scenario.

    Founders are combined inside each tree, and only then are the trees averaged, so the result
    carries the uncertainty in the rates as well as the luck of births and deaths.

    Parameters
    ----------
    fit
        A posterior, a bootstrap, any other fit, or an MBT.
    scenario
        Who is released, and under what conditions.
    times
        When to report, besides at the horizon, in the fit's unit. By default every year, or at a
        round step if the horizon is under 10 years or over 200.
    replicates, seed
        For a scenario that must be simulated: the number of runs in all, and their seed.
    jobs
        Number of workers; -1 for one a core. The result does not depend on it.
    progress
        Whether to show a bar during long work.
    """
    source, scenario = Source.of(fit), checked_scenario(scenario)
    source.check_ages(arrival.age for arrival in scenario._arrivals)
    at = reporting_times(scenario, source.unit, times)
    return carry_out(source, scenario, at, Effort.of(replicates, seed, jobs, progress))
