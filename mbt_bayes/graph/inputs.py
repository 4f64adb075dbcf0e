"""Data as inputs of a PyMC model."""

from typing import Any

import pytensor
from numpy.typing import NDArray

from mbt_bayes.graph.compat import pm


def data_input(name: str, value: NDArray, fixed_shape: bool = False) -> Any:
    """Data as an input of the graph, not a constant in it: other data then need no compiling."""
    shape = value.shape if fixed_shape else None
    return pytensor.shared(value, name=pm.modelcontext(None).name_for(name), shape=shape)
