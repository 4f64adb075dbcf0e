"""The log-likelihood of lives and sightings, from the rates of each distinct observation.

A female is resting, has bred, or is dead and was not found. Lives that begin alike share the
*nodes* of a prefix tree, each of which is a parent node and one more observation. With S her
survival, f the distribution of her count and T(k) her change of phase, a class takes her on by

    P(k) = S f(k) T(k)        p(k) = (S^early - S) f(k) + (1 - S^early) [k = 0]

A life has a *path* for each age at which she may have entered. Its probability is the sum over its
paths, divided by the sum of the probabilities of reaching its entry by each.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.jit import jit, lean
from mbt_bayes.simulation.life import dies_after_season, dies_before_season, survives

Integers = NDArray[np.int32]
# Columns of ``observations``. The first five are places among the values; LITTER is a row of
# ``litters``; the others are the codes below.
HAZARD, RESTING_BREEDS, BRED_BREEDS, DETECTION, FOUND, LITTER, BARREN, SURVEY, FATE = range(9)
NOT_LOOKED_FOR, SEEN, MISSED = range(3)
# She goes on; she is found dead; nothing more is known; or she is alive, as before her entry.
CONTINUES, DIES, ANY_FATE, SURVIVES = range(4)
# ``litters`` has rows of a location's place and a size, sorted, after two that stand for 0 and 1.
IMPOSSIBLE, CERTAIN = 0, 1
# Entries of ``settings``: three places among the values, and the largest litter (0 for no limit).
EARLY, REST, DISPERSION, LARGEST = range(4)
_RESCALE = 1e100  # a node whose probabilities would underflow is multiplied by this


@jit
def _litters(values: Array, litters: Integers, settings: Integers) -> Array:
    """For each litter: its probability, and the slopes of its log in the location and dispersion.

    ``birth_pulse/litters.py`` describes the two distributions.
    """
    nu, largest = values[settings[DISPERSION]], settings[LARGEST]
    result = np.zeros((len(litters), 3))
    result[CERTAIN, 0] = 1.0
    most = largest
    for row in range(len(litters)):
        most = max(most, litters[row, 1])
    # By size k: log k!, and for the negative binomial the log of its number of ways and its slope.
    by_size = np.zeros((most + 1, 3))
    for k in range(2, most + 1):
        by_size[k, 0] = by_size[k - 1, 0] + math.log(k)
        by_size[k, 1] = by_size[k - 1, 1] + math.log((nu + k - 2) / (k - 1))
        by_size[k, 2] = by_size[k - 1, 2] + 1 / (nu + k - 2)
    log_total = mean_size = mean_weight = 0.0
    for row in range(2, len(litters)):
        location, k = values[litters[row, 0]], litters[row, 1]
        if largest == 0:
            log_odds = location - math.log(nu)
            softplus = max(log_odds, 0.0) + math.log1p(math.exp(-abs(log_odds)))
            result[row, 0] = math.exp(by_size[k, 1] + (k - 1) * log_odds - (k - 1 + nu) * softplus)
            result[row, 1] = k - 1 - (k - 1 + nu) * math.exp(log_odds - softplus)
            result[row, 2] = by_size[k, 2] - softplus - result[row, 1] / nu
            continue
        if row == 2 or litters[row, 0] != litters[row - 1, 0]:
            top, total, mean_size, mean_weight = -np.inf, 0.0, 0.0, 0.0
            for size in range(1, largest + 1):
                top = max(top, size * location - by_size[size, 0])
            for size in range(1, largest + 1):
                weight = size * location - by_size[size, 0]
                chance = math.exp(nu * (weight - top))
                total += chance
                mean_size += chance * size
                mean_weight += chance * weight
            log_total = nu * top + math.log(total)
            mean_size, mean_weight = mean_size / total, mean_weight / total
        weight = k * location - by_size[k, 0]
        result[row, 0] = math.exp(nu * weight - log_total)
        result[row, 1], result[row, 2] = nu * (k - mean_size), weight - mean_weight
    return result


@lean
def _observing(values: Array, seen: Integers, row: int) -> tuple:
    """The chance of the survey's result if she is alive, and of the record if she dies or lives."""
    detection, found, fate = values[seen[row, DETECTION]], values[seen[row, FOUND]], seen[row, FATE]
    survey = seen[row, SURVEY]
    if_alive = detection if survey == SEEN else 1.0 - detection if survey == MISSED else 1.0
    if_dies = (
        found if fate == DIES else 1.0 - found if fate == CONTINUES else 1.0 * (fate == ANY_FATE)
    )
    return if_alive, if_dies, 1.0 * (fate != DIES)


@jit
def _kernels(values: Array, litter: Array, seen: Integers, settings: Integers) -> tuple:
    """For each observation, the chances of going from each living phase to each of the three.

    The second array keeps its chances of dying before the season, after it, and of surviving.
    """
    rest, kernels, kept = values[settings[REST]], np.empty((len(seen), 7)), np.empty((len(seen), 3))
    for row in range(len(seen)):
        hazard, early = values[seen[row, HAZARD]], values[settings[EARLY]]
        before, after, survival = 0.0, 0.0, 1.0
        if hazard > 0.0:
            before = dies_before_season(hazard, early) if early > 0.0 else 0.0
            after = dies_after_season(hazard, early)
            survival = 1.0 - before - after if hazard < 1.0 else survives(hazard)  # saves an exp
        kept[row, 0], kept[row, 1], kept[row, 2] = before, after, survival
        if_alive, if_dies, if_lives = _observing(values, seen, row)
        lives, dies = if_alive * if_lives * survival, if_alive * if_dies
        for phase in range(2):
            breeds = values[seen[row, RESTING_BREEDS + phase]]
            young, barren = breeds * litter[seen[row, LITTER], 0], (1 - breeds) * seen[row, BARREN]
            resting = barren * rest if phase else barren
            kernels[row, 3 * phase] = lives * resting
            kernels[row, 3 * phase + 1] = lives * (young + barren - resting)
            kernels[row, 3 * phase + 2] = dies * (
                after * (young + barren) + before * seen[row, BARREN]
            )
        kernels[row, 6] = if_lives * (seen[row, SURVEY] != SEEN)  # the dead stay unseen
    return kernels, kept


@jit
def _kernels_gradient(
    values: Array,
    litter: Array,
    kept: Array,
    by_kernel: Array,
    seen: Integers,
    litters: Integers,
    settings: Integers,
) -> Array:
    """The slopes in the values, from those in the kernels."""
    slopes, early, rest = np.zeros(len(values)), values[settings[EARLY]], values[settings[REST]]
    for row in range(len(seen)):
        before, after, survival = kept[row, 0], kept[row, 1], kept[row, 2]
        if_alive, if_dies, if_lives = _observing(values, seen, row)
        lives, dies = if_alive * if_lives * survival, if_alive * if_dies
        size, may_be_barren = seen[row, LITTER], seen[row, BARREN]
        by_lives = by_dies = by_before = by_after = by_log_litter = 0.0
        for phase in range(2):
            breeds = values[seen[row, RESTING_BREEDS + phase]]
            young, barren = breeds * litter[size, 0], (1 - breeds) * may_be_barren
            to_resting, to_bred = by_kernel[row, 3 * phase], by_kernel[row, 3 * phase + 1]
            to_dead, rests = by_kernel[row, 3 * phase + 2], rest if phase else 1.0
            if_barren = to_bred + rests * (to_resting - to_bred)
            by_lives += to_bred * young + if_barren * barren
            by_dies += to_dead * (after * (young + barren) + before * may_be_barren)
            by_before += to_dead * dies * may_be_barren
            by_after += to_dead * dies * (young + barren)
            by_young = lives * to_bred + to_dead * dies * after
            by_barren = lives * if_barren + to_dead * dies * after
            by_log_litter += by_young * young
            by_breeds = by_young * litter[size, 0] - by_barren * may_be_barren
            slopes[seen[row, RESTING_BREEDS + phase]] += by_breeds
            slopes[settings[REST]] += phase * lives * barren * (to_resting - to_bred)
        slopes[litters[size, 0]] += by_log_litter * litter[size, 1]
        slopes[settings[DISPERSION]] += by_log_litter * litter[size, 2]
        by_early_hazard = (by_before - by_after) * (1 - before)
        by_survival = by_lives * if_alive * if_lives - by_after
        slopes[seen[row, HAZARD]] += by_early_hazard * early - by_survival * survival
        slopes[settings[EARLY]] += by_early_hazard * values[seen[row, HAZARD]]
        survey, fate = seen[row, SURVEY], seen[row, FATE]
        by_if_alive = by_lives * if_lives * survival + by_dies * if_dies
        slopes[seen[row, DETECTION]] += by_if_alive * (1.0 * (survey == SEEN) - (survey == MISSED))
        slopes[seen[row, FOUND]] += (
            by_dies * if_alive * (1.0 * (fate == DIES) - (fate == CONTINUES))
        )
    return slopes


@jit
def _forward(kernels: Array, nodes: Integers) -> Array:
    """For each node: the three probabilities, and how many times they have been rescaled."""
    states = np.empty((len(nodes), 4))
    states[0, 0], states[0, 1], states[0, 2], states[0, 3] = 1.0, 0.0, 0.0, 0.0
    for node in range(1, len(nodes)):
        parent, row = np.uint32(nodes[node, 0]), np.uint32(nodes[node, 1])
        resting, bred, rescaled = states[parent, 0], states[parent, 1], states[parent, 3]
        dead = resting * kernels[row, 2] + bred * kernels[row, 5]
        dead += states[parent, 2] * kernels[row, 6]
        resting, bred = (
            resting * kernels[row, 0] + bred * kernels[row, 3],
            resting * kernels[row, 1] + bred * kernels[row, 4],
        )
        if resting + bred + dead < 1 / _RESCALE:
            resting, bred, dead = resting * _RESCALE, bred * _RESCALE, dead * _RESCALE
            rescaled += 1.0
        states[node, 0], states[node, 1], states[node, 2] = resting, bred, dead
        states[node, 3] = rescaled
    return states


@jit
def _backward(kernels: Array, states: Array, by_total: Array, nodes: Integers) -> Array:
    """The slopes in the kernels, from those in the sum of each node's probabilities."""
    by_state, by_kernel = np.zeros((len(nodes), 3)), np.zeros((len(kernels), 6))
    for node in range(len(nodes) - 1, 0, -1):
        parent, row = np.uint32(nodes[node, 0]), np.uint32(nodes[node, 1])
        scale = 1.0 if states[node, 3] == states[parent, 3] else _RESCALE
        resting = (by_state[node, 0] + by_total[node]) * scale
        bred = (by_state[node, 1] + by_total[node]) * scale
        dead = (by_state[node, 2] + by_total[node]) * scale
        for phase in range(2):
            mass, k = states[parent, phase], 3 * phase
            if mass > 0.0:  # a phase that cannot be reached needs no slope
                by_kernel[row, k] += resting * mass
                by_kernel[row, k + 1] += bred * mass
                by_kernel[row, k + 2] += dead * mass
                alive = resting * kernels[row, k] + bred * kernels[row, k + 1]
                by_state[parent, phase] += alive + dead * kernels[row, k + 2]
        by_state[parent, 2] += dead * kernels[row, 6]
    return by_kernel


@lean
def _log_total(states: Array, ends: Integers, weight: float, by_total: Array) -> float:
    """The log-probability of these nodes. Its slope, times ``weight``, joins ``by_total``."""
    fewest, total = np.inf, 0.0
    for node in ends:
        fewest = min(fewest, states[node, 3])
    for node in ends:
        share = 1.0 if states[node, 3] == fewest else _RESCALE ** (fewest - states[node, 3])
        total += share * (states[node, 0] + states[node, 1] + states[node, 2])
    if weight != 0.0:
        for node in ends:
            share = 1.0 if states[node, 3] == fewest else _RESCALE ** (fewest - states[node, 3])
            by_total[node] += weight * share / total
    return math.log(total) - fewest * math.log(_RESCALE)


@jit
def lives_and_gradient(
    values: Array,
    seen: Integers,
    litters: Integers,
    settings: Integers,
    nodes: Integers,
    paths: Integers,
    offsets: Integers,
    distinct: Integers,
    weights: Array,
) -> tuple:
    """Each life's log-likelihood; and the gradient of their weighted sum, if there are weights.

    Life i is the ``distinct[i]``-th distinct life, which has the paths from its offset to the
    next. ``paths`` (2, paths) holds the nodes at which each ends and enters.
    """
    litter = _litters(values, litters, settings)
    kernels, kept = _kernels(values, litter, seen, settings)
    states, by_total = _forward(kernels, nodes), np.zeros(len(nodes))
    terms = np.zeros(len(offsets) - 1)  # first their weights
    for life in range(len(weights)):
        terms[distinct[life]] += weights[life]
    for i in range(len(terms)):
        weight, first, last = terms[i], offsets[i], offsets[i + 1]
        terms[i] = _log_total(states, paths[0, first:last], weight, by_total)
        if last > first + 1:
            terms[i] -= _log_total(states, paths[1, first:last], -weight, by_total)
    result = np.empty(len(distinct))
    for life in range(len(distinct)):
        result[life] = terms[distinct[life]]
    if len(weights) == 0:
        return result, np.zeros(len(values))
    by_kernel = _backward(kernels, states, by_total, nodes)
    return result, _kernels_gradient(values, litter, kept, by_kernel, seen, litters, settings)


@jit
def lives_alone(
    values: Array,
    seen: Integers,
    litters: Integers,
    settings: Integers,
    nodes: Integers,
    paths: Integers,
    offsets: Integers,
    distinct: Integers,
) -> Array:
    """Each life's log-likelihood."""
    none = np.empty(0)
    return lives_and_gradient(
        values, seen, litters, settings, nodes, paths, offsets, distinct, none
    )[0]
