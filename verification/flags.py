"""Whether the predictive checks leave a right model alone, and catch a wrong one.

At most 5% of the fits of each life cycle to its own kind of lives may have a misfit. Birth flow is
then given lives that it cannot follow, and at least 90% of those fits must have the misfit that
names the fault. Other caveats are counted too, but may be true: a short study does extrapolate.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import mbt_bayes as mbt
from mbt_bayes.birth_pulse.trees import PulseTrees
from mbt_bayes.core.caveats import Caveat
from verification.common import QUIET, Runner, Verdict, field_study, judge, show
from verification.seasonal import SPECIES, fit_pulse

RIGHT_FITS, WRONG_FITS = 48, 20  # of each life cycle; of each fault
MOST_FLAGGED, LEAST_CAUGHT = 0.05, 0.9
LIVES, HORIZON, YEARS, DETECTION = 250, 25, 15, 0.6
DESIGNS = {
    "birth flow": ("complete", "late and censored", "dated"),
    "birth pulse": ("complete", "late and censored", "dated", "sightings"),
}
MENOPAUSE = 15
_AGES = np.arange(HORIZON + 15)


def as_sightings(lives: mbt.LifeVectors, rng: np.random.Generator) -> mbt.LifeVectors:
    """Marked at birth, and then looked for in each of 4 to 10 years. No death is found."""
    vectors, sightings = [], []
    for life in lives:
        counts = np.array([*life[:-1], *[-2] * 11])[: rng.integers(5, 12)]
        seen = (counts >= 0) & (rng.random(len(counts)) < DETECTION)
        seen[0] = True
        vectors.append(np.where(seen, counts, -2))
        sightings.append(seen.astype(int))
    return mbt.LifeVectors(vectors, sightings=sightings, label="simulated")


def studied(tree: Any, design: str, rng: np.random.Generator) -> mbt.LifeVectors:
    if design == "late and censored":
        return field_study(tree, LIVES, HORIZON, rng)
    lives = tree.simulate(LIVES, HORIZON, seed=rng)
    if design == "dated":  # all years are alike, so the search for good and bad ones is tried too
        born = rng.integers(YEARS, size=LIVES)
        return mbt.LifeVectors(lives, birth_years=born, label="simulated").until(YEARS)
    return as_sightings(lives, rng) if design == "sightings" else lives


def fit_flow(lives: mbt.LifeVectors, phases: int, seed: int) -> mbt.Posterior:
    return mbt.fit(lives, phases, seed=seed, draws=500, max_draws=4000, **QUIET)


def right_model(cycle: str, number: int) -> dict:
    rng = np.random.default_rng([16, list(DESIGNS).index(cycle), number])
    turn, place = divmod(number, len(DESIGNS[cycle]))
    design = DESIGNS[cycle][place]
    if cycle == "birth flow":
        tree = mbt.example_tree(f"example{1 + turn % 3}")
        fit = fit_flow(studied(tree, design, rng), tree.phases, number)
    else:
        species = list(SPECIES.values())[turn % len(SPECIES)]
        fit = fit_pulse(studied(species.tree, design, rng), number)
    return {
        "cycle": cycle,
        "design": design,
        "flagged": bool(fit.check().flags),
        "any caveat": bool(fit.caveats),
        "labels": [caveat.label for caveat in fit.caveats],
    }


def names_the_counts(flag: Caveat) -> bool:
    return flag.label == "counts less variable than fitted"


def names_the_menopause(flag: Caveat) -> bool:
    return flag.label.startswith("fertility misfit") and flag.covers([MENOPAUSE + 2])


# For each fault: the true rates, how many lives, and which flag must be raised.
FAULTS: dict[str, tuple[PulseTrees, int, Callable[[Caveat], bool]]] = {
    "0 or 1 young": (PulseTrees.from_probabilities([0.3, 0.2], [0.1, 0.35]), 150, names_the_counts),
    "menopause": (
        PulseTrees.from_probabilities(
            0.03 + 0.003 * _AGES, 0.25 * ((_AGES >= 4) & (_AGES < MENOPAUSE)), 1.15
        ),
        80,
        names_the_menopause,
    ),
}


def wrong_model(fault: str, number: int) -> dict:
    tree, size, names_it = FAULTS[fault]
    rng = np.random.default_rng([17, list(FAULTS).index(fault), number])
    fit = fit_flow(tree.simulate(size, len(_AGES), seed=rng), 4, number)
    first, second = (any(map(names_it, fit.check(seed=seed).flags)) for seed in (0, 1))
    flagged = bool(fit.check().flags)
    return {"fault": fault, "flagged": flagged, "named": first, "same for seed 1": first == second}


def verify(run: Runner) -> Verdict:
    right = pd.DataFrame(run(right_model, [(c, i) for c in DESIGNS for i in range(RIGHT_FITS)]))
    cells = right.groupby(["cycle", "design"], sort=False)
    show("Right models", cells[["flagged", "any caveat"]].sum().assign(fits=cells.size()))
    raised = right.explode("labels").groupby(["cycle", "design", "labels"]).size()
    show("Their caveats", raised.to_frame("fits"))
    wrong = pd.DataFrame(run(wrong_model, [(f, i) for f in FAULTS for i in range(WRONG_FITS)]))
    show(
        f"Birth flow on lives that it cannot follow, of {WRONG_FITS}", wrong.groupby("fault").sum()
    )
    claims = {
        f"{cycle}: at most {MOST_FLAGGED:.0%} of right models are flagged": share <= MOST_FLAGGED
        for cycle, share in right.groupby("cycle").flagged.mean().items()
    }
    claims |= {
        f"{fault}: named in at least {LEAST_CAUGHT:.0%} of fits": share >= LEAST_CAUGHT
        for fault, share in wrong.groupby("fault").named.mean().items()
    }
    return judge(claims)
