"""Whether survival or breeding changed with time or with numbers, judged from the lives alone."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize, special

from mbt_bayes.backend.arrays import Array, totals_by
from mbt_bayes.core.caveats import WHOLE_LIFE, Caveat
from mbt_bayes.core.life_cycle import LifeCycle
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.core.tables import Data
from mbt_bayes.core.trees import Trees
from mbt_bayes.data.lives import DEAD, MISSED, SEEN, LifeVectors
from mbt_bayes.results.extrapolation import FEW

FEWEST_YEARS = 5
_FALSE_ALARM = 0.04  # for each of the two rates
_MATERIAL = 0.05  # a change in the log of a rate, over the whole study
_STEEPEST = 20.0  # such a change, which bounds the search


class Trend(NamedTuple):
    """The slope of the log of a count, its standard error, and that error's degrees of freedom."""

    slope: float
    se: float
    freedom: float = np.inf


def log_linear_trend(x: Array, counts: Array, expected: Array, dispersion: float) -> Trend:
    """Quasi-Poisson regression of counts on ``x``, with the log of ``expected`` as an offset.

    The ratio of variance to mean is ``dispersion``, unless the counts clearly scatter more.
    """
    x = x - np.average(x, weights=counts)

    def means(slope: float) -> Array:
        return counts.sum() * special.softmax(np.log(expected) + slope * x)

    bound = _STEEPEST / max(np.ptp(x), 1e-9)
    if not means(-bound) @ x < 0 < means(bound) @ x:  # all the events are at one end
        return Trend(0.0, np.inf)
    slope = optimize.brentq(lambda slope: means(slope) @ x, -bound, bound)
    fitted, freedom = means(slope), len(x) - 2.0
    pearson = np.sum((counts - fitted) ** 2 / fitted)
    if pearson > dispersion * special.chdtri(freedom, 0.2):
        return Trend(slope, math.sqrt(pearson / freedom / (fitted @ x**2)), freedom)
    return Trend(slope, math.sqrt(dispersion / (fitted @ x**2)))


def _losses(lives: LifeVectors) -> tuple[NDArray, NDArray]:
    """For each code, whether she was lost in that class, and whether that could be seen."""
    followed = lives.observed.copy()
    followed[lives.offsets[1:] - 1] = False
    died = np.roll(lives.codes, -1) == DEAD
    if lives.sightings is None:
        return died, followed
    then = np.roll(lives.sightings, -1)
    return then != SEEN, followed & (lives.sightings == SEEN) & (died | (then >= MISSED))


def _factor(
    lives: LifeVectors, events: NDArray, used: NDArray, by_year: pd.Series, false_alarm: float
) -> float | None:
    """By what factor a rate at a given age changes over the range of a yearly value, if clearly."""
    values = by_year.reindex(lives.years).to_numpy()
    used = used & np.isfinite(values)
    events, age = events[used].astype(float), lives.age_class[used]
    if events.sum() < 2 * FEW:
        return None
    usual = (np.bincount(age, events) / np.maximum(np.bincount(age), 1))[age]
    years, year = np.unique(np.asarray(lives.years)[used], return_inverse=True)
    counts, expected = totals_by(year, events), totals_by(year, usual)
    held = expected > 0
    if held.sum() < FEWEST_YEARS:
        return None
    x, dispersion = by_year[years[held]].to_numpy(), np.sum((events - usual) ** 2) / usual.sum()
    slope, se, freedom = log_linear_trend(x, counts[held], expected[held], dispersion)
    clear = abs(slope) > special.stdtrit(freedom, 1 - false_alarm / 2) * se
    change = slope * np.ptp(x)
    return float(np.exp(change)) if clear and abs(change) > _MATERIAL else None


def changes_with(
    lives: LifeVectors, by_year: pd.Series, false_alarm: float = _FALSE_ALARM
) -> Iterator[tuple[str, float, bool]]:
    """Each rate that changes with a yearly value: its name, the factor, and whether for worse."""
    lives = lives.without_males()
    lost = "mortality" if lives.sightings is None else "the share not seen again"
    rates = {lost: _losses(lives), "fertility": (lives.codes, lives.codes >= 0)}
    for name, (events, used) in rates.items():
        if (factor := _factor(lives, events, used, by_year, false_alarm)) is not None:
            yield name, factor, (factor > 1) == (name == lost)


def is_crowded(trees: Trees) -> bool:
    """Whether the rates depend on the number of females."""
    if not (trees.covariate_values and trees.has_fertility):
        return False
    return trees[:1].dynamics(Scenario()).observed_numbers is not None


def trend_caveats(trees: Trees, data: Data, life_cycle: LifeCycle) -> Iterator[Caveat]:
    """One for each rate that changed over the study, unless the fit has a term for that."""
    if not isinstance(data, LifeVectors) or data.years is None or is_crowded(trees):
        return
    if "year" in trees.covariate_values and not life_cycle.has_year_effects:
        return
    years = np.unique(data.years[np.isfinite(data.years)])
    for name, factor, worse in changes_with(data, pd.Series(years, years)):
        text = (
            f"At a given age, {name} was about {factor:.2g} times as high at the end of the study "
            "as at its start. The answers are for the average of those years, so they are too "
            f"{'hopeful' if worse else 'gloomy'} if the change lasts. Put year in the formula, or "
            "fit the later years alone."
        )
        yield Caveat(text, f"{name} changed over the study", WHOLE_LIFE, kind="misfit")
