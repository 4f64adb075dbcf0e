"""Builds the sequence of weighted sums that ``numerics/sums.py`` evaluates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.design.rows import Index, distinct
from mbt_bayes.birth_pulse.numerics.sums import IDENTITY, evaluate_sums


class SumArrays(NamedTuple):
    """The arguments of ``evaluate_sums`` after the parameters."""

    weights: Array
    rows: NDArray[np.int32]
    columns: NDArray[np.int32]

    def values(self, parameters: Array) -> Array:
        """All the values of one tree."""
        return evaluate_sums(np.ascontiguousarray(parameters), *self)


class Sums:
    """Values are known by their places. Those of the parameters are 0, 1, 2 and so on."""

    def __init__(self, parameters: int) -> None:
        self.one, self.zero = parameters, parameters + 1
        self._size = parameters + 2
        self._weights, self._columns = [np.zeros(0)], [np.zeros(0, np.intp)]
        self._lengths, self._links = [np.zeros(1, np.intp)], [np.full(1, IDENTITY)]

    def add(self, *terms: tuple[ArrayLike, ArrayLike], link: int = IDENTITY) -> Index:
        """The places of ``link(sum of weight * value)``, for terms (weights, places) by row.

        Numbers broadcast over the rows. Rows that are alike share one sum.
        """
        flat = np.broadcast_arrays(*(np.atleast_1d(part) for term in terms for part in term))
        weights, places = np.column_stack(flat[::2]), np.column_stack(flat[1::2])
        unused = (weights == 0) | (places == self.zero)
        weights, places = np.where(unused, 0.0, weights), np.where(unused, self.zero, places)
        if link == IDENTITY and np.all(weights[:, 0] == 1) and unused[:, 1:].all():
            return places[:, 0]
        first, which = distinct(*weights.T, *places.T)
        return self.add_matrix(weights[first], places[first], link)[which]

    def add_matrix(self, weights: Array, places: ArrayLike, link: int = IDENTITY) -> Index:
        """The same with a row of ``weights`` for each sum, and ``places`` that broadcast to it."""
        used = weights != 0
        self._weights.append(weights[used])
        self._columns.append(np.broadcast_to(places, weights.shape)[used])
        self._lengths.append(used.sum(1))
        self._links.append(np.full(len(weights), link))
        self._size += len(weights)
        return np.arange(self._size - len(weights), self._size)

    def arrays(self) -> SumArrays:
        """All the sums so far."""
        rows = [np.cumsum(np.concatenate(self._lengths)), np.concatenate(self._links)]
        return SumArrays(
            np.concatenate(self._weights, dtype=float),
            np.column_stack(rows).astype(np.int32),
            np.concatenate(self._columns).astype(np.int32),
        )

    def evaluate(self, parameters: Array, *places: Index) -> list[Array]:
        """From parameters (trees, size), the values (trees, ...) at each of ``places``."""
        arrays, wanted = self.arrays(), np.concatenate([np.ravel(part) for part in places])
        found = np.array([arrays.values(tree)[wanted] for tree in parameters])
        found = found.reshape(len(parameters), len(wanted))
        parts = np.split(found, np.cumsum([np.size(part) for part in places])[:-1], axis=1)
        return [
            part.reshape(len(parameters), *np.shape(own))
            for part, own in zip(parts, places, strict=True)
        ]
