"""What may befall a population: changed rates, catastrophes, good and bad years, inbreeding."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from numbers import Real
from typing import Any

from mbt_bayes.core.scenario_checks import (
    ALWAYS,
    Between,
    Uncertain,
    checked_sex,
    items_of,
    number,
    span,
    uncertain,
)
from mbt_bayes.errors import DataError

_MAX_FACTOR = 1e6
_MAX_YEAR_SD = 5.0
_MAX_LOAD = 200.0
_RATES = ("first_year_mortality", "later_mortality", "breeding")


@dataclass(frozen=True, kw_only=True)
class Change:
    """Factors on the fitted rates. Overlapping changes multiply.

    Parameters
    ----------
    mortality
        Multiplies each animal's hazard, or death rate; not the probability of dying.
    fertility
        Multiplies the birth rate. Either factor may be a :class:`Between`.
    ages
        The change holds from the first age up to, but not including, the second, which may be
        infinite. ``(0, 1)`` is the first unit of time of a life.
    times
        The same for the time since the start of the scenario.
    since_release
        The same for the time since an animal's own release. Residents and the wild-born are spared.
    sex
        "females" or "males", if it holds for one sex alone.
    """

    mortality: Uncertain = 1.0
    fertility: Uncertain = 1.0
    ages: tuple[float, float] = ALWAYS
    times: tuple[float, float] = ALWAYS
    since_release: tuple[float, float] | None = None
    sex: str | None = None

    def __post_init__(self) -> None:
        since = self.since_release
        vars(self).update(
            ages=span("ages", self.ages),
            mortality=uncertain("mortality", self.mortality, _MAX_FACTOR),
            fertility=uncertain("fertility", self.fertility, _MAX_FACTOR),
            times=ALWAYS if self.times is None else span("times", self.times),
            since_release=None if since is None else span("since_release", since),
            sex=checked_sex(self.sex),
        )
        if self.sex == "males" and self.fertility != 1:
            raise DataError("A change in fertility acts on mothers, so it cannot be for males.")

    @property
    def is_plain(self) -> bool:
        """Whether it is permanent, for both sexes and known, so that equations can hold it."""
        known = not any(isinstance(factor, Between) for factor in (self.mortality, self.fertility))
        return known and self.times == ALWAYS and self.since_release is None and self.sex is None


@dataclass(frozen=True, kw_only=True)
class Catastrophe:
    """An event that strikes the whole population at once, at random times.

    Parameters
    ----------
    rate
        Mean number of strikes per unit of time: 0.1 is one in ten years, if ages are in years.
    deaths
        The probability that a strike kills each animal. Either may be a :class:`Between`.
    """

    rate: Uncertain
    deaths: Uncertain

    def __post_init__(self) -> None:
        rate, deaths = uncertain("rate", self.rate), uncertain("deaths", self.deaths, 1)
        vars(self).update(rate=rate, deaths=deaths)


@dataclass(frozen=True)
class Inbreeding:
    """Inbreeding depression in first-year survival.

    Parameters
    ----------
    lethal_equivalents
        Per diploid genome, 2B: an animal whose inbreeding coefficient is F survives its first year
        exp(-B F) times as often. By default the fit's own estimate; if it has none, each run draws
        one from the range that is published for wild vertebrates.
    lethal_share
        The share of that load that is due to recessive lethal alleles, which selection purges.
        Either may be a :class:`Between`.
    """

    lethal_equivalents: Uncertain = None
    _: KW_ONLY
    lethal_share: Uncertain = 0.5

    def __post_init__(self) -> None:
        if (load := self.lethal_equivalents) is not None:
            load = uncertain("The inbreeding load, lethal_equivalents,", load, _MAX_LOAD)
        share = uncertain("lethal_share", self.lethal_share, 1)
        vars(self).update(lethal_equivalents=load, lethal_share=share)


def _within_one(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not -1 < float(value) < 1:
        raise DataError(f"{name} in years must be a number between -1 and 1; got {value!r}.")
    return float(value)


@dataclass(frozen=True, kw_only=True)
class Years:
    """Environmental stochasticity: the checked form of a :class:`Scenario`'s ``years``."""

    first_year_mortality: float = 0.0
    later_mortality: float = 0.0
    breeding: float = 0.0
    correlation: float = 0.0
    autocorrelation: float | None = None
    trend: float | Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        checked = vars(self)
        for name, high in (dict.fromkeys(_RATES, _MAX_YEAR_SD) | {"correlation": 1}).items():
            checked[name] = number(f"{name} in years", checked[name], high)
        if self.autocorrelation is not None:
            checked["autocorrelation"] = _within_one("autocorrelation", self.autocorrelation)
        if isinstance(self.trend, Mapping):
            _known_keys("the trend in years", self.trend, (*_RATES, "litter"))
            checked["trend"] = {key: _within_one("trend", x) for key, x in self.trend.items()}
        elif self.trend is not None:
            checked["trend"] = _within_one("trend", self.trend)

    @property
    def replaces_fitted(self) -> bool:
        """False if it gives only an autocorrelation or a trend, to go with a fit's own years."""
        only_in_time = self.autocorrelation is not None or self.trend is not None
        return any(getattr(self, rate) for rate in _RATES) or not only_in_time

    @property
    def trend_by_rate(self) -> dict[str, float]:
        """What each year adds to each rate that has a trend, on that rate's own scale."""
        if self.trend is None or isinstance(self.trend, Mapping):
            return dict(self.trend or {})
        return dict(zip(_RATES, (self.trend, self.trend, -self.trend), strict=True))


def _known_keys(name: str, given: Any, known: tuple[str, ...]) -> None:
    example = 'rates to their standard deviations, as in {"first_year_mortality": 0.5}'
    for key, _ in items_of(name, given, example):
        if key not in known:
            raise DataError(f"Unknown key {key!r} in {name}. Keys: {', '.join(known)}.")


def checked_years(given: Any) -> Years | None:
    """``Years``, from a mapping of its fields."""
    if given is None or isinstance(given, Years):
        return given
    _known_keys("years", given, tuple(field.name for field in fields(Years)))
    return Years(**given)
