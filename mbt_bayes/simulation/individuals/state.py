"""The tables that one run reads and changes. Ages and times are in classes.

A row of ``animals`` is normally one animal. Its ``count`` is above 1 for a litter that has not yet
come through its first class, for animals that have just arrived, and at a site held as counts.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.jit import also_compiled
from mbt_bayes.simulation.draws import binomial
from mbt_bayes.simulation.life import EFFECTS

Row: TypeAlias = Any  # of one of these tables; compiled code reads its fields as attributes

FEMALE, MALE = 0, 1
NONE = -1  # as a row, a site or a sex
NO_MATING, POLYGYNY, MONOGAMY, LIFELONG = range(4)
LOCI = 10  # that may hold recessive lethal alleles
WAITING = -1  # the age of a newborn who enters class 0 at the next count

# The detail in which a site is followed, which falls as its numbers grow.
PEDIGREE = 0  # each animal has its own kinship with every other
COHORTS = 1  # each animal is followed, and those born together share their mean kinships
COUNTS = 2  # numbers by sex, age and phase, with one mean kinship
MOST_IN_PEDIGREE = 300


def _record(floats: str = "", integers: str = "", *others: tuple) -> np.dtype:
    fields = [(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()]
    return np.dtype([*fields, *others], align=True)


# ``lineage`` is a row of the kinship matrix; ``mother``, ``father`` and ``mate`` are rows of
# animals; ``released`` is a step, or NONE. ``genes`` are 0, or the number of a lethal allele; until
# they are drawn, ``lethal`` is the chance that each is one. ``counted`` is the count as the step
# began, and ``young`` the offspring since. ``bred_next`` is the share whose next phase is BRED.
ANIMAL = _record(
    "count counted young inbreeding lethal bred_next",
    "site sex age phase released lineage mother father mate",
    ("has_genes", "?"),
    ("has_mated", "?"),
    ("genes", "i4", 2 * LOCI),
)
# ``own`` is a member's kinship with itself. A lineage is kept, even if empty, ``until`` that step.
LINEAGE = _record("members own weight", "until", ("shared", "?"))
# By site, sex and age. The slopes multiply F less the site's ``usual_inbreeding``. ``usual_births``
# is the chance of breeding, times any permanent change, for which ``same_step`` was worked out.
SLOPES = ("hazard_slope", "breeding_slope", "litter_slope")
RATES = _record(
    "hazard hazard_slope breeding_slope litter_slope same_step usual_births arriving_bred",
    "",
    ("log_odds", "f8", 2),
    ("can_father", "?"),
)
# ``load`` is the haploid B, of which ``lethal_load`` is due to lethal alleles. The hazards hold it
# at F = ``load_from``. The last three arrays are a year's ``EFFECTS``, and their exponentials.
SITE = _record(
    "capacity most_individuals early rest daughter_share usual_census usual_inbreeding "
    "load lethal_load load_from census number",
    "counted_from detail",
    ("density_slopes", "f8", len(EFFECTS)),
    ("effects", "f8", len(EFFECTS)),
    ("season_factors", "f8", len(EFFECTS)),
    ("factors", "f8", len(EFFECTS)),
)
_RANGE = ("f8", 2)
CHANGE = _record(
    "mortality fertility",
    "site sex",
    ("ages", *_RANGE),
    ("times", *_RANGE),
    ("since_release", *_RANGE),
    ("released_only", "?"),
)
DISPERSAL = _record("rate deaths", "source to sex", ("ages", *_RANGE))
# Residents, a release or a removal, of one sex at one step. ``source`` is NONE for animals from
# outside, and ``to`` for a removal. ``move`` is its row in the tables of deaths and shortfalls.
EVENT = _record("count", "step move source to sex lineage released", ("ages", *_RANGE))
CENSUS = _record("females males gene_diversity inbreeding", "", ("lost", "?"))
SIZES = _record("", "animals lineages next_free alleles")


class Population(NamedTuple):
    """The first ``sizes[0].animals`` rows of ``animals`` are in use, and so for ``lineages``."""

    animals: NDArray
    lineages: NDArray
    kinship: NDArray[np.float32]  # between two different animals, by lineage
    sizes: NDArray
    blend: NDArray[np.float32]  # working space: a row of kinships
    lists: NDArray[np.int64]  # working space: two lists of rows


class Rules(NamedTuple):
    """The numbers that all the runs of a scenario share."""

    mating: int
    threshold: float
    ceiling: float
    classes_a_year: float
    last_arrivals: Array  # for each column of the census, the step after which nobody joins
    release_matters: float  # for so many steps, by way of a change


class Conditions(NamedTuple):
    """What is drawn for a run before it starts. In a batch, each array has the runs first."""

    sites: NDArray
    changes: NDArray
    dispersal: NDArray
    deaths: Array  # (moves, sexes, ages): at release
    years: Array  # (sites, years, effects)
    spared: Array  # (steps, sites): the chance of surviving that step's catastrophes


class OutOfRoomError(Exception):
    """A run needs more rows of "animals" or of "lineages" than it was given."""


# For a function that only compiled code calls. A wrapper for Python would double its compile time.
subroutine = register_jitable(error_model="numpy", fastmath=False, _nrt=False)


@also_compiled
def successes(rng: np.random.Generator, count: float, chance: float) -> float:
    """``binomial``, without the cost of a call in the usual case of one animal."""
    if count == 1.0 and 0.0 < chance < 1.0:
        return 1.0 if rng.random() < chance else 0.0
    if count == 0.0 or chance <= 0.0:
        return 0.0
    return count if chance >= 1.0 else binomial(rng, count, chance)


@also_compiled
def new_row(animals: NDArray, sizes: NDArray, like: int) -> int:
    """Add a row that is a copy of another."""
    row = sizes[0].animals
    if row == len(animals):
        raise OutOfRoomError("animals")
    sizes[0].animals = row + 1
    animals[row] = animals[like]
    return row


@subroutine
def split_off(animals: NDArray, sizes: NDArray, row: int, count: float) -> int:
    """The row that holds so many of a row's animals, and no others."""
    if count == animals[row].count:
        return row
    part = new_row(animals, sizes, row)
    animals[row].count -= count
    animals[part].count = count
    return part


@also_compiled
def end_pair(animals: NDArray, row: int) -> None:
    """Free an animal and its mate, if it has one."""
    if animals[row].mate != NONE:
        animals[animals[row].mate].mate = NONE
        animals[row].mate = NONE


@subroutine
def drop_dead(population: Population, sites: NDArray, step: int) -> None:
    """Close up the rows, and count the animals of each site and lineage afresh."""
    animals, lineages, sizes = population.animals, population.lineages, population.sizes[0]
    for site in range(len(sites)):
        sites[site].number = 0.0
    for lineage in range(sizes.lineages):
        lineages[lineage].members = 0.0
    for row in range(sizes.animals - 1, -1, -1):
        animal = animals[row]
        if animal.count > 0.0:
            sites[animal.site].number += animal.count
            lineages[animal.lineage].members += animal.count
            animal.counted = animal.count
            continue
        end_pair(animals, row)
        sizes.animals -= 1
        if row < sizes.animals:
            animals[row] = animals[sizes.animals]
            if animal.mate != NONE:
                animals[animal.mate].mate = row
    while sizes.lineages > 0:
        last = lineages[sizes.lineages - 1]
        if last.members > 0.0 or last.until >= step:
            break
        sizes.lineages -= 1
    sizes.next_free = 0


@also_compiled
def overlap(age: int, first: float, last: float) -> float:
    """The share of a class that lies in a range."""
    return max(min(age + 1.0, last) - max(age, first), 0.0)
