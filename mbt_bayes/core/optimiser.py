"""What point fits, the bootstrap and selection ask of whatever finds a life cycle's best tree."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.delta import DeltaMethod
from mbt_bayes.core.known import KnownSurvival
from mbt_bayes.core.life_cycle import FitInputs, LifeCycle
from mbt_bayes.core.pseudo_likelihood import Weighting
from mbt_bayes.core.tables import Data
from mbt_bayes.core.trees import Trees
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.data.rates import GlobalRates
from mbt_bayes.errors import DataError

NAMES = {"mle": "MLE", "map": "MAP", "least_squares": "least squares"}
SAME_LOG_DENSITY = 0.05  # two descents that end this close have reached the same value
_UNCHANGED = ("at_risk", "fertility_at_risk", "mortality_se", "fertility_se", "daughter_share")


@dataclass(frozen=True)
class Estimator:
    """A way of turning data into one tree.

    Attributes
    ----------
    kind
        A key of ``NAMES``.
    priors, weighting, known
        As in ``FitInputs``.
    flat
        Whether a MAP leaves its prior out.
    starts
        The number of random starts.
    """

    kind: str
    priors: Any = None
    weighting: Weighting | None = None
    known: tuple[KnownSurvival, ...] = ()
    flat: bool = False
    starts: int = 25

    @property
    def name(self) -> str:
        return NAMES[self.kind]

    @property
    def has_prior(self) -> bool:
        return self.kind == "map" and not self.flat

    def inputs(self, data: Data) -> FitInputs:
        return FitInputs(data, self.priors, self.weighting, self.known)


def with_rates(
    rates: GlobalRates, mortality: Array, fertility: Array, open_rate: float | None = None
) -> GlobalRates:
    """The same classes and sample sizes, with other rates."""
    return GlobalRates(
        rates.ages,
        width=rates.widths,
        mortality=mortality,
        fertility=fertility,
        open_rate=rates.open_rate if open_rate is None else open_rate,
        **{name: getattr(rates, name) for name in _UNCHANGED},
    )


class Resample(NamedTuple):
    """One replicate: ``data`` itself, or with ``counts``, each of its lives so many times."""

    data: Data
    counts: NDArray[np.int64] | None = None
    known: tuple[KnownSurvival, ...] = ()

    def expanded(self) -> Data:
        """The data with every drawn life listed, for a fit that cannot weight them."""
        if self.counts is None or not isinstance(self.data, LifeVectors):
            return self.data
        return self.data[np.repeat(np.arange(len(self.data)), self.counts)]


class Refit(NamedTuple):
    """One replicate's best parameters, in a form that only its ``Solution`` reads."""

    parameters: Any
    converged: bool


@dataclass(frozen=True, eq=False)
class Solution(ABC):
    """The best tree of a search, and the means to go on from it. It can be pickled.

    Attributes
    ----------
    trees
        A batch of one.
    starts, starts_at_best, converged
        How many descents were made, how many reached the best value, and whether the best of
        them came to rest.
    """

    life_cycle: LifeCycle
    trees: Trees
    starts: int
    starts_at_best: int
    converged: bool

    @property
    def tree(self) -> Trees:
        return self.trees[0]

    @property
    @abstractmethod
    def log_likelihood(self) -> float:
        """Without the prior. For least squares it is -F."""

    @property
    @abstractmethod
    def parameter_count(self) -> int:
        """The number of parameters that AIC charges for."""

    @property
    @abstractmethod
    def curvature(self) -> DeltaMethod:
        """For a solution without a prior."""

    @abstractmethod
    def refit(self, resample: Resample, rng: np.random.Generator) -> Refit:
        """Fit one replicate, starting near this solution. Raises ``FitError`` if there is none."""

    @abstractmethod
    def trees_of(self, refits: Sequence[Refit]) -> Trees:
        """The replicates as one batch."""

    def baseline(self) -> Solution:
        """The observed rates as a tree, with nothing fitted."""
        raise DataError(f"The life cycle {self.life_cycle.name} has no unfitted baseline.")


class Optimiser(ABC):
    """Finds best trees. Life cycles whose optimisers are equal can be solved in one call."""

    least_squares = False  # whether it has that estimator
    exact_ages = False  # whether its data may be ``EventTimes``
    takes_known = False  # whether it can use a known survival
    simpler = "a simpler model"  # what to use when the data cannot support a fit

    def settled(
        self, cycle: LifeCycle, estimator: Estimator, data: Any, seed: int, jobs: int
    ) -> tuple[LifeCycle, tuple[str, ...]]:
        """``LifeCycle.settled``, for this estimator."""
        return cycle.settled(estimator.inputs(data), seed, jobs)

    @abstractmethod
    def solve(
        self,
        cycles: Sequence[Any],
        estimator: Estimator,
        data: Any,
        seed: int,
        jobs: int = 1,
        label: str | None = None,
    ) -> list[Solution]:
        """A solution for each settled life cycle; none depends on which others are asked for.

        ``label`` names a progress bar.
        """
