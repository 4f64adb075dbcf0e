"""What a user chooses of birth pulse, and whether given data can bear it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import get_args

import numpy as np
import pandas as pd

from mbt_bayes.birth_pulse.exact.base import Births
from mbt_bayes.birth_pulse.formulas.parsing import variables_of
from mbt_bayes.core.arguments import CLASS_ROUNDING
from mbt_bayes.core.scenario_checks import number
from mbt_bayes.core.tables import Data
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import DataError

_SHOWN = 8


@dataclass(frozen=True, kw_only=True)
class Options:
    """The fields of :class:`BirthPulse`."""

    first_breeding: float | None = None
    births: Births = "start"
    mortality: str = "s(age)"
    fertility: str = "s(age)"
    detection: str | None = None
    memory: bool = True
    years: bool = False
    density: str | bool | None = None
    census_from: float = 0.0
    immigration: bool | str = False
    inbreeding: bool = False
    prior_width: float = 1.0

    def __post_init__(self) -> None:
        if self.births not in get_args(Births):
            raise DataError(f'births must be "start" or "spread"; got {self.births!r}.')
        for name in ("memory", "years", "inbreeding"):
            if not isinstance(getattr(self, name), bool):
                raise DataError(f"{name} must be True or False; got {getattr(self, name)!r}.")
        if not isinstance(self.immigration, bool) and self.immigration not in ("rate", "number"):
            raise DataError(
                f'immigration must be True, False, "rate" or "number"; got {self.immigration!r}.'
            )
        if isinstance(self.density, bool):
            vars(self)["density"] = "numbers" if self.density else None
        if not isinstance(self.density, str | None):
            raise DataError(f"density must name a yearly covariate; got {self.density!r}.")
        if self.first_breeding is not None:
            vars(self)["first_breeding"] = number("first_breeding", self.first_breeding)
        vars(self).update(
            census_from=number("census_from", self.census_from),
            prior_width=number("prior_width", self.prior_width, 100, positive=True),
        )
        for name, formula in self._formulas.items():
            if not isinstance(formula, str):
                raise DataError(f'{name} must be a formula, such as "s(age)"; got {formula!r}.')
            try:
                used = variables_of(formula)
            except DataError as error:
                raise DataError(f"The formula {name}={formula!r} is refused. {error}") from None
            if self.density in used:
                raise DataError(
                    f"density={self.density!r} already acts on {name}. Take it out of the formula."
                )

    @property
    def _formulas(self) -> dict[str, str]:
        named = {"mortality": self.mortality, "fertility": self.fertility}
        return named if self.detection is None else named | {"detection": self.detection}

    @property
    def _yearly(self) -> bool:
        return self.years or self.density is not None


def listed(items: object) -> str:
    """The first few of some names or years."""
    names = [f"{item:g}" if isinstance(item, float) else str(item) for item in items]  # type: ignore[attr-defined]
    more = f" and {len(names) - _SHOWN:,} more" if len(names) > _SHOWN else ""
    return ", ".join(names[:_SHOWN]) + more


def equal_step(data: Data) -> float | None:
    """The width that all closed classes share; None if they differ."""
    closed = data.widths[np.isfinite(data.widths)]
    return float(closed[0]) if len(closed) and np.allclose(closed, closed[0], 1e-6, 0) else None


def class_at(name: str, age: float, step: float) -> int:
    """The class that starts at an age."""
    if abs(age / step - round(age / step)) > CLASS_ROUNDING:
        raise DataError(
            f"{name} must be the start of a class, a multiple of {step:g}; got {age:g}."
        )
    return round(age / step)


def check_suits(options: Options, data: Data) -> None:
    """Refuse data that lack what the options ask for, and name it."""
    if equal_step(data) is None:
        raise DataError(
            "Birth pulse takes one step a class, so it needs classes of equal width. For unequal "
            'ones use birth flow: life_cycle="birth-flow".'
        )
    sightings = isinstance(data, LifeVectors) and data.sightings is not None
    if options.detection is not None and not sightings:
        raise DataError(
            "detection is for animals that are not always seen, and these data are not sightings. "
            'Read them with layout="sightings", or leave detection out.'
        )
    wanted = {name for formula in options._formulas.values() for name in variables_of(formula)}
    wanted = wanted - {"age"} | ({"year"} if options._yearly else set())
    wanted |= {"inbreeding"} if options.inbreeding else set()
    if not isinstance(data, LifeVectors):
        if wanted:
            raise DataError(
                f"A table of rates has only ages, and no {listed(sorted(wanted))}. Years and "
                "covariates need the lives of individuals."
            )
        return
    if not data.informative:
        raise DataError(
            "These lives hold no count, no death and no later look at any female, so there is "
            "nothing to fit."
        )
    conditions = data.conditions()
    if "year" in wanted and "year" not in conditions:
        raise DataError(
            "These lives have no calendar years, which years=True, density and a formula with year "
            "need. Give the file a column of years, or of years of birth."
        )
    if options.inbreeding:
        _check_inbreeding(conditions.get("inbreeding"))
    if absent := sorted(wanted - set(conditions)):
        raise DataError(
            f"A formula names {listed(absent)}, which the lives do not have. They have "
            f"{listed(['age', *conditions])}. Read other columns with covariates=[...] or yearly=."
        )
    for name in sorted(wanted):
        _check_complete(data, name, conditions[name])


def _check_inbreeding(coefficients: pd.Series | None) -> None:
    if coefficients is None:
        raise DataError(
            "inbreeding=True needs each animal's inbreeding coefficient. Read the lives with "
            'covariates=["inbreeding"], from a file with that column or with both parents.'
        )
    if coefficients.dtype.kind != "f" or not coefficients.dropna().between(0, 1).all():
        raise DataError("inbreeding must be a coefficient from 0 to 1, and not a percentage.")
    if coefficients.nunique() < 2:
        raise DataError(
            "All these animals are equally inbred, so the lethal equivalents cannot be estimated. "
            "Leave inbreeding=True out, and state a load in the scenario."
        )


def _check_complete(lives: LifeVectors, name: str, values: pd.Series) -> None:
    missing = values.isna().to_numpy() & lives.observed
    if not missing.any():
        return
    if lives.years is not None and name not in lives.covariates and name != "year":
        raise missing_years(name, np.unique(lives.years[missing]))
    ids = lives.ids[np.unique(lives.individual[missing])]
    raise DataError(
        f"{name} is missing for {len(ids):,} of the females: {listed(ids)}. Fill it in, or leave "
        "them out, as in lives[mask]."
    )


def missing_years(name: str, years: np.ndarray) -> DataError:
    """The error for a yearly covariate that stops short of the lives."""
    return DataError(
        f"The yearly table has no {name} for {listed(years)}. Add those years, or fit the lives as "
        f"they stood before the gap, with lives.until({years[0]:g}) or --until {years[0]:g}."
    )
