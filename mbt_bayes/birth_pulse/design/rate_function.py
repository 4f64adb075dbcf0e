"""The one function from birth pulse's parameters to its rates.

The likelihood, the replicates, the curves and the projections each ask it for the rates of some
*cells*: an age class, values of the covariates and a year. Every effect is a term of a weighted
sum, so a new one is a few lines here and needs no other compiled code.

Beyond the oldest data a smooth curve goes on only if that is for the worse. The hazard also starts
to climb, and fertility to fall, at a pace drawn from the prior and measured by the life span.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mbt_bayes.birth_pulse.design.monitoring import (
    ANIMALS,
    JUST_RELEASED,
    RELEASED,
    SITE_YEAR,
    SOURCE,
)
from mbt_bayes.birth_pulse.design.numbers import Numbers, true_numbers
from mbt_bayes.birth_pulse.design.parameters import Parameters, site_effects
from mbt_bayes.birth_pulse.design.quantity import Quantity
from mbt_bayes.birth_pulse.design.rows import Index, distinct
from mbt_bayes.birth_pulse.design.specification import Specification
from mbt_bayes.birth_pulse.design.sums import Sums
from mbt_bayes.birth_pulse.numerics.sums import EXP, EXPIT, LOG, POSITIVE_PART
from mbt_bayes.simulation.life import BREEDING, mortality_effect

NO_YEAR = -1


class Cells(NamedTuple):
    """Where rates are wanted. A covariate that is absent, or missing, is at its usual value."""

    age_class: Index
    covariates: pd.DataFrame
    year: Index  # a place among the specification's years, or NO_YEAR

    @classmethod
    def of(
        cls, age_class: ArrayLike, covariates: pd.DataFrame | None = None, year: ArrayLike = NO_YEAR
    ) -> Cells:
        classes = np.asarray(age_class, np.intp)
        table = pd.DataFrame(index=range(len(classes))) if covariates is None else covariates
        return cls(classes, table.reset_index(drop=True), np.broadcast_to(year, classes.shape))

    def chosen(self, which: ArrayLike) -> Cells:
        """Some of the cells."""
        rows = np.arange(len(self.year))[which]  # type: ignore[index]
        return Cells.of(self.age_class[rows], self.covariates.iloc[rows], self.year[rows])

    @property
    def is_male(self) -> np.ndarray:
        sex = self.covariates.get("sex")
        return np.zeros(len(self.year), bool) if sex is None else (sex == "male").to_numpy(bool)


class RateFunction:
    """Each method gives the places, among the values of ``sums``, of one rate in some cells."""

    def __init__(self, spec: Specification) -> None:
        self.spec, self.parameters = spec, Parameters(spec)
        self.sums = Sums(self.parameters.size)

    def parameter(self, name: str, default: int | None = None) -> Index:
        """The places of a parameter; or of 0, or of ``default``, if the model has none such."""
        absent = np.array(self.sums.zero if default is None else default)
        return self.parameters.places.get(name, absent)

    def quantity(self, name: str, default: float = 0.0) -> Quantity:
        """A parameter to do arithmetic with; or ``default``, if the model has none such."""
        weight = 1.0 if name in self.parameters.places else default
        return Quantity(self.sums, (weight, self.parameter(name, self.sums.one)))

    @cached_property
    def numbers(self) -> Numbers:
        """The true numbers in the years of the counts."""
        assert self.spec.counted is not None
        z, count_error = self.quantity("number_z"), self.quantity("count_error")
        return true_numbers(self.spec.counted, z, count_error)

    def immigration(self) -> Quantity:
        """In each year of the counts: a number, or a rate for each adult."""
        assert self.spec.counted is not None
        years, effect = self.spec.counted.years, self.quantity("immigration_effect")
        if self.spec.census is not None:
            effect = effect + self.quantity("immigration_crowding") * self._density(years)
        return self.quantity("immigration") * np.exp(effect + np.zeros(len(years)))

    def _density(self, years: np.ndarray, earlier: ArrayLike = False) -> Quantity:
        """The estimated number in these years, or the year before, as the census is scaled."""
        census, counted = self.spec.census, self.spec.counted
        assert census is not None and counted is not None
        place = np.clip(years - counted.first_year - earlier, 0, len(counted.values) - 1)
        females = self.numbers.true[place] / counted.animals_a_female
        return np.isin(years, counted.years) * (females - census.usual) / census.spread

    def log_hazard(self, cells: Cells) -> Index:
        """Of a class, without the inbreeding load."""
        spec, classes = self.spec, cells.age_class
        stage = mortality_effect(classes, spec.classes_a_year)  # type: ignore[arg-type]
        seen = self.sums.add(
            (1, self._curve("mortality", cells)),
            (spec.past_oldest(classes, spec.old_age), self.parameter("ageing")),
        )
        male = self.parameter("male_mortality")
        return self.sums.add(
            (1, self._or_unseen(seen, classes)),
            (1, self._year_effect(stage, cells)),
            (cells.is_male, male[stage] if male.ndim else male),
        )

    def hazard(self, cells: Cells, log_hazard: Index | None = None) -> Index:
        """Of a class. A load B multiplies the first year's survival by exp(-B F)."""
        spec = self.spec
        log_hazard = self.log_hazard(cells) if log_hazard is None else log_hazard
        hazard = self.sums.add((1, log_hazard), link=EXP)
        if not spec.load:
            return hazard
        inbreeding = cells.covariates.reindex(columns=["inbreeding"]).inbreeding.fillna(0.0)
        share = (cells.age_class < spec.classes_a_year) / np.ceil(spec.classes_a_year)
        return self.sums.add((1, hazard), (share * inbreeding, self.parameter("load")))

    def breeding_log_odds(self, cells: Cells) -> Index:
        """Of a resting female, were she old enough."""
        return self._fertility("breeding", cells)

    def breeding(self, cells: Cells) -> tuple[Index, Index]:
        """The chance that she breeds if she lives to the season: when resting, and having bred."""
        spec, sums = self.spec, self.sums
        chances = np.full((2, len(cells.year)), sums.zero)
        fertile = spec.can_breed(cells.age_class) & ~(cells.is_male & spec.males)
        if "breeding" in spec.predictors and fertile.any():
            log_odds = self.breeding_log_odds(cells.chosen(fertile))
            chances[:, fertile] = sums.add((1, log_odds), link=EXPIT)
            if spec.memory:
                memory = self.parameter("memory")
                chances[1, fertile] = sums.add((1, log_odds), (1, memory), link=EXPIT)
        elif (
            self._at_release_site(cells) and fertile.any()
        ):  # the chance of a Poisson count above 0
            mean = np.exp(Quantity.at(sums, self.litter(cells.chosen(fertile))))
            chances[:, fertile] = (1 - np.exp(-mean)).places
        return chances[0], chances[1]

    def litter(self, cells: Cells) -> Index:
        """The litter's location. Where counts are Poisson, it is the log of fertility itself."""
        if self.spec.litter_distribution == "poisson":
            return self._fertility("litter", cells)
        return self._curve("litter", cells)

    def detection(self, cells: Cells) -> Index:
        """The chance that a living animal is seen."""
        if self._at_release_site(cells) and "site_detection" in self.parameters.places:
            return np.full(len(cells.year), self.parameter("site_detection"))
        return self.sums.add((1, self._curve("detection", cells)), link=EXPIT)

    def _fertility(self, name: str, cells: Cells) -> Index:
        classes = np.minimum(cells.age_class, self.spec.last_class)
        return self.sums.add(
            (1, self._curve(name, cells)),
            (-self.spec.past_last_birth(classes), self.parameter("decline")),
            (1, self._year_effect(np.full(len(classes), BREEDING), cells)),
        )

    def _curve(self, name: str, cells: Cells) -> Index:
        """A formula's value, with its extension beyond the data and a table's deviations."""
        spec, sums = self.spec, self.sums
        if name not in spec.predictors or len(cells.year) == 0:
            return np.full(len(cells.year), sums.zero)
        classes = np.minimum(cells.age_class, spec.last_class)
        if not spec.is_smooth_in_age(name):
            return self._formula(name, spec.ages_of(classes), cells.covariates)
        within, beyond = np.minimum(classes, spec.oldest), classes > spec.oldest
        curve = self._formula(name, spec.ages_of(within), cells.covariates)
        if beyond.any() and name != "detection":
            worse = 1.0 if name == "mortality" else -1.0
            # A slope measured over the span of the data is spread over a life span.
            slowed = spec.oldest + (spec.oldest + 1) * spec.past_oldest(classes[beyond])
            further = self._formula(name, spec.ages_of(slowed), cells.covariates[beyond])
            excess = sums.add((worse, further), (-worse, curve[beyond]), link=POSITIVE_PART)
            curve[beyond] = sums.add((1, curve[beyond]), (worse, excess))
        deviation = self.parameter(f"{name}_deviation")
        return sums.add((1, curve), (1, deviation[within] if deviation.ndim else deviation))

    def _formula(self, name: str, ages: np.ndarray, covariates: pd.DataFrame) -> Index:
        """Columns that use the same variables are summed once for each value of those variables."""
        predictor = self.spec.predictors[name]
        factors = {factor.label: factor for term in predictor.terms for factor in term}
        coefficients = self.parameter("coefficient")[self.spec.places[name]]
        groups: dict[frozenset[str], list[int]] = {}
        for j, column in enumerate(predictor.columns):
            used = (factors[label].variables for label, _ in column.parts)
            groups.setdefault(frozenset().union(*used), []).append(j)
        table, terms = covariates.assign(age=ages), []
        for variables, columns in groups.items():
            given = (table[variable] for variable in variables & set(table))
            first, which = distinct(np.zeros(len(table)), *given)
            matrix = predictor.matrix(table.iloc[first])[:, columns]
            terms.append((1, self.sums.add_matrix(matrix, coefficients[columns])[which]))
        return self.sums.add(*terms)

    def _or_unseen(self, log_hazard: Index, classes: Index) -> Index:
        """Young ages that the data lack take the hazard that gives their unknown survival."""
        edges, unseen = np.array(self.spec.unseen_edges), classes < self.spec.youngest
        if not unseen.any():
            return log_hazard
        log_survival = self.sums.add((1, self.parameter("unseen_survival")), link=LOG)
        own = self.sums.add((-1 / np.diff(edges), log_survival), link=LOG)
        stretch = np.searchsorted(edges, classes, side="right") - 1
        return np.where(unseen, own[np.minimum(stretch, len(own) - 1)], log_hazard)

    def _year_effect(self, effect: Index, cells: Cells) -> Index:
        """What the year, and its density, add to one of ``SHIFTED`` in each cell."""
        spec, dated = self.spec, cells.year != NO_YEAR
        terms: list[tuple[ArrayLike, ArrayLike]] = [(1, np.full(len(effect), self.sums.zero))]
        if spec.year_effects:
            terms.append((dated, self.parameter("year_effect")[effect, cells.year]))
        if (census := spec.census) is not None:
            if census.name in cells.covariates:
                density = (cells.covariates[census.name].to_numpy() - census.usual) / census.spread
            elif spec.counted is None:
                density = dated * census.by_effect[effect, cells.year]
            else:  # a number that holds the year's young cannot be what decided their birth
                earlier = (effect == BREEDING) & (census.counted_from == 0)
                density = dated * self._density(np.array(spec.years)[cells.year], earlier)
            terms += (density * self.quantity("crowding")[effect]).terms
        if self._at_release_site(cells):
            terms += self._site_effect(effect, cells.covariates).terms
        return self.sums.add(*terms)

    def _at_release_site(self, cells: Cells) -> bool:
        """Cells are all of the source, or all of the site."""
        if self.spec.release_site is None or ANIMALS not in cells.covariates:
            return False
        return bool((cells.covariates[ANIMALS] != SOURCE).any())

    def _site_effect(self, effect: Index, animals: pd.DataFrame) -> Quantity:
        total = site_effects(self.quantity("site_z"))[effect]
        total = (
            total + self.quantity("released")[effect] * (animals[ANIMALS] == RELEASED).to_numpy()
        )
        if JUST_RELEASED not in animals:  # curves by age, and not the monitored lives
            return total
        total = total + self.quantity("just_released") * (
            animals[JUST_RELEASED].to_numpy() & (effect != BREEDING)
        )
        if "site_year_z" not in self.parameters.places:
            return total
        year, places = animals[SITE_YEAR].to_numpy(), self.parameter("site_year_z").reshape(3, -1)
        z = Quantity(self.sums, (year != NO_YEAR, places[effect, year]))
        return total + self.quantity("year_sd")[effect] * z

    def in_random_years(self, cells: Cells, normals: ArrayLike) -> Index:
        """The hazard (normals, cells) in years whose effect is a normal times its sd."""
        log_hazard, sd = self.log_hazard(cells), self.parameter("year_sd")
        if sd.ndim:
            sd = sd[mortality_effect(cells.age_class, self.spec.classes_a_year)]  # type: ignore[arg-type]
        shifted = (self.sums.add((1, log_hazard), (z, sd)) for z in np.ravel(normals))
        return np.array([self.hazard(cells, own) for own in shifted])
