"""A model's log-density with a weight on each life, and with or without its prior."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from mbt_bayes.backend.graph.compat import pm
from mbt_bayes.backend.graph.compiling import GRAPH_LOCK, compile_loss
from mbt_bayes.backend.graph.coordinates import Coordinates
from mbt_bayes.backend.graph.target import Target

LIFE_WEIGHTS = "life_weights"
LogDensities = Callable[[Any], tuple[Any, Any]]  # as in SamplingPlan


@contextmanager
def apart() -> Iterator[None]:
    """For building a model: apart from other threads, and from any model that the caller is in."""
    with GRAPH_LOCK, pm.Model(model=None):
        yield


def weighted_sum(by_life: Any, lives: int) -> Any:
    """The sum of a term for each life, with ``LIFE_WEIGHTS`` as data. They start at 1."""
    return pt.sum(by_life * pytensor.shared(np.ones(lives), name=LIFE_WEIGHTS))


def weighted_target(model: Any, log_densities: LogDensities | None, *, prior: bool) -> Target:
    """The observed variables and Potentials; with ``prior``, the free ones and the Jacobian too.

    A variable named "lives", with a term for each of the dimension "lives_id", is a
    ``weighted_sum``. If there are ``log_densities``, they stand in for the model's own graph.
    """
    with GRAPH_LOCK:
        if log_densities is not None:
            x, coordinates = pt.dvector("x"), Coordinates(model)
            log_prior, log_likelihood = log_densities(x)
            total = log_likelihood + log_prior * pytensor.shared(np.array(float(prior)))
            return Target(coordinates, compile_loss(total, [x], [coordinates.initial.shape]))
        variables = [*model.observed_RVs, *model.potentials, *(model.free_RVs if prior else ())]
        sums = []
        for variable, terms in zip(variables, model.logp(variables, sum=False), strict=True):
            dims = model.named_vars_to_dims.get(variable.name) or [None]
            if (variable.name, dims[0], terms.ndim) == ("lives", "lives_id", 1):
                sums.append(weighted_sum(terms, len(model.coords["lives_id"])))
            else:
                sums.append(pt.sum(terms))
        return Target.of(model, sum(sums[1:], sums[0]))


def posterior_target(model: Any, log_densities: LogDensities | None) -> Target:
    """The whole log-density of a sampling plan."""
    if log_densities is None:
        return Target.of(model)
    return weighted_target(model, log_densities, prior=True)
