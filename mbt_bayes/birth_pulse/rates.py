"""Birth pulse's vital rates by age class, as plain arrays with the trees on the first axis.

Every output and projection starts from these. ``simulation/life.py`` says how they act in a class,
and names the ``EFFECTS`` that years and density have on them.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.litters import Litters
from mbt_bayes.birth_pulse.mean_year import BREEDS, DEATH, FINE_NODES, averaged, with_average
from mbt_bayes.core.scenario_conditions import Years
from mbt_bayes.simulation.life import (
    BRED,
    BREEDING,
    EFFECTS,
    GREATEST_EFFECT,
    GREATEST_LOG,
    LITTER,
    RESTING,
    breeding_log_odds,
    by_effect,
    mortality_effect,
)
from mbt_bayes.simulation.years import YearVariation

_FLATTENING = (16 * np.sqrt(3) / (15 * np.pi)) ** 2  # of log odds, by averaging over a normal


class DensityDependence(NamedTuple):
    """With N females, the ``EFFECTS`` are ``slopes * (N - usual)``.

    N counts, once a year and just after the births, the females aged ``counted_from`` or more.
    Mortality and immigration follow this year's N. So do breeding and litters, unless N includes
    the newborns: they then follow last year's.
    """

    slopes: Array  # (trees, effects), per female
    usual: float  # the number at which the rates by age hold
    observed: tuple[float, float]  # the least and the greatest number in the data
    counted_from: float  # in the unit of time


class Immigration(NamedTuple):
    """The females who join as a year ends are Poisson, with mean ``number + rate * N``.

    N is the females aged ``counted_from`` or more at the start of that year, before its births.
    That year's effect on immigration multiplies the mean.
    """

    rate: Array  # (trees,)
    number: Array  # (trees,)
    age: float = 1.0  # on arrival, in the unit of time
    counted_from: float = 1.0


class Males(NamedTuple):
    """Males' own rates. Years and density act on their hazard as they do on females'."""

    log_hazard: Array  # (trees, ages), like the females'
    first_breeding: NDArray[np.intp]  # (trees,): the first age class in which they can be fathers


class InbreedingDepression(NamedTuple):
    """How an animal's rates depend on its inbreeding coefficient F. What was not fitted is None.

    The rates by age hold at F = ``mean``, so each of these is multiplied by F - ``mean``.
    """

    mean: float = 0.0
    load: Array | None = None  # (trees,): the haploid B, added to the first year's hazard
    log_hazard: Array | None = None  # (trees, ages)
    breeding: Array | None = None  # (trees, ages): on the log odds
    litter: Array | None = None  # (trees, ages): on the log of the number of young


def of_trees(value: Any, rows: Any) -> Any:
    """Some rows of an array, or of every array in a named tuple. Anything else is kept as it is."""
    if isinstance(value, np.ndarray):
        return value[rows]
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return type(value)(*(of_trees(part, rows) for part in value))
    return value


@dataclass(frozen=True)
class PulseRates:
    """The rates of a flat batch of trees. The last age class holds for ever after."""

    log_hazard: Array  # (trees, ages), per class
    breeding: Array  # (trees, ages): log odds for a resting female; -inf if she cannot breed
    litters: Litters
    early: Array  # (trees,): the share of a class's hazard that falls before the season
    memory: Array  # (trees,) or (trees, ages): what having bred adds to the log odds
    rest: Array  # (trees,): the chance that a class without breeding ends that
    classes_a_year: float = 1.0  # the first so many classes are the first year of life
    years: YearVariation | None = None
    density: DensityDependence | None = None
    immigration: Immigration | None = None  # in forecasts only: a release has none
    males: Males | None = None  # None if they live and mature as females do
    daughter_share: Array | None = None  # (trees,); None for the trees' fixed share
    inbreeding: InbreedingDepression | None = None

    def __getitem__(self, rows: Any) -> PulseRates:
        """The rates of some trees."""
        return PulseRates(**{name: of_trees(part, rows) for name, part in vars(self).items()})

    @property
    def log_odds(self) -> Array:
        """Of breeding, in each phase: (trees, ages, 2)."""
        memory = self.memory.reshape(len(self.memory), -1, 1)
        return breeding_log_odds(self.breeding[..., None], memory, np.array([RESTING, BRED]))

    def _with_log_odds(self, log_odds: Array) -> PulseRates:
        finite = np.clip(log_odds, -GREATEST_LOG, GREATEST_LOG)
        memory = finite[..., BRED] - finite[..., RESTING]
        return replace(self, breeding=log_odds[..., RESTING], memory=memory)

    @property
    def mortality_effects(self) -> NDArray[np.intp]:
        """Which of the ``EFFECTS`` acts on the hazard of each age class."""
        return mortality_effect(np.arange(self.log_hazard.shape[1]), self.classes_a_year)

    def extended(self, classes: int = 0) -> PulseRates:
        """The same rates, listed for at least so many classes, and beyond the first year."""
        classes = max(classes, self.log_hazard.shape[1], math.ceil(self.classes_a_year) + 1)

        def longer(part: Any) -> Any:
            if isinstance(part, Litters | Males | InbreedingDepression):
                return type(part)(*map(longer, part))
            if isinstance(part, np.ndarray) and part.ndim > 1:
                return part[:, np.minimum(np.arange(classes), part.shape[1] - 1)]
            return part

        return PulseRates(**{name: longer(part) for name, part in vars(self).items()})

    def with_effects(self, effects: Array) -> PulseRates:
        """The rates by age in a year, or at a density, that has these effects (trees, effects)."""
        rates, effects = self.extended(), np.clip(effects, -GREATEST_EFFECT, GREATEST_EFFECT)
        on_hazard, males = effects[:, rates.mortality_effects], rates.males
        return replace(
            rates,
            log_hazard=rates.log_hazard + on_hazard,
            breeding=rates.breeding + effects[:, [BREEDING]],
            litters=rates.litters.scaled(effects[:, [LITTER]]),
            males=males and males._replace(log_hazard=males.log_hazard + on_hazard),
        )

    def at_density(self, females: Array) -> PulseRates:
        """The rates that hold among so many females (trees,), whatever their number becomes."""
        assert self.density is not None
        effects = self.density.slopes * (females[:, None] - self.density.usual)
        return replace(self.with_effects(effects), density=None)

    def year_effects(self) -> tuple[Array, Array]:
        """The sd of the random effects (trees, effects), and observed effects (years, trees, ...).

        Where either kind is absent, it is 0.
        """
        factor, observed = (self.years or YearVariation())[:2]
        none = np.zeros((len(self.early), len(EFFECTS)))
        sd = none if factor is None else np.linalg.norm(factor, axis=2)
        return sd, none[None] if observed is None else observed.swapaxes(0, 1)

    def in_the_mean_year(self) -> PulseRates:
        """The females' rates whose survival, chance of breeding and litter are averages over years.

        These are not the rates of a year with no effects. The chance of breeding is right to about
        0.01. A trend is left out, so they describe the present.
        """
        if self.years is None:
            return self
        rates, (sd, observed) = self.extended(), self.year_effects()
        which = rates.mortality_effects
        flatter = 1 / np.sqrt(1 + _FLATTENING * sd[:, [BREEDING], None] ** 2)
        log_odds = rates.log_odds * flatter
        if observed[..., BREEDING].any():
            log_odds = averaged(BREEDS, log_odds, 0.0, observed[..., [BREEDING], None] * flatter)
        return replace(
            rates._with_log_odds(log_odds),
            log_hazard=averaged(DEATH, rates.log_hazard, sd[:, which], observed[..., which]),
            litters=rates._mean_litters(),
            years=None,
        )

    def with_years(self, given: Years | Mapping[str, Any] | None) -> PulseRates:
        """The rates under a scenario's years.

        Standard deviations replace the fitted variation, and leave the mean survival and the mean
        chance of breeding as they were. Spells or a trend alone are added to the fitted variation.
        """
        if not isinstance(given, Years):
            return self
        # A bad year raises the two hazards, and lowers the odds of breeding.
        new_sd = by_effect(
            first_year_mortality=given.first_year_mortality,
            later_mortality=given.later_mortality,
            breeding=-given.breeding,
        )
        rates, trees = self, len(self.early)
        if given.replaces_fitted:
            rates = self._with_random_years(new_sd, given.correlation)
        years = rates.years or YearVariation()
        if given.autocorrelation is not None:
            years = years._replace(autocorrelation=np.full(trees, given.autocorrelation))
        if trend := given.trend_by_rate:
            years = years._replace(trend=np.tile(by_effect(0, **trend), (trees, 1)))
        return replace(rates, years=years)

    def _with_random_years(self, new_sd: Array, correlation: float) -> PulseRates:
        rates, (sd, observed) = self.extended(), self.year_effects()
        which, males = rates.mortality_effects, rates.males

        def recentred(log_hazard: Array) -> Array:
            mean = averaged(DEATH, log_hazard, sd[:, which], observed[..., which], FINE_NODES)
            return with_average(DEATH, mean, new_sd[which])

        on_breeding = sd[:, [BREEDING], None], observed[..., [BREEDING], None]
        mean_log_odds = averaged(BREEDS, rates.log_odds, *on_breeding, FINE_NODES)
        values, vectors = np.linalg.eigh(np.where(np.eye(3), 1.0, correlation))
        factor = np.zeros((len(sd), len(EFFECTS), 3))
        factor[:, :3] = new_sd[:3, None] * vectors * np.sqrt(np.maximum(values, 0))
        return replace(
            rates._with_log_odds(with_average(BREEDS, mean_log_odds, new_sd[BREEDING])),
            log_hazard=recentred(rates.log_hazard),
            litters=rates._mean_litters(),
            males=males and males._replace(log_hazard=recentred(males.log_hazard)),
            years=(self.years or YearVariation())._replace(factor=factor, observed=None),
        )

    def _mean_litters(self) -> Litters:
        sd, observed = self.year_effects()
        log_factor = np.log(np.exp(observed[..., LITTER]).mean(0)) + sd[:, LITTER] ** 2 / 2
        return self.litters.scaled(log_factor[:, None])
