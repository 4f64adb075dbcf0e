"""With counts or broods: fit the fullest model, and drop what the data do not need."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import erf

from mbt_bayes.birth_pulse.cycle import BirthPulse
from mbt_bayes.birth_pulse.design.parameters import IMMIGRATION_SCALE
from mbt_bayes.birth_pulse.design.sources import why_no_density
from mbt_bayes.core.life_cycle import FitInputs, LifeCycle
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.results.numbers import population_of
from mbt_bayes.results.posterior import Posterior

_FEWEST_YEARS, _FEWEST_FOR_DENSITY = 5, 8
_NEGLIGIBLE = 0.02  # immigrants for each adult
# To take an open population for closed credits it with its immigrants, so that needs evidence.
_CLOSED = 3.0  # a Bayes factor
# An effect improves a forecast once it exceeds its standard error, and its doubt goes with it.
_CROWDED, _CLEARLY_CROWDED = 0.84, 0.975


def fit_with_counts(
    inputs: FitInputs, fit_cycle: Callable[[LifeCycle, FitInputs], Posterior]
) -> tuple[Posterior, list[str]]:
    """The chosen posterior, and a sentence on each choice."""
    counts, years = inputs.counts, _has_years(inputs)
    notes = [
        "Good and bad years are included; the data decide how large they are."
        if years
        else f"Good and bad years are left out, for want of {_FEWEST_YEARS} calendar years."
    ]
    if counts is None:
        return fit_cycle(BirthPulse(years=years), inputs), notes
    barred = why_no_density(counts)
    if not (years and len(counts) >= _FEWEST_FOR_DENSITY):
        barred = f"it takes good and bad years, and {_FEWEST_FOR_DENSITY} counts, to show it"
    fullest = BirthPulse(years=years, immigration=True, density=not barred)
    fit = fit_cycle(fullest, inputs)
    is_open, why_open = _immigration(fit)
    crowded, why_crowded = (
        (False, f"Density dependence was not tried, as {barred}.") if barred else _density(fit)
    )
    chosen = replace(fullest, immigration=is_open, density=crowded)
    return fit if chosen == fullest else fit_cycle(chosen, inputs), [*notes, why_open, why_crowded]


def _has_years(inputs: FitInputs) -> bool:
    """Whether all the data are dated, and the lives span enough years to show how they vary."""
    lives, broods = inputs.data, inputs.broods
    if not isinstance(lives, LifeVectors) or lives.years is None:
        return False
    lived = np.unique(lives.years[lives.observed])
    undated = np.isnan(lived).any() or (broods is not None and np.isnan(broods.years).any())
    return len(lived) >= _FEWEST_YEARS and not undated


def _immigration(fit: Posterior) -> tuple[bool, str]:
    """The Bayes factor for no immigration is the posterior's share near 0, over the prior's."""
    trees = population_of(fit, "Immigration").trees
    rate, counted = trees.by_age.draws["immigration"], trees.spec.counted
    closed = np.mean(rate < _NEGLIGIBLE) / erf(_NEGLIGIBLE / IMMIGRATION_SCALE / np.sqrt(2))
    low, middle, high = np.quantile(rate, [0.025, 0.5, 0.975])
    size = f"{middle:.2f} immigrants a year for each adult female ({low:.2f} to {high:.2f})"
    if counted is not None and counted.marked:
        return True, f"Immigration is included, as the file marks arrivals: {size}."
    if closed >= _CLOSED:
        return False, (
            f"Immigration is left out: births and deaths explain the counts, which favour a closed "
            f"population by {closed:.0f} to 1. With it, there would be {size}."
        )
    reason = "need" if closed < 1 / _CLOSED else "do not rule out"
    return True, f"Immigration is included, as the counts {reason} it: {size}."


def _density(fit: Posterior) -> tuple[bool, str]:
    population = population_of(fit, "Density dependence", slice(None, None, 4))
    assert population.trees.rates.density is not None
    fewest, most = population.trees.rates.density.observed
    chance = np.mean(population.growth_rate(most) < population.growth_rate(fewest))
    crowded = bool(chance >= _CROWDED)
    reason = (
        f"Density dependence is {'included' if crowded else 'left out'}: the probability that "
        f"growth is slower among {most:.0f} females than among {fewest:.0f} is {chance:.2f}, and "
        f"it takes {_CROWDED}."
    )
    if crowded and chance < _CLEARLY_CROWDED:
        reason += " That evidence is weak, so before a release compare a fit without it."
    return crowded, reason
