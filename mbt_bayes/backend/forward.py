"""The forward pass over a plan, and its adjoint. It does not know how the kernels were made.

A node's state is alpha P(k_1) ... P(k_m). ``steps`` (symbols, w, w) and ``ends`` (symbols, w) are
padded with zeros to a multiple w of the vector length, and handled in 4 x 4 blocks.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.jit import inlined, jit
from mbt_bayes.backend.plan import NODES, UNKNOWN_FATES, Plan, nodes_of, terms_of
from mbt_bayes.backend.simd import LANES, fma, load, splat, spread, store, total

# A state is multiplied by this power of two, which is exact, whenever it falls below its inverse.
_BOOST = 2.0**100
_LOG_BOOST = math.log(_BOOST)


@inlined
def padded(n: int) -> int:
    """The least multiple of the vector length that holds ``n``."""
    return -(-n // LANES) * LANES


@jit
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


@inlined
def _descend(
    w: int, triangular: bool, plan: Plan, steps: Array, states: Array, boosts: NDArray[np.int32]
) -> None:
    """Fill in each node's state from its parent's."""
    parent, symbol = nodes_of(plan)
    for node in range(1, len(parent)):
        source, matrix, mass = parent[node] * w, symbol[node] * w * w, splat(0.0)
        for j in range(0, w, LANES):
            block = splat(0.0)
            for i in range(0, j + LANES if triangular else w, LANES):
                v, m = source + i, matrix + i * w + j
                block = block + (
                    fma(
                        spread(states, v + 1),
                        load(steps, m + w),
                        spread(states, v) * load(steps, m),
                    )
                    + fma(
                        spread(states, v + 3),
                        load(steps, m + 3 * w),
                        spread(states, v + 2) * load(steps, m + 2 * w),
                    )
                )
            store(states, node * w + j, block)
            mass = mass + block
        size, boost = total(mass), boosts[np.uint32(parent[node])]
        while 0.0 < size < 1 / _BOOST:
            size *= _BOOST
            boost += 1
            for j in range(node * w, node * w + w, LANES):
                store(states, j, load(states, j) * splat(_BOOST))
        boosts[node] = boost


@jit
def forward(plan: Plan, alpha: Array, steps: Array, ends: Array, triangular: bool) -> tuple:
    """Return the log-probability of each term, and the record that ``backward`` needs."""
    w = len(alpha)
    states, boosts = np.empty((plan[NODES], w)), np.zeros(plan[NODES], np.int32)
    for i in range(w):
        states[0, i] = alpha[i]
    # With a constant width the loops over blocks vanish, and they cost more than the arithmetic.
    if w == LANES:
        _descend(np.int64(LANES), np.bool_(True), plan, steps, states, boosts)
    elif w == 2 * LANES and triangular:
        _descend(np.int64(2 * LANES), np.bool_(True), plan, steps, states, boosts)
    else:
        _descend(w, triangular, plan, steps, states, boosts)

    node_of, ending_of = terms_of(plan)
    endings = _endings(plan, steps, ends)
    terms, sizes = np.empty(len(node_of)), np.empty(len(node_of))
    for term in range(len(node_of)):
        mass = splat(0.0)
        for j in range(0, w, LANES):
            mass = fma(
                load(states, node_of[term] * w + j), load(endings, ending_of[term] * w + j), mass
            )
        sizes[term] = total(mass)
    for term in range(len(node_of)):
        if sizes[term] > 0.0:
            terms[term] = math.log(sizes[term]) - _LOG_BOOST * boosts[np.uint32(node_of[term])]
        else:
            terms[term] = -np.inf
    return terms, (states, boosts, endings, sizes)


@inlined
def _ascend(w: int, triangular: bool, plan: Plan, boosts: NDArray[np.int32], arrays: tuple) -> None:
    """The adjoint of ``_descend``."""
    transposed, states, states_bar, steps_bar = arrays
    parent, symbol = nodes_of(plan)
    for node in range(len(parent) - 1, 0, -1):
        boost = boosts[node] - boosts[np.uint32(parent[node])]
        while boost > 0:
            boost -= 1
            for j in range(node * w, node * w + w, LANES):
                store(states_bar, j, load(states_bar, j) * splat(_BOOST))
        source, matrix = parent[node] * w, symbol[node] * w * w
        for i in range(0, w, LANES):
            v = source + i
            block = load(states_bar, v)
            for j in range(i if triangular else 0, w, LANES):
                x, m, t = node * w + j, matrix + i * w + j, matrix + j * w + i
                u = load(states_bar, x)
                for lane in range(LANES):
                    block = fma(spread(states_bar, x + lane), load(transposed, t + lane * w), block)
                    at = m + lane * w
                    store(steps_bar, at, fma(spread(states, v + lane), u, load(steps_bar, at)))
            store(states_bar, v, block)


@jit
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
        _ascend(np.int64(LANES), np.bool_(True), plan, boosts, arrays)
    elif w == 2 * LANES and triangular:
        _ascend(np.int64(2 * LANES), np.bool_(True), plan, boosts, arrays)
    else:
        _ascend(w, triangular, plan, boosts, arrays)

    ends_bar = endings_bar[1 : 1 + symbols]
    for s in range(symbols * plan[UNKNOWN_FATES]):
        for i in range(w):
            either = endings_bar[1 + symbols + s, i]
            ends_bar[s, i] += either
            for j in range(w):
                steps_bar[s, i, j] += either
    return states_bar[0], steps_bar, ends_bar
