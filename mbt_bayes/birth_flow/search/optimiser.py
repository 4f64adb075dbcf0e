"""Birth flow's point estimates: a ladder of 1, 2, ... phases, each grown from the one before."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mbt_bayes.birth_flow.numerics.objective import RatesProblem
from mbt_bayes.birth_flow.search.estimators import (
    count_at_best,
    is_least_squares,
    objective_for,
    same_within,
    with_exact_zeros,
)
from mbt_bayes.birth_flow.search.optimise import Objective, Optimum, ladder, rearrange, search
from mbt_bayes.birth_flow.search.phases import lowest_aic, with_defaults
from mbt_bayes.birth_flow.search.solution import FlowSolution
from mbt_bayes.birth_flow.search.starts import old_model
from mbt_bayes.birth_flow.search.times import EventTimes
from mbt_bayes.core.life_cycle import LifeCycle
from mbt_bayes.core.optimiser import Estimator, Optimiser, Solution
from mbt_bayes.core.tables import Data
from mbt_bayes.data.rates import GlobalRates

_SECOND_LOOK = 16  # more starts, when only one has found the best value
_TALLEST_LADDER = 10  # for tables; above it, growing from fewer phases costs more than it finds


@dataclass(frozen=True)
class FlowOptimiser(Optimiser):
    """It needs no PyMC, and takes exact ages as well as lives and tables."""

    least_squares = True
    exact_ages = True
    simpler = "fewer phases"

    def settled(
        self, cycle: Any, estimator: Estimator, data: Data | EventTimes, seed: int, jobs: int
    ) -> tuple[LifeCycle, tuple[str, ...]]:
        """Without a prior to hold spare phases in check, the choice is AIC's own."""
        classes = data.to_lives() if isinstance(data, EventTimes) else data
        if cycle.phases is not None or estimator.has_prior:
            return super().settled(cycle, estimator, classes, seed, jobs)
        super().settled(replace(cycle, phases=1), estimator, classes, seed, jobs)  # may refuse
        best, tried = lowest_aic(classes, seed, jobs)
        chosen = replace(cycle, phases=best)
        return chosen, (
            f"Chose {chosen.describe()}, the lowest AIC of quick fits with "
            f"{', '.join(map(str, tried))}. select_phases (mbt-bayes select) is more thorough.",
        )

    def solve(
        self,
        cycles: Sequence[Any],
        estimator: Estimator,
        data: Data | EventTimes,
        seed: int,
        jobs: int = 1,
        label: str | None = None,
    ) -> list[Solution]:
        # The scales of a table's pseudo-likelihood depend on the number of phases.
        own_scales = isinstance(data, GlobalRates) and not is_least_squares(estimator)
        apart = own_scales or any(cycle.spare is not None for cycle in cycles)
        groups = [[cycle] for cycle in cycles] if apart else [list(cycles)]
        solutions: list[Solution] = []
        for group in groups:
            wanted = [cycle.phases for cycle in group]
            own = estimator
            if estimator.has_prior and not isinstance(data, EventTimes):
                inputs = with_defaults(estimator.inputs(data), group[0].spare)
                own = replace(estimator, priors=inputs.priors, weighting=inputs.weighting)
            objective = objective_for(own, data, min(wanted))
            rungs = _climb(own, objective, wanted, seed, jobs, label)
            for cycle, found in zip(group, rungs, strict=True):
                solutions.append(FlowSolution.of(cycle, own, objective, found))
        return solutions


def _climb(
    estimator: Estimator,
    objective: Objective,
    wanted: Sequence[int],
    seed: int,
    jobs: int,
    label: str | None,
) -> list[list[Optimum]]:
    """The optima for each wanted number of phases."""
    table, rung = isinstance(objective.problem, RatesProblem), partial(_rung, estimator)
    top = max((n for n in wanted if n <= _TALLEST_LADDER or not table), default=0)
    found = dict(enumerate(ladder(objective, top, seed, label=label, rung=rung, jobs=jobs), 1))
    for n in set(wanted) - set(found):
        found[n] = rung(objective, n, np.random.default_rng([seed, n]), None, jobs, label)
    return [found[n] for n in wanted]


def _rung(
    estimator: Estimator,
    objective: Objective,
    phases: int,
    rng: np.random.Generator,
    fewer: Optimum | None,
    jobs: int,
    label: str | None = None,
) -> list[Optimum]:
    """``search``, with the old model as a start, a second look, and a polish of the best."""
    found = search(
        objective,
        phases,
        rng,
        noisy_starts=estimator.starts,
        fewer=fewer,
        extra=[old_model(objective.rates, phases)],
        jobs=jobs,
        label=label,
    )
    if count_at_best(estimator, found) == 1:
        found = rearrange(objective, found, rng, _SECOND_LOOK, jobs)
    best = found[0]
    polished = replace(objective, tolerance=1e-6 * objective.tolerance).descend(best.theta)
    if polished.loss <= best.loss:
        gained_little = best.loss - polished.loss < same_within(estimator, polished.loss)
        at_rest = polished.converged or (best.converged and gained_little)
        best = polished._replace(converged=at_rest)
    return [with_exact_zeros(objective, best), *found[1:]]
