"""Checks on the ages, times and widths at which outputs are asked for."""

import numpy as np
from numpy.typing import ArrayLike

from mbt_bayes.backend.arrays import Array
from mbt_bayes.errors import DataError

CLASS_ROUNDING = 1e-3  # of a class, in an age that was typed: 0.0833 years is one month


def numbers(name: str, values: ArrayLike) -> Array:
    try:
        return np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be numbers; got {values!r}.") from error


def non_negative(name: str, values: ArrayLike) -> Array:
    """A fresh array of finite, non-negative floats, or an error that names the argument."""
    array = numbers(name, values)
    bad = ~(np.isfinite(array) & (array >= 0))
    if bad.any():
        raise DataError(f"{name} must be finite and not negative; got {array[bad].flat[0]}.")
    return array


def checked_width(width: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Positive class widths, one for each entry of ``shape``."""
    widths = non_negative("width", width)
    if np.any(widths == 0) or widths.shape not in ((), shape):
        raise DataError(f"width must be one positive number, or one for each age; got {width!r}.")
    return np.full(shape, widths)


def one_number(name: str, value: float) -> float:
    """A single finite, non-negative number, or an error that names the argument."""
    array = non_negative(name, value)
    if array.ndim:
        raise DataError(f"{name} must be one number; got {value!r}.")
    return float(array)


def open_widths(width: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Flat class widths, of which an infinite one means "and all older ages"."""
    endless = np.asarray(width, dtype=object) == np.inf
    widths = checked_width(np.where(endless, 1.0, width).tolist(), shape)
    return np.where(endless, np.inf, widths).ravel()


def within(name: str, values: ArrayLike, low: float, high: float) -> Array:
    """A fresh array of floats from ``low`` to ``high``, or an error that names the argument."""
    array = numbers(name, values)
    bad = ~((array >= low) & (array <= high))
    if bad.any():
        raise DataError(f"{name} must be from {low:g} to {high:g}; got {array[bad].flat[0]}.")
    return array


def check_elasticity(output: str, rate: str) -> None:
    """Refuse an output or a rate that has no elasticity."""
    outputs, rates = ("growth_rate", "net_reproduction", "extinction"), ("mortality", "fertility")
    for name, given, known in (("output", output, outputs), ("rate", rate, rates)):
        if given not in known:
            raise DataError(f"{name} must be one of {', '.join(known)}; got {given!r}.")
