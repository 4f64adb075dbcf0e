"""How often life_cycle="auto" finds the kind of model that the lives were simulated from.

Small studies are simulated of three kinds: the paper's Example 3, and a seasonal breeder in years
that are alike or that vary. The check fails if a share of right choices is under 80%, as measured,
or if the generation time is typically off by over a quarter of a class, as a wrong timing would be.
"""

import numpy as np
import pandas as pd

import mbt_bayes as mbt
from verification.common import QUIET, Runner, Verdict, judge, show
from verification.seasonal import SPECIES

DATASETS, LIVES, YEARS, LEAST_RIGHT = 20, 300, 15, 0.8
FLOW, ANIMAL = mbt.example_tree("example3"), SPECIES["Siler"]
# Each kind is named as its right choice is. Years shift the log hazards and the odds of breeding.
YEAR_DEVIATION = {"birth flow": None, "birth pulse": 0.0, "birth pulse with years": 0.5}


def cohorts(deviation: float, rng: np.random.Generator) -> mbt.LifeVectors:
    """Females born all through a study, and followed to its end."""
    born, has_bred = rng.integers(YEARS, size=LIVES), np.zeros(LIVES, bool)
    vectors: list[list[int]] = [[] for _ in born]
    alive = np.ones(LIVES, bool)
    for year in range(YEARS):
        who = np.flatnonzero(alive & (born <= year))
        found = ANIMAL.year(year - born[who], has_bred[who], rng.normal(0, deviation, 3), rng)
        has_bred[who], alive[who] = found.has_bred, found.survives
        for female, count in zip(who, found.daughters, strict=True):
            vectors[female].append(int(count))
    closed = [[*vector, -2 if lives else -1] for vector, lives in zip(vectors, alive, strict=True)]
    return mbt.LifeVectors(closed, birth_years=born, label="simulated")


def choice(kind: str, number: int) -> dict:
    rng, deviation = np.random.default_rng([9, number]), YEAR_DEVIATION[kind]
    truth = FLOW if deviation is None else ANIMAL.tree
    lives = FLOW.simulate(LIVES, YEARS, seed=rng) if deviation is None else cohorts(deviation, rng)
    fit = mbt.fit(lives, life_cycle="auto", seed=number, draws=500, max_draws=8000, **QUIET)
    error = fit.summary().estimate["generation_time"] - truth.generation_time()
    return {"truth": kind, "chosen": fit.candidates.chosen.idxmax(), "error": error}


def verify(run: Runner) -> Verdict:
    cases = [(kind, number) for kind in YEAR_DEVIATION for number in range(DATASETS)]
    found = pd.DataFrame(run(choice, cases))
    errors = found.groupby("truth").error.median()
    table = pd.crosstab(found.truth, found.chosen).assign(generation_time_error=errors)
    show(f"Choices on {DATASETS} simulated studies of each kind, of {LIVES} lives", table)
    right = (found.truth == found.chosen).groupby(found.truth).mean()
    claims = {
        f"{kind} is found {LEAST_RIGHT:.0%} of the time or more": share >= LEAST_RIGHT
        for kind, share in right.items()
    }
    return judge(claims | {"births are dated rightly": errors.abs().max() < 0.25})
