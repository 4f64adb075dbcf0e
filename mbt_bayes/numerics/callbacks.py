"""The two C functions through which nutpie samples any loss. Each returns 0 if all went well."""

from typing import Any

import numba
from numba import types

from mbt_bayes.numerics.jit import jit
from mbt_bayes.numerics.linking import c_address_of
from mbt_bayes.numerics.loss import loss_at

_DOUBLES, _WORDS = types.CPointer(types.float64), types.CPointer(types.int64)
_REJECTED = 1  # nutpie counts a positive status as a divergence, and goes on


@jit
def _log_density(size: int, point: Any, gradient: Any, log_density: Any, loss: Any) -> int:
    try:
        # A loss says within itself how long its parts are, so its own length is not needed.
        value, slope = loss_at(numba.carray(loss, 1), numba.carray(point, size))
    except Exception:  # as from a matrix that is singular at this point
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
