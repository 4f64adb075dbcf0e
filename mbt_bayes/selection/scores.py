"""What the criteria share: refitting many sets of data, and adding up their scores."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from mbt_bayes.birth_flow.tree.mbt import MBT
from mbt_bayes.classical.estimator import Estimator
from mbt_bayes.estimate.parallel import parallel_map
from mbt_bayes.estimate.tables import Data
from mbt_bayes.numerics.arrays import Array


class Scores(NamedTuple):
    """A criterion is ``terms @ weights``. Terms (phases, units) are by life, class or replicate."""

    terms: Array
    weights: Array

    @classmethod
    def summed(cls, terms: Array) -> Scores:
        return cls(terms, np.ones(terms.shape[1]))

    @classmethod
    def averaged(cls, terms: Array) -> Scores:
        return cls(terms, np.full(terms.shape[1], 1 / terms.shape[1]))

    @property
    def values(self) -> Array:
        """The criterion for each number of phases."""
        return self.terms @ self.weights

    @property
    def difference_errors(self) -> Array:
        """The standard error of each value's excess over the least, paired by unit."""
        terms = np.where(np.isfinite(self.terms), self.terms, np.nan)
        excess, units = terms - terms[np.argmin(self.values)], np.count_nonzero(self.weights)
        centred = excess - np.average(excess, axis=1, weights=self.weights)[:, None]
        return np.sqrt(
            centred**2 @ self.weights**2 * (units / (units - 1) if units > 1 else np.nan)
        )


class Fitted(NamedTuple):
    """The best tree with some number of phases, for one set of data."""

    tree: MBT
    starts_at_best: int
    converged: bool


def _fit_each(estimator: Estimator, phases: Sequence[int], seed: int, data: Data) -> list[Fitted]:
    return [
        Fitted(MBT._from_theta(found[0].theta), estimator.at_best(found), found[0].converged)
        for found in estimator.optima(data, phases, seed)
    ]


@dataclass
class Fitter:
    """Fits every number of phases to each set of data, and keeps count of the unconverged.

    No fit starts from a fit to other data, so nothing that is held out can reach it.
    """

    estimator: Estimator
    phases: Sequence[int]
    seed: int
    jobs: int
    progress: bool
    unconverged: list[int] = field(default_factory=list)  # the phases of each such fit

    def __call__(self, datasets: Sequence[Data], label: str) -> list[list[Fitted]]:
        """The fits, by set of data and then by number of phases."""
        task = partial(_fit_each, self.estimator, self.phases, self.seed)
        fits = parallel_map(task, datasets, self.jobs, label if self.progress else None)
        self.unconverged += [fit.tree.phases for row in fits for fit in row if not fit.converged]
        return fits

    def generator(self, *purpose: int) -> np.random.Generator:
        """Random numbers apart from those of the starts."""
        return np.random.default_rng([self.seed, 0, *purpose])
