"""Releases that are planned for a risk of 5% fail in at most 8% of runs of the true population.

The true populations have two sexes and an inbreeding load, and share no code with the package. A
plan is made twice over. From the true rates and load, it tests the simulator and the search: it
must be neither too small nor wasteful. From a field study, with the published range for the load,
it tests the whole path; some studies mislead, so the claim is about their average.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

import mbt_bayes as mbt
from verification.common import QUIET, Runner, Verdict, judge, show
from verification.verdicts_population import LETHAL_EQUIVALENTS, SPECIES, World, history, share_lost
from verification.verdicts_studies import yearly_rows

TARGET, MOST_FAILING, LEAST_FAILING = 0.05, 0.08, 0.01
HORIZONS = {"short": 20, "long": 60}
HARSHNESS = (-0.1, 0.0, 0.1)  # of the worlds whose true rates are given
STUDIES, TRUE_RUNS = 8, 2000


def _outcome(fit: object, world: World, scenario: mbt.Scenario, seed: int, ages: object) -> dict:
    plan = mbt.plan_release(fit, ages, risk=TARGET, scenario=scenario, seed=seed, **QUIET)
    row = {"females": plan.founders, "males": plan.males, "age": plan.age}
    if plan.founders is None:
        return row
    release = int(plan.age), plan.founders, plan.males, int(plan.horizon)
    failing = share_lost(world, *release, TRUE_RUNS, np.random.default_rng(seed))
    return row | {"planned": plan.projection.extinction_probability, "failing": failing}


def _conditions(species: str) -> mbt.Scenario:
    return mbt.Scenario(horizon=HORIZONS[species], mating="polygyny", inbreeding=True)


def from_true_rates(species: str, harshness: float) -> dict:
    world = World(SPECIES[species], harshness)
    ages = np.arange(len(world.species.hazard))
    tree = mbt.PulseTrees.from_probabilities(
        1 - world.survival(ages, 0.0, 0.0),
        world.species.breeding,
        litter_sizes=world.species.litter_sizes,
        daughter_share=0.5,
    )
    load = mbt.Inbreeding(LETHAL_EQUIVALENTS, lethal_share=0)
    scenario = replace(_conditions(species), inbreeding=load)
    return {"species": species, **_outcome(tree, world, scenario, 1, range(1, 6))}


def from_a_study(species: str, seed: int) -> dict:
    world, rng = World(SPECIES[species]), np.random.default_rng(seed)
    table, options = yearly_rows(history(world, 30, 20, rng), rng)
    lives = mbt.read_life_vectors(table, **options)
    fit = mbt.fit(lives, life_cycle=mbt.BirthPulse(), seed=seed, **QUIET)
    return {"species": species, **_outcome(fit, world, _conditions(species), seed, None)}


def verify(run: Runner) -> Verdict:
    known = pd.DataFrame(run(from_true_rates, [(s, h) for s in SPECIES for h in HARSHNESS]))
    show("From the true rates", known)
    fitted = pd.DataFrame(run(from_a_study, [(s, k) for s in SPECIES for k in range(STUDIES)]))
    show("From a study of 20 years, starting with 30 females", fitted)
    averages = fitted.groupby("species").failing.mean()
    show("The share of true runs that fail, on average over the studies", averages.to_frame())
    return judge(
        {
            "From the true rates, each plan fails in 1% to 8% of runs": known.failing.between(
                LEAST_FAILING, MOST_FAILING
            ).all(),
            "From studies, plans fail in at most 8% of runs, for each species": (
                averages <= MOST_FAILING
            ).all(),
            "At least three studies in four give a plan": fitted.failing.notna().mean() >= 0.75,
        }
    )
