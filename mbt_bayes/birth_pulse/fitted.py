"""The trees of a birth-pulse fit, which know their formulas, their years and their detection."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.design.by_age import RatesByAge
from mbt_bayes.birth_pulse.design.encoding import encoded, observations_of
from mbt_bayes.birth_pulse.design.monitoring import ANIMALS, GROUPS, SOURCE
from mbt_bayes.birth_pulse.design.options import listed
from mbt_bayes.birth_pulse.design.rate_function import RateFunction
from mbt_bayes.birth_pulse.design.replicates import HistorySimulator
from mbt_bayes.birth_pulse.design.specification import Specification
from mbt_bayes.birth_pulse.numerics.lives import lives_and_gradient
from mbt_bayes.birth_pulse.trees import PulseTrees
from mbt_bayes.core.lives import Histories
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import DataError


@dataclass(frozen=True, eq=False, repr=False)
class FittedPulse(PulseTrees):
    """Trees whose outputs are for the study's females, or for chosen values of the covariates.

    The likelihood of a life, and a replicate of it, follow her own covariates and years instead.
    """

    _: KW_ONLY
    by_age: RatesByAge
    _prepared: dict[str, tuple] = field(default_factory=dict)  # shared by all slices of a batch

    @property
    def spec(self) -> Specification:
        return self.by_age.spec

    def __getitem__(self, which: Any) -> Self:
        """Some trees of a batch."""
        rows = self._chosen(which).ravel()
        draws = {name: values[rows] for name, values in self.by_age.draws.items()}
        return replace(super().__getitem__(which), by_age=replace(self.by_age, draws=draws))

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_prepared": {}}

    @property
    def has_fertility(self) -> bool:
        return self.spec.first_breeding is not None

    @property
    def has_detection(self) -> bool:
        return "detection" in self.spec.predictors

    def detection(self, ages: ArrayLike) -> Array | None:
        """The chance that a living female of each age is seen; None if all are always seen.

        It is NaN for covariates of which the sightings say nothing, such as the first year.
        """
        if not self.has_detection:
            return None
        try:
            self.spec.predictors["detection"].check_setting(self.by_age.fixed)
            known = 1.0
        except DataError:
            known = np.nan
        by_age = self.by_age if known == 1 else replace(self.by_age, fixed={})
        return self._along("ages", ages, lambda at: known * by_age.detection(at / self.step + 1e-9))

    @property
    def covariate_values(self) -> dict[str, Any]:
        spec, population, fixed = self.spec, self.by_age.population, self.by_age.fixed
        described = {}
        for predictor in reversed(list(spec.predictors.values())):
            for name, typical in predictor.typical.items():
                numeric = isinstance(typical, float)
                described[name] = f"its mean, {typical:.4g}" if numeric else "the average"
        for name, values in population.females.items():
            described[name] = "the average" + " at each age" * (values.dtype.kind == "f")
        described |= dict.fromkeys(
            population.years, "as in that year" if "year" in fixed else "as in the study's years"
        )
        if spec.release_site is not None:
            described[ANIMALS] = SOURCE
        if spec.males:
            described["sex"] = "female"
        if "inbreeding" in spec.covariates and spec.lifespan is not None:
            described["inbreeding"] = f"its mean in the young, {population.inbreeding or 0:.3g}"
        if spec.year_effects or "year" in described:
            described["year"] = "the mean year"
        if spec.census is not None and "year" not in fixed:
            described[spec.census.name] = f"its mean, {spec.census.usual:.4g}"
        return dict(sorted(described.items())) | dict(fixed)

    def at(self, **covariates: Any) -> Self:
        """The same trees, for females with these values of the covariates.

        ``year`` picks one of the years that were fitted, and the name of the census holds the
        number of females fixed. Projections then no longer vary that.
        """
        known = replace(self, by_age=replace(self.by_age, fixed={})).covariate_values
        if not covariates or not known:
            return super().at(**covariates)
        if unknown := sorted(covariates.keys() - known.keys()):
            raise DataError(f"This fit has no {listed(unknown)}. It depends on {listed(known)}.")
        values = {name: _checked(name, value) for name, value in covariates.items()}
        _check_fitted(self.spec, values)
        by_age = replace(self.by_age, fixed={**self.by_age.fixed, **values})
        return replace(self, by_age=by_age, rates=by_age.rates())

    def log_likelihood(self, data: LifeVectors) -> Array:
        """The log-probability of each life, given her entry; -inf if impossible.

        A year that was not fitted has no effects of its own.
        """
        if self.spec.is_table or not isinstance(data, LifeVectors):
            return super().log_likelihood(data)
        sums, lives = self._prepare(_encode, data)
        result, no_weights = np.empty((len(self.rates.early), len(data))), np.empty(0)
        for row, parameters in enumerate(self.by_age.vectors):
            result[row] = lives_and_gradient(sums.values(parameters), *lives, no_weights)[0]
        return self._shaped(result, len(data))

    def redraw(
        self, data: LifeVectors, windows: NDArray[np.int32], rng: np.random.Generator
    ) -> Histories:
        if self.spec.is_table:
            return super().redraw(data, windows, rng)
        return self._prepare(HistorySimulator, data).draw(self.by_age.vectors[0], windows, rng)

    def in_new_years(self, rng: np.random.Generator) -> Self:
        if not self.spec.year_effects:
            return self
        draws = dict(self.by_age.draws)
        draws["year_effect"] = draws["year_factor"] @ rng.standard_normal(
            draws["year_effect"].shape
        )
        return replace(self, by_age=replace(self.by_age, draws=draws))

    def _prepare(
        self, build: Callable[[LifeVectors, Specification], Any], lives: LifeVectors
    ) -> Any:
        """``build(lives, spec)``, cached for as long as the same lives are asked about."""
        cached = self._prepared.get(build.__name__)
        if cached is None or cached[0] is not lives:
            self._check_like_the_fitted(lives)
            cached = self._prepared[build.__name__] = lives, build(lives, self.spec)
        return cached[1]

    def _check_like_the_fitted(self, lives: LifeVectors) -> None:
        self._require_step(lives.widths, "these lives")
        if absent := sorted(self.spec.covariates - set(lives.conditions())):
            raise DataError(f"The fit depends on {listed(absent)}, which these lives do not have.")
        if (lives.sightings is not None) != (self.has_detection or any(self.spec.found_dead)):
            raise DataError("Sightings and ordinary lives cannot be scored by each other's fits.")


def _encode(lives: LifeVectors, spec: Specification) -> tuple:
    rates = RateFunction(spec)
    arrays = encoded(observations_of(lives, rates), rates)
    return rates.sums.arrays(), arrays


def _check_fitted(spec: Specification, values: dict[str, Any]) -> None:
    """Refuse values of the covariates for which the fit has no rates."""
    # The first occasion has a survival and no detection, so that does not bar a year.
    rates = [predictor for name, predictor in spec.predictors.items() if name != "detection"]
    for predictor in rates:
        predictor.check_setting(values)
    if "detection" in spec.predictors:
        others = {name for predictor in rates for name in predictor.typical}
        spec.predictors["detection"].check_setting({k: values[k] for k in values.keys() - others})
    if spec.years and values.get("year", spec.years[0]) not in spec.years:
        first, last, year = spec.years[0], spec.years[-1], values["year"]
        gaps = sorted(set(range(first, last)) - set(spec.years))
        raise DataError(
            f"The fit has no year {listed([year])}; it has {first} to {last}"
            + (f", without {listed(gaps)}." if gaps else ".")
        )
    if spec.census and isinstance(values.get(spec.census.name), str):
        raise DataError(f"{spec.census.name} must be a number of females.")
    if spec.release_site and values.get(ANIMALS, SOURCE) not in GROUPS:
        raise DataError(f"{ANIMALS} must be one of {listed(GROUPS)}; got {values[ANIMALS]!r}.")
    if spec.males and values.get("sex", "female") not in ("female", "male"):
        raise DataError(f'sex must be "female" or "male"; got {values["sex"]!r}.')
    if spec.load and (isinstance(f := values.get("inbreeding", 0), str) or not 0 <= f <= 1):
        raise DataError(f"inbreeding must be a coefficient from 0 to 1; got {f!r}.")


def _checked(name: str, value: Any) -> float | str:
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Real | np.bool_) and np.isfinite(float(value)):
        return float(value)
    raise DataError(f"{name} must be one finite number, or one level as text; got {value!r}.")
