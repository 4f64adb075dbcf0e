"""Lives as a row for each class, once for each age that a female may have had.

A *path* is one life at one age of entry. It starts with the classes before her entry that matter:

- From the age of first breeding, those in which she may have bred unseen, which sets her phase.
  She is known to have survived them, so they have no mortality.
- If her age is not known, those between her least age and the path's age. She had to survive them,
  and to be missed at any survey in them, and the chance of that is the path's weight.

Covariates before her entry are taken as they were at it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mbt_bayes.birth_pulse.design.specification import Specification
from mbt_bayes.data.histories import years_in
from mbt_bayes.data.lives import MISSED, UNKNOWN, UNSURVEYED, LifeVectors

Index = NDArray[np.intp]
_MOST_COMBINATIONS = 2**62


class Paths(NamedTuple):
    """Each path's life, how many classes older than her least age, and its numbers of rows."""

    life: Index
    older: Index
    before_entry: Index
    offsets: Index  # path i has the rows offsets[i]:offsets[i + 1]


class Rows(NamedTuple):
    """One entry for each class of each path."""

    path: Index
    source: Index  # the code of the lives whose covariates hold
    age_class: Index
    young: NDArray[np.int32]  # the count, or UNKNOWN
    survey: NDArray[np.int8]  # UNSURVEYED wherever detection plays no part
    entered: NDArray[np.bool_]
    mortal: NDArray[np.bool_]

    def chosen(self, which: NDArray) -> Rows:
        """Some of the rows."""
        return Rows(*(part[which] for part in self))


def counted_up(lengths: NDArray) -> tuple[Index, Index]:
    """For runs of these lengths laid end to end: each entry's run, and its place in that run."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) - (np.cumsum(lengths) - lengths)[run]


def living_females(lives: LifeVectors) -> NDArray[np.bool_]:
    """Whether each code is of a female who is known to have been alive as that class started."""
    alive = lives.observed & (lives.age_class <= lives.last_alive[lives.individual])
    return alive & ~lives.is_male[lives.individual]


def occasions_at_birth(lives: LifeVectors) -> NDArray[np.float64]:
    """The number of the occasion that starts each female's class 0; NaN without a calendar."""
    if lives.birth_years is None:
        return np.full(len(lives), np.nan)
    in_classes = lives.birth_years / (lives.widths[0] * years_in(lives.time_unit))
    if np.isnan(in_classes).all():
        return in_classes
    return np.rint(in_classes - np.nanmin(in_classes))


def surveyed_occasions(lives: LifeVectors) -> NDArray[np.float64]:
    """The occasions on which anyone was looked for."""
    assert lives.sightings is not None
    occasions = occasions_at_birth(lives)[lives.individual] + lives.age_class
    return np.unique(occasions[(lives.sightings != UNSURVEYED) & np.isfinite(occasions)])


def rows_of(lives: LifeVectors, spec: Specification) -> tuple[Paths, Rows]:
    """The paths of all the lives, in order, and their rows."""
    unknown_span = np.floor((lives.entry_max - lives.entry) / spec.step + 1e-9)
    life, older = counted_up(1 + np.minimum(unknown_span, spec.most_older).astype(int))
    least = lives.entry_class[life]
    start = np.minimum(least, spec.first_breeding or 0) if spec.memory else least
    before_entry = least + older - start
    lengths = before_entry + np.maximum(lives.classes[life] - least, 0)
    path, place = counted_up(lengths)

    age_class = start[path] + place
    position = age_class - older[path]  # in her vector, which is laid out for her least age
    entered, mortal = position >= least[path], age_class >= least[path]
    source = lives.offsets[life[path]] + np.maximum(position, least[path])
    survey = np.full(len(path), UNSURVEYED, np.int8)
    if lives.sightings is not None:
        # The likelihood is conditional on the first sighting.
        later = position > least[path]
        survey[later] = lives.sightings[source[later]]
        occasion = occasions_at_birth(lives)[life[path]] + position
        survey[mortal & ~entered & np.isin(occasion, surveyed_occasions(lives))] = MISSED
    counted = entered & ~lives.is_male[life[path]]  # the young that a male sired are not modelled
    count = np.where(counted, lives.codes[source], UNKNOWN).astype(np.int32)
    return (
        Paths(life, older, before_entry, np.append(0, np.cumsum(lengths))),
        Rows(path, source, age_class, count, survey, entered, mortal),
    )


def distinct(*keys: NDArray | pd.Series) -> tuple[Index, Index]:
    """The first entry with each combination of these keys, and which of those each entry is."""
    index, combinations = np.zeros(len(keys[0]), np.intp), 1
    for key in keys:
        codes, values = pd.factorize(key, use_na_sentinel=False)
        if combinations * len(values) > _MOST_COMBINATIONS:
            index, combinations = pd.factorize(index)[0], len(index)
        index, combinations = index * len(values) + codes, combinations * len(values)
    index = pd.factorize(index)[0]  # numbered as they first appear
    return np.flatnonzero(np.diff(np.maximum.accumulate(index), prepend=-1)), index


def cells_of(
    lives: LifeVectors, rows: Rows, spec: Specification, names: frozenset[str]
) -> tuple[pd.DataFrame, Index]:
    """The distinct combinations of age and these covariates, and which of them each row has."""
    conditions = lives.conditions()[sorted(names - {"age"})]
    keys = [pd.factorize(values)[0][rows.source] for _, values in conditions.items()]
    first, index = distinct(rows.age_class, *keys)
    cells = conditions.iloc[rows.source[first]].reset_index(drop=True)
    return cells.assign(age=spec.ages_of(rows.age_class[first])), index
