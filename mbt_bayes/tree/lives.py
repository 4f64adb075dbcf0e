"""Lives in the forms that the trees of any life cycle read and write."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.data.lives import DEAD, UNKNOWN, LifeVectors
from mbt_bayes.numerics.arrays import Array
from mbt_bayes.numerics.plan import Plan, make_plan

OUTSIDE = -3  # pads a vector to the width of a matrix of lives


class Kernels(NamedTuple):
    """What can happen to a female in one class, given her phase i at its start.

    Attributes
    ----------
    Pk : (K + 1, n, n)
        Probability of k births, and of being in phase j at the end.
    pk : (K + 1, n)
        Probability of k births, and of being dead at the end.
    P : (n, n)
    p : (n,)
        The same for any number of births.
    """

    Pk: Array
    pk: Array
    P: Array
    p: Array


class Histories(NamedTuple):
    """Drawn lives, as matrices (lives, classes + 1) that are padded with ``OUTSIDE``."""

    codes: NDArray[np.int32]
    sightings: NDArray[np.int8] | None = None


def plan_of(lives: LifeVectors, group: NDArray | None = None) -> tuple[Plan, Array]:
    """The prefix tree of the lives, and the widths of its kernels."""
    return make_plan(lives.codes, lives.offsets, lives._entry_class, lives._widths, group)


def as_matrix(lives: LifeVectors) -> NDArray[np.int32]:
    """The vectors as rows (lives, classes + 1), padded with ``OUTSIDE``."""
    matrix = np.full((len(lives), len(lives._widths) + 1), OUTSIDE, np.int32)
    matrix[lives._owner, lives._position] = lives.codes
    return matrix


def flatten(matrix: NDArray) -> tuple[NDArray, NDArray]:
    """The codes and offsets of a padded matrix of vectors."""
    inside = matrix != OUTSIDE
    return matrix[inside], np.concatenate([[0], np.cumsum(inside.sum(1))])


def windows_of(lives: LifeVectors) -> NDArray[np.int32]:
    """How each female would have been watched had she lived (see ``simulate_lives``).

    The data do not say when the watch on a dead female would have ended. She is taken to be
    followed, with her births counted, to the oldest age in the data.
    """
    windows = as_matrix(lives)
    after_death = np.cumsum(windows == DEAD, axis=1) > 0
    windows[after_death] = 0
    windows[lives._died, -1] = UNKNOWN
    return np.minimum(windows, 0)


def distinct_lives(lives: LifeVectors) -> tuple[LifeVectors, NDArray]:
    """One life for each different history, and which of those each of ``lives`` is."""
    keys = np.column_stack([lives._entry_class, as_matrix(lives)])
    _, first, index = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return lives[first], index.ravel()


def life_labels(lives: LifeVectors) -> Any:
    """Coordinates for a dimension of lives: their ids, or their positions if ids repeat."""
    return lives.ids if len(set(lives.ids)) == len(lives) else np.arange(len(lives))
