"""Counts of the very animals whose lives are followed.

Their births and deaths are in the likelihood already. So for the share of the population that they
make up, the filter takes what was seen to happen in place of the rates. If all are followed, the
counts then say nothing more of the rates, and what they leave unexplained is immigration.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.tables import Data
from mbt_bayes.data.counts import Counts
from mbt_bayes.data.lives import DEAD, LifeVectors
from mbt_bayes.errors import DataError

_FEW = 0.15  # a smaller share of the counted females narrows a band by under a tenth
_TOO_MANY = 1.5  # times the count: such lives are of some other population
_ALIKE = 0.5  # the correlation of yearly changes from which the two are the same animals
_LEAST_NOISE = 0.2  # of the demographic variance: the sex of the young, and late records, remain
_MARGIN = 1e-3  # keeps a realised survival off 0, whose powers have no gradient


class Followed(NamedTuple):
    """By the name of a mean: the followed share, and the mean among them, (years, states)."""

    share: Array  # (years, 1)
    weights: dict[str, Array]
    realised: dict[str, Array]

    @property
    def unexplained(self) -> Array:
        """The share of the demographic variance that is left."""
        return np.maximum(1 - self.share, _LEAST_NOISE)

    def blend(self, name: str, expected: Any) -> Any:
        """The mean over all the females."""
        return self.weights[name] * self.realised[name] + (1 - self.weights[name]) * expected


def _records(lives: LifeVectors) -> pd.DataFrame:
    """A row for each year of each female; NaN where her fate, or her young, are not known."""
    lives = lives.females()
    assert lives.years is not None
    fate = np.where(np.roll(lives.codes, -1) == DEAD, 0.0, 1.0)
    fate[lives.offsets[1:] - 1] = np.nan
    young = np.where(lives.codes >= 0, lives.codes, np.nan)
    rows = {
        "year": lives.years,
        "age": lives.age_class,
        "survives": fate,
        "has_litter": np.sign(young),
        "daughters": young * lives.daughter_share,
    }
    return pd.DataFrame(rows)[lives.entered & (lives.codes != DEAD)]


def followed_share(data: Data, counts: Counts, youngest: int) -> pd.Series | None:
    """By year, the share of those counted who are followed; None if the two are independent."""
    if counts.same_animals is False or not isinstance(data, LifeVectors):
        return None
    if data.sightings is not None or data.years is None:
        if counts.same_animals:
            raise DataError("same_animals=True needs lives with calendar years, and no sightings.")
        return None
    rows = _records(data)
    weight = rows.has_litter if counts.of == "breeders" else 1 - counts.when * (rows.survives == 0)
    counted = counts.to_series() / counts.animals_a_female
    alive = weight[rows.age >= youngest].groupby(rows.year).sum().reindex(counted.index).fillna(0)
    share = (alive / counted.clip(lower=0.5)).interpolate()
    if counts.same_animals is None:
        both = pd.DataFrame({"alive": alive, "counted": counted})[alive > 0].dropna()
        changes = np.log1p(both).diff().dropna()
        if len(changes) < 2 or not _FEW < both.alive.sum() / both.counted.sum() < _TOO_MANY:
            return None
        # Lives that begin with one cohort catch up with the count in their first years.
        later = changes.iloc[len(changes) // 3 :] if len(changes) > 8 else changes
        if later.std().min() == 0 or later.alive.corr(later.counted) < _ALIKE:
            return None
    return share.clip(0, 1)


def notes_on_followed(data: Data, counts: Counts, first_breeding: int) -> Iterator[str]:
    """A sentence, if the lives are of the animals counted."""
    if (share := followed_share(data, counts, counts.youngest(first_breeding))) is not None:
        yield (
            f"The lives are taken to be about {share.mean():.0%} of the animals counted, so their "
            "births and deaths are not used twice. If they are others, set same_animals=False."
        )


def followed_in(lives: LifeVectors, share: pd.Series, ages: Array) -> Followed:
    """For states of these ages, of which the greatest holds all older females."""
    rows = _records(lives)
    means = rows.groupby([rows.year, rows.age.clip(upper=ages.max())]).mean()

    def by_year(name: str, wanted: Any) -> Array:
        return means[name].unstack().reindex(index=share.index, columns=wanted).to_numpy()

    realised = {name: by_year(name, ages) for name in ("survives", "has_litter", "daughters")}
    realised["newborn_survives"] = by_year("survives", [0])
    for name in ("survives", "newborn_survives"):
        realised[name] = np.maximum(realised[name], _MARGIN)
    column = share.to_numpy()[:, None]
    weights = {name: column * ~np.isnan(mean) for name, mean in realised.items()}
    return Followed(column, weights, {name: np.nan_to_num(m) for name, m in realised.items()})
