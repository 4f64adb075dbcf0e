"""What a user of the command waits for, as a multiple of the wait for its libraries.

Set MBT_BAYES_BASELINE to a folder that holds another version's ``mbt_bayes``, such as a checkout of
a release, to compare the two as well.
"""

import json
import os
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import Finished, command, python
from verification.common import PUBLISHED, available, dataset, path_of

IMPORTS = "import pymc, nutpie, arviz, matplotlib.pyplot"
ROUNDS = 3
ROOT = Path(__file__).parents[1]

# It uses only what every version has, and prints a line of JSON.
PROBE = """
import json, time, timeit
import numpy as np, pymc as pm, pytensor, mbt_bayes as mbt

lives = mbt.example("example3")
model = mbt.build_model(lives, 4)
(z,), density = model.value_vars, model.logp()
outputs = [density, pytensor.grad(density, z)]
gradient = pm.pytensorf.compile([z], outputs, mode="NUMBA", trust_input=True)
point = np.full(11, 0.1)
gradient(point)
seconds = min(timeit.repeat(lambda: gradient(point), number=500, repeat=15)) / 500

mbt.fit(lives, 4, seed=0, progress=False)
rates = []
for seed in range(1, 6):
    start = time.perf_counter()
    ess = mbt.fit(lives, 4, seed=seed, progress=False).diagnostics().table.ess_bulk.min()
    rates.append(ess / (time.perf_counter() - start))
print(json.dumps({"gradient (us)": 1e6 * seconds, "ESS a second": np.median(rates)}))
"""


def best_seconds(runs: dict[str, Callable[[], Finished]]) -> pd.Series:
    """The best of several rounds, after one that fills the caches. The runs take turns."""
    rounds = [{name: run().seconds for name, run in runs.items()} for _ in range(1 + ROUNDS)]
    return pd.DataFrame(rounds[1:]).min()


def empty_caches(folder: Path) -> dict[str, str]:
    flags = f"{os.environ.get('PYTENSOR_FLAGS', '')},base_compiledir={folder / 'pytensor'}"
    return {"NUMBA_CACHE_DIR": str(folder / "numba"), "PYTENSOR_FLAGS": flags.lstrip(",")}


def with_fewer_lives(name: str, folder: Path) -> Path:
    """A file of three quarters of the lives, whose posterior is about as hard to sample."""
    lives, path = dataset(name), folder / "fewer.csv"
    lives[np.arange(len(lives)) % 4 > 0].to_frame().to_csv(path, index=False)
    return path


def warm(data: object, fewer: Path, folder: Path) -> None:
    fit = partial(command, "fit", "--seed=1", f"--out={folder / 'out'}")
    caches = empty_caches(folder / "caches")
    first = fit(data, "--phases=4", **caches)
    # These data are new to the caches, so any compiling that depends on their size would show.
    other = fit(fewer, "--phases=4", **caches)
    for name, run in {"the first run": first, "then other data": other}.items():
        compiled = "compiles" if "Compiling" in run.messages else "compiles nothing"
        print(f"4 phases, {name}: {run.seconds:.1f} s; it {compiled}.")
    cases = {  # the arguments, and the greatest ratio that is aimed at
        "4 phases": ((data, "--phases=4"), 2.2),
        "4 phases, data of another size": ((fewer, "--phases=4"), 2.2),
        "birth pulse": ((data, "--life-cycle=birth-pulse"), 3.0),
        "auto": ((data, "--life-cycle=auto"), 10.0),
    }
    runs = {name: partial(fit, *arguments, **caches) for name, (arguments, _) in cases.items()}
    seconds = best_seconds({"the imports": partial(python, IMPORTS, **caches)} | runs)
    table = pd.DataFrame({"seconds": seconds, "ratio": seconds / seconds["the imports"]})
    table["target"] = pd.Series({name: target for name, (_, target) in cases.items()})
    table["met"] = (table.ratio <= table.target).where(table.target.notna())
    print(table.round(2).to_string(na_rep=""))


def one_version(data: object, source: Path, folder: Path) -> dict[str, float]:
    environment = empty_caches(folder) | {"PYTHONPATH": str(source)}
    fit = partial(command, "fit", data, "--phases=4", "--seed=1", f"--out={folder}", **environment)
    waits = {"first run (s)": fit().seconds, "warm run (s)": fit().seconds}
    return waits | json.loads(python(PROBE, **environment).messages.splitlines()[-1])


def side_by_side(data: object, baseline: Path, folder: Path) -> None:
    """Medians of several rounds, each from empty caches. The versions take turns."""
    rounds = {
        (name, turn): one_version(data, source, folder / f"{name}{turn}")
        for turn in range(ROUNDS)
        for name, source in {"baseline": baseline, "current": ROOT}.items()
    }
    table = pd.DataFrame(rounds).T.groupby(level=0).median().T
    print(table.assign(ratio=table.current / table.baseline).round(2).to_string())


def measure() -> None:
    baseline = os.environ.get("MBT_BAYES_BASELINE")
    if baseline and not Path(baseline, "mbt_bayes", "__init__.py").is_file():
        raise SystemExit(f"MBT_BAYES_BASELINE is {baseline}, which holds no package mbt_bayes.")
    print(f"mbt-bayes --help: {min(command('--help').seconds for _ in range(5)):.2f} s")
    name = "squirrels" if available("squirrels") else "robin-like"
    data = path_of(name) if name in PUBLISHED else name
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        warm(data, with_fewer_lives(name, folder), folder)
        if baseline:
            side_by_side(data, Path(baseline).resolve(), folder)
