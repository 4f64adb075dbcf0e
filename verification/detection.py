"""Coverage when animals are not always seen, beside the bias of ignoring that.

Each data set is a simulated study of 10 seasons. Two in three females are marked at birth. The rest
are first caught as adults, and are known only to be at least 1. The dead are never found, and young
are counted only when their mother is seen. The same animals are then fitted as a careless user
would: the last sighting is the death, an unseen year has no count, and unknown ages are left out.
The check fails if the first fit's coverage, all together, is outside 92% to 99%, or if any cell's
is significantly under 95%.
"""

import numpy as np
import pandas as pd

import mbt_bayes as mbt
from verification.common import Runner, Verdict, judge, show
from verification.seasonal import SPECIES, coverage_claims, covered, fit_pulse

DATASETS, DETECTIONS, OCCASIONS, MARKED, CAUGHT = 30, (0.4, 0.8), 10, 200, 100
ANIMAL, LONG_AGO = SPECIES["Siler"], 25
JUDGED = ["mortality", "fertility", "R0"]


def sightings(detection: float, rng: np.random.Generator) -> mbt.LifeVectors:
    """Births go on at a steady pace before and during the study, as the likelihood assumes."""
    vectors, surveys, entry, births = [], [], [], []
    wanted = {0: MARKED, 1: CAUGHT}
    for life in ANIMAL.lives(40 * CAUGHT, rng):
        least = 0 if wanted[0] else 1
        born = int(rng.integers(-LONG_AGO * least, OCCASIONS - 1))
        ages = np.arange(OCCASIONS - born)
        seen = (ages < len(life) - 1) & (born + ages >= 0) & (rng.random(len(ages)) < detection)
        seen[0] = least == 0
        if not (wanted[least] and seen[:-1].any()):
            continue
        wanted[least] -= 1
        first = int(seen.argmax())
        vectors.append([-2] * least + [life[age] if seen[age] else -2 for age in ages[first:]])
        surveys.append([-1] * least + seen[first:].astype(int).tolist())
        entry.append(least)
        births.append(born + first - least)
    oldest = np.where(entry, np.inf, 0)
    options = {"entry_max": oldest, "birth_years": births, "sightings": surveys}
    return mbt.LifeVectors(vectors, entry=entry, label="simulated", **options)


def as_if_always_seen(lives: mbt.LifeVectors) -> mbt.LifeVectors:
    known, vectors = lives[lives.entry_max == 0], []
    for vector in known:
        last = max(age for age, count in enumerate(vector) if count >= 0)
        vectors.append(vector if last == len(vector) - 1 else [*vector[: last + 1], -1])
    return mbt.LifeVectors(vectors, label="simulated")


def judged(detection: float, number: int) -> list[dict]:
    lives = sightings(detection, np.random.default_rng([9, int(10 * detection), number]))
    truth, rows = ANIMAL.tree, []
    for method, data in (("sightings", lives), ("ignored", as_if_always_seen(lives))):
        fit = fit_pulse(data, number)
        bands = covered(fit, truth).query(f"age < {OCCASIONS - 1}")
        total = fit.summary().loc["net_reproduction"] / truth.net_reproduction()
        row = {"fit": method, "detection": detection, "converged": fit.converged}
        row |= bands.groupby("curve").held.mean()[JUDGED[:2]].to_dict()
        row |= {"R0": float(total.lower <= 1 <= total.upper), "R0 over the truth": total.estimate}
        early = bands.query("curve == 'mortality' and age <= 4")
        rows.append(row | {"mortality over the truth": (early.estimate / early.true).mean()})
    return rows


def verify(run: Runner) -> Verdict:
    cases = [(detection, number) for number in range(DATASETS) for detection in DETECTIONS]
    found = pd.DataFrame([row for rows in run(judged, cases) for row in rows])
    cells = found.groupby(["fit", "detection"], sort=False)
    show(f"Coverage and bias, in {DATASETS} simulated studies a row", cells.mean())
    show("The coverage's standard error", cells[JUDGED].sem())
    right = found[found.fit == "sightings"].groupby("detection")
    return judge(coverage_claims(right[JUDGED]))
