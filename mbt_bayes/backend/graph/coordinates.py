"""Between a PyMC model's named variables and one flat vector x. Nothing here is compiled."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
import xarray as xr
from numpy.typing import ArrayLike
from pymc.initial_point import make_initial_point_fn
from pymc.util import is_transformed_name
from pytensor.compile.mode import Mode
from pytensor.graph.replace import vectorize_graph

from mbt_bayes.backend.arrays import SAMPLE, Array
from mbt_bayes.backend.graph.compiling import GRAPH_LOCK
from mbt_bayes.errors import DataError

_DRAWS_AT_ONCE = 2000


def _guarded(function: Callable[..., Any]) -> Callable[..., Any]:
    """PyTensor's functions keep state, and compute even the branch of a switch that overflows."""

    def call(*arguments: Any) -> Any:
        with GRAPH_LOCK, np.errstate(all="ignore"):
            return function(*arguments)

    return call


def _interpreted(inputs: Sequence[Any], outputs: Sequence[Any]) -> Callable[..., list]:
    mode = Mode("py", "merge").including("minimum_compile")
    with GRAPH_LOCK:
        return _guarded(pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore"))


class Coordinates:
    """x is the model's value variables, so unconstrained, laid flat and end to end."""

    def __init__(self, model: Any) -> None:
        if discrete := [model.values_to_rvs[value].name for value in model.discrete_value_vars]:
            raise DataError(
                f"The model's variables must be continuous, and {', '.join(discrete)} "
                f"{'is' if len(discrete) == 1 else 'are'} discrete. Sum over the values, as "
                "pm.Mixture does, or use pm.sample."
            )
        if not model.free_RVs:
            raise DataError("The model has no free variables, so there is nothing to estimate.")
        self.model, self.variables = model, model.value_vars
        initial = self._starter({})(0)
        self.shapes = [np.shape(initial[variable.name]) for variable in self.variables]
        self.initial = self._flat(initial)

    def _starter(self, strategies: Mapping[Any, Any]) -> Callable[[int], dict[str, Array]]:
        with GRAPH_LOCK:
            return _guarded(make_initial_point_fn(model=self.model, overrides=strategies))

    def _flat(self, values: Mapping[str, Array]) -> Array:
        parts = [np.ravel(values[variable.name]) for variable in self.variables]
        return np.concatenate(parts, dtype=float)

    def _split(self, x: Array) -> list[Array]:
        ends = np.cumsum([math.prod(shape) for shape in self.shapes])
        return [
            part.reshape((*x.shape[:-1], *shape)).astype(variable.dtype)
            for part, shape, variable in zip(
                np.split(x, ends[:-1], axis=-1), self.shapes, self.variables, strict=True
            )
        ]

    def owners(self) -> list[str]:
        """For each entry of x, the name of the free variable that it belongs to."""
        return [
            variable.name
            for variable, shape in zip(self.model.free_RVs, self.shapes, strict=True)
            for _ in range(math.prod(shape))
        ]

    @cached_property
    def _unconstrain(self) -> Callable[..., list]:
        free, transforms = self.model.free_RVs, self.model.rvs_to_transforms
        values = [
            rv if transforms[rv] is None else transforms[rv].forward(rv, *rv.owner.inputs)
            for rv in free
        ]
        return _interpreted(free, values)

    def point(self, values: Mapping[str, ArrayLike]) -> Array:
        """x for these values of free variables, on their own scales; others keep their initial."""
        free = {variable.name: variable for variable in self.model.free_RVs}
        if unknown := set(values) - set(free):
            raise DataError(f"A start names {sorted(unknown)}; the free variables are {[*free]}.")
        given = {name: np.asarray(values[name], free[name].dtype) for name in values}
        try:
            if len(given) < len(free):
                x = self._flat(self._starter(given)(0))
            else:
                parts = self._unconstrain(*(given[name] for name in free))
                x = np.concatenate([np.ravel(part) for part in parts], dtype=float)
        except (TypeError, ValueError) as error:
            raise DataError(f"A start does not have the variables' shapes: {error}") from error
        if x.shape != self.initial.shape or not np.isfinite(x).all():
            raise DataError(f"A start must have the variables' shapes and ranges; got {values}.")
        return x

    def from_prior(self, rng: np.random.Generator, count: int) -> Array:
        """Draws of x (count, size). A variable that cannot be drawn keeps its initial value."""

        def drawing(variables: Sequence[Any]) -> Callable[[int], dict[str, Array]] | None:
            starter = self._starter(dict.fromkeys(variables, "prior"))
            try:
                starter(0)
            except NotImplementedError:  # as for pm.Flat
                return None
            return starter

        free = self.model.free_RVs
        draw = drawing(free) or drawing([variable for variable in free if drawing([variable])])
        assert draw is not None
        draws = np.array([self._flat(draw(int(seed))) for seed in rng.integers(2**31, size=count)])
        # A draw may break a constraint that only the transform knows, such as an order.
        return np.where(np.isfinite(draws), draws, self.initial)

    @cached_property
    def _named(self) -> Callable[..., list]:
        """From batches of the value variables to those of the free variables and Deterministics."""
        model = self.model
        batches = [pt.tensor(dtype=v.dtype, shape=(None, *v.type.shape)) for v in self.variables]
        with GRAPH_LOCK:
            named = model.replace_rvs_by_values([*model.free_RVs, *model.deterministics])
            many = vectorize_graph(named, dict(zip(self.variables, batches, strict=True)))
        return _interpreted(batches, many)

    def dataset(self, x: Array, leading: tuple[str, ...] = SAMPLE) -> xr.Dataset:
        """The free variables and Deterministics at x, whose first axes are named ``leading``.

        Left out are variables with no entries, which ArviZ rejects, and as in ``pm.sample`` those
        that are named like a transformed one, such as ``z_softened__``.
        """
        model, rows = self.model, x.reshape(-1, x.shape[-1])
        chunks = np.split(rows, range(_DRAWS_AT_ONCE, len(rows), _DRAWS_AT_ONCE))
        results = zip(*(self._named(*self._split(chunk)) for chunk in chunks), strict=True)
        arrays = {}
        for variable, parts in zip([*model.free_RVs, *model.deterministics], results, strict=True):
            if parts[0].ndim > variable.ndim:
                values = np.concatenate(parts)
            else:  # it is the same in every draw
                values = np.repeat(parts[0][None], len(rows), axis=0)
            if values.size and not is_transformed_name(variable.name):
                dims = (*leading, *self._dims(variable))
                arrays[variable.name] = dims, values.reshape(*x.shape[:-1], *values.shape[1:])
        draws = xr.Dataset(arrays)
        labels = {dim: model.coords.get(dim) or range(size) for dim, size in draws.sizes.items()}
        return draws.assign_coords({dim: list(values) for dim, values in labels.items()})

    def _dims(self, variable: Any) -> list[str]:
        named = self.model.named_vars_to_dims.get(variable.name) or [None] * variable.ndim
        return [dim or f"{variable.name}_dim_{axis}" for axis, dim in enumerate(named)]
