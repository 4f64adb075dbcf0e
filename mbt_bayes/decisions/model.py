"""The population model behind a projection: a fit's trees under a scenario, and its caveats."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.birth_pulse.approximation import in_classes
from mbt_bayes.core.caveats import Caveat, labels
from mbt_bayes.core.dynamics import Dynamics
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.core.scenario_conditions import Years
from mbt_bayes.core.trees import Trees
from mbt_bayes.errors import DataError
from mbt_bayes.results.estimate import Estimate
from mbt_bayes.simulation.individuals.plan import Plan
from mbt_bayes.simulation.individuals.simulator import IndividualSimulator

YEAR = {"years": 1, "months": 12, "weeks": 52, "days": 365}
_ONE_TREE = Caveat(
    "This fit is a single tree, so the results leave out the uncertainty in the rates, and small "
    "risks will look too small. Use a posterior or a bootstrap to include it.",
    "rates taken as known",
    {"projection"},
)
_YEARS_REPLACED = Caveat(
    "The scenario's years replace the variation between years that was fitted, and its "
    "uncertainty. Leave them out to use what the data show.",
    "fitted years replaced",
    {"projection"},
)
_MALES_AS_FEMALES = Caveat(
    "The fit has no rates for males, so males survive and mature as females do. If they differ, "
    'fit lives read with sexes="both", or add a Change with sex="males".',
    "males taken to survive as females do",
    {"projection"},
    kind="assumption",
)
_IN_CLASSES = Caveat(
    "Individuals are simulated in age classes, with this fit's mortality and fertility in each. "
    "Differences between females of the same age are left out, so the risk may be somewhat low.",
    "simulated in age classes",
    {"projection"},
    kind="assumption",
)
_CAPACITY_OF_FEMALES = Caveat(
    "Without a mating system there are no males, so the capacity is filled by females alone. "
    "Halve it if it was meant for both sexes.",
    "capacity counts females alone",
    {"projection"},
)


@dataclass(frozen=True, eq=False)
class Ensemble:
    """A batch of trees with one axis, and the fit that they came from, if any."""

    trees: Trees
    fit: Estimate | None

    @classmethod
    def of(cls, given: Estimate | Trees) -> Ensemble:
        """Open a fit or some trees."""
        fit, trees = (given, given.trees) if isinstance(given, Estimate) else (None, given)
        if not isinstance(trees, Trees) or 0 in trees.shape:
            raise DataError(
                f"The first argument must be a fit, a bootstrap or an MBT of at least one tree; "
                f"got {type(given).__name__}."
            )
        if not trees.has_fertility:
            raise DataError(
                "The data of this fit record survival and no births, so nothing can be said of a "
                "family or a population, and there is no risk to give. Fit data that count young."
            )
        return cls(trees if len(trees.shape) == 1 else trees[np.ones(trees.shape, bool)], fit)

    @property
    def unit(self) -> str:
        """Of ages and times."""
        return "units of time" if self.fit is None else self.fit.data.time_unit

    @property
    def failure(self) -> str:
        """How the fitting itself failed, in a few words; empty if it did not."""
        return "" if self.fit is None else labels(self.fit.fitting_failures())

    @cached_property
    def generation_time(self) -> float:
        """The median over the trees that have births; infinite if none has."""
        times = self.trees.generation_time()
        return float(np.nanmedian(times)) if np.isfinite(times).any() else np.inf

    @cached_property
    def _by_growth(self) -> NDArray[np.intp]:
        return np.argsort(self.trees.growth_rate(), kind="stable")

    def representatives(self, count: int) -> NDArray[np.intp]:
        """At most ``count`` trees, evenly spread through the order of their growth rates.

        No scenario changes the choice, so that scenarios can be compared tree by tree.
        """
        size = len(self.trees)
        count = min(count, size)
        return self._by_growth[((np.arange(count) + 0.5) * size / count).astype(int)]

    @cached_property
    def for_individuals(self) -> Trees:
        """The trees, or if individuals cannot be simulated from them, their curves by age class."""
        if self.trees.dynamics(Scenario()).has_individual_rates:
            return self.trees
        return in_classes(self.trees, YEAR.get(self.unit, 1), self.generation_time)

    def under(self, scenario: Scenario) -> PopulationModel:
        """The trees under a scenario, which is refused here if they cannot follow it."""
        if (parts := scenario.individual_based) and scenario.horizon is None:
            raise DataError(
                f"A scenario with {parts[0]} is simulated, and needs a horizon. Give one, such as "
                "horizon=50 (--horizon 50)."
            )
        trees = self.for_individuals if parts else self.trees
        try:
            scenario = trees.clock.aligned(scenario, self.unit)
        except DataError as error:
            if trees is self.trees:
                raise
            raise DataError(f"For {parts[0]}, the fit is cut into age classes. {error}") from None
        model = PopulationModel(self, trees.at(**scenario.covariates), scenario)
        if model.simulated and scenario.horizon is None:
            raise DataError(
                "Good and bad years, and crowding, act on everyone at once, so this projection is "
                "simulated and needs a horizon. Give one, such as horizon=50 (--horizon 50)."
            )
        return model


@dataclass(frozen=True, eq=False)
class PopulationModel:
    """One scenario, and an ensemble's ``trees`` at that scenario's covariates."""

    ensemble: Ensemble
    trees: Trees
    scenario: Scenario

    @cached_property
    def sites(self) -> dict[str, PopulationModel]:
        """If individuals are simulated, the females' long-run rates at each site; else empty."""
        places = self.scenario.places if self.scenario.individual_based else {}
        return {
            name: PopulationModel(
                self.ensemble, self.trees.at(**site.covariates), self.scenario.long_run_at(site)
            )
            for name, site in places.items()
        }

    @property
    def _first_site(self) -> PopulationModel:
        return next(iter(self.sites.values()), self)

    @cached_property
    def dynamics(self) -> Dynamics:
        """Of all the trees. If individuals are simulated, those of the first of ``sites``."""
        return self._first_site.trees.dynamics(self._first_site.scenario)

    @property
    def has_years(self) -> bool:
        """Whether any site has good and bad years."""
        return any(site.dynamics.has_years for site in (self, *self.sites.values()))

    @property
    def simulated(self) -> bool:
        """Whether families depend on one another, so that the equations do not hold."""
        shared = self.dynamics.has_years or self.dynamics.observed_numbers is not None
        return shared or self.scenario.is_simulated

    @property
    def fixed_covariates(self) -> dict[str, Any]:
        """The covariates that are held fixed. Years are not if drawn, nor a census if fed back."""
        cycle = getattr(self.ensemble.fit, "life_cycle", None)
        varying = {"year"} if self.dynamics.has_years else set()
        if self.dynamics.observed_numbers is not None:
            varying.add(getattr(cycle, "density", ""))
        values = self.trees.covariate_values.items()
        asked = self.scenario.covariates
        varying |= {"sex", "inbreeding"} if self.scenario.mating else set()
        varying |= {name for site in self.scenario.sites.values() for name in site.covariates}
        return {name: value for name, value in values if name in asked or name not in varying}

    def caveats(self, more_ages: Iterable[float] = ()) -> tuple[Caveat, ...]:
        """Those that bear on this population, with further founders of these ages."""
        found: list[Caveat] = []
        if (fit := self.ensemble.fit) is not None:
            ages = [*self.scenario.ages_at_start, *more_ages]
            for site in self.sites.values() or [self]:
                found += fit.decision_caveats(ages, site.scenario.covariates)
            if len(self.trees) == 1:
                found.append(_ONE_TREE)
        years = self.scenario.years
        replacing = isinstance(years, Years) and years.replaces_fitted
        if replacing and self.trees.dynamics(Scenario()).has_years:
            found.append(_YEARS_REPLACED)
        if self.sites:
            simulator = self._individuals([0])
            if self.scenario.mating and fit is not None and not simulator.sites[0].has_males:
                found.append(_MALES_AS_FEMALES)
            if self.ensemble.for_individuals is not self.ensemble.trees:
                found.append(_IN_CLASSES)
            if not self.scenario.mating and any(s.capacity for s in self.scenario.sites.values()):
                found.append(_CAPACITY_OF_FEMALES)
            found += simulator.caveats
        return tuple(dict.fromkeys(found))

    @property
    def inbreeding_load(self) -> str:
        """In words; empty if inbreeding has no effect."""
        return self._individuals([0]).load_in_words if self.sites else ""

    def dynamics_of(self, rows: Any) -> Dynamics:
        """Of some of the trees."""
        return self._first_site.trees[rows].dynamics(self._first_site.scenario)

    def simulator_of(self, rows: Any) -> Dynamics | IndividualSimulator:
        """What can ``simulate`` the whole scenario in some of the trees."""
        return self._individuals(rows) if self.sites else self.dynamics_of(rows)

    def _individuals(self, rows: Any) -> IndividualSimulator:
        plan = Plan(self.scenario, self.trees.clock.rounded(0.0))  # the length of a class
        sites = [site.dynamics_of(rows) for site in self.sites.values()]
        rates = [site.individual_rates(plan.classes) for site in sites]
        if len(classes := {site.rates.shape[-1] for site in rates}) > 1:
            rates = [site.individual_rates(max(classes)) for site in sites]
        return IndividualSimulator(plan, rates)

    def with_founders(self, age: float, count: int) -> PopulationModel:
        """The same, with more females released at the start."""
        founders = {**self.scenario.founders, age: self.scenario.founders.get(age, 0) + count}
        return replace(self, scenario=replace(self.scenario, founders=founders))
