"""A sequence of weighted sums, each passed through a link: every rate is one of them.

``values`` starts with the parameters and a 1. Each further value is

    link(sum over k of weights[k] * values[columns[k]])

and may use any value before it. ``rows`` (sums, 2) holds where each sum's k end, and its link.
The link PRODUCT instead multiplies the row's two values.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.jit import jit

IDENTITY, POSITIVE_PART, EXP, LOG, EXPIT, PRODUCT = range(6)
_GREATEST_EXPONENT, _LEAST_POSITIVE = 600.0, 1e-300


@jit
def evaluate_sums(
    parameters: Array, weights: Array, rows: NDArray[np.int32], columns: NDArray[np.int32]
) -> Array:
    """All the values."""
    first = len(parameters) + 1
    values = np.empty(first + len(rows))
    for j in range(len(parameters)):
        values[j] = parameters[j]
    values[first - 1], start = 1.0, 0
    for row in range(len(rows)):
        total, link = 0.0, rows[row, 1]
        for k in range(np.uint32(start), np.uint32(rows[row, 0])):
            total += weights[k] * values[np.uint32(columns[k])]
        if link == PRODUCT:
            total = values[columns[start]] * values[columns[start + 1]]
        elif link == EXP:
            total = math.exp(min(max(total, -_GREATEST_EXPONENT), _GREATEST_EXPONENT))
        elif link == EXPIT:
            total = 1.0 / (1.0 + math.exp(-total))
        elif link == LOG:
            total = math.log(max(total, _LEAST_POSITIVE))
        elif link == POSITIVE_PART:
            total = max(total, 0.0)
        values[first + row], start = total, rows[row, 0]
    return values


@jit
def sums_gradient(
    values: Array,
    slopes: Array,
    weights: Array,
    rows: NDArray[np.int32],
    columns: NDArray[np.int32],
) -> Array:
    """The gradient in the parameters, of a function that has these ``slopes`` in the values."""
    first, slopes = len(values) - len(rows), slopes.copy()
    for row in range(len(rows) - 1, -1, -1):
        slope, value, link = slopes[first + row], values[first + row], rows[row, 1]
        if slope == 0.0 or (link == POSITIVE_PART and value == 0.0):
            continue
        if link == PRODUCT:
            one, other = columns[rows[row, 0] - 2], columns[rows[row, 0] - 1]
            slopes[one] += slope * values[other]
            slopes[other] += slope * values[one]
            continue
        if link == EXP:
            slope *= value
        elif link == EXPIT:
            slope *= value * (1.0 - value)
        elif link == LOG:
            slope *= math.exp(-value)
        for k in range(np.uint32(rows[row - 1, 0] if row else 0), np.uint32(rows[row, 0])):
            slopes[np.uint32(columns[k])] += slope * weights[k]
    return slopes[: first - 1].copy()
