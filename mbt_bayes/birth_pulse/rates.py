"""Birth pulse's rates by age class, as plain arrays.

In each class a female is "resting" or has "bred". With S = exp(-hazard), she lives to the season
with probability S^early. She then breeds with probability expit(breeding), or expit(breeding +
memory) if she has bred, and has a litter. She survives the whole class with probability S.
Breeding leads to "bred"; not breeding leads from there back to "resting" with probability ``rest``.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import roots_hermitenorm

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.litters import Litters

# What a year, or crowding, shifts: two log hazards, and the log odds of breeding.
SHIFTED = ("first_year_mortality", "later_mortality", "breeding")
_NODES, _WEIGHTS = roots_hermitenorm(15)
_FLATTENING = (16 * np.sqrt(3) / (15 * np.pi)) ** 2  # of log odds, by averaging over a normal law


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

    def in_the_mean_year(self) -> PulseRates:
        """The rates whose survival and chance of breeding are the averages over years.

        Bad years cost more than good ones give back, so these are not the rates of a year that
        shifts nothing. The chance of breeding is right to about 0.01.
        """
        if self.year_factor is None:
            return self
        sd = np.linalg.norm(self.year_factor, axis=2)
        young = np.arange(self.log_hazard.shape[1]) < self.classes_a_year
        hazard_sd = np.where(young, sd[:, :1], sd[:, 1:2])
        dies = np.zeros_like(self.log_hazard)
        for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
            dies -= weight * np.expm1(-np.exp(np.minimum(self.log_hazard + hazard_sd * node, 100)))
        with np.errstate(divide="ignore"):  # death may be certain, or impossible
            log_hazard = np.log(-np.log1p(-np.minimum(dies, 1)))
        flatter = 1 / np.sqrt(1 + _FLATTENING * sd[:, 2] ** 2)
        breeding, memory = self.breeding * flatter[:, None], self.memory * flatter
        return replace(
            self, log_hazard=log_hazard, breeding=breeding, memory=memory, year_factor=None
        )
