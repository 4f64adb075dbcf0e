"""The risk at a scenario's horizon, for any number of further founders of one of some ages."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from mbt_bayes.core.arguments import non_negative
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.core.scenario_checks import MAX_FEMALES, number
from mbt_bayes.decisions import exact
from mbt_bayes.decisions.cost import check_cost
from mbt_bayes.decisions.model import PopulationModel
from mbt_bayes.decisions.outcome import Risks
from mbt_bayes.decisions.simulated import SimulationOptions, simulate
from mbt_bayes.errors import DataError, whole_number

_MOST_SURVIVORS = 2048  # of a simulated release
_MOST_SIMULATED = 50_000
_TYPICAL_FOUNDERS = 16  # for judging the cost


def checked_target(risk: float) -> float:
    """Refuse a target that is not a probability, such as 5."""
    if not 0 < number("risk", risk) < 1:
        raise DataError(f"risk must lie between 0 and 1, such as 0.05; got {risk!r}.")
    return float(risk)


@dataclass(frozen=True)
class Goal:
    """What a release must achieve, and within what limits. See ``plan_release``."""

    risk: float = 0.05
    gene_diversity: float | None = None
    source: str | None = None
    to: str | None = None
    harm: float = 0.01
    depletion: float = 1.0
    yearly_limit: int | None = None

    def __post_init__(self) -> None:
        vars(self)["risk"] = checked_target(self.risk)
        number("harm", self.harm, 1)
        number("depletion", self.depletion, 1)
        if self.yearly_limit is not None:
            whole_number("yearly_limit", self.yearly_limit, 1, MAX_FEMALES)
        if (kept := self.gene_diversity) is not None and not 0 < number("gene_diversity", kept) < 1:
            raise DataError(f"gene_diversity must lie between 0 and 1, such as 0.9; got {kept!r}.")

    def within(self, scenario: Scenario) -> Goal:
        """The goal, with the site that gets the animals named. Refuses what the scenario lacks."""
        if self.gene_diversity is not None and not scenario.mating:
            raise DataError('A target on gene diversity needs both sexes: set mating="polygyny".')
        names = ", ".join(scenario.sites)
        for site in (self.source, self.to):
            if site is not None and site not in scenario.sites:
                known = f"The sites are {names}" if names else "The scenario names none"
                raise DataError(f"Unknown site {site!r}. {known}.")
        if self.source and not (
            scenario.sites[self.source].females or scenario.sites[self.source].ids
        ):
            raise DataError(f"The source {self.source!r} has no females. Give its Site some.")
        others = [site for site in scenario.sites if site != self.source]
        if not scenario.sites or self.to in others:
            return self
        if self.to is not None or len(others) != 1:
            raise DataError(
                f"Say which site gets the animals, other than their source, with to= in "
                f"plan_release (--to). The sites are {names}."
            )
        return replace(self, to=others[0])


class Candidates:
    """Founders of each of ``ages``, added to a model. Each risk is found once, in ``tried``."""

    male_ratio = 1.0  # males for each female, if the model has males

    def __init__(
        self, model: PopulationModel, ages: ArrayLike, options: SimulationOptions, goal: Goal
    ) -> None:
        given, clock = non_negative("ages", ages).ravel(), model.trees.clock
        self.ages = sorted(
            {clock.class_start("the age", float(a), model.ensemble.unit) for a in given}
        )
        self.model, self.options, self.goal, self.years = model, options, goal, 1
        self.tried: dict[tuple[float, int], Risks] = {}
        typical = self.released(self.ages[0], _TYPICAL_FOUNDERS + model.scenario.threshold)
        check_cost(typical, options.replicates * self._typical_trials)
        if not model.simulated:
            self._log_risk_without, self._persistence = exact.prospects(
                model, np.array(self.ages), options.jobs, options.progress
            )

    @property
    def _typical_trials(self) -> int:
        """What a search costs, in simulations with all the replicates."""
        return len(self.ages) + 8

    def males(self, count: int) -> int | None:
        """How many go with so many females; None if males are left out."""
        return None

    def age_range(self, age: float) -> float | tuple[float, float]:
        """The ages that a candidate stands for. From a source, all up to the next candidate."""
        return age

    def released(self, age: float, count: int) -> PopulationModel:
        """The model, with that release added."""
        return self.model.with_founders(age, count)

    @property
    def most(self) -> int:
        """The most founders that are worth trying."""
        plan, limit = self.model.scenario, self.goal.yearly_limit or MAX_FEMALES
        if not self.model.simulated:
            return limit
        useful = max(_MOST_SURVIVORS, 4 * plan.threshold)
        if plan.ceiling is not None:
            useful = min(useful, 2 * plan.ceiling)
        survival = max(min(map(plan.release_survival, self.ages)), 0.01)
        return int(min(useful / survival, _MOST_SIMULATED, limit))

    def risks(self, age: float, count: int) -> Risks:
        """With so many founders of one age: a single column."""
        if (age, count) not in self.tried:
            self.tried[age, count] = self._work_out(age, count)
        return self.tried[age, count]

    def _work_out(self, age: float, count: int) -> Risks:
        plan = self.model.scenario
        if not self.model.simulated:
            persistence = self._persistence[:, self.ages.index(age)]
            added = exact.log_loss(persistence, count, plan.release_survival(age))
            return Risks.solved((self._log_risk_without + added)[:, None])
        if not count and not plan.arrivals:
            return Risks.solved(np.zeros((len(self.model.trees), 1)))
        times = np.array([plan.horizon])
        return Risks.counted(simulate(self.released(age, count), times, self.options))

    def side_by_side(self, count: int) -> Risks:
        """With so many founders: a column for each age."""
        return Risks.joined([self.risks(age, count) for age in self.ages])

    def safest(self, age: float) -> tuple[int, float]:
        """The number with the lowest risk, and that risk."""
        return self.most, self.risks(age, self.most).mean[0]

    def check_replicates(self) -> None:
        """Refuse a target that so few runs could not show to be met."""
        if self.model.simulated and (target := self.goal.risk) <= 2 / self.options.replicates:
            raise DataError(f"A risk of {target:g} needs more than {2 / target:,.0f} replicates.")

    def fewest(self, age: float) -> int | None:
        """The fewest founders, up to ``most``, with a risk two standard errors under the target."""
        self.check_replicates()
        target, most = self.goal.risk, self.most

        def enough(count: int) -> bool:
            risks = self.risks(age, count)
            return bool(risks.mean[0] + 2 * risks.errors[0] <= target)

        low = high = 0  # small numbers are the cheapest to simulate, so they are tried first
        while not enough(high):
            if high == most:
                return None
            low, high = high + 1, min(max(2 * high, 1), most)
        return bisect_left(range(high), True, low, key=enough)
