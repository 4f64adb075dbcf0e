"""A table's pseudo-likelihood under birth pulse.

Each mortality counts as binomial, and each fertility as Poisson, with as many females as would give
its standard error. That keeps a survival of 0.0001 or a fertility of 0 on the right footing, which
a normal term does not. For a table of counts it is the likelihood itself.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.pseudo_likelihood import Weighting, relative_roughness
from mbt_bayes.core.tables import class_weights, hazards
from mbt_bayes.data.rates import GlobalRates

_ROUGHEST = 0.2  # relative; more unevenness than this is taken for the curve's true shape
_WHEN_ALL_DIE = 10.0  # females at most: a last survivorship of 0 is usually a rounded one


class Observed(NamedTuple):
    """One curve: the classes in which it is known, its value, and the equivalent females."""

    classes: np.ndarray
    value: Array
    females: Array


def observed_curves(rates: GlobalRates, weighting: Weighting | None) -> tuple[Observed, Observed]:
    """Mortality and fertility. An open last class becomes one class that repeats for ever."""
    q, b = rates.mortality.copy(), rates.fertility.copy()
    q_se, b_se = rates.mortality_se.copy(), rates.fertility_se.copy()
    step, is_open = rates.widths[0], np.isinf(rates.widths[-1])
    if is_open:
        q[-1] = -np.expm1(-rates.open_rate * step)
        q_se[-1] *= step * (1 - q[-1])
        # The table gives her offspring in the rest of her life, which lasts 1 / q classes.
        b[-1], b_se[-1] = (b[-1] and b[-1] * q[-1]), b_se[-1] * q[-1]
    if weighting is not None and weighting.scale is not None:
        weights = class_weights(rates, weighting.weights).reshape(2, -1)
        q_se, b_se = np.reshape(weighting.scale, (2, 1)) / np.sqrt(
            np.where(weights, weights, np.nan)
        )

    # With nothing else to go on, a rate is as uncertain as its curve is rough. Where most die, it
    # is survival, not the hazard, that has that relative error.
    hazard = hazards(rates) * step
    q_rough = min(relative_roughness(hazard), _ROUGHEST) * np.minimum(hazard, 1) * (1 - q)
    b_rough = min(relative_roughness(b), _ROUGHEST) * b
    dying = _females(q, q * (1 - q), q_se, rates.at_risk, q_rough)
    guessed = (q == 1) & ~(rates.at_risk > 0)
    dying[guessed] = np.minimum(dying[guessed], _WHEN_ALL_DIE)
    breeding = _females(b, b, b_se, rates.fertility_at_risk, b_rough)

    def known(value: Array, females: Array) -> Observed:
        classes = np.flatnonzero(np.isfinite(value) & (females > 0))
        return Observed(classes, value[classes], females[classes])

    return known(q, dying), known(b, breeding)


def _females(value: Array, variance: Array, se: Array, at_risk: Array, rough: Array) -> Array:
    """From the standard error, or else the number at risk, or else the roughness.

    A rate that has no variance, such as 0, borrows the number from the classes on either side.
    """

    def implied(error: Array) -> Array:
        usable = (error > 0) & (variance > 0)
        return np.where(usable, variance / np.where(usable, error, 1) ** 2, np.nan)

    females = implied(se)
    for fallback in (at_risk, implied(rough)):
        females = np.where(np.isnan(females), fallback, females)
    known = np.flatnonzero(np.isfinite(females) & np.isfinite(value))
    if len(known) == 0:
        return np.full(len(value), _ROUGHEST**-2)
    return np.interp(np.arange(len(value)), known, females[known])
