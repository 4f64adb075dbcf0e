"""Stable population theory by age, and how the long-run outputs answer to changes in the rates.

Every integral over age is in closed form, so no result depends on where a grid of ages ends.
"""

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_flow.numerics import dense
from mbt_bayes.birth_flow.tree import curves
from mbt_bayes.birth_flow.tree.family import pruned
from mbt_bayes.birth_flow.tree.matrices import Matrices
from mbt_bayes.core.sizes import from_log
from mbt_bayes.errors import DataError

OUTPUTS = ("growth_rate", "net_reproduction", "extinction")
RATES = ("mortality", "fertility")


def total(G: Array, gains: Array) -> np.ndarray:
    """(-G)^-1 gains, for a stack of matrices whose exponentials decay."""
    return np.linalg.solve(dense.FLOOR * np.eye(G.shape[-1]) - G, gains[..., None])[..., 0]


def carry(G: Array, gains: Array, span: float) -> Array:
    """[exp(G span), the integral of exp(G x) gains up to span]: (trees, n, n + 1)."""
    size, n = gains.shape
    scale = np.maximum(gains.max(-1, keepdims=True) * span, 1.0)  # spares needless squarings
    generator = np.zeros((size, n + 1, n + 1))
    generator[:, :n, :n], generator[:, :n, n] = G, gains / scale
    result = dense.exponentials(generator, float(span))[:, :n]
    result[:, :, n] *= scale
    return result


def discounted(D: Array, rate: Array) -> Array:
    """D - rate I, for a rate in each tree."""
    return D - rate[:, None, None] * np.eye(D.shape[-1])


def slowest_decay(D: Array) -> Array:
    """Just above the rightmost eigenvalue of D: the lowest rate that can discount a life."""
    edge = np.linalg.eigvals(D).real.max(-1)
    return edge + 1e-13 * np.abs(D).max((1, 2))


def _stable_generator(trees: Matrices) -> Array:
    """D - r I. If barren survivors outlast the rest, r is their rate of decay: take the limit."""
    return discounted(trees.D, np.maximum(curves.growth_rate(trees), slowest_decay(trees.D)))


def _by_class(alpha: Array, G: Array, gains: Array, ages: Array, widths: Array) -> Array:
    """The integral of alpha exp(G x) gains over each class, (trees, classes)."""
    distinct, index = np.unique(ages, return_inverse=True)
    phases, log_size = dense.phases_by_age(alpha, np.ascontiguousarray(G), distinct)
    reached = (phases * from_log(log_size)[..., None])[:, index]
    result = np.empty(reached.shape[:2])
    for width in np.unique(widths):
        within = total(G, gains) if np.isinf(width) else carry(G, gains, width)[..., -1]
        result[:, widths == width] = np.vecdot(reached[:, widths == width], within[:, None])
    return result


def _ratio(top: Array, bottom: Array) -> Array:
    return top / np.where(bottom > 0, bottom, np.nan)[:, None]


def age_structure(trees: Matrices, ages: Array, widths: Array) -> Array:
    """The share of each class, where the density of ages follows alpha exp((D - r) x) 1."""
    trees, ones = pruned(trees), np.ones_like(trees.d)
    G = _stable_generator(trees)
    whole = np.vecdot(trees.alpha, total(G, ones))
    return _ratio(_by_class(trees.alpha, G, ones, ages, widths), whole)


def reproductive_value(trees: Matrices, ages: Array) -> Array:
    """(r - D)^-1 D1 1, averaged over the phases at each age, relative to a newborn's."""
    trees = pruned(trees)
    value = total(_stable_generator(trees), trees.births)
    return _ratio(curves.by_age(trees, ages, value), np.vecdot(trees.alpha, value))


def remaining_life(trees: Matrices, ages: Array) -> Array:
    """(-D)^-1 1, averaged over the phases at each age."""
    by_phase = curves.remaining(trees, np.ones_like(trees.d))
    return curves.unbounded(curves.by_age(trees, ages, by_phase))


def elasticity(trees: Matrices, output: str, rate: str, ages: Array, widths: Array) -> Array:
    """The derivative of r, log R0 or log extinction by the log of a factor on one class's rate.

    Each output solves alpha (-G)^-1 b = constant, where G is D - r, D or D - u D1. A change at
    age x is weighted by alpha exp(G x), and by the value of what is lost or gained there.
    """
    for name, given, known in (("output", output, OUTPUTS), ("rate", rate, RATES)):
        if given not in known:
            raise DataError(f"{name} must be one of {', '.join(known)}; got {given!r}.")
    trees = pruned(trees)
    births, sign = trees.births, 1.0 if rate == "fertility" else -1.0
    if output == "extinction":
        q = curves.extinction_by_phase(trees)
        u = dense.persistence_probability(*trees)
        G = trees.D - u[:, None, None] * trees.D1
        safe = np.maximum(u, 1e-30)[:, None]
        endless = np.broadcast_to(dense.FLOOR / safe, q.shape)  # she lasts who never dies
        value, births = total(G, births + endless), np.vecdot(trees.D1, q[:, None])
        # With y = u value, 1 - alpha (-G)^-1 D1 q is u times this, which keeps R0 = 1 regular.
        paired = np.vecdot(trees.D1, value[:, None]) + endless / safe
        slope = np.vecdot(trees.alpha, total(G, paired))
        scale, sign = np.where(u > 0, slope * np.vecdot(trees.alpha, q), np.inf), -sign
    elif output == "growth_rate":
        # A trace of births gives the right limit when it is barren survivors who set r.
        G = _stable_generator(trees)
        value = total(G, births + 1e-16 * np.abs(trees.D0).max((1, 2))[:, None])
        scale = np.vecdot(trees.alpha, total(G, value))
    else:
        G, value = trees.D, total(trees.D, births)
        scale = np.vecdot(trees.alpha, value)
    gains = births if rate == "fertility" else np.maximum(trees.d * value, 0)
    return sign * _ratio(_by_class(trees.alpha, G, gains, ages, widths), scale) + 0.0
