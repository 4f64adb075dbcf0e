"""Checks on the scenario and the times that a projection is given."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.arguments import non_negative
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.decisions.model import YEAR, PopulationModel
from mbt_bayes.errors import DataError

_MOST_TIMES = 200


def reporting_times(model: PopulationModel, times: ArrayLike | None) -> Array:
    """Increasing times that end at the horizon: by default every year, or a round step."""
    horizon = model.scenario.horizon or math.inf
    if times is not None:
        given = non_negative("times", times).ravel()
        if np.any(given > horizon):
            raise DataError(f"times must not pass the horizon, {horizon:g}; got {given.max():g}.")
        return np.union1d(given, [horizon])
    if horizon == math.inf:
        return np.array([horizon])
    step = float(YEAR.get(model.ensemble.unit, 1))
    if not 10 <= horizon / step <= _MOST_TIMES:
        power = 10.0 ** math.floor(math.log10(horizon / 100))
        step = next(k * power for k in (1, 2, 5, 10) if horizon <= k * power * 100.001)
    step = model.trees.clock.rounded(step)
    grid = [float(f"{k * step:.12g}") for k in range(math.ceil(horizon / step - 1e-9))]
    releases = np.array(model.scenario.release_times)
    tidied = np.array([float(f"{time:.12g}") for time in releases])
    # A time that rounding would put before its release is kept as it is.
    releases = np.where(model.trees.clock.last_count(tidied) != releases, releases, tidied)
    return np.union1d(grid, [*releases, horizon])


def checked_scenario(scenario: Any) -> Scenario:
    """Refuse what is not a scenario, or one whose answer is known before it starts."""
    if not isinstance(scenario, Scenario):
        raise DataError(f"Expected a Scenario; got {type(scenario).__name__}.")
    if not scenario.ages_at_start:
        raise DataError("The scenario has no females: give founders, residents or releases.")
    sites, named = scenario.places.values(), len(scenario.all_ids)
    females = sum(scenario.founders.values()) + sum(sum(site.females.values()) for site in sites)
    males = sum(scenario.males.values()) + sum(sum(site.males.values()) for site in sites)
    if scenario.mating and not (males or named or any(m.males for m in scenario.from_outside)):
        raise DataError(
            "The scenario has a mating system and no males, so it is extinct from the start. Give "
            "some, as in males={2: 10}."
        )
    if females + named <= scenario.threshold and not scenario.release_times:
        raise DataError(
            f"threshold ({scenario.threshold}) must be below the number of females at the start "
            f"({females + named}), or the population counts as extinct at once."
        )
    return scenario
