"""Coverage of the default fit, which does not know the number of phases.

The check fails if its 95% bands, as measured, cover any curve of any tree under 90% of the time, or
if they are on average over a third wider than without the prior's slow phase. The slow phase was
shaped on the first two trees, and on two that are not here. The last three had no part in that.
"""

import numpy as np
import pandas as pd

import mbt_bayes as mbt
from verification.common import (
    CURVES,
    QUIET,
    UNCERTAIN,
    Runner,
    Verdict,
    judge,
    show,
    well_observed,
)
from verification.coverage import METHODS, shares_covered

DATASETS, COMPARED = 60, 10  # the first few are also fitted without the slow phase
LIVES, HORIZON = 400, 15
LEAST_COVERAGE, WIDEST = 0.9, 4 / 3
TREES = {
    "robin-like": mbt.example_tree("robin-like"),
    "example3": mbt.example_tree("example3"),
    "long decline": mbt.MBT([2.5, 2.5, 0.12], [0.02, 0.1, 0.8, 0.5], [0.7, 0.5, 0.15, 0.2]),
    "late peak": mbt.MBT([1, 0.6, 0.4, 0.3], [0.02, 0.3, 0.7, 1, 0.4], [0.5, 0.15, 0.1, 0.2, 0.5]),
    "frail elders": mbt.MBT([5, 0.3, 0.3], [0.05, 0.9, 1.0, 0.9], [1.5, 0.15, 0.25, 0.55]),
}


def one_fit(tree: str, number: int, slow_phase: bool | None) -> dict:
    truth = TREES[tree]
    lives = truth.simulate(LIVES, HORIZON, seed=np.random.default_rng([3, number]))
    priors = mbt.Priors(slow_phase=slow_phase)
    fit = METHODS["posterior"](lives, None, priors=priors, seed=number, **QUIET)
    bands = fit.bands(well_observed(lives)).query(UNCERTAIN)
    widths = (bands.upper - bands.lower).groupby(bands.curve).mean().add_prefix("width of ")
    how = {"tree": tree, "number": number, "phases": fit.phases, "converged": fit.converged}
    return how | shares_covered(fit, truth) | widths.to_dict()


def verify(run: Runner) -> Verdict:
    default, without = (
        pd.DataFrame(run(one_fit, [(tree, n, slow) for n in range(size) for tree in TREES]))
        for size, slow in ((DATASETS, None), (COMPARED, False))
    )
    cells = default.groupby("tree", sort=False)
    coverage = cells[["phases", "converged", *CURVES]].mean()
    show(f"Means over {DATASETS} simulated data sets a row", coverage)
    show("Standard errors", cells[CURVES].sem())
    wider, narrower = (
        fits[fits.number < COMPARED].groupby("tree", sort=False).mean().filter(like="width")
        for fits in (default, without)
    )
    show("Widths, over those without the slow phase", wider / narrower, 2)
    claims = {
        f"{tree}: every curve is covered {LEAST_COVERAGE:.0%} of the time or more": (
            coverage.loc[tree, CURVES].min() >= LEAST_COVERAGE
        )
        for tree in TREES
    }
    narrow = (wider <= WIDEST * narrower).all(axis=None)
    return judge(claims | {"the slow phase widens no curve's band by over a third": narrow})
