"""The result of a Bayesian fit. ArviZ is imported only by the methods that need it."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mbt_bayes.bayes import storage
from mbt_bayes.bayes.checks import Check, check_fit
from mbt_bayes.bayes.draws import with_outputs
from mbt_bayes.birth_flow.cycle import BirthFlow
from mbt_bayes.birth_flow.model.draws import rates_dataset, trees_in
from mbt_bayes.birth_flow.search.priors import Priors
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import ConvergenceWarning, DataError
from mbt_bayes.estimate.life_cycle import SAMPLE, LifeCycle
from mbt_bayes.estimate.result import Estimate
from mbt_bayes.estimate.tables import Data
from mbt_bayes.numerics.arrays import Array
from mbt_bayes.tree.lives import distinct_lives

if TYPE_CHECKING:
    from mbt_bayes.bayes.diagnostics import Diagnostics

_HIGH_PARETO_K = 0.7
_LOO_CELLS = 20_000_000  # draws times lives that are held at once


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


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Estimate):
    """Posterior draws of a tree, from :func:`fit`, :func:`load` or :meth:`from_idata`.

    Estimates are posterior medians, and bands are equal-tailed.

    Attributes
    ----------
    data
        What was fitted.
    trees
        The draws, chain after chain, as a batch with one axis.
    """

    _groups: storage.Groups
    _provenance: storage.Provenance
    _modes: pd.DataFrame | None

    _METHOD = "posterior"

    @classmethod
    def _from_groups(
        cls,
        groups: storage.Groups,
        data: Data,
        life_cycle: LifeCycle,
        provenance: storage.Provenance,
        modes: pd.DataFrame | None,
    ) -> Posterior:
        trees = life_cycle.trees(groups["posterior"], data)
        return cls(
            data,
            trees[np.ones(trees.shape, bool)],
            groups,
            provenance,
            modes,
            life_cycle=life_cycle,
        )

    @classmethod
    def from_idata(
        cls,
        idata: Any,
        data: Data,
        *,
        gamma: str = "gamma",
        lam: str = "lam",
        mu: str = "mu",
        select: Mapping[str, Any] | None = None,
    ) -> Posterior:
        """Bands, diagnostics and scenarios for a PyMC model of your own.

        The result holds the rates, the curves and the sampler's statistics; the model's other
        variables stay in ``idata``, which is not changed.

        Parameters
        ----------
        idata
            What ``pm.sample`` returned.
        data
            The data that these rates describe.
        gamma, lam, mu
            The names of the rates in the posterior.
        select
            Coordinates that pick one set of rates from several, as in ``{"site": "north"}``.
        """
        from mbt_bayes.graph.compat import groups_of

        if not isinstance(data, Data):
            raise DataError(f"data must be LifeVectors or GlobalRates; got {type(data).__name__}.")
        given = groups_of(idata)
        if "posterior" not in given:
            raise DataError("idata has no posterior group.")
        try:
            draws = given["posterior"].sel(select or {})
        except (KeyError, ValueError) as error:
            raise DataError(f"select={select!r} does not match the posterior: {error}") from error
        trees = trees_in(draws, data.daughter_share, (gamma, lam, mu))
        posterior = with_outputs(rates_dataset(trees), trees, data)
        groups = {"posterior": posterior.assign_coords({dim: draws[dim].values for dim in SAMPLE})}
        groups |= {
            name: given[name] for name in ("sample_stats", "log_likelihood") if name in given
        }
        return cls._from_groups(
            groups, data, BirthFlow(trees.phases), storage.Provenance(), None
        )._warned()

    def _warned(self) -> Posterior:
        if not self.converged:
            warnings.warn(repr(self.diagnostics()), ConvergenceWarning, stacklevel=3)
        return self

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ: the rates, the curves by age, R0 and the other summaries."""
        from mbt_bayes.graph.compat import as_idata

        return as_idata(self._groups)

    @property
    def seed(self) -> int | None:
        """The seed that repeats this fit."""
        return self._provenance.seed

    @property
    def priors(self) -> Priors | None:
        """The priors that were used; None for a model of your own."""
        return self._provenance.priors

    @property
    def versions(self) -> dict[str, str]:
        """The versions of the packages that made the fit."""
        return dict(self._provenance.versions)

    @property
    def notes(self) -> tuple[str, ...]:
        """Choices that the fit made by itself, such as the number of phases."""
        return self._provenance.notes

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        from mbt_bayes.bayes.diagnostics import diagnose

        trees = self.life_cycle.trees(self._groups["posterior"], self.data)
        flags = self._groups.get("sample_stats", xr.Dataset()).get("diverging", False)
        return diagnose(trees, self.data, np.asarray(flags, bool), self._modes)

    def diagnostics(self) -> Diagnostics:
        """R-hat and ESS on the curves and R0, the divergences, and the modes found."""
        return self._diagnostics

    @property
    def converged(self) -> bool:
        """Whether the diagnostics pass. Whether the model suits the data is for ``check``."""
        return self._diagnostics.converged

    def check(self, *, seed: int = 0) -> Check:
        """Compare the data with data sets drawn from the posterior, and flag what does not fit."""
        return check_fit(self.trees, self.data, seed)

    def loo(self) -> Loo:
        """The expected log-probability of a new life, by PSIS-LOO; higher is better."""
        from mbt_bayes.graph.compat import psis_loo

        if not isinstance(self.data, LifeVectors):
            raise DataError("loo needs life vectors. For a table, use select_phases.")
        lives, index = distinct_lives(self.data)
        rates = self._groups["posterior"][["mortality"]]
        step, parts = max(_LOO_CELLS // len(self.trees), 1), []
        for first in range(0, len(lives), step):
            terms = self.trees.log_likelihood(lives[first : first + step])
            within = np.logaddexp.reduce(terms) - np.log(len(terms))
            parts.append(
                [within, *psis_loo(rates, terms.reshape(rates.sizes["chain"], -1, terms.shape[1]))]
            )
        within, pointwise, pareto_k = np.hstack(parts)[:, index]
        if high := np.sum(pareto_k > _HIGH_PARETO_K):
            message = (
                f"Pareto k is above {_HIGH_PARETO_K} for {high} of {len(index)} lives with "
                f"{self.life_cycle.describe()}, so LOO may be too hopeful. K-fold CV has no such "
                "weakness."
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        se = float(np.sqrt(len(index) * pointwise.var()))
        return Loo(
            float(pointwise.sum()), se, float((within - pointwise).sum()), pareto_k, pointwise
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the draws, data, priors, seed and versions to a netCDF file, atomically.

        Groups that you have added to ``idata`` are saved too.
        """
        from mbt_bayes.graph.compat import groups_of

        verdict = {"converged": int(self.converged), "diagnosis": repr(self.diagnostics())}
        storage.write(
            path,
            groups_of(self.idata),
            self.data,
            self.life_cycle,
            self._provenance,
            self._modes,
            verdict,
        )

    def _caveat(self) -> str:
        return "" if self.converged else "NOT CONVERGED"

    def _details(self) -> str:
        return f"{len(self.trees):,} draws"


def load(path: str | os.PathLike[str]) -> Posterior:
    """Open a fit written by :meth:`Posterior.save`, under either PyMC."""
    return Posterior._from_groups(*storage.read(path))
