"""Birth flow's default PyMC model."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from mbt_bayes.birth_flow.model.distributions import GlobalRatesLikelihood, LifeVectorLikelihood
from mbt_bayes.birth_flow.model.draws import RATE_DIMS, rate_coords
from mbt_bayes.birth_flow.search.priors import checked_priors, log_normal
from mbt_bayes.birth_flow.search.starts import Crude
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.estimate.life_cycle import Evidence
from mbt_bayes.graph.compat import pm
from mbt_bayes.graph.inputs import data_input


def default_model(evidence: Evidence, phases: int) -> Any:
    """A standard normal ``z``, the log-normal rates that follow from it, and the likelihood."""
    data, priors, weighting = evidence.data, evidence.priors, evidence.weighting
    mean, covariance = log_normal(checked_priors(priors), Crude.of(data.to_rates()), phases)
    with pm.Model(coords=rate_coords(phases)) as model:
        z = pm.Normal("z", shape=len(mean), dims="rate")
        factor = data_input("prior_factor", np.linalg.cholesky(covariance), fixed_shape=True)
        theta = pt.exp(data_input("prior_mean", mean, fixed_shape=True) + (factor * z).sum(axis=1))
        parts = theta[: phases - 1], theta[phases - 1 : 2 * phases - 1], theta[2 * phases - 1 :]
        rates = {
            name: pm.Deterministic(name, part, dims=dim)
            for (name, dim), part in zip(RATE_DIMS.items(), parts, strict=True)
        }
        if isinstance(data, LifeVectors):
            LifeVectorLikelihood("lives", observed=data, **rates)
        else:
            GlobalRatesLikelihood("rates", observed=data, weighting=weighting, **rates)
    return model
