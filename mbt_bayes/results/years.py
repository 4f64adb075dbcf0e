"""The rates observed in each year, beside those of data sets drawn from a fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.bands import checked_level
from mbt_bayes.core.caveats import on_table
from mbt_bayes.core.lives import (
    Histories,
    after_the_study,
    as_matrix,
    class_times,
    on_grid,
    windows_of,
)
from mbt_bayes.core.trees import Trees
from mbt_bayes.data.histories import years_in
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import DataError
from mbt_bayes.results.estimate import Estimate
from mbt_bayes.results.replicates import class_events

_REPLICATES = 400


class Calendar:
    """Which cells of a matrix of lives belong to each year, and to the first year of life."""

    def __init__(self, lives: LifeVectors, breeds: bool) -> None:
        times = class_times(lives)
        if times is None:
            raise DataError(
                "These lives have no calendar years. Give the file a column of years, or of years "
                "of birth."
            )
        years = np.floor(times[:, :-1] + 1e-6)
        self._dated = np.isfinite(years) & ~after_the_study(lives)[:, :-1]
        self.years, index = np.unique(years[self._dated].astype(int), return_inverse=True)
        self._index = np.zeros(years.shape, np.intp)
        self._index[self._dated] = index
        self._young = lives.edges[:-1] * years_in(lives.time_unit) < 1 - 1e-6
        with_births = lives.age_class[lives.codes > 0]
        self._mature = np.arange(len(self._young)) >= (with_births.min() if len(with_births) else 0)
        self._lives, self.has_fertility = lives, breeds

    def tallies(self, histories: Histories) -> dict[str, Array]:
        """For each rate, its events and its trials in each year: (2, years)."""
        cells = class_events(self._lives, histories)
        if histories.sightings is None:
            name, (lost, followed) = "survival", cells["mortality"]
        else:
            name, (lost, followed) = "seen again", cells["never_seen_again"]
        found = {
            f"first-year {name}": self._by_year(~lost, followed & self._young),
            f"later {name}": self._by_year(~lost, followed & ~self._young),
        }
        if self.has_fertility:
            births, counted = cells["fertility"]
            found["breeding"] = self._by_year(births > 0, counted & self._mature)
        return found

    def _by_year(self, events: NDArray, trials: NDArray) -> Array:
        used, size = trials & self._dated, len(self.years)
        years = self._index[used]
        return np.array([np.bincount(years, events[used], size), np.bincount(years, None, size)])


def yearly_rates(fit: Estimate, level: float = 0.95, *, seed: int = 0) -> pd.DataFrame:
    """Survival and breeding in each calendar year: what was observed, and what the fit expects.

    The intervals are of the rate that a study of these same females would have recorded, so they
    include sampling error. A fit that knows how years vary has about ``level`` of the
    observed rates between ``new_lower`` and ``new_upper``.

    Parameters
    ----------
    fit
        A fit to lives that have calendar years, with or without ``years=True``.
    level
        The probability that each interval claims.
    seed
        For the data sets that are drawn.

    Returns
    -------
    DataFrame
        A row for each ``rate`` and ``year``. The rates are "first-year survival" and "later
        survival", through one age class, and "breeding", the share of those old enough who had
        young. Sightings have "seen again" in place of survival. ``females`` is the number behind
        ``observed``. ``estimate``, ``lower`` and ``upper`` use that year's own fitted effects.
        ``new_lower`` and ``new_upper`` are for a year that is drawn afresh, as in a projection.
    """
    if not (isinstance(fit, Estimate) and isinstance(fit.data, LifeVectors)):
        raise DataError("Rates by year need a fit to the lives of individuals.")
    lives, trees, rng = fit.data.without_males(), fit.trees, np.random.default_rng(seed)
    tail = (1 - checked_level(level)) / 2
    calendar = Calendar(lives, trees.has_fertility)
    trees = trees[np.linspace(0, len(trees) - 1, _REPLICATES).round().astype(int)]
    own = fresh = _replicated(trees, lives, calendar, rng)
    if (redrawn := trees.in_new_years(rng)) is not trees:
        fresh = _replicated(redrawn, lives, calendar, rng)

    sightings = None if lives.sightings is None else on_grid(lives, lives.sightings)
    parts = []
    for rate, (events, trials) in calendar.tallies(Histories(as_matrix(lives), sightings)).items():
        seen = trials > 0
        part = {"rate": rate, "year": calendar.years[seen], "females": trials[seen].astype(int)}
        part["observed"] = events[seen] / trials[seen]
        part |= own[rate].loc[:, seen].quantile([0.5, tail, 1 - tail]).pipe(_named, _OWN)
        part |= fresh[rate].loc[:, seen].quantile([tail, 1 - tail]).pipe(_named, _FRESH)
        parts.append(pd.DataFrame(part))
    table = pd.concat(parts, ignore_index=True)
    table.attrs["caveats"] = on_table(fit.caveats, ["projection"])
    return table


_OWN, _FRESH = ("estimate", "lower", "upper"), ("new_lower", "new_upper")


def _named(quantiles: pd.DataFrame, names: Sequence[str]) -> dict[str, Array]:
    return dict(zip(names, quantiles.to_numpy(), strict=True))


def _replicated(
    trees: Trees, lives: LifeVectors, calendar: Calendar, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """Each rate in one data set from each tree, (trees, years); NaN where nobody was at risk."""
    windows = windows_of(lives)
    drawn = [calendar.tallies(trees[i].redraw(lives, windows, rng)) for i in range(len(trees))]
    shares = {}
    for rate in drawn[0]:
        events, trials = np.stack([tallies[rate] for tallies in drawn], axis=1)
        shares[rate] = pd.DataFrame(events / np.where(trials > 0, trials, np.nan))
    return shares


def plot_years(fit: Estimate, level: float = 0.95, *, axes: Sequence[Any] | None = None) -> Any:
    """Plot :func:`yearly_rates`, a panel for each rate. Returns the axes.

    Parameters
    ----------
    fit
        A fit to lives that have calendar years.
    level
        The probability that each band claims.
    axes
        Matplotlib axes to draw on, one for each rate. By default a new figure is made.
    """
    from mbt_bayes.plots.years import draw_yearly_rates

    table = yearly_rates(fit, level)
    return draw_yearly_rates(table, level, [c.label for c in table.attrs["caveats"]], axes)
