"""The log-likelihood of exact ages at birth and death, with its gradient.

A *chain* is a run of gaps, each closed by an event. Its likelihood is

    alpha exp(D0 t_1) D1 exp(D0 t_2) D1 ... exp(D0 t_m) d,

with 1 for d if she was last seen alive, and D for D0 in a gap where her births were not watched.
Each exponential acts on a vector, by uniformisation, so that no term is negative.

Why not ``dense.exponential`` for each gap: this gives the value and its gradient at least twice as
fast as that gives the value alone (``benchmarks/copies.py``).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend import internal
from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.jit import jit
from mbt_bayes.birth_flow.numerics.series import series_terms
from mbt_bayes.birth_flow.numerics.theta import add_to_rates, phases_in, rates_of

UNWATCHED, NOTHING, BIRTH, DEATH = range(4)  # a gap's kind: the last three say how it ends
_MOST_EVENTS = 40.0  # in one piece of a gap, so that its series cannot overflow


class _Generators(NamedTuple):
    """B = D + q I for an unwatched gap, at index 0, and B = D0 + q I for a watched one, at 1."""

    gamma: Array  # (n,): above the diagonal of both
    stay: Array  # (2, n): the diagonal
    shift: Array  # (2,): q
    spread: Array  # (2,): the largest entry of the diagonal
    closing: Array  # (4, n): the factor with which a gap of each kind ends


class _Pieces(NamedTuple):
    """The record of one chain, whose long gaps are cut into pieces."""

    states: Array  # (pieces + 1, n): the phases at the start of each, summing to 1
    sizes: Array  # what the next state was divided by
    times: Array
    watched: NDArray[np.int64]
    events: NDArray[np.int64]
    terms: NDArray[np.int64]  # of the series


@internal.lean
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


@internal.lean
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


@internal.jit
def _generators(theta: Array) -> _Generators:
    n = phases_in(theta)
    gamma, closing, stay = np.zeros(n), np.ones((4, n)), np.empty((2, n))
    shift, spread = np.zeros(2), np.zeros(2)
    for i in range(n):
        gamma[i], lam, mu = rates_of(theta, i)
        closing[BIRTH, i], closing[DEATH, i] = lam, mu
        stay[0, i], stay[1, i] = -gamma[i] - mu, -gamma[i] - mu - lam
    for watched in range(2):
        for i in range(n):
            shift[watched] = max(shift[watched], -stay[watched, i])
        for i in range(n):
            stay[watched, i] += shift[watched]
            spread[watched] = max(spread[watched], stay[watched, i])
    return _Generators(gamma, stay, shift, spread, closing)


@internal.lean
def _piece_count(shift: float, gap: float) -> int:
    return 1 + int(shift * gap / _MOST_EVENTS)


@internal.jit
def _room_for_pieces(n: int, shift: float, offsets: NDArray, gaps: Array) -> _Pieces:
    """Enough for the longest chain."""
    room = 0
    for c in range(len(offsets) - 1):
        count = 0
        for g in range(offsets[c], offsets[c + 1]):
            count += _piece_count(shift, gaps[g])
        room = max(room, count)
    states, whole = np.zeros((room + 1, n)), np.empty((3, room), np.int64)
    states[0, 0] = 1.0
    return _Pieces(states, np.empty(room), np.empty(room), whole[0], whole[1], whole[2])


@internal.lean
def _follow(B: _Generators, gaps: Array, kinds: NDArray, pieces: _Pieces, tape: Array) -> int:
    """Record one chain, and return the number of its pieces; -1 if it cannot happen."""
    n, p = len(B.gamma), 0
    for g in range(len(gaps)):
        watched = int(kinds[g] != UNWATCHED)
        count = _piece_count(B.shift[watched], gaps[g])
        time = gaps[g] / count
        terms = n + series_terms(B.spread[watched] * time)  # one more than the value needs
        for piece in range(count):
            event = kinds[g] if piece == count - 1 else NOTHING
            _series(pieces.states[p], B.stay[watched], B.gamma, time, terms, tape)
            size = 0.0
            for i in range(n):
                size += tape[-1, i] * B.closing[event, i]
            if not size > 0.0:
                return -1
            for i in range(n):
                pieces.states[p + 1, i] = tape[-1, i] * B.closing[event, i] / size
            pieces.watched[p], pieces.events[p], pieces.terms[p] = watched, event, terms
            pieces.times[p], pieces.sizes[p] = time, size
            p += 1
    return p


@jit
def chain_log_likelihood(
    theta: Array, offsets: NDArray, gaps: Array, kinds: NDArray, weights: Array
) -> tuple:
    """The weighted sum over chains, and its gradient. Chain c is offsets[c]:offsets[c + 1]."""
    n, B = phases_in(theta), _generators(theta)
    pieces = _room_for_pieces(n, B.shift[1], offsets, gaps)
    tape, sum_bar = np.empty((n + series_terms(_MOST_EVENTS) + 3, n)), np.empty(n)
    adjoints, closing_bar = np.empty((3, n)), np.zeros((4, n))
    state_bar, stay_bar, gamma_bar = adjoints[0], adjoints[1], adjoints[2]
    value, gradient = 0.0, np.zeros(len(theta))

    for c in range(len(weights)):
        own = slice(offsets[c], offsets[c + 1])
        count = _follow(B, gaps[own], kinds[own], pieces, tape)
        if count < 0:
            return -np.inf, np.zeros(len(theta))
        for p in range(count):
            damping = B.shift[pieces.watched[p]] * pieces.times[p]
            value += weights[c] * (math.log(pieces.sizes[p]) - damping)

        for i in range(n):
            state_bar[i] = weights[c]
        for p in range(count - 1, -1, -1):
            watched, event, size = pieces.watched[p], pieces.events[p], pieces.sizes[p]
            stay, time, terms = B.stay[watched], pieces.times[p], pieces.terms[p]
            _series(pieces.states[p], stay, B.gamma, time, terms, tape)
            for i in range(n):
                closing_bar[event, i] += state_bar[i] * tape[-1, i] / size
                sum_bar[i] = state_bar[i] * B.closing[event, i] / size
            _series_adjoint(sum_bar, stay, B.gamma, time, terms, tape, adjoints)
            for i in range(n):
                add_to_rates(gradient, i, gamma_bar[i] - stay_bar[i], 0.0, 0.0)
                closing_bar[DEATH, i] -= stay_bar[i]
                if watched:
                    closing_bar[BIRTH, i] -= stay_bar[i]

    for i in range(n):
        add_to_rates(gradient, i, 0.0, closing_bar[BIRTH, i], closing_bar[DEATH, i])
    for slope in gradient:
        if not math.isfinite(slope):  # a probability on the edge of underflow
            return value, np.zeros(len(theta))
    return value, gradient
