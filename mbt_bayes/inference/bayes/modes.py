"""The search for a posterior's modes, and a rough measure of the mass that each holds."""

from typing import NamedTuple

import joblib
import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.graph.target import Peak, Target
from mbt_bayes.backend.parallel import parallel_map
from mbt_bayes.core.life_cycle import SamplingPlan
from mbt_bayes.errors import FitError

_SCALE_DRAWS = 64  # from the prior, at the least
# The spreads of the starts, in turn, for a variable with no proper prior to give it a scale.
_JITTERS = (1.0, 3.0, 10.0, 0.3, 30.0, 100.0, 0.1, 300.0, 0.03, 1e3, 0.01, 1e4)
_PLAIN_STARTS, _STRETCH = 16, 3.0  # after so many, every third is moved out to the prior's tails
_SAME_PEAK = 0.5  # standard deviations
_LEVEL = 0.25  # what the slope at a true peak may gain over one width, in log-units
_MOST_ROUGH = 4
_WITHIN_REACH = 9.0  # log-units below the highest peak, at which a rough one may still hold mass
_SAME_HEIGHT = 0.5
_IMPROPER_WIDTHS, _MOST_WIDTHS = 1e2, 1e4


class Mode(NamedTuple):
    """A peak of the density of z, or a place from which to look for one."""

    z: Array
    covariance: Array  # of the normal distribution with the peak's curvature
    log_density: float
    log_mass: float  # by Laplace's approximation
    smooth: bool = True  # if not, the covariance and the mass are mere guesses


class Density(NamedTuple):
    """A target as a function of z = x / scale, in which its prior has about unit width."""

    target: Target
    scale: Array

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        """The log-density, less a constant, and its gradient, at each row of ``z``."""
        values, gradients = self.target.evaluate(z * self.scale)
        return values, gradients * self.scale


class _Start(NamedTuple):
    x: Array
    step: Array  # how far each coordinate may have to go


def _starts(target: Target, plan: SamplingPlan, seed: int) -> tuple[list[_Start], Array]:
    """The starts, and the prior's spread in each coordinate, which is 0 if it has none."""
    coordinates, rng = target.coordinates, np.random.default_rng([seed, 2])
    wanted = plan.prior_starts if plan.standardised else max(plan.prior_starts, _SCALE_DRAWS)
    draws = coordinates.from_prior(rng, wanted) if wanted else np.empty((0, target.size))
    if plan.standardised:
        spread = np.ones(target.size)
    else:
        # These quantiles are a Gaussian's standard deviation, and bear heavy tails.
        spread = np.ptp(np.quantile(draws, [0.16, 0.84], axis=0), axis=0) / 2
    proper = spread > 0
    given = [coordinates.point(values) for values in plan.starts] or [coordinates.initial]
    starts = [_Start(x, np.where(proper, spread, 1.0)) for x in given]
    if len(outer := draws[_PLAIN_STARTS::3]):
        outer += (_STRETCH - 1) * (outer - np.median(draws, axis=0))
    for x, jitter in zip(draws, np.resize(_JITTERS, plan.prior_starts), strict=False):
        noise = np.where(proper, 0.0, jitter * rng.standard_normal(target.size))
        starts.append(_Start(x + noise, np.where(proper, spread, jitter)))
    return starts, spread


def _climb_all(target: Target, starts: list[_Start], jobs: int) -> list[tuple[Peak, _Start]]:
    """The end of each ascent that found its feet, with its start, the highest first."""
    errors = []

    def climb(start: _Start) -> Peak:
        try:
            return target.maximise(start.x, scale=start.step)
        except (ArithmeticError, AssertionError, IndexError, ValueError) as error:
            errors.append(error)  # a wild start may meet a singular matrix, say
            return Peak(start.x, -np.inf, False)

    # The compiled code belongs to this process, whatever backend the caller has chosen.
    with joblib.parallel_config(backend="threading"):
        ends = zip(parallel_map(climb, starts, jobs), starts, strict=True)
    found = [(peak, start) for peak, start in ends if np.isfinite(peak.log_density)]
    if not found and errors:
        raise FitError(f"The model's log-density cannot be computed: {errors[0]!r}.") from errors[0]
    if not found:
        raise FitError(
            f"The log-density or its gradient is not finite at any of {len(starts)} starts. Look "
            "for data that the model rules out; for a model of your own, try model.debug()."
        )
    return sorted(found, key=lambda end: -end[0].log_density)


def _widths(target: Target, peak: Peak, guess: Array) -> Array:
    """About how far each coordinate can move alone before the log-density falls by a half."""
    widths = guess.copy()
    for _ in range(12):
        steps = np.diag(widths)
        sides = target.evaluate([peak.x + steps, peak.x - steps])[0]
        fall = peak.log_density - sides.mean(0)
        factor = np.sqrt(0.5 / np.clip(fall, 5e-3, 50))  # exact for a Gaussian, if unclipped
        widths *= factor
        if np.all(abs(np.log(factor)) < 0.5):
            break
    return widths


def _smooth_widths(target: Target, peak: Peak, guess: Array) -> Array | None:
    """``_widths``, or None where an ascent ended at a kink, at a wall, or down a funnel."""
    try:
        widths = _widths(target, peak, guess)
    except (ArithmeticError, AssertionError, IndexError, ValueError):
        return None
    level = np.all(abs(target.evaluate(peak.x)[1]) * widths < _LEVEL)
    return widths if peak.converged and level and np.all(widths > 1e-9 * abs(peak.x)) else None


def _measured(density: Density, peak: Peak, widths: Array) -> Mode | None:
    """The normal distribution with the peak's curvature, if that is finite."""
    z, steps = peak.x / density.scale, 1e-3 * widths / density.scale
    values, (before, after) = density.evaluate(np.array([z - np.diag(steps), z + np.diag(steps)]))
    if not np.isfinite(values).all():
        return None
    curvature = (before - after) / (2 * steps[:, None])
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    # A peak may be almost flat along a ridge, but is never much wider than the prior.
    values = np.maximum(values, 0.5)
    log_mass = peak.log_density - np.log(values).sum() / 2
    return Mode(z, vectors / values @ vectors.T, peak.log_density, log_mass)


def _scale(spread: Array, widths: Array) -> Array:
    """The prior's spread, kept within reach of the posterior's widths at its peak."""
    within_reach = np.clip(spread, widths, _MOST_WIDTHS * widths)
    return np.where(spread > 0, within_reach, _IMPROPER_WIDTHS * widths)


def _is_another(rough: Peak, modes: list[Mode], highest: Peak) -> bool:
    """Whether a rough peak below some smooth ones is high enough to matter, and none of them."""
    near = any(abs(rough.log_density - mode.log_density) < _SAME_HEIGHT for mode in modes)
    return not near and rough.log_density > highest.log_density - _WITHIN_REACH


def _most_different(rough: list[tuple[float, _Start]]) -> list[_Start]:
    """A few starts, given highest first. One for each height comes before a second of any."""
    repeats = np.diff([height for height, _ in rough], prepend=np.inf) > -_SAME_HEIGHT
    return [rough[i][1] for i in np.argsort(repeats, kind="stable")[:_MOST_ROUGH]]


def find_modes(
    target: Target, plan: SamplingPlan, seed: int, jobs: int
) -> tuple[Density, list[Mode]]:
    """Standard coordinates, and in them the distinct peaks that the starts lead to, by mass.

    Some densities have no smooth peak: a hierarchical model's can rise for ever as a standard
    deviation shrinks. Chains then set out from the starts themselves, as ordinary NUTS does.
    """
    starts, spread = _starts(target, plan, seed)
    density = Density(target, np.where(spread > 0, spread, 1.0))
    modes: list[Mode] = []
    precisions: list[Array] = []
    rough: list[tuple[float, _Start]] = []
    ends = _climb_all(target, starts, jobs)
    for peak, start in ends:
        offsets = [peak.x / density.scale - mode.z for mode in modes]
        if any(d @ p @ d < _SAME_PEAK**2 for d, p in zip(offsets, precisions, strict=True)):
            continue
        widths, mode = _smooth_widths(target, peak, start.step), None
        if widths is not None:
            if not modes and not plan.standardised:
                density = Density(target, _scale(spread, widths))
            mode = _measured(density, peak, widths)
        if mode is not None:
            modes.append(mode)
            precisions.append(np.linalg.inv(mode.covariance).astype(float))
        elif not modes or (not plan.standardised and _is_another(peak, modes, ends[0][0])):
            rough.append((peak.log_density, start))
    modes.sort(key=lambda mode: -mode.log_mass)
    log_mass = modes[0].log_mass if modes else 0.0
    for start in _most_different(rough):
        covariance = np.diag((start.step / density.scale) ** 2)
        log_density = float(target.evaluate(start.x)[0])
        modes.append(Mode(start.x / density.scale, covariance, log_density, log_mass, False))
    return density, sorted(modes, key=lambda mode: -mode.log_mass)
