"""The deaths and births of one class, by the rules of ``simulation/life.py``."""

import math

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.jit import also_compiled
from mbt_bayes.simulation.draws import LitterTable, young
from mbt_bayes.simulation.individuals.state import (
    COUNTS,
    FEMALE,
    LIFELONG,
    LOCI,
    MALE,
    NO_MATING,
    NONE,
    POLYGYNY,
    WAITING,
    Conditions,
    Population,
    Row,
    end_pair,
    new_row,
    overlap,
    split_off,
    subroutine,
    successes,
)
from mbt_bayes.simulation.life import (
    BRED,
    BREEDING,
    FIRST_YEAR_MORTALITY,
    LITTER,
    RESTING,
    bred_next,
    breeding_chance,
    mortality_effect,
    reaches_season,
    survives,
    with_load,
)


@also_compiled
def _changed(changes: NDArray, animal: Row, step: int) -> tuple[float, float]:
    """The factors on an animal's mortality and fertility."""
    mortality = fertility = 1.0
    for place in range(len(changes)):
        change = changes[place]
        if change.site in (NONE, animal.site) and change.sex in (NONE, animal.sex):
            share = overlap(animal.age, change.ages[0], change.ages[1])
            share *= overlap(step, change.times[0], change.times[1])
            if change.released_only:
                since = step - animal.released if animal.released != NONE else NONE
                share *= overlap(since, change.since_release[0], change.since_release[1])
            mortality *= 1.0 + share * (change.mortality - 1.0)
            fertility *= 1.0 + share * (change.fertility - 1.0)
    return mortality, fertility


@also_compiled
def _hazard(animal: Row, rates: Row, site: Row, factor: float, a_year: float) -> float:
    """Over the class. Lethal alleles are part of the load for those whose genes are unknown."""
    hazard = rates.hazard * factor
    if rates.hazard_slope != 0.0:
        hazard *= math.exp(rates.hazard_slope * (animal.inbreeding - site.usual_inbreeding))
    if animal.age < a_year and site.load != 0.0:
        load = site.load - site.lethal_load + (0.0 if animal.has_genes else LOCI * animal.lethal)
        excess = animal.inbreeding * load / site.load - site.load_from
        hazard = with_load(hazard, site.load, excess, a_year)
    return hazard


@subroutine
def deaths(
    rng: np.random.Generator,
    population: Population,
    rates: NDArray,
    run: Conditions,
    a_year: float,
    step: int,
    first: int,
    before_season: bool,
) -> None:
    """Those before the season, or the rest and any catastrophe, in the rows from ``first`` on."""
    for row in range(first, population.sizes[0].animals):
        animal = population.animals[row]
        site, chance = run.sites[animal.site], 1.0
        if animal.age != WAITING and (site.early > 0.0 or not before_season):
            own = rates[animal.site, animal.sex, animal.age]
            changed = _changed(run.changes, animal, step)[0]
            effect, earlier = mortality_effect(animal.age, a_year), 0.0
            if site.early > 0.0:
                earlier = _hazard(animal, own, site, changed * site.season_factors[effect], a_year)
            if before_season:
                chance = reaches_season(earlier, site.early)
            else:  # the class's hazard, at this year's density, less what has already been met
                hazard = _hazard(animal, own, site, changed * site.factors[effect], a_year)
                chance = survives(max(hazard - site.early * earlier, 0.0))
        if not before_season:
            chance *= run.spared[step, animal.site]
        animal.count = successes(rng, animal.count, chance)


@also_compiled
def _choose_male(
    rng: np.random.Generator, animals: NDArray, males: NDArray, listed: int, total: float
) -> int:
    """A place in the list of males, with each of the ``total`` animals as likely as any."""
    mark = rng.random() * total
    if total == listed:
        return int(mark)
    for place in range(listed - 1):
        mark -= animals[males[place]].count
        if mark < 0.0:
            return place
    return listed - 1


@also_compiled
def _sexes(
    rng: np.random.Generator, born: float, daughters: float, sons: float
) -> tuple[float, float]:
    """The daughters and sons of so many young, each of which counts as so many on average."""
    extra_daughter, extra_son = daughters - np.floor(daughters), sons - np.floor(sons)
    females = successes(rng, born, extra_daughter)
    males = successes(rng, born - females, extra_son / (1.0 - extra_daughter))
    if extra_daughter + extra_son > 1.0:
        males += successes(rng, females, (extra_daughter + extra_son - 1.0) / extra_daughter)
    return females + born * np.floor(daughters), males + born * np.floor(sons)


@also_compiled
def _add_litter(
    population: Population, mother: int, father: int, sex: int, age: int, count: float
) -> None:
    animals = population.animals
    litter = animals[new_row(animals, population.sizes, mother)]
    litter.count = litter.counted = count
    litter.sex, litter.age, litter.phase = sex, age, RESTING
    litter.mother, litter.father, litter.mate, litter.released = mother, father, NONE, NONE
    litter.inbreeding = population.kinship[litter.lineage, animals[father].lineage]
    litter.lethal = (litter.lethal + animals[father].lethal) / 2.0
    litter.has_genes, litter.bred_next = litter.has_genes and animals[father].has_genes, 0.0


@subroutine
def _list_adults(
    rng: np.random.Generator,
    population: Population,
    rates: NDArray,
    site: int,
    mating: int,
    first: int,
    last: int,
) -> tuple[int, int, float]:
    """List a site's females in these rows, in random order, and its free males; count them."""
    lists, females, males, free = population.lists, 0, 0, 0.0
    for row in range(last):
        animal = population.animals[row]
        if animal.site != site or animal.count == 0.0 or animal.age == WAITING:
            continue
        if animal.sex == FEMALE:
            if row >= first:  # order matters only if males can run out
                place = int(rng.random() * (females + 1)) if mating > POLYGYNY else females
                lists[FEMALE, females] = lists[FEMALE, place]
                lists[FEMALE, place], females = row, females + 1
        elif rates[site, MALE, animal.age].can_father:
            paired = animal.mate != NONE and population.animals[animal.mate].count > 0.0
            if not (paired or animal.has_mated):
                lists[MALE, males], males, free = row, males + 1, free + animal.count
    return females, males, free


@also_compiled
def _lasting_mate(animals: NDArray, row: int, rates: NDArray) -> int:
    """Her mate from earlier seasons, if he is alive and can still breed; or else NONE."""
    if animals[row].mate != NONE:
        male = animals[animals[row].mate]
        if male.count == 0.0 or not rates[male.site, MALE, male.age].can_father:
            end_pair(animals, row)
    return animals[row].mate


@also_compiled
def _give_birth(
    rng: np.random.Generator,
    population: Population,
    own: Row,
    run: Conditions,
    step: int,
    parents: tuple[int, int],
    born: tuple[float, float, float],
    chance: float,
) -> None:
    """Add the litters of a mother and a father, given her ``own`` rates and chance of breeding.

    ``born`` has the number of young, and the shares of them that count as daughters and as sons.
    """
    mother = population.animals[parents[0]]
    site, same_step = run.sites[mother.site], own.same_step
    mortality, each = _changed(run.changes, mother, step)
    each *= site.season_factors[LITTER]
    if own.litter_slope != 0.0:
        each *= math.exp(own.litter_slope * (mother.inbreeding - site.usual_inbreeding))
    if mother.age == 0:  # generations within one step dwindle, as any more young than usual wait
        hazard = own.hazard * mortality * site.season_factors[FIRST_YEAR_MORTALITY]
        same_step *= min(own.usual_births / (reaches_season(hazard, site.early) * chance * each), 1)
    by_sex = _sexes(rng, born[0], each * born[1], each * born[2])
    for sex in range(2):
        at_once = successes(rng, by_sex[sex], same_step)
        for age, count in ((0, at_once), (WAITING, by_sex[sex] - at_once)):
            if count > 0.0:
                _add_litter(population, parents[0], parents[1], sex, age, count)


@subroutine
def season(
    rng: np.random.Generator,
    population: Population,
    rates: NDArray,
    litters: LitterTable,
    run: Conditions,
    mating: int,
    place: int,
    step: int,
    first: int,
    last: int,
) -> None:
    """Let one site's females, in the rows from ``first`` up to ``last``, find mates and breed."""
    animals, lists, site = population.animals, population.lists, run.sites[place]
    females, males, free = _list_adults(rng, population, rates, place, mating, first, last)
    share, has_males = site.daughter_share, mating != NO_MATING
    sons_apart = has_males and share == 1.0  # the rates count daughters, and sons come as often
    for index in range(females):
        row = lists[FEMALE, index]
        female = animals[row]
        own, excess = rates[place, FEMALE, female.age], female.inbreeding - site.usual_inbreeding
        log_odds = own.log_odds[female.phase] + site.effects[BREEDING] + own.breeding_slope * excess
        chance = breeding_chance(log_odds)
        mothers = successes(rng, female.count, chance)
        of_sons = successes(rng, female.count, chance) if sons_apart else 0.0
        father = _lasting_mate(animals, row, rates) if has_males else row

        if father == NONE and mothers + of_sons > 0.0:
            seeking = mothers + of_sons - np.rint(mothers / female.count * of_sons)
            found = seeking * (free > 0.0) if mating == POLYGYNY else min(seeking, free)
            mothers = np.rint(mothers * (found / seeking))
            of_sons = np.rint(of_sons * (found / seeking))
            if found > 0.0:
                chosen = _choose_male(rng, animals, lists[MALE], males, free)
                father = lists[MALE, chosen]
                free -= found * (mating != POLYGYNY)
                if mating != POLYGYNY and site.detail != COUNTS:
                    males -= 1
                    lists[MALE, chosen], animals[father].has_mated = lists[MALE, males], True
                    if mating == LIFELONG:
                        end_pair(animals, father)  # his last mate may have just died
                        female.mate, animals[father].mate = father, row

        for number, daughters in ((mothers, share), (of_sons, 0.0)):
            if number > 0.0:
                count = young(rng, litters, place * rates.shape[2] + female.age, number)
                born = (count, daughters, (1.0 - daughters) * has_males)
                _give_birth(rng, population, own, run, step, (row, father), born, chance)
        female.bred_next = bred_next(female.phase, mothers / female.count, site.rest)


@subroutine
def grow_older(rng: np.random.Generator, population: Population, classes: int) -> None:
    """Move everyone to the next class, and each female to her next phase."""
    animals = population.animals
    for row in range(population.sizes[0].animals):
        animal = animals[row]
        animal.age = min(animal.age + 1, classes - 1)
        animal.phase, animal.has_mated = RESTING, False
        bred = successes(rng, animal.count, animal.bred_next)
        if bred > 0.0:
            animals[split_off(animals, population.sizes, row, bred)].phase = BRED
