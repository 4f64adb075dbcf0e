"""The posterior with its modes laid on top of one another.

A Gaussian mixture q = sum_c w_c N(m_c, S_c S_c) covers the modes. Give x the label c with
probability r_c(x) = w_c N(x; m_c, S_c S_c) / q(x), and let u = S_c^-1 (x - m_c). Then (u, c) has
the density

    p(x_c) r_c(x_c) det S_c,    x_c = m_c + S_c u,

and summing over c leaves a density of u in which every mode sits at the origin. Drawing u from
that, and c given u, gives x from p exactly, however poor the mixture: its quality decides only
how fast the chain mixes. The device is known as the Warp-U transformation.
"""

import math
from typing import NamedTuple

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.jit import jit
from mbt_bayes.backend.loss import Loss, loss_at
from mbt_bayes.backend.products import add_product

_NEGLIGIBLE = 30.0  # log-units below the largest term of a sum


class Mixture(NamedTuple):
    """C normal components in d dimensions."""

    means: Array  # (C, d)
    roots: Array  # (C, d, d): the symmetric S whose square is the covariance
    precisions: Array  # (C, d, d)
    log_determinants: Array  # (C,), of the roots
    log_weights: Array  # (C,)


@jit
def _log_sum(terms: Array) -> float:
    top, size = -np.inf, 0.0
    for term in terms:
        top = max(top, term)
    for term in terms:
        size += math.exp(term - top)
    return top + math.log(size) if top > -np.inf else top


@jit
def _log_label(mixture: Mixture, c: int, x: Array, gradient: Array) -> float:
    """log r_c(x). Its gradient is taken away from ``gradient``."""
    count, size = mixture.means.shape
    offset, pulls, log_heights = np.empty(size), np.zeros((count, size)), np.empty(count)
    for k in range(count):
        for i in range(size):
            offset[i] = x[i] - mixture.means[k, i]
        add_product(pulls[k], 1.0, offset, mixture.precisions[k])
        log_heights[k] = mixture.log_weights[k] - mixture.log_determinants[k]
        for i in range(size):
            log_heights[k] -= pulls[k, i] * offset[i] / 2
    log_mixture = _log_sum(log_heights)
    for k in range(count):
        excess = math.exp(log_heights[k] - log_mixture) - (k == c)
        for i in range(size):
            gradient[i] -= excess * pulls[k, i]
    return log_heights[c] - log_mixture


@jit
def _joint(loss: Loss, mixture: Mixture, u: Array) -> tuple:
    """The log-density of (u, c) for each label c, and minus its gradient in u."""
    count, size = mixture.means.shape
    log_joint, slopes, x = np.empty(count), np.zeros((count, size)), np.empty(size)
    for c in range(count):
        for i in range(size):
            x[i] = mixture.means[c, i]
        add_product(x, 1.0, u, mixture.roots[c])
        value, gradient = loss_at(loss, x)
        log_joint[c] = mixture.log_determinants[c] - value
        if value < np.inf:
            if count > 1:
                log_joint[c] += _log_label(mixture, c, x, gradient)
            add_product(slopes[c], 1.0, gradient, mixture.roots[c])
    return log_joint, slopes


@jit
def warped_loss(loss: Loss, mixture: Mixture, u: Array) -> tuple:
    """Minus the log-density of u, and its gradient, where ``loss`` is minus that of x."""
    log_joint, slopes = _joint(loss, mixture, u)
    log_density, gradient = _log_sum(log_joint), np.zeros(len(u))
    for c in range(len(log_joint)):
        if log_joint[c] > log_density - _NEGLIGIBLE:
            share = math.exp(log_joint[c] - log_density)
            for i in range(len(u)):
                gradient[i] += share * slopes[c, i]
    return -log_density, gradient


@jit
def label_log_odds(loss: Loss, mixture: Mixture, points: Array) -> Array:
    """For each row u of ``points``, the log-density of (u, c) for each label c."""
    log_odds = np.empty((len(points), len(mixture.means)))
    for row in range(len(points)):
        log_joint, _ = _joint(loss, mixture, points[row])
        for c in range(len(log_joint)):
            log_odds[row, c] = log_joint[c]
    return log_odds
