"""The two C functions through which nutpie samples any loss. Each returns 0 if all went well."""

from typing import Any

import numba
from numba import types
from numba.extending import intrinsic

from mbt_bayes.backend.jit import jit
from mbt_bayes.backend.linking import array_type, c_address_of
from mbt_bayes.backend.loss import loss_at

_DOUBLES, _WORDS = types.CPointer(types.float64), types.CPointer(types.int64)
_REJECTED = 1  # nutpie counts a positive status as a divergence, and goes on


def _loss_at(loss: Any, x: Any) -> tuple:
    return loss_at(loss, x)


@intrinsic
def _attempt(typing: Any, loss: Any, x: Any) -> Any:
    """Whether ``loss_at`` raised an exception, and its result if not.

    Numba's own ``try`` crashes on an exception from Python, as an Op in object mode may raise.
    """
    inner = types.Tuple((types.float64, array_type("float64", 1)))(loss, x)
    outcome = types.Tuple((types.boolean, inner.return_type))

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = context.compile_subroutine(builder, _loss_at, inner).fndesc
        status, result = context.call_internal_no_propagate(builder, callee, inner, values)
        return context.make_tuple(builder, outcome, [status.is_error, result])

    return outcome(loss, x), build


@jit
def _log_density(size: int, point: Any, gradient: Any, log_density: Any, loss: Any) -> int:
    # A loss says within itself how long its parts are, so its own length is not needed.
    failed, (value, slope) = _attempt(numba.carray(loss, 1), numba.carray(point, size))
    if failed:  # as from a matrix that is singular at this point
        return _REJECTED
    log_density[0] = -value
    for i in range(size):
        gradient[i] = -slope[i]
    return 0 if value < float("inf") else _REJECTED


@jit
def _record(size: int, recorded_size: int, point: Any, recorded: Any, loss: Any) -> int:
    for i in range(size):
        recorded[i] = point[i]
    return 0


def log_density_address() -> int:
    """Of the function that writes minus the loss and its gradient."""
    return c_address_of(_log_density, (types.int64, _DOUBLES, _DOUBLES, _DOUBLES, _WORDS))


def record_address() -> int:
    """Of the function that gives what is stored of a draw: the point itself."""
    return c_address_of(_record, (types.int64, types.int64, _DOUBLES, _DOUBLES, _WORDS))
