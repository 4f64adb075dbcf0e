"""Coverage of slopes, the variation between years, and the equilibrium.

Each data set is a simulated population followed for 20 years, in good and bad ones, with crowding,
two sites and a weather index. The check fails if the share of all the 95% intervals that hold the
truth is outside 92% to 99%, or if that for any one value is significantly under 95%.
"""

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import mbt_bayes as mbt
from verification.common import Runner, Verdict, judge, show
from verification.seasonal import SPECIES, coverage_claims, fit_pulse

DATASETS, SETTLING, YEARS, FOUNDERS = 50, 8, 20, 60
ANIMAL = SPECIES["Siler"]
YEAR_FACTOR = np.array([[0.45, 0, 0], [0.2, 0.25, 0], [-0.3, 0, 0.35]])
CROWDING, USUAL = np.array([0.01, 0.004, -0.006]), 70  # for each female aged 1 or more
SOUTH, WEATHER = 0.3, -0.2  # on the log hazard
SHIFTED = ("first-year mortality", "later mortality", "breeding")
TRUTH = {
    "mortality: site[south]": SOUTH,
    "mortality: weather": WEATHER,
    **{f"{name}: females": slope for name, slope in zip(SHIFTED, CROWDING, strict=True)},
    **{
        f"years: sd of {name}": sd
        for name, sd in zip(SHIFTED, np.linalg.norm(YEAR_FACTOR, axis=1), strict=True)
    },
}


def population(rng: np.random.Generator) -> mbt.LifeVectors:
    """All who lived in the study's years. Each daughter settles at a site picked at random."""
    born, vectors = -rng.integers(1, 5, FOUNDERS), [[] for _ in range(FOUNDERS)]
    south, weather = rng.random(10**5) < 0.5, rng.standard_normal(SETTLING + YEARS)
    has_bred, alive, census = np.zeros(10**5, bool), np.arange(FOUNDERS), {}

    def live(who: np.ndarray, year: int, shifts: np.ndarray) -> tuple[np.ndarray, int]:
        own = np.outer([1, 1, 0], SOUTH * south[who] + WEATHER * weather[year])
        found = ANIMAL.year(year - born[who], has_bred[who], shifts[:, None] + own, rng)
        has_bred[who] = found.has_bred
        for female, count, survives in zip(who, found.daughters, found.survives, strict=True):
            if year >= SETTLING:
                vectors[female] += [int(count)] if survives else [int(count), -1]
        return who[found.survives], int(found.daughters.sum())

    for year in range(SETTLING + YEARS):
        census[year] = len(alive)
        shifts = YEAR_FACTOR @ rng.standard_normal(3) + CROWDING * (len(alive) - USUAL)
        alive, daughters = live(alive, year, shifts)
        young = len(born) + np.arange(daughters)
        born, vectors = np.append(born, [year] * daughters), vectors + [[] for _ in young]
        alive = np.append(alive, live(young, year, shifts)[0]).astype(int)
        born = born.astype(int)
    kept = [female for female, vector in enumerate(vectors) if vector]
    entry = np.maximum(SETTLING - born[kept], 0)
    padded = [[-2] * age + vectors[female] for female, age in zip(kept, entry, strict=True)]
    return mbt.LifeVectors(
        [vector if vector[-1] == -1 else [*vector, -2] for vector in padded],
        entry=entry,
        birth_years=born[kept],
        covariates={"site": np.where(south[kept], "south", "north")},
        yearly=pd.DataFrame({"females": census.values(), "weather": weather}),
        label="simulated",
    )


def true_equilibrium() -> float:
    """Of the north, in average weather, with survival and breeding averaged over many years."""
    years = YEAR_FACTOR @ np.random.default_rng(0).standard_normal((3, 20_000))

    def excess(females: float) -> float:
        shifts = CROWDING[:, None] * (females - USUAL) + years
        return float(ANIMAL.averaged(shifts).net_reproduction()) - 1

    return brentq(excess, 0, 1000)


def held(number: int) -> dict[str, bool]:
    lives = population(np.random.default_rng([8, number]))
    options = {"years": True, "density": "females", "census_from": 1}
    fit = fit_pulse(lives, number, mortality="s(age) + site + weather", **options)
    bands = fit.coefficients().loc[list(TRUTH)]
    found = pd.Series(TRUTH).between(bands.lower, bands.upper).to_dict()
    north = fit.at(site="north", weather=0.0)
    _, lower, upper = north.band(lambda trees: trees[::4].equilibrium())
    return found | {"equilibrium": lower <= true_equilibrium() <= upper, "converged": fit.converged}


def verify(run: Runner) -> Verdict:
    found = pd.DataFrame(run(held, [(number,) for number in range(DATASETS)]))
    converged, shares = found.pop("converged"), found.mean().to_frame("held")
    show(f"{DATASETS} simulated populations; {converged.sum()} converged, and all are kept", shares)
    return judge(coverage_claims(found.astype(float).groupby(lambda _: "held")))
