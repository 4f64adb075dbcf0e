"""Simulated seasonal breeders whose rates are no splines, and the ways they might be studied.

The lives are drawn here with plain NumPy, so that they owe nothing to the package's own simulator.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit
from scipy.stats import binom, norm

import mbt_bayes as mbt
from mbt_bayes.birth_pulse.trees import PulseTrees
from verification.common import FALSE_ALARM, UNCERTAIN, Verdict, show

AGES = np.arange(60.0)
EARLY, REST = 0.15, 0.6
ALIKE = np.zeros(3)


def siler(young: float, constant: float, old: float, ageing: float) -> np.ndarray:
    """Each year's integral of young exp(-1.5 x) + constant + old exp(ageing x)."""
    edges = np.arange(len(AGES) + 1)
    rising = old / ageing * np.exp(ageing * edges)
    return np.diff(-young / 1.5 * np.exp(-1.5 * edges) + constant * edges + rising).clip(max=20)


class Year(NamedTuple):
    """What befell some females in one year."""

    in_season: np.ndarray
    daughters: np.ndarray
    has_bred: np.ndarray
    survives: np.ndarray


@dataclass(frozen=True)
class Species:
    """By age: the hazard, a resting female's chance of breeding, and the mean litter."""

    hazard: np.ndarray
    breeding: np.ndarray
    litter: np.ndarray
    memory: float

    @cached_property
    def tree(self) -> PulseTrees:
        """The true curves."""
        return self.averaged(ALIKE[:, None])

    def averaged(self, shifts: np.ndarray) -> PulseTrees:
        """With its probabilities averaged over years, whose ``shifts`` are (3, years).

        They add to the first year's log hazard, to later ones, and to the log odds of breeding.
        """
        hazard = self.hazard[:, None] * np.exp(np.where(AGES[:, None] == 0, shifts[0], shifts[1]))
        odds = logit(self.breeding)[:, None] + shifts[2]
        resting, bred = expit(odds).mean(1), expit(odds + self.memory).mean(1)
        peak = resting.argmax()
        options = {"regularity": 1e6, "early": EARLY, "rest": REST}
        options["memory"] = logit(bred[peak]) - logit(resting[peak])
        mortality = -np.expm1(-hazard).mean(1)
        return PulseTrees.from_probabilities(mortality, resting, self.litter, **options)

    def year(
        self, age: np.ndarray, has_bred: np.ndarray, shifts: np.ndarray, rng: np.random.Generator
    ) -> Year:
        """``shifts`` is (3,), or (3, females) if it differs between them."""
        hazard = self.hazard[age] * np.exp(np.where(age == 0, shifts[0], shifts[1]))
        lasts = rng.standard_exponential(len(age)) / hazard
        chance = expit(logit(self.breeding[age]) + self.memory * has_bred + shifts[2])
        breeds = (lasts > EARLY) & (rng.random(len(age)) < chance)
        daughters = breeds * (1 + rng.poisson(self.litter[age] - 1))
        remembers = has_bred & (rng.random(len(age)) > REST)
        return Year(lasts > EARLY, daughters, breeds | remembers, lasts > 1)

    def lives(self, size: int, rng: np.random.Generator) -> list[list[int]]:
        """Whole lives, from birth to death."""
        vectors: list[list[int]] = [[] for _ in range(size)]
        who, has_bred, age = np.arange(size), np.zeros(size, bool), 0
        while len(who):
            year = self.year(np.full(len(who), age), has_bred, ALIKE, rng)
            for female, count, survives in zip(who, year.daughters, year.survives, strict=True):
                vectors[female] += [int(count)] if survives else [int(count), -1]
            who, has_bred, age = who[year.survives], year.has_bred[year.survives], age + 1
        return vectors


SPECIES = {
    "Siler": Species(
        siler(0.9, 0.1, 0.015, 0.35),
        0.5 * (AGES >= 1) * (1 - np.exp(-AGES / 1.2)) * np.exp(-((AGES / 11) ** 3)),
        1 + 0.5 * np.exp(-(((AGES - 4) / 5) ** 2)),
        memory=0.8,
    ),
    "sharp end": Species(
        siler(0.4, 0.03, 0.002, 0.22),
        0.3 * ((AGES >= 3) & (AGES < 12)),
        np.ones(len(AGES)),
        memory=-1.0,
    ),
}


def covered(fit: Any, truth: PulseTrees) -> pd.DataFrame:
    """The fit's bands at every age of its data, with the ``true`` value and whether it is ``held``.

    No band can hold a fertility of exactly 0, or need do. Such ages make the curve "barren", which
    counts as held if the band reaches below 0.001.
    """
    bands = fit.bands().query(UNCERTAIN).query("curve != 'detection'")
    true = bands.groupby("curve").age.transform(lambda ages: getattr(truth, ages.name)(ages))
    barren = (bands.curve == "fertility") & (true == 0)
    room = np.where(barren, 1e-3, 1e-9)
    held = true.between(bands.lower - room, bands.upper + room)
    return bands.assign(curve=bands.curve.mask(barren, "barren"), true=true, held=held)


def fit_pulse(lives: mbt.LifeVectors, seed: int, **options: Any) -> mbt.Posterior:
    """The default fit but for half the draws, which are added back if the diagnostics ask."""
    cycle = mbt.BirthPulse(**options)
    return mbt.fit(
        lives, life_cycle=cycle, seed=seed, draws=500, max_draws=8000, jobs=1, progress=False
    )


def coverage_claims(cells: Any, least: float = 0.92, most: float = 0.99) -> dict[str, Verdict]:
    """Two claims on shares covered, which are grouped by design and have a row for each data set.

    All together, as measured, they must be between ``least`` and ``most``. A single cell has too
    few data sets for that, and fails if it is significantly under 95%. Where each data set is
    simply in or out, that test is the binomial one.
    """
    coverage, sizes = cells.mean(), cells.count()
    alarm = FALSE_ALARM / coverage.size
    binomial = binom.ppf(alarm, sizes, 0.95) / sizes
    in_or_out = cells.agg(lambda shares: shares.dropna().isin([0, 1]).all()).astype(bool)
    normal = 0.95 - norm.isf(alarm) * cells.sem()
    floors = np.maximum(normal.mask(in_or_out, 0), binomial)
    show("The least coverage that passes", floors)
    together = coverage.mean(axis=None)
    return {
        f"all together, coverage ({together:.1%}) is {least:.0%} to {most:.0%}": (
            least <= together <= most
        ),
        "no cell is significantly under 95%": not (coverage < floors).any(axis=None),
    }
