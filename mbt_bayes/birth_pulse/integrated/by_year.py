"""The rates of each year and age, as quantities of the rate function; and the filter's inputs."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.design.by_age import RatesByAge
from mbt_bayes.birth_pulse.design.population import StudyPopulation
from mbt_bayes.birth_pulse.design.quantity import Quantity
from mbt_bayes.birth_pulse.design.rate_function import NO_YEAR, Cells, RateFunction
from mbt_bayes.birth_pulse.design.rows import living_females
from mbt_bayes.birth_pulse.design.specification import Specification
from mbt_bayes.birth_pulse.integrated.followed import followed_in, followed_share
from mbt_bayes.birth_pulse.integrated.moments import (
    FilterInputs,
    States,
    YearlyRates,
    filter_inputs,
)
from mbt_bayes.core.life_cycle import FitInputs
from mbt_bayes.core.tables import Data
from mbt_bayes.data.lives import LifeVectors

_POOLED = 0.1  # the oldest ages share a state, if they hold at most this share of the females
_MOST_AGES = 40


def _last_change(spec: Specification) -> int:
    """The class from which no rate changes with age."""
    ages = pd.DataFrame({"age": spec.ages_of(np.arange(spec.oldest + 1))})
    last = spec.youngest
    for name in spec.predictors.keys() - {"detection"}:
        changes = np.diff(spec.predictors[name].matrix(ages), axis=0).any(1)
        last = max(last, int(np.flatnonzero(changes).max(initial=-1)) + 1)
    return last


def _females_by_age(data: Data) -> Array:
    """Those known to have been alive in each class; of a table, its survivorship."""
    if not isinstance(data, LifeVectors):
        return 1000 * np.cumprod(np.append(1, 1 - np.nan_to_num(data.mortality[:-1])))
    return np.bincount(data.age_class[living_females(data)]).astype(float)


class ByYear:
    """The rates in some years, at ages 0 to ``oldest``: each is (years, ages).

    They are averages over the study's own females, and in the last age over all older ones.
    """

    def __init__(self, rates: RateFunction, inputs: FitInputs, years: Sequence[float]) -> None:
        self.rates, self.inputs, self.years, spec = rates, inputs, years, rates.spec
        at_risk = _females_by_age(inputs.data)[: spec.oldest + 1]
        self.adult = max(spec.first_breeding or 0, 1)
        needed = max(self.adult, inputs.counts.from_age if inputs.counts else 0)
        common = np.sum(np.cumsum(at_risk[:0:-1]) > _POOLED * at_risk[1:].sum()) or _MOST_AGES
        alike_from = _last_change(spec)
        self.oldest = int(max(min(alike_from, common + 1, _MOST_AGES), needed))
        # The females seen at each age, up to the last whose rates differ. None has no weight.
        last = max(alike_from, self.oldest)
        classes = np.minimum(np.arange(len(at_risk)), last)
        self.at_risk = np.bincount(classes, at_risk, last + 1) + 0.1

    @cached_property
    def _females(self) -> tuple[Cells, Array]:
        """The cells, year after year; and their weights in each age, (ages, cells of a year)."""
        spec, data = self.rates.spec, self.inputs.data
        population = StudyPopulation.of(data, spec)
        by_age, kept = (
            RatesByAge(spec, population, {}, {}),
            population.age_class < len(self.at_risk),
        )
        # A formula has nothing to say of a year that its own data lack.
        known = population.years.index
        each = [
            by_age.cells(**({"year": y} if y in known else {})).chosen(kept) for y in self.years
        ]
        classes, place = population.age_class[kept], pd.Index(spec.years).get_indexer(self.years)
        cells = Cells.of(
            np.tile(classes, len(each)),
            pd.concat([own.covariates for own in each]),
            np.repeat(np.where(place < 0, NO_YEAR, place), len(classes)),
        )
        weights = np.minimum(classes, self.oldest) == np.arange(self.oldest + 1)[:, None]
        weights = weights * population.weight[kept] * self.at_risk[classes]
        return cells, weights / weights.sum(1, keepdims=True)

    def _of_cells(self, places: np.ndarray) -> Quantity:
        return Quantity.at(self.rates.sums, places.reshape(len(self.years), -1))

    def _mean(self, values: Any) -> Any:
        weights = self._females[1]
        return values if weights.shape[1] == len(weights) else (values[:, None] * weights).sum()

    @cached_property
    def survival(self) -> Quantity:
        return self._mean(np.exp(-self._of_cells(self.rates.hazard(self._females[0]))))

    @cached_property
    def _location(self) -> Any:
        """The exponential of the litter's location."""
        return self._mean(np.exp(self._of_cells(self.rates.litter(self._females[0]))))

    @cached_property
    def breeding(self) -> list[Any]:
        """The chance of a litter, in each phase."""
        spec = self.rates.spec
        if spec.litter_distribution == "poisson":
            return [spec.can_breed(np.arange(self.oldest + 1)) * (1 - np.exp(-self._location))]
        chances = self.rates.breeding(self._females[0])[: 1 + spec.memory]
        return [self._mean(self._of_cells(places)) for places in chances]

    @cached_property
    def litter(self) -> tuple[Any, Any]:
        """The mean of a litter k, and E k (k - 1) / E k. ``litters.py`` has the distributions."""
        spec, nu = self.rates.spec, self.rates.quantity("regularity", 1.0)
        if spec.litter_distribution == "single":
            return np.ones(self.survival.shape), np.zeros(self.survival.shape)
        size = self._location
        if spec.litter_distribution == "poisson":
            return size / (1 + 1e-12 - np.exp(-size)), size
        if spec.litter_distribution == "wide":
            return 1 + size, size * (2 + size * (1 + 1 / nu)) / (1 + size)
        k = np.arange(1.0, spec.largest + 1)
        middle = max((spec.largest - 8) / 2, 1.0)  # weights are relative to it, so none overflows
        relative = np.log(size)[..., None] * (k - middle) - gammaln(k + 1) + gammaln(middle + 1)
        weights = np.exp(nu * relative)
        young = (weights * k).sum()
        return young / weights.sum(), (weights * k * (k - 1)).sum() / young

    @cached_property
    def mothers(self) -> Any:
        """The chance of a litter, with the phases in their long-run shares after the first try."""
        resting, again = self.breeding[0], self.breeding[-1]
        if not self.rates.spec.memory:
            return resting
        bred = resting / (resting + self.rates.quantity("rest") * (1 - again) + 1e-9)
        return resting + (np.arange(self.oldest + 1) > self.adult) * bred * (again - resting)

    @cached_property
    def fertility(self) -> Any:
        """The young of a female who lives to the season."""
        return self.mothers * self.litter[0]


def mean_broods(rates: RateFunction, inputs: FitInputs) -> Quantity:
    """The mean brood in each row of the broods' table. The oldest age given includes all older."""
    assert inputs.broods is not None
    table = inputs.broods.table
    which, years = pd.factorize(table.year, use_na_sentinel=False)
    by_year = ByYear(rates, inputs, list(years))
    ages, given = np.arange(by_year.oldest + 1), table.age.to_numpy()[:, None]
    least = np.minimum(np.nan_to_num(given, nan=rates.spec.first_breeding or 0), by_year.oldest)
    possible = np.where(given < table.age.max(), ages == least, ages >= least)
    females = possible * np.add.reduceat(by_year.at_risk, ages)
    shares = females / females.sum(1, keepdims=True)
    young = (by_year.fertility[which] * shares).sum()
    if not inputs.broods.failures:
        young = young / (by_year.mothers[which] * shares).sum()
    return young * inputs.data.daughter_share / inputs.broods.daughter_share


class CountModel:
    """The filter's inputs for a fit's counts, as places among the values of the rate function."""

    def __init__(self, rates: RateFunction, inputs: FitInputs) -> None:
        counts, data, counted = inputs.counts, inputs.data, rates.spec.counted
        assert counts is not None and counted is not None
        self.by_year = by_year = ByYear(rates, inputs, counts.span.tolist())
        self.states = states = States(by_year.oldest, len(by_year.breeding), by_year.adult)
        self.numbers = numbers = rates.numbers.true
        share, self.followed = followed_share(data, counts, counts.youngest(states.adult)), None
        if share is not None:
            self.followed = followed_in(data, share, states.age)  # type: ignore[arg-type]

        # Marked arrivals are known, so only the unmarked rest are left to chance.
        self.marked = pd.Series(np.nan, counts.span)  # by the year at whose end they come
        if counted.marked and isinstance(data, LifeVectors) and data.years is not None:
            noted = counts.span[:-1][np.isin(counts.span[:-1], data.years)]
            self.marked[noted] = [data.arrivals.get(year + 1, 0) for year in noted]
        self.immigration = rates.immigration()
        found = self.marked.notna().to_numpy() * rates.quantity("arrivals_marked")
        unmarked = self.immigration * (1 - found) if counted.marked else self.immigration
        by_rate = counted.immigration == "rate"

        daughter = (
            rates.quantity("daughter_share") if rates.spec.sexed_young else data.daughter_share
        )
        mean, siblings = (part[:, states.age] * daughter for part in by_year.litter)
        hazard = -np.log(by_year.survival)
        self.yearly = YearlyRates(
            newborn_hazard=hazard[:, :1],
            hazard=hazard[:, states.age],
            breeds=np.concatenate([chance[:, 1:] for chance in by_year.breeding], axis=1),
            daughters=mean,
            sisters=siblings,
            early=rates.quantity("early"),
            rest=rates.quantity("rest", 1.0),
            immigration=unmarked[:, None] if by_rate else None,
            arrivals=unmarked * (not by_rate) + self.marked.fillna(0).to_numpy(),
        )
        built = filter_inputs(states, counts, self.yearly, numbers, self.followed)
        self.places = FilterInputs._make([*(part.places for part in built[:5]), *built[5:]])
        self.counted_a_female = built.flows[np.argmax(built.targets[:, 0])]
        # Roughly: the adults are taken to stay the share of the count that they first were.
        adults = (built.start[0] * (states.age >= states.adult)).sum() / numbers[0]
        self.expected_marked = found * self.immigration * (numbers * adults if by_rate else 1.0)
