"""Data as inputs of a PyMC model."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray

from mbt_bayes.backend.graph.compat import pm

_PRIORS_FIXED = ContextVar("priors_fixed", default=False)


def data_input(name: str, value: NDArray, fixed_shape: bool = False) -> Any:
    """Data as an input of the graph, not a constant in it: other data then need no compiling."""
    shape = value.shape if fixed_shape else None
    return pytensor.shared(value, name=pm.modelcontext(None).name_for(name), shape=shape)


def prior_input(name: str, value: NDArray) -> Any:
    """An input on which a free variable's prior depends; a constant within ``fixed_priors``."""
    return pt.as_tensor(value) if _PRIORS_FIXED.get() else data_input(name, value)


@contextmanager
def fixed_priors() -> Iterator[None]:
    """For a model that is handed to a user.

    In a posterior predictive draw, PyMC 5 supposes that an input may have changed. It then silently
    draws every free variable that depends on it from the prior.
    """
    token = _PRIORS_FIXED.set(True)
    try:
        yield
    finally:
        _PRIORS_FIXED.reset(token)
