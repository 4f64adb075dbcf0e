"""Inbreeding in a pedigree of 100,000 animals over 20 generations (simulated)."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import python

GENERATIONS, SIZE = 20, 5_000


def simulated(fathers: int, overlap: int) -> pd.DataFrame:
    """Random mating, among the females and the first males of the last few generations."""
    rng, ids = np.random.default_rng(1), np.arange(GENERATIONS * SIZE)
    generation = ids // SIZE

    def parents(number: int, first: int) -> np.ndarray:
        cohort = np.maximum(generation - 1 - rng.integers(overlap, size=len(ids)), 0)
        chosen = SIZE * cohort + 2 * rng.integers(number, size=len(ids)) + first
        return np.where(generation > 0, chosen, 0)

    return pd.DataFrame({"id": ids + 1, "dam": parents(SIZE // 2, 1), "sire": parents(fathers, 2)})


def measure() -> None:
    designs = {
        "50 fathers a generation": (50, 1),
        "random mating": (SIZE // 2, 1),
        "random mating, overlapping generations": (SIZE // 2, 4),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "pedigree.csv")
        for name, design in designs.items():
            simulated(*design).to_csv(path, index=False)
            run = python("import sys, mbt_bayes; mbt_bayes.read_pedigree(sys.argv[1])", path)
            print(f"{name}: {run.seconds:.1f} s, {run.megabytes:.0f} MB")
