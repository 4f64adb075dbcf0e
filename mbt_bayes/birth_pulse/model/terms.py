"""A fit's data as a set of terms. A new kind of data is a new term, listed in ``default.py``.

A term asks the rate function for the cells that it needs when it is made. It is later handed the
values of all the rates, and reads its own by their places.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from scipy.special import roots_hermitenorm

from mbt_bayes.backend.arrays import Array, totals_by
from mbt_bayes.backend.graph.compat import pm
from mbt_bayes.backend.graph.inputs import data_input
from mbt_bayes.backend.graph.weighted import weighted_sum
from mbt_bayes.birth_pulse.design.by_age import RatesByAge
from mbt_bayes.birth_pulse.design.encoding import encoded, observations_of
from mbt_bayes.birth_pulse.design.population import StudyPopulation
from mbt_bayes.birth_pulse.design.rate_function import NO_YEAR, Cells, RateFunction
from mbt_bayes.birth_pulse.design.replicates import HistorySimulator
from mbt_bayes.birth_pulse.design.resolve import table_curves
from mbt_bayes.birth_pulse.design.samples import table_information
from mbt_bayes.birth_pulse.design.specification import SHIFTED
from mbt_bayes.birth_pulse.model import ops
from mbt_bayes.birth_pulse.model.priors import dimension
from mbt_bayes.birth_pulse.numerics.sums import EXP, LOG
from mbt_bayes.core.life_cycle import FitInputs
from mbt_bayes.core.lives import as_matrix, life_labels, windows_of
from mbt_bayes.data.lives import DEAD, MISSED, UNKNOWN, LifeVectors
from mbt_bayes.simulation.life import BREEDING, mortality_effect

NOT_SEEN = -4  # in a matrix of lives: she was looked for and missed
_YEAR_NODES = 15  # of the quadrature over random years


class Term(ABC):
    """One source of data."""

    @abstractmethod
    def observe(self, values: Any) -> None:
        """Add its observed variable, which can also draw replicates, to the current model."""

    @abstractmethod
    def log_density(self, values: Any) -> Any:
        """The total log-density of that variable."""

    def information(self) -> dict[str, Array]:
        """Roughly, the precision that it gives the entries of random effects, by their names."""
        return {}


def terms_of(inputs: FitInputs, rates: RateFunction) -> list[Term]:
    """All that a fit is conditional on."""
    terms: list[Term]
    if isinstance(inputs.data, LifeVectors):
        terms = [Lives(inputs.data, rates)]
    else:
        mortality, fertility = table_curves(inputs, rates.spec)
        precision = table_information(mortality, fertility)
        terms = [TableDeaths(mortality, precision["mortality"], rates)]
        if "litter" in rates.spec.predictors:
            terms.append(TableBirths(fertility, precision["litter"], rates))
    if inputs.known:
        terms.append(KnownDeaths(inputs, rates))
    if rates.spec.sexed_young is not None:
        terms.append(SexRatio(*rates.spec.sexed_young, rates))
    if inputs.monitoring is not None:
        terms.append(Monitoring(inputs.monitoring, rates))
    return terms


class Lives(Term):
    """The variable ``lives``, with a term for each animal. A draw is a padded matrix of vectors."""

    def __init__(self, lives: LifeVectors, rates: RateFunction) -> None:
        self.lives, self.spec, self.size = lives, rates.spec, rates.parameters.size
        self.seen = observations_of(lives, rates)
        self.encoded = encoded(self.seen, rates)

    def _by_life(self, values: Any) -> Any:
        arrays = self.encoded._asdict().items()
        return ops.Lives()(values, *(data_input(f"lives_{name}", part) for name, part in arrays))

    def log_density(self, values: Any) -> Any:
        return weighted_sum(self._by_life(values), len(self.lives))

    @cached_property
    def _simulator(self) -> HistorySimulator:
        return HistorySimulator(self.lives, self.spec)

    def observe(self, values: Any) -> None:
        lives, observed = self.lives, as_matrix(self.lives).astype(np.int64)
        observed[lives.is_male[:, None] & (observed >= 0)] = UNKNOWN
        if lives.sightings is not None:
            missed = lives.sightings == MISSED
            observed[lives.individual[missed], lives.age_class[missed]] = NOT_SEEN

        def logp(value: Any, terms: Any, *_: Any) -> Any:
            if not (isinstance(value, Constant) and np.array_equal(value.data, observed)):
                raise NotImplementedError("For other lives, build another model with build_model.")
            return terms

        def random(_: Any, __: Any, values: Array, rng: np.random.Generator, size: Any) -> Array:
            codes, surveys = self._simulator.draw(values[: self.size], windows_of(lives), rng)
            return np.where(surveys == MISSED, NOT_SEEN, codes).astype(np.int64)

        pm.CustomDist(
            "lives",
            self._by_life(values),
            data_input("lives_matrix", observed),
            values,
            logp=logp,
            random=random,
            signature="(l),(l,v),(p)->(l,v)",
            dtype="int64",
            observed=observed,
            dims=(
                dimension("lives_id", life_labels(lives)),
                dimension("lives_class", range(observed.shape[1])),
            ),
        )

    def information(self) -> dict[str, Array]:
        lives, spec, (paths, rows, which) = self.lives, self.spec, self.seen[:3]
        year = self.seen.cells.year[which]
        once = (year != NO_YEAR) & (paths.older[rows.path] == 0)
        if lives.sightings is None:
            deaths = np.append(lives.codes[1:], 0)[rows.source] == DEAD
        else:  # a last sighting tells less than a death does
            deaths = 0.5 * (lives.age_class == lives.last_alive[lives.individual])[rows.source]
        stage = mortality_effect(rows.age_class, spec.classes_a_year)  # type: ignore[arg-type]
        counted = 0.15 * (rows.young >= 0) * spec.can_breed(rows.age_class)
        each = [counted if k == BREEDING else deaths * (stage == k) for k in range(len(SHIFTED))]
        return {
            f"{name}_year_z": totals_by(year[once], own[once], len(spec.years))
            for name, own in zip(SHIFTED, each, strict=True)
        }


class Monitoring(Term):
    """The lives at a release site, as the Potential ``monitoring``."""

    def __init__(self, lives: LifeVectors, rates: RateFunction) -> None:
        self.encoded = encoded(observations_of(lives, rates, at_site=True), rates)

    def log_density(self, values: Any) -> Any:
        return pt.sum(ops.Lives()(values, *(data_input("site", part) for part in self.encoded)))

    def observe(self, values: Any) -> None:
        pm.Potential("monitoring", self.log_density(values))


class _Shares(Term):
    """Events for each of so many females, whose number need not be whole."""

    name: str
    places: np.ndarray  # of the rate behind each share
    shares: Array
    females: Array

    @staticmethod
    @abstractmethod
    def logp(share: Any, rate: Any, females: Any) -> Any:
        """The log-density of each share, less a constant."""

    @staticmethod
    @abstractmethod
    def dist(rate: Any, females: Any, size: Any) -> Any:
        """Random shares."""

    def _inputs(self, values: Any) -> tuple[Any, Any, Any]:
        return (
            data_input(f"{self.name}_observed", self.shares),
            values[data_input(f"{self.name}_places", self.places)],
            data_input(f"{self.name}_females", self.females),
        )

    def log_density(self, values: Any) -> Any:
        return pt.sum(self.logp(*self._inputs(values)))

    def observe(self, values: Any) -> None:
        shares, *given = self._inputs(values)
        pm.CustomDist(self.name, *given, dist=self.dist, logp=self.logp, observed=shares)


class _Deaths(_Shares):
    """Binomial, given the hazard."""

    @staticmethod
    def logp(share: Any, rate: Any, females: Any) -> Any:
        return females * (share * pt.log1mexp(-rate) - (1 - share) * rate)

    @staticmethod
    def dist(rate: Any, females: Any, size: Any) -> Any:
        whole = pt.ceil(females).astype("int64")
        return pm.Binomial.dist(whole, -pt.expm1(-rate), size=size) / whole


class TableDeaths(_Deaths):
    """A table's mortality."""

    name = "deaths"

    def __init__(self, curve: Any, precision: Array, rates: RateFunction) -> None:
        classes, self.shares, self.females = curve
        self.places = rates.hazard(Cells.of(classes))
        self.precision = totals_by(classes, precision, rates.spec.oldest + 1)

    def information(self) -> dict[str, Array]:
        return {"mortality_z": self.precision}


class SexRatio(_Deaths):
    """The share of sons among the sexed young: binomial too, with -log(daughter share)."""

    name = "sons"

    def __init__(self, daughters: int, sons: int, rates: RateFunction) -> None:
        self.shares, self.females = np.array([[sons / (daughters + sons)], [daughters + sons]])
        self.places = np.ravel((-np.log(rates.quantity("daughter_share"))).places)


class TableBirths(_Shares):
    """A table's fertility: Poisson, given its log."""

    name = "births"

    def __init__(self, curve: Any, precision: Array, rates: RateFunction) -> None:
        classes, self.shares, self.females = curve
        self.places = rates.litter(Cells.of(classes))
        self.precision = totals_by(classes, precision, rates.spec.oldest + 1)

    @staticmethod
    def logp(share: Any, rate: Any, females: Any) -> Any:
        return females * (share * rate - pt.exp(rate))

    @staticmethod
    def dist(rate: Any, females: Any, size: Any) -> Any:
        return pm.Poisson.dist(females * pt.exp(rate), size=size) / females

    def information(self) -> dict[str, Array]:
        return {"litter_z": self.precision}


class KnownDeaths(_Deaths):
    """Known survivals. They are set against the curve that is reported: that of the mean year."""

    name = "known_deaths"

    def __init__(self, inputs: FitInputs, rates: RateFunction) -> None:
        spec, sums = rates.spec, rates.sums
        survive, die = np.transpose([fact.cohort for fact in inputs.known])
        self.shares, self.females = die / (survive + die), survive + die
        reached = np.array([fact.age / spec.step for fact in inputs.known])[:, None]
        population = StudyPopulation.of(inputs.data, spec)
        young = population.age_class < reached.max() - 1e-6
        by_age, years = RatesByAge(spec, population, {}, {}), population.years
        calendar = [by_age.cells(**year) for year in years.to_dict("records")] or [by_age.cells()]
        normals, chances = roots_hermitenorm(_YEAR_NODES if spec.year_effects else 1)
        usual = (cells._replace(year=np.full_like(cells.year, NO_YEAR)) for cells in calendar)
        hazards = np.array([rates.in_random_years(own.chosen(young), normals) for own in usual])
        survival = sums.add((-1, hazards.ravel()), link=EXP)
        weights = np.outer(chances / chances.sum() / len(calendar), population.weight[young])
        classes = np.unique(population.age_class[young])
        of_class = population.age_class[young] == classes[:, None, None, None]
        means = np.broadcast_to(weights * of_class, (len(classes), *hazards.shape))
        log_survival = sums.add_matrix(means.reshape(len(classes), -1), survival, LOG)
        lived = np.clip(reached - classes, 0, np.where(classes < spec.last_class, 1, np.inf))
        self.places = sums.add_matrix(-lived, log_survival)
