"""Kinship and lethal alleles, in as much detail as a site's numbers allow.

Kinship is held between *lineages*. In a small population each animal is a lineage, and a newborn's
kinship with any other animal is the mean of its parents'. That costs the square of the number
alive, so in a large one each cohort is a lineage, which holds the mean kinships of its members.
Inbreeding and the loss of gene diversity are then still right on average.

Lethal alleles are dropped through the pedigree at ``LOCI`` loci, and two copies of one kill.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.jit import also_compiled
from mbt_bayes.simulation.individuals.state import (
    COHORTS,
    COUNTS,
    LOCI,
    MOST_IN_PEDIGREE,
    NONE,
    PEDIGREE,
    OutOfRoomError,
    Population,
    Rules,
    drop_dead,
    end_pair,
    split_off,
    subroutine,
    successes,
)

_SURGE = 10.0  # by which births may pass a site's limits, as the capacity is yet to act
_RELATIVES = 200  # the rows among which a founder's relatives are looked for
_MOST_IN_A_ROW = 1e100


@subroutine
def _mean_kinship(population: Population) -> float:
    """Average the kinships by the lineages' weights, into ``blend``; return their mean."""
    lineages, blend, used = population.lineages, population.blend, population.sizes[0].lineages
    for other in range(used):
        blend[other] = 0.0
    for lineage in range(used):
        if lineages[lineage].weight > 0.0:
            weight, row = np.float32(lineages[lineage].weight), population.kinship[lineage]
            for other in range(used):
                blend[other] += weight * row[other]
    mean = 0.0
    for lineage in range(used):
        mean += lineages[lineage].weight * blend[lineage]
        lineages[lineage].weight = 0.0
    return mean


@subroutine
def _new_lineage(
    population: Population, members: float, own: float, within: float, step: int
) -> int:
    """Add a lineage with the kinships in ``blend``, and with ``within`` between its members."""
    lineages, kinship, sizes = population.lineages, population.kinship, population.sizes[0]
    new = sizes.next_free
    while new < sizes.lineages and (lineages[new].members > 0.0 or lineages[new].until >= step):
        new += 1
    if new == len(lineages):
        raise OutOfRoomError("lineages")
    for other in range(sizes.lineages):
        kinship[new, other] = kinship[other, new] = population.blend[other]
    sizes.next_free, sizes.lineages = new + 1, max(sizes.lineages, new + 1)
    made = lineages[new]
    made.members, made.own, made.weight, made.until = members, own, 0.0, NONE
    made.shared = members > 1.0
    kinship[new, new] = within if made.shared else own
    return new


@subroutine
def _single_lineage(population: Population, first: int, second: int, own: float, step: int) -> int:
    """Add a lineage of one animal, whose kinships are the mean of two lineages'."""
    one, another, blend = population.kinship[first], population.kinship[second], population.blend
    for other in range(population.sizes[0].lineages):
        blend[other] = np.float32(0.5) * (one[other] + another[other])
    return _new_lineage(population, 1.0, own, own, step)


@subroutine
def _cohort_lineage(population: Population, site: int, first: int, step: int) -> None:
    """Give one lineage to all of a site's newborns, who are in the rows from ``first`` on."""
    animals, lineages, kinship = population.animals, population.lineages, population.kinship
    rows, born = population.sizes[0].animals, 0.0
    for row in range(first, rows):
        born += animals[row].count * (animals[row].site == site)
    if born == 0.0:
        return
    # Two newborns are related as their parents are; but leave out each one's pairing with itself,
    # and add the excess where two have the very same parent in a shared lineage.
    inbreeding = with_itself = same_parent = 0.0
    for row in range(first, rows):
        child = animals[row]
        if child.site == site and child.count > 0.0:
            share = child.count / born
            inbreeding += share * child.inbreeding
            for parent in (animals[child.mother], animals[child.father]):
                lineage = lineages[parent.lineage]
                within = kinship[parent.lineage, parent.lineage]
                pairs = share * (2.0 * parent.young + child.count - 1.0) / max(parent.counted, 1.0)
                same_parent += (lineage.own - within) * pairs / 4.0
                with_itself += share * (within + child.inbreeding) / 4.0
                parent.young += child.count
                lineage.weight += share / 2.0
    mean = _mean_kinship(population)
    for row in range(first, rows):
        child = animals[row]
        if child.site == site and child.count > 0.0:
            for parent in (animals[child.mother], animals[child.father]):
                lineage, parent.young = lineages[parent.lineage], 0.0
                excess = lineage.own - kinship[parent.lineage, parent.lineage]
                population.blend[parent.lineage] += (
                    excess * child.count / born / 2 / lineage.members
                )
    within = (born * mean - with_itself + same_parent) / (born - 1.0)
    new = _new_lineage(population, born, (1.0 + inbreeding) / 2.0, within, step)
    for row in range(first, rows):
        if animals[row].site == site:
            animals[row].lineage = new


@also_compiled
def _inherit(rng: np.random.Generator, animals: NDArray, row: int) -> None:
    """Give a newborn one gene of each parent at each locus. Two copies of a lethal kill it."""
    child = animals[row]
    mother, father = animals[child.mother], animals[child.father]
    if child.has_genes:
        bits = int(rng.random() * 4.0**LOCI)
        for at in range(0, 2 * LOCI, 2):
            egg = mother.genes[at + (bits >> at & 1)]
            sperm = father.genes[at + (bits >> at + 1 & 1)]
            child.genes[at], child.genes[at + 1] = egg, sperm
            if egg == sperm and egg != 0:
                child.count = 0.0


@subroutine
def inherit(
    rng: np.random.Generator, population: Population, sites: NDArray, first: int, step: int
) -> None:
    """Turn the litters in the rows from ``first`` on into animals, with genes and kinships."""
    animals, sizes = population.animals, population.sizes
    for row in range(first, sizes[0].animals):
        site = sites[animals[row].site]
        site.number += animals[row].count
        if site.number > _SURGE * site.most_individuals:
            site.detail = COUNTS
        elif site.number > 2 * MOST_IN_PEDIGREE:
            site.detail = max(site.detail, COHORTS)
    row = first
    while row < sizes[0].animals:
        child = animals[row]
        detail = sites[child.site].detail
        if detail == COUNTS and child.has_genes:  # the site has only now outgrown individuals
            spared = math.exp(-LOCI * child.lethal * child.inbreeding)
            child.count, child.has_genes = successes(rng, child.count, spared), False
        elif child.count > 0.0 and detail != COUNTS:
            if child.count > 1.0:
                rest = animals[split_off(animals, sizes, row, child.count - 1.0)]
                rest.counted, child.counted = child.counted - 1.0, 1.0
            _inherit(rng, animals, row)
            if child.count > 0.0 and detail == PEDIGREE:
                mother, father = animals[child.mother].lineage, animals[child.father].lineage
                own = (1.0 + child.inbreeding) / 2.0
                child.lineage = _single_lineage(population, mother, father, own, step)
        row += 1
    for site in range(len(sites)):
        if sites[site].detail != PEDIGREE:
            _cohort_lineage(population, site, first, step)


@subroutine
def _draw_genes(rng: np.random.Generator, population: Population, row: int) -> None:
    """Give a founder new alleles, or copies of its relatives' as often as their kinship implies."""
    animals, sizes = population.animals, population.sizes[0]
    animal, relatives = animals[row], population.lists[0]
    kinship, found, total, squares = population.kinship[animal.lineage], 0, 0.0, 0.0
    for other in range(max(row - _RELATIVES, 0), min(row + _RELATIVES, sizes.animals)):
        if animals[other].has_genes and kinship[animals[other].lineage] > 0.0:
            value = kinship[animals[other].lineage]
            relatives[found], found = other, found + 1
            total, squares = total + value, squares + value * value
    # With m relatives of kinship k, each of kinship s with itself, copying with chance
    # m k / (s + (m - 1) k) gives k. Copying also makes all but the first of them inbred.
    usual = squares / total
    copies = total / ((1.0 + usual * (1.0 - usual / total)) / 2.0 + total - usual)
    for side in range(2):
        mark, donor = rng.random() * total, row
        for place in range(found):
            donor = relatives[place]
            mark -= kinship[animals[donor].lineage]
            if mark < 0.0:
                break
        for at in range(0, 2 * LOCI, 2):
            gene = 0
            if found and rng.random() < copies:
                gene = animals[donor].genes[at + (rng.random() < 0.5)]
            elif rng.random() < animal.lethal:
                sizes.alleles += 1
                gene = sizes.alleles
            animal.genes[at + side] = gene
    animal.has_genes = True


@subroutine
def _to_counts(population: Population, site: int, classes: int, rules: Rules, step: int) -> None:
    """Merge a site's rows by sex, age and phase, and its lineages into one."""
    animals, lineages, rows = population.animals, population.lineages, population.sizes[0].animals
    number = 0.0
    for row in range(rows):
        number += animals[row].count * (animals[row].site == site)
    own = with_itself = lethal = 0.0
    for row in range(rows):
        animal = animals[row]
        if animal.site == site:
            if animal.has_genes:
                animal.lethal, animal.has_genes = 0.0, False
                for gene in animal.genes:
                    animal.lethal += (gene != 0) / (2.0 * LOCI)
            share = animal.count / number
            lineages[animal.lineage].weight += share
            own, lethal = own + share * lineages[animal.lineage].own, lethal + share * animal.lethal
            with_itself += share * population.kinship[animal.lineage, animal.lineage]
    within = (number * _mean_kinship(population) - with_itself) / (number - 1.0)
    new, cells = _new_lineage(population, number, own, within, step), population.lists[0]
    for cell in range(4 * classes):
        cells[cell] = NONE
    for row in range(rows):
        animal = animals[row]
        if animal.site == site:
            end_pair(animals, row)
            animal.lineage, animal.lethal = new, lethal
            if animal.released != NONE and step - animal.released < rules.release_matters:
                continue
            cell = 4 * animal.age + 2 * animal.sex + animal.phase
            if cells[cell] == NONE:
                cells[cell], animal.released = row, NONE
                continue
            into = animals[cells[cell]]
            both = into.count + animal.count
            into.inbreeding += (animal.inbreeding - into.inbreeding) * animal.count / both
            into.count, animal.count = min(both, _MOST_IN_A_ROW), 0.0


@subroutine
def set_detail(
    rng: np.random.Generator,
    population: Population,
    sites: NDArray,
    classes: int,
    rules: Rules,
    step: int,
) -> bool:
    """Hold each site in the detail that suits its numbers. True if any is held as counts."""
    animals, lineages, sizes = population.animals, population.lineages, population.sizes
    drop_dead(population, sites, step)
    any_counts = changed = False
    for place in range(len(sites)):
        site = sites[place]
        most = site.most_individuals / (2.0 if site.detail == COUNTS else 1.0)
        site.detail = PEDIGREE if site.number <= MOST_IN_PEDIGREE else COHORTS
        if site.number > most:
            site.detail, any_counts = COUNTS, True
            _to_counts(population, place, classes, rules, step)
    row = 0
    while row < sizes[0].animals:
        animal = animals[row]
        site = sites[animal.site]
        if site.detail != COUNTS:
            if animal.count > 1.0:
                split_off(animals, sizes, row, animal.count - 1.0)
                changed = True
            if not animal.has_genes and site.lethal_load > 0.0:
                _draw_genes(rng, population, row)
            old = animal.lineage
            if site.detail == PEDIGREE and lineages[old].shared:
                animal.lineage = _single_lineage(population, old, old, lineages[old].own, step)
                changed = True
        row += 1
    if any_counts or changed:
        drop_dead(population, sites, step)
    return any_counts


@subroutine
def gene_diversity(population: Population, site: int, number: float) -> float:
    """One less the mean kinship of all pairs, each animal with itself too. NONE is every site."""
    lineages, with_itself = population.lineages, 0.0
    for row in range(population.sizes[0].animals):
        animal = population.animals[row]
        if site in (NONE, animal.site):
            lineage, share = lineages[animal.lineage], animal.count / number
            lineage.weight += share
            with_itself += share * (
                lineage.own - population.kinship[animal.lineage, animal.lineage]
            )
    return 1.0 - _mean_kinship(population) - with_itself / number
