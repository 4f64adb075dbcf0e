"""Life vectors as a prefix tree, so that a shared beginning is computed once.

A *kernel* is one class width for one group of animals, and has ``slots`` symbols: the counts 0..K
and "any count". A *node* is a sequence of classes survived. A *term* is a node with an ending:
0 (she was alive), ``1 + symbol`` (she died in the next class) or ``1 + symbols + symbol`` (her
fate in it is unknown). A life's log-likelihood is its own term less that of its entry. Term 0 is
"alive at birth", which is 0 whatever the rates. Nodes are sorted by depth and then by their last
symbol; those that share both are a *run*, which needs only one matrix.

The whole is one int32 array, which PyTensor and Numba pass around cheaply.
"""

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.jit import jit

Plan = NDArray[np.int32]
SLOTS, UNKNOWN_FATES, NODES, TERMS, LIVES, KERNELS, _RUNS, _HEADER = range(8)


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
    run_symbols: list[int] = []
    run_starts: list[int] = []
    parents, nodes, active = [np.zeros(1, np.int64)], 1, np.arange(lives)
    for position in range(survived.max()):
        active = active[survived[active] > position]
        level, index = np.unique(
            symbol(active, position) * nodes + node[active], return_inverse=True
        )
        node[active] = nodes + index
        entering = active[entry[active] == position + 1]
        entry_node[entering] = node[entering]
        distinct, first = np.unique(level // nodes, return_index=True)
        run_symbols.extend(distinct)
        run_starts.extend(nodes + first)
        parents.append(level % nodes)
        nodes += len(level)

    ending = np.zeros(lives, np.int64)
    closed = np.flatnonzero(last != -2)
    ending[closed] = 1 + symbol(closed, survived[closed]) + symbols * (last[closed] >= 0)
    endings = 2 * symbols + 1
    wanted = np.concatenate([node * endings + ending, entry_node * endings, [0]])
    terms, index = np.unique(wanted, return_inverse=True)
    parts: list = [
        [slots, np.any(last >= 0), nodes, len(terms), lives, groups * len(sample), len(run_starts)],
        *np.divmod(terms, endings),
        index[:-1],
        *parents,
        run_symbols,
        [*run_starts, nodes],
        np.repeat(np.arange(groups), len(sample)),
    ]
    return np.concatenate(parts).astype(np.int32), np.tile(widths[sample], groups).astype(float)


@jit
def terms_of(plan: Plan) -> tuple:
    """Each term's node and ending."""
    middle = _HEADER + plan[TERMS]
    return plan[_HEADER:middle], plan[middle : middle + plan[TERMS]]


@jit
def nodes_of(plan: Plan) -> tuple:
    """Each node's parent, each run's symbol, and where the runs start and end. Node 0 is birth."""
    parents = _HEADER + 2 * plan[TERMS] + 2 * plan[LIVES]
    symbols = parents + plan[NODES]
    starts = symbols + plan[_RUNS]
    return plan[parents:symbols], plan[symbols:starts], plan[starts : starts + plan[_RUNS] + 1]


@jit
def per_life(plan: Plan, terms: NDArray) -> NDArray:
    """The log-likelihood of each life, from the terms."""
    lives, index = plan[LIVES], plan[_HEADER + 2 * plan[TERMS] :]
    at_entry, result = index[lives:], np.empty(lives)
    for i in range(lives):  # unsigned indices spare the test for negative ones
        entry = terms[np.uint32(at_entry[i])]
        result[i] = terms[np.uint32(index[i])] - entry if entry > -np.inf else -np.inf
    return result


@jit
def per_term(plan: Plan, weights: NDArray) -> NDArray:
    """The weight of each term, from those of the lives: the adjoint of ``per_life``."""
    lives, index = plan[LIVES], plan[_HEADER + 2 * plan[TERMS] :]
    at_entry, result = index[lives:], np.zeros(plan[TERMS])
    for i in range(lives):
        own, entry = np.uint32(index[i]), np.uint32(at_entry[i])
        if own != entry:
            result[own] += weights[i]
            if entry > 0:
                result[entry] -= weights[i]
    return result
