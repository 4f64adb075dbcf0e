"""Observed mortality and fertility by age, tallied from individual lives."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.data.conventions import Floats
from mbt_bayes.data.histories import DEAD, SEEN, FlatLives
from mbt_bayes.data.rates import GlobalRates, pooled_with_neighbours
from mbt_bayes.data.resighting import apparent_mortality

_ENOUGH_OF_KNOWN_AGE = 30


def observed_rates(lives: FlatLives) -> GlobalRates:
    """See :meth:`LifeVectors.to_rates`."""
    used, notes = _tallied_lives(lives)
    if lives.sightings is None:
        mortality, at_risk = _mortality(lives, used)
    else:
        estimate = apparent_mortality(lives, used)
        mortality, at_risk = estimate.mortality, estimate.at_risk
        notes.append(estimate.note)
    fertility, counted, fertility_se = _fertility(lives, used)
    return GlobalRates(
        lives.edges[:-1],
        width=lives.widths,
        mortality=mortality,
        fertility=fertility,
        at_risk=at_risk,
        fertility_at_risk=counted,
        fertility_se=fertility_se,
        daughter_share=lives.daughter_share,
        time_unit=lives.time_unit,
        label=lives.label,
        notes=notes,
    )


def _tallied_lives(lives: FlatLives) -> tuple[NDArray[np.bool_], list[str]]:
    """Which lives go into a table by age, and what must be said about those of unknown age."""
    known = lives.entry_max == lives.entry
    if known.all():
        return known, []
    unknown = f"Animals of unknown age ({np.sum(~known):,} of {len(lives):,})"
    enough = known.sum() >= min(_ENOUGH_OF_KNOWN_AGE, len(lives) / 2)
    if enough and not _end_at_recapture(lives, known):
        return known, [f"{unknown} are left out of the rates by age."]
    return np.ones(len(lives), bool), [
        f"{unknown} are tallied at the least age they can have had, because too few have a "
        "known age. Each age in the table means that age or older."
    ]


def _end_at_recapture(lives: FlatLives, used: NDArray[np.bool_]) -> bool:
    """Whether these histories, like an m-array's, cannot tell survival from detection alone."""
    if lives.sightings is None:
        return False
    again = (lives.sightings == SEEN) & (lives.age_class > lives.entry_class[lives.individual])
    places = np.flatnonzero(again & used[lives.individual])
    return len(places) > 1 and bool(np.isin(places, lives.offsets[1:] - 1).all())


def _tally(lives: FlatLives, rows: NDArray[np.bool_], weights: NDArray | None = None) -> Floats:
    return np.bincount(lives.age_class[rows], weights, len(lives.widths)).astype(float)


def _mortality(lives: FlatLives, used: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """The share that died in each class, and the number whose fate in it is known."""
    followed = lives.entered & used[lives.individual]
    followed[lives.offsets[1:] - 1] = False
    at_risk = _tally(lives, followed)
    deaths = _tally(lives, followed & (np.roll(lives.codes, -1) == DEAD))
    return np.where(at_risk > 0, deaths / np.maximum(at_risk, 1), np.nan), at_risk


def _fertility(lives: FlatLives, used: NDArray[np.bool_]) -> tuple[Floats, Floats, Floats]:
    """The mean count in each class, the number of counts, and the mean's standard error."""
    known = (lives.codes >= 0) & used[lives.individual]
    counts = lives.codes[known]
    counted, births = _tally(lives, known), _tally(lives, known, counts)
    mean = births / np.maximum(counted, 1)
    squares = _tally(lives, known, (counts - mean[lives.age_class[known]]) ** 2)
    expected = np.maximum(counted - 1, 0) @ mean
    dispersion = (squares.sum() + 1) / (expected + 1)
    variance = pooled_with_neighbours(squares, counted, dispersion * births)
    error = np.sqrt(variance / np.maximum(counted, 1))
    return np.where(counted > 0, mean, np.nan), counted, np.where(counted > 0, error, np.nan)
