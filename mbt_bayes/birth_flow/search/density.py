"""The posterior density in compiled form, for finding its modes. It needs no PyMC."""

import timeit
from dataclasses import replace
from functools import partial

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_flow.numerics.class_rates import predict_table
from mbt_bayes.birth_flow.numerics.objective import RatesProblem, log_likelihood
from mbt_bayes.birth_flow.search.cohort import correlated_terms, is_cohort, sampling_covariance
from mbt_bayes.birth_flow.search.optimise import Objective, search
from mbt_bayes.birth_flow.search.priors import Priors, log_normal
from mbt_bayes.birth_flow.search.problems import least_squares_problem, lives_problem, rates_problem
from mbt_bayes.birth_flow.search.starts import Crude, paper_seed
from mbt_bayes.birth_flow.tree.mbt import MBT
from mbt_bayes.core.pseudo_likelihood import Weighting, checked_weighting, pseudo_observations
from mbt_bayes.core.tables import Data, table_layout
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.data.rates import GlobalRates

_SLOWER = 0.75 ** np.arange(1, 7)  # factors on the rates of ageing
_AS_WELL = 2.0  # the most that such a tree may lose in log-likelihood


def table_terms(rates: GlobalRates, phases: int, weighting: Weighting) -> tuple[Array, Array]:
    """``pseudo_observations``, with the misfit that least squares leaves with so many phases."""

    def closest(observed: Array, weights: Array) -> Array:
        problem = rates_problem(rates, np.append(observed, [0, 0]), np.append(weights, [0, 0]))
        objective = Objective(problem, rates, tolerance=1e-8)
        best = search(objective, phases, np.random.default_rng(0), noisy_starts=8)[0]
        return predict_table(best.theta, *table_layout(rates))[0][:-2]

    return pseudo_observations(rates, closest, weighting)


def _largest_covariance(problem: RatesProblem, rates: GlobalRates, phases: int) -> Array:
    """That of the tree whose females differ most, among those that fit the table about as well.

    Mean rates hardly show whether all females change a little, or a few at a time change much. The
    second means slower ageing, so the mode is followed as the rates of ageing are lowered.
    """
    crude, rng = Crude.of(rates), np.random.default_rng(0)
    objective = Objective(problem, rates, partial(log_normal, Priors(), crude))
    modes = [search(objective, phases, rng, noisy_starts=8)[0].theta]
    for factor in _SLOWER if phases > 1 else ():
        priors = Priors(gamma=factor * modes[0][: phases - 1], gamma_sd=0.01, gamma_phase_sd=0.2)
        slower = replace(objective, prior=partial(log_normal, priors, crude))
        modes.append(slower.descend(modes[-1]).theta)
    fits = np.array([log_likelihood(problem, theta)[0] for theta in modes])
    plausible = np.array(modes)[fits >= fits[0] - _AS_WELL]
    covariances = [sampling_covariance(MBT.from_theta(theta), rates) for theta in plausible]
    females = np.append(np.zeros(len(rates)), np.nan_to_num(rates.at_risk))
    return max(covariances, key=lambda covariance: females @ covariance @ females)


def table_problem(rates: GlobalRates, phases: int, weighting: Weighting) -> RatesProblem:
    """A table's pseudo-likelihood. A cohort's covariance comes from fits without it."""
    observed, deviations = table_terms(rates, phases, weighting)
    problem = rates_problem(rates, observed, deviations**-2)
    if not is_cohort(rates, weighting):
        return problem
    covariance = _largest_covariance(problem, rates, phases)
    deviations, regression = correlated_terms(covariance, rates, deviations)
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
