"""Curves by age and whole-life summaries of a batch of trees. Results have the trees first."""

from typing import NamedTuple

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_flow.numerics import dense
from mbt_bayes.birth_flow.tree.matrices import Matrices

_ENDLESS = 1e-30 / dense.FLOOR


class ClassRates(NamedTuple):
    """For a female alive at the start of each class, (trees, classes)."""

    mortality: Array
    fertility: Array


def phases_by_age(trees: Matrices, ages: Array) -> tuple[Array, Array]:
    """The phase of a female alive at each age (trees, ages, n), and her log-survival to it."""
    distinct, index = np.unique(ages, return_inverse=True)
    phases, log_survival = dense.phases_by_age(trees.alpha, trees.D, distinct.astype(float))
    return phases[:, index], log_survival[:, index]


def by_age(trees: Matrices, ages: Array, by_phase: Array) -> Array:
    """Average ``by_phase`` (trees, n) over the phases of a female alive at each age."""
    return np.einsum("tan,tn->ta", phases_by_age(trees, ages)[0], by_phase)


def survival(trees: Matrices, ages: Array) -> Array:
    """alpha exp(D x) 1."""
    return np.exp(np.minimum(phases_by_age(trees, ages)[1], 0.0))


def by_class(trees: Matrices, ages: Array, widths: Array) -> ClassRates:
    """Mortality and fertility in the classes that start at ``ages``.

    Deaths and births are collected in two absorbing columns of one exponential, so that neither
    an inverse nor a difference of survivals is needed.
    """
    size, n = trees.alpha.shape
    generator = np.zeros((size, n + 2, n + 2))
    generator[:, :n, :n], generator[:, :n, n] = trees.D, trees.d
    # Births do not feed back; scaled down, they cannot force needless squarings.
    scale = np.maximum(trees.births.max(-1, keepdims=True) * widths.max(initial=0.0), 1.0)
    generator[:, :n, n + 1] = trees.births / scale
    phases = phases_by_age(trees, ages)[0]
    result = np.empty((size, len(ages), 2))
    kinds = np.log(widths).round(12)
    for kind in np.unique(kinds):
        chosen = kinds == kind
        collected = dense.exponentials(generator, widths[chosen][0])[:, :n, n:]
        result[:, chosen] = phases[:, chosen] @ collected
    return ClassRates(np.minimum(result[..., 0], 1.0), result[..., 1] * scale)


def extinction_by_phase(trees: Matrices) -> Array:
    """q = (-D0 - s D1)^-1 d, where s = alpha q is the smallest root; exactly 1 if R0 <= 1."""
    persistence = dense.persistence_probability(*trees)[:, None]
    moves = trees.D0 + (1 - persistence[..., None]) * trees.D1
    q = dense.accumulate(moves, trees.d + persistence * trees.births, trees.d)
    return np.where(persistence > 0, np.minimum(q, 1.0), 1.0)


def extinction(trees: Matrices, ages: Array) -> Array:
    """The probability that the family of a female of each age dies out."""
    q, phases = extinction_by_phase(trees), phases_by_age(trees, ages)[0]
    lost, persistence = (np.einsum("tan,tn->ta", phases, part) for part in (q, 1 - q))
    return np.where(lost < 0.5, lost, 1 - persistence)


def remaining(trees: Matrices, gains: Array) -> Array:
    """(-D)^-1 gains: what a female in each phase can still expect, at these rates of gain."""
    return dense.accumulate(trees.D, trees.d, np.ascontiguousarray(gains))


def unbounded(expected: Array) -> Array:
    """Write as infinite what ``remaining`` gives for a female who may live for ever."""
    return np.where(expected > _ENDLESS, np.inf, expected)


def net_reproduction(trees: Matrices) -> Array:
    """alpha (-D)^-1 D1 1."""
    return unbounded(np.vecdot(trees.alpha, remaining(trees, trees.births)))


def life_expectancy(trees: Matrices) -> Array:
    """alpha (-D)^-1 1."""
    return unbounded(np.vecdot(trees.alpha, remaining(trees, np.ones_like(trees.d))))


def generation_time(trees: Matrices) -> Array:
    """alpha (-D)^-2 D1 1 / R0."""
    births = remaining(trees, trees.births)
    total = np.vecdot(trees.alpha, births)
    ages = np.vecdot(trees.alpha, remaining(trees, births))
    return unbounded(ages / np.where(total > 0, total, np.nan))


def reachable(trees: Matrices) -> np.ndarray:
    """Which phases a newborn can ever be in, (trees, n)."""
    linked, reached = trees.D > 0, trees.alpha > 0
    while not reached.all():
        wider = reached | (reached[:, :, None] & linked).any(1)
        if np.array_equal(wider, reached):
            break
        reached = wider
    return reached


def growth_rate(trees: Matrices) -> Array:
    """The rightmost eigenvalue of D + (D1 1) alpha, on the phases that can be reached."""
    mean = trees.D + trees.births[:, :, None] * trees.alpha[:, None, :]
    lowest = np.diagonal(mean, axis1=1, axis2=2).min(-1)[:, None, None]
    mean = np.where(reachable(trees)[:, :, None], mean, lowest * np.eye(mean.shape[-1]))
    return np.linalg.eigvals(mean).real.max(-1)
