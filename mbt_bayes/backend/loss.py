"""A compiled function to be minimised or sampled, bound to its data, as one plain value.

Numba compiles a caller afresh for each type of thing that it is handed. So that the optimiser and
the sampler's warp are compiled once for all models, a *loss* is always one array of 64-bit words:

    the address of an adapter | the address of the function | its arguments, one after another

A whole number takes one word. An array takes its shape, its strides, its length in words, and then
a copy of its contents, so a loss owns all that it reads. Only the adapter, a few lines that are
compiled for each list of argument types, knows how to read the words back. The addresses hold in
this process alone.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.jit import jit
from mbt_bayes.backend.linking import address_of, array_type, call_address, value_and_gradient

Loss = NDArray[np.int64]
_ADAPTER, _FUNCTION, _ARGUMENTS = range(3)
_WORD_BYTES = 8
_LOSS, _VECTOR = array_type("int64", 1), array_type("float64", 1)


def as_loss(function: Any, *arguments: Any) -> Loss:
    """Bind a compiled ``function(*arguments, x)`` that returns a value and its gradient in x.

    Arguments are whole numbers, arrays, or tuples of those. The function must not write to them.
    """
    addresses = _addresses(function, tuple(map(_type_of, arguments)))
    return np.concatenate([addresses, *map(_words, _leaves(arguments))], dtype=np.int64)


def _type_of(value: Any) -> Any:
    if isinstance(value, tuple):
        return types.BaseTuple.from_types([_type_of(part) for part in value], type(value))
    if isinstance(value, np.ndarray):
        return types.Array(numba.from_dtype(value.dtype), value.ndim, "C")
    return types.int64


def _leaves(values: Any) -> Iterator[Any]:
    """Nested tuples, of values or of types, laid flat as they are in a compiled call."""
    for value in values:
        if isinstance(value, tuple | types.BaseTuple):
            yield from _leaves(value)
        else:
            yield value


def _words(value: int | NDArray) -> NDArray[np.int64]:
    if not isinstance(value, np.ndarray):
        return np.array([value])
    contents = np.zeros(-(-value.nbytes // _WORD_BYTES), np.int64)
    copy = np.ndarray(value.shape, value.dtype, contents)
    copy[...] = value
    return np.concatenate([[*copy.shape, *copy.strides, len(contents)], contents])


@cache
def _addresses(function: Any, parameters: tuple) -> tuple[int, int]:
    """Those of the adapter and of the function, which are compiled here if they need to be."""
    call = numba.typeof(function).get_call_type(function.typingctx, (*parameters, _VECTOR), {})
    form = types.Tuple([call.return_type, *_leaves(parameters)])
    adapter = address_of(_adapter, (_LOSS, types.TypeRef(form), _VECTOR))
    return adapter, address_of(function, tuple(call.args))


@intrinsic
def _call_function(typing: Any, loss: Any, form: Any, x: Any) -> Any:
    """Read the arguments out of the words, and call the function with them and x."""
    result_type, *parameters = form.instance_type

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = context.make_array(loss)(context, builder, values[0]).data
        address = builder.load(cgutils.gep(builder, words, _FUNCTION))
        cursor = cgutils.gep(builder, words, _ARGUMENTS)

        def take(count: int) -> list:
            nonlocal cursor
            taken = [builder.load(cgutils.gep(builder, cursor, i)) for i in range(count)]
            cursor = cgutils.gep(builder, cursor, count)
            return taken

        arguments = []
        for kind in parameters:
            if not isinstance(kind, types.Array):
                arguments += take(1)
                continue
            shape, strides, (length,) = take(kind.ndim), take(kind.ndim), take(1)
            array = context.make_array(kind)(context, builder)
            data = builder.bitcast(cursor, array.data.type)
            itemsize = context.get_abi_sizeof(context.get_data_type(kind.dtype))
            # With no owner there is no count of references for threads to contend for.
            populate_array(array, data, shape, strides, itemsize, meminfo=None)
            arguments.append(array._getvalue())
            cursor = builder.gep(cursor, [length])
        inner = result_type(*parameters, x)
        return call_address(context, builder, address, inner, [*arguments, values[2]])

    return result_type(loss, form, x), build


@jit
def _adapter(loss: Loss, form: Any, x: Array) -> tuple:
    value, gradient = _call_function(loss, form, x)
    value, gradient = np.asarray(value).item(), np.ascontiguousarray(gradient)
    usable = math.isfinite(value)
    for slope in gradient:
        usable &= math.isfinite(slope)
    return np.float64(value) if usable else np.inf, gradient


@jit
def loss_at(loss: Loss, x: Array) -> tuple:
    """The value and the gradient. The value is +inf wherever either is not finite."""
    # The adapter's ``form`` is a type, which at run time is as empty as None.
    return value_and_gradient(loss[_ADAPTER], (loss, None), x)


@jit
def losses_at(loss: Loss, points: Array) -> tuple:
    """``loss_at`` for each row of ``points``."""
    values, gradients = np.empty(len(points)), np.empty(points.shape)
    for row in range(len(points)):
        values[row], gradient = loss_at(loss, points[row])
        for i in range(len(gradient)):
            gradients[row, i] = gradient[i]
    return values, gradients


@jit
def _rescaled(loss: Loss, scale: Array, z: Array) -> tuple:
    x = np.empty(len(z))
    for i in range(len(z)):
        x[i] = scale[i] * z[i]
    value, gradient = loss_at(loss, x)
    for i in range(len(z)):
        gradient[i] *= scale[i]
    return value, gradient


def rescaled(loss: Loss, scale: Array) -> Loss:
    """The same loss as a function of z = x / scale."""
    return loss if np.all(scale == 1) else as_loss(_rescaled, loss, scale)
