"""The groups of females that covariates make: their observed rates, and how two of them differ."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.outputs import CURVES, SUMMARIES, curve, curves_of, total, widths_at
from mbt_bayes.core.tables import Data
from mbt_bayes.core.trees import Trees
from mbt_bayes.data.lives import DEAD, LifeVectors
from mbt_bayes.data.rates import GlobalRates
from mbt_bayes.errors import DataError

_MOST_VALUES = 6  # of a number that are each shown; of more, three quantiles are
_QUANTILES = (0.1, 0.5, 0.9)


def contrasted(
    like: Trees, data: Data, first: Mapping[str, Any], second: Mapping[str, Any], ages: Array
) -> tuple[pd.DataFrame, Callable[[Trees], Array]]:
    """Rows of quantity and age, and the output that is the first group less the second in each."""
    if not all(isinstance(group, Mapping) for group in (first, second)):
        raise DataError('Give each group as values of covariates, such as {"site": "north"}.')
    widths, curves = widths_at(data, ages), curves_of(like)
    totals = [name for name in SUMMARIES if name not in CURVES]

    def outputs(trees: Trees) -> Array:
        by_age = [curve(name, ages, widths, trees) for name in curves]
        return np.column_stack([*by_age, *(total(name, trees) for name in totals)])

    def difference(trees: Trees) -> Array:
        return outputs(trees.at(**first)) - outputs(trees.at(**second))

    rows = [(name, age) for name in curves for age in ages] + [(name, np.nan) for name in totals]
    return pd.DataFrame(rows, columns=["quantity", "age"]), difference


def groups_by(data: Data, name: str) -> dict[Any, GlobalRates | None]:
    """Values of a covariate, each with the rates of the females at or nearest to it, if any."""
    conditions = data.conditions() if isinstance(data, LifeVectors) else pd.DataFrame()
    if not isinstance(data, LifeVectors) or not isinstance(name, str) or name not in conditions:
        raise DataError(
            f"by must name a covariate of the data, which have {', '.join(conditions) or 'none'}; "
            f"got {name!r}."
        )
    column = conditions[name].where(data.observed)
    if column.dtype == "category":
        column = column.cat.remove_unused_categories()
        values, group = list(column.cat.categories), column.cat.codes.to_numpy()
    else:
        shown = np.unique(column.dropna())
        if len(shown) > _MOST_VALUES:
            shown = np.unique(np.nanquantile(column, _QUANTILES, method="nearest"))
        nearest = np.searchsorted((shown[1:] + shown[:-1]) / 2, column.to_numpy())
        values, group = shown.tolist(), np.where(column.isna(), -1, nearest)
    return {value: _rates_in(data, group == i) for i, value in enumerate(values)}


def _rates_in(lives: LifeVectors, cells: NDArray[np.bool_]) -> GlobalRates | None:
    """The observed rates in some of the lives' classes."""
    members = np.bincount(lives.individual[cells], minlength=len(lives)) > 0
    if np.array_equal(cells, members[lives.individual] & lives.observed):
        return lives[members].to_rates()
    if lives.sightings is not None:  # a part of a history cannot be corrected for detection
        return None

    def tally(rows: NDArray[np.bool_], weights: NDArray | None = None) -> NDArray:
        return np.bincount(lives.age_class[rows], weights, len(lives.widths))

    followed, counted = cells.copy(), cells & (lives.codes >= 0) & ~lives.is_male[lives.individual]
    followed[lives.offsets[1:] - 1] = False
    at_risk, mothers = (np.where(n > 0, n, np.nan) for n in (tally(followed), tally(counted)))
    return GlobalRates(
        lives.edges[:-1],
        width=lives.widths,
        mortality=tally(followed & (np.roll(lives.codes, -1) == DEAD)) / at_risk,
        fertility=tally(counted, lives.codes[counted]) / mothers,
        at_risk=at_risk,
        fertility_at_risk=mothers,
    )
