"""Who descends from whom: the checks on a pedigree, inbreeding, kinship and completeness."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter

import numpy as np
import pandas as pd

from mbt_bayes.data.arrays import Floats, Integers, Mask
from mbt_bayes.errors import DataError

COMPLETENESS_GENERATIONS = 5


@dataclass(frozen=True, eq=False)
class Pedigree:
    """Each animal's mother and father, as positions in these arrays; -1 is an unknown parent.

    The animals may be in any order. Unknown parents are taken as unrelated and not inbred.
    """

    ids: pd.Index
    mother: Integers
    father: Integers

    @classmethod
    def from_ids(cls, ids: Sequence, mothers: Sequence, fathers: Sequence) -> Pedigree:
        """A pedigree from distinct ids and those of their parents, with None or NaN for unknown.

        Parents that are not among ``ids`` follow them as founders, so their young are siblings.
        """
        named = np.concatenate([np.asarray(names, object) for names in (ids, mothers, fathers)])
        positions, everyone = pd.factorize(named)
        own, *parents = positions.reshape(3, -1)
        if not np.array_equal(own, np.arange(len(ids))):
            raise DataError("Each animal of a pedigree needs an id of its own.")
        added = (0, len(everyone) - len(ids))
        mother, father = (np.pad(parent, added, constant_values=-1) for parent in parents)
        return cls(pd.Index(everyone, dtype=object), mother, father)

    def faults(
        self, female: Floats, born_from: Floats, born_until: Floats
    ) -> list[tuple[str, Mask, str]]:
        """The impossible links: "mother" or "father", whose it is, and what is wrong with it.

        ``female`` is 1, 0 or NaN for each animal. Her birth lies between the two times, or is NaN.
        """
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        parents = np.stack([self.mother, self.father])
        known, size = parents >= 0, len(self.ids)
        links = coo_array((known[known], (known.nonzero()[1], parents[known])), (size, size))
        loop = connected_components(links, connection="strong")[1]
        both = np.isnan(female) & np.isin(np.arange(size), np.intersect1d(*parents))
        found = []
        for role, parent, wrong_sex in (("mother", self.mother, 0), ("father", self.father, 1)):
            checks = {
                f"is {'female' if wrong_sex else 'male'}": female[parent] == wrong_sex,
                "is named both as a mother and as a father": both[parent],
                "was born after this animal": born_from[parent] > born_until,
                "makes this animal its own ancestor": loop[parent] == loop,
            }
            found += [(role, bad & (parent >= 0), reason) for reason, bad in checks.items()]
        return [fault for fault in found if fault[1].any()]

    @cached_property
    def inbreeding(self) -> Floats:
        """Wright's inbreeding coefficient of each animal: the kinship of its parents."""
        return self._decomposition[0]

    def kinship(self, ids: Sequence) -> Floats:
        """The matrix of kinship coefficients among these animals, with (1 + F) / 2 for oneself."""
        chosen = self.ids.get_indexer(pd.Index(ids, dtype=object))
        if (chosen < 0).any():
            raise DataError(f"The pedigree has no animal {list(ids)[chosen.argmin()]!r}.")
        first, second = np.tile(chosen, len(chosen)), np.repeat(chosen, len(chosen))
        return self._kinship(first, second, self._decomposition[1]).reshape(2 * chosen.shape)

    @cached_property
    def completeness(self) -> Floats:
        """MacCluer's index of pedigree completeness over five generations, from 0 to 1.

        It is the harmonic mean of the shares of ancestors known on the two sides, and so is 0
        where a parent is unknown and no inbreeding could be found.
        """
        known = np.zeros(len(self.ids))
        for _ in range(COMPLETENESS_GENERATIONS):
            sides = [np.where(p >= 0, 1 + known[p], 0) for p in (self.mother, self.father)]
            known = (sides[0] + sides[1]) / 2
        return sides[0] * sides[1] / np.maximum(known, 0.5) / COMPLETENESS_GENERATIONS

    @cached_property
    def _generations(self) -> list[Integers]:
        """The animals in groups, each of which has all its parents in earlier groups."""
        parents = zip(self.mother.tolist(), self.father.tolist(), strict=True)
        sorter = TopologicalSorter(dict(enumerate(parents)) | {-1: ()})
        try:
            sorter.prepare()
        except ValueError as error:
            raise DataError(f"{self.ids[error.args[1][0]]!r} is its own ancestor.") from None
        groups = []
        while ready := sorter.get_ready():
            groups.append(np.array(ready, dtype=np.int64))
            sorter.done(*ready)
        return groups[1:]

    @cached_property
    def _oldest_first(self) -> Integers:
        return np.concatenate([np.empty(0, np.int64), *self._generations])

    @cached_property
    def _decomposition(self) -> tuple[Floats, Floats]:
        """Each animal's inbreeding, and the Mendelian sampling variance that it adds."""
        # The extra entry is the unknown parent's: -1 makes the variance right for founders too.
        inbreeding = np.append(np.zeros(len(self.ids)), -1)
        variance = np.zeros(len(self.ids))
        for young in self._generations:
            mother, father = self.mother[young], self.father[young]
            both = (mother >= 0) & (father >= 0)
            inbreeding[young[both]] = self._kinship(mother[both], father[both], variance)
            variance[young] = 0.5 - (inbreeding[mother] + inbreeding[father]) / 4
        return inbreeding[:-1], variance

    def _kinship(self, first: Integers, second: Integers, variance: Floats) -> Floats:
        """The kinship of each pair."""
        from mbt_bayes.data.kinship import kinship_of_pairs  # only this needs Numba

        order, kinship = np.argsort(second), np.empty(len(second))
        kinship[order] = kinship_of_pairs(
            self.mother, self.father, self._oldest_first, variance, first[order], second[order]
        )
        return kinship
