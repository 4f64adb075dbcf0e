"""Coverage when the number of phases is not known: AIC's choice, against the default of ``fit``.

The check fails if the default's coverage of a curve is significantly below 90%.
"""

import numpy as np
import pandas as pd
from scipy.stats import norm

import mbt_bayes as mbt
from mbt_bayes.birth_flow.search.phases import lowest_aic
from verification.common import CURVES, FALSE_ALARM, QUIET, Runner, show
from verification.coverage import METHODS, shares_covered

DATASETS = 40
EXAMPLES = ("robin-like", "example3")
LIVES, HORIZON = 400, 15


def both_ways(example: str, number: int) -> list[dict]:
    truth = mbt.example_tree(example)
    lives = truth.simulate(LIVES, HORIZON, seed=np.random.default_rng([3, number]))
    rows = []
    for rule, phases in {"AIC": lowest_aic(lives, number, 1)[0], "default": None}.items():
        fit = METHODS["posterior"](lives, phases, seed=number, **QUIET)
        how = {"example": example, "rule": rule, "phases": fit.phases, "converged": fit.converged}
        rows.append(how | shares_covered(fit, truth))
    return rows


def verify(run: Runner) -> bool:
    cases = [(example, number) for number in range(DATASETS) for example in EXAMPLES]
    found = pd.DataFrame([row for rows in run(both_ways, cases) for row in rows])
    cells = found.groupby(["rule", "example"])
    show(f"Means over {DATASETS} simulated data sets a row", cells.mean())
    show("Standard errors", cells[CURVES].sem())
    mean, error = (part.loc["default"] for part in (cells[CURVES].mean(), cells[CURVES].sem()))
    return bool((mean + norm.isf(FALSE_ALARM / mean.size) * error >= 0.9).all(axis=None))
