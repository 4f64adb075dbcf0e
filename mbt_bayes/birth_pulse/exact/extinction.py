"""Whether a family ever dies out, which does not depend on when in a class its young are born.

Let u be the chance that a newborn's family lasts. That of a female in class a lasts if one of this
class's daughters' does, or if none does and she survives to found a lasting one later:

    y(a) = founds(a, u) + (P(a) - founds_and_survives(a, u)) y(a + 1),    u = newborn . y(0).
"""

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.exact.chain import LEAST_LEAK, Chain, averaged
from mbt_bayes.birth_pulse.exact.laws import Index
from mbt_bayes.birth_pulse.exact.roots import Equation, rising_root
from mbt_bayes.birth_pulse.exact.schedule import Schedule

_LEAST_CHANCE = 1e-15


def waiting(schedule: Schedule, lasting: Array) -> tuple[Chain, Array]:
    """The chain of those alive with no lasting daughter yet, and y (classes, n, trees)."""
    founds, and_survives = schedule.laws.successes(schedule.through_daughters(lasting))
    life = schedule.life
    steps = np.maximum(life.steps - and_survives, 0)
    chain = Chain(life.start, steps, life.leaks + and_survives.sum(2))
    founds[-1] += LEAST_LEAK * (life.leaks[-1] == 0)  # she lasts who never dies
    return chain, chain.remaining(founds)


def newborn_lasting(schedule: Schedule) -> Array:
    """u, (trees,). It is exactly 0 if R0 is at most 1, unless she may live for ever."""
    result = np.zeros(schedule.newborn.shape[-1])
    immortal = np.any(schedule.life.leaks[-1] == 0, axis=0)
    hopeful = np.flatnonzero((schedule.net_reproduction() > 1) | immortal)

    # Dividing by u removes the root at 0, and leaves an equation that is nearly a straight line.
    def equation_of(trees: Index) -> Equation:
        some = schedule if len(trees) == len(result) else schedule.of_trees(hopeful[trees])
        return lambda u: u / (averaged(some.newborn, waiting(some, u)[1][0]) + LEAST_LEAK) - 1

    if len(hopeful):
        ones = np.ones(len(hopeful))
        result[hopeful] = rising_root(equation_of, _LEAST_CHANCE * ones, ones)
    return np.where(result > _LEAST_CHANCE, result, 0.0)


def lasting_by_age(schedule: Schedule, lasting: Array, ages: Array) -> Array:
    """The chance that the family of a female of each age never dies out, (ages, trees)."""
    return np.clip(schedule.by_age(waiting(schedule, lasting)[1], ages), 0, 1)
