"""Random numbers of females, at a cost that does not grow with the number.

Counts are floats, so that they can pass any integer. Each draw is exact for small counts, where
demographic stochasticity decides a population's fate. For large ones a continuous distribution with
the same mean and variance stands in.
"""

import math
from typing import NamedTuple

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.jit import jit, lean

LISTED, WIDE, POISSON = range(3)  # the kinds of litter
_NEARLY_NORMAL = 25.0  # a variance
_HANDFUL = 8  # so few trials are quicker made one by one
_FEW = 40  # so many are dealt with one by one


class LitterTable(NamedTuple):
    """One tree's litters, by age class. birth_pulse/litters.py describes the kinds."""

    kind: int
    mean: Array
    variance: Array
    parameter: Array  # the shape of a wide litter, or the rate of a Poisson one
    at_most: Array  # (classes, sizes): the chance that a listed litter is at most 1, 2, ...


@lean
def binomial(rng: np.random.Generator, trials: float, chance: float) -> float:
    """The number of successes."""
    if trials == 0.0 or chance <= 0.0:
        return 0.0
    if chance >= 1.0:
        return trials
    if trials <= _HANDFUL:
        count = 0.0
        for _ in range(int(trials)):
            count += rng.random() < chance
        return count
    variance = trials * chance * (1.0 - chance)
    if variance > _NEARLY_NORMAL:
        drawn = np.rint(trials * chance + math.sqrt(variance) * rng.standard_normal())
        return min(max(drawn, 0.0), trials)
    # Count the rarer outcome, by adding up P(0), P(1), ... until they pass a uniform number.
    rare = min(chance, 1.0 - chance)
    count, term, odds = 0.0, math.exp(trials * math.log1p(-rare)), rare / (1.0 - rare)
    left = rng.random() - term
    while left > 0.0 and term > 0.0 and count < trials:
        term *= odds * (trials - count) / (count + 1.0)
        left -= term
        count += 1.0
    return count if chance <= 0.5 else trials - count


@jit
def poisson(rng: np.random.Generator, mean: float) -> float:
    """A Poisson count."""
    if mean > _NEARLY_NORMAL**2:
        return np.rint(mean + math.sqrt(mean) * rng.standard_normal())
    return float(rng.poisson(mean))


@lean
def young(rng: np.random.Generator, litters: LitterTable, age: int, mothers: float) -> float:
    """The sum of the litters of so many mothers of one age class."""
    extra, variance = (
        litters.mean[age] - 1.0,
        litters.variance[age],
    )  # of the young beyond the first
    if mothers == 0.0 or extra <= 0.0 or variance <= 0.0:
        return mothers * np.rint(litters.mean[age])
    if litters.kind == WIDE:  # a sum of negative binomials is one
        shape = litters.parameter[age]
        return mothers + poisson(rng, rng.standard_gamma(mothers * shape) * extra / shape)
    if mothers > _FEW:  # a gamma variable, rounded at random so as to keep its mean
        drawn = rng.standard_gamma(mothers * extra**2 / variance) * variance / extra
        return mothers + np.floor(drawn + rng.random())
    total = mothers
    for _ in range(int(mothers)):
        mark = rng.random()
        if litters.kind == POISSON:  # as arrivals: when the first came, and how many came after it
            rate = litters.parameter[age]
            total += poisson(rng, max(rate + math.log1p(mark * math.expm1(-rate)), 0.0))
        else:
            size = 0
            while size < litters.at_most.shape[1] - 1 and mark > litters.at_most[age, size]:
                size += 1
            total += size
    return total


@jit
def keep_at_random(rng: np.random.Generator, counts: Array, wanted: float) -> None:
    """Reduce the flat ``counts`` to ``wanted`` females in all, each as likely as any to be kept.

    Females move at random between those kept and those turned away, until the number is right.
    """
    turned_away = np.zeros(len(counts))
    while counts.sum() != wanted:
        excess = counts.sum() - wanted
        source, sink = (counts, turned_away) if excess > 0.0 else (turned_away, counts)
        available = source.sum()
        if abs(excess) > _FEW:
            for cell in range(len(counts)):
                moved = binomial(rng, source[cell], abs(excess) / available)
                source[cell] -= moved
                sink[cell] += moved
            continue
        for gone in range(int(abs(excess))):
            mark, cell = rng.random() * (available - gone), 0
            while cell < len(counts) - 1 and mark >= source[cell]:
                mark -= source[cell]
                cell += 1
            source[cell] -= 1.0
            sink[cell] += 1.0
