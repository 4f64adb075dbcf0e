"""The parts of the delta method that every life cycle shares."""

import numpy as np
from scipy.special import ndtri

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.bands import checked_level


def normal_quantile(level: float) -> float:
    """The z of a two-sided interval: 1.96 for 0.95."""
    return float(ndtri((1 + checked_level(level)) / 2))


def interval(estimate: Array, half_width: Array, moves: Array) -> tuple[Array, Array]:
    """estimate +/- half_width, widened for parameters at the edge of their range.

    ``moves`` (parameters, ...) is the output's change as each of those leaves its edge, as far as
    the data allow. It is added, in quadrature, to the side that it moves towards.
    """
    down, up = np.minimum(moves, 0), np.maximum(moves, 0)
    return (
        estimate - np.sqrt(half_width**2 + np.sum(down**2, axis=0)),
        estimate + np.sqrt(half_width**2 + np.sum(up**2, axis=0)),
    )
