"""Bands from refitting resampled data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from mbt_bayes.backend.parallel import parallel_map
from mbt_bayes.core.bands import Band
from mbt_bayes.core.caveats import Caveat, warn_of
from mbt_bayes.core.delta import normal_quantile
from mbt_bayes.core.known import KnownSurvival
from mbt_bayes.core.life_cycle import FitInputs, LifeCycle
from mbt_bayes.core.optimiser import Refit
from mbt_bayes.core.outputs import Limits, Output
from mbt_bayes.core.pseudo_likelihood import Weighting
from mbt_bayes.core.tables import Data
from mbt_bayes.core.trees import Trees
from mbt_bayes.data.unknown_mothers import with_young_shared
from mbt_bayes.errors import DataError, FitError, whole_number
from mbt_bayes.inference.classical import doubts
from mbt_bayes.inference.classical.arguments import PriorChoice, checked_estimator
from mbt_bayes.inference.classical.point import point_fit
from mbt_bayes.inference.classical.resample import (
    check_resampling,
    checked_truth,
    describe,
    replicate,
)
from mbt_bayes.inference.classical.results import PointFit
from mbt_bayes.life_cycles import named_cycle
from mbt_bayes.results.estimate import Estimate

INTERVALS = ("percentile", "normal")
_TOLERATED = 0.025  # a larger share of doubtful replicates could fill the tail of a 95% band


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Estimate):
    """The result of :func:`bootstrap`. ``trees`` holds every replicate that gave a tree.

    Attributes
    ----------
    fit
        The estimate from the data themselves.
    interval
        "percentile" for the median and quantiles of the replicates; "normal" for the paper's
        mean +/- 1.96 standard deviations (at a level of 0.95).
    resampling
        What was drawn, in words.
    failures
        The reason, by its number, for each replicate that gave no tree.
    unconverged
        The numbers of the replicates that were still improving at the limit. They are kept.
    """

    fit: PointFit
    interval: str
    resampling: str
    failures: Mapping[int, str]
    unconverged: tuple[int, ...]

    _METHOD: ClassVar[str] = "bootstrap"

    @property
    def replicates(self) -> int:
        """The number of replicates that were tried."""
        return len(self.trees) + len(self.failures)

    @property
    def converged(self) -> bool:
        """Whether the fit converged, and at most 2.5% of replicates failed or did not."""
        return self.fit.converged and not self._too_many_lost

    @property
    def _too_many_lost(self) -> bool:
        return len(self.failures) + len(self.unconverged) > _TOLERATED * self.replicates

    def at(self, **covariates: Any) -> Self:
        """The same estimate for females with these covariates, as in ``fit.at(site="north")``."""
        return replace(super().at(**covariates), fit=self.fit.at(**covariates))

    def with_interval(self, interval: str) -> Bootstrap:
        """The same replicates, with "percentile" or "normal" bands."""
        return replace(self, interval=_checked_interval(interval))

    def band(self, output: Output, level: float = 0.95, limits: Limits = (-np.inf, np.inf)) -> Band:
        """The centre and interval of an output over the replicates. See :meth:`Estimate.band`."""
        if self.interval == "percentile":
            return super().band(output, level, limits)
        values = np.asarray(output(self.trees), dtype=float)
        spread = np.where(np.isfinite(values), values, np.nan).std(0, ddof=1)
        mean, half = values.mean(0), normal_quantile(level) * spread
        return Band(mean, np.clip(mean - half, *limits), np.clip(mean + half, *limits))

    def _tally(self) -> str:
        return (
            f"{self.replicates:,} replicates, {len(self.failures):,} failed, "
            f"{len(self.unconverged):,} unconverged"
        )

    def _details(self) -> str:
        return f"{self.fit._METHOD}, {self.resampling}; {self._tally()}; {self.interval} bands"

    @property
    def inputs(self) -> FitInputs:
        return self.fit.inputs

    @property
    def _has_prior(self) -> bool:
        return self.fit._has_prior

    def _own_caveats(self) -> tuple[Caveat, ...]:
        found = self.fit._tree_caveats()
        if self.failures or self.unconverged:
            text = f"Of {self._tally()}. The bands leave out only those that failed."
            severe = self._too_many_lost
            label = "not converged" if severe else "a few replicates failed or did not converge"
            text += _first_failure(self.failures)
            found += (Caveat(text, label, severe=severe, kind="convergence"),)
        return found + doubts.of_old_age_in_replicates(self.trees, self.life_cycle)


def _first_failure(failures: Mapping[int, str]) -> str:
    return f" The first failure: {failures[min(failures)]}" if failures else ""


def _checked_interval(interval: str) -> str:
    if interval not in INTERVALS:
        raise DataError(f'interval must be "percentile" or "normal"; got {interval!r}.')
    return interval


def _refit(fit: PointFit, truth: Trees | None, number: int) -> Refit | str:
    """One replicate's optimum, or the reason why it has none."""
    rng = np.random.default_rng([fit.seed, 0, number])
    try:
        return fit._solution.refit(replicate(fit.data, fit._estimator.known, truth, rng), rng)
    except (DataError, FitError) as error:
        return str(error)


def bootstrap(
    data: Data,
    phases: int | None = None,
    *,
    life_cycle: LifeCycle | str | None = None,
    replicates: int = 200,
    estimator: str | None = None,
    interval: str = "percentile",
    truth: Trees | None = None,
    priors: PriorChoice = None,
    weighting: Weighting | None = None,
    known: Sequence[KnownSurvival] = (),
    starts: int = 25,
    seed: int | None = None,
    jobs: int = -1,
    progress: bool = True,
) -> Bootstrap:
    """Refit resampled data, to see how much an estimate would vary.

    Lives are drawn with replacement, with their years, covariates and sightings. In a table, each
    class is redrawn independently from its numbers at risk or standard errors; a table with
    neither is refused. So are data that cannot vary, such as one animal. Choices that the life
    cycle makes from the data are made once, and kept for every replicate.

    Parameters
    ----------
    data
        Life vectors or a table of rates.
    replicates
        The number of resamples.
    estimator
        "mle" (the default for lives), "map" or "least_squares" (the default for a table).
        Where the life cycle does not have that default, it is "map".
    interval
        "percentile", or "normal" for the paper's mean +/- 1.96 standard deviations.
    truth
        A known tree, from which each replicate is simulated with the size, classes, late entry
        and censoring of ``data``. A fitted tree gives the parametric bootstrap.
    priors, weighting
        As for :func:`fit_map`. Least squares takes its weights from ``weighting``.
    known
        As for :func:`fit_mle`. Each replicate redraws it, with its standard error.
    phases, life_cycle, starts, seed, jobs, progress
        As for :func:`fit_mle`. ``starts`` is for the fit to the data themselves.

    Returns
    -------
    Bootstrap
        With ``trees``, ``fit``, ``failures``, ``bands()`` and ``summary()``.
    """
    data, cycle = with_young_shared(data), named_cycle(phases, life_cycle)
    recipe = checked_estimator(
        data, [cycle], estimator, priors=priors, weighting=weighting, known=known, starts=starts
    )
    replicates = whole_number("replicates", replicates, 2, 1_000_000)
    interval, truth = _checked_interval(interval), checked_truth(truth)
    check_resampling(data, truth)
    fit = point_fit(recipe, data, cycle, seed, jobs, progress, by_default=estimator is None)
    task, label = partial(_refit, fit, truth), "bootstrap" if progress else None
    outcomes = dict(enumerate(parallel_map(task, range(replicates), jobs, label)))
    failures = {i: reason for i, reason in outcomes.items() if isinstance(reason, str)}
    refits = {i: refit for i, refit in outcomes.items() if isinstance(refit, Refit)}
    if len(refits) < 2:
        raise FitError(
            f"{len(failures):,} of {replicates:,} replicates failed.{_first_failure(failures)}"
        )
    result = Bootstrap(
        data=data,
        trees=fit._solution.trees_of(list(refits.values())),
        life_cycle=fit.life_cycle,
        fit=fit,
        interval=interval,
        resampling=describe(data, truth),
        failures=failures,
        unconverged=tuple(i for i, refit in refits.items() if not refit.converged),
    )
    warn_of(result.caveats)
    return result
