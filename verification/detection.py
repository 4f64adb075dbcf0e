"""Coverage when animals are not always seen, beside the bias of ignoring that.

Each data set is a simulated study of 10 seasons. Two in three females are marked at birth. The rest
are first caught as adults, and are known only to be at least 1. The dead are never found, and young
are counted only when their mother is seen. The same animals are then fitted as a careless user
would: the last sighting is the death, an unseen year has no count, and unknown ages are left out.
The check fails if the first fit's coverage is significantly outside 92% to 98%.
"""

import numpy as np
import pandas as pd

import mbt_bayes as mbt
from verification.common import WELL_OBSERVED, Runner, Verdict, available, judge, path_of, show
from verification.seasonal import SPECIES, covered, fit_pulse, within_nominal

DATASETS, DETECTIONS, OCCASIONS, MARKED, CAUGHT = 30, (0.4, 0.8), 10, 200, 100
ANIMAL, LONG_AGO = SPECIES["Siler"], 25
BASTA_YEARS = 20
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


def basta() -> dict[str, Verdict]:
    """The default fit to BaSTA's simulated females: Gompertz mortality, and detection 0.6.

    Their weights vary too, but move the hazard little. The truth is that of an average female.
    """
    lives = mbt.read_life_vectors(path_of("basta"), layout="sightings", entry_age="1+")
    fit = mbt.fit(lives, life_cycle="birth-pulse", seed=1, progress=False)
    rates = lives.to_rates()
    bands = fit.bands(np.arange(BASTA_YEARS))
    mortality, seen = (bands[bands.curve == n].set_index("age") for n in ("mortality", "detection"))
    ages = mortality.index.to_series()
    true = -np.expm1(-np.exp(-4 + 0.15 * ages) * np.expm1(0.15) / 0.15)
    held = true.between(mortality.lower, mortality.upper)
    well = ages.isin(rates.ages[rates.at_risk >= WELL_OBSERVED])
    table = mortality.drop(columns="curve").assign(true=true, held=held, well_observed=well)
    show("BaSTA's females", table)
    _, estimate, lower, upper = seen.iloc[0]
    print(f"Detection {estimate:.3f} ({lower:.3f} to {upper:.3f})")
    return {
        "BaSTA: the fit converges": fit.converged,
        "BaSTA: detection's band holds 0.6": lower <= 0.6 <= upper,
        "BaSTA: mortality's band holds the truth at most ages": held.mean() > 0.5,
        "BaSTA: and at most well-observed ages": held[well].mean() > 0.5,
    }


def verify(run: Runner) -> Verdict:
    cases = [(detection, number) for number in range(DATASETS) for detection in DETECTIONS]
    found = pd.DataFrame([row for rows in run(judged, cases) for row in rows])
    cells = found.groupby(["fit", "detection"], sort=False)
    show(f"Coverage and bias, in {DATASETS} simulated studies a row", cells.mean())
    errors = cells[JUDGED].sem().assign(R0=np.sqrt(0.95 * 0.05 / DATASETS))
    show("The coverage's standard error", errors)
    covers = within_nominal(
        cells[JUDGED].mean().loc[["sightings"]], errors.loc[["sightings"]], DATASETS
    )
    recovered = basta() if available("basta") else {"BaSTA's truth is recovered": None}
    return judge({"coverage is 92% to 98%": covers} | recovered)
