"""Birth pulse at size: many lives, many years, and sightings."""

import os
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import mbt_bayes as mbt
from benchmarks.timing import command, python, seconds_a_call
from benchmarks.waiting import IMPORTS, empty_caches
from mbt_bayes.backend.graph.weighted import posterior_target
from mbt_bayes.core.life_cycle import FitInputs
from verification.common import available, path_of

SIZES = (6_250, 25_000, 100_000)
PULSE = ("--life-cycle=birth-pulse", "--seed=1")
PUBLISHED = {
    "sheep, with years": ("soay_sheep/lambs.csv", "--years", "--daughter-share=0.5"),
    "hoopoes": (
        "recapture/hoopoe.csv",
        "--layout=sightings",
        "--entry-age=marked_as",
        "--codes=marked_as:nestling=0,adult=1+",
    ),
}


def warm_commands(folder: str) -> pd.DataFrame:
    """Whole runs of ``mbt-bayes fit``, each after one that compiles its kind of model."""
    out, runs = f"--out={folder}", {}
    command("fit", "seasonal", *PULSE, out)
    for size in SIZES:
        command("simulate", "seasonal", f"--size={size}", "--seed=1", f"--out={folder}/lives.csv")
        runs[f"{size:,} simulated lives"] = command("fit", f"{folder}/lives.csv", *PULSE, out)
    for name, (file, *options) in PUBLISHED.items():
        if (path := Path(os.environ.get("MBT_BAYES_DATA", ""), file)).is_file():
            runs[name] = [command("fit", path, *options, *PULSE, out) for _ in range(2)][-1]
        else:
            print(f"Skipped the {name}: set MBT_BAYES_DATA to a folder that holds {file}.")
    return pd.DataFrame(runs.values(), runs).drop(columns="messages")


def gradients_with_years() -> pd.DataFrame:
    """Each female has a trait of her own, so that no two share any of the work."""
    tree, rng, calls, rows = mbt.example_tree("seasonal"), np.random.default_rng(1), {}, {}
    cycle = mbt.BirthPulse(mortality="s(age) + trait", years=True)
    for size in (1_000, 4_000, 16_000, 64_000):
        lives = mbt.LifeVectors(
            tree.simulate(size, 15, seed=rng),
            birth_years=rng.integers(2000, 2020, size),
            covariates={"trait": rng.standard_normal(size)},
        )
        evidence = FitInputs(lives)
        plan = cycle.settled(evidence, 1, 1)[0].sampling_plan(evidence, 1, 1)
        target = posterior_target(plan.model, plan.log_densities)
        calls[size] = partial(target.evaluate, target.coordinates.initial)
        rows[size] = lives.to_rates().at_risk.sum()
    table = pd.DataFrame({"female-years": rows, "ms": 1e3 * seconds_a_call(calls, rounds=5)})
    return table.assign(**{"µs a female-year": 1e3 * table.ms / table["female-years"]})


def first_fits(folder: Path) -> pd.DataFrame:
    """From empty caches, each kind of model once and then again, over the time of the imports."""
    caches = empty_caches(folder)
    fit = partial(command, "fit", *PULSE, f"--out={folder / 'out'}", **caches)
    imports = min(python(IMPORTS, **caches).seconds for _ in range(3))
    kinds = {
        "the very first fit": (path_of("squirrels") if available("squirrels") else "seasonal",),
        "then with years": ("seasonal-years", "--years"),
        "then other formulas": ("seasonal-years", "--mortality=C(age > 0) + site", "--fertility=1"),
    }
    if available("basta"):
        sightings = path_of("basta"), "--layout=sightings", "--entry-age=1+"
        kinds["then sightings"] = sightings
        kinds["then with a weight each"] = (
            *sightings,
            "--covariates=weight",
            "--mortality=s(age) + weight",
        )
    seconds = {name: [fit(*given).seconds for _ in range(2)] for name, given in kinds.items()}
    table = pd.DataFrame(seconds, ["first", "warm"]).T / imports
    return table.assign(added=table["first"] - table.warm, **{"warm (s)": table.warm * imports})


def measure() -> None:
    with tempfile.TemporaryDirectory() as folder:
        print(first_fits(Path(folder)).round(1).to_string())
        print(warm_commands(folder).round(1).to_string())
    print("A gradient with years and a trait, by the number of lives")
    print(gradients_with_years().round(2).to_string())
