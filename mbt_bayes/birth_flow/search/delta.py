"""The delta method, from the observed information, for an MLE that may have rates at zero.

Rates inside their range give the paper's interval, estimate +/- z sd. A rate at zero has no normal
error, and holding it there would claim that it is known. It is instead raised, with the free rates
following, until the log-likelihood has fallen by z^2 / 2; the change in the output is added, in
quadrature, to the side of the interval that it moves towards. A rate at its upper limit stands for
an instant, and is held.
"""

from dataclasses import dataclass

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_flow.numerics.objective import log_likelihood
from mbt_bayes.birth_flow.numerics.theta import phases_in
from mbt_bayes.birth_flow.search.optimise import Objective
from mbt_bayes.birth_flow.tree.matrices import split_rates
from mbt_bayes.birth_flow.tree.mbt import MBT
from mbt_bayes.core.bands import Band
from mbt_bayes.core.delta import interval, normal_quantile
from mbt_bayes.core.optimiser import Curvature
from mbt_bayes.core.outputs import Limits, Output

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
class Delta(Curvature):
    """The log-likelihood near its maximum. Directions are rows, in units of each rate's size.

    Attributes
    ----------
    stencil
        Trees from which ``_slopes`` gives the gradient of an output.
    axes
        Independent directions of the free rates, each one standard deviation long.
    lifts, costs, curvatures
        For each rate at zero: a move of t times its lift loses cost t + curvature t^2 / 2.
    withheld
        Why there are no intervals; empty if there are.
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
        stencil = MBT._from_theta(points, daughter_share)
        return cls(stencil, axes, lifts, costs, curvatures, _why_withheld(undetermined))

    def band(self, output: Output, level: float, limits: Limits) -> Band:
        """The output at the maximum, and its interval; NaN where the output is not finite."""
        z, values = normal_quantile(level), np.asarray(output(self.stencil), dtype=float)
        estimate, finite = values[0], np.isfinite(values).all(0)
        if self.withheld:
            return Band(estimate, *np.full((2, *estimate.shape), np.nan))
        slopes = _slopes(np.where(finite, values, 0.0))
        # The root t of cost t + curvature t^2 / 2 = z^2 / 2.
        reach = z**2 / (self.costs + np.sqrt(self.costs**2 + self.curvatures * z**2))
        moves = np.tensordot(reach[:, None] * self.lifts, slopes, 1)
        lower, upper = interval(estimate, z * self._deviation(slopes), moves)
        stuck = np.all(values == limits[1], axis=0)
        if stuck.any() and np.isfinite(limits[1]):
            lower = np.where(stuck, np.asarray(output(self._most_fertile(level)))[0], lower)
        return Band(
            estimate, *(np.where(finite, np.clip(v, *limits), np.nan) for v in (lower, upper))
        )

    def standard_error(self, output: Output) -> Array:
        """With the rates at zero held there; NaN for an output that only those rates move."""
        values = np.asarray(output(self.stencil), dtype=float)
        finite = np.isfinite(values).all(0)
        deviation = self._deviation(_slopes(np.where(finite, values, 0.0)))
        return np.where(finite & (deviation > 0) & (not self.withheld), deviation, np.nan)

    def _deviation(self, slopes: Array) -> Array:
        return np.linalg.norm(np.tensordot(self.axes, slopes, 1), axis=0)

    def _most_fertile(self, level: float) -> MBT:
        """The tree, as a batch, with its births scaled to bring R0 to the top of its interval.

        Extinction is exactly 1, with no gradient, for any R0 below 1. The delta method alone
        would call it certain even where R0 may well be above 1.
        """
        tree = self.stencil[:1]
        reproduction = self.band(MBT.net_reproduction, level, (0, np.inf))
        known = reproduction.estimate > 0 and np.isfinite(reproduction.upper)
        factor = reproduction.upper / reproduction.estimate if known else 1.0
        return MBT(tree.gamma, tree.lam * factor, tree.mu, daughter_share=tree.daughter_share)
