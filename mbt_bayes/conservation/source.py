"""The trees behind a projection, and what their origin says about how far to trust it."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mbt_bayes.birth_flow.tree.matrices import Matrices
from mbt_bayes.birth_flow.tree.mbt import MBT
from mbt_bayes.errors import ConvergenceWarning, DataError, DataWarning
from mbt_bayes.estimate.result import Estimate, class_starts
from mbt_bayes.numerics.arrays import Array


class Source(NamedTuple):
    """Trees that count daughters; from a fit, also its unit, caveat and the ages it has seen."""

    trees: Matrices
    unit: str = "units of time"
    caveat: str = ""
    ages: Array | None = None
    oldest: float = np.inf

    @classmethod
    def of(cls, fit: Estimate | MBT) -> Source:
        """Open a fit or a tree, and warn if answers from it would mislead."""
        trees = fit.trees if isinstance(fit, Estimate) else fit
        if not isinstance(trees, MBT) or 0 in trees.shape:
            raise DataError(
                f"The first argument must be a fit, a bootstrap or an MBT of at least one tree; "
                f"got {type(fit).__name__}."
            )
        if not isinstance(fit, Estimate):
            return cls(trees._daughters)
        if caveat := fit._caveat():
            message = f"These results come from a fit that should not be trusted: {caveat}."
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        if len(trees) == 1:
            message = (
                "This fit is a single tree, so the results leave out the uncertainty in the rates, "
                "and small risks will look too small. Use a posterior or a bootstrap to include it."
            )
            warnings.warn(message, DataWarning, stacklevel=3)
        rates = fit.data.to_rates()
        end = rates.ages[-1] + rates.widths[-1]
        return cls(trees._daughters, fit.data.time_unit, caveat, class_starts(fit.data), end)

    def check_ages(self, ages: Iterable[float]) -> None:
        """Warn of founders older than anyone in the data."""
        if (age := max(ages, default=0.0)) > self.oldest:
            message = (
                f"Females aged {age:g} are older than any in the data, which end at "
                f"{self.oldest:g} {self.unit}. Their rates are extrapolated, and a fitted tree "
                "stops ageing there, so they may look better than they are."
            )
            warnings.warn(message, DataWarning, stacklevel=3)
