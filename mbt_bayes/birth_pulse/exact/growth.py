"""Stable population theory: the growth rate, the stable ages and reproductive value.

The growth rate r, per class, solves Euler and Lotka's sum_a exp(-r a) l(a) b(a) D(a, r) = 1, where
D is ``Schedule.discount``. If survivors in the last class dwindle more slowly than that, r is
their rate, since they are then the population.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.exact.chain import Chain, averaged
from mbt_bayes.birth_pulse.exact.laws import CERTAIN_DEATH, Index
from mbt_bayes.birth_pulse.exact.roots import Equation, rising_root
from mbt_bayes.birth_pulse.exact.schedule import Schedule, mean_decay, ratio

LEAST_GAP = 1e-12  # between r and the last class's own rate, so that sums over it converge
_NONE = 1e-300  # stands for no births under a logarithm


def pruned(schedule: Schedule) -> Schedule:
    """The same, with certain death wherever no newborn can get to, so that it cannot set r."""
    hazard, moves = schedule.laws.hazard, schedule.laws.moves
    present = schedule.life.reached.phases > 0
    for _ in schedule.newborn:
        present[-1] |= np.any(present[-1][:, None] & (moves[-1] > 0), axis=0)
    ends_life = np.all((hazard >= CERTAIN_DEATH) | ~present, axis=1)
    absent = np.zeros(hazard.shape, bool)
    absent[-1] = ~present[-1] & (hazard[-1] < np.where(present[-1], hazard[-1], np.inf).min(0))
    absent[1:] |= np.logical_or.accumulate(ends_life)[:-1, None]
    if not absent.any():
        return schedule
    laws = replace(schedule.laws, hazard=np.where(absent, CERTAIN_DEATH, hazard))
    return replace(schedule, laws=laws)


def last_class_rate(schedule: Schedule) -> Array:
    """The log of the share of the last class that survives each step, in the long run."""
    hazard, moves = schedule.laws.hazard[-1], schedule.laws.moves[-1]
    least = hazard.min(0)
    if np.all(hazard == least):
        return -least
    step = np.moveaxis(np.exp(least - hazard)[:, None] * moves, -1, 0)
    return np.log(np.abs(np.linalg.eigvals(step)).max(-1)) - least


def _log_lotka(schedule: Schedule) -> Equation:
    """The log of Euler and Lotka's sum, as a function of r."""
    phases, log_survival = schedule.life.reached
    births = averaged(phases, schedule.daughters)
    barren = np.where(births > 0, 0.0, -np.inf)
    barren[-1] = np.where(schedule.daughters[-1].any(0), 0.0, -np.inf)
    log_weights, ages = log_survival + barren, np.arange(len(births))[:, None]
    hazard, moves = schedule.laws.hazard[-1:], schedule.laws.moves[-1:]

    def log_sum(growth: Array) -> Array:
        last = Chain.decaying(phases[-1], hazard + growth, moves)
        births[-1] = averaged(phases[-1], last.for_ever(schedule.daughters[-1]))
        exponents = log_weights - ages * growth
        top = np.maximum(exponents.max(0), np.log(_NONE))
        terms = np.exp(exponents - top) * births * schedule.discount(growth)
        return top + np.log(terms.sum(0) + _NONE)

    return log_sum


def growth_rate(schedule: Schedule) -> Array:
    """r, per class: (trees,)."""
    schedule = pruned(schedule)
    edge = last_class_rate(schedule)
    log_R0 = np.log(np.clip(schedule.net_reproduction(), _NONE, 1 / _NONE))
    # Jensen's inequality puts r above log(R0) / T. It is below the highest rate of births.
    low = np.fmax(log_R0 / schedule.generation_time() - 1e-9, edge + LEAST_GAP)
    if schedule.spread:
        high = np.max(schedule.daughters * (1 + schedule.laws.hazard), axis=(0, 1))
    else:
        high = log_R0
    high = np.maximum(np.where(log_R0 > 0, high, 0.0), low) + 1e-9

    # The sum has a pole at the edge, and is smooth in the log of the distance from it.
    def equation_of(trees: Index) -> Equation:
        log_sum = _log_lotka(schedule if len(trees) == len(edge) else schedule.of_trees(trees))
        return lambda log_gap: -log_sum(edge[trees] + np.exp(log_gap))

    return edge + np.exp(rising_root(equation_of, np.log(low - edge), np.log(high - edge)))


def same_step(schedule: Schedule, growth: Array) -> Array:
    """The chance that a daughter starts her class 0 as her mother starts the class of her birth.

    Otherwise she starts it a step later. The chance c, (classes, trees), solves
    c + (1 - c) exp(-r) = D(a, r), so that a population that moves in steps grows at exactly r. It
    also follows that a newborn has on average less than one daughter who starts in her own step.
    """
    if not schedule.spread:
        return 1 - schedule.delay()
    growth = np.where(np.abs(growth) < 1e-6, 1e-6, growth)
    chance = np.clip((schedule.discount(growth) - np.exp(-growth)) / -np.expm1(-growth), 0, 1)
    at_once = chance[0] * averaged(schedule.newborn, schedule.daughters[0])
    chance[0] /= np.maximum(at_once * (1 + 1e-12), 1.0)  # rounding can bring it up to 1
    return chance


def _discounted(schedule: Schedule, growth: Array) -> Chain:
    return Chain.decaying(schedule.newborn, schedule.laws.hazard + growth, schedule.laws.moves)


def age_structure(schedule: Schedule, growth: Array, starts: Array, ends: Array) -> Array:
    """The share of each range of ages, where numbers follow exp(-r x) l(x): (ranges, trees).

    After a pulse of births every x is whole. With births spread, x runs through each class.
    """
    schedule = pruned(schedule)
    chain, rate = _discounted(schedule, growth), schedule.laws.hazard + growth
    within = mean_decay(rate) if schedule.spread else np.ones_like(rate)
    commonest = chain.reached.log_mass.max(0)
    sums = chain.between(within, np.append(starts, 0), np.append(ends, np.inf), commonest)
    return sums[:-1] / sums[-1]


def reproductive_value(schedule: Schedule, growth: Array, ages: Array) -> Array:
    """Her daughters to come, each discounted at r, relative to a newborn's: (ages, trees)."""
    schedule = pruned(schedule)
    births = schedule.daughters * schedule.discount(growth)[:, None]
    value = _discounted(schedule, growth).remaining(births)
    return ratio(schedule.by_age(value, ages), averaged(schedule.newborn, value[0]))
