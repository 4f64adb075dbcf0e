"""What a projection may ask of a life cycle: families through time, solved or simulated."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.scenario import Scenario


class Persistence(NamedTuple):
    """The chance that the family of one female has a living member, (trees, spans, ages).

    ``error`` (trees,) estimates the relative error that a numerical grid leaves in it; else 0.
    """

    chance: Array
    error: Array


class Families(NamedTuple):
    """The number alive in the family of one female, herself included: (trees, spans, ages)."""

    persistence: Persistence
    log_mean: Array
    log_variance: Array


class Animals(NamedTuple):
    """What a simulation of individuals adds to its runs. Each array has the runs first.

    The ``census`` has the fields females, males, gene_diversity, inbreeding and lost. If there are
    several sites, the whole population follows them as one more.
    """

    census: NDArray  # (runs, times, sites)
    shortfalls: Array  # (runs, moves): animals that were wanted, and were not there
    as_counts: NDArray[np.bool_]  # whether a site outgrew the simulation of individuals
    drawn: dict[str, Array]  # each number that was drawn afresh for each run, by its path


class Runs(NamedTuple):
    """Simulated histories, (runs, times): the log of the number alive, and whether it is lost.

    With density dependence, ``census_range`` (runs, 2) has a run's least and greatest census.
    """

    log_sizes: NDArray[np.float32]
    lost: NDArray[np.bool_]
    census_range: Array | None = None
    animals: Animals | None = None


class Dynamics(ABC):
    """A batch of trees with one axis, counting daughters, under the conditions of one scenario.

    The exact methods follow one female, who grew up under the fitted rates, from each of ``ages``
    for each of ``spans`` of time. They heed the scenario's changes, and nothing else in it. Both
    arrays increase, are in the fit's unit, and hold whole classes if time moves in classes.
    """

    scenario: Scenario
    has_individual_rates: ClassVar[bool] = False  # if not, individuals go by the trees' curves

    @abstractmethod
    def growth_rate(self) -> Array:
        """The long-run growth rate per unit of time, in the mean year at low density: (trees,)."""

    @abstractmethod
    def eventual_persistence(self, ages: Array) -> Array:
        """The chance that her family never dies out, (trees, ages)."""

    @abstractmethod
    def families(self, ages: Array, spans: Array) -> Families:
        """The size of her family after each span, of which the first may be 0."""

    def persistence(self, ages: Array, spans: Array) -> Persistence:
        """That part of :meth:`families` alone, which a life cycle may find more cheaply."""
        return self.families(ages, spans).persistence

    @abstractmethod
    def pace(self) -> Array:
        """About the fastest rate in each tree, per unit of time. Like trees are solved together."""

    @abstractmethod
    def simulate(self, tree: int, times: Array, runs: int, seed: Sequence[int]) -> Runs:
        """Histories of the whole population in one tree, under all of the scenario.

        If there are good and bad years, runs 0 and 1 live through the same ones, and so on.
        """

    def individual_rates(self, classes: int) -> Any:
        """The ``SiteRates`` of the simulator of individuals, for at least so many age classes."""
        raise NotImplementedError

    @property
    def has_years(self) -> bool:
        """Whether everyone shares good and bad years. The exact methods then do not hold."""
        return False

    @property
    def observed_numbers(self) -> tuple[float, float] | None:
        """If rates depend on the number of females, the least and greatest in the data."""
        return None

    def stochastic_growth_rate(self) -> Array:
        """The long-run growth of the log of a large population, through good and bad years."""
        return self.growth_rate()

    def equilibrium(self) -> Array:
        """The number of females at which growth stops in the mean year, (trees,).

        It is 0 for a population that declines, and infinite for one that never stops growing.
        Without density dependence it is NaN.
        """
        return np.full(len(self.pace()), np.nan)
