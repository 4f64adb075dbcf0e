"""A model's log-density with a weight on each life, and with or without its prior."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from mbt_bayes.backend.graph.compat import pm
from mbt_bayes.backend.graph.compiling import GRAPH_LOCK
from mbt_bayes.backend.graph.target import Target

LIFE_WEIGHTS = "life_weights"


@contextmanager
def apart() -> Iterator[None]:
    """For building a model: apart from other threads, and from any model that the caller is in."""
    with GRAPH_LOCK, pm.Model(model=None):
        yield


def weighted_target(model: Any, *, prior: bool) -> Target:
    """The observed variables and Potentials; with ``prior``, the free ones and the Jacobian too.

    If one of them is named "lives", with a term for each of the dimension "lives_id", the target
    has ``LIFE_WEIGHTS`` among its data. They start at 1.
    """
    with GRAPH_LOCK:
        variables = [*model.observed_RVs, *model.potentials, *(model.free_RVs if prior else ())]
        sums = []
        for variable, terms in zip(variables, model.logp(variables, sum=False), strict=True):
            dims = model.named_vars_to_dims.get(variable.name) or [None]
            if (variable.name, dims[0], terms.ndim) == ("lives", "lives_id", 1):
                ones = np.ones(len(model.coords["lives_id"]))
                sums.append(pt.sum(terms * pytensor.shared(ones, name=LIFE_WEIGHTS)))
            else:
                sums.append(pt.sum(terms))
        return Target.of(model, sum(sums[1:], sums[0]))
