"""One history of a population, as counts by age class and phase. Ages and times are in classes.

In each step:

1. Females arrive, any above the ceiling die, and the population is counted.
2. Some die before the season. The rest breed, or do not.
3. Each daughter enters class 0 in this step, or waits for the next. That dates her birth.
4. The rest of the class's deaths follow, and any catastrophe. The survivors are a class older.

A year's census is taken in its first step: the females aged ``counted_from`` or more at its start,
and if that age is 0, those who then enter class 0. Stage 2 goes by the latest census that is known.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.jit import jit, lean
from mbt_bayes.simulation.draws import LitterLaw, binomial, keep_at_random, poisson, young

RESTING, BRED = 0, 1
FIRST_YEAR, LATER, BREEDING = range(3)  # what a year, or crowding, shifts
GREATEST_SHIFT = 30.0
# So that counts never overflow, a huge population is folded: each female stands for FOLD more.
FOLD = 1e50
_NEGLIGIBLE = 1e-9  # a share of the newborns


class Life(NamedTuple):
    """One tree's rates by age class, with the scenario's changes. The last class holds for ever."""

    hazard: Array
    odds: Array  # (classes, 2): of breeding, by phase
    daughters: Array  # the mean number that each young counts as
    same_step: Array  # the chance that a daughter enters class 0 in the step of her birth
    early: float
    rest: float
    slopes: Array  # (3,): of crowding
    usual: float
    arriving_bred: Array  # for each arrival, the chance that a female is in that phase


class Plan(NamedTuple):
    """A scenario. The first four arrays describe its arrivals, in order of time."""

    when: NDArray[np.int64]
    age: NDArray[np.int64]
    females: Array
    survival: Array
    threshold: float
    ceiling: float
    strikes: Array  # for each kind of catastrophe, the mean number in a step
    spared: Array  # and the chance of surviving one
    classes_a_year: float  # at least 1
    counted_from: int
    earlier_census: float  # of the year before the start; NaN to take the females at the start
    folds: int  # how often the arrivals have been folded


class Histories(NamedTuple):
    """Three arrays (runs, reported steps), and each run's least and greatest census (runs, 2)."""

    log_sizes: Array
    lost: NDArray[np.bool_]
    censuses: Array
    census_range: Array


@lean
def _factors(life: Life, year: Array, census: float, factors: Array) -> None:
    """Fill in what multiplies the two hazards and the odds of breeding."""
    for k in range(3):
        shift = year[k] + life.slopes[k] * (census - life.usual)
        factors[k] = math.exp(min(max(shift, -GREATEST_SHIFT), GREATEST_SHIFT))


@lean
def _season(
    rng: np.random.Generator,
    life: Life,
    litters: LitterLaw,
    age: int,
    females: Array,
    hazard_factor: float,
    odds_factor: float,
) -> float:
    """Take the ``females`` (2,) of one class through stage 2, and return their daughters."""
    reaches = math.exp(-life.early * life.hazard[age] * hazard_factor)
    mothers = 0.0
    for phase in (RESTING, BRED):
        alive = binomial(rng, females[phase], reaches)
        breeders = binomial(rng, alive, 1.0 - 1.0 / (1.0 + life.odds[age, phase] * odds_factor))
        females[phase] = alive - breeders
        mothers += breeders
    lapsed = binomial(rng, females[BRED], life.rest)
    females[RESTING] += lapsed
    females[BRED] += mothers - lapsed
    born, each = young(rng, litters, age, mothers), life.daughters[age]
    return born * np.floor(each) + binomial(rng, born, each - np.floor(each))


@lean
def _newborn_fertility(life: Life, hazard_factor: float, odds_factor: float) -> float:
    """A newborn's chance of breeding in class 0."""
    reaches = math.exp(-life.early * life.hazard[0] * hazard_factor)
    return reaches * (1.0 - 1.0 / (1.0 + life.odds[0, RESTING] * odds_factor))


@jit
def _births(
    rng: np.random.Generator,
    life: Life,
    litters: LitterLaw,
    first_year: float,
    counts: Array,
    factors: Array,
) -> tuple[float, float]:
    """Stages 2 and 3. Returns how many daughters entered class 0, and how many are waiting."""
    entering = waiting = 0.0
    for age in range(len(counts) - 1, 0, -1):
        if counts[age, RESTING] + counts[age, BRED] > 0.0:
            harder = factors[FIRST_YEAR if age < first_year else LATER]
            born = _season(rng, life, litters, age, counts[age], harder, factors[BREEDING])
            at_once = binomial(rng, born, life.same_step[age])
            entering, waiting = entering + at_once, waiting + born - at_once
    # Those in class 0 may have daughters who enter it too, round after round. Each round is smaller
    # than the last at the fitted rates, so whatever a good year adds to it waits.
    harder, keener, same_step = factors[FIRST_YEAR], factors[BREEDING], life.same_step[0]
    fitted, actual = _newborn_fertility(life, 1.0, 1.0), _newborn_fertility(life, harder, keener)
    if actual > fitted:
        same_step *= fitted / actual
    entered, females = entering, np.zeros(2)
    entering += counts[0, RESTING]
    counts[0, RESTING] = 0.0
    while entering > 0.0:
        females[RESTING], females[BRED] = entering, 0.0
        born = _season(rng, life, litters, 0, females, harder, keener)
        counts[0, RESTING] += females[RESTING]
        counts[0, BRED] += females[BRED]
        entering = binomial(rng, born, same_step) if born > _NEGLIGIBLE * entered else 0.0
        entered, waiting = entered + entering, waiting + born - entering
    return entered, waiting


@lean
def _grow_older(
    rng: np.random.Generator,
    life: Life,
    first_year: float,
    counts: Array,
    earlier_factors: Array,
    factors: Array,
    spared: float,
) -> None:
    """Stage 4. The hazard that is left is the class's, less what fell before the season."""
    oldest = len(counts) - 1
    for age in range(oldest, -1, -1):
        if counts[age, RESTING] + counts[age, BRED] > 0.0:
            which = FIRST_YEAR if age < first_year else LATER
            left = life.hazard[age] * max(factors[which] - life.early * earlier_factors[which], 0.0)
            survival = spared * math.exp(-left)
            for phase in (RESTING, BRED):
                survivors = binomial(rng, counts[age, phase], survival)
                counts[age, phase] = 0.0
                counts[min(age + 1, oldest), phase] += survivors


@jit
def _run(
    rng: np.random.Generator,
    life: Life,
    litters: LitterLaw,
    plan: Plan,
    years: Array,
    steps: NDArray[np.int64],
    log_sizes: Array,
    lost: NDArray[np.bool_],
    censuses: Array,
) -> tuple[float, float]:
    """Fill in the last three arrays at each of ``steps``; return the least and greatest census.

    ``years`` (any number, 3) holds each year's shifts, and is gone through again if need be.
    """
    cells = np.zeros(2 * len(life.hazard))
    counts, season_factors, factors = cells.reshape((-1, 2)), np.ones(3), np.ones(3)
    census, least, greatest = plan.earlier_census, np.inf, 0.0
    folds, group, report, year, fallen = plan.folds, 0, 0, -1, False
    for step in range(steps[-1] + 1):
        while group < len(plan.when) and plan.when[group] == step:
            arrived = binomial(rng, plan.females[group], plan.survival[group])
            arrived = np.rint(arrived * FOLD ** float(plan.folds - folds))
            bred = binomial(rng, arrived, life.arriving_bred[group])
            counts[plan.age[group], RESTING] += arrived - bred
            counts[plan.age[group], BRED] += bred
            group += 1
        if cells.sum() > plan.ceiling:
            keep_at_random(rng, cells, plan.ceiling)
        alive = cells.sum()
        if alive == 0.0:
            folds = 0
        elif alive > FOLD**3 or (folds > 0 and alive < FOLD):
            change = 1 if alive > FOLD**3 else -1
            for cell in range(len(cells)):
                cells[cell] = np.rint(cells[cell] * FOLD ** float(-change))
            alive, folds = cells.sum(), folds + change
        few = folds == 0 and alive <= plan.threshold
        if few and group == len(plan.when):
            fallen = True

        new_year = int(step / plan.classes_a_year + 1e-9) > year
        counted, weight = cells[2 * plan.counted_from :].sum(), FOLD ** float(min(folds, 2))
        if new_year:
            year += 1
            if plan.counted_from > 0 or math.isnan(census):
                census = counted * weight
            _factors(life, years[year % len(years)], census, season_factors)
        entered, waiting = _births(rng, life, litters, plan.classes_a_year, counts, season_factors)
        if new_year:
            if plan.counted_from == 0:
                census = (counted + entered) * weight
            _factors(life, years[year % len(years)], census, factors)
            if alive > 0.0:
                least, greatest = min(least, census), max(greatest, census)
        spared = 1.0
        for kind in range(len(plan.strikes)):
            spared *= plan.spared[kind] ** poisson(rng, plan.strikes[kind])
        _grow_older(rng, life, plan.classes_a_year, counts, season_factors, factors, spared)
        counts[0, RESTING] = binomial(rng, waiting, spared)
        season_factors[FIRST_YEAR], season_factors[LATER] = factors[FIRST_YEAR], factors[LATER]

        ended = alive == 0.0 and group == len(plan.when)
        while report < len(steps) and (steps[report] == step or ended):
            log_sizes[report] = math.log(alive) + folds * math.log(FOLD) if alive else -np.inf
            lost[report], censuses[report] = fallen or few, 0.0 if ended else census
            report += 1
        if ended:
            break
    return min(least, greatest), greatest


@jit
def run_through(
    rng: np.random.Generator,
    life: Life,
    litters: LitterLaw,
    plan: Plan,
    years: Array,
    steps: NDArray[np.int64],
    found: Histories,
) -> None:
    """Fill in ``found``. Each pair of its runs lives through the next sequence of ``years``."""
    for k in range(len(found.lost)):
        rows = found.log_sizes[k], found.lost[k], found.censuses[k]
        least, greatest = _run(rng, life, litters, plan, years[k // 2 % len(years)], steps, *rows)
        found.census_range[k, 0], found.census_range[k, 1] = least, greatest
