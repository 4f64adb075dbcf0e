"""From a fit's parameters to rates at every age, for one setting of the covariates.

Beyond the oldest data nothing improves: the hazard never falls again, and the chance of breeding
and the litter never rise. A smooth hazard also starts to climb, at a pace that is drawn from the
prior, so the bands widen. After as many classes again as the data span, the rates stay as they are,
and a smooth hazard is by then at least one over that span. No draw is immortal.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.design.layout import Layout
from mbt_bayes.birth_pulse.litters import Litters
from mbt_bayes.birth_pulse.rates import SHIFTED, DensityDependence, PulseRates
from mbt_bayes.simulation.life import by_effect
from mbt_bayes.simulation.years import YearVariation

Parameters = Mapping[str, Array]  # by name, each with the trees on its first axis


def predicted(
    layout: Layout,
    parameters: Parameters,
    name: str,
    classes: np.ndarray,
    setting: Mapping[str, Any],
) -> Array:
    """One predictor on its link scale, (trees, classes)."""
    rows = pd.DataFrame({**setting, "age": layout.ages_of(classes)})
    return (
        parameters["coefficient"][:, layout.places[name]] @ layout.predictors[name].matrix(rows).T
    )


def rates_by_age(layout: Layout, parameters: Parameters, setting: Mapping[str, Any]) -> PulseRates:
    """The rates of a flat batch. A covariate that ``setting`` lacks is averaged over the data."""
    classes, trees = np.arange(layout.last_class + 1), len(parameters["coefficient"])
    shifts, year_factor, crowding = _surroundings(layout, parameters, setting)

    def curve(name: str) -> Array:
        if name not in layout.predictors:
            return np.zeros((trees, len(classes)))
        values = predicted(layout, parameters, name, classes, setting)
        if f"{name}_deviation" in parameters:
            values += parameters[f"{name}_deviation"][:, np.minimum(classes, layout.oldest)]
        hold = np.maximum if name == "mortality" else np.minimum
        values[:, layout.oldest :] = hold.accumulate(values[:, layout.oldest :], axis=1)
        return values

    def one_a_tree(name: str, default: float) -> Array:
        return parameters.get(name, np.full(trees, default))

    log_hazard = curve("mortality")
    log_hazard += np.where(classes < layout.classes_a_year, shifts[:, :1], shifts[:, 1:2])
    if layout.ages_further:
        log_hazard += parameters["ageing"][:, None] * layout.past_oldest(classes)
        log_hazard[:, -1] = np.maximum(
            log_hazard[:, -1], -np.log(layout.last_class - layout.oldest)
        )
    for stretch, (start, end) in enumerate(pairwise(layout.unseen_edges)):
        survival = np.clip(parameters["unseen_survival"][:, [stretch]], 1e-300, 1 - 1e-15)
        log_hazard[:, start:end] = np.log(-np.log(survival) / (end - start))

    decline = one_a_tree("decline", 0.0)[:, None] * layout.past_last_birth(classes)
    if layout.is_table:
        location = curve("litter") - decline
        breeding = _odds_of_any(location)
    else:
        location, breeding = curve("litter"), curve("breeding") - decline
    return PulseRates(
        log_hazard,
        np.where(layout.can_breed(classes), breeding + shifts[:, 2:], -np.inf),
        Litters(layout.law, layout.largest, location, one_a_tree("regularity", 1.0)),
        early=one_a_tree("early", 0.0),
        memory=one_a_tree("memory", 0.0),
        rest=one_a_tree("rest", 1.0),
        classes_a_year=layout.classes_a_year,
        years=None if year_factor is None else YearVariation(_named(year_factor)),
        density=crowding,
    )


def _named(shifts: Array) -> Array:
    return by_effect(1, **dict(zip(SHIFTED, shifts.swapaxes(0, 1), strict=True)))


def _odds_of_any(log_mean: Array) -> Array:
    """The log odds that a Poisson count is not 0: log(exp(mean) - 1), without overflow."""
    mean = np.exp(np.clip(log_mean, -600, 600))
    return mean + np.log(-np.expm1(-mean))


def _surroundings(
    layout: Layout, parameters: Parameters, setting: Mapping[str, Any]
) -> tuple[Array, Array | None, DensityDependence | None]:
    """The shifts (trees, 3) of a year or a number of females that is set; and what stays free."""
    shifts = np.zeros((len(parameters["coefficient"]), 3))
    year = layout.years.index(setting["year"]) if layout.years and "year" in setting else None
    year_factor = crowding = None
    if layout.year_effects and year is None:
        year_factor = parameters["year_factor"]
    elif layout.year_effects:
        shifts += parameters["year_effect"][:, :, year]
    if (census := layout.census) is not None:
        slopes = parameters["crowding"]
        if census.name in setting:
            shifts += slopes * (setting[census.name] - census.usual) / census.spread
        elif year is not None:
            shifts += slopes * census.by_shift[:, year]
        else:
            per_female = _named(slopes / census.spread)
            crowding = DensityDependence(
                per_female, census.usual, census.observed, census.counted_from
            )
    return shifts, year_factor, crowding
