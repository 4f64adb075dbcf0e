"""What comes between one class and the next: dispersal, removals, releases and the capacity."""

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.jit import also_compiled
from mbt_bayes.simulation.individuals.state import (
    FEMALE,
    LOCI,
    NONE,
    Conditions,
    OutOfRoomError,
    Population,
    Row,
    end_pair,
    overlap,
    split_off,
    subroutine,
    successes,
)
from mbt_bayes.simulation.life import BRED, RESTING

_ONE_BY_ONE = 200  # so many of a row are picked exactly


@subroutine
def disperse(rng: np.random.Generator, population: Population, run: Conditions) -> None:
    """Let each animal move, at most once. The chances of the kinds of dispersal add up."""
    animals = population.animals
    for row in range(population.sizes[0].animals):
        animal, home, staying = animals[row], animals[row].site, 1.0
        for kind in range(len(run.dispersal)):
            route = run.dispersal[kind]
            if route.source != home or route.sex not in (NONE, animal.sex):
                continue
            chance = route.rate * overlap(animal.age, route.ages[0], route.ages[1])
            leaving = successes(rng, animal.count, chance / staying)
            staying = max(staying - chance, 1e-300)
            if leaving > 0.0:
                moved = split_off(animals, population.sizes, row, leaving)
                end_pair(animals, moved)
                animals[moved].site = route.to
                animals[moved].count = successes(rng, leaving, 1.0 - route.deaths)
                if moved == row:
                    break


@subroutine
def _picked(rng: np.random.Generator, count: float, wanted: float, among: float) -> float:
    """How many of a row's animals are in a random sample of ``wanted``, taken from ``among``."""
    if count > _ONE_BY_ONE:
        return min(
            max(successes(rng, count, wanted / among), wanted - (among - count)), wanted, count
        )
    picked = 0.0
    for passed in range(int(count)):
        picked += rng.random() * (among - passed) < wanted - picked
    return picked


@also_compiled
def _is_eligible(animal: Row, event: Row) -> bool:
    if event.to != NONE and animal.released == event.step:  # nobody is moved twice at once
        return False
    of_age = event.ages[0] <= animal.age < event.ages[1]
    return animal.site == event.source and animal.sex == event.sex and of_age


@subroutine
def take(rng: np.random.Generator, population: Population, event: Row, deaths: Array) -> float:
    """Remove or translocate animals. Returns how many more were wanted than there were."""
    animals, rows, among = population.animals, population.sizes[0].animals, 0.0
    for row in range(rows):
        among += animals[row].count * _is_eligible(animals[row], event)
    wanted = min(event.count, among)
    shortfall = event.count - wanted
    for row in range(rows):
        count = animals[row].count
        if wanted > 0.0 and _is_eligible(animals[row], event):
            picked = _picked(rng, count, wanted, among)
            wanted, among = wanted - picked, among - count
            if picked > 0.0:
                moved = split_off(animals, population.sizes, row, picked)
                end_pair(animals, moved)
                animal = animals[moved]
                animal.count = 0.0
                if event.to != NONE:
                    animal.site, animal.released = event.to, event.step
                    animal.count = successes(rng, picked, 1.0 - deaths[animal.sex, animal.age])
    return shortfall


@subroutine
def arrive(
    rng: np.random.Generator,
    population: Population,
    event: Row,
    rates: NDArray,
    run: Conditions,
) -> None:
    """Add animals from outside, of one sex and age."""
    row, age = population.sizes[0].animals, int(event.ages[0])
    if row == len(population.animals):
        raise OutOfRoomError("animals")
    population.sizes[0].animals = row + 1
    animal = population.animals[row]
    animal.count = successes(rng, event.count, 1.0 - run.deaths[event.move, event.sex, age])
    animal.site, animal.sex, animal.age, animal.phase = event.to, event.sex, age, RESTING
    animal.lineage, animal.released, animal.mate = event.lineage, event.released, NONE
    animal.inbreeding = 2.0 * population.lineages[event.lineage].own - 1.0
    animal.lethal = run.sites[event.to].lethal_load / LOCI
    animal.has_genes = animal.has_mated = False
    animal.young = animal.bred_next = 0.0
    bred = successes(rng, animal.count, rates[event.to, event.sex, age].arriving_bred)
    if bred > 0.0:
        population.animals[split_off(population.animals, population.sizes, row, bred)].phase = BRED


@subroutine
def cut_to_limits(
    rng: np.random.Generator, population: Population, sites: NDArray, ceiling: float
) -> None:
    """Thin each site to its capacity, on average; then all the females to the ceiling, exactly."""
    animals, rows, females = population.animals, population.sizes[0].animals, 0.0
    for site in range(len(sites)):
        sites[site].number = 0.0
    for row in range(rows):
        sites[animals[row].site].number += animals[row].count
    for row in range(rows):
        animal, site = animals[row], sites[animals[row].site]
        if site.number > site.capacity:
            animal.count = successes(rng, animal.count, site.capacity / site.number)
        females += animal.count * (animal.sex == FEMALE)
    if females > ceiling:
        for row in range(rows):
            animal = animals[row]
            if animal.sex == FEMALE:
                kept = _picked(rng, animal.count, ceiling, females)
                ceiling, females, animal.count = ceiling - kept, females - animal.count, kept
