"""A Kalman filter that sums out the ages of a population whose counted number is given.

In year t the females are x, a vector over n states, with mean m and covariance C. Each female in
state j sends, on average, ``flows[k, t, j]`` females to the state ``targets[k, j]``. State n stands
for this year's counted number. Her contributions ``pairs[p]`` = (k, l) have the covariance
``noise[p, t, j]``. With F the matrix of flows, and i the year's Poisson ``arrivals``,

    m' = F m + i        C' = F C F^T + sum over j of m_j V_j + diag(i)

The entries for state n are the number's predicted mean and variance. The others are then
conditioned on ``numbers[t]``. F is sparse, so a year costs a multiple of n^2.
"""

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.jit import jit

Indices = NDArray[np.int32]
# Whole numbers are spread over a unit's width, and a variance of 0 would forbid any other number.
VARIANCE_FLOOR = 0.1
_SOFTNESS = 0.1  # females: a mean that conditioning has made negative adds no variance


@jit
def _positive(mean: float) -> float:
    return 0.5 * (mean + np.sqrt(mean * mean + _SOFTNESS**2))


@jit
def run_filter(
    flows: Array,
    noise: Array,
    arrivals: Array,
    numbers: Array,
    start: Array,
    targets: Indices,
    pairs: Indices,
) -> tuple[Array, Array, Array]:
    """The predictions (2, years), and the means and covariances as each year starts.

    ``start`` (2, n) holds the first means and variances. Arrivals go where the last flow does.
    The states run one year past the last. Their entries for state n hold the last prediction.
    """
    kinds, years, n = flows.shape
    if noise.shape != (len(pairs), years, n) or targets.shape != (kinds, n):
        raise ValueError("The flows, their noise and their targets differ in shape.")
    if len(arrivals) != years or len(numbers) != years or start.shape != (2, n):
        raise ValueError("The filter needs a number for each year, and a start for each state.")
    means, covariances = np.zeros((years + 1, n + 1)), np.zeros((years + 1, n + 1, n + 1))
    predicted, half, entry = np.empty((2, years)), np.empty((n + 1, n)), targets[-1, 0]
    for j in range(n):
        means[0, j], covariances[0, j, j] = start[0, j], start[1, j]
    for t in range(years):
        m, C = means[t + 1], covariances[t + 1]
        half[:] = 0.0  # F C
        for k in range(kinds):
            for j in range(n):
                m[targets[k, j]] += flows[k, t, j] * means[t, j]
                for i in range(n):
                    half[targets[k, j], i] += flows[k, t, j] * covariances[t, j, i]
        for k in range(kinds):
            for j in range(n):
                for i in range(n + 1):
                    C[targets[k, j], i] += flows[k, t, j] * half[i, j]
        for j in range(n):
            females = _positive(means[t, j])
            for p in range(len(pairs)):
                a, b = targets[pairs[p, 0], j], targets[pairs[p, 1], j]
                C[a, b] += females * noise[p, t, j]
                if pairs[p, 0] != pairs[p, 1]:
                    C[b, a] += females * noise[p, t, j]
        m[entry] += arrivals[t]
        C[entry, entry] += arrivals[t]
        C[n, n] += VARIANCE_FLOOR
        predicted[0, t], predicted[1, t] = m[n], C[n, n]
        for i in range(n):
            gain = C[i, n] / C[n, n]
            m[i] += gain * (numbers[t] - m[n])
            for j in range(n):
                C[i, j] -= gain * C[n, j]
    return predicted, means, covariances


@jit
def adjoint(
    flows: Array,
    noise: Array,
    numbers: Array,
    targets: Indices,
    pairs: Indices,
    means: Array,
    covariances: Array,
    bar: Array,
) -> tuple[Array, Array, Array, Array, Array]:
    """The slopes in the first five arguments of ``run_filter``, from those in its predictions."""
    kinds, years, n = flows.shape
    flows_bar, noise_bar = np.zeros(flows.shape), np.zeros(noise.shape)
    arrivals_bar, numbers_bar, entry = np.zeros(years), np.zeros(years), targets[-1, 0]
    m_bar, C_bar = np.zeros(n + 1), np.zeros((n + 1, n + 1))  # C_bar stays symmetric
    earlier, half = np.empty(n), np.empty((n, n + 1))
    for t in range(years - 1, -1, -1):
        C = covariances[t + 1]
        variance, surprise = C[n, n], numbers[t] - means[t + 1, n]
        m_bar[n], C_bar[n, n] = bar[0, t], bar[1, t]
        for i in range(n):
            gain, pulled = C[i, n] / variance, 0.0
            for j in range(n):
                pulled += C_bar[i, j] * C[j, n] / variance
            numbers_bar[t] += m_bar[i] * gain
            C_bar[i, n] = C_bar[n, i] = 0.5 * m_bar[i] * surprise / variance - pulled
            C_bar[n, n] += gain * (pulled - m_bar[i] * surprise / variance)
        m_bar[n] -= numbers_bar[t]
        arrivals_bar[t] = m_bar[entry] + C_bar[entry, entry]
        for j in range(n):
            females, total = _positive(means[t, j]), 0.0
            for p in range(len(pairs)):
                weight = C_bar[targets[pairs[p, 0], j], targets[pairs[p, 1], j]]
                weight *= 1.0 if pairs[p, 0] == pairs[p, 1] else 2.0
                noise_bar[p, t, j] = weight * females
                total += weight * noise[p, t, j]
            earlier[j] = total * females / (2 * females - means[t, j])
        half[:] = 0.0  # F^T C_bar
        for k in range(kinds):
            for j in range(n):
                earlier[j] += flows[k, t, j] * m_bar[targets[k, j]]
                for i in range(n + 1):
                    half[j, i] += flows[k, t, j] * C_bar[targets[k, j], i]
        C_bar[:] = 0.0
        for k in range(kinds):
            for j in range(n):
                total = m_bar[targets[k, j]] * means[t, j]
                for i in range(n):
                    total += 2 * half[i, targets[k, j]] * covariances[t, j, i]
                    C_bar[j, i] += flows[k, t, j] * half[i, targets[k, j]]
                flows_bar[k, t, j] = total
        for j in range(n):
            m_bar[j] = earlier[j]
    start_bar = np.empty((2, n))
    for j in range(n):
        start_bar[0, j], start_bar[1, j] = m_bar[j], C_bar[j, j]
    return flows_bar, noise_bar, arrivals_bar, numbers_bar, start_bar


@jit
def _gathered(values: Array, places: Indices) -> Array:
    found, flat = np.empty(places.size), places.reshape(-1)
    for k in range(len(flat)):
        found[k] = values[flat[k]]
    return found.reshape(places.shape)


@jit
def _scatter(totals: Array, places: Indices, slopes: Array) -> None:
    flat, own = places.reshape(-1), slopes.reshape(-1)
    for k in range(len(flat)):
        totals[flat[k]] += own[k]


@jit
def _normal(numbers: Array, predicted: Array) -> tuple[Array, Array]:
    """The log-density of the numbers after the first, and its slopes in the predictions."""
    total, slopes = np.zeros(1), np.zeros(predicted.shape)
    for t in range(1, len(numbers)):
        surprise, variance = numbers[t] - predicted[0, t], predicted[1, t]
        total[0] -= (surprise * surprise / variance + np.log(2 * np.pi * variance)) / 2
        slopes[0, t] = surprise / variance
        slopes[1, t] = (slopes[0, t] * slopes[0, t] - 1 / variance) / 2
    return total, slopes


@jit
def log_density(
    values: Array,
    flows: Indices,
    noise: Indices,
    arrivals: Indices,
    numbers: Indices,
    start: Indices,
    targets: Indices,
    pairs: Indices,
) -> Array:
    """Of the numbers, given the first. The filter's inputs are places among the ``values``."""
    F, V, N = _gathered(values, flows), _gathered(values, noise), _gathered(values, numbers)
    inflow, first = _gathered(values, arrivals), _gathered(values, start)
    return _normal(N, run_filter(F, V, inflow, N, first, targets, pairs)[0])[0]


@jit
def log_density_and_gradient(
    values: Array,
    flows: Indices,
    noise: Indices,
    arrivals: Indices,
    numbers: Indices,
    start: Indices,
    targets: Indices,
    pairs: Indices,
    weight: Array,
) -> tuple[Array, Array]:
    """The same, and ``weight`` times its gradient in the values."""
    F, V, N = _gathered(values, flows), _gathered(values, noise), _gathered(values, numbers)
    inflow, first = _gathered(values, arrivals), _gathered(values, start)
    predicted, means, covariances = run_filter(F, V, inflow, N, first, targets, pairs)
    total, bar = _normal(N, predicted)
    slopes, gradient = (
        adjoint(F, V, N, targets, pairs, means, covariances, bar),
        np.zeros(len(values)),
    )
    for t in range(len(N)):
        slopes[3][t] -= bar[0, t]
    _scatter(gradient, flows, slopes[0])
    _scatter(gradient, noise, slopes[1])
    _scatter(gradient, arrivals, slopes[2])
    _scatter(gradient, numbers, slopes[3])
    _scatter(gradient, start, slopes[4])
    for k in range(len(gradient)):
        gradient[k] *= weight[0]
    return total, gradient
