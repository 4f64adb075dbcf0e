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
from mbt_bayes.birth_pulse.exact.roots import Equation, rising_root
from mbt_bayes.birth_pulse.exact.schedule import Schedule, mean_decay, ratio
from mbt_bayes.birth_pulse.exact.transitions import CERTAIN_DEATH
from mbt_bayes.birth_pulse.litters import Index
from mbt_bayes.simulation.life import RESTING

LEAST_GAP = 1e-12  # between r and the last class's own rate, so that sums over it converge
_NONE = 1e-300  # stands for no births under a logarithm


def pruned(schedule: Schedule) -> Schedule:
    """The same, with certain death in classes that nobody reaches, so that they cannot set r."""
    unreached = np.logical_or.accumulate(schedule.hazard >= CERTAIN_DEATH)
    if not unreached.any():
        return schedule
    hazard = np.where(unreached, CERTAIN_DEATH, schedule.hazard)
    return replace(schedule, transitions=replace(schedule.transitions, hazard=hazard))


def _log_lotka(schedule: Schedule) -> Equation:
    """The log of Euler and Lotka's sum, as a function of r."""
    phases, log_survival = schedule.life.reached
    births = averaged(phases, schedule.daughters)
    barren = np.where(births > 0, 0.0, -np.inf)
    barren[-1] = np.where(schedule.daughters[-1].any(0), 0.0, -np.inf)
    log_weights, ages = log_survival + barren, np.arange(len(births))[:, None]
    hazard, moves = schedule.hazard[-1:], schedule.transitions.moves[-1:]

    def log_sum(growth: Array) -> Array:
        last = Chain.decaying(hazard + growth, moves)
        births[-1] = averaged(phases[-1], last.for_ever(schedule.daughters[-1]))
        exponents = log_weights - ages * growth
        top = np.maximum(exponents.max(0), np.log(_NONE))
        terms = np.exp(exponents - top) * births * schedule.discount(growth)
        return top + np.log(terms.sum(0) + _NONE)

    return log_sum


def growth_rate(schedule: Schedule) -> Array:
    """r, per class: (trees,)."""
    schedule = pruned(schedule)
    edge = -schedule.hazard[-1]
    log_R0 = np.log(np.clip(schedule.net_reproduction(), _NONE, 1 / _NONE))
    # Jensen's inequality puts r above log(R0) / T. It is below the highest rate of births.
    low = np.fmax(log_R0 / schedule.generation_time() - 1e-9, edge + LEAST_GAP)
    if schedule.spread:
        high = np.max(schedule.daughters * (1 + schedule.hazard[:, None]), axis=(0, 1))
    else:
        high = log_R0
    high = np.maximum(np.where(log_R0 > 0, high, 0.0), low) + 1e-9

    # The sum has a pole at the edge, and is smooth in the log of the distance from it.
    def equation_of(trees: Index) -> Equation:
        log_sum = _log_lotka(schedule if len(trees) == len(edge) else schedule.part(trees=trees))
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
    at_once = chance[0] * schedule.daughters[0, RESTING]
    chance[0] /= np.maximum(at_once * (1 + 1e-12), 1.0)  # rounding can bring it up to 1
    return chance


def _discounted(schedule: Schedule, growth: Array) -> Chain:
    return Chain.decaying(schedule.hazard + growth, schedule.transitions.moves)


def age_structure(schedule: Schedule, growth: Array, starts: Array, ends: Array) -> Array:
    """The share of each range of ages, where numbers follow exp(-r x) l(x): (ranges, trees).

    After a pulse of births every x is whole. With births spread, x runs through each class.
    """
    schedule = pruned(schedule)
    chain, rate = _discounted(schedule, growth), schedule.hazard + growth
    within = mean_decay(rate) if schedule.spread else np.ones_like(rate)
    commonest = chain.reached.log_mass.max(0)
    sums = chain.between(
        np.stack([within] * 2, 1), np.append(starts, 0), np.append(ends, np.inf), commonest
    )
    return sums[:-1] / sums[-1]


def reproductive_value(schedule: Schedule, growth: Array, ages: Array) -> Array:
    """Her daughters to come, each discounted at r, relative to a newborn's: (ages, trees)."""
    schedule = pruned(schedule)
    births = schedule.daughters * schedule.discount(growth)[:, None]
    value = _discounted(schedule, growth).remaining(births)
    return ratio(schedule.by_age(value, ages), value[0, RESTING])
