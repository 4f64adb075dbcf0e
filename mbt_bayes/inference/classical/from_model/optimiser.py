"""The MAP and the MLE of a life cycle that has no optimiser of its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.graph.target import Peak, Target
from mbt_bayes.backend.graph.weighted import LIFE_WEIGHTS, apart, weighted_target
from mbt_bayes.backend.parallel import parallel_map
from mbt_bayes.core.life_cycle import LifeCycle, SamplingPlan
from mbt_bayes.core.optimiser import (
    SAME_LOG_DENSITY,
    Estimator,
    Optimiser,
    Refit,
    Resample,
    Solution,
)
from mbt_bayes.core.tables import Data
from mbt_bayes.core.trees import Trees
from mbt_bayes.errors import FitError
from mbt_bayes.inference.classical.from_model.delta import ModelDelta
from mbt_bayes.inference.classical.from_model.surface import directions_at, newton

_TIED = 1e-3  # in log-density
_POLISHED, _REPLICATE = 1e-10, 1e-7  # gains at which an ascent stops
_WARM_STARTS = 3
_CLEAR_OF_EDGES = 3.0  # in x, from the centre of the prior


def _plan_of(cycle: LifeCycle, estimator: Estimator, data: Data, seed: int = 0) -> SamplingPlan:
    with apart():
        return cycle.sampling_plan(estimator.inputs(data), seed, 1)


def _target_of(cycle: LifeCycle, estimator: Estimator, data: Data) -> Target:
    plan = _plan_of(cycle, estimator, data)
    return weighted_target(plan.model, plan.log_densities, prior=estimator.has_prior)


def _draws(target: Target, points: Array) -> xr.Dataset:
    """The model's named variables at the rows of ``points``, as one chain."""
    return target.coordinates.dataset(points[None])


def _best(peaks: Sequence[Peak]) -> Peak:
    """The first of those that tie for the highest."""
    highest = max(peak.log_density for peak in peaks)
    if not np.isfinite(highest):
        raise FitError(
            f"The data have probability zero, to machine precision, at all {len(peaks)} starts. "
            "Look for a count or an age that is far out of line with the others."
        )
    return next(peak for peak in peaks if peak.log_density >= highest - _TIED)


@dataclass(frozen=True)
class ModelOptimiser(Optimiser):
    """Climbs the model's density in the unconstrained coordinates in which it is sampled."""

    takes_known = True

    def solve(
        self,
        cycles: Sequence[LifeCycle],
        estimator: Estimator,
        data: Data,
        seed: int,
        jobs: int = 1,
        label: str | None = None,
    ) -> list[Solution]:
        return [_solve(cycle, estimator, data, seed, jobs, label) for cycle in cycles]


def _solve(
    cycle: LifeCycle, estimator: Estimator, data: Data, seed: int, jobs: int, label: str | None
) -> ModelSolution:
    plan = _plan_of(cycle, estimator, data, seed)
    target = weighted_target(plan.model, plan.log_densities, prior=estimator.has_prior)
    starts = _starts(plan, estimator, target, seed)
    peaks = parallel_map(target.maximise, starts, jobs, label)
    rough = _best(peaks)
    close = target.maximise(rough.x, _POLISHED)
    x, value = newton(target.evaluate, close.x, directions_at(target.evaluate, close.x).axes)
    gained_little = value - rough.log_density < SAME_LOG_DENSITY
    others = sorted(peaks, key=lambda peak: -peak.log_density)
    at_best = sum(peak.log_density >= value - SAME_LOG_DENSITY for peak in peaks)
    solution = ModelSolution(
        life_cycle=cycle,
        trees=cycle.trees(_draws(target, x[None]), data)[0],
        starts=len(peaks),
        starts_at_best=max(at_best, 1),
        converged=close.converged or (rough.converged and gained_little),
        estimator=estimator,
        data=data,
        peaks=_distinct([Peak(x, value, True), *others]),
    )
    vars(solution)["_target"] = target  # fills the cached property
    return solution


def _starts(plan: SamplingPlan, estimator: Estimator, target: Target, seed: int) -> list[Array]:
    """The centre of the prior, the life cycle's own starts, and points halfway to prior draws.

    The centre is first, and so wins a tie: from there an ascent ends in the middle of a ridge,
    where the ridge cannot be mistaken for an edge.
    """
    coordinates, rng = target.coordinates, np.random.default_rng([seed, 1])
    drawn = coordinates.from_prior(rng, max(estimator.starts, 1))
    centre = coordinates.initial
    return [centre, *map(coordinates.point, plan.starts), *(centre + drawn) / 2]


def _distinct(peaks: list[Peak]) -> list[Peak]:
    """The first few of different heights, from peaks that have the highest first."""
    kept = peaks[:1]
    for peak in peaks:
        if -np.inf < peak.log_density < kept[-1].log_density - SAME_LOG_DENSITY:
            kept.append(peak)
    return kept[:_WARM_STARTS]


@dataclass(frozen=True, eq=False)
class ModelSolution(Solution):
    """``peaks`` holds the best few distinct maxima, the best first."""

    estimator: Estimator
    data: Data
    peaks: list[Peak]

    def __getstate__(self) -> dict[str, Any]:
        """Compiled code holds in one process alone; another builds its own when it needs it."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def _target(self) -> Target:
        return _target_of(self.life_cycle, self.estimator, self.data)

    @property
    def log_likelihood(self) -> float:
        if not self.estimator.has_prior:
            return float(self.peaks[0].log_density)
        likelihood = _target_of(self.life_cycle, replace(self.estimator, flat=True), self.data)
        return float(likelihood.evaluate(self.peaks[0].x)[0])

    @property
    def parameter_count(self) -> int:
        return self.curvature.surface.estimable

    @cached_property
    def curvature(self) -> ModelDelta:
        target = self._target
        return ModelDelta.around(
            self.peaks[0].x,
            target.evaluate,
            lambda points: self._trees(_draws(target, points)),
            self.life_cycle,
            target.coordinates.owners(),
        )

    def refit(self, resample: Resample, rng: np.random.Generator) -> Refit:
        target = self._target_for(resample)
        centre, starts = target.coordinates.initial, [peak.x for peak in self.peaks]
        if not self.estimator.has_prior:
            # An edge is level ground: a start there would stay, and the bands would be too narrow.
            starts = [
                np.clip(x, centre - _CLEAR_OF_EDGES, centre + _CLEAR_OF_EDGES) for x in starts
            ]
        best = _best(list(map(partial(target.maximise, tolerance=_REPLICATE), [*starts, centre])))
        return Refit(_draws(target, best.x[None]), best.converged)

    def trees_of(self, refits: Sequence[Refit]) -> Trees:
        draws = xr.concat([refit.parameters for refit in refits], "draw", join="exact")
        return self._trees(draws.assign_coords(draw=range(len(refits))))

    def _trees(self, draws: xr.Dataset) -> Trees:
        return self.life_cycle.trees(draws, self.data)[0]

    def _target_for(self, resample: Resample) -> Target:
        """The same target with other weights, if that will do; otherwise a new model's."""
        weighable = LIFE_WEIGHTS in self._target.compiled.names and not resample.known
        if resample.counts is not None and weighable:
            return self._target.with_data(**{LIFE_WEIGHTS: resample.counts})
        estimator = replace(self.estimator, known=resample.known)
        target = _target_of(self.life_cycle, estimator, resample.expanded())
        if target.size != self._target.size:
            raise FitError(
                f"The resampled data give the model {target.size} parameters in place of "
                f"{self._target.size}."
            )
        return target
