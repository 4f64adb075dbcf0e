"""The delta method: intervals from the curvature of the log-likelihood at its maximum.

Parameters inside their range give the interval estimate +/- z standard errors. One at an *edge*,
such as a rate of zero, has no normal error, and holding it there would claim that it is known. It
is instead moved inward until the log-likelihood has fallen by z^2 / 2. The change in the output is
added, in quadrature, to the side of the interval that it moves towards.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.bands import Band, checked_level
from mbt_bayes.core.outputs import Limits, Output


def normal_quantile(level: float) -> float:
    """The z of a two-sided interval: 1.96 for 0.95."""
    return float(ndtri((1 + checked_level(level)) / 2))


class Linearised(NamedTuple):
    """An output near the maximum. ``slopes`` has the parameters on its first axis."""

    estimate: Array
    slopes: Array
    determined: NDArray[np.bool_]  # whether it is finite, and the data fix it

    def deviation(self, axes: Array) -> Array:
        """Its standard error, from independent directions that are each one standard error long."""
        return np.linalg.norm(np.tensordot(axes, self.slopes, 1), axis=0)


class DeltaMethod(ABC):
    """Intervals for any output. A subclass describes the likelihood in its own parameters."""

    withheld: str  # why some or all outputs have no interval; empty if all have one
    axes: Array  # rows: independent directions with normal errors, each one standard error long

    @abstractmethod
    def linearised(self, output: Output) -> Linearised:
        """The output at the maximum, and its gradient."""

    @abstractmethod
    def edge_moves(self, output: Output, local: Linearised, z: float) -> Array:
        """Rows of changes in the output, as parameters leave their edges. They may be infinite."""

    @abstractmethod
    def at_most_fertile(self, output: Output, level: float) -> Array:
        """The output where R0 is at the top of its interval."""

    @abstractmethod
    def standard_error(self, output: Output) -> Array:
        """NaN where the output's error is not normal, as at the edge of its range."""

    def at(self, **covariates: Any) -> DeltaMethod:
        """The same, for outputs of females with these covariates."""
        return self

    def band(self, output: Output, level: float, limits: Limits) -> Band:
        """The output at the maximum, with its interval or NaN."""
        z, local = normal_quantile(level), self.linearised(output)
        moves, variance = self.edge_moves(output, local, z), (z * local.deviation(self.axes)) ** 2
        centre = np.where(local.determined, local.estimate, np.nan)
        lower = centre - np.sqrt(variance + np.sum(np.minimum(moves, 0) ** 2, axis=0))
        upper = centre + np.sqrt(variance + np.sum(np.maximum(moves, 0) ** 2, axis=0))
        # Extinction is exactly 1, with no gradient, for any R0 below 1. It must not be called
        # certain where R0 may well be above 1.
        if np.any(stuck := (lower == limits[1]) & np.isfinite(lower)):
            lower = np.where(stuck, self.at_most_fertile(output, level), lower)
        upper = np.where(np.isnan(lower), np.nan, upper)
        return Band(local.estimate, np.clip(lower, *limits), np.clip(upper, *limits))
