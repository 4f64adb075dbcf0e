"""How many young a female has in a class, given that she breeds.

Each distribution is on 1, 2, ..., with a ``location`` m that changes with age and a ``dispersion``
parameter nu. The fitted mean follows the observed mean even if the shape is wrong, as R0 needs.

- "single": always one.
- "narrow": Conway-Maxwell-Poisson up to ``largest``, in proportion to exp(nu (k m - log k!)). With
  nu = 1 it is Poisson; a larger nu makes litters more alike.
- "wide": one more than a negative binomial with mean exp(m) and shape nu. It can be far more
  variable than Poisson, or than geometric.
- "poisson": a Poisson count of mean exp(m), given that it is not 0. It is for tables, which say
  nothing of how counts vary.
- "listed": probabilities that the user typed in, in proportion to P(k) exp(k m).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from mbt_bayes.backend.arrays import Array
from mbt_bayes.simulation import draws

Index = NDArray[np.intp]
MOST_CELLS = 8_000_000  # in the working arrays of the trees that are in hand at once
_FEW_SIZES = 16
_GREATEST_LOCATION = 30.0  # where there is no largest litter, draws must still fit an integer
_LEAST_LOCATION = -100.0  # Poisson litters are by then all single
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

    @property
    def cells(self) -> int:
        """About how many numbers ``sizes`` holds for one class of one tree."""
        return self.largest if self.distribution in ("narrow", "listed") else 2

    def means(self) -> Array:
        """The mean litter, (trees, ages)."""
        rows, classes = map(np.arange, self.location.shape)
        groups = np.array_split(rows, 1 + self.location.size * self.cells // MOST_CELLS)
        return np.concatenate([self.sizes(some, classes).mean().T for some in groups])

    def table(self, tree: int) -> draws.LitterTable:
        """One tree's litters, as compiled code draws from them."""
        sizes = self.sizes(np.array([tree]), np.arange(self.location.shape[1]))
        mean, pairs = sizes.mean()[:, 0], sizes.pairs()[:, 0]
        kind, parameter, at_most = draws.LISTED, np.zeros((len(mean), 1)), np.ones((1, 1))
        if isinstance(sizes, WideSizes):
            kind, parameter = draws.WIDE, sizes.dispersion
        elif isinstance(sizes, PoissonSizes):
            kind, parameter = draws.POISSON, sizes.rate
        else:
            at_most = sizes.chances(np.arange(1, self.largest + 1))[..., 0].cumsum(1)
        arrays = (mean, pairs + mean - mean**2, parameter[:, 0], at_most)
        return draws.LitterTable(kind, *(np.array(part, float, order="C") for part in arrays))


class ByClass:
    """A value whose arrays, cached ones included, have classes first and trees last."""

    def part(self, classes: slice = slice(None), trees: Any = slice(None)) -> Self:
        """The same for some classes and some trees."""
        chosen = object.__new__(type(self))
        for name, value in vars(self).items():
            if isinstance(value, ByClass):
                vars(chosen)[name] = value.part(classes, trees)
            elif isinstance(value, np.ndarray):
                which = np.arange(value.shape[-1])[trees]
                vars(chosen)[name] = np.take(value[classes], which, axis=-1)
            else:
                vars(chosen)[name] = value
        return chosen


def pick(weights: Array, rng: np.random.Generator) -> Index:
    """For each row, an index drawn in proportion to its weights."""
    running = weights.cumsum(1)
    return np.sum(running <= rng.random((len(running), 1)) * running[:, -1:], axis=1)


class Sizes(ByClass, ABC):
    """The distribution of a litter k. Arrays are (classes, trees), or (classes, sizes, trees)."""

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
    """The narrow, listed and single distributions."""

    location: Array
    dispersion: Array
    largest: int
    listed: Array | None = None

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
        # It is chance * sum_j P(k > j) (1 - chance)^j, which loses no digits for a small chance.
        fails, more_than = 1 - chance, self._more_than
        if self.largest > _FEW_SIZES and np.isrealobj(fails) and np.all(fails == fails[:1]):
            # All classes share the powers, so the table is passed over only once.
            powers = fails[0] ** np.arange(self.largest)[:, None]
            return np.einsum("ajt,jt->at", more_than, powers) * chance
        total = np.zeros_like(more_than[:, 0], fails.dtype)
        for j in reversed(range(self.largest)):
            total *= fails
            total += more_than[:, j]
        return total * chance

    def chances(self, counts: Index) -> Array:
        possible = (counts >= 1) & (counts <= self.largest)
        return self._listed()[:, np.where(possible, counts - 1, 0)] * possible[:, None]

    def draw(self, age: int, tree: Index, rng: np.random.Generator) -> Index:
        return 1 + pick(self.part(slice(age, age + 1))._listed()[0].T[tree], rng)


@dataclass(frozen=True, eq=False)
class WideSizes(Sizes):
    """The wide distribution, in closed form."""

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
    """The Poisson distribution, in closed form."""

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
