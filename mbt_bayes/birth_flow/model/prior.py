"""The prior of :class:`Priors` as a part of a PyMC model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.graph.compat import pm
from mbt_bayes.backend.graph.inputs import data_input
from mbt_bayes.birth_flow.search.priors import checked_priors, log_normal
from mbt_bayes.birth_flow.search.starts import Crude
from mbt_bayes.core.life_cycle import FitInputs

_SOFTENED = "z_softened__"  # PyMC's form of name for a coordinate that is not kept with the draws


def _times(name: str, matrix: Array, vector: Any) -> Any:
    """matrix @ vector. At these sizes BLAS gains nothing, and takes long to compile."""
    return (data_input(name, matrix) * vector).sum(axis=1)


@dataclass(frozen=True, eq=False)
class RatePrior:
    """The log-rates are ``mean + factor @ z``, for a standard normal z."""

    mean: Array
    factor: Array

    @staticmethod
    def of(inputs: FitInputs, phases: int) -> "RatePrior":
        """The prior that ``inputs.priors`` asks for, scaled from the data."""
        crude = Crude.of(inputs.data.to_rates())
        mean, covariance = log_normal(checked_priors(inputs.priors), crude, phases)
        return RatePrior(mean, np.linalg.cholesky(covariance).astype(float))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Rates (count, rate)."""
        return np.exp(self.mean + rng.standard_normal((count, len(self.mean))) @ self.factor.T)

    def add_to_model(self) -> Any:
        """Add ``z`` to the current model, and return the rates end to end."""
        z = pm.Normal("z", dims="rate")
        return pt.exp(data_input("prior_mean", self.mean) + _times("prior_factor", self.factor, z))

    def start_at(self, theta: Array) -> dict[str, Array]:
        """The values of the model's free variables that give these rates."""
        return {"z": np.linalg.solve(self.factor, np.log(theta) - self.mean).astype(float)}


@dataclass(frozen=True, eq=False)
class SoftenedPrior(RatePrior):
    """The same prior, in coordinates in which a rate is linear above its knee.

    A table's Gaussian terms fall as exp(-exp(2 x)) in the log x of a birth or death rate, a wall
    against which NUTS diverges. So here a rate is knee * softplus(x - log knee), not exp(x).
    """

    knees: Array

    def add_to_model(self) -> Any:
        offset = data_input("prior_offset", self.mean - np.log(self.knees))
        x = offset + _times("prior_factor", self.factor, pm.Flat(_SOFTENED, dims="rate"))
        over_knee = pt.softplus(x)
        inverse = np.linalg.inv(self.factor).astype(float)
        z = _times("prior_inverse", inverse, pt.log(over_knee) - offset)
        pm.Deterministic("z", z, dims="rate")
        log_jacobian = -pt.softplus(-x) - pt.log(over_knee)
        pm.Potential("prior", (pm.logp(pm.Normal.dist(), z) + log_jacobian).sum())
        return data_input("prior_knees", self.knees) * over_knee

    def start_at(self, theta: Array) -> dict[str, Array]:
        over_knee = theta / self.knees
        x = np.log(self.knees) + over_knee + np.log(-np.expm1(-over_knee))
        return {_SOFTENED: np.linalg.solve(self.factor, x - self.mean).astype(float)}
