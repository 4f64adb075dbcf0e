"""What a fit with counts says of the population: its numbers, its ages and its growth."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.design.numbers import error_variance
from mbt_bayes.birth_pulse.design.quantity import Quantity
from mbt_bayes.birth_pulse.design.rate_function import RateFunction
from mbt_bayes.birth_pulse.fitted import FittedPulse
from mbt_bayes.birth_pulse.integrated.by_year import CountModel
from mbt_bayes.birth_pulse.integrated.filter import run_filter
from mbt_bayes.birth_pulse.integrated.moments import Female
from mbt_bayes.core.life_cycle import FitInputs
from mbt_bayes.data.counts import Counts
from mbt_bayes.simulation.life import IMMIGRATION

_BISECTIONS = 40


class Filtered(NamedTuple):
    """The filter's results, with the draws on the first axis."""

    predicted: Array  # (2, years): each number's mean and variance, given those before
    females: Array  # (years + 1, states): as each year starts, given the numbers before it
    last_covariance: Array  # (states, states)


@dataclass(frozen=True, eq=False)
class Population:
    """The counted population under each of a flat batch of trees."""

    trees: FittedPulse
    inputs: FitInputs

    @property
    def counts(self) -> Counts:
        assert self.inputs.counts is not None
        return self.inputs.counts

    @cached_property
    def rates(self) -> RateFunction:
        return RateFunction(self.trees.spec)

    @cached_property
    def model(self) -> CountModel:
        return CountModel(self.rates, self.inputs)

    def _values(self, *quantities: Quantity) -> list[Array]:
        places = [quantity.places for quantity in quantities]
        return self.rates.sums.evaluate(self.trees.by_age.vectors, *places)

    @cached_property
    def numbers(self) -> Array:
        """The true number of those whom the counts are of, (draws, years)."""
        return self._values(self.rates.numbers.true)[0]

    @cached_property
    def filtered(self) -> Filtered:
        places, sums = self.model.places, self.rates.sums.arrays()
        found = []
        for vector in self.trees.by_age.vectors:
            values = sums.values(vector)
            arrays = (np.ascontiguousarray(values[part]) for part in places[:5])
            predicted, means, covariances = run_filter(*arrays, *places[5:])
            found.append((predicted, means[:, :-1], covariances[-1, :-1, :-1]))
        return Filtered(*map(np.array, zip(*found, strict=True)))

    def last_females(self, rng: np.random.Generator) -> Array:
        """Whole numbers by age, (draws, ages), as the year after the last count starts."""
        variances, axes = np.linalg.eigh(self.filtered.last_covariance)
        noise = np.sqrt(np.maximum(variances, 0)) * rng.standard_normal(variances.shape)
        drawn = self.filtered.females[:, -1] + np.einsum("dij,dj->di", axes, noise)
        by_age = drawn.reshape(len(drawn), -1, self.model.states.oldest).sum(1)
        # A normal draw can be negative at a rare age. The total is kept.
        shares = np.maximum(by_age, 1e-9)
        by_age = shares * (np.maximum(by_age.sum(1), 0) / shares.sum(1))[:, None]
        pooled = self.model.by_year.at_risk[self.model.states.oldest :]
        females = [0 * by_age[:, :1], by_age[:, :-1], by_age[:, -1:] * pooled / pooled.sum()]
        totals = np.floor(np.hstack(females).cumsum(1) + rng.random((len(drawn), 1)))
        return np.diff(totals, prepend=0.0)

    def counted(self, forecast: Any, rng: np.random.Generator) -> Array:
        """From a forecast by counts to those whom the counts are of, (draws, runs, years)."""
        counts = self.counts
        females = forecast.breeders if counts.of == "breeders" else forecast.censuses
        if counts.when:
            at_season = replace(self, inputs=replace(self.inputs, counts=replace(counts, when=0.0)))
            females = _scaled(
                females, self._counted_a_female() / at_season._counted_a_female(), rng
            )
        if counts.of == "both":
            return females + np.maximum(np.round(rng.normal(females, np.sqrt(2 * females))), 0)
        return females

    def counted_among(self, females: Array, rng: np.random.Generator) -> Array:
        """The same from all the females before the births, in the ratio of the study's years."""
        return _scaled(females, self._counted_a_female(), rng)

    def _counted_a_female(self) -> Array:
        females = self.filtered.females[:, :-1]
        counted = self._values(self.model.counted_a_female)[0] * females
        return counted.sum((1, 2)) / females.sum((1, 2))

    def with_error(self, numbers: Array, rng: np.random.Generator) -> Array:
        """Counts of true numbers, whose first axis is the draws."""
        counted, numbers = self.trees.spec.counted, np.minimum(numbers, 1e15)
        assert counted is not None
        if counted.error in ("exact", "poisson"):
            return numbers if counted.error == "exact" else rng.poisson(numbers).astype(float)
        sd = np.sqrt(error_variance(counted, self.trees.by_age.draws["count_error"]))
        noise = (sd * rng.standard_normal(numbers.shape).T).T
        counts = numbers * np.exp(noise) if counted.error == "lognormal" else numbers + noise
        return np.maximum(np.round(counts), 0)

    @cached_property
    def immigration(self) -> Array:
        """The immigrants expected for each adult female, (draws, years)."""
        (expected,), counted = self._values(self.model.immigration), self.trees.spec.counted
        assert counted is not None
        if counted.immigration != "number":
            return expected
        adults = self.filtered.females[:, :-1] @ (self.model.states.age >= self.model.states.adult)
        return expected / np.maximum(adults, 1.0)

    def growth_rate(self, females: float | None = None) -> Array:
        """With immigration, in the mean year; at the usual density, or among so many females.

        It solves Euler and Lotka's equation, with an immigrant counted as a recruit.
        """
        trees, rate, adult = self.trees, self.immigration.mean(1), self.model.states.adult
        if females is not None and (density := trees.rates.density) is not None:
            rate = rate * np.exp(density.slopes[:, IMMIGRATION] * (females - density.usual))
            trees = replace(trees, rates=trees.rates.at_density(np.full(len(rate), females)))
        ages = np.arange(adult, max(trees.spec.last_class, adult) + 1.0)
        survival = np.maximum(1 - trees.mortality(ages), 1e-300)
        alive = np.cumprod(survival, axis=1) / survival
        daughters = (trees.fertility(ages).T * trees.survival([adult])[:, 0]).T
        share = trees.rates.daughter_share
        daughters *= trees.daughter_share if share is None else share[:, None]
        low, high = survival[:, -1], np.full(len(rate), 1e3)
        for _ in range(_BISECTIONS):
            growth = np.sqrt(low * high)[:, None]
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                weights = np.exp(np.log(alive) - (ages - adult) * np.log(growth))
                weights[:, -1] /= 1 - survival[:, -1] / growth[:, 0]  # and all older ages
                recruits = weights * (daughters / growth**adult + rate[:, None] / growth)
            too_high = recruits.sum(1) < 1
            low, high = (
                np.where(too_high, low, growth[:, 0]),
                np.where(too_high, growth[:, 0], high),
            )
        return np.log(high)

    def contributions(self) -> pd.DataFrame:
        """For each draw, each rate's share of the variance in the realised yearly growth.

        A rate's departure from its mean over the years changes that year's growth by some amount.
        Its share is the covariance of that amount with the growth, over the growth's variance.
        """
        she = Female.of(self.model.yearly)
        means = self._values(she.newborn_survives, she.survives, she.daughters)
        newborn, survives, daughters = (part[:, :-1] for part in means)
        females = np.maximum(self.filtered.females[:, :-2], 1e-9)
        females /= females.sum(2, keepdims=True)
        adults = females @ (self.model.states.age >= self.model.states.adult)

        def departure(rate: Array) -> Array:
            return rate - rate.mean(1, keepdims=True)

        changes = {
            "first-year survival": np.sum(females * daughters * departure(newborn), 2),
            "later survival": np.sum(females * departure(survives), 2),
            "fertility": np.sum(females * departure(daughters) * newborn.mean(1, keepdims=True), 2),
            "immigration": adults * departure(self.immigration[:, :-1]),
        }
        growth = departure((self.numbers[:, 1:] + 0.5) / (self.numbers[:, :-1] + 0.5))
        variance = np.maximum(np.sum(growth**2, 1), 1e-300)
        shares = pd.DataFrame({k: np.sum(v * growth, 1) / variance for k, v in changes.items()})
        return shares.assign(**{"chance and age structure": 1 - shares.sum(axis=1)})


def _scaled(numbers: Array, factor: Array, rng: np.random.Generator) -> Array:
    """Each animal counts as its draw's ``factor``: the whole part of it, and one more by chance."""
    part, whole = np.modf(np.maximum(factor, 0)[:, None, None])
    return whole * numbers + rng.binomial(np.minimum(numbers, 1e15).astype(np.int64), part)
