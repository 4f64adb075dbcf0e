"""Scenarios solved from the equations. Within a tree, families are independent."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from mbt_bayes.birth_flow.dynamics import age_grid
from mbt_bayes.birth_flow.dynamics.schedule import Schedule, some
from mbt_bayes.birth_flow.tree import curves, family
from mbt_bayes.birth_flow.tree.matrices import Matrices
from mbt_bayes.errors import ConvergenceWarning, FitError
from mbt_bayes.estimate.parallel import parallel_map
from mbt_bayes.numerics.arrays import Array
from mbt_bayes.tree.scenario import Arrival, Scenario

_CHUNK = 256
_ACCEPTABLE = 3e-3  # relative error on a grid, beyond which the user is told


class Solution(NamedTuple):
    """In each tree: the growth rate; and by time, log P(nobody), log mean and log variance."""

    growth: Array
    log_risk: Array
    log_mean: Array
    log_variance: Array
    error: Array


def _by_chunk(work: Callable, trees: Matrices, jobs: int, progress: bool) -> list[Array]:
    """``work`` on a few trees at a time, alike in stiffness, with its arrays put back in order."""
    order = np.argsort(np.abs(trees.D0).max((1, 2)))
    chunks = [some(trees, part) for part in np.split(order, range(_CHUNK, len(order), _CHUNK))]
    results = parallel_map(work, chunks, jobs, "Projecting" if progress else None)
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


def _families(
    whole: Schedule, growth: Array | None, times: Array, ages: Array, phases: Array
) -> tuple[family.Families, Array]:
    schedule = whole.until(times.max() + ages.max() if times.max() else 0.0)
    if len(schedule.pieces) == 1:
        return family.families(schedule.pieces[0], times, phases), np.zeros(len(phases))
    if growth is None or len(schedule.pieces) < len(whole.pieces):
        growth = schedule.growth_rate()
    return age_grid.families(schedule, growth, times, ages, phases)


def log_loss(lasting: Array, females: float, survival: float) -> Array:
    """The log-probability that all the families of so many females fail."""
    return special.xlog1py(females, -survival * lasting)


def _solve(scenario: Scenario, times: Array, trees: Matrices) -> Solution:
    arrivals, finite = scenario._arrivals, np.isfinite(times)
    ages, column = np.unique([arrival.age for arrival in arrivals], return_inverse=True)
    # Founders grew up under the fitted rates, whatever the scenario does to them afterwards.
    phases, schedule = curves.phases_by_age(trees, ages)[0], Schedule.of(trees, scenario.changes)
    growth, error = schedule.growth_rate(), np.zeros(len(phases))
    log_risk = np.zeros((len(phases), len(times)))
    log_moments = np.full((2, *log_risk.shape), -np.inf)
    if not finite.all():
        for arrival, y in zip(arrivals, schedule.lasting(ages, phases).T[column], strict=True):
            log_risk[:, -1] += log_loss(y, arrival.females, arrival.survival)
    if finite.any():
        since = times[finite] - np.array([[arrival.time] for arrival in arrivals])
        spans, row = np.unique(np.maximum(since, 0), return_inverse=True)
        found, error = _families(schedule, growth, spans, ages, phases)
        for k, arrival in enumerate(arrivals):
            there = np.flatnonzero(since[k] >= 0)
            at = row.reshape(since.shape)[k, there]
            y, mean, pairs = (part[:, at, column[k], None] for part in found[:3])
            one = family.Families(y, mean, pairs, found.shifts)
            log_risk[:, there] += log_loss(y[..., 0], arrival.females, arrival.survival)
            added = np.array(one.log_moments(spans[at], arrival.survival))[..., 0]
            log_moments[:, :, there] = np.logaddexp(
                log_moments[:, :, there], added + np.log(arrival.females)
            )
    return Solution(growth, log_risk, log_moments[0], log_moments[1], error)


def solve(trees: Matrices, scenario: Scenario, times: Array, jobs: int, progress: bool) -> Solution:
    """The population at increasing times, of which the last may be infinite."""
    return Solution(*_by_chunk(partial(_solve, scenario, times), trees, jobs, progress))


def _prospects(scenario: Scenario, arrivals: Sequence[Arrival], trees: Matrices) -> tuple:
    ages, column = np.unique([arrival.age for arrival in arrivals], return_inverse=True)
    phases, schedule = curves.phases_by_age(trees, ages)[0], Schedule.of(trees, scenario.changes)
    if scenario.horizon is None:
        return schedule.lasting(ages, phases)[:, column], np.zeros(len(phases))
    spans, row = np.unique([scenario.horizon - a.time for a in arrivals], return_inverse=True)
    if len(schedule.pieces) == 1:
        found = family.lasting(schedule.pieces[0], spans, phases)
        return found[:, row, column], np.zeros(len(phases))
    families, error = _families(schedule, None, spans, ages, phases)
    return families.lasting[:, row, column], error


def prospects(
    trees: Matrices, scenario: Scenario, ages: Array, jobs: int, progress: bool
) -> tuple[Array, Array]:
    """What further founders could add to a scenario, at its horizon.

    Returns the log-risk without them (trees,), and the chance that the family of one female of
    each age is alive (trees, ages), given that she survives her release.
    """
    present = scenario._arrivals
    arrivals = [*present, *(Arrival(0.0, age, 1, 1.0) for age in ages)]
    lasting = _by_chunk(partial(_prospects, scenario, arrivals), trees, jobs, progress)[0]
    log_risk = np.zeros(len(lasting))
    for k, arrival in enumerate(present):
        log_risk += log_loss(lasting[:, k], arrival.females, arrival.survival)
    return log_risk, lasting[:, len(present) :]
