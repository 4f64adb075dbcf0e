"""Bands as quantiles across trees, and the checks on a level and a seed."""

from typing import Any, NamedTuple

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.errors import DataError, whole_number


class Band(NamedTuple):
    """An estimate with its interval. The three have the shape of the output."""

    estimate: Array
    lower: Array
    upper: Array


def resolve_seed(seed: int | None) -> int:
    """The seed itself, or a fresh one that can be recorded and used again."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    return whole_number("seed", seed, 0, 2**63 - 1)


def checked_level(level: float) -> float:
    """Refuse a level that is not a probability, such as 95."""
    if not 0 < level < 1:
        raise DataError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
    return level


def quantile_band(values: Array, level: float) -> Band:
    """The median and the equal-tailed interval along the first axis."""
    tail = (1 - checked_level(level)) / 2
    # Interpolating between two infinite values would give NaN.
    method: Any = "nearest" if np.isinf(values).any() else "linear"
    return Band(*np.quantile(values, [0.5, tail, 1 - tail], axis=0, method=method))
