"""Fits side by side: drawn over their data, or in a table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mbt_bayes.core.arguments import non_negative
from mbt_bayes.core.outputs import class_starts, widths_at
from mbt_bayes.core.tables import Data
from mbt_bayes.errors import DataError
from mbt_bayes.results.estimate import Estimate
from mbt_bayes.results.figure import draw_fits


def _first_data(fits: Mapping[str, Estimate]) -> Data:
    """The first fit's data, once the fits are known to be comparable."""
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(n, str) and isinstance(f, Estimate) for n, f in fits.items())
    ):
        raise DataError('Give the fits by name, as in {"posterior": fit}.')
    if len(units := sorted({fit.data.time_unit for fit in fits.values()})) > 1:
        raise DataError(f"The fits are in different units of time: {' and '.join(units)}.")
    return next(iter(fits.values())).data


def compare_bands(
    fits: Mapping[str, Estimate], ages: ArrayLike | None = None, level: float = 0.95
) -> pd.DataFrame:
    """The bands of any fits side by side, with their widths and their overlap with the first.

    Parameters
    ----------
    fits
        Posteriors, bootstraps or point estimates, by name. All are given in the first's classes.
    ages
        By default, the starts of those classes.
    level
        The probability that each band claims.

    Returns
    -------
    DataFrame
        Columns fit, curve, age, estimate, lower, upper and width; ``width_ratio``, the width over
        that of the first fit; and ``overlap``, the length that the two bands share over the
        length that they cover, from 0 (apart) to 1 (the same). NaN where a fit has no band.
        ``attrs["caveats"]`` has those of all the fits that bear on these rows.
    """
    data = _first_data(fits)
    at = class_starts(data) if ages is None else non_negative("ages", ages).ravel()
    tables = [fit.bands(at, level, width=widths_at(data, at)) for fit in fits.values()]
    first = tables[0]
    for name, table in zip(fits, tables, strict=True):
        shared = np.minimum(table.upper, first.upper) - np.maximum(table.lower, first.lower)
        covered = np.maximum(table.upper, first.upper) - np.minimum(table.lower, first.lower)
        table.insert(0, "fit", name)
        table["width"] = table.upper - table.lower
        table["width_ratio"] = table.width / first.width.where(first.width > 0)
        table["overlap"] = (shared.clip(lower=0) / covered).mask(covered == 0, 1.0)
    joined = pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
    caveats = dict.fromkeys(caveat for table in tables for caveat in table.attrs["caveats"])
    joined.attrs = {"caveats": tuple(caveats)}
    return joined


def plot_bands(
    fits: Mapping[str, Estimate], level: float = 0.95, *, axes: Sequence[Any] | None = None
) -> Any:
    """Overlay the mortality, fertility and extinction of any fits, with the first one's data.

    Parameters
    ----------
    fits
        Posteriors, bootstraps or point estimates, by the name that the legend shows.
    level
        The probability that each band claims.
    axes
        Three Matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    The three axes.
    """
    _first_data(fits)
    return draw_fits(fits, level, axes)
