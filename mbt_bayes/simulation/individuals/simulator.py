"""Runs of a scenario in a batch of trees: what each run draws before it starts, and the call."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.caveats import Caveat, Kind
from mbt_bayes.core.dynamics import Animals, Runs
from mbt_bayes.core.scenario_checks import SEXES, Between, Uncertain, deaths_of
from mbt_bayes.errors import DataError
from mbt_bayes.simulation.draws import LitterTable
from mbt_bayes.simulation.individuals import state
from mbt_bayes.simulation.individuals.plan import FIRST_MOVE, Plan
from mbt_bayes.simulation.individuals.run import Record, run_all
from mbt_bayes.simulation.individuals.state import NONE, Conditions, OutOfRoomError, Population
from mbt_bayes.simulation.years import YearVariation, draw_years

# Lethal equivalents in wild vertebrates: a gamma distribution with the mean of 7 that Nietlisbach
# and others found (2019, doi:10.1111/eva.12713). 95% of it lies between 0.8 and 19.5.
_PUBLISHED_LOAD = (2.0, 3.5)
MOST_INDIVIDUALS = 1000  # at a site, unless its capacity holds it not far above that
_MOST_CAPACITY = 2500
_MOST_FEMALES = 100  # where there are no males, nor any genes to follow
_MOST_LINEAGES = 8000  # whose kinships take 256 MB

Draw = Callable[[Uncertain], Any]  # a number, or for a range each run's value


class SiteRates(NamedTuple):
    """One site's rates in each tree of a batch, before any change."""

    rates: NDArray  # (trees, sexes, classes) of state.RATES
    site: NDArray  # (trees,) of state.SITE, whose load is NaN unless it was fitted
    litters: Sequence[LitterTable]
    years: Sequence[YearVariation | None]
    classes_a_year: float
    has_males: bool  # with rates of their own


class IndividualSimulator:
    """Simulates a plan with the rates of each site. ``caveats`` says what it had to assume."""

    def __init__(self, plan: Plan, sites: Sequence[SiteRates]) -> None:
        self.plan, self.sites, self.rules = plan, sites, plan.rules(sites[0].classes_a_year)
        self.rates = np.stack([site.rates for site in sites], axis=1).astype(state.RATES)
        self.site_table = np.stack([site.site for site in sites], axis=1).astype(state.SITE)
        self.events = plan.events.copy()
        arriving = self.events["source"] == NONE
        self.events["ages"][arriving] = self.events["ages"][arriving].clip(0, self.classes - 1)
        self.caveats: list[Caveat] = []
        self.most_individuals: int | None = None  # to hand a site over to counts sooner
        self._room = {"animals": 500 + 4 * self.classes, "lineages": 101 + len(plan.lineages)}
        self._choose_load()
        self._check_dispersal_ages()
        if plan.scenario.mating and (self.site_table["daughter_share"] == 1).any():
            self._note(
                "The rates count daughters alone, so sons are taken to be born as often again. If "
                "they count young of both sexes, give daughter_share, or births are doubled.",
                "as many sons as daughters assumed",
            )

    @property
    def classes(self) -> int:
        """The number of age classes."""
        return self.rates.shape[-1]

    def _note(self, text: str, label: str, kind: Kind = "assumption") -> None:
        self.caveats.append(Caveat(text, label, {"projection"}, kind=kind))

    def _check_dispersal_ages(self) -> None:
        """Refuse dispersal in class 0 alone, if all the young are past it when animals move."""
        females, step = self.rates[:, :, state.FEMALE], self.plan.step
        if females["usual_births"].any() or (females["same_step"][..., 1:] < 1).any():
            return
        if any(self.plan.in_classes(kind.ages[1]) <= 1 for kind in self.plan.scenario.dispersals):
            raise DataError(
                f"Nobody is of the ages given for dispersal: the young are aged {step:g} when they "
                f"can first move. For them, give ages=({step:g}, {2 * step:g})."
            )

    def _choose_load(self) -> None:
        """Choose the load, and the inbreeding coefficient at which the rates are taken to hold."""
        scenario, table, asked = self.plan.scenario, self.site_table, self.plan.scenario.load
        if scenario.mating is None or scenario.inbreeding is False:
            self.rates[list(state.SLOPES)] = 0.0
        in_formulas = any(self.rates[name].any() for name in state.SLOPES)
        fitted, study = not np.isnan(table["load"]).any(), table["usual_inbreeding"].max()
        founders = self.plan.founder_kinship
        unstated = asked is not None and asked.lethal_equivalents is None
        self._published_load = unstated and not fitted and not self.rates["hazard_slope"].any()
        if self._published_load:
            self._note(
                "The data give no estimate of inbreeding depression, so each run assumes a load "
                "from the range published for wild vertebrates: 7 lethal equivalents on average, "
                "and 95% between 1 and 20. Give Inbreeding a number if more is known.",
                "inbreeding load assumed",
            )
        if fitted and scenario.mating and scenario.inbreeding is None:
            self._note(
                "The fit estimates an inbreeding load, which this scenario leaves out. Give it "
                "inbreeding=True to use that, or False to say that this is meant.",
                "fitted inbreeding load left out",
                "data",
            )
        # The rates already hold the study's own inbreeding. Only a fitted load can tell how much
        # better less related animals would do.
        table["load_from"] = study if fitted else min(study, founders)
        if ((fitted and asked) or in_formulas) and study - founders > 0.02:
            self._note(
                f"The study's animals have a mean inbreeding coefficient of {study:.2f}, and the "
                f"founders a kinship of {founders:.2f}, so their first young escape some of the "
                "study's inbreeding. If they come from that population, give their kinship or ids.",
                "founders less related than the study's animals",
                "data",
            )
        table["load"] = np.nan_to_num(table["load"]) if asked else 0.0
        words = []
        if asked and asked.lethal_equivalents is not None:
            words.append(f"{asked.lethal_equivalents:g} lethal equivalents")
        elif asked and (fitted or self._published_load):
            whose = "the fit estimates" if fitted else "are published for wild vertebrates"
            words.append(f"the lethal equivalents that {whose}")
        if asked and words:
            words[0] += f", {asked.lethal_share:.0%} of them lethal alleles"
        if in_formulas:
            words.append("the effects of inbreeding in the fit's formulas")
        self.load_in_words = "; and ".join(words)

    def _sites(self, tree: int, runs: int, draw: Draw, published: Array | None) -> NDArray:
        scenario, table = self.plan.scenario, np.empty((runs, len(self.sites)), state.SITE)
        table[:] = self.site_table[tree]
        for column, site in zip(table.T, scenario.places.values(), strict=True):
            capacity = scenario.capacity or site.capacity
            column["capacity"] = np.inf if capacity is None else draw(capacity)
            room = np.where(column["capacity"] <= _MOST_CAPACITY, 2 * column["capacity"], 0)
            most = self.most_individuals or np.maximum(room, MOST_INDIVIDUALS)
            column["most_individuals"] = most if scenario.mating else _MOST_FEMALES
            if asked := scenario.load:
                diploid = published if published is not None else draw(asked.lethal_equivalents)
                column["load"] = column["load"] if diploid is None else diploid / 2
                lethal = column["load"] * draw(asked.lethal_share)
                column["lethal_load"] = np.clip(lethal, 0, state.LOCI)
        return table

    def _changes(self, runs: int, draw: Draw) -> NDArray:
        scenario, in_classes = self.plan.scenario, self.plan.in_classes
        changes = [(NONE, change) for change in scenario.changes]
        changes += [(k, c) for k, site in enumerate(scenario.places.values()) for c in site.changes]
        table = np.zeros((runs, len(changes)), state.CHANGE)
        for column, (site, change) in zip(table.T, changes, strict=True):
            column["mortality"] = draw(change.mortality)
            column["fertility"] = draw(change.fertility)
            column["site"], column["sex"] = site, _sex(change.sex)
            column["ages"], column["times"] = in_classes(change.ages), in_classes(change.times)
            if change.since_release:
                column["released_only"] = True
                column["since_release"] = in_classes(change.since_release)
        return table

    def _dispersal(self, runs: int, draw: Draw) -> NDArray:
        plan = self.plan
        routes = [
            (kind, source, to)
            for kind in plan.scenario.dispersals
            for source in ([kind.source] if kind.source else plan.sites)
            for to in ([kind.to] if kind.to else plan.sites)
            if source != to
        ]
        table = np.zeros((runs, len(routes)), state.DISPERSAL)
        for column, (kind, source, to) in zip(table.T, routes, strict=True):
            leaving = 1 - (1 - draw(kind.rate)) ** plan.step
            column["rate"] = leaving if kind.to else leaving / (len(plan.sites) - 1)
            column["source"], column["to"] = plan.site(source), plan.site(to)
            column["deaths"], column["sex"] = draw(kind.deaths), _sex(kind.sex)
            column["ages"] = plan.in_classes(kind.ages)
        for route in table[0]:  # the total is greatest at the first age of one of the routes
            ages, sexes = table[0]["ages"].T, table[0]["sex"]
            same = (ages[0] <= route["ages"][0]) & (route["ages"][0] < ages[1])
            same &= table[0]["source"] == route["source"]
            totals = [table["rate"][:, same & (sexes != other)].sum(1) for other in (0, 1)]
            if np.max(totals) > 1 + 1e-9:
                raise DataError(
                    f"The rates of dispersal from {plan.sites[route['source']]!r} add up to over 1."
                )
        return table

    def _release_deaths(self, runs: int, draw: Draw) -> Array:
        table = np.zeros((runs, len(self.plan.deaths), len(SEXES), self.classes))
        for row, deaths in enumerate(self.plan.deaths):
            if not isinstance(deaths, dict):
                table[:, row].T[:] = draw(deaths)
                continue
            for sex, age in np.ndindex(table.shape[2:]):
                table[:, row, sex, age] = draw(deaths_of(deaths, SEXES[sex], age * self.plan.step))
        return table

    def _spared(self, rng: np.random.Generator, runs: int, steps: int, draw: Draw) -> Array:
        scenario, spared = self.plan.scenario, np.ones((runs, steps, len(self.sites)))
        kinds: list[tuple[Any, Any]] = [(slice(None), kind) for kind in scenario.catastrophes]
        for place, site in enumerate(scenario.places.values()):
            kinds += [(slice(place, place + 1), kind) for kind in site.catastrophes]
        for where, kind in kinds:
            strikes = rng.poisson(draw(kind.rate) * self.plan.step, (steps, runs))
            spared[:, :, where] *= ((1 - draw(kind.deaths)) ** strikes).T[:, :, None]
        return spared

    def simulate(self, tree: int, times: Array, runs: int, seed: Sequence[int]) -> Runs:
        """As ``Dynamics.simulate``.

        Years, catastrophes and each range have generators of their own, so that with one seed all
        scenarios meet the same.
        """
        scenario, steps = self.plan.scenario, np.rint(times / self.plan.step).astype(np.int64)
        demography, weather, strikes = np.random.SeedSequence(seed).spawn(3)

        def generator(name: str) -> np.random.Generator:
            return np.random.default_rng([*seed, zlib.crc32(name.encode())])

        ranges = scenario.ranges
        drawn = {name: generator(name).uniform(r.low, r.high, runs) for name, r in ranges.items()}
        by_identity = {id(ranges[name]): values for name, values in drawn.items()}
        published = None
        if self._published_load:
            name = "inbreeding.lethal_equivalents"
            published = drawn[name] = generator(name).gamma(*_PUBLISHED_LOAD, runs)

        def draw(value: Uncertain) -> Any:
            return by_identity[id(value)] if isinstance(value, Between) else value

        years = draw_years(
            np.random.default_rng(weather),
            [site.years[tree] for site in self.sites],
            -(-runs // 2),
            int(steps[-1] / self.rules.classes_a_year) + 2,
            scenario.synchrony,
        )
        conditions = Conditions(
            sites=self._sites(tree, runs, draw, published),
            changes=self._changes(runs, draw),
            dispersal=self._dispersal(runs, draw),
            deaths=self._release_deaths(runs, draw),
            years=np.ascontiguousarray(years.swapaxes(0, 1)),
            spared=self._spared(np.random.default_rng(strikes), runs, steps[-1] + 1, draw),
        )
        found = self._run(tree, conditions, steps, demography)
        whole = found.census[..., -1]
        with np.errstate(divide="ignore"):  # there may be no females
            log_sizes = np.log(whole["females"]).astype(np.float32)
        shortfalls = found.shortfalls[:, FIRST_MOVE:]
        animals = Animals(found.census, shortfalls, found.as_counts[:, 0], drawn)
        return Runs(log_sizes, whole["lost"], found.census_range, animals)

    def _run(
        self, tree: int, conditions: Conditions, steps: NDArray, seed: np.random.SeedSequence
    ) -> Record:
        """Run a batch. If its tables prove too small, run it again with larger ones."""
        plan, runs, sites = self.plan, len(conditions.sites), len(self.sites)
        kind, *parts = zip(*(site.litters[tree] for site in self.sites), strict=True)
        litters = LitterTable(kind[0], *map(np.concatenate, parts))
        while True:
            rows, lineages = self._room["animals"], self._room["lineages"]
            population = Population(
                animals=np.zeros(rows, state.ANIMAL),
                lineages=np.zeros(lineages, state.LINEAGE),
                kinship=np.zeros((lineages, lineages), np.float32),
                sizes=np.zeros(1, state.SIZES),
                blend=np.zeros(lineages, np.float32),
                lists=np.zeros((2, rows), np.int64),
            )
            found = Record(
                census=np.zeros((runs, len(steps), sites + (sites > 1)), state.CENSUS),
                shortfalls=np.zeros((runs, len(plan.deaths))),
                census_range=np.tile([np.inf, 0.0], (runs, 1)),
                as_counts=np.zeros((runs, 1), bool),
            )
            fresh = conditions._replace(sites=conditions.sites.copy())
            tables = (self.rates[tree], litters, self.events, self.rules, fresh, steps, found)
            try:
                run_all(
                    np.random.default_rng(seed), population, plan.lineages, plan.kinship, *tables
                )
            except OutOfRoomError as error:
                if error.args[0] == "animals":
                    self._room["animals"] = 2 * rows
                elif lineages < _MOST_LINEAGES:
                    self._room["lineages"] = lineages * 3 // 2 | 1  # odd rows suit the cache
                else:
                    raise DataError(
                        f"These sites hold over {_MOST_LINEAGES:,} animals whose kinships must be "
                        "followed, which would take gigabytes. Merge some of the sites."
                    ) from None
            else:
                return found


def _sex(name: str | None) -> int:
    return NONE if name is None else SEXES.index(name)
