"""Studies with counts, sightings and broods: simulated ones, and the published ones."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import mbt_bayes as mbt
from verification.common import path_of

FIRST_YEAR, LATER, DETECTION, YOUNG, IMMIGRATION = 0.25, 0.55, 0.6, 2.6, 0.125
OWN_GROWTH = np.log(LATER + FIRST_YEAR * YOUNG / 2)  # with immigrants it is 0
WOODCHATS = mbt.BirthPulse(mortality="C(age > 0)")
HOOPOES = replace(WOODCHATS, detection="C(age > 1)", years=True, immigration=True)


class Study(NamedTuple):
    lives: Any
    counts: Any
    broods: Any = None

    def fit(self, life_cycle: Any = None, **options: Any) -> mbt.Posterior:
        sources = {"counts": self.counts, "broods": self.broods}
        return mbt.fit(self.lives, life_cycle=life_cycle, **sources, **options)


def simulated(
    females: int, rng: np.random.Generator, years: int = 15, immigration: float = IMMIGRATION
) -> tuple[Study, np.ndarray]:
    """A songbird's study, and its true numbers. Other birds than those counted are marked."""
    numbers = [females]
    for _ in range(years - 1):
        newcomers = rng.poisson(numbers[-1] * (FIRST_YEAR * YOUNG / 2 + immigration))
        numbers.append(rng.binomial(numbers[-1], LATER) + newcomers)
    counted = np.maximum(np.round(rng.normal(numbers, 0.1 * females)), 0)
    calendar = np.arange(2000, 2000 + years)
    marked = np.repeat(np.arange(years - 1), 30)
    nestling = rng.random(len(marked)) < 0.7
    seen, alive = np.zeros((len(marked), years), int), np.zeros(len(marked), bool)
    for year in range(years):
        survival = np.where(nestling & (marked == year - 1), FIRST_YEAR, LATER)
        alive = alive & (rng.random(len(marked)) < survival) | (marked == year)
        seen[:, year] = alive & (rng.random(len(marked)) < DETECTION) | (marked == year)
    sightings = pd.DataFrame(seen, columns=calendar).assign(age=np.where(nestling, "0", "1+"))
    nests = pd.DataFrame({"year": calendar, "broods": 15, "young": rng.poisson(15 * YOUNG, years)})
    study = Study(
        mbt.read_life_vectors(sightings, layout="sightings", entry_age="age", label="simulated"),
        mbt.read_counts(pd.Series(counted, calendar)),
        mbt.read_broods(nests),
    )
    return study, np.array(numbers)


def _sightings(name: str, young: str) -> mbt.LifeVectors:
    codes = {"marked_as": {young: 0, "adult": "1+"}}
    return mbt.read_life_vectors(
        path_of(name), layout="sightings", entry_age="marked_as", codes=codes
    )


def published(name: str) -> Study:
    """One of the studies that verification/common.py lists."""
    if name == "sheep":
        lives = mbt.read_life_vectors(path_of("sheep"), daughter_share=0.5)
        return Study(lives, mbt.read_counts(path_of("sheep census"), "females", from_age=0))
    if name == "sparrows":
        lives = mbt.read_life_vectors(path_of("sparrow daughters"))
        return Study(lives, mbt.read_counts(path_of("sparrow mothers")))
    table = path_of(f"{name} counts")
    counts = mbt.read_counts(table, of="pairs", from_age=2 if name == "peregrines" else 1)
    if name == "woodchats":
        broods = mbt.read_broods(path_of("woodchats broods"))
        return Study(_sightings(name, "juvenile"), counts, broods)
    if name == "hoopoes":
        return Study(_sightings(name, "nestling"), counts, mbt.read_broods(table))
    entry = {"entry_age": 0} if name == "peregrines" else {}
    return Study(mbt.read_life_vectors(path_of(name), **entry), counts, mbt.read_broods(table))
