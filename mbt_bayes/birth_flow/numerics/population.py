"""Simulation of a whole population, event by event, in continuous time and bounded memory.

Females are kept by phase, each with her time of birth. Events are proposed at the phase's highest
rate over all ages and accepted at the rate for her age, which is exact (Lewis and Shedler's
thinning). Only when ``room`` females are alive is a random half kept, each standing for two.

``count[i]`` females are in phase i, and the first ``count[i]`` entries of ``born[i]`` are the times
of their births. Each stands for ``weight`` females.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend import internal
from mbt_bayes.backend.jit import jit
from mbt_bayes.birth_flow.numerics.simulate import choose

# A population that has grown this much, since its last release, has forgotten how it started.
_SETTLED = math.log(10.0)


@internal.lean
def _add(born: NDArray, count: NDArray, phase: int, birth: float) -> None:
    born[phase, count[phase]] = birth
    count[phase] += 1


@internal.lean
def _remove(born: NDArray, count: NDArray, phase: int, who: int) -> None:
    count[phase] -= 1
    born[phase, who] = born[phase, count[phase]]


@internal.lean
def _event_at(events: NDArray, breaks: NDArray, phase: int, age: float, mark: float) -> int:
    """The event in whose share of the rates at this age ``mark`` falls; 2 n + 1 if in none."""
    piece = 0
    while piece < len(breaks) and age >= breaks[piece]:
        piece += 1
    event = 0
    while event < events.shape[2] and mark >= events[piece, phase, event]:
        mark -= events[piece, phase, event]
        event += 1
    return event


@internal.jit
def _remove_any(rng: np.random.Generator, born: NDArray, count: NDArray, load: NDArray) -> None:
    """Remove one female, chosen at random. ``load`` is work space."""
    alive = 0.0
    for i in range(len(count)):
        load[i] = count[i]
        alive += count[i]
    phase = choose(rng, load, alive)
    _remove(born, count, phase, int(rng.random() * count[phase]))


@internal.jit
def _resample(rng: np.random.Generator, born: NDArray, count: NDArray, factor: float) -> int:
    """Keep each female with probability ``factor``, or above 1 copy her with the excess."""
    alive = 0
    for i in range(len(count)):
        for k in range(count[i] - 1, -1, -1):
            mark = rng.random()
            if mark >= factor:
                _remove(born, count, i, k)
            elif mark < factor - 1.0:
                _add(born, count, i, born[i, k])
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
    alive, weight, fallen = 0, 1.0, False
    group, waiting = 0, numbers[0]  # the next group to arrive, and how many of it are yet to come
    t = 0  # the next of ``times`` to be recorded
    while t < len(times):
        arrival = when[group] if group < len(when) else np.inf
        stop = min(times[t], arrival, strike)
        settled = growth * (time - when[-1]) > _SETTLED and time > when[-1]
        if arrival <= time:  # one female of a group arrives
            if waiting > 0:
                waiting -= 1
                if rng.random() * weight < survive[group]:
                    _add(born, count, choose(rng, phases[group], 1.0), clock - ages[group])
                    alive += 1
            else:
                group += 1
                waiting = numbers[min(group, len(when) - 1)]
        elif strike <= time:  # a catastrophe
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
        elif settled and alive * weight >= large:  # coast to the next stop, as the mean does
            log_weight = min(log_weight + growth * (stop - time), math.log(ceiling / alive))
            time, weight = stop, math.exp(log_weight)
        else:  # propose the next event in one female's life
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
            phase = choose(rng, load, total)
            place = rng.random() * count[phase]  # its whole part picks her, and the rest her event
            who = int(place)
            birth = born[phase, who]
            event = _event_at(events, breaks, phase, clock - birth, (place - who) * bound[phase])
            if event < 2 * n:  # she moves, and from n on with a birth
                _remove(born, count, phase, who)
                _add(born, count, event if event < n else event - n, birth)
                if event >= n:
                    _add(born, count, 0 if alpha[0] == 1.0 else choose(rng, alpha, 1.0), clock)
                    alive += 1
            elif event == 2 * n:  # she dies
                _remove(born, count, phase, who)
                alive -= 1
        if log_weight > 0.0 and alive * weight > ceiling:
            log_weight = max(math.log(ceiling / alive), 0.0)
            weight = math.exp(log_weight)
        # A whole release is placed before any is turned away, so that no age is favoured.
        while alive > ceiling and (group == len(when) or when[group] > time):
            _remove_any(rng, born, count, load)
            alive -= 1
        if alive >= room or (log_weight > 0.0 and 4 * alive < room):
            change = math.log(2.0) if alive >= room else -min(math.log(2.0), log_weight)
            alive = _resample(rng, born, count, math.exp(-change))
            log_weight += change
            weight = math.exp(log_weight)
        if group == len(when) and alive * weight <= threshold:
            fallen = True
    return True
