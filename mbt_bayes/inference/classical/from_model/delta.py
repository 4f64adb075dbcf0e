"""The delta method for any life cycle, with edges and flat directions (see ``surface``)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from operator import methodcaller
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.delta import DeltaMethod, Linearised, normal_quantile
from mbt_bayes.core.life_cycle import LifeCycle
from mbt_bayes.core.outputs import SUMMARIES, Output
from mbt_bayes.core.trees import Trees
from mbt_bayes.errors import DataError
from mbt_bayes.inference.classical.from_model.surface import Evaluate, Surface

Mask = NDArray[np.bool_]

_STEP = 1e-4  # in x, for differences of an output
_SHARE = 1e-3  # an output depends on a direction that has this share of its gradient
_FURTHER = 4.0  # how much further out an edge is followed, to see whether an output has a limit


def _stencil(x: Array) -> Array:
    """x, then a step up in each entry, and then a step down in each."""
    steps = _STEP * np.eye(len(x))
    return np.vstack([x, x + steps, x - steps])


def _slopes(values: Array) -> Array:
    above, below = np.split(np.where(np.isfinite(values).all(0), values[1:], 0.0), 2)
    return (above - below) / (2 * _STEP)


@dataclass(frozen=True)
class ModelDelta(DeltaMethod):
    """Intervals for outputs of the trees that ``trees_at`` makes from rows of x."""

    surface: Surface
    axes: Array
    trees_at: Callable[[Array], Trees]
    stencil: Trees
    withheld: str
    covariates: dict[str, Any] = field(default_factory=dict)
    _edges: dict[float, Trees] = field(default_factory=dict)  # by z, as they are needed

    @classmethod
    def around(
        cls,
        x: Array,
        evaluate: Evaluate,
        trees_at: Callable[[Array], Trees],
        cycle: LifeCycle,
        variables: Sequence[str],
    ) -> ModelDelta:
        """Expand about the maximum. ``variables`` names each entry of x."""
        stencil = trees_at(_stencil(x))
        try:
            coefficients = cycle.coefficients(stencil)
            names, slopes = list(coefficients.columns), _slopes(coefficients.to_numpy(float)).T
        except DataError:  # it has no named coefficients
            names, slopes = [], np.empty((0, len(x)))
        slopes = slopes / np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-300)
        surface = Surface.at(evaluate, x, slopes)
        groups = []
        for direction in surface.flat:
            if group := _moved(names, slopes @ direction):
                groups.append(group)
            elif _moves_a_summary(stencil, direction):
                groups.append(_moved([name.replace("_", " ") for name in variables], direction))
        return cls(surface, surface.axes, trees_at, stencil, _why_withheld(groups))

    def at(self, **covariates: Any) -> ModelDelta:
        return replace(self, covariates=covariates)

    def linearised(self, output: Output) -> Linearised:
        values = self._values(output, self.stencil)
        slopes, finite = _slopes(values), np.isfinite(values).all(0)
        return Linearised(
            values[0], slopes, finite & ~_depends(slopes, self.surface.flat, values[0])
        )

    def edge_moves(self, output: Output, local: Linearised, z: float) -> Array:
        """Beyond its edge a probability is at its limit, but its log odds go on to infinity."""
        surface = self.surface
        if not len(surface.inward):
            return np.zeros((0, *local.estimate.shape))
        if z not in self._edges:
            points = surface.back_from_edges(z**2 / 2), surface.x - _FURTHER * surface.inward
            self._edges[z] = self.trees_at(np.vstack(points))
        values = self._values(output, self._edges[z])
        moves, onward = np.split(values - np.where(local.determined, local.estimate, np.nan), 2)
        size = np.where(np.isfinite(moves), abs(moves), 0) + local.deviation(self.axes)
        endless = np.where(abs(onward) > 0.01 * size + 1e-9, np.copysign(np.inf, onward), 0.0)
        return np.concatenate([moves, endless])

    def standard_error(self, output: Output) -> Array:
        local, inward = self.linearised(output), self.surface.inward
        moves, deviation = self.edge_moves(output, local, z=1.0), local.deviation(self.axes)
        at_an_edge = np.any(abs(moves[: len(inward)]) > 10 * deviation + 1e-9, axis=0)
        at_an_edge |= _depends(local.slopes, inward, local.estimate)
        return np.where(local.determined & ~at_an_edge, deviation, np.nan)

    def at_most_fertile(self, output: Output, level: float) -> Array:
        if not self.stencil.has_fertility:
            return self.linearised(output).estimate
        reproduction = self.linearised(methodcaller("net_reproduction"))
        along = (
            self.axes @ reproduction.slopes / np.maximum(reproduction.deviation(self.axes), 1e-300)
        )
        point = self.surface.x + normal_quantile(level) * along @ self.axes
        values = self._values(output, self.trees_at(point[None]))[0]
        return np.where(reproduction.determined, values, np.nan)

    def _values(self, output: Output, trees: Trees) -> Array:
        return np.asarray(output(trees.at(**self.covariates) if self.covariates else trees), float)


def _depends(slopes: Array, directions: Array, estimate: Array) -> Mask:
    """Whether each entry of an output changes along any of the directions, beyond rounding."""
    rounding = 1e-7 * (1 + np.where(np.isfinite(estimate), abs(estimate), 0))
    least = _SHARE * np.linalg.norm(slopes, axis=0) + rounding
    return np.any(abs(np.tensordot(directions, slopes, 1)) > least, axis=0)


def _moves_a_summary(stencil: Trees, direction: Array) -> bool:
    """If not, and it moves no coefficient, it is a part of the model that these data do not use."""
    values = np.column_stack([getattr(stencil, name)() for name in SUMMARIES])
    return bool(_depends(_slopes(values), direction[None], values[0]).any())


def _moved(names: Sequence[str], moves: Array) -> tuple[str, ...]:
    return tuple(dict.fromkeys(n for n, m in zip(names, moves, strict=True) if abs(m) > _SHARE))


def _why_withheld(groups: list[tuple[str, ...]]) -> str:
    """From the names that each flat direction moves."""
    if not groups:
        return ""
    alone = dict.fromkeys(group[0] for group in groups if len(group) == 1)
    faults = [
        f"{', '.join(group[:-1])} and {group[-1]} are confounded (the data cannot tell them apart)"
        for group in dict.fromkeys(groups)
        if len(group) > 1
    ]
    if alone:
        faults.append(f"the data do not determine {', '.join(alone)}")
    return (
        f"{', and '.join(faults)}. An answer that depends on them has no interval, and its "
        "estimate is arbitrary; the others stand. Use a simpler model, or the posterior"
    )
