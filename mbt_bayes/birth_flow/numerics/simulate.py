"""Exact simulation of lives, counted by age class."""

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend import internal
from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.jit import jit

DEAD, UNKNOWN = -1, -2
OUTSIDE = -3  # pads a vector to the width of a matrix of lives
_MOST_BIRTHS = 1e9  # the mean of one Poisson draw is capped, so that counts fit their type


@internal.jit
def choose(rng: np.random.Generator, weights: Array, total: float) -> int:
    """An index drawn in proportion to ``weights``, whose sum is ``total``."""
    mark, chosen = rng.random() * total, 0
    for i in range(len(weights)):
        if weights[i] > 0.0:
            chosen = i
            mark -= weights[i]
            if mark < 0.0:
                break
    return chosen


@jit
def simulate_lives(
    rng: np.random.Generator,
    starts: Array,
    events: Array,
    widths: Array,
    windows: NDArray[np.int32],
    group: NDArray[np.int64],
    entry: NDArray[np.int64],
) -> NDArray[np.int32]:
    """Draw one life for each row of ``windows`` (lives, classes + 1).

    A window is the vector of a female who does not die: any count where births are counted, -2
    where they are not, and ``OUTSIDE`` once she is no longer followed. Life i starts in class
    ``entry[i]``, in a phase drawn from ``starts[group[i], entry[i]]``. ``events[g, i]`` has the
    rates of leaving phase i: to each phase without a birth, to each with one, and by death.
    """
    n = events.shape[1]
    lives, events = windows.copy(), events.copy()
    for who in range(len(lives)):
        life, rates = lives[who], events[group[who]]
        phase = choose(rng, starts[group[who], entry[who]], 1.0)
        for c in range(entry[who], len(life) - 1):
            if life[c] == OUTSIDE or (life[c] == UNKNOWN and life[c + 1] == OUTSIDE):
                break
            left, births = widths[c], 0
            while left > 0.0 and phase >= 0:
                # Births that leave the phase as it is need no event each: they are Poisson.
                row = rates[phase]
                steady, row[n + phase] = row[n + phase], 0.0
                leaving = row.sum()
                stay = rng.standard_exponential() / leaving
                births += rng.poisson(min(steady * min(stay, left), _MOST_BIRTHS))
                event = choose(rng, row, leaving) if stay < left else phase
                row[n + phase] = steady
                births += n <= event < 2 * n
                phase, left = event % n if event < 2 * n else -1, left - stay
            if life[c] >= 0:
                life[c] = min(births, 2**31 - 1)
            if phase < 0:
                life[c + 1] = OUTSIDE if life[c + 1] == OUTSIDE else DEAD
                for later in range(c + 2, len(life)):
                    life[later] = OUTSIDE
                break
    return lives
