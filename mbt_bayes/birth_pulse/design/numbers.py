"""The true number behind each year's count, as a parameter.

It is measured from the count, in units of roughly its posterior standard deviation given the
counts' error. So the sampler meets no funnel when that error is small. An exact count is its
number, and a year with no count starts from a line between its neighbours.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mbt_bayes.birth_pulse.design.quantity import Quantity
from mbt_bayes.birth_pulse.design.specification import Counted

ROUNDING = 1 / 12  # the variance that a count has for being a whole number
_SHARPNESS = 4.0  # of the bend, at a fraction of an animal, that keeps a number positive


class Numbers(NamedTuple):
    """The numbers by year, and the log-density that makes their own prior flat."""

    true: Quantity
    log_jacobian: Quantity


def error_variance(counted: Counted, count_error: Any) -> Any:
    """Of a normal error; or of a log-normal one, on the log scale."""
    floor = ROUNDING if counted.error == "normal" else ROUNDING / np.nanmean(counted.values) ** 2
    return count_error * count_error + floor


def true_numbers(counted: Counted, z: Quantity, count_error: Quantity) -> Numbers:
    """From ``z``, which has a standard normal entry for each of the ``free`` years."""
    centre, free = counted.interpolated, counted.free
    if not free.any():
        return Numbers(z.like(centre), z.like(0.0))
    near, missing = centre[free], np.isnan(counted.values)[free]
    precision: Any = 1 / (1 + near / 2 + missing * (near / 10) ** 2)  # from the years around
    if counted.error == "poisson":
        precision = precision + ~missing / (near + 0.5)
    elif counted.error != "exact":
        unit = near**2 + 1 if counted.error == "lognormal" else 1.0
        precision = precision + ~missing / unit / error_variance(counted, count_error)
    log_scale = -0.5 * np.log(precision)
    unbounded = _SHARPNESS * (near + np.exp(log_scale) * z)
    bent = unbounded.softplus()
    numbers = free * bent[np.maximum(np.cumsum(free) - 1, 0)] / _SHARPNESS + ~free * centre
    return Numbers(numbers, (log_scale + unbounded - bent + z * z / 2).sum())
