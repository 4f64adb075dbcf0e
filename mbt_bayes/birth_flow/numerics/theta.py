"""Where each rate lies in ``theta``: gamma (n - 1), lambda (n) and mu (n), end to end."""

from numba.extending import register_jitable

from mbt_bayes.backend import internal
from mbt_bayes.backend.arrays import Array


@register_jitable  # a plain function, which compiled code may call too
def phases_in(theta: Array) -> int:
    """The number of phases, n, whose 3 n - 1 rates lie along the last axis."""
    return (theta.shape[-1] + 1) // 3


@internal.lean
def rates_of(theta: Array, phase: int) -> tuple:
    """Gamma, lambda and mu of one phase. Nobody ages out of the last, so its gamma is 0."""
    n = phases_in(theta)
    gamma = theta[phase] if phase < n - 1 else 0.0
    return gamma, theta[n - 1 + phase], theta[2 * n - 1 + phase]


@internal.lean
def add_to_rates(theta: Array, phase: int, gamma: float, lam: float, mu: float) -> None:
    """Add to the entries of one phase, as a gradient does. The last phase has none for gamma."""
    n = phases_in(theta)
    if phase < n - 1:
        theta[phase] += gamma
    theta[n - 1 + phase] += lam
    theta[2 * n - 1 + phase] += mu
