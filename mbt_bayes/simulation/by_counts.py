"""Simulates a population of females as counts by age class and phase. Times are in classes.

In each step:

1. Females arrive, any above the ceiling die, and the population is counted.
2. Some die before the season. The rest breed, or do not.
3. Each daughter enters class 0 in this step, or waits for the next. That dates her birth.
4. The rest of the class's deaths follow, and any catastrophe. The survivors are a class older.

A year's census is taken in its first step: the females aged ``counted_from`` or more at its start,
and if that age is 0, those who then enter class 0. Stage 2 goes by the latest census that is known.

The counts have a row for each age class of the wild-born and the residents. If released females
fare differently, each release has a further block of such rows.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.jit import jit, lean
from mbt_bayes.simulation.draws import LitterTable, binomial, keep_at_random, poisson, young
from mbt_bayes.simulation.life import (
    BRED,
    BREEDING,
    EFFECTS,
    FIRST_YEAR_MORTALITY,
    GREATEST_EFFECT,
    IMMIGRATION,
    LATER_MORTALITY,
    LITTER,
    RESTING,
    bred_next,
    breeding_chance,
    mortality_effect,
    reaches_season,
    survives,
)

Whole = NDArray[np.int64]
# So that counts never overflow, a huge population is rescaled: each female stands for SCALE more.
SCALE = 1e50
_NEGLIGIBLE = 1e-9  # a share of the newborns
_EFFECTS = len(EFFECTS)
_NO_EFFECTS = np.where(np.arange(_EFFECTS) == BREEDING, 0.0, 1.0)


class Life(NamedTuple):
    """One tree's rates, with the scenario's changes. The last age class holds for ever."""

    hazard: Array  # (periods, blocks, classes)
    daughters: Array  # the same: the mean number that each young counts as
    log_odds: Array  # (classes, 2): of breeding, by phase
    same_step: Array  # (classes,): the chance that a daughter enters class 0 in her step of birth
    litters: LitterTable
    early: float
    rest: float
    classes_a_year: float  # at least 1
    slopes: Array  # (effects,): of density dependence
    usual: float


class Arrivals(NamedTuple):
    """Groups of females who join, in order of time."""

    step: Whole
    row: Whole
    females: Array
    survival: Array
    bred: Array  # the chance that a female is in that phase


class Immigrants(NamedTuple):
    """As ``birth_pulse.rates.Immigration``, for one tree and in classes."""

    rate: float = 0.0
    number: float = 0.0
    age: int = 0
    counted_from: int = 0
    bred: float = 0.0


class Plan(NamedTuple):
    """A scenario."""

    arrivals: Arrivals
    periods: Whole  # the step in which each period of ``Life`` starts
    threshold: float
    ceiling: float
    strikes: Array  # for each kind of catastrophe, the mean number in a step
    spared: Array  # and the chance of surviving one
    counted_from: int
    immigrants: Immigrants = Immigrants()
    earlier_census: float = math.nan  # of the year before the start; NaN for those at the start
    rescaled: int = 0  # how often the arrivals have been divided by SCALE


class Record(NamedTuple):
    """What is reported of each run, (runs, steps)."""

    log_sizes: Array
    lost: NDArray[np.bool_]
    censuses: Array  # the latest
    counted: Array  # the females aged ``counted_from`` or more, before the births
    breeders: Array
    census_range: Array  # (runs, 2): the least and the greatest of all steps


@lean
def _set_effects(life: Life, year: Array, census: float, effects: Array) -> None:
    """Fill in the effects of the year and density: as factors, except on the log odds."""
    for k in range(_EFFECTS):
        effect = year[k] + life.slopes[k] * (census - life.usual)
        effect = min(max(effect, -GREATEST_EFFECT), GREATEST_EFFECT)
        effects[k] = effect if k == BREEDING else math.exp(effect)


@lean
def _aged(counts: Array, youngest: int) -> float:
    """How many females are in that age class or an older one."""
    total = 0.0
    for block in range(len(counts)):
        for age in range(youngest, counts.shape[1]):
            total += counts[block, age, RESTING] + counts[block, age, BRED]
    return total


@partial(jit, _nrt=False, forceinline=True)  # a call would copy all of ``life``
def _season(
    rng: np.random.Generator,
    life: Life,
    period: int,
    block: int,
    age: int,
    females: Array,
    effects: Array,
) -> tuple[float, float]:
    """Take the ``females`` (2,) of one class through stage 2. Returns the mothers and daughters."""
    hazard = life.hazard[period, block, age] * effects[mortality_effect(age, life.classes_a_year)]
    reaches, mothers = reaches_season(hazard, life.early), 0.0
    for phase in (RESTING, BRED):
        if females[phase] == 0.0:
            continue
        alive = binomial(rng, females[phase], reaches)
        skips = breeding_chance(-life.log_odds[age, phase] - effects[BREEDING])
        breeders = binomial(rng, alive, 1.0 - skips)  # a negligible chance rounds to 0: no draw
        females[phase] = alive - breeders
        mothers += breeders
    lapsed = binomial(rng, females[BRED], 1.0 - bred_next(BRED, 0.0, life.rest))
    females[RESTING] += lapsed
    females[BRED] += mothers - lapsed
    born = young(rng, life.litters, age, mothers)
    each = life.daughters[period, block, age] * effects[LITTER]
    return mothers, born * np.floor(each) + binomial(rng, born, each - np.floor(each))


@lean
def _newborn_fertility(life: Life, period: int, effects: Array) -> float:
    """In proportion to a newborn's mean number of daughters in class 0."""
    reaches = reaches_season(life.hazard[period, 0, 0] * effects[FIRST_YEAR_MORTALITY], life.early)
    breeds = breeding_chance(life.log_odds[0, RESTING] + effects[BREEDING])
    return reaches * breeds * life.daughters[period, 0, 0] * effects[LITTER]


@jit
def _births(
    rng: np.random.Generator, life: Life, period: int, counts: Array, effects: Array
) -> tuple[float, float, float]:
    """Stages 2 and 3. Returns the mothers, the daughters who entered class 0, and those waiting."""
    breeders = entering = waiting = 0.0
    for block in range(len(counts)):
        for age in range(counts.shape[1] - 1, -1 if block else 0, -1):
            if counts[block, age, RESTING] + counts[block, age, BRED] > 0.0:
                mothers, born = _season(rng, life, period, block, age, counts[block, age], effects)
                at_once = binomial(rng, born, life.same_step[age])
                breeders += mothers
                entering, waiting = entering + at_once, waiting + born - at_once
    # Those in class 0 may have daughters who enter it too, round after round. Each round is smaller
    # than the last at the lasting rates, so whatever a good year or period adds to it waits.
    lasting = _newborn_fertility(life, len(life.hazard) - 1, _NO_EFFECTS)
    actual = _newborn_fertility(life, period, effects)
    same_step = life.same_step[0] * (lasting / actual if actual > lasting else 1.0)
    entered, females = entering, np.zeros(2)
    entering += counts[0, 0, RESTING]
    counts[0, 0, RESTING] = 0.0
    while entering > 0.0:
        females[RESTING], females[BRED] = entering, 0.0
        mothers, born = _season(rng, life, period, 0, 0, females, effects)
        counts[0, 0, RESTING] += females[RESTING]
        counts[0, 0, BRED] += females[BRED]
        entering = binomial(rng, born, same_step) if born > _NEGLIGIBLE * entered else 0.0
        breeders += mothers
        entered, waiting = entered + entering, waiting + born - entering
    return breeders, entered, waiting


@lean
def _grow_older(
    rng: np.random.Generator,
    life: Life,
    period: int,
    counts: Array,
    in_season: Array,
    effects: Array,
    spared: float,
) -> None:
    """Stage 4. The hazard that is left is the class's, less what fell before the season."""
    oldest = counts.shape[1] - 1
    for block in range(len(counts)):
        for age in range(oldest, -1, -1):
            if counts[block, age, RESTING] + counts[block, age, BRED] > 0.0:
                which = mortality_effect(age, life.classes_a_year)
                left = max(effects[which] - life.early * in_season[which], 0.0)
                survival = spared * survives(life.hazard[period, block, age] * left)
                for phase in (RESTING, BRED):
                    survivors = binomial(rng, counts[block, age, phase], survival)
                    counts[block, age, phase] = 0.0
                    counts[block, min(age + 1, oldest), phase] += survivors


@lean
def _admit(rng: np.random.Generator, counts: Array, row: int, females: float, bred: float) -> None:
    have_bred = binomial(rng, females, bred)
    counts[row, RESTING] += females - have_bred
    counts[row, BRED] += have_bred


@lean
def _rescale(cells: Array, rescaled: int) -> int:
    """Keep the counts within the range of a float. Returns how often they now stand divided."""
    alive = cells.sum()
    if alive == 0.0:
        return 0
    if alive <= SCALE**3 and (rescaled == 0 or alive >= SCALE):
        return rescaled
    change = 1 if alive > SCALE**3 else -1
    for cell in range(len(cells)):
        cells[cell] = np.rint(cells[cell] * SCALE ** float(-change))
    return rescaled + change


@jit
def _run(
    rng: np.random.Generator,
    life: Life,
    plan: Plan,
    years: Array,
    steps: Whole,
    record: Record,
    run: int,
) -> None:
    """Fill in one run. ``years`` (any number, effects) is gone through again if need be."""
    arrivals, immigrants, cells = plan.arrivals, plan.immigrants, np.zeros(2 * life.hazard[0].size)
    rows, counts = cells.reshape((-1, 2)), cells.reshape((-1, len(life.log_odds), 2))
    in_season, effects = np.zeros(_EFFECTS), np.zeros(_EFFECTS)
    census, least, greatest, expected_immigrants = plan.earlier_census, np.inf, 0.0, 0.0
    rescaled, group, report, period, year, fallen = plan.rescaled, 0, 0, 0, -1, False
    for step in range(steps[-1] + 1):
        while period + 1 < len(plan.periods) and plan.periods[period + 1] <= step:
            period += 1
        new_year = int(step / life.classes_a_year + 1e-9) > year
        while group < len(arrivals.step) and arrivals.step[group] == step:
            arrived = binomial(rng, arrivals.females[group], arrivals.survival[group])
            arrived = np.rint(arrived * SCALE ** float(plan.rescaled - rescaled))
            _admit(rng, rows, arrivals.row[group], arrived, arrivals.bred[group])
            group += 1
        if new_year and expected_immigrants > 0.0:
            _admit(rng, rows, immigrants.age, poisson(rng, expected_immigrants), immigrants.bred)
        if cells.sum() > plan.ceiling:
            keep_at_random(rng, cells, plan.ceiling)
        rescaled = _rescale(cells, rescaled)
        alive, weight = cells.sum(), SCALE ** float(min(rescaled, 2))
        few = rescaled == 0 and alive <= plan.threshold
        if few and group == len(arrivals.step):
            fallen = True

        counted = _aged(counts, plan.counted_from) * weight
        if new_year:
            year += 1
            attracting = _aged(counts, immigrants.counted_from)
            expected_immigrants = immigrants.number + immigrants.rate * attracting
            if plan.counted_from > 0 or math.isnan(census):
                census = counted
            _set_effects(life, years[year % len(years)], census, in_season)
        breeders, entered, waiting = _births(rng, life, period, counts, in_season)
        if new_year:
            if plan.counted_from == 0:
                census = counted + entered * weight
            _set_effects(life, years[year % len(years)], census, effects)
            expected_immigrants *= effects[IMMIGRATION]
            if alive > 0.0:
                least, greatest = min(least, census), max(greatest, census)
        spared = 1.0
        for kind in range(len(plan.strikes)):
            spared *= plan.spared[kind] ** poisson(rng, plan.strikes[kind])
        _grow_older(rng, life, period, counts, in_season, effects, spared)
        counts[0, 0, RESTING] = binomial(rng, waiting, spared)
        for which in (FIRST_YEAR_MORTALITY, LATER_MORTALITY):
            in_season[which] = effects[which]

        ended = alive == 0.0 and group == len(arrivals.step) and expected_immigrants == 0.0
        while report < len(steps) and (steps[report] == step or ended):
            record.log_sizes[run, report] = np.log(alive) + rescaled * math.log(SCALE)
            record.lost[run, report] = fallen or few
            record.censuses[run, report] = 0.0 if ended else census
            record.counted[run, report], record.breeders[run, report] = counted, breeders * weight
            report += 1
        if ended:
            break
    record.census_range[run, 0], record.census_range[run, 1] = min(least, greatest), greatest


@jit
def _run_all(
    rng: np.random.Generator, life: Life, plan: Plan, years: Array, steps: Whole, record: Record
) -> None:
    for run in range(len(record.lost)):
        _run(rng, life, plan, years[run // 2 % len(years)], steps, record, run)


def simulate(
    rng: np.random.Generator, life: Life, plan: Plan, years: Array, steps: Whole, runs: int
) -> Record:
    """So many runs, reported at each of ``steps``.

    Each pair of runs lives through the next sequence of ``years`` (sequences, years, effects).
    """
    shape = (runs, len(steps))
    log_sizes, censuses, counted, breeders = np.empty((4, *shape))
    lost, census_range = np.empty(shape, bool), np.empty((runs, 2))
    record = Record(log_sizes, lost, censuses, counted, breeders, census_range)
    _run_all(rng, life, plan, np.ascontiguousarray(years), steps, record)
    return record
