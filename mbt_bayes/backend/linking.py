"""Calling a compiled function without copying its code into the caller.

Numba links a callee's code into each caller and optimises it there again, which for a likelihood
takes seconds at every level of calls. Here a caller holds only an address, given at run time, or
the name of a symbol. The name carries the fingerprint of the source, so a cached caller cannot
reach a stale kernel.
"""

from functools import cache
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mbt_bayes.backend.jit import fingerprint


def array_type(dtype: str, rank: int) -> Any:
    """The Numba type of a contiguous array."""
    return types.Array(getattr(types, dtype), rank, "C")


def symbol_of(function: Any) -> str:
    """A name for this version of a compiled function."""
    return (
        f"mbt_bayes_{function.__name__}_{fingerprint(function.__module__)}_{fingerprint(__name__)}"
    )


@cache
def address_of(function: Any, parameters: tuple) -> int:
    """Where the version of ``function`` for these types lies in this process."""
    function.compile(parameters)
    compiled = function.overloads[parameters]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@cache
def c_address_of(function: Any, parameters: tuple) -> int:
    """The same for a function that only C code calls. It must raise nothing."""
    function.targetoptions.update(no_cfunc_wrapper=False, no_cpython_wrapper=True)
    function.compile(parameters)
    compiled = function.overloads[parameters]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_cfunc_wrapper_name)


def _emit_call(context: Any, builder: Any, callee: Any, signature: Any, values: Any) -> Any:
    """Call by Numba's own convention, passing on any exception."""
    result_type, convention = signature.return_type, context.call_conv
    status, result = convention.call_function(builder, callee, result_type, signature.args, values)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result


def call_address(context: Any, builder: Any, address: Any, signature: Any, values: Any) -> Any:
    """Emit a call of the compiled function with this address and signature."""
    kind = context.call_conv.get_function_type(signature.return_type, signature.args)
    callee = builder.inttoptr(address, kind.as_pointer())
    return _emit_call(context, builder, callee, signature, values)


@intrinsic
def value_and_gradient(typing: Any, address: Any, problem: Any, theta: Any) -> Any:
    """Call the function of (problem, theta) at this address; it returns a number and a vector."""
    inner = types.Tuple((types.float64, array_type("float64", 1)))(problem, theta)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return call_address(context, builder, values[0], inner, values[1:])

    return inner.return_type(types.int64, problem, theta), build


def linked(function: Any, parameters: tuple, constants: tuple[int, ...] = ()) -> Any:
    """A Numba function that calls ``function(*arguments, *constants)``.

    ``parameters`` are the types of the arguments. Arrays may arrive strided or read-only, and are
    passed on contiguous; ``function`` must not write to them.
    """
    wanted = (*parameters, *[types.int64] * len(constants))
    symbol = symbol_of(function)
    llvmlite.binding.add_symbol(symbol, address_of(function, wanted))
    result_type = function.overloads[wanted].signature.return_type

    def build(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        values, copies = cgutils.unpack_tuple(builder, packed[0]), []
        for i, (given, needed) in enumerate(zip(signature.args[0], parameters, strict=True)):
            if isinstance(given, types.Array) and given.ndim > 0:
                # PyTensor 2 declares a slice of a Fortran-ordered batch to be contiguous, so the
                # declared layout is set aside, and the strides are looked at in each call.
                any_layout = needed.copy(layout="A")
                values[i] = context.compile_internal(
                    builder, _contiguous, needed(any_layout), [values[i]]
                )
                copies.append((needed, values[i]))
        values += [context.get_constant(types.int64, constant) for constant in constants]
        kind = context.call_conv.get_function_type(result_type, wanted)
        callee = cgutils.get_or_insert_function(builder.module, kind, symbol)
        result = _emit_call(context, builder, callee, result_type(*wanted), values)
        for copy in copies:
            context.nrt.decref(builder, *copy)
        return result

    @intrinsic
    def call(typing: Any, arguments: Any) -> Any:
        for given, needed in zip(arguments, parameters, strict=True):
            if isinstance(needed, types.Array) and (given.dtype, given.ndim) != (
                needed.dtype,
                needed.ndim,
            ):
                return None
        return result_type(arguments), build

    def stub(*arguments: Any) -> Any:
        return call(arguments)

    stub.__name__ = stub.__qualname__ = "_".join([function.__name__, *map(str, constants)])
    return numba.njit(stub)


def _contiguous(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array)
