"""The search for the posterior's modes, and a rough measure of the mass that each holds."""

from typing import NamedTuple

import numpy as np

from mbt_bayes.birth_flow.numerics.objective import (
    RatesProblem,
    bind,
    log_likelihood,
    loss,
    rates_at,
)
from mbt_bayes.birth_flow.search.optimise import Objective, ladder, search
from mbt_bayes.numerics.arrays import Array

_MOST_RUNGS = 12  # beyond this, growing a fit phase by phase costs more than it finds
_FAR_BELOW = 25.0  # log-units; a peak so far under the highest is not even measured
_KNEE = 4.0  # standard deviations of a rate, with the others held fixed
_SAME_PEAK = 0.15  # in every log-rate


class Mode(NamedTuple):
    """A peak of the density of z."""

    z: Array
    covariance: Array  # of the normal law with the peak's curvature
    log_density: float
    log_mass: float  # by Laplace's approximation


class Density:
    """The posterior density of z, where the link's x is ``mean + factor @ z``.

    x is the log-rates, which makes z standard normal under the prior, unless ``knees`` are given:
    then x is linear in each rate above its knee.
    """

    def __init__(self, objective: Objective, phases: int, knees: Array | None = None) -> None:
        self.objective, self.phases, link = objective, phases, objective.link(phases)
        self.link = link if knees is None else link._replace(scale=knees)
        self.bound, self.mean = bind(objective.problem), link.mean
        self.factor = np.linalg.cholesky(np.linalg.inv(link.precision))

    def rates(self, z: Array) -> Array:
        x = self.mean + z @ self.factor.T
        if not len(self.link.scale):
            return np.exp(x)
        return np.apply_along_axis(lambda row: rates_at(self.link, row.copy())[0], -1, x)

    def standardise(self, x: Array) -> Array:
        return (x - self.mean) @ np.linalg.inv(self.factor).T

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """The log-density, less a constant, and its gradient, at each row of ``points``."""
        results = [loss(self.bound, self.link, self.mean + self.factor @ z) for z in points]
        values, gradients = map(np.array, zip(*results, strict=True))
        return -values, -gradients @ self.factor

    def mode_at(self, z: Array, log_density: float) -> Mode:
        steps = 1e-5 * np.eye(len(z))
        curvature = (self.evaluate(z - steps)[1] - self.evaluate(z + steps)[1]) / 2e-5
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        # A peak may be almost flat along a ridge, but is never much wider than the prior.
        values = np.maximum(values, 0.5)
        return Mode(
            z, vectors / values @ vectors.T, log_density, log_density - np.log(values).sum() / 2
        )


def find_modes(density: Density, seed: int, jobs: int) -> list[Mode]:
    """The distinct peaks found from a few hundred starts, by falling mass."""
    objective, phases, rng = density.objective, density.phases, np.random.default_rng(seed)
    fewer = None
    if 1 < phases <= _MOST_RUNGS:
        *_, (fewer, *_) = ladder(objective, phases - 1, seed, noisy_starts=10, jobs=jobs)
    from_prior = density.rates(rng.standard_normal((25, len(density.mean))))
    optima = search(
        objective,
        phases,
        rng,
        rearrangements=min(20 * (phases - 1), 160),
        fewer=fewer,
        extra=from_prior,
        jobs=jobs,
    )
    peaks: list[Array] = []
    modes = []
    for optimum in optima:
        peak = np.log(optimum.theta)
        known = any(abs(peak - other).max() < _SAME_PEAK for other in peaks)
        if not known and optimum.loss < optima[0].loss + _FAR_BELOW:
            peaks.append(peak)
            modes.append(density.mode_at(density.standardise(peak), -optimum.loss))
    return sorted(modes, key=lambda mode: -mode.log_mass)


def softened(density: Density, modes: list[Mode]) -> tuple[Density, list[Mode]]:
    """The same posterior and modes, in the coordinates in which NUTS does best.

    For lives those are the log-rates. A table's Gaussian terms fall as exp(-exp(2 x)) in the log
    of a birth or death rate, a wall against which NUTS diverges. Above the size at which the
    table starts to notice such a rate, the coordinate is therefore linear in it.
    """
    problem, theta = density.objective.problem, density.rates(modes[0].z)
    if not isinstance(problem, RatesProblem):
        return density, modes
    slope = log_likelihood(problem, theta)[1]
    shifted = [log_likelihood(problem, theta + step)[1] for step in np.diag(1e-4 * theta)]
    curvature = abs(np.diagonal(shifted) - slope) / (1e-4 * theta) + slope**2
    knees = _KNEE / np.sqrt(curvature + 1e-100)
    knees[: density.phases - 1] = np.inf
    soft, moved = Density(density.objective, density.phases, knees), []
    for mode in modes:
        theta = density.rates(mode.z)
        above = np.maximum(theta / knees, 1e-100)
        stretch = above / -np.expm1(-above)  # of x against the log-rate
        change = np.linalg.solve(soft.factor, stretch[:, None] * soft.factor)
        z = soft.standardise(np.log(theta / stretch) + above)
        moved.append(mode._replace(z=z, covariance=change @ mode.covariance @ change.T))
    return soft, moved
