"""One Markovian binary tree, or a batch of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_flow.dynamics.flow import FlowDynamics
from mbt_bayes.birth_flow.tree import curves, lives
from mbt_bayes.birth_flow.tree.matrices import (
    Matrices,
    checked_matrices,
    checked_rates,
    matrices_of,
    split_rates,
)
from mbt_bayes.birth_flow.tree.outputs import PopulationOutputs
from mbt_bayes.core.arguments import checked_width
from mbt_bayes.core.lives import Histories, Kernels
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.data.lives import MAX_COUNT, LifeVectors
from mbt_bayes.data.rates import checked_share
from mbt_bayes.errors import DataError, whole_number


@dataclass(frozen=True, init=False, eq=False, repr=False)
class MBT(PopulationOutputs):
    """A female who ages through hidden phases, gives birth and dies; and so her whole family.

    Rates are per unit of time, and ages and times are in that unit. Leading axes make a batch of
    trees, and every output then has those axes first.

    Parameters
    ----------
    gamma : (..., n - 1)
        Rate of moving from each phase to the next.
    lam : (..., n)
        Birth rate in each phase.
    mu : (..., n)
        Death rate in each phase.
    daughter_share
        Share of births that are daughters. Kernels, likelihood, fertility and simulated lives
        count all births; outputs about the family or the population count daughters.
    """

    shape: tuple[int, ...]
    daughter_share: float
    _matrices: Matrices  # with the batch flattened to one axis
    _theta: Array | None  # (trees, 3 n - 1), unless the tree is a general one

    def __init__(
        self, gamma: ArrayLike, lam: ArrayLike, mu: ArrayLike, *, daughter_share: float = 1.0
    ) -> None:
        theta = checked_rates(gamma, lam, mu)
        flat = theta.reshape(-1, theta.shape[-1])
        self._fill(theta.shape[:-1], daughter_share, matrices_of(flat), flat)

    def _fill(self, shape: tuple, share: float, matrices: Matrices, theta: Array | None) -> MBT:
        vars(self).update(
            shape=shape, daughter_share=checked_share(share), _matrices=matrices, _theta=theta
        )
        return self

    @classmethod
    def from_matrices(
        cls,
        alpha: ArrayLike,
        D0: ArrayLike,
        D1: ArrayLike,
        d: ArrayLike,
        *,
        daughter_share: float = 1.0,
    ) -> MBT:
        """Any transient Markovian arrival process.

        Parameters
        ----------
        alpha : (..., n)
            Probabilities of a newborn's phase.
        D0, D1 : (..., n, n)
            Rates of changing phase without, and with, a birth.
        d : (..., n)
            Death rates. Each row of ``D0 + D1`` must sum to ``-d``.
        """
        shape, matrices = checked_matrices(alpha, D0, D1, d)
        return object.__new__(cls)._fill(shape, daughter_share, matrices, None)

    @classmethod
    def from_theta(cls, theta: Array, daughter_share: float = 1.0) -> MBT:
        """From gamma, lam and mu end to end along the last axis."""
        return cls(*split_rates(theta), daughter_share=daughter_share)

    @property
    def _daughters(self) -> Matrices:
        return self._matrices.thinned(self.daughter_share)

    def dynamics(self, scenario: Scenario) -> FlowDynamics:
        return FlowDynamics(self._daughters, scenario)

    def _by_class(self, ages: ArrayLike, width: ArrayLike, curve: str) -> Any:
        widths = checked_width(width, np.shape(ages)).ravel()
        return self._along(
            "ages", ages, lambda x: getattr(curves.by_class(self._matrices, x, widths), curve)
        )

    def _part(self, array: Array) -> Array:
        return self._shaped(array.copy(), *array.shape[1:])

    def _rate(self, which: int) -> Array:
        if self._theta is None:
            raise AttributeError("A tree made from matrices has alpha, D0, D1 and d instead.")
        return self._part(split_rates(self._theta)[which])

    gamma = property(lambda self: self._rate(0), doc="Rates of ageing, (..., n - 1).")
    lam = property(lambda self: self._rate(1), doc="Birth rates, (..., n).")
    mu = property(lambda self: self._rate(2), doc="Death rates, (..., n).")
    alpha = property(lambda self: self._part(self._matrices.alpha), doc="A newborn's phase.")
    D0 = property(lambda self: self._part(self._matrices.D0), doc="Moves without a birth.")
    D1 = property(lambda self: self._part(self._matrices.D1), doc="Moves with a birth.")
    d = property(lambda self: self._part(self._matrices.d), doc="Death rates, (..., n).")

    @property
    def phases(self) -> int:
        """The number of phases, n."""
        return self._matrices.alpha.shape[-1]

    def __getitem__(self, which: Any) -> MBT:
        """Some trees of a batch."""
        chosen = self._chosen(which)
        rows = chosen.ravel()
        theta = None if self._theta is None else self._theta[rows]
        matrices = Matrices(*(part[rows] for part in self._matrices))
        return object.__new__(MBT)._fill(chosen.shape, self.daughter_share, matrices, theta)

    def __repr__(self) -> str:
        if self.shape or self._theta is None:
            return f"<MBT with {self.phases} phases, batch shape {self.shape}>"
        rates = (", ".join(f"{rate:.4g}" for rate in part) for part in split_rates(self._theta[0]))
        share = f", daughter_share={self.daughter_share:g}" if self.daughter_share < 1 else ""
        return "MBT(gamma=[{}], lam=[{}], mu=[{}]{})".format(*rates, share)

    def kernels(self, max_count: int, width: float = 1.0) -> Kernels:
        """P(k) and p(k) for k = 0..max_count, and P and p, for a class of this width."""
        slots = whole_number("max_count", max_count, 0, MAX_COUNT) + 2
        widths = checked_width(width, ()).ravel()
        steps, ends = lives.kernel_stack(self._matrices, self._theta, widths, slots)
        return Kernels(*map(self._part, (steps[:, :-1], ends[:, :-1], steps[:, -1], ends[:, -1])))

    def log_likelihood(self, data: LifeVectors) -> Array:
        """The log-probability of each life, given survival to its entry; -inf if impossible."""
        if not isinstance(data, LifeVectors):
            raise DataError(f"log_likelihood needs LifeVectors; got {type(data).__name__}.")
        return self._shaped(lives.log_likelihood(self._matrices, self._theta, data), len(data))

    def redraw(
        self, data: LifeVectors, windows: NDArray[np.int32], rng: np.random.Generator
    ) -> Histories:
        group, entry = np.zeros(len(data), np.int64), data.entry_class
        return Histories(lives.redraw(self._matrices, data.widths, windows, entry, group, rng))

    def simulate(
        self,
        size: int,
        horizon: float,
        width: float | Sequence[float] = 1.0,
        seed: int | np.random.Generator | None = None,
    ) -> LifeVectors:
        """Follow ``size`` newborns, exactly, through the classes that end by age ``horizon``."""
        if self.shape:
            raise DataError("simulate needs one tree; pick it from the batch, as in trees[0].")
        return lives.simulate(self._matrices, self.daughter_share, size, horizon, width, seed)

    def survival(self, ages: ArrayLike) -> Array:
        """The probability that a newborn reaches each age."""
        return self._along("ages", ages, lambda x: curves.survival(self._matrices, x))

    def hazard(self, ages: ArrayLike) -> Array:
        """The instantaneous death rate at each age, per unit of time."""
        matrices = self._matrices
        return self._along("ages", ages, lambda x: curves.by_age(matrices, x, matrices.d))

    def mortality(self, ages: ArrayLike, width: ArrayLike = 1.0) -> Array:
        """The probability of dying within ``width`` of each age, for a female who reached it."""
        return self._by_class(ages, width, "mortality")

    def fertility(self, ages: ArrayLike, width: ArrayLike = 1.0) -> Array:
        """Mean offspring within ``width`` of each age, for a female who reached it."""
        return self._by_class(ages, width, "fertility")

    def extinction(self, ages: ArrayLike = 0.0) -> Array:
        """The probability that the family of one female of each age ever dies out."""
        return self._along("ages", ages, lambda x: curves.extinction(self._daughters, x))

    def net_reproduction(self) -> Array:
        """R0: a newborn's mean number of daughters."""
        return self._shaped(curves.net_reproduction(self._daughters))

    def growth_rate(self) -> Array:
        """The Malthusian parameter r: in the long run the mean population changes as exp(r t)."""
        return self._shaped(curves.growth_rate(self._daughters))

    def life_expectancy(self) -> Array:
        """A newborn's mean length of life."""
        return self._shaped(curves.life_expectancy(self._matrices))

    def generation_time(self) -> Array:
        """A cohort's mean age at giving birth; NaN if there are no births."""
        return self._shaped(curves.generation_time(self._matrices))
