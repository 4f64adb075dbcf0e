"""Simulation-based calibration of the curves and R0.

Trees are drawn from a fixed prior, lives from each tree, and a posterior from those lives under the
same prior. If every step is right, the share of posterior draws below the true value is uniform.
Every second data set has late entry and censoring. The Kolmogorov-Smirnov test looks for a shift,
and the same test on the distance from the median looks for bands of the wrong width.
"""

import numpy as np
import pandas as pd
from scipy.stats import kstest

import mbt_bayes as mbt
from mbt_bayes.core.trees import Trees
from verification.common import CURVES, FALSE_ALARM, QUIET, Runner, field_study, show

DATASETS, PHASES, LIVES, HORIZON, AGES = 200, 3, 150, 12, [0, 2, 5]
# The medians are given, so that the prior does not depend on the data. Births are held closer than
# by default, under which a few trees have hundreds of offspring a year and take most of the time.
PRIORS = mbt.Priors(gamma=0.5, lam=0.4, mu=0.3, lam_sd=1.5)
QUANTITIES = [
    f"{name} at {age}" for name in CURVES for age in AGES if (name, age) != ("survival", 0)
]


def outputs(trees: Trees, lives: mbt.LifeVectors) -> dict[str, np.ndarray]:
    """The log-likelihood is there because it exposes a sampler that ignores part of the data."""
    values = {name: getattr(trees, name.split()[0])(int(name.split()[-1])) for name in QUANTITIES}
    return values | {
        "R0": trees.net_reproduction(),
        "log-likelihood": trees.log_likelihood(lives).sum(-1),
    }


def ranks(number: int) -> dict[str, float]:
    rng = np.random.default_rng([1, number])
    truth = PRIORS.sample(mbt.example("example1"), PHASES, size=1, seed=number)[0]
    if number % 2:
        lives = field_study(truth, LIVES, HORIZON, rng)
    else:
        lives = truth.simulate(LIVES, HORIZON, seed=rng)
    fit = mbt.fit(lives, PHASES, priors=PRIORS, draws=500, max_draws=8000, seed=number, **QUIET)
    return ranks_of(truth, fit, rng)


def ranks_of(truth: Trees, fit: mbt.Posterior, rng: np.random.Generator) -> dict[str, float]:
    """The share of about 500 draws below each true value, and whether the fit converged."""
    draws = fit.trees[:: max(len(fit.trees) // 500, 1)]
    drawn, result = outputs(draws, fit.data), {"converged": fit.converged}
    for name, true in outputs(truth, fit.data).items():
        # Ties, as when extinction is certain, are broken at random.
        below, equal = np.sum(drawn[name] < true), np.sum(drawn[name] == true)
        result[name] = (below + rng.random() * (equal + 1)) / (len(draws) + 1)
    return result


def judged(rows: list[dict[str, float]]) -> bool:
    """Whether the results of ``ranks_of``, one for each data set, could be uniform."""
    found = pd.DataFrame(rows)
    converged, folded = found.pop("converged"), 2 * abs(found - 0.5)
    table = pd.DataFrame(
        {
            "in 50% band": (folded < 0.5).mean(),
            "in 95% band": (folded < 0.95).mean(),
            "p, shift": found.apply(lambda column: kstest(column, "uniform").pvalue),
            "p, width": folded.apply(lambda column: kstest(column, "uniform").pvalue),
        }
    )
    p_values = table[["p, shift", "p, width"]].to_numpy()
    least = FALSE_ALARM / p_values.size
    show(f"{len(rows)} simulated data sets; {converged.sum()} converged, and all are kept", table)
    print(f"The least p-value is {p_values.min():.4f}; below {least:.4f} fails.")
    return bool(p_values.min() >= least)


def verify(run: Runner) -> bool:
    return judged(run(ranks, [(number,) for number in range(DATASETS)]))
