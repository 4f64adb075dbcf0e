"""Data sets drawn from a posterior, and the statistics on which they meet the real one.

Every statistic is a pair, events and trials, so that it can be pooled over a run of ages.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.lives import (
    OUTSIDE,
    Histories,
    after_the_study,
    as_matrix,
    class_times,
    on_grid,
    windows_of,
)
from mbt_bayes.core.pseudo_likelihood import table_noise
from mbt_bayes.core.trees import Trees
from mbt_bayes.data.lives import DEAD, MISSED, SEEN, UNKNOWN, LifeVectors
from mbt_bayes.data.rates import GlobalRates

Statistics = dict[str, tuple[NDArray, NDArray]]
_MOST_CELLS = 100_000  # of lives by classes; from larger data a fixed random sample is checked
_WATCHES = 20  # different guesses at how the dead would have been watched
_EXACT_RATE_ERROR = 0.01  # of its curve's peak, for a table's rate that has no noise of its own


class LivesStudy:
    """The same animals, watched in the same way, living other lives.

    Attributes
    ----------
    places
        For each statistic that is plotted, the age or the number of offspring of each cell.
    observed
        The statistics of the real lives.
    """

    def __init__(self, lives: LifeVectors, breeds: bool) -> None:
        most = max(_MOST_CELLS // len(lives.widths), 1000)
        if len(lives) > most:
            lives = lives[np.random.default_rng(0).choice(len(lives), most, replace=False)]
        self.lives, self.breeds = lives, breeds
        self.edges, matrix = lives.edges, as_matrix(lives)
        top = max(np.quantile(np.maximum(matrix, 0).sum(1), 0.99), 2)
        self._bins = np.unique(np.append(0, np.linspace(1, top, 20).round()))
        self._year_cells = _year_cells(lives)
        sightings = None if lives.sightings is None else on_grid(lives, lives.sightings)
        self.observed = self._statistics(Histories(matrix, sightings))
        by_age = ("mortality", "never_seen_again", "missed", "fertility", "variance")
        self.places = {name: self.edges[:-1] for name in by_age if name in self.observed}
        if "lifetime_offspring" in self.observed:
            self.places["lifetime_offspring"] = self._bins

    def replicate(self, trees: Trees, rng: np.random.Generator) -> list[Statistics]:
        """The statistics of one data set from each tree."""
        return [self._statistics(lives) for lives in replicate_lives(trees, self.lives, rng)]

    def _statistics(self, lives: Histories) -> Statistics:
        cells = class_events(self.lives, lives)
        if not self.breeds:
            del cells["fertility"]
        found = {name: (events.sum(0), trials.sum(0)) for name, (events, trials) in cells.items()}
        if self.breeds:
            counts = cells["fertility"][0].astype(float)
            found |= _spread_of_counts(counts, *found["fertility"])
            if lives.sightings is None:
                lifetime = np.searchsorted(self._bins, counts.sum(1), side="right") - 1
                females = np.bincount(lifetime, minlength=len(self._bins))
                found["lifetime_offspring"] = (females, np.full(len(females), len(counts)))
        if self._year_cells is not None:
            cells.pop("missed", None)
            for name, (events, trials) in cells.items():
                where, size = self._year_cells[trials], self._year_cells.max() + 1
                found[f"yearly_{name}"] = (
                    np.bincount(where, events[trials], size)[1:],
                    np.bincount(where, minlength=size)[1:],
                )
        return found


def replicate_lives(
    trees: Trees, lives: LifeVectors, rng: np.random.Generator
) -> Iterator[Histories]:
    """From each tree, new histories of the same animals, observed as the real ones were."""
    windows = _likely_windows(lives, rng)
    for i in range(len(trees)):
        yield trees[i].redraw(lives, windows[i % len(windows)], rng)


def class_events(lives: LifeVectors, histories: Histories) -> Statistics:
    """Events and trials, (lives, classes), in the real ``histories`` of these lives or drawn ones.

    They are "mortality", or for sightings "never_seen_again" and "missed"; and "fertility".
    """
    codes, following = histories.codes[:, :-1], histories.codes[:, 1:]
    if histories.sightings is None:
        entered = np.arange(codes.shape[1]) >= lives.entry_class[:, None]
        cells: Statistics = {"mortality": (following == DEAD, (following != OUTSIDE) & entered)}
    else:
        cells = _sighting_cells(histories.codes, histories.sightings)
    return cells | {"fertility": (np.maximum(codes, 0), codes >= 0)}


def _year_cells(lives: LifeVectors) -> NDArray | None:
    """A number for each year's first class, and one for its older classes; 0 for no known year."""
    times = class_times(lives)
    if times is None:
        return None
    years = np.floor(times[:, :-1] + 1e-6)
    dated = np.isfinite(years) & ~after_the_study(lives)[:, :-1]
    cells = np.zeros(years.shape, np.intp)
    older = np.broadcast_to(np.arange(years.shape[1]) > 0, years.shape)
    cells[dated] = 1 + np.unique((2 * years + older)[dated], return_inverse=True)[1]
    return cells if len(np.unique(years[dated])) > 1 else None


def _sighting_cells(codes: NDArray, sightings: NDArray) -> Statistics:
    """Of those seen, who was never seen again; and of those known to be alive, who was missed.

    A last sighting is not taken for a death: the replicates miss animals as the study did.
    """

    def later(happens: NDArray) -> NDArray:
        return np.logical_or.accumulate(happens[:, :0:-1], axis=1)[:, ::-1]

    seen, missed = sightings == SEEN, sightings == MISSED
    seen_later = later(seen)
    released = seen[:, :-1] & later(seen | missed | (codes == DEAD))
    seen_before = np.cumsum(seen, axis=1) > seen
    between = (seen_before & (seen | missed))[:, :-1] & seen_later
    return {
        "never_seen_again": (released & ~seen_later, released),
        "missed": (between & missed[:, :-1], between),
    }


def _spread_of_counts(counts: Array, births: NDArray, counted: NDArray) -> Statistics:
    """The variance in each class, and that of all classes over what Poisson counts would have."""
    mean, freedom = births / np.maximum(counted, 1), np.maximum(counted - 1, 0)
    squares = np.einsum("ij,ij->j", counts, counts) - births * mean
    return {
        "variance": (squares, freedom),
        "dispersion": (squares.sum(keepdims=True), (freedom * mean).sum(keepdims=True)),
    }


def _likely_windows(lives: LifeVectors, rng: np.random.Generator) -> list[NDArray]:
    """Draws of ``windows_of``, with the watch on the dead continued as it went for the living.

    Following the dead without a break would give replicates more offspring than the data.
    """
    if lives.sightings is not None:  # these say themselves when someone looked
        return [windows_of(lives)]
    matrix, whole = as_matrix(lives), windows_of(lives)
    watched = np.arange(matrix.shape[1]) >= lives.entry_class[:, None]
    alive = watched & ((matrix >= 0) | (matrix == UNKNOWN)) & ~after_the_study(lives)
    lost = alive & (matrix == UNKNOWN) & (np.arange(matrix.shape[1]) == lives.classes[:, None])
    leaving = lost.sum(0) / np.maximum(alive.sum(0), 1)
    missing = (alive & ~lost & (matrix == UNKNOWN)).sum(0) / np.maximum((alive & ~lost).sum(0), 1)
    after_death = (np.cumsum(matrix == DEAD, axis=1) > 0) & (whole != OUTSIDE)
    draws = []
    for _ in range(_WATCHES):
        ends = after_death & (rng.random(matrix.shape) < leaving)
        uncounted = after_death & (rng.random(matrix.shape) < missing)
        windows = np.where(ends | uncounted, UNKNOWN, whole)
        windows[np.cumsum(ends, axis=1) > ends] = OUTSIDE
        draws.append(windows)
    return draws


class TableStudy:
    """A table's replicates have its own noise and no more, so that misfit shows.

    The attributes are those of ``LivesStudy``. A rate's trials are its precision.
    """

    def __init__(self, rates: GlobalRates, breeds: bool) -> None:
        closed = np.isfinite(rates.widths)
        ages, self.widths = rates.ages[closed], rates.widths[closed]
        self.edges = np.append(ages, ages[-1] + self.widths[-1])
        self.places, self.observed, self._noise = {}, {}, {}
        names = ("mortality", "fertility") if breeds else ("mortality",)
        for name, noise in zip(names, table_noise(rates).reshape(2, -1), strict=False):
            values = getattr(rates, name)[closed]
            least = _EXACT_RATE_ERROR * (np.nanmax([0, *values]) or 1)
            self._noise[name] = np.where(noise[closed] > 0, noise[closed], least)
            precision = np.isfinite(values) / self._noise[name] ** 2
            self.places[name] = ages
            self.observed[name] = (np.nan_to_num(values) * precision, precision)

    def replicate(self, trees: Trees, rng: np.random.Generator) -> list[Statistics]:
        """The statistics of one table from each tree."""
        tables: list[Statistics] = [{} for _ in range(len(trees))]
        for name, (_, precision) in self.observed.items():
            expected = getattr(trees, name)(self.places[name], self.widths)
            top = 1 if name == "mortality" else np.inf
            drawn = np.clip(rng.normal(expected, self._noise[name]), 0, top)
            for table, values in zip(tables, drawn, strict=True):
                table[name] = (values * precision, precision)
        return tables
