"""The forward pass over a plan, and its adjoint. It does not know how the kernels were made.

A node's state is alpha P(k_1) ... P(k_m). ``steps`` (symbols, w, w) and ``ends`` (symbols, w) are
padded with zeros to a multiple w of the vector length, and handled in 4 x 4 blocks.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend import internal
from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.jit import inlined, jit
from mbt_bayes.backend.plan import NODES, UNKNOWN_FATES, Plan, nodes_of, terms_of
from mbt_bayes.backend.simd import LANES, fma, load, splat, spread, store, total

# A state is multiplied by this power of two, which is exact, whenever it falls below its inverse.
_BOOST = 2.0**100
_LOG_BOOST = math.log(_BOOST)
# While every term is above this, what underflows is far below rounding, and no boost is needed.
_SAFE = 2.0**-600


@inlined
def padded(n: int) -> int:
    """The least multiple of the vector length that holds ``n``."""
    return -(-n // LANES) * LANES


@internal.jit
def _endings(plan: Plan, steps: Array, ends: Array) -> Array:
    """The vector that closes a life, for each ending of the plan."""
    symbols, w = ends.shape
    endings = np.empty((1 + symbols * (1 + plan[UNKNOWN_FATES]), w))
    for i in range(w):
        endings[0, i] = 1.0
    for s in range(symbols):
        for i in range(w):
            endings[1 + s, i] = either = ends[s, i]
            if plan[UNKNOWN_FATES]:
                for j in range(w):
                    either += steps[s, i, j]
                endings[1 + symbols + s, i] = either
    return endings


@internal.inlined
def _block(matrices: Array, at: int, w: int) -> tuple:
    """The four rows of a block."""
    return (
        load(matrices, at),
        load(matrices, at + w),
        load(matrices, at + 2 * w),
        load(matrices, at + 3 * w),
    )


@internal.inlined
def _times_block(vectors: Array, at: int, rows: tuple) -> Any:
    """Four entries of a row vector, times a block."""
    low = fma(spread(vectors, at + 1), rows[1], spread(vectors, at) * rows[0])
    return low + fma(spread(vectors, at + 3), rows[3], spread(vectors, at + 2) * rows[2])


@internal.inlined
def _descend(w: int, triangular: bool, nodes: tuple, boosts: NDArray, arrays: tuple) -> None:
    """Fill in each node's state from its parent's. With no room for ``boosts``, none are made."""
    (parent, symbols, starts), (steps, states) = nodes, arrays
    for run in range(len(symbols)):
        own = range(np.int64(starts[run]), np.int64(starts[run + 1]))
        for j in range(0, w, LANES):
            for i in range(0, j + LANES if triangular else w, LANES):
                rows = _block(steps, (symbols[run] * w + i) * w + j, w)
                for node in own:
                    part = _times_block(states, parent[np.uint64(node)] * w + i, rows)
                    store(states, node * w + j, part + load(states, node * w + j) if i else part)
        if len(boosts):
            _boost(parent, states, boosts, own.start, own.stop)


@internal.lean
def _boost(parent: NDArray, states: Array, boosts: NDArray, first: int, stop: int) -> None:
    for node in range(first, stop):
        size, boosts[node] = 0.0, boosts[parent[node]]
        for j in range(states.shape[1]):
            size += states[node, j]
        while 0.0 < size < 1 / _BOOST:
            size *= _BOOST
            boosts[node] += 1
            for j in range(node * states.shape[1], (node + 1) * states.shape[1], LANES):
                store(states, j, load(states, j) * splat(_BOOST))


@internal.lean
def _boost_adjoint(parent: NDArray, bar: Array, boosts: NDArray, first: int, stop: int) -> None:
    for node in range(first, stop):
        for _ in range(boosts[node] - boosts[parent[node]]):
            for j in range(node * bar.shape[1], (node + 1) * bar.shape[1], LANES):
                store(bar, j, load(bar, j) * splat(_BOOST))


@jit
def forward(plan: Plan, alpha: Array, steps: Array, ends: Array, triangular: bool) -> tuple:
    """Return the log-probability of each term, and the record that ``backward`` needs."""
    w, (node_of, ending_of), endings = len(alpha), terms_of(plan), _endings(plan, steps, ends)
    states, terms, sizes = (
        np.empty((plan[NODES], w)),
        np.empty(len(node_of)),
        np.empty(len(node_of)),
    )
    for i in range(w):
        states[0, i] = alpha[i]
    for boosted in range(2):
        boosts, safe = np.zeros(boosted * plan[NODES], np.int32), True
        if w == LANES:  # a constant width removes the loops over blocks
            _descend(np.int64(LANES), triangular, nodes_of(plan), boosts, (steps, states))
        else:
            _descend(w, triangular, nodes_of(plan), boosts, (steps, states))
        for term in range(len(node_of)):
            v, e = node_of[term] * w, ending_of[term] * w
            mass = load(states, v) * load(endings, e)
            for j in range(LANES, w, LANES):
                mass = fma(load(states, v + j), load(endings, e + j), mass)
            sizes[term] = total(mass)
            safe &= sizes[term] > _SAFE
        if safe:
            break
    for term in range(len(node_of)):
        terms[term] = math.log(sizes[term]) if sizes[term] > 0.0 else -np.inf
        if len(boosts):
            terms[term] -= _LOG_BOOST * boosts[node_of[term]]
    return terms, (states, boosts, endings, sizes)


@internal.inlined
def _ascend(w: int, triangular: bool, nodes: tuple, boosts: NDArray, arrays: tuple) -> None:
    """The adjoint of ``_descend``."""
    (parent, symbols, starts), (transposed, states, states_bar, steps_bar) = nodes, arrays
    for run in range(len(symbols) - 1, -1, -1):
        own, matrix = range(np.int64(starts[run]), np.int64(starts[run + 1])), symbols[run] * w * w
        if len(boosts):
            _boost_adjoint(parent, states_bar, boosts, own.start, own.stop)
        for j in range(0, w, LANES):
            for i in range(0, j + LANES if triangular else w, LANES):
                rows, at = _block(transposed, matrix + j * w + i, w), matrix + i * w + j
                a, b, c, d = _block(steps_bar, at, w)
                for node in own:
                    x, v = node * w + j, parent[np.uint64(node)] * w + i
                    u = load(states_bar, x)
                    a, b = fma(spread(states, v), u, a), fma(spread(states, v + 1), u, b)
                    c, d = fma(spread(states, v + 2), u, c), fma(spread(states, v + 3), u, d)
                    store(states_bar, v, load(states_bar, v) + _times_block(states_bar, x, rows))
                store(steps_bar, at, a)
                store(steps_bar, at + w, b)
                store(steps_bar, at + 2 * w, c)
                store(steps_bar, at + 3 * w, d)


@internal.jit
def backward(plan: Plan, steps: Array, record: tuple, weights: Array, triangular: bool) -> tuple:
    """The gradient of sum(weights * terms) for alpha, steps and ends; impossible terms add none."""
    states, boosts, endings, sizes = record
    symbols, w = len(steps), states.shape[1]
    states_bar, endings_bar = np.zeros(states.shape), np.zeros(endings.shape)
    steps_bar, transposed = np.zeros(steps.shape), np.empty(steps.shape)
    for s in range(symbols):
        for i in range(w):
            for j in range(w):
                transposed[s, j, i] = steps[s, i, j]

    node_of, ending_of = terms_of(plan)
    for term in range(len(node_of)):
        if sizes[term] > 0.0:
            u = splat(weights[term] / sizes[term])
            for j in range(0, w, LANES):
                v, e = node_of[term] * w + j, ending_of[term] * w + j
                store(states_bar, v, fma(u, load(endings, e), load(states_bar, v)))
                store(endings_bar, e, fma(u, load(states, v), load(endings_bar, e)))

    arrays = (transposed, states, states_bar, steps_bar)
    if w == LANES:
        _ascend(np.int64(LANES), triangular, nodes_of(plan), boosts, arrays)
    else:
        _ascend(w, triangular, nodes_of(plan), boosts, arrays)

    ends_bar = endings_bar[1 : 1 + symbols]
    for s in range(symbols * plan[UNKNOWN_FATES]):
        for i in range(w):
            either = endings_bar[1 + symbols + s, i]
            ends_bar[s, i] += either
            for j in range(w):
                steps_bar[s, i, j] += either
    return states_bar[0], steps_bar, ends_bar
