"""Replicates of the data in the form that ArviZ's predictive plots and LOO-PIT take."""

import math
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import SAMPLE
from mbt_bayes.backend.graph.compat import as_idata
from mbt_bayes.core.life_cycle import LifeCycle
from mbt_bayes.core.lives import OUTSIDE, Histories, as_matrix, life_labels, on_grid
from mbt_bayes.core.tables import Data
from mbt_bayes.core.trees import Trees
from mbt_bayes.data.lives import DEAD, SEEN, LifeVectors
from mbt_bayes.data.rates import GlobalRates
from mbt_bayes.errors import whole_number
from mbt_bayes.results.loo import without_ties
from mbt_bayes.results.replicates import TableStudy, replicate_lives

_USUAL_DRAWS, _FEWEST_DRAWS = 1000, 100
_MOST_CELLS = 10_000_000  # draws times lives


def predictive_idata(
    posterior: xr.Dataset, cycle: LifeCycle, data: Data, seed: int, draws: int | None
) -> Any:
    """What ``Posterior.predictive`` returns."""
    if draws is None:
        draws = int(np.clip(_MOST_CELLS // len(data), _FEWEST_DRAWS, _USUAL_DRAWS))
    chains, length = (posterior.sizes[dim] for dim in SAMPLE)
    kept = min(math.ceil(whole_number("draws", draws) / chains), length)
    posterior = posterior.isel(draw=np.linspace(0, length - 1, kept).astype(int))
    posterior = posterior.assign_coords(draw=np.arange(kept))
    rng = np.random.default_rng(whole_number("seed", seed, low=0))
    groups = _replicated(cycle.trees(posterior, data), data, rng)
    for name in groups.keys() - {"observed_data"}:
        groups[name] = groups[name].assign_coords({dim: posterior[dim] for dim in SAMPLE})
    return as_idata({"posterior": posterior, **groups})


def _replicated(trees: Trees, data: Data, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """The observed statistics, and one replicate of them from each tree (chain, draw)."""
    flat = trees[np.ones(trees.shape, bool)]
    if isinstance(data, GlobalRates):
        study = TableStudy(data, trees.has_fertility)
        dim, labels = "age", study.edges[:-1]
        with np.errstate(invalid="ignore"):  # a rate that the table lacks has no precision
            observed, *drawn = (
                {name: events / trials for name, (events, trials) in table.items()}
                for table in (study.observed, *study.replicate(flat, rng))
            )
    else:
        dim, labels = "lives_id", life_labels(data)
        sightings = None if data.sightings is None else on_grid(data, data.sightings)
        observed = _of_each_life(data, Histories(as_matrix(data), sightings))
        drawn = [_of_each_life(data, lives) for lives in replicate_lives(flat, data, rng)]

    def by_draw(values: NDArray) -> xr.DataArray:
        return xr.DataArray(values.reshape(*trees.shape, -1), {dim: labels}, (*SAMPLE, dim))

    groups = {
        "observed_data": xr.Dataset({k: (dim, v) for k, v in observed.items()}, {dim: labels}),
        "posterior_predictive": xr.Dataset(
            {name: by_draw(np.stack([each[name] for each in drawn])) for name in observed}
        ),
    }
    if isinstance(data, LifeVectors):
        # A life is left out whole, so each statistic has the same terms, which are held once.
        terms = without_ties(xr.Dataset({"lives": by_draw(trees.log_likelihood(data))}))["lives"]
        groups["log_likelihood"] = xr.Dataset(dict.fromkeys(observed, terms))
    return groups


def _of_each_life(lives: LifeVectors, histories: Histories) -> dict[str, NDArray]:
    """The last age at which she was known to be alive, her offspring, and her sightings."""
    codes, sightings = histories
    alive = (codes != OUTSIDE) & (codes != DEAD)
    if sightings is not None:
        alive &= (sightings == SEEN) | (codes == DEAD).any(axis=1, keepdims=True)
    last_age = lives.edges[(alive * np.arange(codes.shape[1])).max(axis=1)]
    found = {"last_age": last_age.astype(np.float32 if (lives.edges % 1).any() else np.int32)}
    if (lives.codes >= 0).any():
        found["offspring"] = np.maximum(codes, 0).sum(axis=1, dtype=np.int32)
    if sightings is not None:
        found["sightings"] = (sightings == SEEN).sum(axis=1, dtype=np.int32)
    return found
