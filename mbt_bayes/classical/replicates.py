"""Bands from refitting resampled data."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from mbt_bayes.birth_flow.numerics.objective import LivesProblem
from mbt_bayes.birth_flow.search.optimise import Objective, Optimum, rearrange
from mbt_bayes.birth_flow.search.starts import noisy, paper_seed
from mbt_bayes.birth_flow.tree.mbt import MBT
from mbt_bayes.classical.delta import normal_quantile
from mbt_bayes.classical.estimator import Estimator, PriorChoice, with_exact_zeros
from mbt_bayes.classical.point import RESULTS, point_fit
from mbt_bayes.classical.resample import checked_truth, describe, drawn_lives, resampled
from mbt_bayes.classical.results import PointFit, never_dies
from mbt_bayes.errors import ConvergenceWarning, DataError, DataWarning, FitError, whole_number
from mbt_bayes.estimate.parallel import parallel_map
from mbt_bayes.estimate.pseudo import Weighting
from mbt_bayes.estimate.result import Band, Estimate, Limits, Output
from mbt_bayes.estimate.tables import Data
from mbt_bayes.numerics.arrays import Array
from mbt_bayes.numerics.plan import per_term

INTERVALS = ("percentile", "normal")
# The starts of a replicate: optima of the full data, noisy seeds, and rearrangements of its best.
_OPTIMA, _NOISY, _REARRANGED = 4, 2, 4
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
        doubtful = len(self.failures) + len(self.unconverged)
        return self.fit.converged and doubtful <= _TOLERATED * self.replicates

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

    def _caveat(self) -> str:
        return self.fit._doubt() if self.converged else "not converged"


def _checked_interval(interval: str) -> str:
    if interval not in INTERVALS:
        raise DataError(f'interval must be "percentile" or "normal"; got {interval!r}.')
    return interval


def _warm_starts(estimator: Estimator, objective: Objective, found: list[Optimum]) -> list[Array]:
    """The best distinct optima, moved off the limits of their rates.

    A rate at a limit is a stationary point of the descent. Left there, it would stay in every
    replicate, and the bands would be too narrow.
    """
    distinct = found[:1]
    for optimum in found:
        if distinct[-1].loss + estimator.same_within(found[0].loss) < optimum.loss < np.inf:
            distinct.append(optimum)
    thetas = [optimum.theta for optimum in distinct[:_OPTIMA]]
    if objective.prior is not None:
        return thetas
    link = objective.link((len(thetas[0]) + 1) // 3)
    most = link.scale * np.sinh(link.reach) ** 2
    return [np.clip(theta, 0.02 * link.scale, 0.5 * most) for theta in thetas]


def replicate_objective(
    estimator: Estimator, fit: PointFit, truth: MBT | None, rng: np.random.Generator
) -> Objective:
    """The fit's objective, with its prior and limits, for one resample of its data."""
    data: Data = fit.data
    problem = fit._objective.problem
    if truth is None and isinstance(problem, LivesProblem):
        counts = np.bincount(drawn_lives(data, rng), minlength=len(data))  # type: ignore[arg-type]
        problem = problem._replace(weights=per_term(problem.plan, counts.astype(float)))
    else:
        problem = estimator.objective(resampled(data, truth, rng), fit.phases).problem
    return replace(fit._objective, problem=problem)


def _replicate(
    estimator: Estimator, fit: PointFit, truth: MBT | None, warm: list[Array], number: int
) -> Optimum | str:
    """One replicate's optimum, or the reason why it has none."""
    rng = np.random.default_rng([fit.seed, 0, number])
    try:
        objective = replicate_objective(estimator, fit, truth, rng)
    except (DataError, FitError) as error:
        return str(error)
    seed = paper_seed(objective.rates, fit.phases)
    thetas = [*warm, *(noisy(seed, rng) for _ in range(_NOISY + _OPTIMA - len(warm)))]
    found = sorted(objective.descend_all(thetas), key=lambda optimum: optimum.loss)
    if not np.isfinite(found[0].loss):
        return "The resampled data have probability zero at every start."
    return with_exact_zeros(objective, rearrange(objective, found, rng, _REARRANGED)[0])


def bootstrap(
    data: Data,
    phases: int,
    *,
    replicates: int = 200,
    estimator: str | None = None,
    interval: str = "percentile",
    truth: MBT | None = None,
    priors: PriorChoice = None,
    weighting: Weighting | None = None,
    starts: int = 25,
    seed: int | None = None,
    jobs: int = -1,
    progress: bool = True,
) -> Bootstrap:
    """Refit resampled data, to see how much an estimate would vary.

    Lives are drawn with replacement. In a table, each class is redrawn independently from its
    numbers at risk or standard errors; a table with neither is refused.

    Parameters
    ----------
    data
        Life vectors or a table of rates.
    replicates
        The number of resamples.
    estimator
        "mle" (the default for lives), "map" or "least_squares" (the default for a table).
    interval
        "percentile", or "normal" for the paper's mean +/- 1.96 standard deviations.
    truth
        A known tree, from which each replicate is simulated with the size, classes, late entry
        and censoring of ``data``. A fitted tree gives the parametric bootstrap.
    priors, weighting
        As for :func:`fit_map`. Least squares takes its weights from ``weighting``.
    phases, starts, seed, jobs, progress
        As for :func:`fit_mle`. ``starts`` is for the fit to the data themselves.

    Returns
    -------
    Bootstrap
        With ``trees``, ``fit``, ``failures``, ``bands()`` and ``summary()``.
    """
    recipe = Estimator.checked(data, estimator, priors, weighting, starts)
    replicates = whole_number("replicates", replicates, 2, 1_000_000)
    interval, truth = _checked_interval(interval), checked_truth(truth)
    resampled(data, truth, np.random.default_rng(0))  # refuses unsuitable data before any fit
    fit, found = point_fit(RESULTS[recipe.kind], recipe, data, phases, seed, jobs, progress)
    warm = _warm_starts(recipe, fit._objective, found)
    task, label = partial(_replicate, recipe, fit, truth, warm), "bootstrap" if progress else None
    outcomes = dict(enumerate(parallel_map(task, range(replicates), jobs, label)))
    failures = {i: reason for i, reason in outcomes.items() if isinstance(reason, str)}
    optima = {i: optimum for i, optimum in outcomes.items() if isinstance(optimum, Optimum)}
    first = f" The first failure: {failures[min(failures)]}" if failures else ""
    if len(optima) < 2:
        raise FitError(f"{len(failures):,} of {replicates:,} replicates failed.{first}")
    trees = MBT._from_theta(np.array([o.theta for o in optima.values()]), data.daughter_share)
    unconverged = tuple(i for i, optimum in optima.items() if not optimum.converged)
    result = Bootstrap(
        data,
        trees,
        fit,
        interval,
        describe(data, truth),
        failures,
        unconverged,
        life_cycle=fit.life_cycle,
    )
    if failures or unconverged:
        message = f"Of {result._tally()}. The bands leave out only those that failed.{first}"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    if endless := never_dies(trees).sum():
        warnings.warn(
            f"In {endless:,} of {replicates:,} replicates the oldest females never die, so life "
            'expectancy is infinite there. Fewer phases, or estimator="map", avoids that.',
            DataWarning,
            stacklevel=2,
        )
    return result
