"""What the package's Ops share: one compiled call, on every backend that can make it."""

from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.rewriting.basic import graph_rewriter, node_rewriter
from pytensor.graph.traversal import ancestors
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.rewriting.basic import register_specialize

from mbt_bayes.backend.graph.compat import PortableOp
from mbt_bayes.backend.linking import array_type, linked, symbol_of

JAX_MESSAGE = (
    "The likelihoods of mbt_bayes are compiled with Numba, and cannot run under JAX (NumPyro, "
    'BlackJAX, or nutpie with backend="jax"). Use the sampler "nutpie" or "pymc".'
)


class CompiledOp(PortableOp):
    """An Op that calls one compiled function, ``entry_point``.

    Inputs with more axes than ``gufunc_signature`` gives them are a batch, which is looped over.
    """

    __props__: tuple[str, ...] = ()  # whole numbers, passed to the function after the inputs
    entry_point: ClassVar[Any]
    gufunc_signature: ClassVar[str]
    index_inputs: ClassVar[tuple[int, ...]] = ()  # these are int32; all else is float64
    first_data: ClassVar[int | None] = None  # no gradient from here on; by default the first index
    gradient_with_value: ClassVar[type | None] = None  # its first output repeats this Op's

    def _ranks(self) -> list[list[int]]:
        sides = [side[1:-1].split("),(") for side in self.gufunc_signature.split("->")]
        return [[len(core.split(",")) if core else 0 for core in side] for side in sides]

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [
            pt.as_tensor_variable(value).astype("int32" if i in self.index_inputs else "float64")
            for i, value in enumerate(inputs)
        ]
        given, (needed, results) = [tensor.ndim for tensor in tensors], self._ranks()
        if len(given) != len(needed) or any(np.less(given, needed)):
            raise TypeError(f"{self} takes {self.gufunc_signature}; got inputs of ranks {given}.")
        if given != needed:
            return Blockwise(self).make_node(*tensors)
        return Apply(
            self, tensors, [pt.tensor(dtype="float64", shape=(None,) * r) for r in results]
        )

    def perform(self, node: Apply, inputs: Any, storage: Any) -> None:
        arrays = (np.require(value, requirements=["C", "W"]) for value in inputs)
        results = type(self).entry_point(*arrays, *self._props())
        for cell, result in zip(storage, results if len(storage) > 1 else [results], strict=True):
            cell[0] = result

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        data_from = self.first_data or min(self.index_inputs, default=len(node.inputs))
        return [[i < data_from] * len(node.outputs) for i in range(len(node.inputs))]


def disconnected(count: int) -> list:
    """The gradients of ``count`` inputs that are data."""
    return [DisconnectedType()() for _ in range(count)]


@register_funcify_and_cache_key(CompiledOp)
def _for_numba(op: CompiledOp, node: Apply, **_: Any) -> tuple[Any, str]:
    # PyTensor's disk cache sees only this key, so the key must follow the kernels' source.
    function = type(op).entry_point
    parameters = tuple(array_type(value.dtype, value.ndim) for value in node.inputs)
    return linked(function, parameters, op._props()), f"{symbol_of(function)}{op._props()}"


def draws_under_numba(variable: type) -> Any:
    """Decorates a function of (op, node) that gives one draw's Numba function, and a cache key."""
    return numba_core_rv_funcify.register(variable)


@register_specialize
@node_rewriter([CompiledOp])
def reuse_value_from_gradient(fgraph: Any, node: Apply) -> list | None:
    """Make one forward pass, not two, when both a likelihood and its gradient are wanted."""
    for client, _ in fgraph.clients[node.inputs[0]]:
        if (
            type(client.op) is node.op.gradient_with_value
            and client.inputs[:-1] == node.inputs
            and node.outputs[0] not in ancestors(client.inputs[-1:])
        ):
            return [client.outputs[0]]
    return None


class NotForJaxError(NotImplementedError, AssertionError):
    """PyTensor logs what a rewrite raises and carries on, unless that is an AssertionError."""


@graph_rewriter
def _refuse_jax(fgraph: Any) -> None:
    """Runs when a graph is rewritten for JAX, which happens before JAX itself is needed."""
    ops = (getattr(node.op, "core_op", node.op) for node in fgraph.apply_nodes)
    if any(isinstance(op, CompiledOp) for op in ops):
        raise NotForJaxError(JAX_MESSAGE)


# After the rewrites that drop needless Ops, and before those that wrap the rest in inner graphs.
optdb.register("mbt_bayes_refuse_jax", _refuse_jax, "jax", position=3)
