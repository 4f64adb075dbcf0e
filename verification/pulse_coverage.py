"""Coverage of birth pulse's 95% bands when the truth is not a spline.

One species has Siler's mortality, and one stops breeding abruptly. Each simulated data set gives
the share of all its ages, up to the oldest female's, at which a band holds the true curve; and the
same for its old ages alone, where fewer than ten are at risk. The check fails if coverage, all
together, is outside 92% to 99%, or if any curve's in any row is significantly under 95%.
"""

import numpy as np
import pandas as pd

import mbt_bayes as mbt
from verification.common import CURVES, Runner, Verdict, judge, show
from verification.seasonal import SPECIES, coverage_claims, covered, fit_pulse

DATASETS, SIZES, FEW = 50, (50, 500), 10


def shares(species: str, size: int, number: int) -> list[dict]:
    rng = np.random.default_rng([5, list(SPECIES).index(species), size, number])
    lives = mbt.LifeVectors(SPECIES[species].lives(size, rng), label="simulated")
    fit, truth = fit_pulse(lives, number), SPECIES[species].tree
    bands, rates = covered(fit, truth), lives.to_rates()
    old = bands.age.isin(rates.ages[rates.at_risk < FEW])
    total = fit.summary().loc["net_reproduction"]
    case = {"species": species, "lives": size, "converged": fit.converged}
    case["R0"] = total.lower <= truth.net_reproduction() <= total.upper
    return [
        case | {"ages": ages} | rows.groupby("curve").held.mean().to_dict()
        for ages, rows in (("all", bands), ("old", bands[old]))
    ]


def verify(run: Runner) -> Verdict:
    cases = [(name, size, n) for n in range(DATASETS) for name in SPECIES for size in SIZES]
    found = pd.DataFrame([row for rows in run(shares, cases) for row in rows])
    cells = found.groupby(["ages", "species", "lives"])
    means = cells[[*CURVES, "R0", "barren"]].mean().assign(converged=cells.converged.sum())
    show(f"Coverage, in {DATASETS} simulated data sets a row", means)
    show("Its standard error", cells[CURVES].sem())
    show("All together", found.groupby("ages")[[*CURVES, "R0"]].mean())
    return judge(coverage_claims(cells[CURVES]))
