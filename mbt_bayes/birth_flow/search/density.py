"""The posterior density in compiled form, for finding its modes. It needs no PyMC."""

import timeit
from functools import partial

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_flow.numerics.class_rates import predict_table
from mbt_bayes.birth_flow.numerics.objective import RatesProblem, log_likelihood
from mbt_bayes.birth_flow.search.cohort import correlated_terms, is_cohort
from mbt_bayes.birth_flow.search.optimise import Objective, search
from mbt_bayes.birth_flow.search.priors import Priors, log_normal
from mbt_bayes.birth_flow.search.problems import least_squares_problem, lives_problem, rates_problem
from mbt_bayes.birth_flow.search.starts import Crude, paper_seed
from mbt_bayes.birth_flow.tree.mbt import MBT
from mbt_bayes.core.pseudo_likelihood import Weighting, checked_weighting, pseudo_observations
from mbt_bayes.core.tables import Data, table_layout
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.data.rates import GlobalRates


def table_terms(rates: GlobalRates, phases: int, weighting: Weighting) -> tuple[Array, Array]:
    """``pseudo_observations``, with the misfit that least squares leaves with so many phases."""

    def closest(observed: Array, weights: Array) -> Array:
        problem = rates_problem(rates, np.append(observed, [0, 0]), np.append(weights, [0, 0]))
        objective = Objective(problem, rates, tolerance=1e-8)
        best = search(objective, phases, np.random.default_rng(0), noisy_starts=8)[0]
        return predict_table(best.theta, *table_layout(rates))[0][:-2]

    return pseudo_observations(rates, closest, weighting)


def table_problem(rates: GlobalRates, phases: int, weighting: Weighting) -> RatesProblem:
    """A table's pseudo-likelihood. A cohort's covariance is that at the mode without it."""
    observed, deviations = table_terms(rates, phases, weighting)
    problem = rates_problem(rates, observed, deviations**-2)
    if not is_cohort(rates, weighting):
        return problem
    objective = Objective(problem, rates, partial(log_normal, Priors(), Crude.of(rates)))
    mode = search(objective, phases, np.random.default_rng(0), noisy_starts=8)[0]
    deviations, regression = correlated_terms(MBT._from_theta(mode.theta), rates, deviations)
    return rates_problem(rates, observed, deviations**-2)._replace(regression=regression)


def posterior_objective(
    data: Data, phases: int, priors: Priors | None, weighting: Weighting | None = None
) -> Objective:
    """Minus the log-density of the log-rates; with ``priors=None``, minus the log-likelihood.

    ``phases`` sets the scales of a table's pseudo-likelihood. The objective also serves fewer
    phases, from whose fits a search grows its starts.
    """
    rates, weighting = data.to_rates(), checked_weighting(data, weighting)
    problem = (
        lives_problem(data)
        if isinstance(data, LifeVectors)
        else table_problem(rates, phases, weighting)
    )
    if priors is None:
        return Objective(problem, rates)
    prior = partial(log_normal, priors, Crude.of(rates))
    prior(phases)  # refuses medians for another number of phases
    return Objective(problem, rates, partial(prior, stretch=True))


def gradient_seconds(data: Data, phases: int) -> float:
    """The time of one gradient of the likelihood, at rates of ordinary size."""
    rates = data.to_rates()
    problem = lives_problem(data) if isinstance(data, LifeVectors) else least_squares_problem(rates)
    gradient = partial(log_likelihood, problem, paper_seed(rates, phases))
    gradient()  # compiles
    return min(timeit.repeat(gradient, number=1, repeat=3))
