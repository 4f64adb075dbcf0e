"""What the criteria share: refitting many sets of data, and adding up their scores."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.parallel import parallel_map
from mbt_bayes.core.life_cycle import LifeCycle
from mbt_bayes.core.optimiser import Estimator, Solution
from mbt_bayes.core.tables import Data
from mbt_bayes.inference.classical.arguments import optimiser_of


class Scores(NamedTuple):
    """A criterion is ``terms @ weights``. Terms are (models, lives or classes or replicates)."""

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
        """The criterion for each model."""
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


def _fit_each(
    estimator: Estimator, cycles: Sequence[LifeCycle], seed: int, data: Data
) -> list[Solution]:
    """Life cycles with one optimiser are solved together, as they may share their work."""
    return [
        solution
        for optimiser, group in groupby(cycles, partial(optimiser_of, known=estimator.known))
        for solution in optimiser.solve(list(group), estimator, data, seed)
    ]


@dataclass
class Fitter:
    """Fits every settled life cycle to each set of data, and keeps count of the unconverged.

    No fit starts from a fit to other data, so nothing that is held out can reach it.
    """

    estimator: Estimator
    cycles: Sequence[LifeCycle]
    seed: int
    jobs: int
    progress: bool
    unconverged: list[int] = field(default_factory=list)  # for each, its place in ``cycles``

    def __call__(self, datasets: Sequence[Data], label: str) -> list[list[Solution]]:
        """The fits, by set of data and then by life cycle."""
        task = partial(_fit_each, self.estimator, self.cycles, self.seed)
        fits = parallel_map(task, datasets, self.jobs, label if self.progress else None)
        self.unconverged += [i for row in fits for i, fit in enumerate(row) if not fit.converged]
        return fits

    def generator(self, *purpose: int) -> np.random.Generator:
        """Random numbers apart from those of the starts."""
        return np.random.default_rng([self.seed, 0, *purpose])
