"""Reading a long table of a million rows (simulated)."""

import tempfile
from pathlib import Path

import mbt_bayes as mbt
from benchmarks.timing import timed

LIVES = 320_000


def measure() -> None:
    table = mbt.example_tree("example3").simulate(LIVES, 15, seed=1).to_frame()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "lives.csv")
        for order, rows in {
            "in order": table,
            "shuffled": table.sample(frac=1, random_state=1),
        }.items():
            rows.to_csv(path, index=False)
            print(f"{len(rows):,} rows, {order}: {timed(mbt.read_life_vectors, path)[1]:.1f} s")
