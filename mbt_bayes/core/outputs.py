"""The curves and totals that every fit reports, each a function of a batch of trees."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.tables import Data
from mbt_bayes.core.trees import Trees

Output = Callable[[Any], Any]  # of a batch of trees, of whatever kind the fit has
Limits = tuple[float, float]
CURVES: dict[str, Limits] = {
    "mortality": (0, 1),
    "fertility": (0, np.inf),
    "survival": (0, 1),
    "extinction": (0, 1),
}
SUMMARIES: dict[str, Limits] = {
    "net_reproduction": (0, np.inf),
    "growth_rate": (-np.inf, np.inf),
    "life_expectancy": (0, np.inf),
    "generation_time": (0, np.inf),
    "extinction": (0, 1),
}
_WITHOUT_BIRTHS = ("mortality", "survival", "detection", "life_expectancy")


def class_starts(data: Data) -> Array:
    """The ages at which the data's classes start."""
    return data.to_rates().ages


def widths_at(data: Data, ages: Array) -> Array:
    """The width of the data's class at each age; past the last closed class, the width of that."""
    rates = data.to_rates()
    closed = np.isfinite(rates.widths)
    index = np.searchsorted(rates.ages[closed], ages * (1 + 1e-12), side="right") - 1
    return rates.widths[closed][index]


def curves_of(trees: Trees) -> dict[str, Limits]:
    """``CURVES``, and detection if the trees have it."""
    return CURVES | ({"detection": (0, 1)} if trees.has_detection else {})


def has_value(name: str, trees: Trees) -> bool:
    """Whether the trees can give this curve or total: most need births."""
    return trees.has_fertility or name in _WITHOUT_BIRTHS


def curve(name: str, ages: Array, widths: Array, trees: Trees) -> Array:
    """One of ``curves_of(trees)``; NaN if it has no value."""
    if not has_value(name, trees):
        return np.full(trees.shape + ages.shape, np.nan)
    by_class = name in ("mortality", "fertility")
    return getattr(trees, name)(ages, widths) if by_class else getattr(trees, name)(ages)


def total(name: str, trees: Trees) -> Array:
    """One of ``SUMMARIES``; NaN if it has no value."""
    return getattr(trees, name)() if has_value(name, trees) else np.full(trees.shape, np.nan)
