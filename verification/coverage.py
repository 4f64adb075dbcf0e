"""Coverage of the 95% posterior, bootstrap and delta bands on the paper's three examples.

Each simulated data set gives the share of its well-observed ages at which a band holds the true
curve. Data sets are independent, so the mean share has an ordinary standard error. The check fails
if a posterior's coverage, as measured, is outside 92% to 98%, which is about three standard errors
each way. It fails too if another's is below 85%: the bootstrap and the delta method are here for
comparison, and are known to fall short near a rate of zero.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import mbt_bayes as mbt
from verification.common import (
    CURVES,
    QUIET,
    UNCERTAIN,
    Runner,
    Verdict,
    field_study,
    judge,
    show,
    well_observed,
)

DATASETS = 100
EXAMPLES = {"example1": (500, 15), "example2": (400, 25), "example3": (500, 15)}  # lives, horizon
DESIGNS = ("complete", "late and censored")
METHODS = {
    "posterior": partial(mbt.fit, draws=500, max_draws=8000),
    "bootstrap": partial(mbt.bootstrap, replicates=100),
    "delta": mbt.fit_mle,
}
WANTED = {"posterior": (0.92, 0.98), "bootstrap": (0.85, 1), "delta": (0.85, 1)}


def shares_covered(fit: Any, truth: mbt.MBT) -> dict[str, float]:
    """The share of well-observed ages covered, by curve; NaN where the fit gives no band."""
    bands = fit.bands(well_observed(fit.data)).query(UNCERTAIN)
    shares = {}
    for name, band in bands.groupby("curve"):
        true = getattr(truth, name)(band.age)
        inside = (band.lower <= true) & (true <= band.upper)
        shares[name] = inside.mean() if band.lower.notna().all() else np.nan
    return shares


def covered(method: str, design: str, example: str, number: int) -> dict:
    truth, (size, horizon) = mbt.example_tree(example), EXAMPLES[example]
    rng = np.random.default_rng([2, DESIGNS.index(design), int(example[-1]), number])
    if design == "complete":
        lives = truth.simulate(size, horizon, seed=rng)
    else:
        lives = field_study(truth, size, horizon, rng)
    fit = METHODS[method](lives, truth.phases, seed=number, **QUIET)
    result = {"method": method, "design": design, "example": example, "converged": fit.converged}
    return result | shares_covered(fit, truth)


def verify(run: Runner) -> Verdict:
    cases = [
        (method, design, example, number)
        for method in METHODS
        for design in DESIGNS
        for number in range(DATASETS)
        for example in EXAMPLES
    ]
    found = pd.DataFrame(run(covered, cases))
    cells = found.groupby(["method", "design", "example"], sort=False)
    counts = {"converged": cells.converged.sum(), "with bands": cells.mortality.count()}
    show(
        f"Coverage, in {DATASETS} simulated data sets a row", cells[CURVES].mean().assign(**counts)
    )
    pooled = found.groupby(["method", "design"], sort=False)[CURVES]
    show("The three examples together", pooled.mean())
    show("Its standard error", pooled.sem())
    claims = {}
    for (method, design), coverage in pooled.mean().iterrows():
        low, high = WANTED[method]
        claim = f"{method}, {design} lives: every curve's coverage is {low:.0%} to {high:.0%}"
        claims[claim] = coverage.between(low, high).all()
    return judge(claims)
