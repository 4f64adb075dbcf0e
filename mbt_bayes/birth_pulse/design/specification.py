"""The model specification: all that birth pulse takes from its data before sampling."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.formulas.coding import WIGGLE
from mbt_bayes.birth_pulse.formulas.parsing import is_smooth, variables_of
from mbt_bayes.birth_pulse.formulas.predictor import Predictor
from mbt_bayes.simulation.life import EFFECTS

SHIFTED = EFFECTS[:3]  # the rates on which a fit estimates the effects of years and of density
_STRETCHES = 8  # the decline after the last birth is measured per eighth of the life span
_LEAST_BEYOND = 10  # classes


@dataclass(frozen=True)
class Census:
    """The yearly covariate that counts the females, as the rates see it.

    ``now`` and ``at_breeding`` have a value for each of the spec's years, in units of ``spread``
    from ``usual``: the count that acts on that year's mortality, and on its breeding. They
    are empty in a fit with counts, whose estimated numbers act instead.
    """

    name: str
    counted_from: float
    usual: float
    spread: float
    observed: tuple[float, float]
    now: tuple[float, ...]
    at_breeding: tuple[float, ...]

    @property
    def by_effect(self) -> Array:
        """(3, years), in the order of ``SHIFTED``."""
        return np.array([self.now, self.now, self.at_breeding])


@dataclass(frozen=True)
class Counted:
    """A fit's counts, from their first year on, with NaN in the gaps; see ``design/numbers.py``.

    ``immigration`` is "rate", "number" or empty; ``marked``, whether the lives name arrivals.
    """

    first_year: int
    values: tuple[float, ...]
    error: str
    animals_a_female: int
    immigration: str = ""
    marked: bool = False

    @property
    def years(self) -> NDArray:
        return self.first_year + np.arange(len(self.values))

    @property
    def free(self) -> NDArray[np.bool_]:
        """Whether each year's true number is unknown."""
        return np.isnan(self.values) | (self.error != "exact")

    @property
    def interpolated(self) -> Array:
        """The counts, with a line across each gap."""
        seen = ~np.isnan(self.values)
        return np.interp(self.years, self.years[seen], np.array(self.values)[seen])


@dataclass(frozen=True)
class ReleaseSite:
    """The monitoring of a release; see ``design/monitoring.py``."""

    years: tuple[int, ...]  # that have random effects
    sightings: bool
    found_dead: bool


@dataclass(frozen=True)
class Specification:
    """The meaning of a fit's parameters. It is stored with the fit. Ages are in classes.

    Attributes
    ----------
    unseen_edges
        The young ages of which the data hold nothing, cut into stretches at each known survival:
        0, ..., the youngest class observed. Each stretch has a survival of its own.
    oldest
        The last class in the data. If ``open_ended``, it holds all older females too.
    first_breeding, last_birth
        The first class in which she can breed (None if no count is known), and the last in which
        a birth was seen.
    lifespan
        The classes by which ageing beyond the data is measured: the span of the data, or the life
        span that the adults' crude mortality implies if that is longer. Older files have None.
    old_age, breeding_ends
        The classes from which the prior lets mortality climb, and fertility fall, if they come
        after the oldest class and the last birth.
    most_older
        How many classes older than her least age a female of unknown age may be.
    predictors
        Of the log "mortality" hazard, the log odds of "breeding", the location of the "litter", and
        the log odds of "detection", as far as each applies. A table has "mortality" and "litter".
    years
        The calendar years that have a random effect, or a census.
    found_dead
        For sightings: whether any female of known age was found dead, and any of unknown age.
        Records of deaths often come with records of births, so each has its own chance of it.
    males, first_fatherhood, sexed_young
        Whether the lives include males; the first class in which one was a father, if any was;
        and the daughters and sons that give the sex ratio at birth.
    load
        Whether the inbreeding load is estimated.
    """

    step: float
    classes_a_year: float
    unseen_edges: tuple[int, ...]
    oldest: int
    first_breeding: int | None
    last_birth: int
    litter_distribution: str = "single"
    largest: int = 1
    memory: bool = False
    open_ended: bool = False
    most_older: int = 0
    predictors: Mapping[str, Predictor] = field(default_factory=dict)
    years: tuple[int, ...] = ()
    year_effects: bool = False
    census: Census | None = None
    found_dead: tuple[bool, bool] = (False, False)
    lifespan: int | None = None
    old_age: int = 0
    breeding_ends: int = 0
    males: bool = False
    first_fatherhood: int | None = None
    sexed_young: tuple[int, int] | None = None
    load: bool = False
    is_table: bool = False
    counted: Counted | None = None
    release_site: ReleaseSite | None = None

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Specification:
        """The inverse of ``dataclasses.asdict``, after a trip through JSON."""

        def tuples(fields: Mapping[str, Any]) -> dict[str, Any]:
            return {k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()}

        fields = tuples(record)
        if "law" in fields:  # format 2
            fields["litter_distribution"] = fields.pop("law")
            fields["is_table"] = fields["litter_distribution"] == "poisson"
        fields["predictors"] = {
            name: Predictor.from_record(part) for name, part in record["predictors"].items()
        }
        for name, kind in ("census", Census), ("counted", Counted), ("release_site", ReleaseSite):
            fields[name] = record.get(name) and kind(**tuples(record[name]))
        return cls(**fields)

    @property
    def youngest(self) -> int:
        """The first class in the data."""
        return self.unseen_edges[-1]

    @property
    def _span(self) -> int:
        return self.lifespan or self.oldest + 1

    @property
    def last_class(self) -> int:
        """The class whose rates hold for ever after: a life span beyond the data."""
        return self.oldest + (0 if self.open_ended else max(self._span, _LEAST_BEYOND))

    @property
    def formula_variables(self) -> frozenset[str]:
        """What the formulas use, other than age."""
        used = (variables_of(predictor.formula) for predictor in self.predictors.values())
        return frozenset().union(*used) - {"age"}

    @property
    def covariates(self) -> frozenset[str]:
        """All that the rates depend on, other than age, year effects and the census."""
        others = {"sex": self.males, "inbreeding": self.load}
        return self.formula_variables.union(name for name, used in others.items() if used)

    @property
    def males_differ(self) -> bool:
        """Whether males have effects of their own on mortality, because its formula has none."""
        return self.males and "sex" not in variables_of(self.predictors["mortality"].formula)

    @property
    def terms(self) -> list[str]:
        """The name of each coefficient."""
        return [f"{name}: {c.name}" for name, own in self.predictors.items() for c in own.columns]

    @property
    def curve_of_term(self) -> list[str]:
        """For each coefficient, the smooth curve that it bends; or an empty name."""
        return [
            f"{name}: {column.smooth}" if column.kind == WIGGLE else ""
            for name, predictor in self.predictors.items()
            for column in predictor.columns
        ]

    def is_smooth_in_age(self, name: str) -> bool:
        """Whether this predictor exists, and has an s() of age."""
        return name in self.predictors and is_smooth(self.predictors[name].formula, "age")

    @property
    def declines(self) -> bool:
        """Whether fertility has a term that lets it fall away after the last birth."""
        return self.is_smooth_in_age("breeding" if "breeding" in self.predictors else "litter")

    @property
    def ages_further(self) -> bool:
        """Whether mortality has a term that makes it rise beyond the data."""
        return self.is_smooth_in_age("mortality") and not self.open_ended

    @property
    def places(self) -> dict[str, NDArray]:
        """Where each predictor's coefficients lie among all of them."""
        ends = np.cumsum([0, *(len(p.columns) for p in self.predictors.values())]).tolist()
        return dict(zip(self.predictors, map(np.arange, ends, ends[1:]), strict=False))

    def ages_of(self, classes: NDArray) -> Array:
        """The age at which each class starts, free of the rounding of a product."""
        return np.round(classes * self.step, 9).astype(float)

    def can_breed(self, classes: NDArray) -> NDArray[np.bool_]:
        """Whether each class is old enough."""
        return classes >= (np.inf if self.first_breeding is None else self.first_breeding)

    def past_last_birth(self, classes: NDArray) -> Array:
        """How far each class lies after breeding starts to end, in the unit of the decline."""
        start = max(self.last_birth, self.breeding_ends)
        return np.maximum(classes - start, 0) / max(self._span / _STRETCHES, 1)

    def past_oldest(self, classes: NDArray, start: int = 0) -> Array:
        """How far each class lies beyond the data, and ``start``, as a share of the life span."""
        start = max(start, self.oldest)
        return (np.clip(classes, start, self.last_class) - start) / self._span
