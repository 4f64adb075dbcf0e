"""What a manager may do, and what may befall the population: plain, checked values."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from mbt_bayes.errors import DataError, whole_number

MAX_FEMALES = 10**9
_MAX_FACTOR = 1e6
_MAX_YEAR_SD = 5.0


def number(name: str, value: Any, high: float = math.inf, *, positive: bool = False) -> float:
    """A finite number from 0 to ``high``, or an error that names it."""
    real = isinstance(value, Real) and not isinstance(value, bool)
    if real and 0 <= value <= min(high, 1e300) and (value > 0 or not positive):
        return float(value)
    wanted = "above 0" if positive else "of at least 0"
    wanted += f" and at most {high:g}" if high < math.inf else ""
    raise DataError(f"{name} must be a finite number {wanted}; got {value!r}.")


def _count(name: str, value: Any, low: int = 0) -> int:
    whole = isinstance(value, float) and value.is_integer()
    return whole_number(name, int(value) if whole else value, low, MAX_FEMALES)


def _pairs(name: str, given: Any, example: str) -> list[tuple[Any, Any]]:
    if not hasattr(given, "items"):
        raise DataError(f"{name} must map {example}; got {given!r}.")
    return list(given.items())


def _by_age(name: str, given: Any) -> dict[float, int]:
    counts: dict[float, int] = {}
    for key, count in _pairs(name, given, "ages to numbers of females, as in {1: 10}"):
        age = number(f"An age in {name}", key)
        counts[age] = counts.get(age, 0) + _count(f"The number aged {age:g} in {name}", count)
    return dict(sorted(counts.items()))


def _all_of(name: str, given: Any, kind: type) -> tuple:
    items = [given] if isinstance(given, kind) else given
    if not isinstance(items, list | tuple) or not all(isinstance(item, kind) for item in items):
        raise DataError(f"{name} must be a list of {kind.__name__}; got {given!r}.")
    return tuple(items)


@dataclass(frozen=True, kw_only=True)
class Change:
    """Factors on the fitted rates, for the whole of a scenario. Overlapping changes multiply.

    Parameters
    ----------
    mortality
        Multiplies each female's hazard, the death rate of her phase; not the probability of dying.
    fertility
        Multiplies the birth rate.
    ages
        The change holds from the first age up to, but not including, the second, which may be
        infinite. ``(0, 1)`` is the first unit of time of a life.
    """

    mortality: float = 1.0
    fertility: float = 1.0
    ages: tuple[float, float] = (0.0, math.inf)

    def __post_init__(self) -> None:
        try:
            first, last = self.ages
        except (TypeError, ValueError):
            raise DataError(f"ages must be a pair, from and to; got {self.ages!r}.") from None
        first = number("The first of ages", first)
        last = math.inf if last in (None, math.inf) else number("The second of ages", last)
        if last <= first:
            raise DataError(
                f"ages must end after they start; got {self.ages!r}. The second age is not "
                f"included, so one class is ({first:g}, {first + 1:g})."
            )
        vars(self).update(
            mortality=number("mortality", self.mortality, _MAX_FACTOR),
            fertility=number("fertility", self.fertility, _MAX_FACTOR),
            ages=(first, last),
        )


@dataclass(frozen=True, kw_only=True)
class Catastrophe:
    """An event that strikes the whole population at once, at random times.

    Parameters
    ----------
    rate
        Mean number of strikes per unit of time: 0.1 is one in ten years, if ages are in years.
    deaths
        The probability that a strike kills each female.
    """

    rate: float
    deaths: float

    def __post_init__(self) -> None:
        vars(self).update(rate=number("rate", self.rate), deaths=number("deaths", self.deaths, 1))


@dataclass(frozen=True, kw_only=True)
class Years:
    """How much good and bad years differ. Each is drawn afresh, and shared by everyone.

    Parameters
    ----------
    first_year_mortality, later_mortality
        Standard deviations, between years, of the log of the hazard.
    breeding
        The same for the log odds of breeding.
    correlation
        Between any two of these, counting worse as the same direction: at 1, a year that is bad
        for one is bad for all.
    """

    first_year_mortality: float = 0.0
    later_mortality: float = 0.0
    breeding: float = 0.0
    correlation: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            high = 1 if name == "correlation" else _MAX_YEAR_SD
            vars(self)[name] = number(f"{name} in years", value, high)


def _years(given: Any) -> Years | None:
    if given is None or isinstance(given, Years):
        return given
    known = [field.name for field in fields(Years)]
    example = 'rates to their standard deviations, as in {"first_year_mortality": 0.5}'
    for key, _ in _pairs("years", given, example):
        if key not in known:
            raise DataError(f"Unknown key {key!r} in years. Keys: {', '.join(known)}.")
    return Years(**given)


def _covariates(given: Any) -> dict[str, Any]:
    pairs = _pairs("covariates", given, 'names to values, as in {"site": "north"}')
    for name, value in pairs:
        if not isinstance(name, str) or not np.isscalar(value):
            raise DataError(f"covariates must give each name one value; got {name!r}: {value!r}.")
    return dict(pairs)


class Arrival(NamedTuple):
    """Females of one age who join at one time, each of whom is alive with chance ``survival``."""

    time: float
    age: float
    females: int
    survival: float


@dataclass(frozen=True)
class Scenario:
    """A population's start, and the conditions under which it lives. Only females are counted.

    Ages, times and rates are in the fit's unit of time. A threshold, a ceiling, catastrophes, good
    and bad years or crowding are simulated, and need a horizon; the rest is solved from equations.
    Under birth pulse, females join, and are counted, at the start of a class, before its births.

    Parameters
    ----------
    founders
        Females released at time 0, by age: ``{1: 10}`` is ten females aged exactly 1.
    horizon
        The time at which extinction is judged; None is for ever.
    residents
        Females already there, by age, such as today's census. ``release_deaths`` spares them.
    releases
        Later releases, by time and then by age: ``{5: {1: 4}}`` is four females aged 1 at time 5.
        Until the last release, an extinct population may be refounded.
    release_deaths
        The probability that a released female dies at once.
    changes
        :class:`Change` in mortality or fertility, overall or over a range of ages.
    threshold
        The population counts as extinct once it has had this many females or fewer, at any moment
        from the last release on.
    ceiling
        The most females there is room for. Any excess dies at once, chosen at random.
    catastrophes
        Each kind of :class:`Catastrophe`.
    covariates
        Values for the covariates of a birth-pulse fit, such as ``{"site": "north"}``.
    years
        Good and bad years, for a birth-pulse fit whose data have none. It maps any of
        "first_year_mortality" and "later_mortality" (the log of the hazard) and "breeding" (the log
        odds) to a standard deviation between years; and "correlation", from 0 (the default) to 1,
        to how far a bad year is bad for all three. Survival and the chance of breeding, averaged
        over years, stay as fitted. If the fit has years of its own, these replace them.
    """

    founders: Mapping[float, int] = field(default_factory=dict)
    horizon: float | None = None
    _: KW_ONLY
    residents: Mapping[float, int] = field(default_factory=dict)
    releases: Mapping[float, Mapping[float, int]] = field(default_factory=dict)
    release_deaths: float = 0.0
    changes: Sequence[Change] = ()
    threshold: int = 0
    ceiling: int | None = None
    catastrophes: Sequence[Catastrophe] = ()
    covariates: Mapping[str, Any] = field(default_factory=dict)
    years: Years | Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        endless = self.horizon is None or (
            isinstance(self.horizon, float) and self.horizon == math.inf
        )
        later = _pairs("releases", self.releases, "times to releases, as in {5: {1: 4}}")
        releases = {
            number("A time in releases", time): _by_age(f"releases at time {time}", females)
            for time, females in later
        }
        vars(self).update(
            founders=_by_age("founders", self.founders),
            horizon=None if endless else number("horizon", self.horizon, positive=True),
            residents=_by_age("residents", self.residents),
            releases=dict(sorted(releases.items())),
            release_deaths=number("release_deaths", self.release_deaths, 1),
            changes=_all_of("changes", self.changes, Change),
            threshold=_count("threshold", self.threshold),
            ceiling=None if self.ceiling is None else _count("ceiling", self.ceiling, 1),
            catastrophes=_all_of("catastrophes", self.catastrophes, Catastrophe),
            covariates=_covariates(self.covariates),
            years=_years(self.years),
        )
        if self.horizon is None and self._simulated:
            raise DataError("A threshold, a ceiling or catastrophes need a horizon.")
        if self.horizon is not None and max(releases, default=0) >= self.horizon:
            raise DataError(
                f"releases must come before the horizon, {self.horizon:g}; got one at time "
                f"{max(releases):g}. Times count from the start of the scenario."
            )
        if self.ceiling is not None and self.ceiling <= self.threshold:
            raise DataError(
                f"ceiling ({self.ceiling}) must be above threshold ({self.threshold}), or the "
                "population is extinct from the start."
            )

    @property
    def _simulated(self) -> bool:
        return bool(self.threshold or self.catastrophes) or self.ceiling is not None

    @property
    def _arrivals(self) -> list[Arrival]:
        """Everyone who joins the population, in order of time."""
        survival = 1 - self.release_deaths
        groups = [(0.0, self.residents, 1.0), (0.0, self.founders, survival)]
        groups += [(time, females, survival) for time, females in self.releases.items()]
        return [
            Arrival(time, age, count, chance)
            for time, females, chance in groups
            for age, count in females.items()
            if count
        ]
