"""Numbers of females, which may be too large for a float."""

from typing import NamedTuple

import numpy as np

from mbt_bayes.numerics.arrays import Array

MAX_SIZE = 100_000


class Moments(NamedTuple):
    """The mean and the variance of a number of females; infinite if beyond 1e308."""

    mean: Array
    variance: Array


def from_log(values: Array) -> Array:
    """exp, where a size too large for a float is infinite."""
    with np.errstate(over="ignore"):
        return np.exp(values)
