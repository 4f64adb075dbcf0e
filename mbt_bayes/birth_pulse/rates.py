"""Birth pulse's rates by age class, as plain arrays.

In each class a female is "resting" or has "bred". With S = exp(-hazard), she lives to the season
with probability S^early. She then breeds with probability expit(breeding), or expit(breeding +
memory) if she has bred, and has a litter. She survives the whole class with probability S.
Breeding leads to "bred"; not breeding leads from there back to "resting" with probability ``rest``.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from mbt_bayes.birth_pulse.litters import Litters
from mbt_bayes.numerics.arrays import Array

# What a year, or crowding, shifts: two log hazards, and the log odds of breeding.
SHIFTED = ("first_year_mortality", "later_mortality", "breeding")


class Crowding(NamedTuple):
    """With N females, the three of ``SHIFTED`` move by ``slopes * (N - usual)``.

    N counts, once a year and just after the births, the females aged ``counted_from`` or more.
    Mortality follows this year's N. So does breeding, unless N includes the newborns: it then
    follows last year's.
    """

    slopes: Array  # (trees, 3), per female
    usual: float  # the number at which the rates by age hold
    observed: tuple[float, float]  # the least and the greatest number in the data
    counted_from: float


@dataclass(frozen=True)
class PulseRates:
    """The rates of a flat batch of trees. The last age class holds for ever after."""

    log_hazard: Array  # (trees, ages), per class
    breeding: Array  # (trees, ages): log odds for a resting female; -inf if she cannot breed
    litters: Litters
    early: Array  # (trees,): the share of a class's hazard that falls before the season
    memory: Array  # (trees,)
    rest: Array  # (trees,)
    classes_a_year: float = 1.0  # the first so many classes are the first year of life
    # A year shifts the three of SHIFTED by ``year_factor @ standard normals``: (trees, 3, 3).
    year_factor: Array | None = None
    crowding: Crowding | None = None
