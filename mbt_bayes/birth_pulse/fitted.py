"""The trees of a birth-pulse fit, which know their formulas, their years and their detection."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.entry_points import forward_pass
from mbt_bayes.birth_pulse.design.by_age import Parameters, predicted, rates_by_age
from mbt_bayes.birth_pulse.design.kernels import NUMPY, Values, kernels, life_terms
from mbt_bayes.birth_pulse.design.layout import Layout
from mbt_bayes.birth_pulse.design.options import listed
from mbt_bayes.birth_pulse.design.redraw import Stage
from mbt_bayes.birth_pulse.design.symbols import spelled
from mbt_bayes.birth_pulse.trees import PulseTrees
from mbt_bayes.core.lives import Histories
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import DataError


@dataclass(frozen=True, eq=False, repr=False)
class FittedPulse(PulseTrees):
    """Trees whose outputs are for one setting of the covariates.

    The likelihood of a life, and a replicate of it, follow her own covariates and years instead.
    """

    _: KW_ONLY
    layout: Layout
    parameters: Parameters
    setting: Mapping[str, Any] = field(default_factory=dict)
    _prepared: dict[str, tuple] = field(default_factory=dict)  # shared by all slices of a batch

    def __getitem__(self, which: Any) -> Self:
        """Some trees of a batch."""
        rows = self._chosen(which).ravel()
        parameters = {name: values[rows] for name, values in self.parameters.items()}
        return replace(super().__getitem__(which), parameters=parameters)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_prepared": {}}

    @property
    def _breeds(self) -> bool:
        return self.layout.first_breeding is not None

    @property
    def _detected(self) -> bool:
        return "detection" in self.layout.predictors

    def detection(self, ages: ArrayLike) -> Array | None:
        """The chance that a living female of each age is seen; None if all are always seen.

        It is NaN for a setting of which the sightings say nothing, such as the first year.
        """
        if not self._detected:
            return None
        try:
            self.layout.predictors["detection"].check_setting(self.setting)
        except DataError:
            return self._along(
                "ages", ages, lambda at: np.full((len(self.rates.early), len(at)), np.nan)
            )

        def chance(at: Array) -> Array:
            classes = np.minimum(np.floor(at / self.step + 1e-9), self.layout.oldest)
            return expit(
                predicted(self.layout, self.parameters, "detection", classes, self.setting)
            )

        return self._along("ages", ages, chance)

    @property
    def _setting(self) -> dict[str, Any]:
        layout, described = self.layout, {}
        for predictor in reversed(list(layout.predictors.values())):
            for name, typical in predictor.typical.items():
                numeric = isinstance(typical, float) and name != "year"
                described[name] = f"its mean, {typical:.4g}" if numeric else "the average"
        if layout.year_effects:
            described["year"] = "the mean year"
        if layout.census is not None and "year" not in self.setting:
            described[layout.census.name] = f"its mean, {layout.census.usual:.4g}"
        return dict(sorted(described.items())) | dict(self.setting)

    def at(self, **covariates: Any) -> Self:
        """The same trees, for females with these values of the covariates.

        ``year`` picks one of the years that were fitted, and the name of the census holds the
        number of females fixed. Projections then no longer vary that.
        """
        layout, known = self.layout, replace(self, setting={})._setting
        if not covariates or not known:
            return super().at(**covariates)
        if unknown := sorted(covariates.keys() - known.keys()):
            raise DataError(f"This fit has no {listed(unknown)}. It depends on {listed(known)}.")
        setting = {name: _checked(name, value) for name, value in covariates.items()}
        # The first occasion has a survival and no detection, so that does not bar a year.
        rates = {name: p for name, p in layout.predictors.items() if name != "detection"}
        for predictor in rates.values():
            predictor.check_setting(setting)
        if self._detected:
            others = {name for predictor in rates.values() for name in predictor.typical}
            own = {name: value for name, value in setting.items() if name not in others}
            layout.predictors["detection"].check_setting(own)
        if layout.years and setting.get("year", layout.years[0]) not in layout.years:
            first, last = layout.years[0], layout.years[-1]
            gaps = sorted(set(range(first, last)) - set(layout.years))
            raise DataError(
                f"The fit has no year {covariates['year']!r}; it has {first} to {last}"
                + (f", without {listed(gaps)}." if gaps else ".")
            )
        if layout.census and isinstance(setting.get(layout.census.name), str):
            raise DataError(f"{layout.census.name} must be a number of females.")
        setting = {**self.setting, **setting}
        return replace(self, setting=setting, rates=rates_by_age(layout, self.parameters, setting))

    def log_likelihood(self, data: LifeVectors) -> Array:
        """The log-probability of each life, given her entry; -inf if impossible.

        A year that was not fitted has no effects of its own.
        """
        if self.layout.is_table or not isinstance(data, LifeVectors):
            return super().log_likelihood(data)
        lives = self._prepare(spelled, data)
        result = np.empty((len(self.rates.early), len(data)))
        for row in range(len(result)):
            parts = kernels(NUMPY, self.layout, lives.symbols, self._values(row))
            terms = forward_pass(*map(np.ascontiguousarray, parts), lives.plan)
            result[row] = life_terms(NUMPY, terms, lives.mixture)
        return self._shaped(result, len(data))

    def _redraw(
        self, data: LifeVectors, windows: NDArray[np.int32], rng: np.random.Generator
    ) -> Histories:
        if self.layout.is_table:
            return super()._redraw(data, windows, rng)
        return self._prepare(Stage.of, data).draw(self._values(0), windows, rng)

    def _in_new_years(self, rng: np.random.Generator) -> Self:
        """The same trees, with the effects of the data's years drawn afresh."""
        normals = rng.standard_normal(self.parameters["year_effect"].shape)
        effects = self.parameters["year_factor"] @ normals
        return replace(self, parameters={**self.parameters, "year_effect": effects})

    def _values(self, row: int) -> Values:
        return {name: values[row] for name, values in self.parameters.items()}

    def _prepare(self, build: Callable[[LifeVectors, Layout], Any], lives: LifeVectors) -> Any:
        """``build(lives, layout)``, kept for as long as the same lives are asked about."""
        kept = self._prepared.get(build.__name__)
        if kept is None or kept[0] is not lives:
            self._check_like_the_fitted(lives)
            kept = self._prepared[build.__name__] = lives, build(lives, self.layout)
        return kept[1]

    def _check_like_the_fitted(self, lives: LifeVectors) -> None:
        self._require_step(lives.widths, "these lives")
        if absent := sorted(self.layout.covariates - set(lives.conditions())):
            raise DataError(f"The fit depends on {listed(absent)}, which these lives do not have.")
        if (lives.sightings is not None) != self._detected:
            raise DataError("Sightings and ordinary lives cannot be scored by each other's fits.")


def _checked(name: str, value: Any) -> float | str:
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Real | np.bool_) and np.isfinite(float(value)):
        return float(value)
    raise DataError(f"{name} must be one finite number, or one level as text; got {value!r}.")
