"""Does the scoring of incomplete lives bias MSIL, or the number of phases that it chooses?

Lives are simulated from the paper's Example 3, and then spoiled: some enter late, most are
followed for a few years only, and counts go missing, more often in the year of death. Trees are
fitted to the spoiled training folds. The same trees are then scored in five ways:

    exact      the loss against the true tree, which needs no test lives
    complete   the test lives as they were before they were spoiled
    weighted   the spoiled test lives, as select_phases scores them
    dropped    only the spoiled test lives that still lie in one cell, unweighted
    as seen    each spoiled test life's own probability, put in place of that of a cell

The check fails if the weighted score, or its choice, is off by over 3 standard errors.
"""

import numpy as np
import pandas as pd

import mbt_bayes as mbt
from mbt_bayes.core.optimiser import Estimator
from mbt_bayes.inference.selection.held_out import assign_folds, held_out
from mbt_bayes.inference.selection.msil import Partition, cells_of
from mbt_bayes.inference.selection.scores import Fitter
from verification.common import Runner

DATASETS, TRUTH, PHASES = 60, mbt.example_tree("example3"), [1, 2, 3, 4]
PARTITION = Partition(max_count=2, widths=np.ones(4))
WAYS = ["exact", "complete", "weighted", "dropped", "as seen"]


def simulate(rng: np.random.Generator) -> tuple[mbt.LifeVectors, mbt.LifeVectors]:
    """The same 500 females, complete and spoiled."""
    complete, spoiled, entry = [], [], []
    for life in TRUTH.simulate(1500, 15, seed=rng):
        first = int(rng.integers(1, 3)) * (rng.random() < 0.3)
        if life[-1] == -1 and len(life) - 1 <= first:
            continue  # she died unseen
        end = first + int(rng.integers(1, 7))
        seen = np.array(life if len(life) <= end + 1 else [*life[:end], -2])
        missed = rng.random(len(seen)) < np.where(np.roll(seen, -1) == -1, 0.3, 0.1)
        seen[(missed & (seen >= 0)) | (np.arange(len(seen)) < first)] = -2
        complete.append(life)
        spoiled.append(seen)
        entry.append(first)
    return mbt.LifeVectors(complete[:500]), mbt.LifeVectors(spoiled[:500], entry=entry[:500])


def one_dataset(seed: int) -> np.ndarray:
    """MSIL, less its constant, by way of scoring and by number of phases."""
    rng = np.random.default_rng(seed)
    complete, spoiled = simulate(rng)
    tests = assign_folds(len(spoiled), 5, rng)
    cycles = [mbt.BirthFlow(n) for n in PHASES]
    fitter = Fitter(Estimator("mle", starts=2), cycles, seed, jobs=1, progress=False)
    fits = fitter([spoiled[~test] for test in tests], "folds")

    def exact(tree: mbt.MBT, test: np.ndarray) -> np.ndarray:
        return np.full(test.sum(), PARTITION.loss(tree, TRUTH) - PARTITION.inner(TRUTH, TRUTH))

    def as_seen(tree: mbt.MBT, test: np.ndarray) -> np.ndarray:
        return PARTITION.inner(tree, tree) - 2 * np.exp(tree.log_likelihood(spoiled[test]))

    whole, cells = cells_of(complete, PARTITION), cells_of(spoiled, PARTITION)
    scored = held_out(tests, fits, cells.scores)
    return np.array(
        [
            held_out(tests, fits, exact).mean(1),
            held_out(tests, fits, whole.scores)[:, spoiled.entry == 0].mean(1),
            scored @ cells.weights,
            scored[:, cells.weights > 0].mean(1),
            held_out(tests, fits, as_seen).mean(1),
        ]
    )


def mean_and_error(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return values.mean(0), values.std(0, ddof=1) / np.sqrt(len(values))


def verify(run: Runner) -> bool:
    scores = np.array(run(one_dataset, [(seed,) for seed in range(DATASETS)]))
    bias, error = mean_and_error(scores[:, 1:] - scores[:, :1])
    # Only differences between numbers of phases can sway the choice.
    gaps = np.diff(scores, axis=2)
    gap_bias, gap_error = mean_and_error(gaps[:, 1:] - gaps[:, :1])
    chosen = np.array(PHASES)[scores.argmin(2)]
    shift, shift_error = mean_and_error(chosen[:, 1:] - chosen[:, 1:2])

    def show(title: str, rows: object, columns: list) -> None:
        print(f"\n{title}\n{pd.DataFrame(rows, WAYS[-len(rows) :], columns).to_string()}")

    def with_errors(means: np.ndarray, errors: np.ndarray) -> np.ndarray:
        return np.vectorize("{:+.3f} ({:.3f})".format)(means, errors)

    print(f"{DATASETS} simulated sets of 500 lives; standard errors in brackets.")
    show("Bias x 1,000, by phases", with_errors(1e3 * bias, 1e3 * error), PHASES)
    steps = [f"{n} to {n + 1}" for n in PHASES[:-1]]
    show("Bias x 1,000 in the change", with_errors(1e3 * gap_bias, 1e3 * gap_error), steps)
    show("Times chosen", (chosen[..., None] == PHASES).sum(0), PHASES)
    show("Choice less that from complete lives", with_errors(shift, shift_error), ["phases"])
    pairs = [(bias, error), (gap_bias, gap_error), (shift, shift_error)]
    weighted = WAYS[1:].index("weighted")
    return all(np.all(abs(mean[weighted]) <= 3 * spread[weighted]) for mean, spread in pairs)
