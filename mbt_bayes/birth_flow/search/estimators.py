"""What each point estimator minimises under birth flow."""

from dataclasses import replace

import numpy as np

from mbt_bayes.birth_flow.numerics.objective import log_likelihood
from mbt_bayes.birth_flow.numerics.theta import phases_in
from mbt_bayes.birth_flow.search.density import posterior_objective
from mbt_bayes.birth_flow.search.optimise import Objective, Optimum, least_squares_objective
from mbt_bayes.birth_flow.search.priors import checked_priors
from mbt_bayes.birth_flow.search.times import EventTimes, times_problem
from mbt_bayes.core.optimiser import SAME_LOG_DENSITY, Estimator
from mbt_bayes.core.pseudo_likelihood import Weighting
from mbt_bayes.core.tables import Data
from mbt_bayes.data.rates import GlobalRates

_SAME_SQUARES = 0.01  # relative
_NEGLIGIBLE = 1e-6  # of a typical rate


def is_least_squares(estimator: Estimator) -> bool:
    """Whether the loss is F, or a multiple of it, as a MAP's is with nothing added."""
    weighting = estimator.weighting or Weighting()
    one_scale = weighting.scale is not None and np.ptp(weighting.scale) == 0
    nothing_added = not (estimator.has_prior or weighting.totals)
    return estimator.kind == "least_squares" or bool(one_scale and nothing_added)


def objective_for(estimator: Estimator, data: Data | EventTimes, phases: int) -> Objective:
    """What is minimised. ``phases`` matters only to the scales of a table's pseudo-likelihood."""
    if isinstance(data, EventTimes):
        return Objective(times_problem(data), data.to_lives().to_rates())
    if is_least_squares(estimator):
        weights = (estimator.weighting or Weighting()).weights
        return least_squares_objective(data.to_rates(), weights)
    priors = checked_priors(estimator.priors) if estimator.has_prior else None
    objective = posterior_objective(data, phases, priors, estimator.weighting)
    if priors is None and isinstance(data, GlobalRates):
        # A table's scales may be the user's, and then the loss has any size at all.
        size = objective.problem.weights @ objective.problem.observed**2
        objective = replace(objective, tolerance=min(objective.tolerance, 1e-9 * size))
    return objective


def same_within(estimator: Estimator, best: float) -> float:
    """How far above the best loss another still counts as the same."""
    return _SAME_SQUARES * best + 1e-12 if is_least_squares(estimator) else SAME_LOG_DENSITY


def count_at_best(estimator: Estimator, found: list[Optimum]) -> int:
    """How many of these descents, the best first, reached the best value."""
    best = found[0].loss
    return sum(optimum.loss <= best + same_within(estimator, best) for optimum in found)


def with_exact_zeros(objective: Objective, optimum: Optimum) -> Optimum:
    """Put at zero the rates that a descent without a prior has left a hair above it."""
    if objective.prior is not None:
        return optimum
    theta = optimum.theta
    scale = objective.limits(phases_in(theta)).scale
    snapped = np.where(theta < _NEGLIGIBLE * scale, 0.0, theta)
    before, after = (log_likelihood(objective.problem, rates)[0] for rates in (theta, snapped))
    return optimum._replace(theta=snapped) if after >= before - objective.tolerance else optimum
