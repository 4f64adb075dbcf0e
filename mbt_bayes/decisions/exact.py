"""Scenarios solved from the equations. Within a tree, families are independent."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.parallel import parallel_map
from mbt_bayes.core.dynamics import Dynamics
from mbt_bayes.core.scenario import Arrival
from mbt_bayes.decisions.model import PopulationModel
from mbt_bayes.errors import ConvergenceWarning, FitError

CHUNK = 256  # trees that are solved together
_ACCEPTABLE = 3e-3  # relative error on a grid, beyond which the user is told


class Solution(NamedTuple):
    """In each tree: the growth rate; and by time, log P(nobody), log mean and log variance."""

    growth: Array
    log_risk: Array
    log_mean: Array
    log_variance: Array
    error: Array


def _by_chunk(work: Callable, model: PopulationModel, jobs: int, progress: bool) -> list[Array]:
    """``work`` on a few trees at a time, alike in pace, with its arrays put back in order."""
    order = np.argsort(model.dynamics.pace())
    chunks = np.split(order, range(CHUNK, len(order), CHUNK))
    label = "Projecting" if progress else None
    results = parallel_map(lambda rows: work(model.dynamics_of(rows)), chunks, jobs, label)
    *parts, error = (np.concatenate(p)[np.argsort(order)] for p in zip(*results, strict=True))
    if not np.all(error < 1):
        raise FitError(
            "The changes by age could not be solved for these rates. Give the scenario a ceiling "
            "that is too high to matter, so that it is simulated instead."
        )
    if error.max() > _ACCEPTABLE:
        message = (
            f"With these changes by age, the chance that a family lasts may be out by "
            f"{error.max():.1%} of itself in {(error > _ACCEPTABLE).sum()} of {len(error)} trees."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=4)
    return [*parts, error]


def log_loss(persistence: Array, females: float, survival: float) -> Array:
    """The log-probability that all the families of so many females fail."""
    return special.xlog1py(females, -survival * persistence)


def _log_moments(arrival: Arrival, log_mean: Array, log_variance: Array) -> tuple[Array, Array]:
    """Of all the families of one arrival, from the mean m and variance v of a survivor's family.

    If she survives her release with chance s, hers has mean s m and variance s v + s (1 - s) m^2.
    """
    with np.errstate(divide="ignore"):
        log_survivors = np.log(arrival.females * arrival.survival)
        log_death = np.log(1 - arrival.survival)
    log_spread = np.logaddexp(log_variance, log_death + 2 * log_mean)
    return log_survivors + log_mean, log_survivors + log_spread


def _solve(times: Array, dynamics: Dynamics) -> Solution:
    arrivals, finite = dynamics.scenario.arrivals, np.isfinite(times)
    ages, columns = np.unique([arrival.age for arrival in arrivals], return_inverse=True)
    growth = dynamics.growth_rate()
    log_risk, error = np.zeros((len(growth), len(times))), np.zeros(len(growth))
    log_mean, log_variance = np.full((2, *log_risk.shape), -np.inf)
    if not finite.all():
        for_ever = dynamics.eventual_persistence(ages)
        for arrival, column in zip(arrivals, columns, strict=True):
            log_risk[:, -1] += log_loss(for_ever[:, column], arrival.females, arrival.survival)
    if finite.any():
        since = times[finite] - np.array([[arrival.time] for arrival in arrivals])
        spans = np.unique(np.maximum(since, 0))
        families = dynamics.families(ages, spans)
        persistence, error = families.persistence
        for arrival, column, elapsed in zip(arrivals, columns, since, strict=True):
            there = np.flatnonzero(elapsed >= 0)
            hers = np.s_[:, np.searchsorted(spans, elapsed[there]), column]
            log_risk[:, there] += log_loss(persistence[hers], arrival.females, arrival.survival)
            added = _log_moments(arrival, families.log_mean[hers], families.log_variance[hers])
            for log_total, log_part in zip((log_mean, log_variance), added, strict=True):
                log_total[:, there] = np.logaddexp(log_total[:, there], log_part)
    return Solution(growth, log_risk, log_mean, log_variance, error)


def solve(model: PopulationModel, times: Array, jobs: int, progress: bool) -> Solution:
    """The population at increasing times, of which the last may be infinite."""
    work = partial(_solve, model.trees.clock.last_count(times))
    return Solution(*_by_chunk(work, model, jobs, progress))


def _persistence(
    end: float, arrivals: Sequence[Arrival], dynamics: Dynamics
) -> tuple[Array, Array]:
    """The chance that the family of one female of each arrival is alive at the end; its error."""
    ages, columns = np.unique([arrival.age for arrival in arrivals], return_inverse=True)
    if end == np.inf:
        for_ever = dynamics.eventual_persistence(ages)
        return for_ever[:, columns], np.zeros(len(for_ever))
    spans, rows = np.unique([end - arrival.time for arrival in arrivals], return_inverse=True)
    chance, error = dynamics.persistence(ages, spans)
    return chance[:, rows, columns], error


def prospects(
    model: PopulationModel, ages: Array, jobs: int, progress: bool
) -> tuple[Array, Array]:
    """What further founders could add to a scenario, at its horizon.

    Returns the log-risk without them (trees,), and the chance that the family of one female of
    each age is alive (trees, ages), given that she survives her release.
    """
    present = model.scenario.arrivals
    arrivals = [*present, *(Arrival(0.0, age, 1, 1.0) for age in ages)]
    end = float(model.trees.clock.last_count(np.array(model.scenario.horizon or np.inf)))
    persistence = _by_chunk(partial(_persistence, end, arrivals), model, jobs, progress)[0]
    log_risk = np.zeros(len(persistence))
    for k, arrival in enumerate(present):
        log_risk += log_loss(persistence[:, k], arrival.females, arrival.survival)
    return log_risk, persistence[:, len(present) :]
