"""Whether a family ever dies out, which does not depend on when in a class its young are born.

Let u be the chance that a newborn's family persists. That of a female in class a persists if that
of a daughter of this class does, or if none does and she survives to found one later:

    y(a) = founds(a, u) + (P(a) - founds_and_survives(a, u)) y(a + 1),    u = y(0) when resting.
"""

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.exact.chain import LEAST_LEAK, Chain
from mbt_bayes.birth_pulse.exact.roots import Equation, rising_root
from mbt_bayes.birth_pulse.exact.schedule import Schedule
from mbt_bayes.birth_pulse.litters import Index
from mbt_bayes.simulation.life import RESTING

_LEAST_CHANCE = 1e-15


def persistence(schedule: Schedule, u: Array) -> tuple[Chain, Array]:
    """The chain of the living with no persisting daughter yet, and y (classes, 2, trees)."""
    founds, and_survives = schedule.transitions.successes(schedule.through_daughters(u))
    life = schedule.life
    steps = np.maximum(life.steps - and_survives, 0)
    chain = Chain(steps, life.leaks + and_survives.sum(2))
    founds[-1] += LEAST_LEAK * (life.leaks[-1] == 0)  # a female who never dies persists
    return chain, chain.remaining(founds)


def newborn_persistence(schedule: Schedule) -> Array:
    """u, (trees,). It is exactly 0 if R0 is at most 1, unless she may live for ever."""
    result = np.zeros(schedule.hazard.shape[-1])
    immortal = schedule.hazard[-1] == 0
    hopeful = np.flatnonzero((schedule.net_reproduction() > 1) | immortal)

    # Dividing by u removes the root at 0, and leaves an equation that is nearly a straight line.
    def equation_of(trees: Index) -> Equation:
        some = schedule if len(trees) == len(result) else schedule.part(trees=hopeful[trees])
        return lambda u: u / (persistence(some, u)[1][0, RESTING] + LEAST_LEAK) - 1

    if len(hopeful):
        ones = np.ones(len(hopeful))
        result[hopeful] = rising_root(equation_of, _LEAST_CHANCE * ones, ones)
    return np.where(result > _LEAST_CHANCE, result, 0.0)


def persistence_by_age(schedule: Schedule, u: Array, ages: Array) -> Array:
    """The chance that the family of a female of each age never dies out, (ages, trees)."""
    return np.clip(schedule.by_age(persistence(schedule, u)[1], ages), 0, 1)
