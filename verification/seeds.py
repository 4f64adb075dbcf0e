"""Five seeds of the default fit agree, on simulated and on real animals.

Every fit must converge, and the medians of a curve must differ by under a tenth of its band's width
at every well-observed age.
"""

import time

import numpy as np
import pandas as pd

import mbt_bayes as mbt
from verification.common import (
    QUIET,
    Runner,
    Verdict,
    available,
    dataset,
    judge,
    show,
    well_observed,
)

SEEDS = range(1, 6)
CASES = [
    *[("example1", 3), ("example2", 4), ("example3", 4), ("squirrels", 4), ("marmot", 4)],
    *[(name, 8) for name in ("example1", "example2", "example3", "robin-like")],
    *[(name, 8) for name in ("squirrels", "whales", "sparrows")],
]


def judged_fit(data: object, phases: int, seed: int) -> tuple[mbt.Posterior, dict]:
    """A default fit, and its diagnostics and cost."""
    start = time.process_time()
    fit = mbt.fit(data, phases, seed=seed, **QUIET)
    report = fit.diagnostics()
    return fit, {
        "converged": fit.converged,
        "R-hat": report.max_r_hat,
        "ESS": report.min_ess,
        "divergent %": 100 * report.divergences / report.draws,
        "CPU s": time.process_time() - start,
    }


def one_seed(name: str, phases: int, seed: int) -> tuple[dict, pd.DataFrame]:
    fit, figures = judged_fit(dataset(name), phases, seed)
    return figures, fit.bands(well_observed(fit.data))


def disagreement(bands: tuple[pd.DataFrame, ...]) -> float:
    """The widest range of the medians across seeds, over the mean width of the band."""
    spread = np.ptp([band.estimate for band in bands], axis=0)
    width = np.mean([band.upper - band.lower for band in bands], axis=0)
    return float(np.max(spread / np.maximum(width, 1e-9)))


def verify(run: Runner) -> Verdict:
    cases = [case for case in CASES if available(case[0])]
    results = iter(run(one_seed, [(*case, seed) for case in cases for seed in SEEDS]))
    rows = {}
    claims: dict[str, Verdict] = {
        f"{name}, {n} phases": None for name, n in CASES if (name, n) not in cases
    }
    for name, n in cases:
        figures, bands = zip(*(next(results) for _ in SEEDS), strict=True)
        fits = pd.DataFrame(figures)
        worst = {"converged": "sum", "R-hat": "max", "ESS": "min", "divergent %": "max"}
        apart = disagreement(bands)
        rows[name, n] = dict(fits.agg(worst | {"CPU s": "max"})) | {"disagreement": apart}
        claims[f"{name}, {n} phases: the seeds converge and agree"] = (
            fits.converged.all() and apart < 0.1
        )
    table = pd.DataFrame(rows).T.rename_axis(["data", "phases"])
    show(f"The worst of {len(SEEDS)} seeds", table)
    return judge(claims)
