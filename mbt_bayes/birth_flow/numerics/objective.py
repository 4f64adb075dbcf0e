"""The log-likelihoods that the optimiser maximises, as functions of the rates."""

from typing import Any, NamedTuple

import numba
import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.jit import jit
from mbt_bayes.backend.linking import address_of, array_type
from mbt_bayes.backend.plan import Plan
from mbt_bayes.birth_flow.numerics.class_rates import Layout, predict_table, predict_table_adjoint
from mbt_bayes.birth_flow.numerics.event_times import chain_log_likelihood
from mbt_bayes.birth_flow.numerics.likelihood import life_terms


class LivesProblem(NamedTuple):
    """The log-likelihood sum(weights * terms) of a plan."""

    plan: Plan
    widths: Array
    weights: Array


class RatesProblem(NamedTuple):
    """The log-likelihood -sum(weights * r^2) / 2, where r = (I - regression)(observed - table)."""

    layout: Layout
    widths: Array
    observed: Array
    weights: Array
    regression: Array  # of each residual on the earlier ones; with no rows if all are independent


class TimesProblem(NamedTuple):
    """The log-likelihood of exact ages, as ``chain_log_likelihood`` takes them."""

    offsets: np.ndarray
    gaps: Array
    kinds: np.ndarray
    weights: Array


@jit
def _lives(problem: LivesProblem, theta: Array) -> tuple:
    plan, widths, weights = problem
    terms, gradient = life_terms(theta.reshape((1, len(theta))), plan, widths, weights)
    value = 0.0
    for term in range(len(terms)):
        if weights[term] != 0.0:
            value += weights[term] * terms[term]
    return value, gradient[0]


@jit
def _rates(problem: RatesProblem, theta: Array) -> tuple:
    layout, widths, observed, weights, regression = problem
    table, record = predict_table(theta, layout, widths)
    value, bar = 0.0, np.empty(len(table))
    for i in range(len(table)):
        residual, earlier = observed[i] - table[i], i if len(regression) else 0
        for j in range(earlier):
            residual -= regression[i, j] * (observed[j] - table[j])
        bar[i] = weights[i] * residual
        value -= bar[i] * residual / 2
        for j in range(earlier):
            bar[j] -= regression[i, j] * bar[i]
    return value, predict_table_adjoint(theta, layout, widths, table, record, bar)


@jit
def _times(problem: TimesProblem, theta: Array) -> tuple:
    offsets, gaps, kinds, weights = problem
    return chain_log_likelihood(theta, offsets, gaps, kinds, weights)


_LIKELIHOODS = {LivesProblem: _lives, RatesProblem: _rates, TimesProblem: _times}


def log_likelihood(problem: Any, theta: Array) -> tuple[float, Array]:
    """The value and the gradient in theta, for any kind of problem."""
    return _LIKELIHOODS[type(problem)](problem, theta)


def bind(problem: Any) -> tuple[int, Any]:
    """For a loss: the address of the problem's likelihood in this process, and itself."""
    parameters = (numba.typeof(problem), array_type("float64", 1))
    return address_of(_LIKELIHOODS[type(problem)], parameters), problem
