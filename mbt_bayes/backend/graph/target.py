"""A model's log-density and gradient, compiled: all that the optimiser and the sampler see."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.graph.compiling import GRAPH_LOCK, CompiledLoss, compile_loss
from mbt_bayes.backend.graph.coordinates import Coordinates
from mbt_bayes.backend.loss import Loss, as_loss, losses_at, rescaled
from mbt_bayes.backend.minimise import minimise


def _keep_freed_memory() -> None:
    """Let a gradient that is computed many times reuse the memory of its large arrays.

    glibc gives large blocks back to the system when they are freed, and the page faults of taking
    them again can cost twice the arithmetic. Once it has freed a block of up to 32 MB, it keeps all
    smaller ones. Elsewhere this does nothing.
    """
    np.empty(31 * 2**20, np.uint8)


class Peak(NamedTuple):
    """Where one ascent ended."""

    x: Array
    log_density: float
    converged: bool


@dataclass(frozen=True, eq=False)
class Target:
    """A function of the flat vector x of ``coordinates``. It runs without the GIL."""

    coordinates: Coordinates
    compiled: CompiledLoss

    @classmethod
    def of(cls, model: Any, log_density: Any = None) -> Target:
        """The model's log-density, or any other scalar graph of ``model.value_vars``.

        The data are copied as they are now. A graph of a form seen before is not compiled again.
        """
        with GRAPH_LOCK:
            coordinates = Coordinates(model)
            scalar = model.logp() if log_density is None else log_density
            return cls(coordinates, compile_loss(scalar, model.value_vars, coordinates.shapes))

    @property
    def size(self) -> int:
        """The length of x."""
        return len(self.coordinates.initial)

    @cached_property
    def loss(self) -> Loss:
        """Minus the log-density, for compiled callers."""
        _keep_freed_memory()
        return as_loss(self.compiled.function, *self.compiled.arguments)

    def with_data(self, **values: ArrayLike) -> Target:
        """The same function with other values of named shared variables, of the same ranks."""
        arguments = list(self.compiled.arguments)
        for name, value in values.items():
            place = self.compiled.names.index(name)
            old, new = arguments[place], np.asarray(value, arguments[place].dtype)
            if new.ndim != old.ndim:
                raise ValueError(f"{name} needs {old.ndim} axes; got {new.ndim}.")
            arguments[place] = new
        return replace(self, compiled=self.compiled._replace(arguments=tuple(arguments)))

    def _checked(self, points: ArrayLike) -> Array:
        """Compiled code checks no bounds."""
        x = np.array(points, float, order="C")
        if x.shape[-1:] != (self.size,):
            raise ValueError(f"x needs {self.size} entries on its last axis; got shape {x.shape}.")
        return x

    def evaluate(self, points: ArrayLike) -> tuple[Array, Array]:
        """The log-density (...) and gradient (..., size); -inf where either is not finite."""
        x = self._checked(points)
        values, gradients = losses_at(self.loss, x.reshape(-1, self.size))
        return -values.reshape(x.shape[:-1]), -gradients.reshape(x.shape)

    def maximise(
        self,
        start: ArrayLike,
        tolerance: float = 1e-5,
        iterations: int = 3000,
        scale: float | Array = 1.0,
    ) -> Peak:
        """Climb by BFGS until steps gain less than ``tolerance``. ``scale`` is a fair step in x."""
        scales = np.full(self.size, scale, float)
        z, value, converged = minimise(
            rescaled(self.loss, scales), self._checked(start) / scales, float(tolerance), iterations
        )
        return Peak(z * scales, -value, converged)
