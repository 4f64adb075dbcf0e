"""The mean squared integrated loss, over a finite partition of all possible lives.

A cell of the partition is a vector of at most M entries, each a count 0..K or "more than K", that
may end in a death. Sums over the cells are recursions on small matrices, linear in M.

A life that is censored, or has an unknown count, lies in no one cell. It is not scored: its weight
passes to the lives that were still followed when it was lost, as in the Kaplan-Meier estimator.
The weighted score then estimates the very loss that complete lives would.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.lives import OUTSIDE, Kernels, as_matrix
from mbt_bayes.core.tables import observed_survival
from mbt_bayes.data.limits import MAX_COUNT
from mbt_bayes.data.lives import DEAD, LifeVectors
from mbt_bayes.errors import DataError, whole_number

Rule = str | tuple[int, int]
Mask = NDArray[np.bool_]


@runtime_checkable
class Ageless(Protocol):
    """A tree that MSIL can score: her hidden phase is all that matters, not her age or her site."""

    @property
    def alpha(self) -> Array:
        """The distribution of a newborn's phase."""

    def kernels(self, max_count: int, width: float) -> Kernels:
        """What can happen in any class of this width."""


class Partition(NamedTuple):
    """The cells for a female alive at the age ``start``, over the M classes of ``widths``.

    ``counted`` (M, 2) says whether counts are told apart, in each class, for those who survive it
    and for those who die in it. The fate in the last class is no part of a cell.
    """

    max_count: int
    widths: Array
    start: float = 0.0
    counted: Mask | None = None

    def newcomer(self, tree: Ageless) -> Array:
        """The distribution of her phase at ``start``."""
        phase = tree.alpha
        if self.start > 0:
            # A class at a time, since the chance of surviving them all may underflow.
            steps = int(np.ceil(self.start / self.widths[0]))
            surviving = tree.kernels(0, self.start / steps).P
            for _ in range(steps):
                phase = phase @ surviving
                phase = phase / phase.sum()
        return phase

    def symbols(self, tree: Ageless) -> Iterator[tuple[Array, Array]]:
        """For each class, the matrices that continue a cell and the vectors that close one."""
        by_width = {}
        for width in set(self.widths):
            Pk, pk, P, p = tree.kernels(self.max_count, width)
            by_width[width] = [
                np.concatenate([exact, np.maximum(whole - exact.sum(0), 0)[None]])
                for exact, whole in ((Pk, P), (pk, p))
            ]
        for m, width in enumerate(self.widths):
            steps, ends = by_width[width]
            if m == len(self.widths) - 1:
                steps, ends = 0 * steps, ends + steps.sum(-1)
            apart = (True, True) if self.counted is None else self.counted[m]
            yield (
                steps if apart[0] else steps.sum(0, keepdims=True),
                ends if apart[1] else ends.sum(0, keepdims=True),
            )

    def inner(self, first: Ageless, second: Ageless) -> float:
        """The sum over all cells of the product of the two trees' probabilities."""
        joint, total = np.outer(self.newcomer(first), self.newcomer(second)), 0.0
        for (A, a), (B, b) in zip(self.symbols(first), self.symbols(second), strict=True):
            total += np.sum((a @ joint) * b)
            joint = (A.mT @ joint @ B).sum(0)
        return float(total)

    def loss(self, tree: Ageless, truth: Ageless) -> float:
        """The sum over all cells of the squared difference in probability."""
        return self.inner(tree, tree) - 2 * self.inner(tree, truth) + self.inner(truth, truth)


@dataclass(frozen=True)
class Cells:
    """The lives, each in its cell of a partition, with the weight of each.

    ``counts`` (lives, M) has each life's entries, and ``last`` the class that closes its cell.
    ``weights`` sum to 1, and are 0 for a life that lies in no one cell.
    """

    partition: Partition
    counts: NDArray
    last: NDArray
    weights: Array

    def scores(self, tree: Ageless, which: NDArray) -> Array:
        """sum(f^2) - 2 f(her cell) for these lives, where f is the tree's probability."""
        counts, last = self.counts[which], self.last[which]
        states = np.tile(self.partition.newcomer(tree), (len(last), 1))
        probability = np.zeros(len(last))
        for m, (steps, ends) in enumerate(self.partition.symbols(tree)):
            closing = last == m
            endings = ends[np.clip(counts[closing, m], 0, len(ends) - 1)]
            probability[closing] = np.vecdot(states[closing], endings)
            symbol = np.where(last > m, np.clip(counts[:, m], 0, len(steps) - 1), -1)
            for k in np.unique(symbol[symbol >= 0]):
                states[symbol == k] = states[symbol == k] @ steps[k]
        return self.partition.inner(tree, tree) - 2 * probability


def _first_class(lives: LifeVectors) -> int:
    """Birth, unless under half as many females were watched then as at some later age."""
    rates = lives.to_rates()
    watched = np.maximum(rates.at_risk, rates.fertility_at_risk)
    return int(np.argmax(watched >= watched.max() / 2))


def partition_for(lives: LifeVectors, rule: Rule = "mean", covering: float = 0.95) -> Partition:
    """The partition that one of the paper's two rules gives, or the one with a given (K, M)."""
    if not 0 < covering < 1:
        raise DataError(f"covering must lie between 0 and 1, such as 0.95; got {covering!r}.")
    rates, first = lives.to_rates(), _first_class(lives)
    survival = observed_survival(rates)[first:]
    survival = survival / max(survival[0], 1e-300)
    fertility = np.nan_to_num(rates.fertility[first:])
    if isinstance(rule, tuple | list) and len(rule) == 2:
        max_count = whole_number("The partition's K", rule[0], 0, MAX_COUNT)
        classes = whole_number("The partition's M", rule[1], 1, len(survival))
    elif isinstance(rule, str) and rule in ("mean", "covering"):
        if rule == "mean":
            classes = int(np.ceil(survival[1:].sum() - 1e-9)) + 1
        else:
            classes = int(np.sum(survival >= 1 - covering)) + 1
            fertility = fertility + np.nan_to_num(rates.fertility_se[first:])
        max_count = int(np.clip(np.ceil(fertility[:classes].max()) - 1, 0, MAX_COUNT))
    else:
        raise DataError(f'partition must be "mean", "covering" or a pair (K, M); got {rule!r}.')
    return Partition(max_count, rates.widths[first : first + classes], float(rates.ages[first]))


def partitions_for(
    lives: LifeVectors, rules: Rule | list[Rule], covering: float
) -> dict[str, Partition]:
    """The partition of one rule, or those of a list of rules, by the name of their column."""
    several = isinstance(rules, list) and any(isinstance(r, str | tuple | list) for r in rules)
    listed: Any = rules if several else [rules]
    first, *others = (partition_for(lives, rule, covering) for rule in listed)
    return {"msil": first} | {f"msil_K{p.max_count}_M{len(p.widths)}": p for p in others}


def _hand_over(weights: Array, group: Mask, heirs: Mask) -> None:
    """Share out the weight of ``group`` among ``heirs``, who are some of it."""
    if heirs.any():
        weights[heirs] *= weights[group].sum() / weights[heirs].sum()
        weights[group & ~heirs] = 0.0


def cells_of(lives: LifeVectors, partition: Partition) -> Cells:
    """Place and weigh the lives. The partition is coarsened where no life could tell cells apart.

    In each class, those whose fate is unknown first hand their weight to the rest. Those whose
    count is unknown then hand theirs to others of the same fate, as counts are often missed in
    the year of death.
    """
    first, classes = int(np.searchsorted(lives.edges, partition.start)), len(partition.widths)
    matrix = as_matrix(lives)[:, first:]
    going = (lives.entry_class <= first) & ~np.isin(matrix[:, 0], (DEAD, OUTSIDE))
    weights, last = going / np.maximum(going.sum(), 1), np.full(len(lives), -1)
    counted = np.ones((classes, 2), bool)
    for m in range(classes):
        final, known, after = m == classes - 1, matrix[:, m] >= 0, matrix[:, m + 1]
        died, untold = going & (after == DEAD), going & (after == OUTSIDE)
        fates = [going & ~died & ~untold, died, untold & known & final]
        followed = np.any(fates, axis=0)
        if going.any() and not followed.any():  # all were lost: the cells must end sooner
            if classes == 1:
                raise DataError("MSIL needs lives whose offspring or fate are known in some class.")
            shorter = partition._replace(widths=partition.widths[: m + 1 - final])
            return cells_of(lives, shorter)
        _hand_over(weights, going, followed)
        counted[m] = [np.any(fate & known) or not fate.any() for fate in fates[:2]]
        if final:
            counted[m] = counted[m].all()
        for fate, apart in zip(fates[:2], counted[m], strict=True):
            _hand_over(weights, fate, fate & known & apart)
        last[(followed if final else died) & (weights > 0)] = m
        going = fates[0] & (weights > 0)
    return Cells(partition._replace(counted=counted), matrix[:, :classes], last, weights)
