"""The covariance of a table's rates when the same females are in many of its classes.

A female's count of young says something of her phase, and so of her later counts and of her death.
For the females alive in a later class c', the model gives the covariance of the count B in class c
with a count or a death X in c'. Between the two observed rates it is

    Cov(B, X | alive in c') * (the share of those females who were in c) / (the number in c).

A death is correlated with no later rate, since only survivors go on.
"""

import numpy as np
from scipy.linalg import expm, solve_triangular

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_flow.tree.mbt import MBT
from mbt_bayes.core.pseudo_likelihood import Weighting, deviations_of_totals, table_noise
from mbt_bayes.data.rates import GlobalRates
from mbt_bayes.errors import DataError

_LEAST_EIGENVALUE = 0.05  # of a correlation matrix; observed numbers at risk can spoil it
_NEGLIGIBLE = 1e-6  # of a total's precision


def _females(rates: GlobalRates) -> tuple[Array, Array]:
    """The number at risk in each class, and how many of them can have come from the one before."""
    at_risk = np.nan_to_num(np.fmax(rates.at_risk, rates.fertility_at_risk))
    survivors = at_risk * (1 - np.nan_to_num(rates.mortality))
    return at_risk, np.minimum(at_risk, np.append(0, survivors[:-1]))


def looks_like_cohort(rates: GlobalRates) -> bool:
    """Whether the numbers at risk suggest that most females were followed from the first class."""
    at_risk, carried = _females(rates)
    entrants = (at_risk - carried)[at_risk > 0]
    return len(entrants) > 1 and entrants[1:].sum() <= entrants[0]


def is_cohort(rates: GlobalRates, weighting: Weighting) -> bool:
    """Whether to allow for the covariance. Standard errors of fertility come from single lives."""
    if weighting.cohort and not np.any(rates.at_risk > 0):
        raise DataError("Weighting(cohort=True) needs a table with the numbers at risk.")
    if weighting.cohort is not None or weighting.scale is not None:
        return bool(weighting.cohort)
    return looks_like_cohort(rates) and bool(np.any(rates.fertility_se > 0))


def _count_moments(tree: MBT, width: float) -> list[Array]:
    """E[1; end], E[B; end] and E[B (B - 1) / 2; end], by first phase and by last phase or death."""
    n = tree.phases
    moves, births = np.zeros((2, n + 1, n + 1))
    moves[:n, :n], moves[:n, n], births[:n, :n] = tree.D0 + tree.D1, tree.d, tree.D1
    generator = np.kron(np.eye(3), moves) + np.kron(np.eye(3, k=1), births)
    return np.split(expm(width * generator)[:n], 3, axis=1)


def sampling_covariance(tree: MBT, rates: GlobalRates) -> Array:
    """That of ``observed_table``, if the tree is true. It is zero for an open or empty class."""
    classes, (at_risk, carried) = len(rates), _females(rates)
    closed = rates.widths[np.isfinite(rates.widths)]
    moments = {width: _count_moments(tree, width) for width in set(closed)}
    covariance, phases = np.zeros((2 * classes, 2 * classes)), tree.alpha
    # Row c: E[B in c; phase now | alive now], times the share who were in c, over the number in c.
    earlier = np.zeros((classes, tree.phases))
    for c, width in enumerate(closed):
        ends, counts, pairs = moments[width]
        outcomes, own = np.column_stack([ends[:, -1], counts.sum(1)]), [c, classes + c]
        q, b = phases @ outcomes
        per_female = 1 / at_risk[c] if at_risk[c] else 0.0
        earlier *= carried[c] * per_female
        covariance[classes:, own] = earlier @ (outcomes - [q, b])
        covariance[own, classes:] = covariance[classes:, own].T
        both, variance = phases @ counts[:, -1] - b * q, 2 * phases @ pairs.sum(1) + b - b**2
        covariance[np.ix_(own, own)] = per_female * np.array([[q - q**2, both], [both, variance]])
        earlier = earlier @ ends[:, :-1]
        earlier[c] = per_female * phases @ counts[:, :-1]
        phases = phases @ ends[:, :-1]
        surviving = max(phases.sum(), 1e-300)
        earlier, phases = earlier / surviving, phases / surviving
    return covariance


def correlated_terms(implied: Array, rates: GlobalRates, independent: Array) -> tuple[Array, Array]:
    """From the deviations of independent terms, those given the earlier terms, and the regression.

    Term i is normal about its expected value plus ``regression[i] @ (observed - expected)``. A
    rate's noise is the greater of the table's and the implied, and its misfit is left as it is.
    """
    used, noise = np.flatnonzero(np.isfinite(independent[:-2])), table_noise(rates)
    misfit = np.diag(np.nan_to_num(np.maximum(independent[:-2] ** 2 - noise**2, 0)))
    spread = np.sqrt(np.maximum(np.diag(implied), 1e-100))
    correlation = implied / np.outer(spread, spread)
    np.fill_diagonal(correlation, 1.0)
    values, vectors = np.linalg.eigh(correlation)
    factor = np.maximum(noise, spread)[:, None] * vectors
    covariance = (factor * np.maximum(values, _LEAST_EIGENVALUE)) @ factor.T

    root = np.linalg.cholesky((covariance + misfit)[np.ix_(used, used)])
    deviations, regression = independent.copy(), np.zeros((len(independent),) * 2)
    deviations[used], identity = np.diag(root), np.eye(len(used))
    regression[np.ix_(used, used)] = identity - solve_triangular(
        root / np.diag(root), identity, lower=True
    )
    of_totals = deviations_of_totals(rates, covariance, covariance + misfit, _NEGLIGIBLE)
    deviations[-2:] = np.where(np.isfinite(independent[-2:]), of_totals, np.nan)
    return deviations, regression
