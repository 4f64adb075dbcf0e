"""The results of the point estimators."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from mbt_bayes.birth_flow.cycle import BirthFlow
from mbt_bayes.birth_flow.numerics.objective import log_likelihood
from mbt_bayes.birth_flow.search.optimise import Objective
from mbt_bayes.birth_flow.search.starts import one_phase_a_class
from mbt_bayes.birth_flow.tree.mbt import MBT
from mbt_bayes.classical.delta import Delta
from mbt_bayes.errors import MAX_PHASES, ConvergenceWarning, DataError
from mbt_bayes.estimate.result import Band, Estimate, Limits, Output
from mbt_bayes.estimate.tables import observed_survival
from mbt_bayes.numerics.arrays import Array


def rate_count(phases: Any) -> Any:
    """The number of free parameters."""
    return 3 * phases - 1


def never_dies(trees: MBT) -> Array:
    """Whether each tree lets a female live for ever, as one fitted to censored lives may."""
    return np.isinf(trees.life_expectancy())


@dataclass(frozen=True, eq=False, repr=False)
class PointFit(Estimate):
    """One tree, the best of a search from many starts.

    Attributes
    ----------
    seed
        Repeats the search.
    starts, starts_at_best
        How many descents were made with this number of phases, and how many reached the best
        value: to 0.05 in a log-density, or to 1% in a sum of squares.
    converged
        Whether the best descent came to rest.
    """

    trees: MBT
    seed: int
    starts: int
    starts_at_best: int
    converged: bool
    _objective: Objective

    @property
    def tree(self) -> MBT:
        """The fitted tree."""
        return self.trees[0]

    @property
    def _theta(self) -> Array:
        return np.concatenate([self.tree.gamma, self.tree.lam, self.tree.mu])

    @property
    def _fit_term(self) -> float:
        """The problem's log-likelihood, which for least squares is -F."""
        return float(log_likelihood(self._objective.problem, self._theta)[0])

    def _details(self) -> str:
        return f"best value reached by {self.starts_at_best} of {self.starts} starts"

    def _caveat(self) -> str:
        return self._doubt()

    def _doubt(self) -> str:
        """What is wrong with the tree itself, and so with a bootstrap around it."""
        if not self.converged:
            return "not converged"
        return "no deaths at old ages" if never_dies(self.tree) else ""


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
        return self._fit_term

    @property
    def aic(self) -> float:
        """2 (3 n - 1) - 2 log-likelihood."""
        return 2 * rate_count(self.phases) - 2 * self.log_likelihood

    @property
    def bands_withheld(self) -> str:
        """Why ``lower`` and ``upper`` are NaN; empty when there are intervals."""
        return self._delta.withheld

    @cached_property
    def _delta(self) -> Delta:
        return Delta.at(self._objective, self._theta, self.data.daughter_share)

    def band(self, output: Output, level: float = 0.95, limits: Limits = (-np.inf, np.inf)) -> Band:
        """The output at the MLE, with its delta-method interval. See :meth:`Estimate.band`."""
        if self.bands_withheld:
            message = f"Delta-method bands are withheld, as {self.bands_withheld}."
            warnings.warn(message, ConvergenceWarning, stacklevel=1)
        return self._delta.band(output, level, limits)

    def _details(self) -> str:
        return f"log-likelihood {self.log_likelihood:.2f}; {super()._details()}"

    def _caveat(self) -> str:
        return self._doubt() or ("no bands: singular information" if self.bands_withheld else "")


@dataclass(frozen=True, eq=False, repr=False)
class LeastSquares(PointFit):
    """The result of :func:`fit_least_squares`. For intervals, use :func:`bootstrap`."""

    _METHOD: ClassVar[str] = "least squares"

    @property
    def objective(self) -> float:
        """F: the weighted sum of squared errors in mortality and fertility."""
        return -self._fit_term

    @cached_property
    def baseline(self) -> LeastSquares:
        """The unfitted "old model", with one phase a class, as a result of the same kind."""
        rates = self._objective.rates
        if len(rates) > MAX_PHASES:
            raise DataError(
                f"One phase a class would be {len(rates):,} phases; the limit is {MAX_PHASES}."
            )
        trees = MBT._from_theta(one_phase_a_class(rates)[None], rates.daughter_share)
        return LeastSquares(
            self.data,
            trees,
            self.seed,
            0,
            0,
            True,
            self._objective,
            life_cycle=BirthFlow(len(rates)),
        )

    @property
    def _misstated_reproduction(self) -> str:
        """Both figures, if the fit's R0 is 10% off the table's or on the other side of 1.

        The two are sums over the same classes, so a table that stops early is no discrepancy.
        """
        rates = self._objective.rates
        used = np.isfinite(rates.widths) & np.isfinite(rates.fertility)
        if not used.any() or np.isnan(rates.mortality[: np.flatnonzero(used)[-1]]).any():
            return ""
        ages, share = rates.ages[used], rates.daughter_share
        own = share * observed_survival(rates)[used] @ rates.fertility[used]
        fitted = share * self.tree.survival(ages) @ self.tree.fertility(ages, rates.widths[used])
        if abs(fitted - own) <= 0.1 * own + 1e-6 and (fitted - 1) * (own - 1) >= -1e-6:
            return ""
        return f"R0 {fitted:.3g} where the table has {own:.3g}"

    def _doubt(self) -> str:
        return super()._doubt() or self._misstated_reproduction

    def _details(self) -> str:
        how = super()._details() if self.starts else "one phase a class, not fitted"
        return f"F = {self.objective:.4g}; {how}"
