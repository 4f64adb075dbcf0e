"""How the log-likelihood with its gradient grows with the data and the model (simulated)."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import mbt_bayes as mbt
from benchmarks.timing import command, seconds_a_call, timed
from mbt_bayes.birth_flow.numerics.objective import log_likelihood
from mbt_bayes.birth_flow.search.problems import lives_problem

FIGURE = Path("out/bench/scale.png")
TRUTH = mbt.example_tree("example3")
SIZES, PHASES = (500, 10_000, 100_000, 1_000_000), (2, 4, 8, 16, 32, 50)
COUNTS, RATES = (1, 10, 30, 100, 300), (1, 100, 10_000)
WHOLE_FIT_LIVES, WHOLE_FIT_PHASES = 100_000, 5


def cost(lives: mbt.LifeVectors, phases: int = 4, gamma: float = 0.3) -> dict[str, float]:
    """Example 3's rates, stretched over the phases. Memory is the peak of preparing and a call."""
    places = np.linspace(0, 3, phases)
    lam, mu = (np.interp(places, range(4), rate) for rate in (TRUTH.lam, TRUTH.mu))
    theta = np.concatenate([[gamma], np.full(phases - 2, 0.3 * phases / 4), lam, mu])
    problem, preparing = timed(lives_problem, lives)
    seconds = seconds_a_call({"call": partial(log_likelihood, problem, theta)}, rounds=5)["call"]
    tracemalloc.start()
    log_likelihood(lives_problem(lives), theta)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"ms a call": 1e3 * seconds, "ms to prepare": 1e3 * preparing, "MB": peak / 2**20}


def with_largest_count(lives: mbt.LifeVectors, count: int) -> mbt.LifeVectors:
    return mbt.LifeVectors([[count, -1], *([min(k, count) for k in life] for life in lives)])


def draw(table: pd.DataFrame) -> None:
    parts = table.groupby(level=0, sort=False)
    figure, axes = plt.subplots(1, 4, figsize=(12, 3), sharey=True, layout="constrained")
    for ax, (name, part) in zip(axes, parts, strict=True):
        values = part.index.get_level_values(1)
        ax.loglog(values, part["ms a call"], "o-")
        ax.set_xticks(values, [f"{value:,}" for value in values], fontsize=9)
        ax.set_xticks([], minor=True)
        ax.set_xlabel(name.capitalize())
        ax.grid(alpha=0.3)
    axes[0].set_ylabel("Value with gradient (ms)")
    figure.suptitle("Example 3 (simulated): 500 lives and 4 phases, except as varied")
    FIGURE.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(FIGURE, dpi=110)


def whole_fit() -> None:
    with tempfile.TemporaryDirectory() as folder:
        lives = Path(folder, "lives.csv")
        command("simulate", "robin-like", f"--size={WHOLE_FIT_LIVES}", "--seed=1", f"--out={lives}")
        run = command("fit", lives, f"--phases={WHOLE_FIT_PHASES}", "--seed=1", f"--out={folder}")
    print(
        f"mbt-bayes fit, {WHOLE_FIT_LIVES:,} robin-like lives, {WHOLE_FIT_PHASES} phases: "
        f"{run.seconds:.0f} s, {run.megabytes:.0f} MB, exit status {run.status}"
    )


def measure() -> None:
    whole_fit()  # first, since Linux counts the parent's peak memory in a child's
    lives, rows = mbt.example("example3"), {}
    cost(lives)
    for size in SIZES:
        rows["lives", size] = cost(TRUTH.simulate(size, 15, seed=1))
    for phases in PHASES:
        rows["phases", phases] = cost(lives, phases)
    for count in COUNTS:
        rows["largest count", count] = cost(with_largest_count(lives, count))
    for rate in RATES:
        rows["one rate (a year)", rate] = cost(lives, gamma=rate)
    table = pd.DataFrame(rows).T
    print(table.round(3).to_string())
    draw(table)
