"""A warm default report, over the fit of the model that it chooses: CPU seconds on one core."""

import os
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import mbt_bayes as mbt
from benchmarks.timing import QUIET

TARGET = 3.0


def sheep(folder: Path) -> tuple[mbt.LifeVectors, dict[str, Any]]:
    return mbt.read_life_vectors(folder / "soay_sheep/lambs.csv", daughter_share=0.5), {}


def hoopoes(folder: Path) -> tuple[mbt.LifeVectors, dict[str, Any]]:
    lives = mbt.read_life_vectors(
        folder / "recapture/hoopoe.csv",
        layout="sightings",
        entry_age="marked_as",
        codes={"marked_as": {"nestling": 0, "adult": "1+"}},
    )
    return lives, {}


def measure() -> None:
    if "MBT_BAYES_DATA" not in os.environ:
        print("Skipped: set MBT_BAYES_DATA to the folder of published data.")
        return
    options = QUIET | {"jobs": 1}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", mbt.DataWarning)  # the caveats are on the page
        page = Path(folder, "report.html")
        for read in (sheep, hoopoes):
            lives, sources = read(Path(os.environ["MBT_BAYES_DATA"]))
            mbt.report(lives, page, **sources, **options)  # compiles, or loads the caches
            start = time.process_time()
            chosen = mbt.report(lives, page, **sources, **options).life_cycle
            between = time.process_time()
            mbt.fit(lives, life_cycle=chosen, **sources, **options)
            report, fit = between - start, time.process_time() - between
            print(
                f"{read.__name__:<10}report {report:5.1f} s, fit of {chosen.describe()} {fit:5.1f} "
                f"s: {report / fit:.1f} times (target: at most {TARGET:g})",
                flush=True,
            )
