"""Arithmetic on the values of a ``Sums``, written as it would be for NumPy arrays."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike

from mbt_bayes.birth_pulse.design.rows import Index, distinct
from mbt_bayes.birth_pulse.design.sums import Sums
from mbt_bayes.birth_pulse.numerics.sums import EXP, IDENTITY, LOG, POSITIVE_PART, PRODUCT


class Quantity(NDArrayOperatorsMixin):
    """An array of weighted sums of values, each term being (weights, places).

    It knows + - * / **, indexing, ``np.exp``, ``np.log`` and ``np.stack``. Only a positive quantity
    can divide, or be raised to a power. Nothing is added to the sums until places are needed.
    """

    def __init__(self, sums: Sums, *terms: tuple[ArrayLike, ArrayLike]) -> None:
        parts = np.broadcast_arrays(*(np.asarray(part) for term in terms for part in term))
        self.sums, self.shape = sums, parts[0].shape
        self.terms = list(zip(parts[::2], parts[1::2], strict=True))

    @classmethod
    def at(cls, sums: Sums, places: ArrayLike) -> Quantity:
        """The values at these places."""
        return cls(sums, (1.0, places))

    @cached_property
    def places(self) -> Index:
        """Where its entries are among the values."""
        return self._linked(IDENTITY)

    def _linked(self, link: int) -> Index:
        flat = ((weights.ravel(), places.ravel()) for weights, places in self.terms)
        return self.sums.add(*flat, link=link).reshape(self.shape)

    def like(self, other: Any) -> Quantity:
        """Numbers as a quantity of the same sums."""
        return other if isinstance(other, Quantity) else Quantity(self.sums, (other, self.sums.one))

    def __getitem__(self, which: Any) -> Quantity:
        return Quantity(self.sums, *((w[which], places[which]) for w, places in self.terms))

    def sum(self, axis: int = -1) -> Quantity:
        """The total along an axis."""
        weights, places = (
            np.concatenate([np.moveaxis(part, axis, -1) for part in parts], axis=-1)
            for parts in zip(*self.terms, strict=True)
        )
        rows = -1, weights.shape[-1]
        totals = self.sums.add_matrix(weights.reshape(rows), places.reshape(rows))
        return Quantity.at(self.sums, totals.reshape(weights.shape[:-1]))

    def softplus(self) -> Quantity:
        """log(1 + exp(x)), without overflow."""
        positive = Quantity.at(self.sums, self._linked(POSITIVE_PART))
        return positive + np.log(1 + np.exp(self - 2 * positive))

    def _times(self, other: Any) -> Quantity:
        if not isinstance(other, Quantity):
            return Quantity(self.sums, *((w * other, places) for w, places in self.terms))
        pairs = np.stack(np.broadcast_arrays(self.places, other.places), axis=-1)
        flat = pairs.reshape(-1, 2)
        first, which = distinct(*flat.T)
        products = self.sums.add_matrix(np.ones((len(first), 2)), flat[first], PRODUCT)
        return Quantity.at(self.sums, products[which].reshape(pairs.shape[:-1]))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        first, second = inputs[0], inputs[-1]
        match ufunc if method == "__call__" and not options else None:
            case np.exp | np.log:
                return Quantity.at(self.sums, self._linked(EXP if ufunc is np.exp else LOG))
            case np.add:
                return Quantity(self.sums, *self.like(first).terms, *self.like(second).terms)
            case np.negative:
                return self._times(-1.0)
            case np.subtract:
                return first + -second
            case np.multiply:
                return self._times(second if first is self else first)
            case np.divide:
                return first * second**-1.0
            case np.power:
                return np.exp(second * np.log(first))
        return NotImplemented

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function not in (np.stack, np.concatenate):
            return NotImplemented
        places = [self.like(part).places for part in arguments[0]]
        return Quantity.at(self.sums, function(places, *arguments[1:], **options))
