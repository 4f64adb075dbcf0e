"""The comparison routines: optima, narrow classes, widths of bands, and the bootstrap's starts."""

import numpy as np
import pandas as pd

import mbt_bayes as mbt
from mbt_bayes.inference.classical.resample import drawn_lives
from verification.common import QUIET, UNCERTAIN, Runner, Verdict, available, dataset, judge, show

# The highest log-likelihoods that an independent implementation reached.
KNOWN = {
    ("squirrels", 2): -3123.07,
    ("squirrels", 3): -2916.43,
    ("squirrels", 4): -2890.06,
    ("whales", 4): -759.74,
    ("whales", 8): -735.85,
}
SEEDS = range(1, 6)
REPLICATES = 60
# Two phases that so many lives determine well. The three kinds of band should then agree.
DETERMINED, MANY = mbt.MBT([0.5], [0.4, 1.5], [0.5, 0.25]), 2000


def maxima(name: str, phases: int) -> list[float]:
    return [mbt.fit_mle(dataset(name), phases, seed=s, **QUIET).log_likelihood for s in SEEDS]


def optima(run: Runner) -> dict[str, Verdict]:
    cases = [case for case in KNOWN if available(case[0])]
    found = dict(zip(cases, run(maxima, cases), strict=True))
    if found:
        show("The maximised log-likelihood, by seed", pd.DataFrame(found, SEEDS).T, 2)
    claims: dict[str, Verdict] = {}
    for (name, n), known in KNOWN.items():
        claim = f"{name}, {n} phases: every seed reaches the known maximum, to 0.05"
        claims[claim] = np.min(found[name, n]) > known - 0.05 if (name, n) in found else None
    return claims


def distances_by_width() -> pd.DataFrame:
    times = mbt.EventTimes.simulate(mbt.example_tree("example1"), 500, 15, seed=1)

    def curves(data: object) -> np.ndarray:
        tree, ages = mbt.fit_mle(data, 3, seed=1, **QUIET).tree, np.arange(11)
        return np.array([tree.mortality(ages), tree.fertility(ages)])

    exact = curves(times)
    rows = {w: abs(curves(times.to_lives(w)) - exact).max(1) for w in (5, 2.5, 1, 0.25)}
    return pd.DataFrame(rows, ["mortality", "fertility"]).T.rename_axis("width")


def widths(run: Runner) -> dict[str, Verdict]:
    (table,) = run(distances_by_width, [()])
    show("Example 1: the greatest distance from exact times, over ages 0 to 10", table, 4)
    nearer = (np.diff(table, axis=0) < 0).all()
    return {"each narrower class brings the curves nearer to those from exact times": nearer}


def band_ratios(lives: mbt.LifeVectors, phases: int) -> pd.DataFrame:
    methods = {"posterior": mbt.fit, "delta": mbt.fit_mle}
    fits = {name: method(lives, phases, seed=1, **QUIET) for name, method in methods.items()}
    fits["bootstrap"] = mbt.bootstrap(lives, phases, replicates=1000, seed=1, **QUIET)
    return mbt.compare_bands(fits, range(7)).query("fit != 'posterior'").query(UNCERTAIN)


def bands(run: Runner) -> dict[str, Verdict]:
    """Example 1 is only shown: its third phase is barely supported, so the methods may differ."""
    cases = [(DETERMINED.simulate(MANY, 15, seed=1), 2), (mbt.example("example1"), 3)]
    determined, example = run(band_ratios, cases)
    for name, table in {"Two well-determined phases": determined, "Example 1": example}.items():
        ratios = table.pivot(index=["curve", "fit"], columns="age", values="width_ratio")
        show(f"{name}: the width of a band over the posterior's, by age", ratios, 2)
    claim = "where the data determine the rates, each width is within a quarter of the posterior's"
    return {
        f"{fit}: {claim}": band.width_ratio.between(0.75, 1.25).all()
        for fit, band in determined.groupby("fit")
    }


def against_full_searches() -> tuple[pd.DataFrame, np.ndarray]:
    """The ratio of the spreads, and how far each replicate's log-likelihood falls short."""
    lives = mbt.example("robin-like")
    trees = mbt.bootstrap(lives, 4, replicates=REPLICATES, seed=1, **QUIET).trees
    generators = (np.random.default_rng([1, 0, i]) for i in range(REPLICATES))
    full = [mbt.fit_mle(lives[drawn_lives(lives, rng)], 4, seed=1, **QUIET) for rng in generators]
    gaps = [f.log_likelihood - trees[i].log_likelihood(f.data).sum() for i, f in enumerate(full)]
    ratios = {
        curve: getattr(trees, curve)(range(7)).std(0)
        / np.std([getattr(fit.tree, curve)(range(7)) for fit in full], axis=0)
        for curve in ("mortality", "fertility", "extinction")
    }
    return pd.DataFrame(ratios).T, np.array(gaps)


def replicates(run: Runner) -> dict[str, Verdict]:
    ((table, gaps),) = run(against_full_searches, [()])
    show("Robin-like: the spread of replicates over that after a full search, by age", table, 2)
    print(f"{np.sum(gaps > 0.05)} of {len(gaps)} fall short; the worst by {gaps.max():.2f}")
    claim = "a replicate's few starts give, to a tenth, the spread that a full search gives"
    return {claim: (abs(table - 1) < 0.1).all(axis=None)}


def verify(run: Runner) -> Verdict:
    return judge(optima(run) | widths(run) | bands(run) | replicates(run))
