"""Sites, and the ways in which animals come and go: releases, removals and dispersal."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from mbt_bayes.core import scenario_checks as checks
from mbt_bayes.core.scenario_checks import ALWAYS, Deaths, Uncertain, number
from mbt_bayes.core.scenario_conditions import Catastrophe, Change
from mbt_bayes.errors import DataError

MAX_KINSHIP = 0.5


@dataclass(frozen=True, kw_only=True)
class Site:
    """A place, and the animals that live there at time 0.

    Parameters
    ----------
    females, males
        Residents by age: ``{2: 40}`` is forty aged 2.
    ids
        Further residents, from the scenario's pedigree: each id with its age.
    kinship
        Between any two of ``females`` and ``males``: 0 if unrelated, 0.25 for full siblings.
    capacity
        The carrying capacity, as in :class:`Scenario`.
    covariates, changes, catastrophes
        Those that hold here alone, on top of the scenario's.
    """

    females: Mapping[float, int] = field(default_factory=dict)
    males: Mapping[float, int] = field(default_factory=dict)
    ids: Mapping[str, float] = field(default_factory=dict)
    kinship: float = 0.0
    capacity: Uncertain = None
    covariates: Mapping[str, Any] = field(default_factory=dict)
    changes: Sequence[Change] = ()
    catastrophes: Sequence[Catastrophe] = ()

    def __post_init__(self) -> None:
        vars(self).update(
            females=checks.by_age("females", self.females),
            males=checks.by_age("males", self.males, "males"),
            ids=checks.ages_by_id(self.ids),
            kinship=number("kinship", self.kinship, MAX_KINSHIP),
            capacity=checks.checked_capacity(self.capacity),
            covariates=checks.checked_covariates(self.covariates),
            changes=checks.all_of("changes", self.changes, Change),
            catastrophes=checks.all_of("catastrophes", self.catastrophes, Catastrophe),
        )


@dataclass(frozen=True, kw_only=True)
class Move:
    """What a release and a removal have in common."""

    times: Sequence[float] = (0.0,)
    ages: float | tuple[float, float] = ALWAYS
    females: int = 0
    males: int = 0
    source: str | None = None

    def __post_init__(self) -> None:
        given: Any = self.times if isinstance(self.times, Iterable) else [self.times]
        times = sorted(number("Each of times", time) for time in given)
        if not times:
            raise DataError(f"A {type(self).__name__} needs at least one time.")
        ranged = isinstance(self.ages, Iterable)
        vars(self).update(
            times=tuple(times),
            ages=checks.span("ages", self.ages) if ranged else number("ages", self.ages),
            females=checks.head_count("females", self.females),
            males=checks.head_count("males", self.males),
        )


@dataclass(frozen=True, kw_only=True)
class Removal(Move):
    """Animals taken out of the population for good, at random among those of the right ages.

    Parameters
    ----------
    times
        A list of the times at which it is done.
    ages
        One age, or a range that includes its start and not its end. By default any.
    females, males
        How many each time. If there are too few, all are taken and the shortfall is reported.
    source
        The site, if there are several.
    """


@dataclass(frozen=True, kw_only=True)
class Release(Move):
    """Animals released from outside the population, or translocated between its sites.

    Parameters
    ----------
    times, ages, females, males
        As for :class:`Removal`. Animals from outside are spread evenly over a range of ages.
    source
        The site that gives them up. Without one they come from outside, unrelated to the rest.
    to
        The site that gets them, if there are several.
    deaths
        The probability of dying at once; by default the scenario's ``release_deaths``, and in any
        of its forms.
    ids
        Animals of the scenario's pedigree, each id with its age, released at one time.
    kinship
        Between any two of the ``females`` and ``males`` that come from outside, at any time.
    """

    to: str | None = None
    deaths: Deaths = None
    ids: Mapping[str, float] = field(default_factory=dict)
    kinship: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(
            deaths=None if self.deaths is None else checks.checked_deaths("deaths", self.deaths),
            ids=checks.ages_by_id(self.ids),
            kinship=number("kinship", self.kinship, MAX_KINSHIP),
        )
        endless = isinstance(self.ages, tuple) and self.ages[1] == ALWAYS[1]
        if self.source is None and endless and self.females + self.males:
            raise DataError("A Release from outside needs the animals' ages, such as ages=1.")
        if self.source is not None and self.source == self.to:
            raise DataError(f"A Release cannot have {self.to!r} as both its source and its to.")
        if self.source is not None and (self.ids or self.kinship):
            raise DataError("A Release from a source takes animals at random: no ids or kinship.")
        if self.ids and len(self.times) > 1:
            raise DataError("A Release of ids can have only one time.")


@dataclass(frozen=True, kw_only=True)
class Dispersal:
    """Animals that move between sites of their own accord.

    Parameters
    ----------
    rate
        The probability of leaving a site in one unit of time. Any other site is as likely a goal.
    ages
        Of those who may move, from the first up to, but not including, the second.
    deaths
        The probability of dying on the way. It and ``rate`` may be a :class:`Between`.
    sex, source, to
        If given, it holds only for "females" or "males", from that site, or to that one.
    """

    rate: Uncertain
    ages: tuple[float, float] = ALWAYS
    deaths: Uncertain = 0.0
    sex: str | None = None
    source: str | None = None
    to: str | None = None

    def __post_init__(self) -> None:
        vars(self).update(
            rate=checks.uncertain("The rate of dispersal", self.rate, 1),
            ages=checks.span("ages", self.ages),
            deaths=checks.uncertain("deaths", self.deaths, 1),
            sex=checks.checked_sex(self.sex),
        )
        if self.source is not None and self.source == self.to:
            raise DataError(f"Dispersal cannot have {self.to!r} as both its source and its to.")
