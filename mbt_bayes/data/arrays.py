"""The types of arrays, and the least and the greatest value in each of several groups."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]


def least_by(group: NDArray, values: NDArray, size: int | np.integer) -> Floats:
    """The least value in each of the groups 0 to ``size - 1``; NaN for one that has none."""
    least = np.full(size, np.nan)
    np.fmin.at(least, group, np.asarray(values, float))
    return least


def greatest_by(group: NDArray, values: NDArray, size: int | np.integer) -> Floats:
    """The greatest value in each group, likewise."""
    return -least_by(group, -values, size)
