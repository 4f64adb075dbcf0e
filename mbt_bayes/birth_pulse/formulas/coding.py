"""How one factor becomes columns: what is learned from the data, and is stored with a fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.formulas.expressions import level_name
from mbt_bayes.birth_pulse.formulas.parsing import Factor
from mbt_bayes.errors import DataError

FIXED, CONTRAST, WIGGLE = "fixed", "contrast", "wiggle"  # the kinds of column
_MOST_LEVELS = 300
_USUAL_INTERVALS, _MOST_INTERVALS = 8, 20
_VALUES_AN_INTERVAL = 4  # a spline has more than the usual intervals only if each keeps so many
_NEGLIGIBLE = 1e-3  # of all the weight: a spline does not reach values that are rarer than this


@dataclass(frozen=True)
class Coding:
    """The columns of one factor.

    Attributes
    ----------
    form
        "levels" (a column for each), "powers" (of (x - origin) / unit), or "smooth" (a line and
        the wiggles of a spline from ``origin`` to ``origin + unit``).
    apart
        For a smooth: a value below this is not on the curve, and has a column of its own.
    usual
        The mean of each column in the data, which stands in for a value that is not given.
    """

    form: str
    levels: tuple[Any, ...] = ()
    origin: float = 0.0
    unit: float = 1.0
    size: int = 1  # the degree of a polynomial, or the intervals of a spline
    apart: float | None = None
    usual: tuple[float, ...] = ()

    @classmethod
    def learned(
        cls, factor: Factor, values: np.ndarray, weights: Array, apart: float | None
    ) -> Coding:
        """From the factor's value in each row of the data, and the animals in that row."""
        if factor.form == "levels" or (factor.form == "plain" and values.dtype.kind != "f"):
            coding = cls("levels", _ordered(factor, np.unique(values).tolist()))
            if len(coding.levels) > _MOST_LEVELS:
                raise DataError(
                    f"{factor.label} has {len(coding.levels):,} levels, and the limit is "
                    f"{_MOST_LEVELS}. Is it a number that was read as text, or an id?"
                )
        elif values.dtype.kind != "f":
            raise DataError(f"{factor.label} needs numbers.")
        elif factor.form == "smooth":
            coding = _spline(values, weights, apart)
        elif factor.form == "powers":
            mean = float(np.average(values, weights=weights))
            spread = float(np.average((values - mean) ** 2, weights=weights)) ** 0.5
            coding = cls("powers", origin=mean, unit=spread or 1.0, size=factor.degree)
        else:
            coding = cls("powers", size=factor.degree)
        usual = np.average(coding._known(values), axis=0, weights=weights)
        return replace(coding, usual=tuple(usual.tolist()))

    def columns(self, values: np.ndarray, given: np.ndarray) -> Array:
        """(rows, columns). A value not ``given``, or of a new level, counts as the usual one."""
        known = given & (np.isin(values, self.levels) if self.levels else np.isfinite(values))
        result = np.tile(self.usual, (len(values), 1))
        result[known] = self._known(values[known])
        return result

    def described(self, label: str) -> list[tuple[str, str]]:
        """The name and the kind of each column."""
        if self.form == "levels":
            return [(f"{label}[{level_name(level)}]", CONTRAST) for level in self.levels]
        if self.form == "powers":
            powers = range(1, self.size + 1)
            return [(label if self.size == 1 else f"{label}[{k}]", FIXED) for k in powers]
        own = [] if self.apart is None else [(f"{label}[first class]", CONTRAST)]
        wiggles = [(f"{label}[wiggle {k + 1}]", WIGGLE) for k in range(self._wiggles)]
        return [*own, (f"{label}[slope]", FIXED), *wiggles]

    @property
    def _wiggles(self) -> int:
        return self.size + 1 if self.size else 0

    def _known(self, values: np.ndarray) -> Array:
        if self.form == "levels":
            return (values[:, None] == np.array(self.levels)).astype(float)
        x = (values - self.origin) / self.unit
        if self.form == "powers":
            return x[:, None] ** np.arange(1, self.size + 1)
        curve = np.column_stack([x, _wiggles(x, self.size)])
        if self.apart is None:
            return curve
        below = (values < self.apart)[:, None]
        return np.hstack([below, np.where(below, 0.0, curve)])


def _ordered(factor: Factor, found: list[Any]) -> tuple[Any, ...]:
    """The levels that the data hold, with the baseline first."""
    by_name = {level_name(level): level for level in found}
    names = list(dict.fromkeys(factor.levels or by_name))
    if unlisted := [name for name in by_name if name not in names]:
        raise DataError(f"The levels of {factor.label} leave out {', '.join(unlisted[:10])}.")
    for reference in factor.references:
        if reference in range(1, len(names) + 1):
            reference = names[int(reference) - 1]
        elif isinstance(found[0], bool):
            reference = str(reference).capitalize()
        if reference not in by_name:
            shown = ", ".join(map(repr, list(by_name)[:10]))
            raise DataError(f"The ref of {factor.label} must be a level, in quotes: {shown}.")
        names.insert(0, names.pop(names.index(reference)))
    return tuple(sorted(found, key=lambda level: names.index(level_name(level))))


def _spline(values: Array, weights: Array, apart: float | None) -> Coding:
    if apart is not None and not values.min() < apart <= values.max():
        apart = None
    on_curve = values >= (-np.inf if apart is None else apart)
    distinct, index = np.unique(values[on_curve], return_inverse=True)
    totals = np.bincount(index, weights[on_curve])
    # Ages that animals of unknown age only might have had must not stretch the spline.
    distinct = distinct[np.cumsum(totals[::-1])[::-1] >= min(0.5, _NEGLIGIBLE * totals.sum())]
    intervals = np.clip(len(distinct) // _VALUES_AN_INTERVAL, _USUAL_INTERVALS, _MOST_INTERVALS)
    return Coding(
        "smooth",
        origin=float(distinct[0]),
        unit=float(np.ptp(distinct)) or max(abs(float(distinct[0])), 1.0),
        size=int(min(intervals, len(distinct) - 1)) if len(distinct) > 2 else 0,
        apart=apart,
    )


def _wiggles(x: Array, intervals: int) -> Array:
    """Curves on [0, 1] whose coefficients, with one standard deviation, give a smooth departure.

    All but the last have the second differences of a quadratic B-spline as their coefficients. They
    are scaled so that the number of intervals does not change how far the curve may bend. The last
    dies away within the first few classes, where rates change faster than any spline follows.
    Outside [0, 1] the spline goes on in a straight line.
    """
    if intervals == 0:
        return np.empty((len(x), 0))
    knots = np.arange(-2, intervals + 3) / intervals
    # A unit second difference at j raises the coefficients after it by 1, 2, 3, ...
    ramps = np.maximum(np.arange(intervals + 2)[:, None] - np.arange(1, intervals + 1), 0)
    spline = BSpline(knots, ramps * (_USUAL_INTERVALS / max(intervals, _USUAL_INTERVALS)) ** 1.5, 2)
    inside = np.clip(x, 0, 1)
    bends = spline(inside) + (x - inside)[:, None] * spline(inside, nu=1)
    return np.column_stack([bends, 2 * np.exp(-3 * max(intervals, _USUAL_INTERVALS) * inside)])
