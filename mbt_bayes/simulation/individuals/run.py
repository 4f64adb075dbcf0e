"""One run of a population, animal by animal. The order of events is Vortex's.

In each step: animals disperse; some are removed; some are released; sites are cut to their
capacities; the population is counted; it breeds, with some deaths before the season and the rest
after; the survivors are a class older. Density acts as in ``simulation/by_counts.py``, by site.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.jit import lean
from mbt_bayes.simulation.draws import LitterTable
from mbt_bayes.simulation.individuals.breeding import deaths, grow_older, season
from mbt_bayes.simulation.individuals.genetics import gene_diversity, inherit, set_detail
from mbt_bayes.simulation.individuals.movement import arrive, cut_to_limits, disperse, take
from mbt_bayes.simulation.individuals.state import (
    FEMALE,
    NO_MATING,
    NONE,
    Conditions,
    Population,
    Rules,
    subroutine,
)
from mbt_bayes.simulation.life import EFFECTS, GREATEST_EFFECT, LATER_MORTALITY

_EFFECTS = len(EFFECTS)


class Record(NamedTuple):
    """What is kept of a run. In a batch, each array has the runs first."""

    census: NDArray  # (reported steps, sites): and last the whole, if there are several sites
    shortfalls: Array  # (moves,): animals that were wanted, and were not there
    census_range: Array  # (2,): the least and greatest number on which density has acted
    as_counts: NDArray[np.bool_]  # (1,): whether any site was ever held as counts


@subroutine
def _take_census(
    population: Population, rules: Rules, step: int, census: NDArray, genetics: bool
) -> None:
    """Replace the last step's ``census``. Once no more animals can arrive, a loss is final."""
    for column in range(len(census)):
        site, into = NONE if column == len(census) - 1 else column, census[column]
        females = males = inbreeding = 0.0
        for row in range(population.sizes[0].animals):
            animal = population.animals[row]
            if site in (NONE, animal.site):
                females += animal.count * (animal.sex == FEMALE)
                males += animal.count * (animal.sex != FEMALE)
                inbreeding += animal.count * animal.inbreeding
        into.females, into.males = females, males
        too_few = females <= rules.threshold or (rules.mating != NO_MATING and males == 0.0)
        into.lost = too_few or (into.lost and step > rules.last_arrivals[column])
        into.inbreeding = into.gene_diversity = np.nan
        if genetics and rules.mating != NO_MATING and females + males > 0.0:
            into.inbreeding = inbreeding / (females + males)
            into.gene_diversity = gene_diversity(population, site, females + males)


@subroutine
def _set_effects(
    population: Population, run: Conditions, year: int, before_births: bool, census_range: Array
) -> None:
    """Work out each site's effects of the year and of density, from the latest census known."""
    for place in range(len(run.sites)):
        site = run.sites[place]
        if before_births != (site.counted_from == 0) or (year == 0 and before_births):
            site.census = 0.0
            for row in range(population.sizes[0].animals):
                animal = population.animals[row]
                is_counted = animal.sex == FEMALE and animal.age >= site.counted_from
                if animal.site == place and is_counted:
                    site.census += animal.counted
        for k in range(_EFFECTS):
            effect = run.years[place, year, k]
            effect += site.density_slopes[k] * (site.census - site.usual_census)
            effect = min(max(effect, -GREATEST_EFFECT), GREATEST_EFFECT)
            site.factors[k] = math.exp(effect)
            if before_births:
                site.effects[k], site.season_factors[k] = effect, site.factors[k]
        if not before_births and site.number > 0.0:
            census_range[0] = min(census_range[0], site.census)
            census_range[1] = max(census_range[1], site.census)


@subroutine
def _live_a_class(
    rng: np.random.Generator,
    population: Population,
    rates: NDArray,
    litters: LitterTable,
    run: Conditions,
    rules: Rules,
    step: int,
    census_range: Array,
) -> None:
    """Births, deaths and ageing."""
    a_year, sizes = rules.classes_a_year, population.sizes[0]
    year = int(step / a_year + 1e-9)
    new_year = step == 0 or year > int((step - 1) / a_year + 1e-9)
    if new_year:
        _set_effects(population, run, year, True, census_range)
    early = newborns_breed = False
    for site in range(len(run.sites)):
        early |= run.sites[site].early > 0.0
        newborns_breed |= rates[site, FEMALE, 0].usual_births > 0.0
    # Each round takes the rows that the last one added: newborns, who may breed in their turn.
    first, first_litter = 0, sizes.animals
    while first < sizes.animals:
        last = sizes.animals
        if early:
            deaths(rng, population, rates, run, a_year, step, first, True)
        if first == 0 or newborns_breed:
            for site in range(len(run.sites)):
                season(rng, population, rates, litters, run, rules.mating, site, step, first, last)
        if newborns_breed:
            inherit(rng, population, run.sites, last, step)
        first = last
    if new_year:
        _set_effects(population, run, year, False, census_range)
    deaths(rng, population, rates, run, a_year, step, 0, False)
    if not newborns_breed:  # most newborns have died by now, and so need no genes
        inherit(rng, population, run.sites, first_litter, step)
    grow_older(rng, population, rates.shape[2])
    for site in range(len(run.sites)):
        for k in range(LATER_MORTALITY + 1):
            run.sites[site].season_factors[k] = run.sites[site].factors[k]


@subroutine
def _run(
    rng: np.random.Generator,
    population: Population,
    rates: NDArray,
    litters: LitterTable,
    events: NDArray,
    rules: Rules,
    run: Conditions,
    steps: NDArray[np.int64],
    found: Record,
) -> None:
    """Fill in ``found`` at each of ``steps``, which do not decrease."""
    done = report = 0
    for step in range(steps[-1] + 1):
        if len(run.dispersal):
            disperse(rng, population, run)
        while done < len(events) and events[done].step == step:
            event, done = events[done], done + 1
            if event.source == NONE:
                arrive(rng, population, event, rates, run)
            else:
                found.shortfalls[event.move] += take(rng, population, event, run.deaths[event.move])
        cut_to_limits(rng, population, run.sites, rules.ceiling)
        found.as_counts[0] |= set_detail(rng, population, run.sites, rates.shape[2], rules, step)

        _take_census(population, rules, step, found.census[report], steps[report] == step)
        ended = population.sizes[0].animals == 0 and done == len(events)
        while steps[report] == step or ended:
            report += 1
            if report == len(steps):
                return
            for column in range(found.census.shape[1]):
                found.census[report, column] = found.census[report - 1, column]
        _live_a_class(rng, population, rates, litters, run, rules, step, found.census_range)


@lean
def run_all(
    rng: np.random.Generator,
    population: Population,
    founders: NDArray,
    kinship: NDArray[np.float32],
    rates: NDArray,
    litters: LitterTable,
    events: NDArray,
    rules: Rules,
    runs: Conditions,
    steps: NDArray[np.int64],
    found: Record,
) -> None:
    """Each of a batch of runs, from the lineages of ``founders``. Each pair shares its years."""
    sizes, lineages = population.sizes[0], len(founders)
    for k in range(len(runs.sites)):
        sizes.animals, sizes.lineages, sizes.alleles = 0, lineages, 0
        for one in range(lineages):
            population.lineages[one] = founders[one]
            for other in range(lineages):
                population.kinship[one, other] = kinship[one, other]
        run = Conditions(
            runs.sites[k],
            runs.changes[k],
            runs.dispersal[k],
            runs.deaths[k],
            runs.years[k // 2],
            runs.spared[k],
        )
        own = Record(
            found.census[k], found.shortfalls[k], found.census_range[k], found.as_counts[k]
        )
        _run(rng, population, rates, litters, events, rules, run, steps, own)
