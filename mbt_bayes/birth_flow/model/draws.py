"""Birth flow's rates in a labelled dataset of draws."""

from typing import Any

import numpy as np
import xarray as xr

from mbt_bayes.backend.arrays import SAMPLE
from mbt_bayes.birth_flow.tree.mbt import MBT
from mbt_bayes.errors import DataError

RATE_DIMS = {"gamma": "transition", "lam": "phase", "mu": "phase"}


def rate_coords(phases: int) -> dict[str, Any]:
    """Phases are numbered from 1; transition i leads from phase i to the next."""
    coords = {"phase": np.arange(1, phases + 1), "transition": np.arange(1, phases)}
    return coords | {
        "rate": [f"{name}[{i}]" for name, dim in RATE_DIMS.items() for i in coords[dim]]
    }


def rates_dataset(trees: MBT) -> xr.Dataset:
    """The rates of a batch of trees with the shape (chain, draw)."""
    coords = rate_coords(trees.phases)
    return xr.Dataset(
        {
            name: xr.DataArray(getattr(trees, name), {dim: coords[dim]}, (*SAMPLE, dim))
            for name, dim in RATE_DIMS.items()
            if len(coords[dim])  # one phase has no gamma, and ArviZ rejects empty variables
        }
    )


def trees_in(
    posterior: xr.Dataset, daughter_share: float, names: tuple[str, ...] = tuple(RATE_DIMS)
) -> MBT:
    """The batch (chain, draw) of trees whose gamma, lam and mu have these ``names``."""
    rates = []
    for name in names:
        if name not in posterior:
            rates.append(np.empty(0))
            continue
        variable = posterior[name].transpose(*SAMPLE, ...)
        if variable.ndim > 3:
            raise DataError(
                f"{name} has the dimensions {variable.dims}. Pick one set of rates, as in "
                f"select={{{variable.dims[2]!r}: ...}}."
            )
        rates.append(np.atleast_3d(variable.values))
    several = rates[1].shape[-1] > 1
    if missing := [name for name in names[not several :] if name not in posterior]:
        raise DataError(
            f"The posterior has no variable {missing[0]!r}; it has {list(posterior.data_vars)}. "
            "Record the rates with pm.Deterministic, or give their names as gamma=, lam= and mu=."
        )
    return MBT(*rates, daughter_share=daughter_share)
