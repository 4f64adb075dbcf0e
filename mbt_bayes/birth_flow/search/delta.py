"""The delta method in the rates of birth flow, whose edges are rates of zero.

A rate at zero is raised, with the free rates following, along a quadratic approximation of the
log-likelihood. A rate at its upper limit stands for an instant, and is held.
"""

from dataclasses import dataclass

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_flow.numerics.objective import log_likelihood
from mbt_bayes.birth_flow.numerics.theta import phases_in
from mbt_bayes.birth_flow.search.optimise import Objective
from mbt_bayes.birth_flow.tree.matrices import split_rates
from mbt_bayes.birth_flow.tree.mbt import MBT
from mbt_bayes.core.delta import DeltaMethod, Linearised
from mbt_bayes.core.outputs import Output

_STEP = 1e-5  # of a rate's size, for differences
# Below this, the standard deviation of some mixture of rates is over 100 times their size.
_LEAST_INFORMATION = 1e-4


def _stencil(theta: Array, sizes: Array) -> Array:
    """theta, and one and two steps above it in each rate: no point has a negative rate."""
    steps = _STEP * np.diag(sizes)
    return np.vstack([theta, theta + steps, theta + 2 * steps])


def _slopes(values: Array) -> Array:
    """Derivatives per size of each rate, to second order, from values on the stencil."""
    near, far = np.split(values[1:] - values[0], 2)
    return (4 * near - far) / (2 * _STEP)


def _why_withheld(undetermined: Array) -> str:
    parts = zip(("gamma", "lam", "mu"), split_rates(undetermined), strict=True)
    names = [f"{name}[{i}]" for name, part in parts for i in np.flatnonzero(part)]
    if not names:
        return ""
    return (
        f"the observed information is singular: the data do not determine {', '.join(names)}. "
        "Use fewer phases, the bootstrap or the posterior"
    )


@dataclass(frozen=True)
class Delta(DeltaMethod):
    """The log-likelihood near its maximum. Directions are rows, in units of each rate's size.

    Attributes
    ----------
    stencil
        Trees from which ``_slopes`` gives the gradient of an output.
    lifts, costs, curvatures
        For each rate at zero: a move of t times its lift loses cost t + curvature t^2 / 2.
    """

    stencil: MBT
    axes: Array
    lifts: Array
    costs: Array
    curvatures: Array
    withheld: str

    @classmethod
    def around(cls, objective: Objective, theta: Array, daughter_share: float) -> "Delta":
        """Expand about the maximum ``theta``, by differences of the exact gradient."""
        limits = objective.limits(phases_in(theta))
        sizes = theta + 0.1 * limits.scale
        points = _stencil(theta, sizes)
        scores = sizes * np.array([log_likelihood(objective.problem, p)[1] for p in points])
        information = -(_slopes(scores) + _slopes(scores).T) / 2
        zero = theta == 0
        free = ~zero & (theta < 0.999 * limits.largest)
        each_rate = np.eye(len(theta))

        values, vectors = np.linalg.eigh(information[np.ix_(free, free)])
        axes = (vectors / np.sqrt(np.maximum(values, _LEAST_INFORMATION))).T @ each_rate[free]
        covariance = axes.T @ axes
        lifts = each_rate[zero] - information[zero] @ covariance
        costs = np.maximum(-lifts @ scores[0], 0)
        curvatures = np.maximum(np.vecdot(lifts @ information, lifts), 0)

        flat = vectors[:, values < _LEAST_INFORMATION]
        undetermined = np.zeros(len(theta), bool)
        undetermined[free] = np.sum(flat**2, axis=1) > 0.1 / len(theta)
        undetermined[zero] = np.maximum(costs, curvatures) < _LEAST_INFORMATION
        stencil = MBT.from_theta(points, daughter_share)
        return cls(stencil, axes, lifts, costs, curvatures, _why_withheld(undetermined))

    def linearised(self, output: Output) -> Linearised:
        values = np.asarray(output(self.stencil), dtype=float)
        finite = np.isfinite(values).all(0)
        slopes = _slopes(np.where(finite, values, 0.0))
        return Linearised(values[0], slopes, finite & (not self.withheld))

    def edge_moves(self, output: Output, local: Linearised, z: float) -> Array:
        # The root t of cost t + curvature t^2 / 2 = z^2 / 2.
        twice_slope = self.costs + np.sqrt(self.costs**2 + self.curvatures * z**2)
        reach = z**2 / np.maximum(twice_slope, _LEAST_INFORMATION)
        return np.tensordot(reach[:, None] * self.lifts, local.slopes, 1)

    def standard_error(self, output: Output) -> Array:
        local = self.linearised(output)
        deviation = local.deviation(self.axes)
        return np.where(local.determined & (deviation > 0), deviation, np.nan)

    def at_most_fertile(self, output: Output, level: float) -> Array:
        tree, reproduction = self.stencil[:1], self.band(MBT.net_reproduction, level, (0, np.inf))
        known = reproduction.estimate > 0 and np.isfinite(reproduction.upper)
        lam = tree.lam * (reproduction.upper / reproduction.estimate if known else 1.0)
        scaled = MBT(tree.gamma, lam, tree.mu, daughter_share=tree.daughter_share)
        return np.asarray(output(scaled))[0]
