"""Numbers of females, which may be too large for a float."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from mbt_bayes.backend.arrays import Array

MAX_SIZE = 100_000
_ALIASING = 1e-10


class Moments(NamedTuple):
    """The mean and the variance of a number of females; infinite if beyond 1e308."""

    mean: Array
    variance: Array


def from_log(values: Array) -> Array:
    """exp, where a size too large for a float is infinite."""
    with np.errstate(over="ignore"):
        return np.exp(values)


def inverted(generating: Callable[[NDArray], NDArray], max_size: int) -> Array:
    """P(0) to P(max_size), from a generating function that takes points to (trees, points).

    It is evaluated on a circle inside the unit disc, and inverted by the FFT. The radius balances
    aliasing against the magnification of its errors.
    """
    points = 2 * fft.next_fast_len(2 * (max_size + 1))
    radius = _ALIASING ** (1 / points)
    circle = radius * np.exp(-2j * np.pi * np.arange(points // 2 + 1) / points)
    damped = fft.irfft(generating(circle))[:, : max_size + 1]
    return np.clip(damped / radius ** np.arange(max_size + 1), 0, 1)
