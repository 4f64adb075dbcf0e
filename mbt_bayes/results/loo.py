"""How well a posterior predicts each life when that life is left out."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from mbt_bayes.backend.arrays import SAMPLE, Array
from mbt_bayes.backend.graph.compat import ArvizLoo, psis_loo
from mbt_bayes.core.life_cycle import LifeCycle
from mbt_bayes.core.lives import distinct_lives
from mbt_bayes.core.trees import Trees
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import ConvergenceWarning

_HIGH_PARETO_K = 0.7
_CONSTANT = 1e-9  # a log-likelihood that varies by less is the same in every draw
_TIED = 1e-13  # values that differ by less do so only by rounding
_CELLS = 20_000_000  # draws times lives that are held at once


class Loo(ArvizLoo):
    """Leave-one-life-out cross-validation, by Pareto-smoothed importance sampling.

    ``az.compare`` takes it, and it unpacks as a tuple of these five.

    Attributes
    ----------
    elpd, se
        The expected log-probability of as many new lives, and its standard error.
    effective_parameters
        How much better the lives are predicted when they are not left out.
    pareto_k, pointwise
        Each life's diagnostic, which should be below 0.7, and its term of ``elpd``.
    """

    _fields = ("elpd", "se", "effective_parameters", "pareto_k", "pointwise")

    @property
    def effective_parameters(self) -> float:
        return self.p

    @property
    def pointwise(self) -> Array:
        return self.elpd_i.values

    def _asdict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._fields}

    def __iter__(self) -> Iterator[Any]:
        return iter(self._asdict().values())

    def __getitem__(self, key: Any) -> Any:
        return tuple(self)[key] if isinstance(key, int | slice) else super().__getitem__(key)


def without_ties(log_likelihood: xr.Dataset) -> xr.Dataset:
    """The group ``log_likelihood`` for ArviZ, whose LOO stops at a term that does not vary.

    Such is the term of a life that tells nothing. It is spread evenly over a range of 1e-9, which
    changes no score. Leaving it out would not do: another model may learn from the same life.
    """
    untied = {}
    for name, terms in log_likelihood.data_vars.items():
        tied = (terms <= terms.min(SAMPLE) + _TIED).mean(SAMPLE) > 0.01
        if tied.any():
            shape = [terms.sizes[dim] for dim in SAMPLE]
            spread = np.random.default_rng(0).uniform(-_CONSTANT / 2, _CONSTANT / 2, shape)
            untied[name] = terms + tied * xr.DataArray(spread, dims=SAMPLE)
    return log_likelihood.assign(untied)


def _scores(terms: Array, draws: xr.Dataset) -> Array:
    """For terms (draws, lives): each life's score with her, her score without her, and her k.

    Leaving out a life whose term is constant changes nothing, and there is no tail to smooth.
    """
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
    return Loo(pointwise, pareto_k, float((within - pointwise).sum()), len(trees))
