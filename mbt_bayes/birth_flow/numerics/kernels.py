"""What can happen in one age class of the (gamma, lambda, mu) model, and the gradient of it.

``theta`` is gamma (n - 1), lambda (n) and mu (n), end to end. With ``slots = K + 2``,

    steps[k, i, j] = P(k births, in phase j at the end | in phase i at the start) = P(k)[i, j]
    ends[k, i]     = P(k births, dead at the end | in phase i at the start)       = p(k)[i]

for k = 0..K, and the last slot is for any number of births: P and p. With one slot ``ends`` may
have a second row, which receives the mean number of births. Rows and columns beyond n are padding.
"""

import numpy as np

from mbt_bayes.backend import internal
from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.jit import jit
from mbt_bayes.birth_flow.numerics.series import (
    column_start,
    exponential,
    exponential_adjoint,
    square,
    square_adjoint,
)
from mbt_bayes.birth_flow.numerics.theta import add_to_rates, phases_in, rates_of

# Each squaring doubles the rounding error, which at this many events a class reaches about 1e-7.
MAX_EVENTS = 1e9


@internal.jit
def usable(theta: Array, width: float) -> bool:
    """Whether all rates are non-negative numbers, small enough for an accurate answer."""
    for rate in theta:  # noqa: SIM110 (Numba has no generator expressions)
        if not 0.0 <= rate * width <= MAX_EVENTS:
            return False
    return True


@internal.jit
def _shortened(theta: Array, width: float, slots: int) -> tuple:
    """The rates and the shift that ``exponential`` needs, and the number of squarings to follow."""
    n = phases_in(theta)
    shift = 0.0
    for i in range(n):
        gamma, lam, mu = rates_of(theta, i)
        # A birth leaves its slot only if births are counted.
        shift = max(shift, mu + gamma + (lam if slots > 1 else 0.0))
    # Halving the interval pays once it saves more terms than a squaring costs.
    limit = min(1.5 * (slots + 3) * (n + 2), 500.0)
    squarings = 0
    while shift * width > limit:
        width *= 0.5
        squarings += 1
    rates = np.empty((n, 3))
    for i in range(n):
        gamma, lam, mu = rates_of(theta, i)
        rates[i, 0], rates[i, 1], rates[i, 2] = gamma * width, lam * width, mu * width
    return rates, shift * width, squarings


@internal.jit
def _doublings(
    rates: Array, columns: int, slots: int, shift: float, count: int, record: bool
) -> tuple:
    """Packed kernels of the short interval and of its doublings, ``count`` in all, and a tape."""
    levels = np.zeros((count, column_start(len(rates), columns) * slots))
    tape = exponential(rates, columns, slots, shift, levels[0], record)
    for level in range(1, count):
        square(len(rates), columns, slots, levels[level - 1], levels[level])
    return levels, tape


@jit
def kernels(theta: Array, width: float, steps: Array, ends: Array, record: bool) -> Array:
    """Write the kernels of a class into ``steps`` and ``ends``, which must hold zeros.

    With ``record``, the tape that is returned may spare ``kernels_adjoint`` a pass over the series.
    """
    n, slots = phases_in(theta), len(steps)
    columns = n + len(ends) // slots
    rates, shift, squarings = _shortened(theta, width, slots)
    levels, tape = _doublings(rates, columns, slots, shift, squarings + 1, record)
    packed = levels[squarings]
    for j in range(columns):
        for i in range(min(j + 1, n)):
            first = (column_start(n, j) + i) * slots
            for k in range(slots):
                if j < n:
                    steps[k, i, j] = packed[np.uint64(first + k)]
                else:
                    ends[(j - n) * slots + k, i] = packed[np.uint64(first + k)]
    return tape


@jit
def kernels_adjoint(
    theta: Array, width: float, steps_bar: Array, ends_bar: Array, theta_bar: Array, tape: Array
) -> None:
    """Add to ``theta_bar`` the gradient of sum(steps_bar * steps) + sum(ends_bar * ends).

    ``tape`` is that of ``kernels``, or empty.
    """
    n, slots = phases_in(theta), len(steps_bar)
    columns = n + len(ends_bar) // slots
    rates, shift, squarings = _shortened(theta, width, slots)
    bar = np.empty(column_start(n, columns) * slots)
    for j in range(columns):
        for i in range(min(j + 1, n)):
            first = (column_start(n, j) + i) * slots
            for k in range(slots):
                bar[np.uint64(first + k)] = (
                    steps_bar[k, i, j] if j < n else ends_bar[(j - n) * slots + k, i]
                )
    if squarings:
        levels, _ = _doublings(rates, columns, slots, shift, squarings, np.bool_(False))
        for level in range(squarings - 1, -1, -1):
            bar = square_adjoint(n, columns, slots, levels[level], bar)
            width *= 0.5
    rates_bar = exponential_adjoint(rates, columns, slots, shift, bar, tape)
    for i in range(n):
        gamma_bar, lam_bar, mu_bar = rates_bar[i, 0], rates_bar[i, 1], rates_bar[i, 2]
        add_to_rates(theta_bar, i, width * gamma_bar, width * lam_bar, width * mu_bar)
