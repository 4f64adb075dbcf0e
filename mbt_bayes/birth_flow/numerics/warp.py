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

from mbt_bayes.birth_flow.numerics.objective import (
    Link,
    LivesProblem,
    RatesProblem,
    add_product,
    loss,
)
from mbt_bayes.numerics.arrays import Array
from mbt_bayes.numerics.jit import jit

_NEGLIGIBLE = 30.0  # log-units below the largest term of a sum


class Mixture(NamedTuple):
    """``means`` (C, d); ``matrices`` (C, 3, d, d); ``logs`` (C, 2).

    The matrices are a root S of the covariance S S^T, the precision, and S^T. The logs are those of
    det S and of the component's weight.
    """

    means: Array
    matrices: Array
    logs: Array


@jit
def _log_sum(terms: Array) -> float:
    top, size = -np.inf, 0.0
    for term in terms:
        top = max(top, term)
    for term in terms:
        size += math.exp(term - top)
    return top + math.log(size) if top > -np.inf else top


@jit
def warped_density(bound: tuple, link: Link, mixture: Mixture, u: Array) -> tuple:
    """The log-density of u, its gradient, and the log-probability of each label given u."""
    count, size = mixture.means.shape
    terms, slopes = np.empty(count), np.zeros((count, size))
    x, offset, heights = np.empty(size), np.empty(size), np.zeros(count)
    for c in range(count):
        for i in range(size):
            x[i] = mixture.means[c, i]
        add_product(x, 1.0, u, mixture.matrices[c, 2])
        value, gradient = loss(bound, link, x)
        if value == np.inf:
            terms[c] = -np.inf
            continue
        pulls = np.zeros((count, size))
        for k in range(count if count > 1 else 0):
            for i in range(size):
                offset[i] = x[i] - mixture.means[k, i]
            add_product(pulls[k], 1.0, offset, mixture.matrices[k, 1])
            heights[k] = mixture.logs[k, 1] - mixture.logs[k, 0]
            for i in range(size):
                heights[k] -= pulls[k, i] * offset[i] / 2
        log_q = _log_sum(heights)
        terms[c] = heights[c] - log_q - value + mixture.logs[c, 0]
        for k in range(count):
            share = math.exp(heights[k] - log_q) - (k == c)
            for i in range(size):
                gradient[i] -= share * pulls[k, i]
        add_product(slopes[c], -1.0, gradient, mixture.matrices[c, 0])
    total, slope = _log_sum(terms), np.zeros(size)
    for c in range(count):
        terms[c] -= total
        if terms[c] > -_NEGLIGIBLE:
            for i in range(size):
                slope[i] += math.exp(terms[c]) * slopes[c, i]
    return total, slope, terms


def pack(bound: tuple, link: Link, mixture: Mixture) -> Array:
    """All that ``packed_density`` needs, as one array.

    nutpie takes about a second to compile the handling of each separate array. The header has
    the likelihood's address, and then where each part starts.
    """
    address, (index, *vectors) = bound
    whole = np.concatenate([[index.size], index.ravel(), [0] * (1 - index.size % 2)])
    if len(vectors) == 2:  # lives have no ``observed``
        vectors.insert(1, np.empty(0))
    parts = [
        whole.astype(np.int32).view(float),
        *vectors,
        link.mean,
        link.precision,
        *mixture,
        link.scale,
    ]
    starts = np.cumsum([len(parts) + 2, *(part.size for part in parts)])
    return np.concatenate([[address], starts, *(part.ravel() for part in parts)])


@jit
def _part(packed: Array, which: int) -> Array:
    return packed[int(packed[which + 1]) : int(packed[which + 2])]


@jit
def packed_density(u: Array, packed: Array) -> tuple:
    """``warped_density`` of the result of ``pack``."""
    parts = [_part(packed, which) for which in range(10)]
    whole, size, count = parts[0].view(np.int32), len(u), len(parts[8]) // 2
    index, widths, observed, weights = whole[1 : 1 + whole[0]], parts[1], parts[2], parts[3]
    link = Link(parts[4], parts[5].reshape((size, size)), parts[9], packed[:0])
    mixture = Mixture(
        parts[6].reshape((count, size)),
        parts[7].reshape((count, 3, size, size)),
        parts[8].reshape((count, 2)),
    )
    if len(observed):
        table = RatesProblem(index.reshape((3, len(index) // 3)), widths, observed, weights)
        value, slope, labels = warped_density((np.int64(packed[0]), table), link, mixture, u)
    else:
        lives = LivesProblem(index, widths, weights)
        value, slope, labels = warped_density((np.int64(packed[0]), lives), link, mixture, u)
    return np.array(value), slope, labels
