"""A prior for the columns of a design matrix that does not depend on any covariate's unit.

The coefficients are ``mean + factor @ standard``. Each fixed entry of ``standard`` is N(0, 1), and
each wiggle is N(0, sd), with one sd, which is learned, for each smooth term. ``factor`` makes that
mean the following, on the link scale.

- The overall level lies within about 1.5 of the data's crude rate.
- A level of a factor differs from the baseline by about 1.5.
- A number moves the rate by about 1 for each standard deviation of that part of it which the
  columns before it do not explain.
- Wiggles add nothing that the fixed columns could give.
"""

from typing import NamedTuple

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.formulas.coding import CONTRAST, WIGGLE
from mbt_bayes.birth_pulse.formulas.predictor import INTERCEPT, Column

_LEVEL_SD, _SLOPE_SD = 1.5, 1.0
_ALIASED = 1e-7  # of a column's size: no more than this is left once the others are taken out


class Scaling(NamedTuple):
    """The prior of one design matrix. All but ``factor`` (columns, columns) are (columns,)."""

    mean: Array
    factor: Array
    information: Array  # roughly, the precision that the data give each entry of ``standard``
    aliased: tuple[str, ...]  # fixed columns that the data cannot tell from earlier ones


def scaling_of(
    matrix: Array, columns: tuple[Column, ...], weights: Array, information: Array, crude: float
) -> Scaling:
    """``weights`` are the animals in each row, and ``information`` the precision of its rate."""
    size = len(columns)
    weighted = matrix * np.sqrt(weights / weights.sum())[:, None]
    fixed = [j for j, column in enumerate(columns) if column.kind != WIGGLE]
    has_intercept = columns[0].name == INTERCEPT

    def less(earlier: list[int], j: int) -> Array:
        """The combination of columns that is column j, without what ``earlier`` ones explain."""
        combination = np.eye(size)[j]
        combination[earlier] = -np.linalg.lstsq(weighted[:, earlier], weighted[:, j], 1e-12)[0]
        return combination

    factor, aliased = np.zeros((size, size)), []
    for j, column in enumerate(columns):
        if column.kind == WIGGLE:
            factor[:, j] = less(fixed, j)
            continue
        own = less([i for i in fixed if i < j], j)
        left, whole = np.linalg.norm(weighted @ own), np.linalg.norm(weighted[:, j])
        if left <= _ALIASED * whole and not column.smooth:
            aliased.append(column.name)
        if column.kind == CONTRAST:
            factor[:, j] = _LEVEL_SD * less([0] if has_intercept and j else [], j)
        elif left <= _ALIASED * whole:
            factor[:, j] = _SLOPE_SD * own / (1.0 if column.smooth else whole or 1.0)
        else:
            factor[:, j] = _SLOPE_SD * own / left

    # Turning a term's wiggles does not change their prior, and can make the data's information on
    # them independent, as the sampler's coordinates assume.
    informed = matrix * np.sqrt(information)[:, None]
    for term in {column.smooth for column in columns if column.kind == WIGGLE}:
        block = [j for j, c in enumerate(columns) if c.kind == WIGGLE and c.smooth == term]
        curves, lines = informed @ factor[:, block], informed[:, fixed]
        curves -= lines @ np.linalg.lstsq(lines, curves, 1e-12)[0]
        factor[:, block] = factor[:, block] @ np.linalg.eigh(curves.T @ curves)[1]
    curves, lines = informed @ factor, informed[:, fixed]
    curves -= lines @ np.linalg.lstsq(lines, curves, 1e-12)[0]

    mean = np.zeros(size)
    if has_intercept:
        mean[0] = crude
    else:
        constant = crude * np.sqrt(weights / weights.sum())
        mean[fixed] = np.linalg.lstsq(weighted[:, fixed], constant, 1e-12)[0]
    return Scaling(mean, factor, np.sum(curves**2, axis=0), tuple(aliased))
