"""Life vectors as a prefix tree, so that a shared beginning is computed once.

A *kernel* is one class width for one group of animals, and has ``slots`` symbols: the counts 0..K
and "any count". A *node* is a sequence of classes survived. A *term* is a node with an ending:
0 (she was alive), ``1 + symbol`` (she died in the next class) or ``1 + symbols + symbol`` (her
fate in it is unknown). A life's log-likelihood is its own term less that of its entry. Term 0 is
"alive at birth", which is 0 whatever the rates.

The whole is one int32 array, which PyTensor and Numba pass around cheaply.
"""

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.jit import jit

Plan = NDArray[np.int32]
SLOTS, UNKNOWN_FATES, NODES, TERMS, LIVES, KERNELS, _HEADER = range(7)


def make_plan(
    codes: NDArray, offsets: NDArray, entry: NDArray, widths: NDArray, group: NDArray | None = None
) -> tuple[Plan, NDArray[np.float64]]:
    """Return the plan and the width of each of its kernels.

    Life i is ``codes[offsets[i]:offsets[i + 1]]``, first seen at the start of class ``entry[i]``.
    ``widths`` has one value a class; ``group[i]`` is the row of rates that life i follows.
    """
    lives = len(offsets) - 1
    # Widths that are differences of ages differ in their last digits, and need only one kernel.
    _, sample, kind = np.unique(np.log(widths).round(12), return_index=True, return_inverse=True)
    group = np.zeros(lives, np.int64) if group is None else group.astype(np.int64)
    groups, slots = int(group.max()) + 1, max(int(codes.max()), 0) + 2
    symbols = groups * len(sample) * slots

    def symbol(who: NDArray, position: NDArray | int) -> NDArray:
        code = codes[offsets[who] + position]
        return (group[who] * len(sample) + kind[position]) * slots + np.where(
            code < 0, slots - 1, code
        )

    last = codes[offsets[1:] - 1]
    survived = np.diff(offsets) - 1 - (last == -1)
    node, entry_node = np.zeros(lives, np.int64), np.zeros(lives, np.int64)
    keys, nodes, active = [np.zeros(1, np.int64)], 1, np.arange(lives)
    for position in range(survived.max()):
        active = active[survived[active] > position]
        level, index = np.unique(
            node[active] * symbols + symbol(active, position), return_inverse=True
        )
        node[active] = nodes + index
        entering = active[entry[active] == position + 1]
        entry_node[entering] = node[entering]
        keys.append(level)
        nodes += len(level)

    ending = np.zeros(lives, np.int64)
    closed = np.flatnonzero(last != -2)
    ending[closed] = 1 + symbol(closed, survived[closed]) + symbols * (last[closed] >= 0)
    endings = 2 * symbols + 1
    wanted = np.concatenate([node * endings + ending, entry_node * endings, [0]])
    terms, index = np.unique(wanted, return_inverse=True)
    header = [slots, np.any(last >= 0), nodes, len(terms), lives, groups * len(sample)]
    parts: list = [
        header,
        *np.divmod(np.concatenate(keys), symbols),
        *np.divmod(terms, endings),
        index[:-1],
        np.repeat(np.arange(groups), len(sample)),
    ]
    return np.concatenate(parts).astype(np.int32), np.tile(widths[sample], groups).astype(float)


@jit
def nodes_of(plan: Plan) -> tuple:
    """Each node's parent and symbol. Node 0 is birth; a parent comes before its children."""
    middle = _HEADER + plan[NODES]
    return plan[_HEADER:middle], plan[middle : middle + plan[NODES]]


@jit
def terms_of(plan: Plan) -> tuple:
    """Each term's node and ending."""
    start, size = _HEADER + 2 * plan[NODES], plan[TERMS]
    return plan[start : start + size], plan[start + size : start + 2 * size]


@jit
def per_life(plan: Plan, terms: NDArray) -> NDArray:
    """The log-likelihood of each life, from the terms."""
    lives = plan[LIVES]
    index = plan[_HEADER + 2 * plan[NODES] + 2 * plan[TERMS] :]
    result = np.empty(lives)
    for i in range(lives):
        entry = terms[index[lives + i]]
        result[i] = terms[index[i]] - entry if entry > -np.inf else -np.inf
    return result


@jit
def per_term(plan: Plan, weights: NDArray) -> NDArray:
    """The weight of each term, from those of the lives: the adjoint of ``per_life``."""
    lives = plan[LIVES]
    index = plan[_HEADER + 2 * plan[NODES] + 2 * plan[TERMS] :]
    result = np.zeros(plan[TERMS])
    for i in range(lives):
        if index[i] != index[lives + i]:
            result[index[i]] += weights[i]
            if index[lives + i] > 0:
                result[index[lives + i]] -= weights[i]
    return result
