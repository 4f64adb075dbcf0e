"""Draws as a labelled dataset, with the curves beside the parameters."""

from typing import Any

import numpy as np
import xarray as xr

from mbt_bayes.backend.arrays import SAMPLE, Array
from mbt_bayes.core import outputs
from mbt_bayes.core.tables import Data
from mbt_bayes.core.trees import Trees


def with_outputs(parameters: xr.Dataset, trees: Trees, data: Data) -> xr.Dataset:
    """``parameters``, with the curves and summaries of their ``trees`` (chain, draw)."""
    ages = outputs.class_starts(data)
    widths = outputs.widths_at(data, ages)
    variables: dict[str, Any] = {
        name: ((*SAMPLE, "age"), outputs.curve(name, ages, widths, trees))
        for name in outputs.curves_of(trees)
        if outputs.has_value(name, trees)
    }
    variables |= {
        name: (SAMPLE, outputs.total(name, trees))
        for name in outputs.SUMMARIES
        if name not in outputs.CURVES and outputs.has_value(name, trees)
    }
    counters = {dim: np.arange(size) for dim, size in zip(SAMPLE, trees.shape, strict=True)}
    return parameters.assign(variables).assign_coords({**counters, "age": ages})


def statistics_dataset(statistics: dict[str, Array]) -> xr.Dataset:
    """The group ``sample_stats``, from arrays (chain, draw)."""
    draws = xr.Dataset({name: (SAMPLE, values) for name, values in statistics.items()})
    return draws.assign_coords({dim: np.arange(draws.sizes[dim]) for dim in SAMPLE})
