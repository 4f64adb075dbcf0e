"""The inbreeding load: coverage on simulated pedigrees, and the song sparrows' published value.

A small closed population mates at random for 25 years, so that inbreeding builds up. Its studbook
is read and fitted as a user would. The check fails if the 95% interval for the lethal equivalents
covers significantly less than 90% or more than 99%, or if the sparrows' load is far from that of
survival = S exp(-B F) by maximum likelihood.
"""

import numpy as np
import pandas as pd

import mbt_bayes as mbt
from verification.common import QUIET, Runner, Verdict, available, judge, path_of, show
from verification.seasonal import coverage_claims

DATASETS, YEARS, FOUNDERS, ROOM = 100, 25, 8, 40
LOADS = (1.0, 3.0, 6.0, 12.0)  # diploid
SPARROWS = pd.Series({"estimate": 6.0, "lower": 1.5, "upper": 10.9})  # twice the haploid load


def studbook(lethal_equivalents: float, rng: np.random.Generator) -> pd.DataFrame:
    """Adults survive at 0.8, outbred young at 0.7, and fewer breed as the room fills."""
    rows = [[i, None, None, "FM"[i % 2], 1999, None] for i in range(FOUNDERS)]
    alive, kinship = np.arange(FOUNDERS), np.eye(FOUNDERS) / 2
    for year in range(2000, 2000 + YEARS):
        adults, female = len(alive), np.array([rows[i][3] == "F" for i in alive])
        if female.all() or not female.any():
            break
        mothers = np.flatnonzero(female & (rng.random(adults) < min(0.9, ROOM / adults / 2)))
        fathers = rng.choice(np.flatnonzero(~female), len(mothers))
        mothers, fathers = (np.repeat(parents, 2) for parents in (mothers, fathers))
        inbreeding = kinship[mothers, fathers]
        genes = np.vstack([np.eye(adults), (np.eye(adults)[mothers] + np.eye(adults)[fathers]) / 2])
        kinship = genes @ kinship @ genes.T
        np.fill_diagonal(kinship[adults:, adults:], (1 + inbreeding) / 2)
        for mother, father in zip(alive[mothers], alive[fathers], strict=True):
            rows.append([len(rows), mother, father, rng.choice(["F", "M"]), year, None])
        alive = np.append(alive, np.arange(len(rows) - len(mothers), len(rows)))
        chance = np.append(np.full(adults, 0.8), 0.7 * np.exp(-lethal_equivalents / 2 * inbreeding))
        lives_on = rng.random(len(alive)) < chance
        for animal in alive[~lives_on]:
            rows[animal][5] = year
        alive, kinship = alive[lives_on], kinship[np.ix_(lives_on, lives_on)]
    return pd.DataFrame(rows, columns=["id", "mother", "father", "sex", "birth", "death"])


def lethal_equivalents(lives: mbt.LifeVectors, seed: int, **sampling: int) -> pd.Series:
    fit = mbt.fit(lives, life_cycle=mbt.BirthPulse(inbreeding=True), seed=seed, **sampling, **QUIET)
    return fit.coefficients().loc["lethal equivalents"]


def simulated(number: int) -> dict:
    truth = LOADS[number % len(LOADS)]
    table = studbook(truth, np.random.default_rng([25, number]))
    lives = mbt.read_life_vectors(
        table, sexes="both", covariates=["inbreeding"], start=2000, end=2000 + YEARS - 1
    )
    found = lethal_equivalents(lives, number, chains=2, draws=400)
    covered = found.lower <= truth <= found.upper
    return {"truth": truth, "estimate": found.estimate, "covered": float(covered)}


def verify(run: Runner) -> Verdict:
    found = pd.DataFrame(run(simulated, [(number,) for number in range(DATASETS)]))
    show(f"Lethal equivalents in {DATASETS} simulated pedigrees", found.groupby("truth").mean())
    claims = coverage_claims(found.groupby(lambda _: "load")[["covered"]], least=0.9, most=0.99)
    agrees = None
    if available("sparrow daughters"):
        lives = mbt.read_life_vectors(path_of("sparrow daughters"), covariates=["inbreeding"])
        (own,) = run(lethal_equivalents, [(lives, 1)])
        show("The song sparrows", pd.DataFrame({"fit": own, "maximum likelihood": SPARROWS}).T)
        agrees = np.all(abs(own - SPARROWS) < (SPARROWS.upper - SPARROWS.lower) / 8)
    return judge(claims | {"the sparrows' load agrees, to half a standard error": agrees})
