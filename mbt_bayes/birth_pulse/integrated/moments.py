"""What one female adds in a year to the next year's females and to the count, as the filter needs.

The states are the ages 1 to ``oldest``, of which the last holds all older ones, in each phase. A
female gives recruits (her daughters who reach age 1), herself if she survives, her share of the
count, and perhaps immigrants. The rates are arrays, or quantities of the rate function.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.integrated.followed import Followed
from mbt_bayes.data.counts import Counts

_FIRST_AGES = 0.5  # the coefficient of variation of each state in the first year


class YearlyRates(NamedTuple):
    """The vital rates of each year. Arrays are (years, states) unless they say otherwise."""

    newborn_hazard: Any  # (years, 1)
    hazard: Any
    breeds: Any  # the chance of a litter, if she lives to the season
    daughters: Any  # in a litter, on average
    sisters: Any  # of a daughter in a litter, on average
    early: Any  # one number: the share of the hazard that falls before the season
    rest: Any  # one number: the chance that a year without breeding ends the phase "bred"
    immigration: Any  # (years, 1): for each adult; or None
    arrivals: Any  # (years,): immigrants whose number does not depend on the adults


class FilterInputs(NamedTuple):
    """The arguments of ``filter.run_filter``."""

    flows: Any
    noise: Any
    arrivals: Any
    numbers: Any
    start: Any
    targets: Any
    pairs: Any


@dataclass(frozen=True)
class States:
    """The filter's states, phase after phase. Immigrants arrive aged ``adult``, and resting."""

    oldest: int
    phases: int
    adult: int

    @cached_property
    def age(self) -> Any:
        return np.tile(np.arange(1, self.oldest + 1), self.phases)

    @cached_property
    def bred(self) -> Array:
        return np.repeat(np.arange(self.phases, dtype=float), self.oldest)

    def targets(self) -> dict[str, Any]:
        """The state to which each kind of contribution goes, from each state."""
        older, everyone = np.minimum(self.age, self.oldest - 1), np.ones_like(self.age)
        return {
            "count": len(self.age) * everyone,
            "resting": older,
            "bred": older + self.oldest,
            "recruits": 0 * everyone,
            "immigrants": (self.adult - 1) * everyone,
        }


class Female(NamedTuple):
    """The means of one female's year, (years, states)."""

    survives: Any
    reaches_season: Any
    has_litter: Any
    daughters: Any
    newborn_survives: Any

    @classmethod
    def of(cls, rates: YearlyRates, followed: Followed | None = None) -> Female:
        """The share of the females who are ``followed`` meet the fates that they were seen to."""
        reaches = np.exp(-rates.early * rates.hazard)
        has_litter = reaches * rates.breeds
        means = {
            "survives": np.exp(-rates.hazard),
            "has_litter": has_litter,
            "daughters": has_litter * rates.daughters,
            "newborn_survives": np.exp(-rates.newborn_hazard),
        }
        if followed is not None:
            means = {name: followed.blend(name, mean) for name, mean in means.items()}
            reaches = means["survives"] ** rates.early
        return cls(reaches_season=reaches, **means)


def filter_inputs(
    states: States,
    counts: Counts,
    rates: YearlyRates,
    numbers: Any,
    followed: Followed | None = None,
) -> FilterInputs:
    """From the rates to the means and covariances of a female's contributions."""
    she = Female.of(rates, followed)
    recruits = she.daughters * she.newborn_survives
    # Her own next state: its chance, and its chance given that she has a litter.
    after_season = she.survives / she.reaches_season
    own = {"resting": (she.survives, after_season)}
    if states.phases > 1:
        bred = rates.breeds + (1 - rates.breeds) * states.bred * (1 - rates.rest)
        own = {
            "resting": (she.survives * (1 - bred), 0.0),
            "bred": (she.survives * bred, after_season),
        }
    flows = {name: chance for name, (chance, _) in own.items()} | {"recruits": recruits}
    noise = {
        ("recruits", "recruits"): recruits * (1 + rates.sisters * she.newborn_survives - recruits)
    }
    for name, (chance, as_mother) in own.items():
        noise[name, name] = chance * (1 - chance)
        noise["recruits", name] = recruits * (as_mother - chance)
    if states.phases > 1:
        noise["resting", "bred"] = -flows["resting"] * flows["bred"]
    flows["count"], with_count = _counted(states, counts, rates, she, own)
    noise |= {("count", name): covariance for name, covariance in with_count.items()}
    if followed is not None:
        noise = {pair: followed.unexplained * part for pair, part in noise.items()}
    if counts.of == "both":  # each female stands for a male too, give or take a binomial sex ratio
        for pair in [pair for pair in noise if pair[0] == "count"]:
            noise[pair] = noise[pair] * 2 ** pair.count("count")
        noise["count", "count"] = noise.get(("count", "count"), 0.0) + 2 * flows["count"]
        flows["count"] = 2 * flows["count"]

    ones = np.ones(rates.hazard.shape)
    flows["immigrants"] = 0.0 * ones  # last, since the filter sends its arrivals the same way
    if rates.immigration is not None:
        flows["immigrants"] = rates.immigration * (1.0 * (states.age >= states.adult))
        noise["immigrants", "immigrants"] = flows["immigrants"]
    kinds, targets = list(flows), states.targets()
    shares = age_structure(states, rates)
    first = shares * (numbers[0] / (shares * (flows["count"] * ones)[0]).sum())
    return FilterInputs(
        np.stack([flow * ones for flow in flows.values()]),
        np.stack([part * ones for part in noise.values()]),
        rates.arrivals,
        numbers,
        np.stack([first, first + _FIRST_AGES**2 * first * first]),
        np.array([targets[kind] for kind in kinds], np.int32),
        np.array([[kinds.index(kind) for kind in pair] for pair in noise], np.int32),
    )


def _counted(
    states: States, counts: Counts, rates: YearlyRates, she: Female, own: dict[str, tuple]
) -> tuple[Any, dict[str, Any]]:
    """The mean of what she adds to the count, and its covariance with each contribution."""
    recruits = she.daughters * she.newborn_survives
    old_enough = 1.0 * (states.age >= counts.youngest(states.adult))

    def of_litter(mean: Any, chance: Any, sisters: Any) -> dict[str, Any]:
        """For something that only a mother gives, and that includes her recruits."""
        with_own = {name: mean * (as_mother - state) for name, (state, as_mother) in own.items()}
        more = 1 + sisters - mean
        return with_own | {"count": mean * more, "recruits": chance * recruits * more}

    if counts.of == "breeders":
        mothers = old_enough * she.has_litter
        return mothers, of_litter(mothers, old_enough, 0.0)

    # A count after the season follows that share of the hazard which the season leaves.
    lived = rates.early + counts.when * (1 - rates.early) if counts.when else None
    mean, noise, more_if_mother = old_enough, {}, 0.0
    if lived is not None:
        alive = she.survives**lived
        mean, more_if_mother = old_enough * alive, old_enough * (alive / she.reaches_season - alive)
        noise = {name: old_enough * chance * (1 - alive) for name, (chance, _) in own.items()}
        noise |= {"count": mean * (1 - alive), "recruits": recruits * more_if_mother}
    if counts.youngest(states.adult) == 0:
        alive = 1.0 if lived is None else she.newborn_survives**lived
        young = she.daughters * alive
        of_young = of_litter(young, 1.0, rates.sisters * alive)
        noise = {name: noise.get(name, 0.0) + part for name, part in of_young.items()}
        mean, noise["count"] = mean + young, noise["count"] + 2 * young * more_if_mother
    return mean, noise


def age_structure(states: States, rates: YearlyRates) -> Any:
    """The females in each state for one yearling, were the first year's survival to last."""
    ages, hazard, breeds = states.oldest, rates.hazard[0], rates.breeds[0]
    younger = 1.0 * (np.arange(1, ages + 1) < states.age[:, None])
    lasts = 1 / (1 - (states.age == ages) * 0.99 * np.exp(-hazard))
    females = np.exp(-(younger * hazard[:ages]).sum(1)) * lasts
    if states.phases == 1:
        return females
    resting, again = breeds[states.age - 1], breeds[states.age - 1 + ages]
    bred = (states.age > states.adult) * resting / (resting + rates.rest * (1 - again) + 1e-9)
    return females * (states.bred * bred + (1 - states.bred) * (1 - bred))
