"""How many young a female has in a class, given that she breeds.

There are four laws on 1, 2, ..., each with a ``location`` m that changes with age and one
``dispersion`` nu. In those that vary, the fitted mean follows the observed mean even if the shape
is wrong, which is what R0 needs.

- "single": always one.
- "narrow": Conway-Maxwell-Poisson up to ``largest``, in proportion to exp(nu (k m - log k!)). With
  nu = 1 it is Poisson; a larger nu makes litters more alike.
- "wide": one more than a negative binomial with mean exp(m) and shape nu. It can be far more
  variable than Poisson, or than geometric.
- "poisson": a Poisson count of mean exp(m), given that it is not 0. It is for tables, which say
  nothing of how counts vary.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.exact.base import MOST_CELLS
from mbt_bayes.birth_pulse.exact.laws import ByClass, Index, any_of, pick

_GREATEST_LOCATION = 30.0  # of the laws with no largest litter, whose draws must fit an integer
_LEAST_LOCATION = -100.0  # of the Poisson law, whose litters are by then all single
_HALVINGS = 22
_LEAST_LOG_WEIGHT = -100.0  # changes no sum, and keeps out numbers that underflow, which are slow


class Litters(NamedTuple):
    """A distribution of litter size, for each tree and age class."""

    distribution: str
    largest: int
    location: Array  # (trees, ages)
    dispersion: Array  # (trees,)
    listed: Array | None = None  # (trees, ages, largest): P(1), P(2), ... at a location of 0

    def sizes(self, rows: Index, classes: Index) -> Sizes:
        """The distribution in some classes of some trees, ready to compute with."""
        location = self.location[rows].T[classes]
        dispersion = np.broadcast_to(self.dispersion[rows], location.shape)
        if self.distribution == "wide":
            return WideSizes(np.exp(np.minimum(location, _GREATEST_LOCATION)), dispersion)
        if self.distribution == "poisson":
            return PoissonSizes(np.exp(np.clip(location, _LEAST_LOCATION, _GREATEST_LOCATION)))
        if self.distribution == "single":
            return ListedSizes(np.zeros_like(location), np.ones_like(location), 1)
        listed = None if self.listed is None else np.moveaxis(self.listed[rows], 0, -1)[classes]
        return ListedSizes(location, dispersion, self.largest, listed)

    def scaled(self, log_factor: Array) -> Litters:
        """Litters whose means are exp(``log_factor``) times these, as far as their sizes allow."""
        if self.distribution == "single" or not log_factor.any():
            return self
        wanted = self.means() * np.exp(log_factor)
        low, high = np.full((2, *wanted.shape), [[[-_GREATEST_LOCATION]], [[_GREATEST_LOCATION]]])
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            too_small = self._replace(location=middle).means() < wanted
            low, high = np.where(too_small, middle, low), np.where(too_small, high, middle)
        return self._replace(location=(low + high) / 2)

    def means(self) -> Array:
        """The mean litter, (trees, ages)."""
        rows, classes = map(np.arange, self.location.shape)
        cells = self.location.size * self.sizes(rows[:1], classes[:1]).cells
        groups = np.array_split(rows, 1 + cells // MOST_CELLS)
        return np.concatenate([self.sizes(some, classes).mean().T for some in groups])


class Sizes(ByClass, ABC):
    """The law of a litter k. Arrays are (classes, trees), or (classes, sizes, trees)."""

    @property
    def cells(self) -> int:
        """About how many numbers it holds for one class of one tree."""
        return 2

    @abstractmethod
    def mean(self) -> Array:
        """The mean of k."""

    @abstractmethod
    def pairs(self) -> Array:
        """The mean of k (k - 1)."""

    @abstractmethod
    def any_of(self, chance: NDArray) -> NDArray:
        """The mean of 1 - (1 - chance)^k."""

    @abstractmethod
    def chances(self, counts: Index) -> Array:
        """P(k) for these counts."""

    @abstractmethod
    def draw(self, age: int, tree: Index, rng: np.random.Generator) -> Index:
        """A litter in this class from each of these trees."""


@dataclass(frozen=True, eq=False)
class ListedSizes(Sizes):
    """The narrow law, or the single one."""

    location: Array
    dispersion: Array
    largest: int
    listed: Array | None = None

    @property
    def cells(self) -> int:
        return self.largest

    def _log_weights(self) -> Array:
        """log P(k) for k = 1..largest, less its greatest value."""
        k, m, nu = np.arange(1.0, self.largest + 1)[:, None], self.location, self.dispersion
        if self.listed is not None:
            with np.errstate(divide="ignore"):  # a size may be impossible
                table = np.log(self.listed) + k * m[:, None]
            return table - table.max(1, keepdims=True)
        mode = np.clip(np.floor(np.exp(np.minimum(m, _GREATEST_LOCATION))), 1, self.largest)
        table = k * m[:, None]
        table -= special.gammaln(k + 1)
        table -= (mode * m - special.gammaln(mode + 1))[:, None]
        table *= nu[:, None]
        return table

    def _listed(self) -> Array:
        """P(k) for k = 1..largest."""
        weights = np.exp(self._log_weights())
        return weights / weights.sum(1, keepdims=True)

    @cached_property
    def _more_than(self) -> Array:
        """P(k > j) for j = 0..largest - 1."""
        table = self._log_weights()
        np.exp(np.maximum(table, _LEAST_LOG_WEIGHT, out=table), out=table)
        for j in reversed(range(self.largest - 1)):
            table[:, j] += table[:, j + 1]
        table *= 1 / table[:, :1]
        return table

    def mean(self) -> Array:
        return self._more_than.sum(1)

    def pairs(self) -> Array:
        return 2.0 * np.arange(self.largest) @ self._more_than

    def any_of(self, chance: NDArray) -> NDArray:
        return any_of(self._more_than, chance)

    def chances(self, counts: Index) -> Array:
        possible = (counts >= 1) & (counts <= self.largest)
        return self._listed()[:, np.where(possible, counts - 1, 0)] * possible[:, None]

    def draw(self, age: int, tree: Index, rng: np.random.Generator) -> Index:
        return 1 + pick(self.part(slice(age, age + 1))._listed()[0].T[tree], rng)


@dataclass(frozen=True, eq=False)
class WideSizes(Sizes):
    """The wide law, in closed form."""

    extra: Array  # the mean of k - 1
    dispersion: Array

    def mean(self) -> Array:
        return 1 + self.extra

    def pairs(self) -> Array:
        return self.extra * (2 + self.extra * (1 + 1 / self.dispersion))

    def any_of(self, chance: NDArray) -> NDArray:
        # The first young succeeds, or it fails and another does.
        log_others_fail = -self.dispersion * special.log1p(self.extra * chance / self.dispersion)
        return chance - (1 - chance) * special.expm1(log_others_fail)

    def chances(self, counts: Index) -> Array:
        j, nu, mean = np.maximum(counts - 1, 0)[:, None], self.dispersion[:1, None], self.extra
        odds = mean[:, None] / nu
        log_ways = -np.log(nu + j) - special.betaln(nu, j + 1)
        log_chance = log_ways + special.xlogy(j, odds) - (nu + j) * np.log1p(odds)
        return np.exp(log_chance) * (counts >= 1)[:, None]

    def draw(self, age: int, tree: Index, rng: np.random.Generator) -> Index:
        nu = self.dispersion[age, tree]
        return 1 + rng.poisson(rng.gamma(nu, self.extra[age, tree] / nu))


@dataclass(frozen=True, eq=False)
class PoissonSizes(Sizes):
    """The Poisson law, in closed form."""

    rate: Array  # the mean count, were counts of 0 included

    def mean(self) -> Array:
        return self.rate / -np.expm1(-self.rate)

    def pairs(self) -> Array:
        return self.rate * self.mean()

    def any_of(self, chance: NDArray) -> NDArray:
        return special.expm1(-self.rate * chance) / np.expm1(-self.rate)

    def chances(self, counts: Index) -> Array:
        k, rate = counts[:, None], self.rate[:, None]
        return (
            np.exp(k * np.log(rate) - rate - special.gammaln(k + 1)) * (k >= 1) / -np.expm1(-rate)
        )

    def draw(self, age: int, tree: Index, rng: np.random.Generator) -> Index:
        # As arrivals at rate 1: the time of the first, given that there is one, and then the rest.
        rate = self.rate[age, tree]
        first = -np.log1p(rng.random(len(tree)) * np.expm1(-rate))
        return 1 + rng.poisson(np.maximum(rate - first, 0))
