"""The ages of which the data say nothing, and how much of a fit's totals comes from them."""

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.life_cycle import FitInputs
from mbt_bayes.core.tables import observed_table
from mbt_bayes.core.trees import Trees
from mbt_bayes.data.rates import GlobalRates

Mask = NDArray[np.bool_]  # one entry a class
_GRID = 200  # points, at least, over which continuous survival is integrated


def seen_classes(rates: GlobalRates) -> dict[str, Mask]:
    """For mortality and for fertility, the classes in which it was observed."""
    mortality, fertility = np.isfinite(observed_table(rates)).reshape(2, -1)
    return {"mortality": mortality, "fertility": fertility}


def known_through(inputs: FitInputs) -> float:
    """The greatest age to which survival is known from outside the data."""
    return max((fact.age for fact in inputs.known), default=0.0)


def spans_of(rates: GlobalRates, unseen: Mask) -> list[tuple[float, float]]:
    """From which age to which each run of these classes goes, with the ages after the last."""
    edges = np.append(rates.ages, [rates.ages[-1] + rates.widths[-1], np.inf])
    changes = np.flatnonzero(np.diff([False, *unseen, True, False]))
    return [(float(a), float(b)) for a, b in edges[changes].reshape(-1, 2) if a < b]


def _daughters_by_class(trees: Trees, rates: GlobalRates) -> Array:
    """A newborn's mean daughters in each closed class: (trees, classes)."""
    closed = np.isfinite(rates.widths)
    ages, widths = rates.ages[closed], rates.widths[closed]
    return trees.daughter_share * trees.survival(ages) * trees.fertility(ages, widths)


def _time_by_class(trees: Trees, rates: GlobalRates) -> Array:
    """A newborn's mean time in each closed class, with a constant hazard over each part of it."""
    closed = np.isfinite(rates.widths)
    parts = 1 if trees.step else -(-_GRID // closed.sum())
    lengths = np.repeat(rates.widths[closed] / parts, parts)
    alive = np.maximum(trees.survival(np.append(0, np.cumsum(lengths))), 1e-300)
    hazard = np.maximum(-np.diff(np.log(alive)), 1e-12)
    lived = alive[:, :-1] * lengths * -np.expm1(-hazard) / hazard
    return lived.reshape(len(trees), -1, parts).sum(2)


def _share(by_class: Array, total: Array, rates: GlobalRates, unseen: Mask) -> Array:
    """What is not in the closed classes lies in an open class, or beyond the data."""
    closed = np.isfinite(rates.widths)
    shares = by_class / np.maximum(total, 1e-300)[:, None]
    share = shares[:, unseen[closed]].sum(1)
    if closed[-1] or unseen[-1]:
        share += 1 - shares.sum(1)
    return np.where(total > 0, share, 0)


def share_of_reproduction(trees: Trees, rates: GlobalRates, unseen: Mask) -> Array:
    """Each tree's share of R0 that falls in the ``unseen`` classes or after the last class."""
    return _share(_daughters_by_class(trees, rates), trees.net_reproduction(), rates, unseen)


def share_of_life(trees: Trees, rates: GlobalRates, unseen: Mask) -> Array:
    """The same for life expectancy."""
    return _share(_time_by_class(trees, rates), trees.life_expectancy(), rates, unseen)


def break_even_survival(trees: Trees, rates: GlobalRates, first: int) -> Array:
    """Each tree's survival to class ``first`` that gives R0 = 1, if no one breeds before it."""
    later = trees.net_reproduction() - _daughters_by_class(trees, rates)[:, :first].sum(1)
    return trees.survival([rates.ages[first]])[:, 0] / np.maximum(later, 1e-300)
