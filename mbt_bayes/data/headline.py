"""One line that says what a set of lives holds."""

from __future__ import annotations

import numpy as np

from mbt_bayes.data.histories import SEEN, UNSURVEYED, FlatLives


def headline(lives: FlatLives) -> str:
    """The kind of data and their size, then unknown ages, years and covariates if there are any."""
    parts = _of_lives(lives) if lives.sightings is None else _of_sightings(lives)
    if lives.sexes == "both":
        parts.insert(1, f"{np.sum(~lives.is_male):,} females and {lives.is_male.sum():,} males")
    if not lives.ages_known:
        parts.append(f"{np.sum(lives.entry_max > lives.entry):,} of unknown age")
    if lives.years is not None:
        years = lives.years[lives.observed & np.isfinite(lives.years)]
        if len(years):
            parts.append(f"years {years.min():.0f} to {years.max():.0f}")
    if lives.covariate_names:
        parts.append(f"covariates {', '.join(lives.covariate_names)}")
    return (f"{lives.label}: " if lives.label else "") + "; ".join(parts)


def _of_lives(lives: FlatLives) -> list[str]:
    return [
        f"{len(lives):,} lives to age {lives.edges[-1]:g} {lives.time_unit}",
        f"{lives.died.sum():,} died, {np.sum(~lives.died):,} censored, "
        f"{np.sum(lives.entry > 0):,} entered late",
        _offspring(lives),
    ]


def _of_sightings(lives: FlatLives) -> list[str]:
    occasions = ""
    if lives.birth_years is not None and np.all(lives.widths == 1) and lives.years is not None:
        occasions = f" on {len(np.unique(lives.years[lives.sightings != UNSURVEYED])):,} occasions"
    times_seen = np.bincount(lives.individual[lives.sightings == SEEN])
    return [
        f"{times_seen.sum():,} sightings of {len(lives):,} animals{occasions}, for apparent "
        f"survival to age {lives.edges[lives.last_alive.max()]:g} {lives.time_unit}",
        f"{np.sum(times_seen > 1):,} seen again, {lives.died.sum():,} found dead",
        _offspring(lives) if np.any(lives.codes >= 0) else "no offspring counts",
    ]


def _offspring(lives: FlatLives) -> str:
    of_mothers = (lives.codes > 0) & ~lives.is_male[lives.individual]
    return f"{lives.codes[of_mothers].sum():,} offspring"
