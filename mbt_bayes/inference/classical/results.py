"""The results of the point estimators."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.bands import Band
from mbt_bayes.core.caveats import Caveat
from mbt_bayes.core.life_cycle import FitInputs
from mbt_bayes.core.optimiser import Estimator, Solution
from mbt_bayes.core.outputs import Limits, Output
from mbt_bayes.core.tables import Data
from mbt_bayes.errors import ConvergenceWarning
from mbt_bayes.inference.classical import doubts
from mbt_bayes.results.estimate import Estimate


@dataclass(frozen=True, eq=False, repr=False)
class PointFit(Estimate):
    """One tree, the best of a search from many starts.

    Attributes
    ----------
    seed
        Repeats the search.
    starts, starts_at_best
        How many descents were made with this life cycle, and how many reached the best value: to
        0.05 in a log-density, or to 1% in a sum of squares.
    converged
        Whether the best descent came to rest.
    notes
        The choices that were made from the data, a sentence each.
    """

    seed: int
    starts: int
    starts_at_best: int
    converged: bool
    notes: tuple[str, ...]
    _estimator: Estimator
    _solution: Solution

    @classmethod
    def _of(
        cls,
        solution: Solution,
        estimator: Estimator,
        data: Data,
        seed: int,
        notes: tuple[str, ...] = (),
    ) -> Self:
        return cls(
            data=data,
            trees=solution.trees,
            life_cycle=solution.life_cycle,
            seed=seed,
            starts=solution.starts,
            starts_at_best=solution.starts_at_best,
            converged=solution.converged,
            notes=notes,
            _estimator=estimator,
            _solution=solution,
        )

    @property
    def tree(self) -> Any:
        """The fitted tree: an :class:`MBT` under birth flow."""
        return self.trees[0]

    @property
    def inputs(self) -> FitInputs:
        return self._estimator.inputs(self.data)

    @property
    def _has_prior(self) -> bool:
        return self._estimator.has_prior

    def _details(self) -> str:
        return f"best value reached by {self.starts_at_best} of {self.starts} starts"

    def _own_caveats(self) -> tuple[Caveat, ...]:
        return self._tree_caveats() + self._band_caveats()

    def fitting_failures(self) -> tuple[Caveat, ...]:
        return super().fitting_failures() + self._band_caveats()

    def _tree_caveats(self) -> tuple[Caveat, ...]:
        """What is wrong with the tree itself, and so with a bootstrap around it."""
        solution = self._solution
        return doubts.of_search(solution, self._METHOD) + doubts.of_old_age(solution, self._METHOD)

    def _band_caveats(self) -> tuple[Caveat, ...]:
        return ()


@dataclass(frozen=True, eq=False, repr=False)
class MaximumPosterior(PointFit):
    """The result of :func:`fit_map`. One tree has no interval: its limits are NaN."""

    _METHOD: ClassVar[str] = "MAP"


@dataclass(frozen=True, eq=False, repr=False)
class MaximumLikelihood(PointFit):
    """The result of :func:`fit_mle`. Its intervals come from the delta method."""

    _METHOD: ClassVar[str] = "MLE"

    @property
    def log_likelihood(self) -> float:
        """The maximised log-likelihood."""
        return self._solution.log_likelihood

    @property
    def parameter_count(self) -> int:
        """The parameters that AIC charges for.

        Under birth flow they are all the rates. Otherwise they are those that the data can
        estimate, so that a confounded pair counts once.
        """
        return self._solution.parameter_count

    @property
    def aic(self) -> float:
        """2 ``parameter_count`` - 2 ``log_likelihood``."""
        return 2 * self.parameter_count - 2 * self.log_likelihood

    @property
    def bands_withheld(self) -> str:
        """Why some or all of ``lower`` and ``upper`` are NaN; empty when there are intervals."""
        return self._solution.curvature.withheld

    def band(self, output: Output, level: float = 0.95, limits: Limits = (-np.inf, np.inf)) -> Band:
        """The output at the MLE, with its delta-method interval. See :meth:`Estimate.band`."""
        band = self._solution.curvature.at(**self.fixed_covariates).band(output, level, limits)
        if self.bands_withheld and np.any(np.isnan(band.lower) & np.isfinite(band.estimate)):
            message = f"Delta-method bands are withheld, as {self.bands_withheld}."
            warnings.warn(message, ConvergenceWarning, stacklevel=1)
        return band

    def standard_error(self, output: Output) -> Array:
        """The delta-method standard error of any output, such as ``lambda t: t.mortality(1)``.

        It is NaN for an output that the data do not determine, or that is at the edge of its
        range. ``band`` gives the second kind a one-sided interval.
        """
        return self._solution.curvature.at(**self.fixed_covariates).standard_error(output)

    def coefficients(self, level: float = 0.95, *, se: bool = False) -> pd.DataFrame:
        """The named parameters, by term: estimate, lower and upper; with ``se``, that too."""
        table = super().coefficients(level)
        return table.assign(se=self.standard_error(self.life_cycle.coefficients)) if se else table

    def _details(self) -> str:
        return f"log-likelihood {self.log_likelihood:.2f}; {super()._details()}"

    def _band_caveats(self) -> tuple[Caveat, ...]:
        return doubts.of_bands(self.bands_withheld)


@dataclass(frozen=True, eq=False, repr=False)
class LeastSquares(PointFit):
    """The result of :func:`fit_least_squares`. For intervals, use :func:`bootstrap`."""

    _METHOD: ClassVar[str] = "least squares"

    @property
    def objective(self) -> float:
        """F: the weighted sum of squared errors in mortality and fertility."""
        return -self._solution.log_likelihood

    @cached_property
    def baseline(self) -> LeastSquares:
        """The unfitted "old model", with one phase a class, as a result of the same kind."""
        return self._of(self._solution.baseline(), self._estimator, self.data, self.seed)

    def _tree_caveats(self) -> tuple[Caveat, ...]:
        return super()._tree_caveats() + doubts.of_reproduction(self.tree, self.data.to_rates())

    def _details(self) -> str:
        how = super()._details() if self.starts else "one phase a class, not fitted"
        return f"F = {self.objective:.4g}; {how}"


RESULTS: dict[str, type[PointFit]] = {
    "mle": MaximumLikelihood,
    "map": MaximumPosterior,
    "least_squares": LeastSquares,
}
