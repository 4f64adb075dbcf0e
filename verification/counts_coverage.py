"""Coverage of growth, immigration and the last number, in populations of 10, 50 and 500 females.

Each data set is a simulated songbird, counted for 15 years with an error of a tenth. The check
fails if the share of 95% intervals that hold a true value is significantly outside 90% to 99%.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.stats import binom

from verification import counted
from verification.common import FALSE_ALARM, QUIET, Runner, Verdict, judge, show

DATASETS, SIZES, NOMINAL = 150, (10, 50, 500), (0.90, 0.99)


def held(females: int, number: int, **sampling: int) -> dict[str, bool]:
    study, numbers = counted.simulated(females, np.random.default_rng([females, number]))
    fit = study.fit(replace(counted.WOODCHATS, immigration=True), seed=number, **QUIET, **sampling)
    growth = fit.population_growth()
    bands = {
        "own growth": (growth.loc["without immigration"], counted.OWN_GROWTH),
        "growth with immigration": (growth.loc["with immigration"], 0.0),
        "immigration": (fit.coefficients().loc["immigration"], counted.IMMIGRATION),
        # The estimate is continuous, so it holds a whole number if it reaches what rounds to it.
        "last number": (fit.numbers().iloc[-1].round(), numbers[-1]),
    }
    found = {name: band.lower <= truth <= band.upper for name, (band, truth) in bands.items()}
    conflict = any("conflict" in caveat.label for caveat in fit._shared_caveats)
    return found | {"converged": fit.converged, "conflict named": conflict}


def verify(run: Runner) -> Verdict:
    cases = [(size, number) for size in SIZES for number in range(DATASETS)]
    totals = pd.DataFrame(run(held, cases)).groupby([size for size, _ in cases]).sum()
    show(f"Shares of {DATASETS} populations of each size; all are kept", totals / DATASETS)
    totals = totals.drop(columns=["converged", "conflict named"])
    tail = FALSE_ALARM / 2 / totals.size
    fewest, most = binom.ppf(tail, DATASETS, NOMINAL[0]), binom.isf(tail, DATASETS, NOMINAL[1])
    return judge(
        {f"{name} is covered": row.between(fewest, most).all() for name, row in totals.items()}
    )
