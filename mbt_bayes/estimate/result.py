"""What every fit gives: each band is a quantile, across a set of trees, of a function of one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from operator import methodcaller
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mbt_bayes.errors import DataError, whole_number
from mbt_bayes.estimate.caveats import Caveat, labels, on_decision, on_table
from mbt_bayes.estimate.life_cycle import Evidence, LifeCycle
from mbt_bayes.estimate.support import founder_caveats
from mbt_bayes.estimate.tables import Data
from mbt_bayes.numerics.arrays import Array
from mbt_bayes.tree.arguments import checked_width, non_negative
from mbt_bayes.tree.trees import Trees

Output = Callable[[Any], Any]  # of a batch of trees, of whatever kind the fit has
Limits = tuple[float, float]
CURVES: dict[str, Limits] = {
    "mortality": (0, 1),
    "fertility": (0, np.inf),
    "survival": (0, 1),
    "extinction": (0, 1),
}
SUMMARIES: dict[str, Limits] = {
    "net_reproduction": (0, np.inf),
    "growth_rate": (-np.inf, np.inf),
    "life_expectancy": (0, np.inf),
    "generation_time": (0, np.inf),
    "extinction": (0, 1),
}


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


def class_starts(data: Data) -> Array:
    """The ages at which the data's classes start."""
    return data.to_rates().ages


def widths_at(data: Data, ages: Array) -> Array:
    """The width of the data's class at each age; past the last closed class, the width of that."""
    rates = data.to_rates()
    closed = np.isfinite(rates.widths)
    index = np.searchsorted(rates.ages[closed], ages * (1 + 1e-12), side="right") - 1
    return rates.widths[closed][index]


def curve(name: str, ages: Array, widths: Array, trees: Trees) -> Array:
    """One of ``CURVES``."""
    by_class = name in ("mortality", "fertility")
    return getattr(trees, name)(ages, widths) if by_class else getattr(trees, name)(ages)


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A set of trees fitted to data: one for a point estimate, many for a posterior or bootstrap.

    Attributes
    ----------
    data
        What was fitted.
    trees
        A batch with one axis.
    life_cycle
        The life cycle that was fitted, with the choices that were made from the data.
    """

    data: Data
    trees: Trees
    life_cycle: LifeCycle = field(kw_only=True)
    _whole: Any = field(default=None, kw_only=True)  # the fit from which ``at`` made this one

    _METHOD: ClassVar[str] = "estimate"

    @property
    def phases(self) -> int:
        """The number of phases."""
        return self.trees.phases

    @cached_property
    def caveats(self) -> tuple[Caveat, ...]:
        """Why some answers should not be trusted, a sentence each; empty for a good fit."""
        if self._whole is not None:
            return self._whole.caveats
        return (*self._own_caveats(), *self.life_cycle.caveats(self.trees, self._evidence))

    def at(self, **covariates: Any) -> Self:
        """The same estimate for females with these covariates, as in ``fit.at(site="north")``."""
        return replace(self, trees=self.trees.at(**covariates), _whole=self._whole or self)

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """The life cycle's named parameters, by term: columns estimate, lower and upper."""
        terms = self.life_cycle.coefficients(self.trees[:1]).columns
        band = self.band(self.life_cycle.coefficients, level)
        return pd.DataFrame(band._asdict(), pd.Index(terms, name="term"))

    def band(self, output: Output, level: float = 0.95, limits: Limits = (-np.inf, np.inf)) -> Band:
        """The estimate and interval of any output, such as ``lambda tree: tree.hazard([0, 1])``.

        Parameters
        ----------
        output
            Takes a batch of trees, and returns an array with the trees on its first axis.
        level
            The probability that the interval claims. A single tree has no interval: NaN.
        limits
            The range of the output. Intervals that are not quantiles are kept inside it.
        """
        band = quantile_band(np.asarray(output(self.trees), dtype=float), level)
        if len(self.trees) == 1:
            return Band(band.estimate, band.lower * np.nan, band.upper * np.nan)
        return band

    def bands(
        self, ages: ArrayLike | None = None, level: float = 0.95, *, width: ArrayLike | None = None
    ) -> pd.DataFrame:
        """Mortality, fertility, survival and extinction by age, with pointwise intervals.

        Parameters
        ----------
        ages
            By default, the starts of the data's classes.
        level
            The probability that each interval claims.
        width
            Mortality and fertility are for a class of this width that starts at each age. By
            default it is the width of the data's class there.

        Returns
        -------
        DataFrame
            Columns curve, age, estimate, lower and upper.
        """
        at = class_starts(self.data) if ages is None else non_negative("ages", ages).ravel()
        widths = widths_at(self.data, at) if width is None else checked_width(width, at.shape)
        parts = []
        for name, limits in CURVES.items():
            band = self.band(partial(curve, name, at, widths), level, limits)
            parts.append(pd.DataFrame({"curve": name, "age": at, **band._asdict()}))
        table = pd.concat(parts, ignore_index=True)
        table.attrs["caveats"] = on_table(self.caveats, table.curve, table.age)
        return table

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """R0, growth rate, life expectancy, generation time and a newborn's extinction."""
        rows = [self.band(methodcaller(name), level, limits) for name, limits in SUMMARIES.items()]
        table = pd.DataFrame(rows, pd.Index(SUMMARIES, name="quantity"), Band._fields, dtype=float)
        table.attrs["caveats"] = on_table(self.caveats, table.index)
        return table

    def plot(self, level: float = 0.95, *, axes: Sequence[Any] | None = None) -> Any:
        """Mortality, fertility and extinction by age, with the data. Returns the three axes."""
        from mbt_bayes.estimate.figure import draw_fits

        return draw_fits({self._METHOD: self}, level, axes)

    @property
    def _evidence(self) -> Evidence:
        """All that the estimate is conditional on."""
        return Evidence(self.data)

    def _own_caveats(self) -> tuple[Caveat, ...]:
        """Those that only the method of fitting can see, such as a failure to converge."""
        if not (label := self._caveat()):
            return ()
        text = f"This fit should not be trusted: {label}."
        return (Caveat(text, label, severe=True, kind="convergence"),)

    def _decision_caveats(self, founder_ages: Iterable[float]) -> tuple[Caveat, ...]:
        """Those that bear on a projection, or a choice, that starts from females of these ages."""
        ages = list(founder_ages)
        return on_decision(self.caveats, ages) + founder_caveats(self.data, ages)

    def _caveat(self) -> str:
        """Why this result should not be trusted, in a few words; empty if there is no reason."""
        return ""

    def _details(self) -> str:
        """How the result was obtained, in a few words."""
        return f"{len(self.trees):,} trees"

    def _headline(self) -> str:
        caveat = f"; {labels(self.caveats)}" if self.caveats else ""
        return f"{self._METHOD} with {self.life_cycle.describe()}; {self._details()}{caveat}"

    def __repr__(self) -> str:
        return f"<{self._headline()}>"

    def _repr_html_(self) -> str:
        from html import escape

        lines = f"<b>{escape(self._headline())}</b><br>{escape(self.data._headline())}"
        return f"<p>{lines}</p>{self.summary().to_html(float_format='{:.4g}'.format)}"
