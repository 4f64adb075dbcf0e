"""What can happen to a female in each age class: all that a stepped life cycle has to supply."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array

Index = NDArray[np.intp]
CERTAIN_DEATH = 500.0  # the greatest hazard in a class; exp(-500) is still above zero
DIED = -1  # in place of a phase
_FEW_COUNTS = 16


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


def any_of(more_than: Array, chance: NDArray) -> NDArray:
    """The probability that any of k young succeeds, if each does with this ``chance``.

    ``more_than[:, j]`` is P(k > j). The result is chance * sum_j P(k > j) (1 - chance)^j, which
    loses no digits when the chance is small.
    """
    fails = 1 - chance
    if more_than.shape[1] > _FEW_COUNTS and np.isrealobj(fails) and np.all(fails == fails[:1]):
        # All classes share the powers, so the table is passed over only once.
        powers = np.power.outer(fails[0], np.arange(more_than.shape[1]))
        return np.einsum("aj...,j...->a...", more_than, np.moveaxis(powers, -1, 0).copy()) * chance
    total = np.zeros(more_than.shape[:1] + more_than.shape[2:], fails.dtype)
    for j in reversed(range(more_than.shape[1])):
        total *= fails
        total += more_than[:, j]
    return total * chance


@dataclass(frozen=True, eq=False)
class ClassLaws(ByClass, ABC):
    """The joint law of a female's count k, her death and her next phase, given her phase.

    :class:`ListedLaws` makes one from any kernels. A life cycle with closed forms may subclass it.
    """

    hazard: Array  # (classes, n, trees): minus the log of her chance of surviving the class
    moves: Array  # (classes, n, n, trees): her next phase, given that she survives

    @property
    @abstractmethod
    def cells(self) -> int:
        """About how many numbers the laws hold for one class of one tree."""

    @property
    @abstractmethod
    def births(self) -> Array:
        """The mean of k, (classes, n, trees)."""

    @abstractmethod
    def second_order(self) -> tuple[Array, Array]:
        """The mean of k (k - 1), like ``hazard``; and the sum of k P(k), like ``moves``."""

    @abstractmethod
    def successes(self, chance: NDArray) -> tuple[NDArray, NDArray]:
        """The probability that any of her young succeeds, if each has ``chance`` (classes, trees).

        First whatever her fate, like ``hazard``; then jointly with her surviving into each phase,
        like ``moves``. These are generating functions, and take complex values too.
        """

    @abstractmethod
    def kernels(self, counts: Index) -> tuple[Array, Array]:
        """P(k) (classes, counts, n, n, trees) and p(k) (classes, counts, n, trees)."""

    @abstractmethod
    def draw(
        self, age: int, phase: Index, tree: Index, rng: np.random.Generator
    ) -> tuple[Index, Index]:
        """The count and the next phase, or ``DIED``, of each of some females in one class."""


@dataclass(frozen=True, eq=False)
class ListedLaws(ClassLaws):
    """Laws from kernels that list every possible count."""

    outcomes: Array  # (classes, counts, n, n + 1, trees): P(k), with p(k) as its last column

    @classmethod
    def from_kernels(cls, Pk: Array, pk: Array) -> ListedLaws:
        """From P(k) (trees, classes, counts, n, n) and p(k) (trees, classes, counts, n).

        P(k)[i, j] is the probability that a female in phase i has k young and is in phase j at
        the end of the class; p(k)[i], that she has k young and dies. Counts run from 0.
        """
        outcomes = np.moveaxis(np.concatenate([Pk, pk[..., None]], axis=-1), 0, -1).copy()
        P, p = outcomes[:, :, :, :-1].sum(1), outcomes[:, :, :, -1].sum(1)
        survives = P.sum(2)
        if not (np.all(outcomes >= 0) and np.allclose(survives + p, 1, rtol=0, atol=1e-6)):
            raise ValueError(
                "From each phase, P(k) and p(k) must be probabilities that sum to 1 over all "
                "counts. List counts as far as any is likely."
            )
        least = np.exp(-CERTAIN_DEATH)
        hazard = np.where(
            p < 0.5, -np.log1p(-np.minimum(p, 0.5)), -np.log(np.maximum(survives, least))
        )
        # She who cannot survive keeps her phase, so that older ages still have a meaning.
        moves = P + least * np.eye(P.shape[1])[:, :, None] * (survives == 0)[:, :, None]
        return cls(hazard, moves / moves.sum(2, keepdims=True), outcomes)

    @property
    def cells(self) -> int:
        return 2 * int(np.prod(self.outcomes.shape[1:-1]))

    @cached_property
    def _more_than(self) -> Array:
        return np.cumsum(self.outcomes[:, :0:-1], axis=1)[:, ::-1]

    @cached_property
    def births(self) -> Array:
        return self._more_than.sum((1, 3))

    def second_order(self) -> tuple[Array, Array]:
        k = np.arange(self.outcomes.shape[1])
        pairs = np.einsum("k,akijt->ait", k * (k - 1.0), self.outcomes)
        return pairs, self._more_than.sum(1)[:, :, :-1]

    def successes(self, chance: NDArray) -> tuple[NDArray, NDArray]:
        by_fate = any_of(self._more_than, chance[:, None, None])
        return by_fate.sum(2), by_fate[:, :, :-1]

    def kernels(self, counts: Index) -> tuple[Array, Array]:
        listed = counts < self.outcomes.shape[1]
        chosen = self.outcomes[:, np.where(listed, counts, 0)] * listed[:, None, None, None]
        return chosen[:, :, :, :-1], chosen[:, :, :, -1]

    def draw(
        self, age: int, phase: Index, tree: Index, rng: np.random.Generator
    ) -> tuple[Index, Index]:
        outcomes = self.outcomes[age]
        count = pick(outcomes.sum(2)[:, phase, tree].T, rng)
        fate = pick(outcomes[count, phase, :, tree], rng)
        return count, np.where(fate == outcomes.shape[1], DIED, fate)
