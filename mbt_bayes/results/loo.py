"""How well a posterior predicts each life when that life is left out."""

import warnings
from typing import NamedTuple

import numpy as np
import xarray as xr

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.life_cycle import LifeCycle
from mbt_bayes.core.lives import distinct_lives
from mbt_bayes.core.trees import Trees
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import ConvergenceWarning

_HIGH_PARETO_K = 0.7
_CONSTANT = 1e-9  # a log-likelihood that varies by less is the same in every draw
_CELLS = 20_000_000  # draws times lives that are held at once


class Loo(NamedTuple):
    """Leave-one-life-out cross-validation, by Pareto-smoothed importance sampling.

    Attributes
    ----------
    elpd, se
        The expected log-probability of as many new lives, and its standard error.
    effective_parameters
        How much better the lives are predicted when they are not left out.
    pareto_k, pointwise
        Each life's diagnostic, which should be below 0.7, and its term of ``elpd``.
    """

    elpd: float
    se: float
    effective_parameters: float
    pareto_k: Array
    pointwise: Array


def _scores(terms: Array, draws: xr.Dataset) -> Array:
    """For terms (draws, lives): each life's score with her, her score without her, and her k.

    Leaving out a life whose term is constant changes nothing, and there is no tail to smooth.
    """
    from mbt_bayes.backend.graph.compat import psis_loo

    within = np.logaddexp.reduce(terms) - np.log(len(terms))
    without, pareto_k = within.copy(), np.zeros(len(within))
    if (varies := np.ptp(terms, axis=0) > _CONSTANT).any():
        by_chain = terms[:, varies].reshape(draws.sizes["chain"], -1, varies.sum())
        without[varies], pareto_k[varies] = psis_loo(draws, by_chain)
    return np.array([within, without, pareto_k])


def leave_one_out(trees: Trees, data: LifeVectors, draws: xr.Dataset, cycle: LifeCycle) -> Loo:
    """PSIS-LOO. ``draws`` are some of the posterior's, from which ArviZ takes their efficiency."""
    lives, index = distinct_lives(data)
    step = max(_CELLS // len(trees), 1)
    parts = [
        _scores(trees.log_likelihood(lives[first : first + step]), draws)
        for first in range(0, len(lives), step)
    ]
    within, pointwise, pareto_k = np.hstack(parts)[:, index]
    if high := np.sum(pareto_k > _HIGH_PARETO_K):
        message = (
            f"Pareto k is above {_HIGH_PARETO_K} for {high} of {len(index)} lives with "
            f"{cycle.describe()}, so LOO may be too hopeful. K-fold CV has no such weakness."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    se = float(np.sqrt(len(index) * pointwise.var()))
    return Loo(float(pointwise.sum()), se, float((within - pointwise).sum()), pareto_k, pointwise)
