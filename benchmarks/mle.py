"""A 25-start MLE on one core, against the paper's method in SciPy: Example 3 (simulated)."""

import numpy as np
from scipy.linalg import expm
from scipy.optimize import minimize

import mbt_bayes as mbt
from benchmarks.baselines import plain_likelihood
from benchmarks.timing import QUIET, timed
from mbt_bayes.birth_flow.search.estimators import objective_for
from mbt_bayes.birth_flow.search.starts import noisy, paper_seed
from mbt_bayes.core.optimiser import Estimator

NOISY_STARTS = 25


def by_scipy(lives: mbt.LifeVectors, phases: int, starts: list[np.ndarray]) -> float:
    """L-BFGS-B with finite differences, on the log-rates, where it needs the fewest steps."""
    likelihood, bounds = plain_likelihood(lives, phases, np, expm), [(-12, 4)] * (3 * phases - 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = [
            minimize(lambda x: -likelihood(np.exp(x)), np.log(s), bounds=bounds) for s in starts
        ]
    return -np.nanmin([end.fun for end in ends])


def measure() -> None:
    lives, phases, rng = mbt.example("example3"), 4, np.random.default_rng(1)
    seed = paper_seed(lives.to_rates(), phases)
    starts = [seed, *(noisy(seed, rng) for _ in range(NOISY_STARTS))]
    objective = objective_for(Estimator("mle"), lives, phases)
    ours = {
        "Ours, from the same starts": lambda: (
            -min(end.loss for end in objective.descend_all(starts))
        ),
        "fit_mle, which adds more starts": lambda: (
            mbt.fit_mle(lives, phases, jobs=1, **QUIET).log_likelihood
        ),
    }
    best, slow = timed(by_scipy, lives, phases, starts)
    print(f"SciPy: {slow:.1f} s, log-likelihood {best:.4f}")
    for name, work in ours.items():
        best, seconds = min((timed(work) for _ in range(4)), key=lambda run: run[1])
        print(f"{name}: {seconds:.3f} s, {slow / seconds:.0f} times faster, {best:.4f}")
