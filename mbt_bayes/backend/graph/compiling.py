"""A PyTensor scalar and its gradient as one Numba function, compiled once for each form of graph.

Every shared variable becomes an argument. The data are then no part of the compiled code, which is
kept, in this process and on disk, for the next graph of the form.
"""

import threading
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import graph_inputs, toposort

from mbt_bayes.backend.graph.cache import cached_function
from mbt_bayes.backend.graph.compat import pm
from mbt_bayes.errors import DataError

# PyTensor changes global settings while it rewrites a graph, so threads must take turns.
GRAPH_LOCK = threading.RLock()
_compiled: dict[Hashable, Any] = {}


class CompiledLoss(NamedTuple):
    """``function(*arguments, x)`` gives minus the scalar, and the gradient of that in x."""

    function: Any
    arguments: tuple[NDArray, ...]
    names: tuple[str | None, ...]  # of the shared variables, which are the first arguments


def compile_loss(scalar: Any, variables: Sequence[Any], shapes: Sequence[tuple]) -> CompiledLoss:
    """Compile ``scalar`` as a function of x, which is ``variables`` laid flat and end to end."""
    shared = [leaf for leaf in graph_inputs([scalar]) if isinstance(leaf, SharedVariable)]
    for leaf in shared:
        if not isinstance(leaf.type, pt.TensorType):
            raise DataError(
                f"The log-density depends on {leaf}, a {leaf.type}. It must be a fixed function "
                "of dense arrays: no minibatches, simulators or sparse pm.Data. Use pm.sample."
            )
    form = _form(scalar, [*variables, *shared])
    # Under fastmath, new code and cached code round differently, and so would a seed's draws.
    with GRAPH_LOCK, pytensor.config.change_flags(numba__fastmath=False):
        if form not in _compiled:
            function = cached_function(form, lambda: _compile(scalar, variables, shared))
            _compiled[form] = function.vm.jit_fn
    sizes = np.array([size for shape in shapes for size in shape], np.int64)
    arguments = (*(np.asarray(leaf.get_value()) for leaf in shared), sizes)
    return CompiledLoss(_compiled[form], arguments, tuple(leaf.name for leaf in shared))


def _form(scalar: Any, inputs: Sequence[Any]) -> Hashable:
    """A key that is equal for graphs that differ only in the values of their inputs."""
    numbers = {variable: number for number, variable in enumerate(inputs)}

    def key(variable: Any) -> Hashable:
        if not isinstance(variable, Constant):
            return numbers.get(variable, variable)
        if isinstance(variable.data, np.ndarray | np.generic):
            return variable.type, variable.data.shape, variable.data.tobytes()
        return variable.type if variable.data is None else variable

    steps = []
    for node in toposort([scalar]):
        steps.append((node.op, *map(key, node.inputs), *(out.type for out in node.outputs)))
        for output in node.outputs:
            numbers[output] = len(numbers)
    return tuple(variable.type for variable in inputs), tuple(steps), key(scalar)


def _pieces(x: Any, sizes: Any, variables: Sequence[Any]) -> list:
    """x cut into the variables. ``sizes`` holds their shapes, for lengths that are not fixed."""
    if len(variables) == 1 and variables[0].ndim == 1:
        return [x]
    pieces, start, axis = [], 0, 0
    for variable in variables:
        fixed = variable.type.shape
        shape = [sizes[axis + i] if size is None else size for i, size in enumerate(fixed)]
        stop = start + np.prod(shape, dtype=object)
        piece = x[start] if not shape else x[start:stop]
        pieces.append(piece.reshape(shape) if len(shape) > 1 else piece)
        start, axis = stop, axis + len(shape)
    return pieces


def _compile(scalar: Any, variables: Sequence[Any], shared: Sequence[Any]) -> Any:
    loss = -pm.pytensorf.rewrite_pregrad(scalar)
    slopes = pt.grad(loss, variables, disconnected_inputs="ignore")
    gradient = pt.concatenate([slope.ravel() for slope in slopes]).astype("float64")
    x, sizes = pt.dvector("x"), pt.lvector("sizes")
    replacements = {leaf: leaf.type() for leaf in shared}
    inputs = [*replacements.values(), sizes, x]
    for variable, piece in zip(variables, _pieces(x, sizes, variables), strict=True):
        replacements[variable] = variable.type.filter_variable(piece.astype(variable.dtype))
    outputs = graph_replace([loss, gradient], replacements, strict=False)
    with pm.Model(model=None):  # whose default is that a parameter out of bounds gives -inf
        return pm.pytensorf.compile(inputs, outputs, mode="NUMBA", on_unused_input="ignore")
