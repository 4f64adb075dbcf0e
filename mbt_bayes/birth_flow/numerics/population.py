"""Simulation of a whole population, event by event, in continuous time and bounded memory.

Females are kept by phase, each with her time of birth. Events are proposed at the phase's highest
rate over all ages and accepted at the rate for her age, which is exact (Lewis and Shedler's
thinning). Only when ``room`` females are alive is a random half kept, each standing for two.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.birth_flow.numerics.simulate import choose
from mbt_bayes.numerics.jit import jit

# A population that has grown this much, since its last release, has forgotten how it started.
_SETTLED = math.log(10.0)


@jit
def _resample(rng: np.random.Generator, born: NDArray, count: NDArray, factor: float) -> int:
    """Keep each female with probability ``factor``, or above 1 copy her with the excess."""
    alive = 0
    for i in range(len(count)):
        for k in range(count[i] - 1, -1, -1):
            mark = rng.random()
            if mark >= factor:
                count[i] -= 1
                born[i, k] = born[i, count[i]]
            elif mark < factor - 1.0:
                born[i, count[i]] = born[i, k]
                count[i] += 1
        alive += count[i]
    return alive


@jit
def run(
    rng: np.random.Generator,
    tree: tuple,
    arrivals: tuple,
    limits: tuple,
    catastrophes: tuple,
    times: NDArray,
    born: NDArray,
    log_sizes: NDArray,
    lost: NDArray,
) -> bool:
    """One history: the log of the size, and whether the population is lost, at each time.

    ``tree`` is alpha; the ages at which rates change; the rates (pieces, n, 2 n + 1) of moving to
    each phase without a birth, with one, and of dying; their largest total by phase; the growth
    rate. ``arrivals`` is, for each group in order of time: time, age, number, chance of surviving
    the release, and phases. ``limits`` is the threshold, the ceiling, the size above which a
    settled population grows as its mean does, and the most events allowed. ``catastrophes`` is
    their rates and survivals. ``born`` (n, room) is work space. False if the events ran out.
    """
    alpha, breaks, events, bound, growth = tree
    when, ages, numbers, survive, phases = arrivals
    threshold, ceiling, large, budget = limits
    strikes, spared = catastrophes
    n, room = born.shape
    count, load = np.zeros(n, np.int64), np.zeros(n)
    strike_rate = 0.0
    for rate in strikes:
        strike_rate += rate
    strike = rng.standard_exponential() / strike_rate
    time = clock = log_weight = 0.0  # ages are read from ``clock``, which stops while coasting
    alive, group, waiting, t, weight, fallen = 0, 0, numbers[0], 0, 1.0, False
    while t < len(times):
        arrival = when[group] if group < len(when) else np.inf
        stop = min(times[t], arrival, strike)
        settled = growth * (time - when[-1]) > _SETTLED and time > when[-1]
        if arrival <= time:
            if waiting > 0:
                waiting -= 1
                if rng.random() * weight < survive[group]:
                    i = choose(rng, phases[group], 1.0)
                    born[i, count[i]] = clock - ages[group]
                    count[i] += 1
                    alive += 1
            else:
                group += 1
                waiting = numbers[min(group, len(when) - 1)]
        elif strike <= time:
            survival = spared[choose(rng, strikes, strike_rate)]
            log_weight += math.log(survival) if survival > 0.0 else -np.inf
            if log_weight < 0.0:
                alive, log_weight = _resample(rng, born, count, math.exp(log_weight)), 0.0
            weight = math.exp(log_weight)
            strike += rng.standard_exponential() / strike_rate
        elif times[t] <= time:
            log_sizes[t] = math.log(alive) + log_weight if alive else -np.inf
            lost[t] = fallen or alive * weight <= threshold
            t += 1
        elif settled and alive * weight >= large:
            log_weight = min(log_weight + growth * (stop - time), math.log(ceiling / alive))
            time, weight = stop, math.exp(log_weight)
        else:
            total = 0.0
            for i in range(n):
                load[i] = count[i] * bound[i]
                total += load[i]
            wait = rng.standard_exponential() / total
            if not wait < stop - time:
                time, clock = stop, clock + stop - time
                continue
            time, clock, budget = time + wait, clock + wait, budget - 1
            if budget < 0:
                return False
            i = choose(rng, load, total)
            place = rng.random() * count[i]
            k, piece = int(place), 0
            birth = born[i, k]
            while piece < len(breaks) and clock - birth >= breaks[piece]:
                piece += 1
            mark, event = (place - k) * bound[i], 0
            while event <= 2 * n and mark >= events[piece, i, event]:
                mark -= events[piece, i, event]
                event += 1
            if event <= 2 * n:
                count[i] -= 1
                born[i, k] = born[i, count[i]]
                alive -= 1
            if event < 2 * n:
                i = event if event < n else event - n
                born[i, count[i]] = birth
                count[i] += 1
                alive += 1
            if n <= event < 2 * n:
                i = 0 if alpha[0] == 1.0 else choose(rng, alpha, 1.0)
                born[i, count[i]] = clock
                count[i] += 1
                alive += 1
        if log_weight > 0.0 and alive * weight > ceiling:
            log_weight = max(math.log(ceiling / alive), 0.0)
            weight = math.exp(log_weight)
        # A whole release is placed before any is turned away, so that no age is favoured.
        while alive > ceiling and (group == len(when) or when[group] > time):
            for i in range(n):
                load[i] = count[i]
            i = choose(rng, load, float(alive))
            k = int(rng.random() * count[i])
            count[i] -= 1
            born[i, k] = born[i, count[i]]
            alive -= 1
        if alive >= room or (log_weight > 0.0 and 4 * alive < room):
            change = math.log(2.0) if alive >= room else -min(math.log(2.0), log_weight)
            alive = _resample(rng, born, count, math.exp(-change))
            log_weight += change
            weight = math.exp(log_weight)
        if group == len(when) and alive * weight <= threshold:
            fallen = True
    return True
