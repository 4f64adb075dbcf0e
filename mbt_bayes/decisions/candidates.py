"""The risk at a scenario's horizon, for any number of further founders of one of some ages."""

from bisect import bisect_left

import numpy as np
from numpy.typing import ArrayLike

from mbt_bayes.core.arguments import non_negative
from mbt_bayes.core.scenario import MAX_FEMALES, number
from mbt_bayes.decisions import exact
from mbt_bayes.decisions.cost import check_cost
from mbt_bayes.decisions.model import PopulationModel
from mbt_bayes.decisions.outcome import Risks
from mbt_bayes.decisions.simulated import SimulationOptions, simulate
from mbt_bayes.errors import DataError

_MOST_SURVIVORS = 2048  # of a simulated release
_MOST_SIMULATED = 50_000
_TYPICAL_SEARCH = (16, 8)  # for judging the cost: a number of founders, and how many are tried


def checked_target(risk: float) -> float:
    """Refuse a target that is not a probability, such as 5."""
    if not 0 < number("risk", risk) < 1:
        raise DataError(f"risk must lie between 0 and 1, such as 0.05; got {risk!r}.")
    return float(risk)


class Candidates:
    """Founders of each of ``ages``, added to a model. Each risk is found once, in ``tried``."""

    def __init__(self, model: PopulationModel, ages: ArrayLike, options: SimulationOptions) -> None:
        given, clock = non_negative("ages", ages).ravel(), model.trees.clock
        self.ages = sorted(
            {clock.class_start("the age", float(a), model.ensemble.unit) for a in given}
        )
        self.model, self.options = model, options
        self.tried: dict[tuple[float, int], Risks] = {}
        founders, tries = _TYPICAL_SEARCH
        typical = model.with_founders(self.ages[0], founders + model.scenario.threshold)
        check_cost(typical, options.replicates * (len(self.ages) + tries))
        if not model.simulated:
            self._log_risk_without, self._lasting = exact.prospects(
                model, np.array(self.ages), options.jobs, options.progress
            )

    @property
    def most(self) -> int:
        """The most founders that are worth trying."""
        plan = self.model.scenario
        if not self.model.simulated:
            return MAX_FEMALES
        useful = max(_MOST_SURVIVORS, 4 * plan.threshold)
        if plan.ceiling is not None:
            useful = min(useful, 2 * plan.ceiling)
        return int(min(useful / max(1 - plan.release_deaths, 0.01), _MOST_SIMULATED))

    def risks(self, age: float, count: int) -> Risks:
        """With so many founders of one age: a single column."""
        if (age, count) not in self.tried:
            self.tried[age, count] = self._work_out(age, count)
        return self.tried[age, count]

    def _work_out(self, age: float, count: int) -> Risks:
        plan = self.model.scenario
        if not self.model.simulated:
            lasting = self._lasting[:, self.ages.index(age)]
            added = exact.log_loss(lasting, count, 1 - plan.release_deaths)
            return Risks.solved((self._log_risk_without + added)[:, None])
        if not count and not plan.arrivals:
            return Risks.solved(np.zeros((len(self.model.trees), 1)))
        times = np.array([plan.horizon])
        return Risks.counted(simulate(self.model.with_founders(age, count), times, self.options))

    def side_by_side(self, count: int) -> Risks:
        """With so many founders: a column for each age."""
        return Risks.joined([self.risks(age, count) for age in self.ages])

    def fewest(self, age: float, target: float, most: int) -> int | None:
        """The fewest founders, up to ``most``, with a risk two standard errors under a target."""
        if self.model.simulated and target <= 2 / self.options.replicates:
            raise DataError(f"A risk of {target:g} needs more than {2 / target:,.0f} replicates.")

        def enough(count: int) -> bool:
            risks = self.risks(age, count)
            return bool(risks.mean[0] + 2 * risks.errors[0] <= target)

        low = high = 0  # small numbers are the cheapest to simulate, so they are tried first
        while not enough(high):
            if high == most:
                return None
            low, high = high + 1, min(max(2 * high, 1), most)
        return bisect_left(range(high), True, low, key=enough)
