"""Who comes and goes under a scenario, as the tables of ``state.py``."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.scenario import MATING_SYSTEMS, Scenario
from mbt_bayes.core.scenario_checks import SEXES, Deaths
from mbt_bayes.core.scenario_sites import Release, Removal
from mbt_bayes.data.limits import MAX_CLASSES
from mbt_bayes.data.pedigree import Pedigree
from mbt_bayes.errors import DataError
from mbt_bayes.simulation.individuals.state import EVENT, LINEAGE, NONE, Rules

# Rows of the tables of deaths and shortfalls. The scenario's moves follow these two.
RESIDENTS, FOUNDERS, FIRST_MOVE = range(3)
_START, _REMOVAL, _TRANSFER, _FROM_OUTSIDE = range(4)  # the order of events within a step
_SETTLED = 200  # classes, by which the chance of having lately bred has stopped changing


def _listed_ages(deaths: Deaths) -> list[float]:
    if not isinstance(deaths, dict):
        return []
    own = [key for key in deaths if key not in SEXES]
    return own + [age for value in deaths.values() for age in _listed_ages(value)]


class Plan:
    """The ``events`` in their order, and the ``lineages`` and ``kinship`` of those who arrive."""

    def __init__(self, scenario: Scenario, step: float) -> None:
        self.scenario, self.step, self.sites = scenario, step, list(scenario.places)
        self.deaths: list[Deaths] = [0.0, scenario.release_deaths]
        self._events: list[tuple[tuple[int, int], dict[str, Any]]] = []
        self._groups: list[float] = []  # the kinship within each group of unnamed animals
        self._ids = [name for name, _ in scenario.all_ids]
        self._sexes = self._sexes_of_ids()

        first = self._group(scenario.kinship)
        for place, site in enumerate(scenario.places.values()):
            lineage = self._group(site.kinship) if scenario.sites else first
            self._arrive(0, RESIDENTS, place, (site.females, site.males), lineage, site.ids)
        self._arrive(0, FOUNDERS, 0, (scenario.founders, scenario.males), first, scenario.ids)
        for time, females in scenario.releases.items():
            self._arrive(round(time / step), FOUNDERS, 0, (females, {}), self._group(0.0), {})
        for row, move in enumerate(scenario.moves, FIRST_MOVE):
            own = getattr(move, "deaths", None)
            self.deaths.append(scenario.release_deaths if own is None else own)
            self._move(row, move)

        self.events = np.zeros(len(self._events), EVENT)
        for place, (_, fields) in enumerate(sorted(self._events, key=lambda event: event[0])):
            for name, value in fields.items():
                self.events[name][place] = value
        self.arrivals = self.events[self.events["source"] == NONE]
        self.lineages, self.kinship = self._founder_kinships()

    def in_classes(self, values: ArrayLike) -> Array:
        """Ages or times, without the error that dividing leaves."""
        return np.round(np.asarray(values, float) / self.step, 9)

    def site(self, name: str | None) -> int:
        """A site's place. With one site, it need not be named."""
        return 0 if name is None else self.sites.index(name)

    @property
    def classes(self) -> int:
        """The age classes that must be told apart, of which the last holds for ever."""
        ranged: list[Any] = [*self.scenario.all_changes, *self.scenario.dispersals]
        ages = [age for part in ranged for age in part.ages]
        ages += [age for deaths in self.deaths for age in _listed_ages(deaths)]
        taken = self.events["ages"][self.events["source"] != NONE]
        arriving = self.arrivals["ages"].clip(0, _SETTLED)  # age sets the chance of having bred
        edges = np.concatenate([self.in_classes(ages), taken, arriving], axis=None)
        oldest = edges[np.isfinite(edges)].max(initial=0)
        if oldest > MAX_CLASSES:
            raise DataError(
                f"A range of ages starts or ends at {oldest * self.step:g}, which is beyond the "
                f"limit of {MAX_CLASSES:,} classes. For all older ages, end it at infinity."
            )
        return math.ceil(oldest) + 1

    @property
    def founder_kinship(self) -> float:
        """The mean kinship between two of the first animals to be at a site."""
        first = self.arrivals[self.arrivals["step"] == self.arrivals["step"].min(initial=2**62)]
        kinship = self.kinship[np.ix_(first["lineage"], first["lineage"])]
        pairs = np.outer(first["count"], first["count"]) - np.diag(first["count"])
        pairs *= first["to"][:, None] == first["to"]
        return float((pairs * kinship).sum() / max(pairs.sum(), 1))

    def rules(self, classes_a_year: float) -> Rules:
        """The numbers that all runs share."""
        scenario = self.scenario
        ends = [c.since_release[1] for c in scenario.all_changes if c.since_release]
        return Rules(
            mating=(None, *MATING_SYSTEMS).index(scenario.mating),
            threshold=float(scenario.threshold),
            ceiling=float(scenario.ceiling or np.inf),
            classes_a_year=classes_a_year,
            last_arrivals=self._last_arrivals(),
            release_matters=max(ends, default=0.0) / self.step,
        )

    def _last_arrivals(self) -> Array:
        """The last step in which animals join each of several sites, and then the whole."""
        steps = []
        for place, name in enumerate(self.sites if len(self.sites) > 1 else ()):
            last = self.events["step"][self.events["to"] == place].max(initial=0)
            is_open = any(
                d.to in (None, name) and d.source != name for d in self.scenario.dispersals
            )
            steps.append(np.inf if is_open else last)
        return np.array([*steps, self.arrivals["step"].max(initial=0)], float)

    def _group(self, kinship: float) -> int:
        self._groups.append(kinship)
        return len(self._ids) + len(self._groups) - 1

    def _arrive(
        self,
        step: int,
        row: int,
        site: int,
        numbers: tuple[Mapping[float, int], ...],
        lineage: int,
        ids: Mapping[str, float],
    ) -> None:
        found = [(s, age, n, lineage) for s, ages in enumerate(numbers) for age, n in ages.items()]
        found += [(self._sexes[id_], age, 1, self._ids.index(id_)) for id_, age in ids.items()]
        shared = {"step": step, "move": row, "source": NONE, "to": site}
        shared["released"] = NONE if row == RESIDENTS else step
        order = (step, _START if step == 0 and row < FIRST_MOVE else _FROM_OUTSIDE)
        for sex, age, count, own in found:
            if count:
                fields = {"sex": sex, "ages": np.rint(age / self.step), "count": count}
                self._events.append((order, shared | fields | {"lineage": own}))

    def _move(self, row: int, move: Release | Removal) -> None:
        ages = move.ages if isinstance(move.ages, tuple) else (move.ages, move.ages + self.step)
        first, last = np.ceil(self.in_classes(ages))
        if first == last:
            raise DataError(f"No age class starts within the ages {ages} of a move. Widen them.")
        counts, steps = (move.females, move.males), [round(t / self.step) for t in move.times]
        to = self.site(move.to) if isinstance(move, Release) else NONE
        if isinstance(move, Release) and move.source is None:
            numbers = tuple(self._spread(count, first, last) for count in counts)
            lineage = self._group(move.kinship)
            for step in steps:
                self._arrive(step, row, to, numbers, lineage, move.ids)
            return
        shared = {"move": row, "source": self.site(move.source), "to": to, "ages": (first, last)}
        for step, (sex, count) in product(steps, enumerate(counts)):
            fields = {"step": step, "sex": sex, "count": count}
            self._events.append(((step, _REMOVAL if to == NONE else _TRANSFER), shared | fields))

    def _spread(self, count: int, first: float, last: float) -> dict[float, int]:
        """So many animals, evenly over the classes from ``first`` up to ``last``."""
        edges = np.rint(np.linspace(0, count, int(min(last - first, MAX_CLASSES)) + 1))
        return {(first + k) * self.step: int(n) for k, n in enumerate(np.diff(edges)) if n}

    def _sexes_of_ids(self) -> dict[str, int]:
        if not self._ids:
            return {}
        sexes = self.scenario.pedigree["sex"].rename(str)
        for name in self._ids:
            if name not in sexes.index:
                raise DataError(f"The pedigree has no animal {name!r}.")
            if sexes[name] not in ("female", "male"):
                raise DataError(f"The pedigree does not give the sex of {name!r}.")
        return {name: int(sexes[name] == "male") for name in self._ids}

    def _founder_kinships(self) -> tuple[np.ndarray, np.ndarray]:
        """A lineage for each id, and then for each group. Groups are unrelated, and not inbred."""
        named = len(self._ids)
        lineages = np.zeros(named + len(self._groups), LINEAGE)
        kinship = np.diag([0.0] * named + self._groups)
        if named:
            table = self.scenario.pedigree
            parents = (table[role].map(str, na_action="ignore") for role in ("mother", "father"))
            pedigree = Pedigree.from_ids(table.index.map(str), *parents)
            kinship[:named, :named] = pedigree.kinship(self._ids)
        lineages["shared"][named:], lineages["until"] = True, NONE
        lineages["own"] = np.where(lineages["shared"], 0.5, kinship.diagonal())
        np.maximum.at(lineages["until"], self.arrivals["lineage"], self.arrivals["step"])
        return lineages, kinship.astype(np.float32)
