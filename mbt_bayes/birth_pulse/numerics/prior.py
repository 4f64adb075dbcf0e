"""The log-density of a table of priors, at the sampler's unconstrained coordinates x.

It equals that of the PyMC variables in ``model/priors.py``, which explains the random effects.
``numbers`` and ``links`` have a row for each entry of x; the constants below name their columns.
The *values* are the parameters, laid out like x; then the standard normal z behind each random
effect, laid out likewise; and then the nine entries of the years' factor.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.jit import jit

NORMAL, LOG_NORMAL, HALF_NORMAL, BETA, RANDOM_EFFECT = range(5)
# Columns of ``numbers``. A random effect has its information as FIRST.
FIRST, SECOND, LOG_CONSTANT = range(3)
# Columns of ``links``: places among the values, or -1. A random effect has its sd at
# SD (else 1), and a mean that sums loading * z over up to two earlier effects.
FAMILY, SD, LOADING, EARLIER = 0, 1, 2, 4
# Entries of ``starts``: where the coefficients, the years' three sds and their three links are.
COEFFICIENTS, YEAR_SD, YEAR_LINK = range(3)
Integers = NDArray[np.int32]


@jit
def _correlation_root(values: Array, at: int) -> tuple:
    """The three partial correlations, each with the square root of 1 less its square."""
    a, b, c = math.tanh(values[at]), math.tanh(values[at + 1]), math.tanh(values[at + 2])
    return a, b, c, math.sqrt(1 - a * a), math.sqrt(1 - b * b), math.sqrt(1 - c * c)


@jit
def _mean_and_sd(values: Array, links: Integers, j: int) -> tuple:
    mean = 0.0
    for k in range(2):
        if links[j, LOADING + k] >= 0:
            mean += values[links[j, LOADING + k]] * values[links[j, EARLIER + k]]
    return mean, 1.0 if links[j, SD] < 0 else values[links[j, SD]]


@jit
def evaluate_prior(
    x: Array, numbers: Array, mean: Array, factor: Array, links: Integers, starts: Integers
) -> tuple:
    """The parameters, the log-density and the values. Coefficients are mean + factor @ effects."""
    n, log_density = len(x), 0.0
    values = np.zeros(2 * n + 9)
    for j in range(n):
        family, first, second = links[j, FAMILY], numbers[j, FIRST], numbers[j, SECOND]
        values[j] = math.exp(x[j]) if family in (LOG_NORMAL, HALF_NORMAL) else x[j]
        log_density += numbers[j, LOG_CONSTANT]
        if family in (NORMAL, LOG_NORMAL):
            log_density -= ((x[j] - first) / second) ** 2 / 2
        elif family == HALF_NORMAL:
            log_density += x[j] - (values[j] / first) ** 2 / 2
        elif family == BETA:
            values[j] = 1.0 / (1.0 + math.exp(-x[j]))
            softplus = max(x[j], 0.0) + math.log1p(math.exp(-abs(x[j])))
            log_density += first * x[j] - (first + second) * softplus
    if starts[YEAR_SD] >= 0:
        a, b, c, a_left, b_left, c_left = _correlation_root(values, starts[YEAR_LINK])
        root = (1.0, 0.0, 0.0, a, a_left, 0.0, b, c * b_left, b_left * c_left)
        for k in range(9):
            values[2 * n + k] = values[starts[YEAR_SD] + k // 3] * root[k]
    for j in range(n):
        if links[j, FAMILY] == RANDOM_EFFECT:
            centre, sd = _mean_and_sd(values, links, j)
            information = numbers[j, FIRST]
            stretch = math.sqrt(1 + information * sd * sd)
            z = (x[j] - centre * information * sd / stretch) / stretch
            values[j], values[n + j] = centre + sd * z, z
            log_density -= z * z / 2 + math.log(stretch)
    at = starts[COEFFICIENTS]
    effects = values[at : at + len(mean)].copy()
    for i in range(len(mean)):
        total = mean[i]
        for k in range(len(mean)):
            total += factor[i, k] * effects[k]
        values[at + i] = total
    return values[:n].copy(), np.full(1, log_density), values


@jit
def prior_gradient(
    x: Array,
    values: Array,
    parameter_slopes: Array,
    density_slope: Array,
    numbers: Array,
    factor: Array,
    links: Integers,
    starts: Integers,
) -> Array:
    """The gradient in x, of a function with these slopes in the parameters and the log-density."""
    n, weight, slopes, at = len(x), density_slope[0], np.zeros(len(values)), starts[COEFFICIENTS]
    gradient = np.zeros(n)
    for j in range(n):
        slopes[j] = 0.0 if at <= j < at + len(factor) else parameter_slopes[j]
    for i in range(len(factor)):
        for k in range(len(factor)):
            slopes[at + k] += factor[i, k] * parameter_slopes[at + i]
    for j in range(n - 1, -1, -1):
        if links[j, FAMILY] == RANDOM_EFFECT:
            centre, sd = _mean_and_sd(values, links, j)
            information, z = numbers[j, FIRST], values[n + j]
            square = 1 + information * sd * sd
            by_z = slopes[n + j] + slopes[j] * sd - weight * z
            gradient[j] = by_z / math.sqrt(square)
            pull = information * sd / square  # minus dz / d centre, and d log(stretch) / d sd
            z_by_sd = -z * pull - centre * information / square**2
            if links[j, SD] >= 0:
                slopes[links[j, SD]] += slopes[j] * z + by_z * z_by_sd - weight * pull
            for k in range(2):
                loading, earlier = links[j, LOADING + k], links[j, EARLIER + k]
                if loading >= 0:
                    slopes[loading] += (slopes[j] - by_z * pull) * values[earlier]
                    slopes[earlier] += (slopes[j] - by_z * pull) * values[loading]
    if starts[YEAR_SD] >= 0:
        _year_factor_gradient(values, slopes, 2 * n, starts[YEAR_SD], starts[YEAR_LINK])
    for j in range(n):
        family, first, second = links[j, FAMILY], numbers[j, FIRST], numbers[j, SECOND]
        value = values[j]
        if family in (NORMAL, LOG_NORMAL):
            by_x = value if family == LOG_NORMAL else 1.0
            gradient[j] = slopes[j] * by_x - weight * (x[j] - first) / second**2
        elif family == HALF_NORMAL:
            gradient[j] = slopes[j] * value + weight * (1 - (value / first) ** 2)
        elif family == BETA:
            gradient[j] = slopes[j] * value * (1 - value)
            gradient[j] += weight * (first - (first + second) * value)
    return gradient


@jit
def _year_factor_gradient(values: Array, slopes: Array, factor: int, sd: int, link: int) -> None:
    """Pass the slopes of the factor's entries on to the three sds and the three links."""
    for k in range(9):
        slopes[sd + k // 3] += slopes[factor + k] * values[factor + k] / values[sd + k // 3]
    a, b, c, a_left, b_left, c_left = _correlation_root(values, link)
    second, third = slopes[factor + 3 : factor + 6], slopes[factor + 6 : factor + 9]
    slopes[link] += values[sd + 1] * a_left * (second[0] * a_left - second[1] * a)
    given_first = third[1] * c + third[2] * c_left
    slopes[link + 1] += values[sd + 2] * b_left * (third[0] * b_left - given_first * b)
    slopes[link + 2] += values[sd + 2] * b_left * c_left * (third[1] * c_left - third[2] * c)
