"""What the optimiser minimises: minus a log-likelihood, as a function of unconstrained x."""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from mbt_bayes.birth_flow.numerics.class_rates import Layout, predict_table, predict_table_adjoint
from mbt_bayes.birth_flow.numerics.event_times import chain_log_likelihood
from mbt_bayes.birth_flow.numerics.likelihood import life_terms
from mbt_bayes.numerics.arrays import Array
from mbt_bayes.numerics.jit import jit
from mbt_bayes.numerics.linking import address_of, array_type, value_and_gradient
from mbt_bayes.numerics.plan import Plan
from mbt_bayes.numerics.products import add_product


class LivesProblem(NamedTuple):
    """The log-likelihood sum(weights * terms) of a plan."""

    plan: Plan
    widths: Array
    weights: Array


class RatesProblem(NamedTuple):
    """The log-likelihood -sum(weights * (observed - predicted table)^2) / 2."""

    layout: Layout
    widths: Array
    observed: Array
    weights: Array


class TimesProblem(NamedTuple):
    """The log-likelihood of exact ages, as ``chain_log_likelihood`` takes them."""

    offsets: np.ndarray
    gaps: Array
    kinds: np.ndarray
    weights: Array


class Link(NamedTuple):
    """How x gives the rates, and the prior on x.

    With a prior, the log-rates are normal with this ``mean`` and ``precision``, and theta = exp(x).
    Without a prior (they are empty),
    theta = scale sinh^2(reach sin(x / reach)). That is quadratic near zero, so a rate of exactly
    zero is an ordinary minimum; exponential beyond ``scale``; and bounded by scale sinh^2(reach),
    so no constraints are needed.
    """

    mean: Array
    precision: Array
    scale: Array
    reach: Array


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
    layout, widths, observed, weights = problem
    table, record = predict_table(theta, layout, widths)
    value, bar = 0.0, np.empty(len(table))
    for i in range(len(table)):
        bar[i] = weights[i] * (observed[i] - table[i])
        value -= bar[i] * (observed[i] - table[i]) / 2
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
    """What ``loss`` takes: the address of the problem's likelihood in this process, and itself."""
    parameters = (numba.typeof(problem), array_type("float64", 1))
    return address_of(_LIKELIHOODS[type(problem)], parameters), problem


@jit
def rates_at(link: Link, x: Array) -> tuple:
    """theta, and its derivative in x."""
    theta, slope = np.empty(len(x)), np.empty(len(x))
    for i in range(len(x)):
        if len(link.mean):
            theta[i] = slope[i] = math.exp(x[i])
        else:
            angle = x[i] / link.reach[i]
            root = math.sinh(link.reach[i] * math.sin(angle))
            theta[i] = link.scale[i] * root * root
            slope[i] = 2 * link.scale[i] * root * math.sqrt(1 + root * root) * math.cos(angle)
    return theta, slope


@jit
def loss(bound: tuple, link: Link, x: Array) -> tuple:
    """Minus the log-likelihood and the log-prior (less its constant), and the gradient in x."""
    theta, slope = rates_at(link, x)
    value, gradient = value_and_gradient(bound[0], bound[1], theta)
    value = -value if math.isfinite(value) else np.inf
    for i in range(len(x)):
        gradient[i] *= -slope[i]
    if not len(link.mean):
        return value, gradient
    offset, pull = np.empty(len(x)), np.zeros(len(x))
    for i in range(len(x)):
        offset[i] = x[i] - link.mean[i]
    add_product(pull, 1.0, offset, link.precision)
    for i in range(len(x)):
        value += pull[i] * offset[i] / 2
        gradient[i] += pull[i]
    return value if math.isfinite(value) else np.inf, gradient
