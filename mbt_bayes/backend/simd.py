"""Vectors of doubles, for loops too short for the compiler to vectorise well by itself.

There are two lengths. ``LANES`` is four, and suits a row of phases, which is padded to a multiple
of it. ``WIDE`` is the processor's full width, for long runs of independent numbers.

Loads and stores address a contiguous array by flat offset, and check no bounds.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.jit import inlined

_FEATURES = getattr(config, "CPU_FEATURES", None)
LANES = 4
WIDE = 8 if "+avx512f" in (get_host_cpu_features() if _FEATURES is None else _FEATURES) else 4
_INDEX = ir.IntType(32)


class Vector(types.Type):
    """The Numba type of a vector of doubles. It has ``+`` and ``*``."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(name=f"mbt_bayes_vector_{lanes}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.lanes))


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def infer(context: Any) -> Any:
        return lambda a, b: a if isinstance(a, Vector) and a == b else None

    @lower_builtin(operation, Vector, Vector)
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args)


_define(operator.add, "fadd")
_define(operator.mul, "fmul")


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.gep(
        context.make_array(signature.args[0])(context, builder, args[0]).data, [args[1]]
    )


def _shuffle(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(picks))(list(picks)))


def _repeat(builder: Any, value: Any, lanes: int) -> Any:
    empty = ir.VectorType(ir.DoubleType(), lanes)(ir.Undefined)
    return _shuffle(builder, builder.insert_element(empty, value, _INDEX(0)), empty, [0] * lanes)


def _splat_of(lanes: int) -> Any:
    @intrinsic
    def splat(typing: Any, value: Any) -> Any:
        """One number in every lane."""

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _repeat(builder, args[0], lanes)

        return Vector(lanes)(types.float64), build

    return splat


def _load_of(lanes: int) -> Any:
    @intrinsic
    def load(typing: Any, array: Any, offset: Any) -> Any:
        """``array.flat[offset : offset + lanes]``."""

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pointer = context.get_value_type(signature.return_type).as_pointer()
            address = builder.bitcast(_address(context, builder, signature, args), pointer)
            return builder.load(address, align=8)

        return (Vector(lanes)(array, types.intp), build) if _is_flat(array) else None

    return load


def _shift_of(first: int) -> Any:
    @intrinsic
    def shift(typing: Any, low: Any, high: Any) -> Any:
        """Of two wide vectors laid end to end, the lanes from ``first`` on."""

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _shuffle(builder, args[0], args[1], range(first, first + WIDE))

        return Vector(WIDE)(Vector(WIDE), Vector(WIDE)), build

    return shift


splat, load = _splat_of(LANES), _load_of(LANES)
splat_wide, load_wide = _splat_of(WIDE), _load_of(WIDE)
# The successor of each lane of ``low``, and the predecessor of each lane of ``high``.
next_lanes, previous_lanes = _shift_of(1), _shift_of(WIDE - 1)


@intrinsic
def spread(typing: Any, array: Any, offset: Any) -> Any:
    """``array.flat[offset]`` in each of four lanes."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _repeat(builder, builder.load(_address(context, builder, signature, args)), LANES)

    return (Vector(LANES)(array, types.intp), build) if _is_flat(array) else None


@intrinsic
def store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write a vector of either length to ``array.flat[offset:]``."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        builder.store(args[2], builder.bitcast(address, args[2].type.as_pointer()), align=8)
        return context.get_dummy_value()

    return (types.none(array, types.intp, value), build) if _is_flat(array) else None


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``, in one instruction where the processor has it.

    It is written out, not left to the optimiser, whose choices can differ between freshly
    compiled and cached code: the same seed must give the same draws in both.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, name = ir.FunctionType(args[0].type, [args[0].type] * 3), f"v{a.lanes}f64"
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.{name}")
        return builder.call(function, args)

    return a(a, a, a), build


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum of four lanes."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b, c, d = (builder.extract_element(args[0], _INDEX(i)) for i in range(LANES))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(Vector(LANES)), build


@inlined
def aligned(size: int) -> Array:
    """An empty array in which no wide vector straddles two lines of the processor's cache."""
    room = np.empty(size + WIDE)
    start = -np.int64(room.ctypes.data >> 3) & (WIDE - 1)
    return room[start : start + size]
