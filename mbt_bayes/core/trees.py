"""What bands, checks and decisions may ask of a set of rates, whatever its life cycle."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.arguments import non_negative
from mbt_bayes.core.clock import ClassClock, Clock
from mbt_bayes.core.dynamics import Dynamics
from mbt_bayes.core.lives import Histories
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import DataError


class Trees(ABC):
    """One full set of rates of birth and death, which is called a tree; or a batch of them.

    A tree decides how a female lives, and so how her family branches. Ages and times are in the
    unit of the rates. Every output has the axes of the batch first.

    Attributes
    ----------
    shape
        The axes of the batch; ``()`` for one tree.
    daughter_share
        Share of births that are daughters. Likelihood, fertility and simulated lives count all
        births; outputs about the family or the population count daughters.
    births
        When in a class its young are born: at the "start", or "spread" through it.
    """

    shape: tuple[int, ...]
    daughter_share: float
    births: str = "spread"

    @property
    @abstractmethod
    def phases(self) -> int:
        """The number of hidden phases."""

    @abstractmethod
    def __getitem__(self, which: Any) -> Self:
        """Some trees of a batch."""

    @abstractmethod
    def log_likelihood(self, data: LifeVectors) -> Array:
        """The log-probability of each life, given survival to its entry; -inf if impossible."""

    @abstractmethod
    def redraw(
        self, data: LifeVectors, windows: NDArray[np.int32], rng: np.random.Generator
    ) -> Histories:
        """From one tree, a new life for each in ``data``, watched as ``windows_of`` describes."""

    @abstractmethod
    def survival(self, ages: ArrayLike) -> Array:
        """The probability that a newborn reaches each age."""

    @abstractmethod
    def mortality(self, ages: ArrayLike, width: ArrayLike = ...) -> Array:
        """The probability of dying within ``width`` of each age, for a female who reached it."""

    @abstractmethod
    def fertility(self, ages: ArrayLike, width: ArrayLike = ...) -> Array:
        """Mean offspring within ``width`` of each age, for a female who reached it."""

    @abstractmethod
    def extinction(self, ages: ArrayLike = 0.0) -> Array:
        """The probability that the family of one female of each age ever dies out."""

    @abstractmethod
    def net_reproduction(self) -> Array:
        """R0: a newborn's mean number of daughters."""

    @abstractmethod
    def growth_rate(self) -> Array:
        """The Malthusian parameter r: in the long run the mean population changes as exp(r t)."""

    @abstractmethod
    def life_expectancy(self) -> Array:
        """A newborn's mean length of life."""

    @abstractmethod
    def generation_time(self) -> Array:
        """A cohort's mean age at giving birth; NaN if there are no births."""

    def dynamics(self, scenario: Scenario) -> Dynamics:
        """The batch, flattened, under a scenario: all that projections and decisions use."""
        raise DataError(f"{type(self).__name__} cannot be projected.")

    @property
    def step(self) -> float | None:
        """The length of a class, if time moves a class at a time; None if it is continuous."""
        return None

    @property
    def clock(self) -> Clock:
        """How time passes in a projection of these trees."""
        return ClassClock(self.step) if self.step else Clock()

    @property
    def has_fertility(self) -> bool:
        """Whether anything is known of births. If not, only outputs of survival have values."""
        return True

    @property
    def has_detection(self) -> bool:
        """Whether the trees have a chance of detection, because the data were sightings."""
        return False

    def detection(self, ages: ArrayLike) -> Array | None:
        """The chance that a living female of each age is seen; None if all are always seen."""
        return None

    @property
    def covariate_values(self) -> dict[str, Any]:
        """The values of the covariates to which the outputs refer."""
        return {}

    def in_new_years(self, rng: np.random.Generator) -> Self:
        """The same trees, with any random effects of the data's years drawn afresh."""
        return self

    def at(self, **covariates: Any) -> Self:
        """The same trees, for females with these values of the covariates."""
        if covariates:
            raise DataError(
                f"This fit has no covariates, so it cannot be given {', '.join(covariates)}. Name "
                'them in a formula of BirthPulse, such as mortality="s(age) + site". For birth '
                "flow, the recipes in models/ show how to write such a model."
            )
        return self

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("A single tree has no length.")
        return self.shape[0]

    def __bool__(self) -> bool:
        return True

    def _chosen(self, which: Any) -> NDArray[np.intp]:
        """The places, in the flattened batch, of the trees that an index picks."""
        return np.asarray(np.arange(np.prod(self.shape, dtype=int)).reshape(self.shape)[which])

    def _shaped(self, flat: Array, *inner: int) -> Any:
        """Give ``flat`` (trees, ...) the batch's shape; a single number is a float."""
        return flat.reshape(self.shape + inner)[()]

    def _along(self, name: str, points: ArrayLike, output: Callable[[Array], Array]) -> Any:
        """Evaluate ``output``, from a flat array of points to (trees, points), at any array."""
        values = non_negative(name, points)
        return self._shaped(output(values.ravel()), *values.shape)
