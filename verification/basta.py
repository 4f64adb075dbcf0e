"""BaSTA's simulated sightings, and many more studies of the same design.

The design is read off BaSTA's file: 20 yearly surveys with detection 0.6, steady births from long
before them, half of the births in the study known, and some deaths found among those alone. Its
animals are never seen in the year in which they die, although they were alive at its start. Studies
are simulated with that rule and without it.

Without it, the check fails if the mean error in survival is significantly over 0.01, or if the
bands do not cover. BaSTA's own file is one study, whose animals died young by BaSTA's estimate too.
The check fails if the two estimates from that file differ by over two standard deviations of the
simulated errors, or if the band misses the true detection.
"""

import numpy as np
import pandas as pd
from scipy.stats import norm

import mbt_bayes as mbt
from verification.common import FALSE_ALARM, Runner, Verdict, available, judge, path_of, show
from verification.seasonal import coverage_claims, fit_pulse

DATASETS, FIRST, LAST, BIRTHS_A_YEAR = 40, 51, 70, 8.5
LOG_HAZARD, AGEING, PER_WEIGHT, DETECTION = -4, 0.15, 0.2, 0.6
BIRTH_KNOWN, DEATH_KNOWN, MOST_BIAS = 0.55, 0.33, 0.01
AGES = np.arange(1, 20)
TRUTH = np.exp(-np.exp(LOG_HAZARD) * np.expm1(AGEING * AGES) / AGEING)  # of a mean female
BY_BASTA = np.exp(-np.exp(-3.582) * np.expm1(0.132 * AGES) / 0.132)  # its fit to its own file
RULES = {"seen while alive": 0, "unseen in the year of death": 1}


def study(unseen_years: int, rng: np.random.Generator) -> pd.DataFrame:
    """Females in BaSTA's layout, where a year of 0 is unknown."""
    size = rng.poisson(BIRTHS_A_YEAR * LAST)
    born, hazard = rng.integers(1, LAST + 1, size), np.exp(rng.normal(LOG_HAZARD, PER_WEIGHT, size))
    died = born + (np.log1p(AGEING * rng.standard_exponential(size) / hazard) / AGEING).astype(int)
    years = np.arange(FIRST, LAST + 1)
    present = (years > born[:, None]) & (years <= died[:, None] - unseen_years)
    seen = present & (rng.random(present.shape) < DETECTION)
    marked = (born >= FIRST) & (rng.random(size) < BIRTH_KNOWN)
    found = marked & (rng.random(size) < DEATH_KNOWN) & (died <= LAST)
    columns = {"id": range(size), "birth": born * marked, "death": died * found}
    columns |= {f"Y.{year}": 1 * column for year, column in zip(years, seen.T, strict=True)}
    return pd.DataFrame(columns)[marked | seen.any(1)]


def judged(source: object, seed: int) -> dict[str, float]:
    """How the default fit's survival compares with the truth, on average over the ages."""
    fit = fit_pulse(mbt.read_life_vectors(source, layout="sightings", entry_age="1+"), seed)
    bands = fit.bands(AGES)
    survival, seen = (bands[bands.curve == name] for name in ("survival", "detection"))
    return {
        "converged": fit.converged,
        "error": np.mean(survival.estimate - TRUTH),
        "distance": np.mean(abs(survival.estimate - TRUTH)),
        "survival": np.mean((survival.lower <= TRUTH) & (survival.upper >= TRUTH)),
        "detection": float(seen.lower.iloc[0] <= DETECTION <= seen.upper.iloc[0]),
    }


def simulated(rule: str, number: int) -> dict:
    table = study(RULES[rule], np.random.default_rng([18, number]))
    return {"rule": rule} | judged(table, number)


def verify(run: Runner) -> Verdict:
    found = pd.DataFrame(run(simulated, [(rule, n) for n in range(DATASETS) for rule in RULES]))
    cells = found.groupby("rule")
    show(f"Errors in survival, and coverage, in {DATASETS} simulated studies a row", cells.mean())
    show("Standard errors", cells.sem())
    plain, like_basta = map(cells.get_group, RULES)
    least_bias = abs(plain.error.mean()) - norm.isf(FALSE_ALARM / 2) * plain.error.sem()
    claims: dict[str, Verdict] = {"survival is not biased": least_bias <= MOST_BIAS}
    claims |= coverage_claims(plain.groupby("rule")[["survival", "detection"]], least=0.88, most=1)
    agrees = None
    if available("basta"):
        (own,) = run(judged, [(path_of("basta"), 1)])
        show("BaSTA's own females", pd.DataFrame([own]))
        print(f"{np.sum(like_basta.distance > own['distance'])} simulated studies are further off.")
        apart = abs(own["error"] - np.mean(BY_BASTA - TRUTH))
        agrees = own["converged"] and own["detection"] and apart <= 2 * like_basta.error.std()
    return judge(claims | {"the fit to BaSTA's own file agrees with BaSTA's": agrees})
