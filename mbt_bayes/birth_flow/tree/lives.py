"""A tree and individual lives: its kernels, their likelihood, and their simulation."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.forward import forward, padded
from mbt_bayes.backend.plan import SLOTS, per_life
from mbt_bayes.birth_flow.numerics.dense_kernels import dense_kernels
from mbt_bayes.birth_flow.numerics.kernels import MAX_EVENTS, kernels
from mbt_bayes.birth_flow.numerics.simulate import simulate_lives
from mbt_bayes.birth_flow.tree.curves import phases_by_age
from mbt_bayes.birth_flow.tree.matrices import Matrices
from mbt_bayes.core.arguments import checked_width
from mbt_bayes.core.exact_lives import require_exact
from mbt_bayes.core.lives import flatten, plan_of
from mbt_bayes.data.lives import MAX_CLASSES, UNKNOWN, LifeVectors
from mbt_bayes.errors import DataError, whole_number

_MOST_CELLS = 500_000_000  # of lives by classes, in one simulation


def kernel_stack(
    trees: Matrices, theta: Array | None, widths: Array, slots: int
) -> tuple[Array, Array]:
    """``steps`` (trees, widths * slots, n, n) and ``ends`` (trees, widths * slots, n)."""
    size, n = trees.alpha.shape
    if np.abs(trees.D0).max() * widths.max() > MAX_EVENTS:
        raise DataError(
            f"These rates mean more than {MAX_EVENTS:.0e} events in a class, which cannot be "
            "computed accurately. Are the rates and the width in the same unit of time?"
        )
    steps, ends = (
        np.zeros((size, len(widths), slots, n, n)),
        np.zeros((size, len(widths), slots, n)),
    )
    for b, k in np.ndindex(size, len(widths)):
        if theta is None:
            steps[b, k], ends[b, k] = dense_kernels(
                trees.D0[b], trees.D1[b], trees.d[b], float(widths[k]), slots
            )
        else:
            kernels(theta[b], widths[k], steps[b, k], ends[b, k], False)
    return steps.reshape(size, -1, n, n), ends.reshape(size, -1, n)


def log_likelihood(trees: Matrices, theta: Array | None, lives: LifeVectors) -> Array:
    """(trees, lives)."""
    require_exact(lives, "Birth flow (an MBT)")
    plan, widths = plan_of(lives)
    size, n = trees.alpha.shape
    symbols, w = len(widths) * plan[SLOTS], padded(n)
    alpha, steps, ends = np.zeros(w), np.zeros((symbols, w, w)), np.zeros((symbols, w))
    result = np.empty((size, len(lives)))
    for b in range(size):
        one = Matrices(*(part[b : b + 1] for part in trees))
        rates = None if theta is None else theta[b : b + 1]
        alpha[:n] = one.alpha
        steps[:, :n, :n], ends[:, :n] = kernel_stack(one, rates, widths, plan[SLOTS])
        result[b] = per_life(plan, forward(plan, alpha, steps, ends, theta is not None)[0])
    return result


def redraw(
    trees: Matrices,
    widths: Array,
    windows: NDArray[np.int32],
    entry: NDArray,
    group: NDArray,
    rng: np.random.Generator,
) -> NDArray[np.int32]:
    """A life for each window, from tree ``group[i]``, given survival to class ``entry[i]``."""
    edges = np.concatenate([[0.0], np.cumsum(widths)])[: entry.max() + 1]
    starts = np.ascontiguousarray(phases_by_age(trees, edges)[0])
    events = np.concatenate([np.maximum(trees.D0, 0), trees.D1, trees.d[..., None]], axis=-1)
    index = (np.array(values, np.int64) for values in (group, entry))
    return simulate_lives(rng, starts, events, np.array(widths), np.array(windows), *index)


def simulate(
    tree: Matrices,
    daughter_share: float,
    size: int,
    horizon: float,
    width: float | Sequence[float],
    seed: int | np.random.Generator | None,
) -> LifeVectors:
    """Lives from birth; those who outlast the horizon are censored there."""
    size = whole_number("size", size)
    widths = checked_width(width, np.shape(width))
    if not 0 < horizon < np.inf:
        raise DataError(f"horizon must be a positive age; got {horizon!r}.")
    if widths.ndim == 0:
        widths = np.full(int(min(horizon / float(widths) + 1, MAX_CLASSES + 1)), widths)
    widths = widths[np.cumsum(widths) <= horizon * (1 + 1e-9)]
    if not 0 < len(widths) <= min(MAX_CLASSES, _MOST_CELLS // size):
        raise DataError(
            f"horizon must cover from 1 to {min(MAX_CLASSES, _MOST_CELLS // size):,} classes for "
            f"{size:,} lives; got horizon={horizon!r} with width={width!r}."
        )
    windows = np.zeros((size, len(widths) + 1), np.int32)
    windows[:, -1] = UNKNOWN
    zeros = np.zeros(size, np.int64)
    matrix = redraw(tree, widths, windows, zeros, zeros, np.random.default_rng(seed))
    return LifeVectors.from_flat(
        *flatten(matrix), width=width, daughter_share=daughter_share, label="simulated"
    )
