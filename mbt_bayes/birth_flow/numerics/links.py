"""The two ways in which the optimiser's unconstrained x gives the rates, each with its loss.

A loss takes a likelihood from ``objective.bind``, a link and x. It returns minus the log-density,
which is +inf where the data are impossible, and its gradient in x.
"""

import math
from typing import NamedTuple

import numpy as np

from mbt_bayes.backend import internal
from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.jit import jit
from mbt_bayes.backend.linking import value_and_gradient
from mbt_bayes.backend.loss import Loss, as_loss
from mbt_bayes.backend.products import add_product


class LogLink(NamedTuple):
    """With a prior: theta = exp(x), and x is normal with this mean and precision."""

    mean: Array
    precision: Array

    def rates(self, x: Array) -> Array:
        return np.exp(x)

    def start(self, theta: Array) -> Array:
        """The x of these rates, or of rates just above zero."""
        return np.log(np.maximum(theta, 1e-12 * np.exp(self.mean)))

    def loss(self, likelihood: tuple) -> Loss:
        """It leaves out the prior's constant."""
        return as_loss(_loss_with_prior, likelihood, self)


class BoundedLink(NamedTuple):
    """Without a prior: theta = scale sinh^2(reach sin(x / reach)).

    That is quadratic near zero, so a rate of exactly zero is an ordinary minimum; exponential
    beyond ``scale``; and never above ``largest``, so no constraints are needed.
    """

    scale: Array
    reach: Array

    @classmethod
    def up_to(cls, largest: Array, scale: Array) -> "BoundedLink":
        return cls(scale, np.arcsinh(np.sqrt(largest / scale)))

    @property
    def largest(self) -> Array:
        return self.scale * np.sinh(self.reach) ** 2

    def rates(self, x: Array) -> Array:
        return _bounded_rates(self, x)[0]

    def start(self, theta: Array) -> Array:
        """The x of these rates, just clear of zero and ``largest``, which are stationary points."""
        sine = np.clip(np.arcsinh(np.sqrt(theta / self.scale)) / self.reach, 1e-6, 1 - 1e-9)
        return self.reach * np.arcsin(sine)

    def loss(self, likelihood: tuple) -> Loss:
        return as_loss(_loss_without_prior, likelihood, self)


Link = LogLink | BoundedLink


@internal.jit
def _minus_log_likelihood(likelihood: tuple, theta: Array, slope: Array) -> tuple:
    """``slope`` is the derivative of each rate in its own entry of x."""
    address, problem = likelihood
    value, gradient = value_and_gradient(address, problem, theta)
    for i in range(len(theta)):
        gradient[i] *= -slope[i]
    return -value if math.isfinite(value) else np.inf, gradient


@jit
def _loss_with_prior(likelihood: tuple, link: LogLink, x: Array) -> tuple:
    theta, offset, pull = np.empty(len(x)), np.empty(len(x)), np.zeros(len(x))
    for i in range(len(x)):
        theta[i], offset[i] = math.exp(x[i]), x[i] - link.mean[i]
    value, gradient = _minus_log_likelihood(likelihood, theta, theta)
    add_product(pull, 1.0, offset, link.precision)
    for i in range(len(x)):
        value += pull[i] * offset[i] / 2
        gradient[i] += pull[i]
    return value, gradient


@jit
def _bounded_rates(link: BoundedLink, x: Array) -> tuple:
    """theta, and its derivative in x."""
    theta, slope = np.empty(len(x)), np.empty(len(x))
    for i in range(len(x)):
        angle = x[i] / link.reach[i]
        root = math.sinh(link.reach[i] * math.sin(angle))
        theta[i] = link.scale[i] * root * root
        slope[i] = 2 * link.scale[i] * root * math.sqrt(1 + root * root) * math.cos(angle)
    return theta, slope


@jit
def _loss_without_prior(likelihood: tuple, link: BoundedLink, x: Array) -> tuple:
    theta, slope = _bounded_rates(link, x)
    return _minus_log_likelihood(likelihood, theta, slope)
