"""Intervals for a projection, from the differences between its trees."""

import numpy as np
from scipy import special

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.bands import Band, checked_level, quantile_band


def log_band(logs: Array, level: float) -> Band:
    """The median and interval along the first axis, each being one of the values."""
    tail = (1 - checked_level(level)) / 2
    return Band(*np.quantile(logs, [0.5, tail, 1 - tail], axis=0, method="inverted_cdf"))


def risk_variance(risks: Array, monte_carlo_variance: Array | None) -> Array:
    """The variance of the risk across trees, less what having few runs adds to each."""
    if monte_carlo_variance is None:
        return risks.var(0)
    return np.maximum(risks.var(0) - monte_carlo_variance, 0)


def risk_band(risks: Array, monte_carlo_variance: Array | None, level: float) -> Band:
    """The mean of the risks (trees, ...), and the interval that the trees give it.

    Quantiles of simulated risks would be widened by their noise. The interval is then that of the
    beta distribution with the same mean m and the variance v that is left: its parameters are m and
    1 - m, times m (1 - m) / v - 1. A variance too small for the runs to show is not taken for none:
    v is at least its own standard error.
    """
    mean, (_, lower, upper) = risks.mean(0), quantile_band(risks, level)
    if len(risks) == 1:
        return Band(mean, lower * np.nan, upper * np.nan)
    if monte_carlo_variance is None:
        return Band(mean, lower, upper)
    variance = np.maximum(
        risk_variance(risks, monte_carlo_variance), monte_carlo_variance * np.sqrt(2 / len(risks))
    )
    varies, lower, upper = variance > 0, mean.copy(), mean.copy()
    m = mean[varies]
    concentration = np.maximum(m * (1 - m) / variance[varies] - 1, 1e-3)
    for end, chance in ((lower, (1 - level) / 2), (upper, (1 + level) / 2)):
        end[varies] = special.betaincinv(concentration * m, concentration * (1 - m), chance)
    return Band(mean, lower, upper)
