"""The Gaussian pseudo-likelihood of a table of rates: what is observed, and how precisely.

Each rate has the variance ``noise^2 + scale^2 / weight``. The noise is the table's own: its
sampling error if that is known, and otherwise its roughness. The scale, one for mortality and one
for fertility, is the misfit that least squares cannot remove; without sampling errors the two are
the same share of their curves' peaks. Scales are fixed before sampling: left free, they grow until
the prior, not the table, decides the fit.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.arguments import non_negative
from mbt_bayes.core.tables import (
    IN_EXPECTANCY,
    IN_REPRODUCTION,
    Data,
    class_weights,
    hazards,
    observed_table,
    table_layout,
)
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.data.rates import GlobalRates, pooled_with_neighbours
from mbt_bayes.errors import DataError

# From observed rates and their weights, the nearest rates that a life cycle can give.
Closest = Callable[[Array, Array], Array]

_LEAST_ERROR = 0.01  # relative; no table without sample sizes is trusted further
_SHORT_TABLE_ERROR = 0.2  # relative; for a table too short to show its roughness
_LOOSEST_TOTAL = 3.0  # standard errors
_MORTALITY, _FERTILITY = range(2)


@dataclass(frozen=True, kw_only=True)
class Weighting:
    """How the rates of a table are weighted in its pseudo-likelihood.

    Parameters
    ----------
    weights
        "survival" (the paper's observed survival to each class) or "at_risk".
    scale
        Makes each rate's standard deviation exactly ``scale / sqrt(weight)``: one number, or a
        pair for mortality and fertility. An open class is then left out, as in least squares.
        By default the standard deviations come from the table.
    totals
        Whether the table's own R0 and life expectancy are two more terms.
    cohort
        Under birth flow, whether the same females are followed from class to class, so that the
        errors of their rates are correlated. By default they are if the numbers at risk suggest
        it, and either the table has standard errors of fertility or the fit chooses its phases.
    """

    weights: str = "survival"
    scale: float | tuple[float, float] | None = None
    totals: bool = True
    cohort: bool | None = None

    def __post_init__(self) -> None:
        if self.weights not in ("survival", "at_risk"):
            raise DataError(f'weights must be "survival" or "at_risk"; got {self.weights!r}.')
        if self.cohort not in (True, False, None):
            raise DataError(f"cohort must be True, False or None; got {self.cohort!r}.")
        if self.cohort and self.scale is not None:
            raise DataError("A scale makes the classes independent; leave out it or cohort=True.")
        if self.scale is not None:
            scale = non_negative("scale", self.scale)
            if scale.shape not in ((), (2,)) or np.any(scale == 0):
                raise DataError(f"scale must be a positive number or a pair; got {self.scale!r}.")
            object.__setattr__(self, "scale", tuple(np.full(2, scale).tolist()))


def relative_roughness(values: Array) -> float:
    """The relative noise in a curve, from fourth differences of its logarithm.

    Differences of that order all but remove a smooth trend, and their median ignores a few kinks.
    """
    logs = np.log(values[values > 0])
    order = min(4, len(logs) - 2)
    if order < 2:
        return _SHORT_TABLE_ERROR
    spread = np.median(abs(np.diff(logs, order))) / 0.6745 / math.comb(2 * order, order) ** 0.5
    return max(spread, _LEAST_ERROR)


def table_noise(rates: GlobalRates) -> Array:
    """The standard error of each entry of ``observed_table``.

    It is the one given; or else the binomial or Poisson one; or else the table's roughness.
    """
    closed, hazard = np.isfinite(rates.widths), hazards(rates)

    def sampling_error(rate: Array, at_risk: Array, binomial: bool) -> Array:
        animals = np.where((at_risk > 0) & np.isfinite(rate), at_risk, np.nan)
        mean = pooled_with_neighbours(rate * animals, animals, rate * animals)
        return np.sqrt((mean * (1 - mean) if binomial else mean) / animals)

    def first_known(*choices: Array) -> Array:
        stacked = np.array(choices)
        return stacked[np.argmax(stacked > 0, axis=0), np.arange(len(rates))]

    counted = sampling_error(rates.mortality, rates.at_risk, binomial=True)
    counted[~closed] = rates.open_rate / np.sqrt(np.maximum(rates.at_risk[~closed], 1))
    exposure = hazard * np.where(closed, rates.widths, 1.0)
    slope = exposure * np.exp(-exposure * closed)  # of mortality against the log of the hazard
    mortality = first_known(rates.mortality_se, counted, relative_roughness(hazard) * slope)
    counted = sampling_error(rates.fertility, rates.fertility_at_risk, binomial=False)
    rough = relative_roughness(rates.fertility / rates.widths) * rates.fertility
    return np.nan_to_num([*mortality, *first_known(rates.fertility_se, counted, rough)])


def _totals(rates: GlobalRates, table: Array) -> Array:
    """The last two entries of ``predict_table``, for observed rates (..., 2 C)."""
    layout = table_layout(rates)[0]
    death, births = np.split(np.nan_to_num(table), 2, axis=-1)
    closed = np.isfinite(rates.widths)
    surviving = np.cumprod(1 - death * layout[IN_EXPECTANCY], axis=-1)
    alive = np.concatenate([np.ones_like(death[..., :1]), surviving[..., :-1]], axis=-1)
    lived = np.where(
        closed, np.where(closed, rates.widths, 0) * (1 - death / 2), 1 / np.maximum(death, 1e-300)
    )
    sums = (alive * births) @ layout[IN_REPRODUCTION], (alive * lived) @ layout[IN_EXPECTANCY]
    return np.stack(sums, axis=-1)


def _misfit_scale(residuals: Array, noise: Array, weights: Array) -> float:
    """The least scale at which these residuals are no larger than their variances allow.

    Each has the variance noise^2 + scale^2 / weight. The scale is raised until the squared
    residuals, each over its variance, have a mean of 1.
    """

    def excess(scale: float) -> float:
        return np.sum(residuals**2 / (noise**2 + scale**2 / weights)) - len(residuals)

    # A rate with no noise of its own, such as a fertility of 0, must not be held exactly.
    least = _LEAST_ERROR if np.any(noise == 0) else 1e-9
    if excess(least) <= 0:
        return least
    ample = 2 * np.max(abs(residuals) * np.sqrt(weights))
    return brentq(excess, least, ample, rtol=1e-9)


def _fitted_scales(rates: GlobalRates, closest: Closest, weights: Array, noise: Array) -> Array:
    """The scales of mortality and of fertility: the misfit that least squares leaves in each."""
    # From here on, the first row is mortality and the second fertility.
    observed, weights, noise = (x.reshape(2, -1) for x in (observed_table(rates), weights, noise))
    used = np.isfinite(rates.widths) & np.isfinite(observed * weights)
    # Each curve is measured against its own peak, so that large broods do not drown mortality.
    peaks = np.where(used, observed * np.sqrt(weights), 0).max(axis=1)
    peaks = np.where(peaks > 0, peaks, np.sqrt(np.nanmax(weights)))
    relative_weights = np.where(used, weights / peaks[:, None] ** 2, 0)
    residuals = observed - closest(observed.ravel(), relative_weights.ravel()).reshape(2, -1)

    def share_of_peak(curves: list[int]) -> float:
        return _misfit_scale(
            *(x[curves][used[curves]] for x in (residuals, noise, relative_weights))
        )

    has_sampling_errors = np.any(rates.at_risk > 0) or np.any(rates.fertility_se > 0)
    if has_sampling_errors:
        return peaks * [share_of_peak([_MORTALITY]), share_of_peak([_FERTILITY])]
    # Otherwise the two curves share one relative misfit. How least squares splits it between them
    # is nearly arbitrary, and scales that followed the split would sacrifice one curve.
    return peaks * share_of_peak([_MORTALITY, _FERTILITY])


def _standard_deviations(
    rates: GlobalRates, closest: Closest, weighting: Weighting, noise: Array
) -> Array:
    """One for each entry of ``observed_table``; NaN where it is not to be used."""
    classes, closed = len(rates), np.isfinite(rates.widths)
    weights = class_weights(rates, weighting.weights)
    weights = np.where(weights > 0, weights, np.nan)
    if weighting.scale is not None:
        given = np.repeat(weighting.scale, classes) / np.sqrt(weights)
        return np.where(np.tile(closed, 2), given, np.nan)
    misfit = np.repeat(_fitted_scales(rates, closest, weights, noise), classes) / np.sqrt(weights)
    if not closed[-1]:  # its mortality is a rate, not a probability
        misfit[classes - 1] /= rates.widths[-2]
    return np.hypot(noise, misfit)


def deviations_of_totals(
    rates: GlobalRates, of_noise: Array, of_classes: Array, least_share: float
) -> Array:
    """The standard deviations of the terms for R0 and life expectancy; NaN where there is none.

    The table's noise, with the covariance ``of_noise``, fixes each total to some precision. The
    terms for the classes hold it less tightly, as their covariance includes misfit. The term for
    the total adds what is missing, and at least ``least_share`` of that precision.
    """
    observed = observed_table(rates)
    totals = _totals(rates, observed)
    steps = 1e-6 * np.maximum(np.nan_to_num(observed), 1e-9)
    slopes = (_totals(rates, observed + np.diag(steps)) - totals) / steps[:, None]
    from_noise, from_classes = (
        np.sum(slopes * (np.nan_to_num(covariance) @ slopes), axis=0)
        for covariance in (of_noise, of_classes)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        from_noise = np.where((totals > 0) & (from_noise > 0), from_noise, np.nan)
        precision = 1 / np.maximum(from_noise, (_LEAST_ERROR * totals) ** 2)
        return np.fmax(precision - 1 / from_classes, least_share * precision) ** -0.5


def pseudo_observations(
    rates: GlobalRates, closest: Closest, weighting: Weighting
) -> tuple[Array, Array]:
    """The observed counterpart of ``predict_table``, and its standard deviations; NaN if unused."""
    observed, noise = observed_table(rates), table_noise(rates)
    of_classes = _standard_deviations(rates, closest, weighting, noise)
    totals, of_totals = _totals(rates, observed), np.full(2, np.nan)
    if weighting.totals and np.all(np.isfinite(totals)):
        covariances = np.diag(noise**2), np.diag(of_classes**2)
        of_totals = deviations_of_totals(rates, *covariances, _LOOSEST_TOTAL**-2)
    values, deviations = np.append(observed, totals), np.append(of_classes, of_totals)
    used = np.isfinite(values) & (deviations > 0)
    return np.where(used, values, np.nan), np.where(used, deviations, np.nan)


def checked_weighting(data: Data, weighting: Weighting | None) -> Weighting:
    """The default for None; a weighting for life vectors is refused."""
    if weighting is not None and (
        isinstance(data, LifeVectors) or not isinstance(weighting, Weighting)
    ):
        raise DataError("weighting must be a Weighting value, and applies to tables of rates only.")
    return weighting or Weighting()
