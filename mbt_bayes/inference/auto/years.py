"""Whether good and bad years help to predict a year that was left out. Nothing is sampled.

A year affects three rates. With all else held at the mean of a fit without years, the likelihood of
the lives is traced as a function of each effect d of each year t, f_t(d). Two models then predict
each year from the others:

    alike:    d_t = m                p(t | others) = E f_t(m)
    varying:  d_t ~ N(m, sd)         p(t | others) = E integral of f_t(d) N(d | m, sd) dd

The expectation is over the posterior of m and sd without year t, by quadrature. So the year's own
effects are unknown, as a future year's are. The three rates are scored apart, and the scores added.
"""

from __future__ import annotations

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp

from mbt_bayes.backend.arrays import SAMPLE, Array
from mbt_bayes.birth_pulse.cycle import BirthPulse
from mbt_bayes.birth_pulse.design.specification import SHIFTED
from mbt_bayes.data.lives import LifeVectors

TRACED = np.array([-4, -2.5, -1.5, -0.8, -0.3, 0, 0.3, 0.8, 1.5, 2.5, 4])  # effects, on link scales
# The grid of quadrature is finest near 0, where large studies put the peaks of alike years.
_EFFECTS = 0.1 * np.sinh(np.linspace(-1, 1, 301) * np.arcsinh(TRACED[-1] / 0.1))
_SPACING = np.gradient(_EFFECTS)
_DEVIATIONS = np.geomspace(0.01, 3, 24)
_LOG_PRIOR_OF_MEAN = np.log(_SPACING) - _EFFECTS**2 / 2
_LOG_PRIOR_OF_DEVIATION = np.log(_DEVIATIONS) - _DEVIATIONS**2 / 2  # half-normal, as in the model
_TINY = 1e-300


def traced_likelihood(cycle: BirthPulse, draws: xr.Dataset, lives: LifeVectors) -> Array:
    """log f (rates, years, ``TRACED``). ``cycle`` has years, and ``draws`` are of one without."""
    rates, years = len(SHIFTED), len(cycle.specification.years)
    shape = rates, years, len(TRACED)
    effects = np.eye(rates * years)[:, None] * TRACED[:, None]
    effects = effects.reshape(1, -1, rates, years)
    points = draws.mean(SAMPLE).expand_dims(dict(zip(SAMPLE, effects.shape, strict=False)))
    points["year_effect"] = (*SAMPLE, "shifted", "year"), effects
    points["year_factor"] = (*SAMPLE, "shifted", "source"), np.zeros((*effects.shape[:3], rates))
    trees = cycle.trees(points, lives)[0]
    parts = np.arange(len(trees)).reshape(-1, len(TRACED))  # a few at a time, to bound the memory
    return np.reshape([trees[part].log_likelihood(lives).sum(1) for part in parts], shape)


def _left_out(log_likelihood: Array, log_prior: Array) -> Array:
    """Each year's log-probability given the others, from (years, grid) and (grid,)."""
    joint = log_prior + log_likelihood.sum(0)
    return logsumexp(joint) - logsumexp(joint - log_likelihood, axis=1)


def gains_by_year(traced: Array) -> Array:
    """For each year left out, the log-score if years vary less that if they are alike."""
    weights = _SPACING * np.exp(
        -(((_EFFECTS - _EFFECTS[:, None]) / _DEVIATIONS[:, None, None]) ** 2) / 2
    )
    weights = (weights / weights.sum(-1, keepdims=True)).reshape(-1, len(_EFFECTS))  # (sd and m, d)
    log_prior = (_LOG_PRIOR_OF_DEVIATION[:, None] + _LOG_PRIOR_OF_MEAN).ravel()
    gains = np.zeros(traced.shape[1])
    for of_rate in traced:
        alike = CubicSpline(TRACED, of_rate, axis=1)(_EFFECTS)
        alike -= alike.max(1, keepdims=True)
        varying = np.log(np.exp(alike) @ weights.T + _TINY)
        gains += _left_out(varying, log_prior) - _left_out(alike, _LOG_PRIOR_OF_MEAN)
    return gains
