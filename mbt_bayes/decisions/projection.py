"""A scenario carried forward in every tree of a fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.bands import Band, quantile_band
from mbt_bayes.core.caveats import Caveat, labels, warn_of
from mbt_bayes.core.dynamics import Animals
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.core.sizes import from_log
from mbt_bayes.core.trees import Trees
from mbt_bayes.decisions import animals, spread
from mbt_bayes.decisions.arguments import checked_scenario, reporting_times
from mbt_bayes.decisions.cost import check_cost
from mbt_bayes.decisions.model import Ensemble, PopulationModel
from mbt_bayes.decisions.outcome import Outcome, Simulated, Solved
from mbt_bayes.decisions.simulated import REPLICATES, SimulationOptions
from mbt_bayes.errors import DataError
from mbt_bayes.results.census import crowding_caveats
from mbt_bayes.results.estimate import Estimate
from mbt_bayes.results.wording import describe_covariates


def with_caveats(table: pd.DataFrame, caveats: tuple[Caveat, ...]) -> pd.DataFrame:
    """The table, carrying them in ``attrs["caveats"]``."""
    table.attrs["caveats"] = caveats
    return table


def doubts_to_draw(caveats: tuple[Caveat, ...]) -> tuple[str, str]:
    """The labels of the severe caveats, and of the others."""
    return labels(c for c in caveats if c.severe), labels(c for c in caveats if not c.severe)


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
        The share of trees whose long-run growth rate is negative, with the scenario's changes,
        catastrophes and years, and without a ceiling or crowding.
    seed
        Repeats a simulation; None if nothing was simulated.
    caveat
        In a few words, how the fitting failed; empty if it did not.
    caveats
        Every reason to doubt this projection, a sentence each. Its tables carry them too, in
        ``attrs["caveats"]``.
    unit
        Of ages and times.
    inbreeding_load
        In words, the inbreeding depression that acted; empty if none did.
    """

    scenario: Scenario
    extinction_probability: float
    monte_carlo_error: float
    declining_probability: float
    seed: int | None
    caveat: str
    caveats: tuple[Caveat, ...] = field(kw_only=True)
    unit: str = field(kw_only=True)
    inbreeding_load: str = field(kw_only=True)
    _covariates: Mapping[str, Any] = field(kw_only=True)  # of the covariates that stay fixed
    _times: Array = field(kw_only=True)
    _outcome: Outcome = field(kw_only=True)
    _rounding: Array = field(kw_only=True)  # of each tree's growth rate
    _site: str | None = field(default=None, kw_only=True)  # if this is one site of several

    @property
    def sites(self) -> tuple[str, ...]:
        """The names that :meth:`at` takes."""
        return tuple(self.scenario.sites if self._site is None else [self._site])

    def at(self, site: str) -> Projection:
        """The projection of one site. Its extinction is final once no more animals can reach it."""
        if site not in self.sites:
            known = f"The sites are {', '.join(self.sites)}" if self.sites else "None is named"
            raise DataError(f"Unknown site {site!r}. {known}.")
        assert isinstance(self._outcome, Simulated)
        outcome = self._outcome.sites.get(site, self._outcome)
        fixed = {**self._covariates, **self.scenario.sites[site].covariates}
        figures = _headline(outcome, self._rounding)
        return replace(self, **figures, _outcome=outcome, _covariates=fixed, _site=site)

    @property
    def _animals(self) -> Animals | None:
        return self._outcome.runs.animals if isinstance(self._outcome, Simulated) else None

    def runs(self, *, by_site: bool = True) -> pd.DataFrame:
        """Every simulated run, at each time and site; or without ``by_site``, for the whole.

        Returns
        -------
        DataFrame
            Columns run, time, site, females, males, gene_diversity and inbreeding (the mean
            coefficient). The last three need a mating system, and the last two both sexes alive.
        """
        if not isinstance(self._outcome, Simulated):
            raise DataError("This projection was solved from equations, so it has no runs.")
        table = animals.run_table(
            self._outcome.runs.log_sizes, self._animals, self._times, self.sites, by_site
        )
        return with_caveats(
            table if self.scenario.mating else table.assign(males=np.nan), self.caveats
        )

    def shortfalls(self) -> pd.DataFrame:
        """For each of the scenario's moves: how often its source had too few, and by how many."""
        if not self.scenario.moves or self._animals is None:
            raise DataError("This scenario has no moves, so nothing can fall short.")
        return with_caveats(animals.shortfall_table(self._animals, self.scenario), self.caveats)

    @property
    def has_years(self) -> bool:
        """Whether the runs met good and bad years."""
        return isinstance(self._outcome, Simulated) and self._outcome.runs.paired

    @property
    def is_crowded(self) -> bool:
        """Whether the rates depend on density."""
        return self._outcome.equilibrium is not None

    def bands(self, level: float = 0.95) -> pd.DataFrame:
        """Extinction and the number of females over time, with intervals of probability ``level``.

        Returns
        -------
        DataFrame
            Columns curve, time, estimate, lower, upper and monte_carlo_error (of extinction).

            - "extinction": the mean risk, and the interval that uncertain rates give it.
            - "size": the median and interval of the number of females, from rates and luck.
            - "size_rates_only": the same for the expected number, which differs between trees.
            - "size_luck_only": the same within one tree, that of median growth rate. Good and
              bad years count as luck here.
            - With a mating system, "males" as for "size"; and "gene_diversity" (expected
              heterozygosity, from 0 to 1) and "inbreeding", as the mean and interval among the
              runs that still have both sexes.
        """
        risks = self._outcome.risks
        risk = {**risks.band(level)._asdict(), "monte_carlo_error": risks.errors}
        parts = [pd.DataFrame({"curve": "extinction", "time": self._times, **risk})]
        for name, logs in self._outcome.log_size_bands(level).items():
            sizes = from_log(np.array(logs))
            sizes = sizes if name == "size_rates_only" else np.rint(sizes)
            columns = dict(zip(Band._fields, sizes, strict=True))
            times = self._times[: sizes.shape[1]]
            parts.append(pd.DataFrame({"curve": name, "time": times, **columns}))
        if self._animals and self.scenario.mating:
            for name, band in animals.bands(self._animals.census[..., -1], level).items():
                parts.append(pd.DataFrame({"curve": name, "time": self._times, **band._asdict()}))
        return with_caveats(pd.concat(parts, ignore_index=True), self.caveats)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The curves of :meth:`bands` at the horizon, and three more rows.

        "growth_rate" is per unit of time, and "declining" is the probability that it is negative.
        "share_due_to_rates" is the part of the doubt about extinction (the variance of the
        outcome) that knowing the rates would remove; the rest is luck, and any ranges.

        With good and bad years, "growth_rate" is that of the mean year. "stochastic_growth_rate"
        is what a large population achieves in the long run, and decides "declining".
        "share_due_to_years" and "share_due_to_luck" divide the rest of the doubt.

        With crowding, growth rates are those of a population too small to be crowded, and
        "equilibrium" is the census at which it stops growing: 0 if it declines, and infinite if
        crowding does not stop it.

        Growth rates are the females', without inbreeding or a lack of mates, at the best site.
        """
        bands, outcome = self.bands(level), self._outcome
        last = bands[bands.time == self._times[-1]].set_index("curve")[list(Band._fields)]
        last.loc["growth_rate"] = _interval(outcome.growth, level)
        last.loc["declining"] = self.declining_probability, np.nan, np.nan
        for cause, share in outcome.shares().items():
            last.loc[f"share_due_to_{cause}"] = share, np.nan, np.nan
        if outcome.stochastic_growth is not None:
            last.loc["stochastic_growth_rate"] = _interval(outcome.stochastic_growth, level)
        if outcome.equilibrium is not None:
            last.loc["equilibrium"] = _interval(outcome.equilibrium, level)
        return with_caveats(last.astype(float).rename_axis("quantity"), self.caveats)

    def plot(self, level: float = 0.95, *, axes: Sequence[Any] | None = None) -> Any:
        """Extinction over time, and the fans of the number of females. Returns the axes.

        With a mating system, :meth:`plot_animals` follows, unless only two ``axes`` are given.
        """
        from mbt_bayes.plots.scenarios import draw_projection
        from mbt_bayes.plots.style import panels

        if not np.isfinite(self._times).any():
            raise DataError("With no horizon there is nothing to plot; give project some times.")
        four = self.scenario.mating and (axes is None or np.size(axes) == 4)
        shown = panels(axes, 4, rows=2) if four else panels(axes, 2)
        draw_projection(
            self._risk_table(level),
            self._size_tables(level),
            {name: site._risk_table(level) for name, site in self._several_sites.items()},
            unit=self.unit,
            level=level,
            threshold=self.scenario.threshold,
            years=self.has_years,
            doubts=doubts_to_draw(self.caveats),
            axes=shown[:2],
        )
        if four:
            self._draw_animals(level, shown[2:], "cd")
        return shown

    def plot_animals(self, level: float = 0.95, *, axes: Sequence[Any] | None = None) -> Any:
        """Numbers by sex and site, and gene diversity with inbreeding. Returns the two axes."""
        if not self.scenario.mating:
            raise DataError("Without a mating system there are no males and no genes to plot.")
        return self._draw_animals(level, axes, "ab")

    def _draw_animals(self, level: float, axes: Sequence[Any] | None, letters: str) -> Any:
        from mbt_bayes.plots.scenarios import draw_animals

        sites = {name: site.bands(level) for name, site in self._several_sites.items()}
        return draw_animals(self.bands(level), sites, self.unit, level, letters, axes)

    @property
    def _several_sites(self) -> dict[str, Projection]:
        return {name: self.at(name) for name in self.sites if len(self.sites) > 1}

    def _risk_table(self, level: float) -> pd.DataFrame:
        table = pd.DataFrame({"time": self._times, **self._outcome.risks.band(level)._asdict()})
        return table[np.isfinite(self._times)]

    def _size_tables(self, level: float) -> dict[str, pd.DataFrame]:
        """The fans, as natural logs, which can be drawn however large the population."""
        times = self._times[np.isfinite(self._times)]
        bands = self._outcome.log_size_bands(level).items()
        return {name: pd.DataFrame({"time": times, **band._asdict()}) for name, band in bands}

    def __repr__(self) -> str:
        horizon = self.scenario.horizon
        when = "ever" if horizon is None else f"by {horizon:g} {self.unit}"
        how = "" if self.seed is None else f" (simulated, error {self.monte_carlo_error:.2g})"
        caveat = f"; {labels(self.caveats)}" if self.caveats else ""
        risk = f"chance of extinction {when} {self.extinction_probability:.4g}"
        fixed = f"; for {describe_covariates(self._covariates)}" if self._covariates else ""
        where = "" if self._site is None else f" at {self._site}"
        return f"<Projection{where}: {risk}{how}{fixed}{caveat}>"


def _interval(values: Array, level: float) -> tuple:
    band = quantile_band(values, level)
    return band if len(values) > 1 else (band.estimate, np.nan, np.nan)


def _headline(outcome: Outcome, rounding: Array) -> dict[str, Any]:
    declining = outcome.growth < -rounding
    if outcome.stochastic_growth is not None:
        declining = outcome.stochastic_growth < 0
    return {
        "extinction_probability": float(outcome.risks.mean[-1]),
        "monte_carlo_error": float(outcome.risks.errors[-1]),
        "declining_probability": float(declining.mean()),
    }


def _unlimited_growth(model: PopulationModel, outcome: Outcome) -> tuple[Caveat, ...]:
    """A caveat if nothing limits the population, and it goes far beyond any that was counted."""
    fit, scenario = model.ensemble.fit, model.scenario
    has_capacity = scenario.capacity or any(site.capacity for site in scenario.sites.values())
    limited = scenario.ceiling or has_capacity or model.dynamics.observed_numbers
    if fit is None or limited or scenario.horizon is None:
        return ()
    size = from_log(spread.log_band(outcome.log_means[:, -1:], 0.5).estimate)[0]
    return crowding_caveats(fit.inputs, fit.life_cycle, size)


def projection_of(model: PopulationModel, times: Array, options: SimulationOptions) -> Projection:
    """``project``, for arguments that have been checked."""
    outcome = (Simulated if model.simulated else Solved).of(model, times, options)
    rounding = 1e-13 * model.dynamics.pace()
    return Projection(
        model.scenario,
        **_headline(outcome, rounding),
        seed=options.seed if model.simulated else None,
        caveat=model.ensemble.failure,
        caveats=model.caveats() + outcome.risks.caveats + _unlimited_growth(model, outcome),
        inbreeding_load=model.inbreeding_load,
        unit=model.ensemble.unit,
        _covariates=model.fixed_covariates,
        _times=times,
        _outcome=outcome,
        _rounding=rounding,
    )


def project(
    fit: Estimate | Trees,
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
        round step if the horizon is under 10 years or over 200. Under birth pulse, a time inside a
        class gives the population at the start of that class.
    replicates, seed
        For a scenario that must be simulated: the number of runs in all, and their seed.
    jobs
        Number of workers; -1 for one a core. The result does not depend on it.
    progress
        Whether to show a bar during long work.
    """
    model = Ensemble.of(fit).under(checked_scenario(scenario))
    at = reporting_times(model, times)
    options = SimulationOptions.of(replicates, seed, jobs, progress)
    check_cost(model, options.replicates, progress)
    projection = projection_of(model, at, options)
    warn_of(projection.caveats)
    return projection
