"""What lives show of when in a class the young are born.

If births come as a class starts, females who die in it have had nearly as many young as those who
survive it. If births are spread through the class, they have had about half as many.
"""

from typing import NamedTuple

import numpy as np

from mbt_bayes.birth_pulse.exact.base import Births
from mbt_bayes.core.tables import Data
from mbt_bayes.data.lives import DEAD, LifeVectors

_BETWEEN = 0.68  # a share that divides "about half" from "nearly all"
_CLEAR = 2.0  # standard errors


class Timing(NamedTuple):
    """The young of those who died in a class, as a share of those of survivors of the same age."""

    births: Births
    share: float


def timing_in(data: Data) -> Timing | None:
    """The timing to which the data clearly point, if any. Tables and sightings point to none."""
    if not isinstance(data, LifeVectors) or data.sightings is not None:
        return None
    known = (data.codes >= 0) & ~data.is_male[data.individual]
    known[data.offsets[1:] - 1] = False  # her fate in a last class is unknown
    counts, age = data.codes[known].astype(float), data.age_class[known]
    died = (np.roll(data.codes, -1) == DEAD)[known]
    survivors, deaths = np.bincount(age, ~died), np.bincount(age, died)
    usual = np.bincount(age, counts * ~died) / np.maximum(survivors, 1)
    expected = deaths @ usual
    if expected == 0:
        return None
    born = counts[died & (survivors > 0)[age]].sum()
    # Counts vary as the survivors' do, but no less than half as much as Poisson counts.
    squares = np.sum((counts - usual[age])[~died] ** 2)
    dispersion = max(squares / max(np.maximum(survivors - 1, 0) @ usual, 1), 0.5)
    of_usual = _BETWEEN**2 * (deaths**2 / np.maximum(survivors, 1)) @ usual
    error = np.sqrt(dispersion * (_BETWEEN * expected + of_usual))
    excess = born - _BETWEEN * expected
    if abs(excess) < _CLEAR * error:
        return None
    return Timing("start" if excess > 0 else "spread", float(born / expected))
