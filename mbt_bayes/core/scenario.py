"""A scenario: what a manager does, and what may befall the population, as a checked value."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

from mbt_bayes.core import scenario_checks as checks
from mbt_bayes.core.scenario_checks import Between, Deaths, Uncertain, number
from mbt_bayes.core.scenario_conditions import Catastrophe, Change, Inbreeding, Years, checked_years
from mbt_bayes.core.scenario_sites import MAX_KINSHIP, Dispersal, Release, Removal, Site
from mbt_bayes.errors import DataError

MATING_SYSTEMS = ("polygyny", "monogamy", "lifelong")
ONLY_SITE = "population"  # the name of the site of a scenario that names none
_BY_SITE = ("founders", "males", "residents", "resident_males", "releases", "ids", "capacity")


class Arrival(NamedTuple):
    """Females of one age who join at one time, each of whom is alive with chance ``survival``."""

    time: float
    age: float
    females: int
    survival: float


@dataclass(frozen=True)
class Scenario:
    """A population's start, and the conditions under which it lives.

    Only females are counted, unless there is a ``mating`` system. Ages, times and rates are in the
    fit's unit of time. Founders, releases and permanent changes are solved from equations; all else
    is simulated, and needs a horizon. Under birth pulse, animals join, and are counted, at the
    start of a class, before its births.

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
        The probability that a released animal dies at once: a number or a :class:`Between`. It may
        depend on sex, ``{"females": 0.1, "males": 0.3}``; on age, ``{1: 0.4, 3: 0.1}``, each value
        holding up to the next age; or on sex and then age.
    changes
        :class:`Change` in mortality or fertility, overall or for some ages or times.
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
        "autocorrelation" makes bad years come in runs, and "trend" is added to the log hazards and
        taken from the log odds each year; or it maps any of the three, or "litter" (its log), to
        what each year adds. Given alone, those two keep a fit's own years.
    mating
        "polygyny": one adult male is enough for a site. "monogamy": each mother needs a male of her
        own that season. "lifelong": a pair lasts until one dies or leaves. With any of them, males
        are simulated too, and a population that lacks either sex is extinct.
    males, resident_males
        As ``founders`` and ``residents``.
    capacity
        The carrying capacity K, for both sexes together. With N above it, each animal dies with
        probability (N - K) / N, which leaves K on average.
    inbreeding
        :class:`Inbreeding`; True is ``Inbreeding()``. Inbreeding in a fit's formulas acts unless
        this is False.
    kinship
        Between any two of the founders, males and residents: 0.25 for full siblings.
    pedigree, ids
        A table from :func:`read_pedigree`, and animals of it that are released at time 0, each id
        with its age. Their sexes and kinships are the pedigree's.
    sites
        Each :class:`Site`, by name. The animals and the capacities are then given by site.
    moves
        Each :class:`Release` and :class:`Removal`.
    dispersal
        :class:`Dispersal` between the sites, or a list of several.
    synchrony
        The correlation between the good and bad years of any two sites.
    """

    founders: Mapping[float, int] = field(default_factory=dict)
    horizon: float | None = None
    _: KW_ONLY
    residents: Mapping[float, int] = field(default_factory=dict)
    releases: Mapping[float, Mapping[float, int]] = field(default_factory=dict)
    release_deaths: Deaths = 0.0
    changes: Sequence[Change] = ()
    threshold: int = 0
    ceiling: int | None = None
    catastrophes: Sequence[Catastrophe] = ()
    covariates: Mapping[str, Any] = field(default_factory=dict)
    years: Years | Mapping[str, Any] | None = None
    mating: str | None = None
    males: Mapping[float, int] = field(default_factory=dict)
    resident_males: Mapping[float, int] = field(default_factory=dict)
    capacity: Uncertain = None
    inbreeding: Inbreeding | bool | None = None
    kinship: float = 0.0
    pedigree: Any = field(default=None, compare=False, repr=False)
    ids: Mapping[str, float] = field(default_factory=dict)
    sites: Mapping[str, Site] = field(default_factory=dict)
    moves: Sequence[Release | Removal] = ()
    dispersal: Dispersal | Sequence[Dispersal] | None = None
    synchrony: float = 0.5

    def __post_init__(self) -> None:
        endless = self.horizon is None or (
            isinstance(self.horizon, float) and self.horizon == math.inf
        )
        later = checks.items_of("releases", self.releases, "times to releases, as in {5: {1: 4}}")
        releases = {
            number("A time in releases", time): checks.by_age(f"releases at time {time}", females)
            for time, females in later
        }
        vars(self).update(
            founders=checks.by_age("founders", self.founders),
            horizon=None if endless else number("horizon", self.horizon, positive=True),
            residents=checks.by_age("residents", self.residents),
            releases=dict(sorted(releases.items())),
            release_deaths=checks.checked_deaths("release_deaths", self.release_deaths),
            changes=checks.all_of("changes", self.changes, Change),
            threshold=checks.head_count("threshold", self.threshold),
            ceiling=None if self.ceiling is None else checks.head_count("ceiling", self.ceiling, 1),
            catastrophes=checks.all_of("catastrophes", self.catastrophes, Catastrophe),
            covariates=checks.checked_covariates(self.covariates),
            years=checked_years(self.years),
            males=checks.by_age("males", self.males, "males"),
            resident_males=checks.by_age("resident_males", self.resident_males, "males"),
            capacity=checks.checked_capacity(self.capacity),
            inbreeding=_checked_inbreeding(self.inbreeding),
            kinship=number("kinship", self.kinship, MAX_KINSHIP),
            ids=checks.ages_by_id(self.ids),
            sites=_checked_sites(self.sites),
            moves=checks.all_of("moves", self.moves, Release, Removal),
            synchrony=number("synchrony", self.synchrony, 1),
        )
        if not isinstance(self.dispersal, Dispersal):
            vars(self)["dispersal"] = self.dispersals or None
        _check_limits(self)
        _check_sites(self)
        _check_sexes(self)

    @property
    def places(self) -> Mapping[str, Site]:
        """The sites by name. If none is named there is one, which has the residents."""
        return self.sites or {ONLY_SITE: Site(females=self.residents, males=self.resident_males)}

    @property
    def from_outside(self) -> list[Release]:
        """Those of the moves that add animals to the population."""
        return [move for move in self.moves if isinstance(move, Release) and move.source is None]

    @property
    def all_ids(self) -> list[tuple[str, float]]:
        """Each animal of the pedigree that takes part, with its age."""
        parts: list[Any] = [self, *self.sites.values(), *self.from_outside]
        return [animal for part in parts for animal in part.ids.items()]

    @property
    def all_changes(self) -> list[Change]:
        """The scenario's own, and every site's."""
        return [*self.changes, *(change for site in self.sites.values() for change in site.changes)]

    @property
    def dispersals(self) -> tuple[Dispersal, ...]:
        """Each kind of dispersal."""
        return checks.all_of("dispersal", self.dispersal or (), Dispersal)

    @property
    def load(self) -> Inbreeding | None:
        """The inbreeding depression that is asked for, if any."""
        return Inbreeding() if self.inbreeding is True else self.inbreeding or None

    @property
    def ranges(self) -> dict[str, Between]:
        """Each range, by the first path to it, such as "moves[0].deaths". Sites may share one."""
        first: dict[int, tuple[str, Between]] = {}
        for path, between in checks.ranges_in(self):
            first.setdefault(id(between), (path, between))
        return dict(first.values())

    @property
    def individual_based(self) -> tuple[str, ...]:
        """The arguments that only a simulation of individuals can follow; empty if none is."""
        names = ("mating", "sites", "moves", "capacity")
        timed = () if all(change.is_plain for change in self.changes) else ("changes",)
        return (*(name for name in names if getattr(self, name)), *timed, *self.ranges)

    @property
    def is_simulated(self) -> bool:
        """Whether it has a part that equations cannot follow, whatever the fit."""
        return bool(self.threshold or self.catastrophes or self.ceiling or self.individual_based)

    def release_survival(self, age: float) -> float:
        """The chance that a female of this age survives her release; for a range, its middle."""
        return 1 - float(checks.deaths_of(self.release_deaths, "females", age))

    @property
    def arrivals(self) -> list[Arrival]:
        """The residents, founders and releases, in order of time. Sites and moves are not here."""
        found = [Arrival(0.0, age, count, 1.0) for age, count in self.residents.items()]
        for time, females in [(0.0, self.founders), *self.releases.items()]:
            found += [
                Arrival(time, age, n, self.release_survival(age)) for age, n in females.items()
            ]
        return [arrival for arrival in found if arrival.females]

    @property
    def release_times(self) -> list[float]:
        """When animals are released after the start, or moved between sites, in order."""
        moved = [time for move in self.moves if isinstance(move, Release) for time in move.times]
        return sorted({*self.releases, *moved})

    @property
    def ages_at_start(self) -> list[float]:
        """Of the females who are there at first or come from outside; of a range, its start."""
        ages = [arrival.age for arrival in self.arrivals]
        ages += [age for site in self.sites.values() for age, n in site.females.items() if n]
        for move in self.from_outside:
            if move.females:
                ages.append(move.ages[0] if isinstance(move.ages, tuple) else move.ages)
        return ages + [age for _, age in self.all_ids]

    def long_run_at(self, site: Site) -> Scenario:
        """What holds there for wild-born females in the long run, with each range at its middle."""
        changes = [
            Change(mortality=float(c.mortality), fertility=float(c.fertility), ages=c.ages)
            for c in (*self.changes, *site.changes)
            if c.times[1] == math.inf and c.since_release is None and c.sex != "males"
        ]
        strikes = [*self.catastrophes, *site.catastrophes]
        return Scenario(
            horizon=self.horizon,
            changes=changes,
            catastrophes=[Catastrophe(rate=float(c.rate), deaths=float(c.deaths)) for c in strikes],
            covariates={**self.covariates, **site.covariates},
            years=self.years,
        )


def _checked_inbreeding(given: Any) -> Inbreeding | bool | None:
    return given if isinstance(given, Inbreeding | bool | None) else Inbreeding(given)


def _checked_sites(given: Any) -> dict[str, Site]:
    pairs = checks.items_of("sites", given, 'names to sites, as in {"island": Site(capacity=60)}')
    for name, site in pairs:
        if not isinstance(name, str) or not isinstance(site, Site):
            raise DataError(f"sites must give each name a Site; got {name!r}: {site!r}.")
    return dict(pairs)


def _check_limits(scenario: Scenario) -> None:
    horizon, ceiling, threshold = scenario.horizon, scenario.ceiling, scenario.threshold
    if horizon is None and scenario.is_simulated and not scenario.individual_based:
        raise DataError("A threshold, a ceiling or catastrophes need a horizon.")
    moved = [time for move in scenario.moves for time in move.times]
    for name, times in (("releases", scenario.releases), ("moves", moved)):
        if horizon is not None and max(times, default=0) >= horizon:
            raise DataError(
                f"{name} must come before the horizon, {horizon:g}; got one at time "
                f"{max(times):g}. Times count from the start of the scenario."
            )
    for name, most in (("ceiling", ceiling), ("capacity", scenario.capacity)):
        if most is not None and float(most) <= threshold:
            raise DataError(
                f"{name} ({most}) must be above threshold ({threshold}), or the "
                "population is extinct from the start."
            )


def _check_sites(scenario: Scenario) -> None:
    names = list(scenario.sites)
    if names and (given := [name for name in (*_BY_SITE, "kinship") if getattr(scenario, name)]):
        raise DataError(
            f"With sites, {given[0]} does not say where. Give each Site its residents and its "
            "capacity, and put releases in moves, as in Release(ages=1, females=5, to=...)."
        )
    if scenario.dispersals and len(names) < 2:
        raise DataError("dispersal needs at least two sites.")
    moving: list[Release | Removal | Dispersal] = [*scenario.moves, *scenario.dispersals]
    for move in moving:
        kind, to = type(move).__name__, getattr(move, "to", None)
        for site in (move.source, to):
            if site is not None and site not in names:
                known = f"The sites are {', '.join(names)}" if names else "The scenario names none"
                raise DataError(f"Unknown site {site!r} in a {kind}. {known}.")
        if isinstance(move, Release) and to is None and (len(names) > 1 or move.source):
            raise DataError(f"A Release must say which site it goes to: {', '.join(names)}.")
        if isinstance(move, Removal) and move.source is None and len(names) > 1:
            raise DataError(f"A Removal must say which site is its source: {', '.join(names)}.")


def _check_sexes(scenario: Scenario) -> None:
    systems = ", ".join(f'"{name}"' for name in MATING_SYSTEMS)
    if scenario.mating not in (None, *MATING_SYSTEMS):
        raise DataError(f"mating must be one of {systems}; got {scenario.mating!r}.")
    parts: list[Any] = [scenario, *scenario.places.values(), *scenario.moves]
    ids = [name for name, _ in scenario.all_ids]
    by_sex: list[Any] = [*scenario.all_changes, *scenario.dispersals]
    needs_mating = {
        "males": any(part.males for part in parts) or any(part.sex == "males" for part in by_sex),
        "inbreeding": scenario.inbreeding,
        "kinship": any(getattr(part, "kinship", 0) for part in parts),
        "ids": ids,
    }
    for name, given in needs_mating.items():
        if given and scenario.mating is None:
            raise DataError(
                f"A scenario with {name} needs a mating system: set mating to {systems}."
            )
    if scenario.capacity and scenario.mating is None:
        raise DataError(
            f"'capacity' counts both sexes, so it needs a mating system: set mating to {systems}. "
            "For the most females, give a ceiling."
        )
    if ids and not {"mother", "father", "sex"} <= set(getattr(scenario.pedigree, "columns", ())):
        raise DataError("ids need a pedigree: give pedigree=read_pedigree(path).")
    if len(set(ids)) < len(ids):
        raise DataError(f"The id {max(ids, key=ids.count)!r} is given more than once.")
