"""The log-likelihood of exact ages at birth and death, with its gradient.

A *chain* is a run of gaps, each closed by an event. Its likelihood is

    alpha exp(D0 t_1) D1 exp(D0 t_2) D1 ... exp(D0 t_m) d,

with 1 for d if she was last seen alive, and D for D0 in a gap where her births were not watched.
Each exponential acts on a vector, by uniformisation, so that no term is negative.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.birth_flow.numerics.series import series_terms
from mbt_bayes.numerics.arrays import Array
from mbt_bayes.numerics.jit import jit

UNWATCHED, NOTHING, BIRTH, DEATH = range(4)  # a gap's kind: the last three say how it ends
_MOST_EVENTS = 40.0  # in one piece of a gap, so that its series cannot overflow


@jit
def _series(state: Array, stay: Array, gamma: Array, time: float, terms: int, tape: Array) -> None:
    """tape[m] = state (B time)^m / m! for m <= terms, and their sum in the last row.

    B has ``stay`` on its diagonal and ``gamma`` above it.
    """
    n, last = len(state), len(tape) - 1
    for i in range(n):
        tape[0, i] = tape[last, i] = state[i]
    for m in range(1, terms + 1):
        share, arriving = time / m, 0.0
        for i in range(n):
            before = tape[m - 1, i]
            tape[m, i] = after = (before * stay[i] + arriving) * share
            tape[last, i] += after
            arriving = before * gamma[i]


@jit
def _series_adjoint(
    bar: Array, stay: Array, gamma: Array, time: float, terms: int, tape: Array, result: Array
) -> None:
    """From the adjoint of the sum, write those of state, stay and gamma to ``result`` (3, n)."""
    n = len(bar)
    for i in range(n):
        result[0, i], result[1, i], result[2, i] = bar[i], 0.0, 0.0
    for m in range(terms, 0, -1):
        share, onward = time / m, 0.0
        for i in range(n - 1, -1, -1):
            here = result[0, i] * share
            result[1, i] += tape[m - 1, i] * here
            result[2, i] += tape[m - 1, i] * onward
            result[0, i] = bar[i] + stay[i] * here + gamma[i] * onward
            onward = here


@jit
def chain_log_likelihood(
    theta: Array, offsets: NDArray, gaps: Array, kinds: NDArray, weights: Array
) -> tuple:
    """The weighted sum over chains, and its gradient. Chain c is offsets[c]:offsets[c + 1]."""
    n = (len(theta) + 1) // 3
    gamma, factor, stay = np.zeros(n), np.ones((4, n)), np.empty((2, n))
    shift, spread = np.zeros(2), np.zeros(2)  # the second of each is for a watched gap
    for i in range(n):
        gamma[i] = theta[i] if i < n - 1 else 0.0
        factor[BIRTH, i], factor[DEATH, i] = theta[n - 1 + i], theta[2 * n - 1 + i]
        for watched in range(2):
            stay[watched, i] = -gamma[i] - factor[DEATH, i] - watched * factor[BIRTH, i]
            shift[watched] = max(shift[watched], -stay[watched, i])
    for watched in range(2):
        for i in range(n):
            stay[watched, i] += shift[watched]
            spread[watched] = max(spread[watched], stay[watched, i])

    room = 0
    for c in range(len(weights)):
        pieces = 0
        for g in range(offsets[c], offsets[c + 1]):
            pieces += 1 + int(shift[1] * gaps[g] / _MOST_EVENTS)
        room = max(room, pieces)
    states, times = np.zeros((room + 1, n)), np.empty(room)
    record = np.empty((room, 3), np.int64)  # whether watched, how it ends, and its terms
    sizes, tape = np.empty(room), np.empty((n + series_terms(_MOST_EVENTS) + 3, n))
    bar, adjoints, factor_bar = np.empty(n), np.empty((3, n)), np.zeros((4, n))
    value, gradient = 0.0, np.zeros(len(theta))
    states[0, 0] = 1.0

    for c in range(len(weights)):
        p = 0
        for g in range(offsets[c], offsets[c + 1]):
            watched = int(kinds[g] != UNWATCHED)
            pieces = 1 + int(shift[watched] * gaps[g] / _MOST_EVENTS)
            time = gaps[g] / pieces
            terms = n + series_terms(spread[watched] * time)  # one more than the value needs
            for piece in range(pieces):
                event = kinds[g] if piece == pieces - 1 else NOTHING
                _series(states[p], stay[watched], gamma, time, terms, tape)
                size = 0.0
                for i in range(n):
                    size += tape[-1, i] * factor[event, i]
                if not size > 0.0:
                    return -np.inf, np.zeros(len(theta))
                for i in range(n):
                    states[p + 1, i] = tape[-1, i] * factor[event, i] / size
                value += weights[c] * (math.log(size) - shift[watched] * time)
                record[p, 0], record[p, 1], record[p, 2] = watched, event, terms
                times[p], sizes[p] = time, size
                p += 1

        for i in range(n):
            adjoints[0, i] = weights[c]
        for q in range(p - 1, -1, -1):
            watched, event, terms = record[q, 0], record[q, 1], record[q, 2]
            _series(states[q], stay[watched], gamma, times[q], terms, tape)
            for i in range(n):
                factor_bar[event, i] += adjoints[0, i] * tape[-1, i] / sizes[q]
                bar[i] = adjoints[0, i] * factor[event, i] / sizes[q]
            _series_adjoint(bar, stay[watched], gamma, times[q], terms, tape, adjoints)
            for i in range(n):
                if i < n - 1:
                    gradient[i] += adjoints[2, i] - adjoints[1, i]
                factor_bar[BIRTH, i] -= watched * adjoints[1, i]
                factor_bar[DEATH, i] -= adjoints[1, i]

    for i in range(n):
        gradient[n - 1 + i], gradient[2 * n - 1 + i] = factor_bar[BIRTH, i], factor_bar[DEATH, i]
    for slope in gradient:
        if not math.isfinite(slope):  # a probability on the edge of underflow
            return value, np.zeros(len(theta))
    return value, gradient
