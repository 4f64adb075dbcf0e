"""Life vectors written as a long table, from which the reader restores them exactly."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mbt_bayes.data.histories import SEEN, UNSURVEYED, FlatLives, years_in
from mbt_bayes.data.identifiers import natural_order, tidy
from mbt_bayes.data.limits import MAX_YEARS


def long_form(lives: FlatLives) -> pd.DataFrame:
    """One row for each female and class; see :meth:`LifeVectors.to_frame`."""
    owner, position, widths = lives.individual, lives.age_class, lives.widths
    entry, unequal = lives.entry_class, np.ptp(lives.widths) > 0
    # A first row above age 0 marks a late entry, but then no row need hold the earlier widths.
    state_entry = unequal and entry.any()
    last = np.maximum(lives.classes - 1, entry)
    rows = np.flatnonzero((position <= last[owner]) & (state_entry | (position >= entry[owner])))
    owner, position = owner[rows], position[rows]
    fate = np.select(
        [
            position < np.minimum(last, lives.last_alive)[owner],
            lives.died[owner],
            position < lives.last_alive[owner],
        ],
        ["alive", "died", "censored"],
        "unknown",
    )
    if lives.sightings is not None and lives.years is not None:
        ends = lives.years[lives.offsets[1:] - 1]
        left_early = ~lives.died & (ends < np.fmax.reduce(lives.years[lives.observed]))
        fate = np.where(left_early[owner] & (position == last[owner]), "removed", fate)
    names = _distinct(lives.ids.tolist())
    counts, ages = lives.codes[rows], lives.edges[position]
    frame = pd.DataFrame(
        {
            "id": np.array(names, dtype=object)[owner],
            "age": position if np.all(widths == 1) else ages,
            "offspring": pd.arrays.IntegerArray(counts.astype(np.int64), counts < 0),
            "fate": fate,
        }
    )
    if np.any(widths != 1):
        frame["width"] = np.append(widths, widths[-1])[position]
    if state_entry:
        frame["entry_age"] = lives.edges[entry][owner]
    if lives.daughter_share != 1:
        frame["daughter_share"] = lives.daughter_share
    if lives.sexes == "both":
        frame["sexes"] = lives.sexes
    if lives.time_unit != "years" or ages.max() > MAX_YEARS:
        frame["time_unit"] = lives.time_unit
    if np.any(natural_order(names) != np.arange(len(names))):
        frame["life_number"] = owner + 1
    return pd.concat([frame, _circumstances(lives, rows)], axis=1)


def _circumstances(lives: FlatLives, rows: NDArray[np.intp]) -> pd.DataFrame:
    """The columns for years, unknown ages, sightings and covariates, where the lives have them."""
    owner = lives.individual[rows]
    conditions = lives.conditions().iloc[rows].reset_index(drop=True)
    frame = conditions.filter(["year"])
    if lives.birth_years is not None:
        ages = lives.edges[lives.age_class[rows]] * years_in(lives.time_unit)
        births = lives.birth_years[owner]
        if not np.allclose(frame["year"] - ages, births, rtol=0, atol=1e-9, equal_nan=True):
            frame["birth_year"] = births
    if not lives.ages_known:
        frame["entry_age_max"] = lives.entry_max[owner]
    if lives.sightings is not None:
        sightings = lives.sightings[rows]
        seen = (sightings == SEEN).astype(np.int64)
        frame["seen"] = pd.arrays.IntegerArray(seen, sightings == UNSURVEYED)
    names = list(lives.covariate_names)
    frame = pd.concat([frame, conditions[names]], axis=1)
    if names:
        listed = (f"C({name})" if frame[name].dtype == "category" else name for name in names)
        frame["covariates"] = "; ".join(listed)
    return frame


def _distinct(ids: list[str]) -> list[str]:
    """Names that a file can tell apart: those that repeat or are blank get a number."""
    names = [tidy("".join(c if c.isprintable() else " " for c in name)) for name in ids]
    if all(names) and len(set(names)) == len(names):
        return names
    return [f"{name}/{number}" for number, name in enumerate(names, 1)]
