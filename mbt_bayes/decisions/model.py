"""The trees behind a projection, and what their origin says about how far to trust it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.core.caveats import Caveat, labels
from mbt_bayes.core.dynamics import Dynamics
from mbt_bayes.core.scenario import Scenario, Years
from mbt_bayes.core.trees import Trees
from mbt_bayes.errors import DataError
from mbt_bayes.results.estimate import Estimate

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
        if not trees._breeds:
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

    def under(self, scenario: Scenario) -> PopulationModel:
        """The trees under a scenario, which is refused here if they cannot follow it."""
        if scenario.individual_based:
            raise DataError(f"{scenario.individual_based[0]} cannot be projected yet.")
        if isinstance(years := scenario.years, Years) and (years.autocorrelation or years.trend):
            raise DataError("autocorrelation and trend cannot be projected yet.")
        scenario = self.trees.clock.aligned(scenario, self.unit)
        model = PopulationModel(self, self.trees.at(**scenario.covariates), scenario)
        if model.simulated and scenario.horizon is None:
            raise DataError(
                "Good and bad years, and crowding, act on everyone at once, so this projection is "
                "simulated and needs a horizon. Give one, such as horizon=50 (--horizon 50)."
            )
        return model


@dataclass(frozen=True, eq=False)
class PopulationModel:
    """One scenario, and a ensemble's ``trees`` at that scenario's covariates."""

    ensemble: Ensemble
    trees: Trees
    scenario: Scenario

    @cached_property
    def dynamics(self) -> Dynamics:
        """Of all the trees."""
        return self.trees._dynamics(self.scenario)

    @property
    def simulated(self) -> bool:
        """Whether families depend on one another, so that the equations do not hold."""
        shared = self.dynamics.has_years or self.dynamics.observed_numbers is not None
        return shared or self.scenario.is_simulated

    @property
    def setting(self) -> dict[str, Any]:
        """The covariates that are held fixed. Years are not if drawn, nor a census if fed back."""
        cycle = getattr(self.ensemble.fit, "life_cycle", None)
        varying = {"year"} if self.dynamics.has_years else set()
        if self.dynamics.observed_numbers is not None:
            varying.add(getattr(cycle, "density", ""))
        setting = self.trees._setting.items()
        asked = self.scenario.covariates
        return {name: value for name, value in setting if name in asked or name not in varying}

    def caveats(self, more_ages: Iterable[float] = ()) -> tuple[Caveat, ...]:
        """Those that bear on this population, with further founders of these ages."""
        found: list[Caveat] = []
        if (fit := self.ensemble.fit) is not None:
            ages = [*(arrival.age for arrival in self.scenario.arrivals), *more_ages]
            found += fit.decision_caveats(ages, self.scenario.covariates)
            if len(self.trees) == 1:
                found.append(_ONE_TREE)
        if self.scenario.years is not None and self.trees._dynamics(Scenario()).has_years:
            found.append(_YEARS_REPLACED)
        return tuple(found)

    def dynamics_of(self, rows: Any) -> Dynamics:
        """Of some of the trees."""
        return self.trees[rows]._dynamics(self.scenario)

    def with_founders(self, age: float, count: int) -> PopulationModel:
        """The same, with more females released at the start."""
        founders = {**self.scenario.founders, age: self.scenario.founders.get(age, 0) + count}
        return replace(self, scenario=replace(self.scenario, founders=founders))
