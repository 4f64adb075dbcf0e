"""The comparison routines, on all cores, after compilation."""

from collections.abc import Callable
from typing import Any

import mbt_bayes as mbt
from benchmarks.timing import QUIET, timed
from verification.common import COUNTRIES, available, dataset

MOST_PHASES = 15


def report(title: str, function: Callable[..., Any], name: str, phases: Any) -> Any:
    result, seconds = timed(function, dataset(name), phases, **QUIET)
    print(f"{title}, {name}, {phases} phases: {seconds:.1f} s", flush=True)
    return result


def measure() -> None:
    mbt.bootstrap(mbt.example("example1"), 1, replicates=2, **QUIET)
    mbt.fit_least_squares(mbt.example("example1"), 1, **QUIET)
    if available("squirrels"):
        report("MLE", mbt.fit_mle, "squirrels", 8)
        report("200 bootstrap replicates", mbt.bootstrap, "squirrels", 4)
    for country in filter(available, COUNTRIES):
        fit = report("Least squares", mbt.fit_least_squares, country, 22)
        print(f"  F = {fit.objective:.4f}; old model {fit.baseline.objective:.4f}")
    report("AIC, CV and MSIL", mbt.select_phases, "robin-like", range(1, MOST_PHASES + 1))
