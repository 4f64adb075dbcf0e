"""The fan of a population's size, from three exact facts: P(nobody), the mean and the variance.

In one tree at one time, n females have joined, and the size N has mean M and variance V. N is given
the form that it has in a linear birth-death process: K families last, and their sizes add up.

1. K is binomial (n, p). Nobody is alive when K = 0, so (1 - p)^n = P(nobody), which gives p.
2. Given that somebody is alive, which has chance a = 1 - P(nobody),

       E N = M / a                   E K = n p / a
       E N^2 = (V + M^2) / a         E K^2 = (n p (1 - p) + (n p)^2) / a

3. Let a persisting family have mean u and variance c u^2. Then E N = u E K gives u, and
   E N^2 = u^2 (c E K + E K^2) gives

       c = E K (E N^2 / (E N)^2 - E K^2 / (E K)^2)

4. Each persisting family has a member, so N = K + floor(G). G is a gamma variable with the mean
   K (u - 1) and the variance K c u^2 that remain; rounding down takes 1/2 off a mean and about 1/12
   off a variance, so those are added first.

Sizes can pass the largest float, so they are held as logs, and G is in units of u.
"""

import numpy as np
from scipy import special

from mbt_bayes.backend.arrays import Array

_POINTS = 4000  # at least so many sizes stand for the distribution at one time
_NEARLY_NORMAL = 50  # a binomial mean
_LATTICE = ((5**0.5 - 1) / 2, 2**0.5 - 1)  # irrational steps, which fill a square evenly
_LOG_UNCOUNTABLE = 40  # above this, a float does not hold single females


def _binomial_above(chance: Array, count: Array, p: Array) -> Array:
    """The binomial value that is exceeded with this chance. SciPy's inverse is too slow here."""
    rare = np.minimum(p, 1 - p)  # the rarer outcome is counted
    below = np.where(p < 0.5, 1 - chance, chance)
    mean = count * rare
    result = np.rint(mean + special.ndtri(below) * np.sqrt(mean * (1 - rare)))
    # Where the normal curve will not do, add up P(0), P(1), ... until they pass ``below``.
    rows, k = np.flatnonzero(mean < _NEARLY_NORMAL), 0
    left, term = below[rows], np.exp(special.xlog1py(count[rows], -rare[rows]))
    while len(rows):
        result[rows], left = k, left - term
        term = term * (count[rows] - k) / (k + 1) * rare[rows] / (1 - rare[rows])
        more = (left > 0) & (term > 0)
        rows, left, term, k = rows[more], left[more], term[more], k + 1
    return np.where(p < 0.5, result, count - result)


def _log_sum(families: Array, log_u: Array, c: Array, quantile: Array) -> Array:
    """Step 4: a quantile of the number of females in so many persisting families."""
    one_female = np.exp(-log_u)
    mean = families * (1 - one_female) + one_female / 2
    variance = np.where(log_u > 1e-9, families * c, 0)  # a family of mean 1 is always 1
    variance += np.minimum(variance, one_female**2 / 12)
    shape = np.minimum(mean**2 / (variance + 1e-100), 1e12)
    gamma = mean * special.gammaincinv(shape, quantile) / shape
    log_gamma = np.log(np.maximum(gamma, 1e-300)) + log_u
    counted = families + np.floor(np.exp(np.minimum(log_gamma, _LOG_UNCOUNTABLE)))
    return np.where(log_gamma < _LOG_UNCOUNTABLE, np.log(counted), log_gamma)


def _log_size_if_alive(
    n: Array, log_risk: Array, log_mean: Array, log_variance: Array, first: Array, second: Array
) -> Array:
    """One size for each point of the lattice; ``first`` is below the chance that anyone lives."""
    alive = -np.expm1(log_risk)
    # Step 1. No more families can last than there are females to be in them: n p <= M.
    p = np.minimum(-np.expm1(log_risk / n), np.exp(np.minimum(log_mean - np.log(n), 0)))
    any_family = -np.expm1(special.xlog1py(n, -p))  # the same as ``alive``, unless that bound holds
    families = np.maximum(_binomial_above(first / alive * any_family, n, p), 1)
    # Steps 2 and 3. Each ratio is a mean square over the square of the mean.
    mean_families = n * p / any_family
    log_u = np.maximum(log_mean - np.log(alive * mean_families), 0)
    size_ratio = (1 + np.exp(log_variance - 2 * log_mean)) * alive
    families_ratio = (1 + (1 - p) / (n * p)) * any_family
    c = mean_families * np.maximum(size_ratio - families_ratio, 0)
    return _log_sum(families, log_u, c, second)


def log_sizes(females: Array, log_risk: Array, log_mean: Array, log_variance: Array) -> Array:
    """Sizes that stand, evenly, for the mixture over trees: (trees, times) to (points, times).

    ``females`` (times,) have joined so far. The points are a lattice, so no seed is needed.
    """
    copies = -(-_POINTS // len(log_risk))
    trees = np.repeat(np.argsort(log_mean[:, -1]), copies)
    first, second = ((np.arange(len(trees)) + 0.5) * step % 1 for step in _LATTICE)
    alive = (first[:, None] < -np.expm1(log_risk[trees])) & np.isfinite(log_mean[trees])
    point, time = np.nonzero(alive)
    cells = trees[point], time
    facts = log_risk[cells], log_mean[cells], log_variance[cells]
    result = np.full(alive.shape, -np.inf)
    result[alive] = _log_size_if_alive(females[time], *facts, first[point], second[point])
    return result
