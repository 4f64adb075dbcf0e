"""Lives in the forms that the trees of any life cycle read and write."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.plan import Plan, make_plan
from mbt_bayes.data.histories import years_in
from mbt_bayes.data.lives import DEAD, UNKNOWN, LifeVectors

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
    return make_plan(lives.codes, lives.offsets, lives.entry_class, lives.widths, group)


def as_matrix(lives: LifeVectors) -> NDArray[np.int32]:
    """The vectors as rows (lives, classes + 1), padded with ``OUTSIDE``."""
    return on_grid(lives, lives.codes)


def flatten(matrix: NDArray) -> tuple[NDArray, NDArray]:
    """The codes and offsets of a padded matrix of vectors."""
    inside = matrix != OUTSIDE
    return matrix[inside], np.concatenate([[0], np.cumsum(inside.sum(1))])


def class_times(lives: LifeVectors) -> Array | None:
    """The calendar time at which each cell of ``as_matrix`` starts; None if no birth has a year."""
    if lives.birth_years is None or np.isnan(lives.birth_years).all():
        return None
    return lives.birth_years[:, None] + lives.edges * years_in(lives.time_unit)


def after_the_study(lives: LifeVectors) -> NDArray[np.bool_]:
    """The cells of ``as_matrix`` that are known to start later than any class that was observed."""
    times = class_times(lives)
    if times is None:
        return np.zeros((len(lives), len(lives.edges)), bool)
    observed = times[lives.individual, lives.age_class][lives.observed]
    return times > np.nanmax(observed, initial=-np.inf) + 1e-6


def windows_of(lives: LifeVectors) -> NDArray[np.int32]:
    """How each female would have been watched had she lived (see ``simulate_lives``).

    A dead female is taken to be followed, with her births counted, to the end of the study if her
    year of birth is known, and no further than the oldest age in the data.
    """
    windows = as_matrix(lives)
    after_death = np.cumsum(windows == DEAD, axis=1) > 0
    over = after_death & after_the_study(lives)
    over[lives.died, -1] = True
    windows[after_death] = 0
    windows[over] = UNKNOWN
    windows[np.cumsum(over, axis=1) > 1] = OUTSIDE
    return np.minimum(windows, 0)


def on_grid(lives: LifeVectors, values: NDArray) -> NDArray:
    """One value for each code, laid out as ``as_matrix`` lays out the codes."""
    matrix = np.full((len(lives), len(lives.widths) + 1), OUTSIDE, values.dtype)
    matrix[lives.individual, lives.age_class] = values
    return matrix


def distinct_lives(lives: LifeVectors) -> tuple[LifeVectors, NDArray]:
    """One life for each different history, and which of those each of ``lives`` is.

    Lives that differ in their years, covariates, sightings or possible ages are different.
    """
    keys = [lives.entry_class, pd.factorize(lives.entry_max)[0], as_matrix(lives)]
    if lives.sightings is not None:
        keys.append(on_grid(lives, lives.sightings))
    if len((conditions := lives.conditions()).columns):
        kinds = conditions.groupby(list(conditions), dropna=False, observed=True).ngroup()
        keys.append(on_grid(lives, kinds.to_numpy()))
    _, first, index = np.unique(
        np.column_stack(keys), axis=0, return_index=True, return_inverse=True
    )
    return lives[first], index.ravel()


def life_labels(lives: LifeVectors) -> Any:
    """Coordinates for a dimension of lives: their ids, or their positions if ids repeat."""
    return lives.ids if len(set(lives.ids)) == len(lives) else np.arange(len(lives))
