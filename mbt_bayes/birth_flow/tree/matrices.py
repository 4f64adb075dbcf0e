"""The matrices of a batch of trees, and the checks made on the way in."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_flow.numerics.theta import phases_in
from mbt_bayes.core.arguments import non_negative, numbers
from mbt_bayes.errors import MAX_PHASES, DataError


class Matrices(NamedTuple):
    """alpha and d (trees, n); D0 and D1 (trees, n, n). All are contiguous."""

    alpha: Array
    D0: Array
    D1: Array
    d: Array

    @property
    def D(self) -> Array:
        """The generator of the phase, D0 + D1, with a diagonal that is free of cancellation."""
        return with_diagonal(self.D0 + self.D1, self.d)

    @property
    def births(self) -> Array:
        """The birth rate in each phase, D1 1."""
        return self.D1.sum(-1)

    def thinned(self, share: float) -> Matrices:
        """The same females, with only this share of their births counted."""
        if share == 1:
            return self
        D0 = with_diagonal(self.D0 + (1 - share) * self.D1, self.d + share * self.births)
        return self._replace(D0=D0, D1=share * self.D1)


def with_diagonal(moves: Array, exits: Array) -> Array:
    """``moves`` with its diagonal replaced, so that its rows sum to ``-exits``."""
    result, diagonal = np.array(moves, order="C"), np.arange(moves.shape[-1])
    result[..., diagonal, diagonal] = 0.0
    result[..., diagonal, diagonal] = -(result.sum(-1) + exits)
    return result


def split_rates(theta: Array) -> list[Array]:
    """gamma, lam and mu from the last axis of ``theta``."""
    n = phases_in(theta)
    return np.split(theta, [n - 1, 2 * n - 1], axis=-1)


def matrices_of(theta: Array) -> Matrices:
    """The matrices of the (gamma, lambda, mu) model, from ``theta`` (trees, 3 n - 1)."""
    gamma, lam, mu = split_rates(theta)
    phase = np.arange(lam.shape[-1])
    moves, D1 = np.zeros((2, *lam.shape, len(phase)))
    moves[:, phase[:-1], phase[1:]] = gamma
    D1[:, phase, phase] = lam
    alpha = np.zeros(lam.shape)
    alpha[:, 0] = 1.0
    return Matrices(alpha, with_diagonal(moves, lam + mu), D1, mu.copy())


def _batch_shape(*shapes: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError as error:
        raise DataError(f"The leading axes of the rates do not match: {shapes}.") from error


def checked_rates(gamma: ArrayLike, lam: ArrayLike, mu: ArrayLike) -> Array:
    """The three kinds of rate, end to end along the last axis."""
    named = {"gamma": gamma, "lam": lam, "mu": mu}
    parts = [np.atleast_1d(non_negative(name, values)) for name, values in named.items()]
    sizes = [part.shape[-1] for part in parts]
    if not sizes[0] + 1 == sizes[1] == sizes[2] <= MAX_PHASES:
        raise DataError(
            f"With n phases (at most {MAX_PHASES}), gamma has n - 1 rates, and lam and mu have n "
            "each; got {}, {} and {}.".format(*sizes)
        )
    shape = _batch_shape(*(part.shape[:-1] for part in parts))
    return np.concatenate([np.broadcast_to(p, (*shape, p.shape[-1])) for p in parts], axis=-1)


def checked_matrices(
    alpha: ArrayLike, D0: ArrayLike, D1: ArrayLike, d: ArrayLike
) -> tuple[tuple[int, ...], Matrices]:
    """The shape of the batch, and the matrices of a valid TMAP with that batch flattened."""
    parts = (
        non_negative("alpha", alpha),
        numbers("D0", D0),
        non_negative("D1", D1),
        non_negative("d", d),
    )
    n = parts[0].shape[-1] if parts[0].ndim else 0
    cores = list(zip(parts, [(n,), (n, n), (n, n), (n,)], strict=True))
    if not 0 < n <= MAX_PHASES or any(part.shape[-len(core) :] != core for part, core in cores):
        raise DataError(
            f"With n phases (at most {MAX_PHASES}), alpha and d have n entries, and D0 and D1 are "
            f"n by n; got the shapes {[part.shape for part in parts]}."
        )
    shape = _batch_shape(*(part.shape[: -len(core)] for part, core in cores))
    given = Matrices(*(np.full(shape + core, part).reshape(-1, *core) for part, core in cores))
    non_negative("D0 off its diagonal", given.D0[:, ~np.eye(n, dtype=bool)])
    if not np.allclose(given.alpha.sum(-1), 1, rtol=0, atol=1e-8):
        raise DataError("alpha must sum to 1.")
    exact = with_diagonal(given.D0, given.births + given.d)
    if not np.allclose(given.D0, exact, rtol=1e-6, atol=0):
        raise DataError(
            "Each row of D0 + D1 must sum to -d: the diagonal of D0 is minus the total rate of "
            "moves, births and death."
        )
    return shape, given._replace(D0=exact)
