"""Intervals for a projection: across trees, across luck, and across both. Sizes are in logs."""

import numpy as np
from scipy import special

from mbt_bayes.estimate.result import Band, checked_level, quantile_band
from mbt_bayes.numerics.arrays import Array

_POINTS = 4000  # at least so many sizes stand for the distribution at one time
_NEARLY_NORMAL = 50  # a binomial mean
_LATTICE = ((5**0.5 - 1) / 2, 2**0.5 - 1)  # irrational steps, which fill a square evenly


def log_band(logs: Array, level: float) -> Band:
    """The median and interval along the first axis, each being one of the values."""
    tail = (1 - checked_level(level)) / 2
    return Band(*np.quantile(logs, [0.5, tail, 1 - tail], axis=0, method="inverted_cdf"))


def risk_spread(risks: Array, runs: int | None) -> Array:
    """The variance of the risk across trees, less what a finite number of runs adds to it."""
    if runs is None:
        return risks.var(0)
    return np.maximum(risks.var(0) - (risks * (1 - risks)).mean(0) / (runs - 1), 0)


def risk_band(risks: Array, runs: int | None, level: float) -> Band:
    """The mean of the risks (trees, ...), and the interval that the trees give it.

    A simulated tree's risk is blurred by its few runs. The interval is then that of the beta
    distribution with the same mean, and the variance that is left without the blur.
    """
    mean, (_, lower, upper) = risks.mean(0), quantile_band(risks, level)
    if len(risks) == 1:
        return Band(mean, lower * np.nan, upper * np.nan)
    if runs is None:
        return Band(mean, lower, upper)
    variance = risk_spread(risks, runs)
    varies = variance > 0
    size = np.maximum(mean * (1 - mean) / np.where(varies, variance, 1) - 1, 1e-3)
    a, b = (np.where(varies, size * share, 1) for share in (mean, 1 - mean))
    ends = (special.betaincinv(a, b, (1 + side * level) / 2) for side in (-1, 1))
    return Band(mean, *(np.where(varies, end, mean) for end in ends))


def _binomial_above(chance: Array, count: Array, p: Array) -> Array:
    """The binomial value that is exceeded with this chance. SciPy's inverse is too slow here."""
    rare = np.minimum(p, 1 - p)
    below = np.where(p < 0.5, 1 - chance, chance)
    mean = count * rare
    result = np.rint(mean + special.ndtri(below) * np.sqrt(mean * (1 - rare)))
    rows, k = np.flatnonzero(mean < _NEARLY_NORMAL), 0
    left, term = below[rows], np.exp(special.xlog1py(count[rows], -rare[rows]))
    while len(rows):
        result[rows], left = k, left - term
        term = term * (count[rows] - k) / (k + 1) * rare[rows] / (1 - rare[rows])
        more = (left > 0) & (term > 0)
        rows, left, term, k = rows[more], left[more], term[more], k + 1
    return np.where(p < 0.5, result, count - result)


def log_sizes(females: Array, log_risk: Array, log_mean: Array, log_variance: Array) -> Array:
    """Sizes that stand, evenly, for the mixture over trees: (trees, times) to (points, times).

    In a tree, the chance of nobody, the mean and the variance are exact. They are matched by a
    binomial number K of lasting families, out of the ``females`` (times,) who have joined so far,
    and a size of K + floor(G), where G is a sum of K gamma variables. That is the form of the
    linear birth-death law. The points are a lattice, so no seed is needed.
    """
    copies = -(-_POINTS // len(log_risk))
    rows = np.repeat(np.argsort(log_mean[:, -1]), copies)
    there = (np.arange(len(rows))[:, None] + 0.5) * _LATTICE[0] % 1 < -np.expm1(log_risk[rows])
    there &= np.isfinite(log_mean[rows])
    point, time = np.nonzero(there)
    first, second = ((point + 0.5) * step % 1 for step in _LATTICE)
    risk, mean, variance = (part[rows[point], time] for part in (log_risk, log_mean, log_variance))
    alive, count = -np.expm1(risk), females[time]
    p = np.minimum(-np.expm1(risk / count), np.exp(np.minimum(mean - np.log(count), 0)))
    some = -np.expm1(special.xlog1py(count, -p))
    families = np.maximum(_binomial_above(first / alive * some, count, p), 1)
    # Sizes are in units of a lasting family's mean, so that nothing overflows.
    expected = count * p / some
    log_unit = np.maximum(mean - np.log(alive * expected), 0)
    one = np.exp(-log_unit)
    excess = (1 + np.exp(variance - 2 * mean)) * alive - (1 + (1 - p) / (count * p)) * some
    spread = families * expected * np.maximum(excess, 0) * (log_unit > 1e-9)
    centre = families * (1 - one) + one / 2
    shape = np.minimum(centre**2 / (spread + np.minimum(spread, one**2 / 12) + 1e-100), 1e12)
    gamma = centre * special.gammaincinv(shape, second) / shape
    logs = np.log(np.maximum(gamma, 1e-300)) + log_unit
    whole = np.log(families + np.floor(np.exp(np.minimum(logs, 40))))
    result = np.full(there.shape, -np.inf)
    result[there] = np.where(logs < 40, whole, logs)
    return result
