"""Birth flow's best tree, and the replicates that start from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.plan import per_term
from mbt_bayes.birth_flow.numerics.objective import LivesProblem, log_likelihood
from mbt_bayes.birth_flow.search.delta import Delta
from mbt_bayes.birth_flow.search.estimators import (
    count_at_best,
    objective_for,
    same_within,
    with_exact_zeros,
)
from mbt_bayes.birth_flow.search.optimise import Objective, Optimum, rearrange
from mbt_bayes.birth_flow.search.starts import noisy, one_phase_a_class, paper_seed
from mbt_bayes.birth_flow.tree.mbt import MBT
from mbt_bayes.core.optimiser import Estimator, Refit, Resample, Solution
from mbt_bayes.errors import MAX_PHASES, DataError, FitError

# The starts of a replicate: optima of the full data, noisy seeds, and rearrangements of its best.
_OPTIMA, _NOISY, _REARRANGED = 4, 2, 4


@dataclass(frozen=True, eq=False)
class FlowSolution(Solution):
    """``found`` holds the end of every descent, the best first."""

    estimator: Estimator
    objective: Objective
    found: list[Optimum]

    @classmethod
    def of(
        cls, cycle: Any, estimator: Estimator, objective: Objective, found: list[Optimum]
    ) -> FlowSolution:
        best = found[0]
        return cls(
            life_cycle=cycle,
            trees=MBT.from_theta(best.theta[None], objective.rates.daughter_share),
            starts=len(found),
            starts_at_best=count_at_best(estimator, found),
            converged=bool(best.converged),
            estimator=estimator,
            objective=objective,
            found=found,
        )

    @property
    def log_likelihood(self) -> float:
        return float(log_likelihood(self.objective.problem, self.found[0].theta)[0])

    @property
    def parameter_count(self) -> int:
        return len(self.found[0].theta)

    @cached_property
    def curvature(self) -> Delta:
        return Delta.around(self.objective, self.found[0].theta, self.trees.daughter_share)

    def refit(self, resample: Resample, rng: np.random.Generator) -> Refit:
        objective, warm = self._objective_of(resample), self._warm_starts
        seed = paper_seed(objective.rates, self.trees.phases)
        thetas = [*warm, *(noisy(seed, rng) for _ in range(_NOISY + _OPTIMA - len(warm)))]
        found = sorted(objective.descend_all(thetas), key=lambda optimum: optimum.loss)
        if not np.isfinite(found[0].loss):
            raise FitError("The resampled data have probability zero at every start.")
        best = with_exact_zeros(objective, rearrange(objective, found, rng, _REARRANGED)[0])
        return Refit(best.theta, best.converged)

    def trees_of(self, refits: Sequence[Refit]) -> MBT:
        thetas = np.array([refit.parameters for refit in refits])
        return MBT.from_theta(thetas, self.trees.daughter_share)

    def baseline(self) -> FlowSolution:
        """The paper's "old model", with one phase a class."""
        rates = self.objective.rates
        if len(rates) > MAX_PHASES:
            raise DataError(
                f"One phase a class would be {len(rates):,} phases; the limit is {MAX_PHASES}."
            )
        cycle = replace(self.life_cycle, phases=len(rates))  # type: ignore[call-arg]
        unfitted = Optimum(loss=np.nan, theta=one_phase_a_class(rates), converged=True)
        solution = self.of(cycle, self.estimator, self.objective, [unfitted])
        return replace(solution, starts=0, starts_at_best=0)

    def _objective_of(self, resample: Resample) -> Objective:
        """This objective, with its prior and its limits, for other data."""
        problem = self.objective.problem
        if resample.counts is not None and isinstance(problem, LivesProblem):
            problem = problem._replace(weights=per_term(problem.plan, 1.0 * resample.counts))
        else:
            data = resample.expanded()
            problem = objective_for(self.estimator, data, self.trees.phases).problem
        return replace(self.objective, problem=problem)

    @cached_property
    def _warm_starts(self) -> list[Array]:
        """The best distinct optima, moved off the limits of their rates.

        A rate at a limit is a stationary point of the descent. Left there, it would stay in every
        replicate, and the bands would be too narrow.
        """
        distinct, gap = self.found[:1], same_within(self.estimator, self.found[0].loss)
        for optimum in self.found:
            if distinct[-1].loss + gap < optimum.loss < np.inf:
                distinct.append(optimum)
        thetas = [optimum.theta for optimum in distinct[:_OPTIMA]]
        if self.objective.prior is not None:
            return thetas
        limits = self.objective.limits(self.trees.phases)
        return [np.clip(theta, 0.02 * limits.scale, 0.5 * limits.largest) for theta in thetas]
