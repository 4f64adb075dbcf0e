"""Coverage when the number of phases is not known: AIC's choice, against the default of ``fit``.

The check fails if the default's 95% bands, as measured, cover any curve under 90% of the time.
Those five points are the whole allowance for chance.
"""

import numpy as np
import pandas as pd

import mbt_bayes as mbt
from mbt_bayes.birth_flow.search.phases import lowest_aic
from verification.common import CURVES, QUIET, Runner, Verdict, judge, show
from verification.coverage import METHODS, shares_covered

DATASETS = 40
EXAMPLES = ("robin-like", "example3")
LIVES, HORIZON = 400, 15
LEAST_COVERAGE = 0.9


def both_ways(example: str, number: int) -> list[dict]:
    truth = mbt.example_tree(example)
    lives = truth.simulate(LIVES, HORIZON, seed=np.random.default_rng([3, number]))
    rows = []
    for rule, phases in {"AIC": lowest_aic(lives, number, 1)[0], "default": None}.items():
        fit = METHODS["posterior"](lives, phases, seed=number, **QUIET)
        how = {"example": example, "rule": rule, "phases": fit.phases, "converged": fit.converged}
        rows.append(how | shares_covered(fit, truth))
    return rows


def verify(run: Runner) -> Verdict:
    cases = [(example, number) for number in range(DATASETS) for example in EXAMPLES]
    found = pd.DataFrame([row for rows in run(both_ways, cases) for row in rows])
    cells = found.groupby(["rule", "example"])
    show(f"Means over {DATASETS} simulated data sets a row", cells.mean())
    show("Standard errors", cells[CURVES].sem())
    default = cells[CURVES].mean().loc["default"]
    return judge(
        {
            f"{example}: {curve} is covered {LEAST_COVERAGE:.0%} of the time or more": (
                default.loc[example, curve] >= LEAST_COVERAGE
            )
            for example in EXAMPLES
            for curve in CURVES
        }
    )
