"""Data sets drawn from a posterior, and the statistics on which they meet the real one."""

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.data.lives import DEAD, UNKNOWN, LifeVectors
from mbt_bayes.data.rates import GlobalRates
from mbt_bayes.estimate.pseudo import table_noise
from mbt_bayes.estimate.tables import Data
from mbt_bayes.numerics.arrays import Array
from mbt_bayes.tree.lives import OUTSIDE, as_matrix, windows_of
from mbt_bayes.tree.trees import Trees

Statistics = dict[str, Array]
_REPLICATES = 400
_MOST_CELLS = 200_000  # of lives by classes; from larger data a random sample is checked


def _ratio(top: NDArray, bottom: NDArray) -> Array:
    return top / np.where(bottom > 0, bottom, np.nan)


def _from_each_age(by_class: NDArray) -> NDArray:
    return np.cumsum(by_class[::-1])[::-1]


def _life_statistics(matrix: NDArray, entry: NDArray, bins: NDArray) -> Statistics:
    codes, following = matrix[:, :-1], matrix[:, 1:]
    at_risk = (following != OUTSIDE) & (np.arange(codes.shape[1]) >= entry[:, None])
    counts, counted = np.maximum(codes, 0).astype(float), (codes >= 0).sum(0)
    mean = _ratio(counts.sum(0), counted)
    squares = (counts**2).sum(0) - counts.sum(0) * np.nan_to_num(mean)
    poisson = np.maximum(counted - 1, 0) * np.nan_to_num(mean)
    lifetime = np.searchsorted(bins, counts.sum(1), side="right") - 1
    deaths, exposed = (following == DEAD).sum(0), at_risk.sum(0)
    return {
        "mortality": _ratio(deaths, exposed),
        "at_risk": exposed,
        "later_mortality": _ratio(_from_each_age(deaths), _from_each_age(exposed)),
        "later_fertility": _ratio(_from_each_age(counts.sum(0)), _from_each_age(counted)),
        "fertility": mean,
        "variance": _ratio(squares, counted - 1),
        "lifetime_offspring": np.bincount(lifetime, minlength=len(bins)) / len(matrix),
        "dispersion": _ratio(squares.sum(keepdims=True), poisson.sum(keepdims=True)),
    }


def _likely_windows(lives: LifeVectors, rng: np.random.Generator) -> NDArray:
    """``windows_of``, with the watch on each dead female continued as it went for the living.

    Following the dead to the oldest age would give replicates more offspring than the data.
    """
    matrix, windows = as_matrix(lives), windows_of(lives)
    watched = np.arange(matrix.shape[1]) >= lives._entry_class[:, None]
    alive = watched & ((matrix >= 0) | (matrix == UNKNOWN))
    lost = (matrix == UNKNOWN) & (np.arange(matrix.shape[1]) == lives._classes[:, None])
    leaving = lost.sum(0) / np.maximum(alive.sum(0), 1)
    missing = (alive & ~lost & (matrix == UNKNOWN)).sum(0) / np.maximum((alive & ~lost).sum(0), 1)
    after_death = np.cumsum(matrix == DEAD, axis=1) > 0
    windows[after_death & (rng.random(matrix.shape) < missing)] = UNKNOWN
    ends = after_death & (rng.random(matrix.shape) < leaving)
    windows[ends] = UNKNOWN
    windows[np.cumsum(ends, axis=1) - ends > 0] = OUTSIDE
    return windows


def _for_lives(trees: Trees, lives: LifeVectors, rng: np.random.Generator) -> tuple:
    most = max(_MOST_CELLS // len(lives._widths), 1000)
    if len(lives) > most:
        lives = lives[rng.choice(len(lives), most, replace=False)]
    matrix, entry, ages = as_matrix(lives), lives._entry_class, lives._edges[:-1]
    top = max(np.quantile(np.maximum(matrix, 0).sum(1), 0.99), 2)
    bins = np.unique(np.append(0, np.linspace(1, top, 20).round()))
    rows = []
    for i in range(len(trees)):
        windows = _likely_windows(lives, rng)
        drawn = trees[i]._redraw(lives, windows, rng).codes
        rows.append(_life_statistics(drawn, entry, bins))
    places = {"mortality": ages, "fertility": ages, "variance": ages, "lifetime_offspring": bins}
    replicated = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return places, _life_statistics(matrix, entry, bins), replicated


def _for_table(trees: Trees, rates: GlobalRates, rng: np.random.Generator) -> tuple:
    """Replicates have the table's own noise and no more, so that misfit shows."""
    closed, noise = np.isfinite(rates.widths), table_noise(rates).reshape(2, -1)
    places, observed, replicated = {}, {}, {}
    for name, errors, top in zip(("mortality", "fertility"), noise, (1, np.inf), strict=True):
        places[name], observed[name] = rates.ages[closed], getattr(rates, name)[closed]
        expected = getattr(trees, name)(places[name], rates.widths[closed])
        replicated[name] = np.clip(rng.normal(expected, errors[closed]), 0, top)
    return places, observed, replicated


def replicate_statistics(
    trees: Trees, data: Data, rng: np.random.Generator
) -> tuple[Statistics, Statistics, Statistics]:
    """Where each plotted statistic is taken; its observed value; its replicates (draws, ...)."""
    chosen = trees[rng.choice(len(trees), _REPLICATES, replace=len(trees) < _REPLICATES)]
    return (
        _for_lives(chosen, data, rng)
        if isinstance(data, LifeVectors)
        else _for_table(chosen, data, rng)
    )
