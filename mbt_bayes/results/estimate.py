"""What every fit gives. A band is a quantile of some output, across posterior draws."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from html import escape
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.arguments import checked_width, non_negative
from mbt_bayes.core.bands import Band, quantile_band
from mbt_bayes.core.caveats import Caveat, labels, on_decision, on_table
from mbt_bayes.core.life_cycle import FitInputs, LifeCycle
from mbt_bayes.core.outputs import (
    SUMMARIES,
    Limits,
    Output,
    class_starts,
    curve,
    curves_of,
    total,
    widths_at,
)
from mbt_bayes.core.tables import Data
from mbt_bayes.core.trees import Trees
from mbt_bayes.results.census import census_caveats
from mbt_bayes.results.groups import contrasted, groups_by
from mbt_bayes.results.life_table import table_totals
from mbt_bayes.results.support import (
    covariate_caveats,
    data_caveats,
    founder_caveats,
    steady_caveats,
    unseen_caveats,
)
from mbt_bayes.results.trend import trend_caveats
from mbt_bayes.results.wording import describe_covariates, plain_names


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
    fixed_covariates
        The values that :meth:`at` was given; empty for the whole fit.
    """

    data: Data
    trees: Trees
    life_cycle: LifeCycle = field(kw_only=True)
    _whole: Any = field(default=None, kw_only=True)  # the fit from which ``at`` made this one
    fixed_covariates: Mapping[str, Any] = field(default_factory=dict, kw_only=True)

    _METHOD: ClassVar[str] = "estimate"

    @property
    def phases(self) -> int:
        """The number of phases."""
        return self.trees.phases

    @cached_property
    def caveats(self) -> tuple[Caveat, ...]:
        """Why some answers should not be trusted, the gravest first; empty for a good fit.

        Each is a sentence that says what is wrong, which answers it touches, and what to do.
        """
        if self._whole is not None:
            return self._whole.caveats + covariate_caveats(self.data, self.fixed_covariates)
        found = (*self._own_caveats(), *self._shared_caveats)
        return tuple(sorted(found, key=lambda caveat: not caveat.severe))

    def at(self, **covariates: Any) -> Self:
        """The same estimate for females with these covariates, as in ``fit.at(site="north")``."""
        trees, asked = self.trees.at(**covariates), {**self.fixed_covariates, **covariates}
        return replace(self, trees=trees, _whole=self._whole or self, fixed_covariates=asked)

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
            Columns curve, age, estimate, lower and upper. Sightings add the curve "detection",
            and their mortality and survival are apparent. Curves that need births are NaN if the
            data have no counts. ``attrs["caveats"]`` has those that bear on these rows, and
            ``attrs["setting"]`` the values of any covariates.
        """
        at = self._ages(ages)
        widths = widths_at(self.data, at) if width is None else checked_width(width, at.shape)
        parts = []
        for name, limits in curves_of(self.trees).items():
            band = self.band(partial(curve, name, at, widths), level, limits)
            parts.append(pd.DataFrame({"curve": name, "age": at, **band._asdict()}))
        table = pd.concat(parts, ignore_index=True)
        return self._annotated(table, table.curve, table.age)

    def summary(self, level: float = 0.95, *, observed: bool = False) -> pd.DataFrame:
        """R0, growth rate, life expectancy, generation time and a newborn's extinction.

        Parameters
        ----------
        level
            The probability that each interval claims.
        observed
            Add the column observed: R0, growth rate and generation time from the life table of
            all the data, with no model. Its births are dated as the life cycle dates them.

        Returns
        -------
        DataFrame
            Columns estimate, lower and upper, with ``attrs`` as for :meth:`bands`.
        """
        rows = [self.band(partial(total, name), level, span) for name, span in SUMMARIES.items()]
        table = pd.DataFrame(rows, pd.Index(SUMMARIES, name="quantity"), Band._fields, dtype=float)
        if observed:
            table["observed"] = pd.Series(table_totals(self.inputs, self.trees.births))
        return self._annotated(table, table.index)

    def contrast(
        self,
        first: Mapping[str, Any],
        second: Mapping[str, Any],
        ages: ArrayLike | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """How two groups differ, as in ``fit.contrast({"site": "north"}, {"site": "south"})``.

        The difference is taken within each draw, so what the groups share does not widen it.

        Parameters
        ----------
        first, second
            Values of covariates, as :meth:`at` takes them.
        ages
            By default, the starts of the data's classes.
        level
            The probability that each interval claims.

        Returns
        -------
        DataFrame
            The first less the second: columns quantity, age, estimate, lower and upper. The curves
            of :meth:`bands` are followed by the totals of :meth:`summary`, whose age is NaN.
        """
        rows, difference = contrasted(self.trees, self.data, first, second, self._ages(ages))
        table = rows.assign(**self.band(difference, level)._asdict())
        return self._annotated(table, table.quantity, table.age, groups=(first, second))

    def plot(
        self, level: float = 0.95, *, by: str | None = None, axes: Sequence[Any] | None = None
    ) -> Any:
        """Mortality, fertility and extinction by age, with the data. Returns the axes.

        Ages with no data are shaded. If every family dies out in the end, the third panel shows
        the risk within a few generations. With no counts of young, the panels are mortality and
        survival. Sightings add a panel of detection.

        Parameters
        ----------
        level
            The probability that each band claims.
        by
            A covariate: each of its groups gets its own bands and points. A number with many
            values is shown at its 10th, 50th and 90th percentiles, with the females nearest each.
        axes
            Matplotlib axes to draw on, one a panel. By default a new figure is made.
        """
        from mbt_bayes.results.figure import draw_fits

        if by is None:
            return draw_fits({self._METHOD: self}, level, axes)
        fits, observed = {}, {}
        for value, rates in groups_by(self.data, by).items():
            name = describe_covariates({by: value})
            fits[name], observed[name] = self.at(**{by: value}), rates
        return draw_fits(fits, level, axes, observed)

    def _ages(self, ages: ArrayLike | None) -> Array:
        return class_starts(self.data) if ages is None else non_negative("ages", ages).ravel()

    def _annotated(
        self,
        table: pd.DataFrame,
        answers: Iterable[str],
        ages: Iterable[float] | None = None,
        groups: Sequence[Mapping[str, Any]] = (),
    ) -> pd.DataFrame:
        """The table, with the caveats on its rows and the covariates that they share."""
        caveats, setting = self.caveats + steady_caveats(self.trees), self.trees.covariate_values
        for group in groups:
            caveats += covariate_caveats(self.data, group)
            setting = {name: value for name, value in setting.items() if name not in group}
        if ages is not None:
            curves = ["mortality", "fertility"] if self.trees.has_fertility else ["mortality"]
            caveats += unseen_caveats(self.data, curves)
        table.attrs.update(caveats=on_table(caveats, answers, ages), setting=setting)
        self._tell(c for c in table.attrs["caveats"] if c in self.caveats)
        return table

    def _tell(self, caveats: Iterable[Caveat]) -> None:
        """Warn of caveats not yet warned of. Most estimates warn of all when they are made."""

    @cached_property
    def _shared_caveats(self) -> tuple[Caveat, ...]:
        """The caveats on the data and the life cycle, whatever the method of fitting."""
        inputs = self.inputs
        return (
            *data_caveats(self.trees, inputs, self._has_prior),
            *census_caveats(self.trees, inputs, self.life_cycle),
            *trend_caveats(self.trees, self.data, self.life_cycle),
            *self.life_cycle.caveats(self.trees, inputs),
        )

    @property
    def _has_prior(self) -> bool:
        return True

    @property
    def inputs(self) -> FitInputs:
        """All that the estimate is conditional on."""
        return FitInputs(self.data)

    def _own_caveats(self) -> tuple[Caveat, ...]:
        """The caveats that only the method of fitting can see, such as a failure to converge."""
        return ()

    def fitting_failures(self) -> tuple[Caveat, ...]:
        """The caveats that say that the fitting itself went wrong."""
        return tuple(caveat for caveat in self._own_caveats() if caveat.severe)

    def decision_caveats(
        self, founder_ages: Iterable[float], covariates: Mapping[str, Any] | None = None
    ) -> tuple[Caveat, ...]:
        """The caveats that bear on a projection that starts from females of these ages."""
        ages, fit = list(founder_ages), self.at(**covariates) if covariates else self
        return on_decision(fit.caveats, ages) + founder_caveats(self.data, ages)

    def _details(self) -> str:
        """How the result was obtained, in a few words."""
        return f"{len(self.trees):,} trees"

    def headline(self) -> str:
        parts = [f"{self._METHOD} with {self.life_cycle.describe()}", self._details()]
        if self.trees.covariate_values:
            parts.append(f"for {describe_covariates(self.trees.covariate_values)}")
        return "; ".join(filter(None, [*parts, labels(self.caveats)]))

    def __repr__(self) -> str:
        return f"<{self.headline()}>"

    def _repr_html_(self) -> str:
        lines = f"<b>{escape(self.headline())}</b><br>{escape(self.data.headline())}"
        table = self.summary(observed=True).rename(columns={"observed": "life table"})
        table.insert(0, "meaning", pd.Series(plain_names(self.data)))
        figures = table.to_html(float_format="{:.4g}".format, na_rep="")
        found = dict.fromkeys(self.caveats + table.attrs["caveats"])
        caveats = "".join(f"<p><b>Caveat.</b> {escape(caveat)}</p>" for caveat in found)
        return f"<p>{lines}</p>{figures}{caveats}"
