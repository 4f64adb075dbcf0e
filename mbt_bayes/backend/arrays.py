"""The type of an array of numbers, and sums of one by group."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
SAMPLE = ("chain", "draw")  # the leading dimensions of draws


def totals_by(groups: NDArray, values: NDArray, size: int = 0) -> Array:
    """``np.bincount`` with weights, whose result older NumPy's annotations take for integers."""
    return np.bincount(groups, values, size).astype(float)
