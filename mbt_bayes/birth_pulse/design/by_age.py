"""A fit's rates at every age, averaged over the study's own females of that age.

Beyond the oldest data nothing improves: the hazard never falls again, and the chance of breeding
and the litter never rise. After a further life span the rates stay as they are, and a smooth hazard
is by then at least one over that span. No draw is immortal.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.design.parameters import Parameters
from mbt_bayes.birth_pulse.design.population import StudyPopulation
from mbt_bayes.birth_pulse.design.rate_function import NO_YEAR, Cells, RateFunction
from mbt_bayes.birth_pulse.design.specification import SHIFTED, Specification
from mbt_bayes.birth_pulse.litters import Litters
from mbt_bayes.birth_pulse.rates import (
    DensityDependence,
    Immigration,
    InbreedingDepression,
    Males,
    PulseRates,
)
from mbt_bayes.simulation import life
from mbt_bayes.simulation.years import YearVariation

Draws = Mapping[str, Array]  # of the parameters, by name, each with the trees on its first axis
_MOST_VALUES = 2_000_000  # of one rate, that are held at once
_INBREEDING_STEP = 0.25  # over which a formula's slope in F is measured
_CLEAR_SPELLS = 1.3  # standard errors, for an autocorrelation to be carried into projections
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class RatesByAge:
    """The rates of a flat batch, with the covariates in ``fixed`` held at those values."""

    spec: Specification
    population: StudyPopulation
    draws: Draws
    fixed: Mapping[str, Any]

    def rates(self) -> PulseRates:
        """All that outputs and projections need."""
        spec, draws = self.spec, self.draws
        log_hazard, log_odds, location = self._curves()
        if spec.litter_distribution == "poisson":
            log_odds = _odds_of_any(location)
        return PulseRates(
            log_hazard,
            np.where(spec.can_breed(np.arange(spec.last_class + 1)), log_odds, -np.inf),
            self._litters(location),
            early=self._one_a_tree("early", 0.0),
            memory=self._one_a_tree("memory", 0.0),
            rest=self._one_a_tree("rest", 1.0),
            classes_a_year=spec.classes_a_year,
            years=self._years(),
            density=self._density(),
            immigration=self._immigration(),
            males=self._males(),
            daughter_share=draws.get("daughter_share"),
            inbreeding=self._inbreeding(),
        )

    def detection(self, classes: np.ndarray) -> Array:
        """The chance that a living female is seen, (trees, classes)."""
        rates = RateFunction(self.spec)
        (chance,) = rates.sums.evaluate(self.vectors, rates.detection(self.cells()))
        return self._mean(chance)[:, np.minimum(classes, self.spec.oldest).astype(int)]

    def cells(self, **changed: Any) -> Cells:
        """One for each of the population's females, under ``fixed`` and any further values."""
        population, values = self.population, {**self.fixed, **changed}
        if (year := values.get("year")) in population.years.index:
            values = population.years.loc[year].to_dict() | values
        if population.inbreeding is not None and self.spec.lifespan is not None:
            values.setdefault("inbreeding", population.inbreeding)
        place = self.spec.years.index(year) if year in self.spec.years else NO_YEAR
        return Cells.of(population.age_class, population.females.assign(**values), place)

    @cached_property
    def vectors(self) -> Array:
        """The parameters, (trees, size)."""
        return Parameters(self.spec).flat(self.draws)

    def _one_a_tree(self, name: str, default: float) -> Array:
        return self.draws.get(name, np.full(len(self.vectors), default))

    def _litters(self, location: Array) -> Litters:
        dispersion = self._one_a_tree("regularity", 1.0)
        return Litters(self.spec.litter_distribution, self.spec.largest, location, dispersion)

    @property
    def _class_starts(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.population.age_class, prepend=-1))

    def _mean(self, values: Array) -> Array:
        """From (trees, females) to (trees, classes)."""
        return np.add.reduceat(values * self.population.weight, self._class_starts, axis=1)

    def _curves(self, **changed: Any) -> tuple[Array, Array, Array]:
        """The log hazard, the log odds of breeding and the litter's location: (trees, classes)."""
        spec, rates, cells = self.spec, RateFunction(self.spec), self.cells(**changed)
        places = rates.hazard(cells), rates.breeding_log_odds(cells), rates.litter(cells)
        parts = 1 + len(self.vectors) * len(cells.year) // _MOST_VALUES
        averages = [
            self._averaged(rows, *rates.sums.evaluate(self.vectors[rows], *places))
            for rows in np.array_split(np.arange(len(self.vectors)), parts)
        ]
        log_hazard, log_odds, location = map(np.concatenate, zip(*averages, strict=True))
        for curve, hold in (log_hazard, np.maximum), (log_odds, np.minimum), (location, np.minimum):
            curve[:, spec.oldest :] = hold.accumulate(curve[:, spec.oldest :], axis=1)
        if spec.ages_further:
            least = -np.log(spec.last_class - spec.oldest)
            log_hazard[:, -1] = np.maximum(log_hazard[:, -1], least)
        return log_hazard, log_odds, location

    def _averaged(
        self, rows: np.ndarray, hazard: Array, log_odds: Array, location: Array
    ) -> tuple[Array, Array, Array]:
        """Survival is averaged over all, breeding over those alive for it, litters over mothers."""
        if len(self.population.weight) == self.spec.last_class + 1:
            return np.log(hazard), log_odds, location
        # Measured from the least hazard of each class, survival neither underflows nor rounds to 1.
        least = np.minimum.reduceat(hazard, self._class_starts, axis=1)
        excess = self._mean(np.expm1(least[:, self.population.age_class] - hazard))
        reaches = life.reaches_season(hazard, self._one_a_tree("early", 0.0)[rows, None]) + _TINY
        mothers, others = reaches * expit(log_odds) + _TINY, reaches * expit(-log_odds) + _TINY
        litter = self._mean(mothers * np.exp(np.minimum(location, life.GREATEST_EFFECT)))
        return (
            np.log(least - np.log1p(np.maximum(excess, 1e-15 - 1))),
            np.log(self._mean(mothers)) - np.log(self._mean(others)),
            np.log(litter + _TINY) - np.log(self._mean(mothers)),
        )

    def _by_effect(self, shifted: Array) -> Array:
        """From ``SHIFTED`` on the second axis to all the effects. Poisson counts have no odds."""
        named = dict(zip(SHIFTED, shifted.swapaxes(0, 1), strict=True))
        if self.spec.litter_distribution == "poisson":
            named["litter"] = named.pop("breeding")
        return life.by_effect(1, **named)

    def _density(self) -> DensityDependence | None:
        census = self.spec.census
        if census is None or self.fixed.keys() & {census.name, "year"}:
            return None
        slopes = self._by_effect(self.draws["crowding"] / census.spread)
        slopes[:, life.IMMIGRATION] = self._one_a_tree("immigration_crowding", 0.0) / census.spread
        return DensityDependence(slopes, census.usual, census.observed, census.counted_from)

    def _immigration(self) -> Immigration | None:
        counted, adult = self.spec.counted, float(self.spec.first_breeding or 1)
        if counted is None or not counted.immigration:
            return None
        size, by_rate = self.draws["immigration"], counted.immigration == "rate"
        return Immigration(size * by_rate, size * (not by_rate), adult, adult)

    def _years(self) -> YearVariation | None:
        """Whatever varies by year in the fit, and is not held fixed."""
        if "year" in self.fixed:
            return None
        factor, observed, series = None, None, []
        if self.spec.year_effects:
            factor = self._by_effect(self.draws["year_factor"])
            if "immigration_sd" in self.draws:  # which is independent of the other effects
                own = life.by_effect(immigration=self.draws["immigration_sd"])
                factor = np.concatenate([factor, own[..., None]], axis=2)
            series.append(self.draws["year_effect"].swapaxes(1, 2))
        if set(self.population.years) - self.fixed.keys():
            observed = self._observed_years()
            series.append(observed)
        if not series:
            return None
        spells = _autocorrelation(series) if self.spec.lifespan is not None else None
        return YearVariation(factor, observed, spells)

    def _observed_years(self) -> Array:
        """What the formulas add in each year to the rates by age: (trees, years, effects).

        An effect that differs between ages is averaged over the females at risk.
        """
        spec, years, rates = self.spec, self.population.years, RateFunction(self.spec)
        classes, at_risk = np.arange(spec.oldest + 1), self.population.at_risk + _TINY
        # The last row of the calendar, with every value missing, is the usual year.
        calendar = years.reset_index(drop=True).reindex(range(len(years) + 1))
        table = calendar.loc[calendar.index.repeat(len(classes))].assign(**self.fixed)
        cells = Cells.of(np.tile(classes, len(calendar)), table)
        first_year, fertile = classes < spec.classes_a_year, spec.can_breed(classes)

        def mean(places: np.ndarray, ages: np.ndarray) -> np.ndarray:
            weights = at_risk * ages / max(at_risk @ ages, _TINY)
            places = places.reshape(len(calendar), -1)
            return rates.sums.add_matrix(np.broadcast_to(weights, places.shape), places)

        log_hazard = rates.log_hazard(cells)
        *shifted, location = rates.sums.evaluate(
            self.vectors,
            mean(log_hazard, first_year),
            mean(log_hazard, ~first_year),
            mean(rates.breeding_log_odds(cells), fertile),
            mean(rates.litter(cells), fertile),
        )
        effects = life.by_effect(
            -1, **dict(zip(SHIFTED, shifted, strict=True)), litter=self._log_young(location)
        )
        observed = effects[:, :-1] - effects[:, -1:]
        if "mean_year_z" not in self.draws:
            return observed
        return observed + _error_of_the_mean(observed, self.draws["mean_year_z"])[:, None]

    def _log_young(self, location: Array) -> Array:
        """The log of a mother's mean young; of any female's where counts are Poisson."""
        if self.spec.litter_distribution == "poisson":
            return location
        return np.log(self._litters(location).means())

    def _males(self) -> Males | None:
        spec = self.spec
        if not spec.males or "sex" in self.fixed:
            return None
        first = spec.first_fatherhood or spec.first_breeding or 0
        return Males(self._curves(sex="male")[0], np.full(len(self.vectors), first))

    def _inbreeding(self) -> InbreedingDepression | None:
        mean = self.fixed.get("inbreeding", self.population.inbreeding)
        if mean is None:
            return None
        load = self.draws.get("load")
        if "inbreeding" not in self.spec.formula_variables:
            return InbreedingDepression(mean, load)
        # The load is applied apart, so the formulas' slopes are measured without it.
        unloaded = {name: values for name, values in self.draws.items() if name != "load"}
        formulas = RatesByAge(self.spec, self.population, unloaded, self.fixed)
        ends = (formulas._curves(inbreeding=f) for f in (mean, mean + _INBREEDING_STEP))
        low, high = ((hazard, odds, self._log_young(litter)) for hazard, odds, litter in ends)
        slopes = ((b - a) / _INBREEDING_STEP for a, b in zip(low, high, strict=True))
        return InbreedingDepression(mean, load, *slopes)


def _odds_of_any(log_mean: Array) -> Array:
    """The log odds that a Poisson count is not 0: log(exp(mean) - 1), without overflow."""
    mean = np.exp(np.clip(log_mean, -600, 600))
    return mean + np.log(-np.expm1(-mean))


def _error_of_the_mean(observed: Array, normals: Array) -> Array:
    """The study's years are only a sample of the climate, so their mean effect is uncertain."""
    centred, years = observed - observed.mean(1, keepdims=True), observed.shape[1]
    variances, axes = np.linalg.eigh(centred.mT @ centred / (years * max(years - 1, 1)))
    root = axes * np.sqrt(np.maximum(variances, 0))[:, None] @ axes.mT
    return np.einsum("tij,tj->ti", root, normals)


def _autocorrelation(series: list[Array]) -> Array | None:
    """Each tree's, from effects (trees, years, effects); None unless the years run in spells."""
    centred = [part - part.mean(1, keepdims=True) for part in series]
    together = sum(np.sum(part[:, 1:] * part[:, :-1], axis=(1, 2)) for part in centred)
    squares = sum(np.sum(part**2, axis=(1, 2)) for part in centred)
    years = max(part.shape[1] for part in series)
    estimate = together / (squares + _TINY) + 1 / years  # centring takes about so much away
    if np.mean(estimate) < _CLEAR_SPELLS / np.sqrt(years):
        return None
    return np.clip(estimate, 0, 0.9)
