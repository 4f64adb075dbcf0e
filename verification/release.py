"""Posteriors agree with those of release 0.1.0, within Monte Carlo error.

The release is taken from the repository's history, unless MBT_BAYES_RELEASE names a folder with it.

The same data are fitted there and here, each in a process of its own and with a seed of its own.
Each total, and each curve at each well-observed age, is cut at the median and the two ends of the
95% interval of all the draws together. The two fits must put the same share of their draws below
each cut, to within the error that their effective sample sizes allow. Both must converge, since
a fit that has not would agree with anything.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import norm

import mbt_bayes as mbt
from verification.common import (
    FALSE_ALARM,
    PUBLISHED,
    QUIET,
    Runner,
    Verdict,
    available,
    dataset,
    judge,
    path_of,
    show,
    well_observed,
)

CASES = {"squirrels": 4, "example1": 3, "marmot": 4}  # phases
RELEASE = "9a9f5a1"
SAMPLING = {"chains": 4, "draws": 4000}
CUTS = (0.025, 0.5, 0.975)
HERE = Path(mbt.__file__).resolve().parents[1]


class Fitted(NamedTuple):
    converged: bool
    draws: dict[str, np.ndarray]  # by output, (chains, draws)


def fitted(folder: Path, name: str, seed: int) -> Fitted:
    """A fit by the package in ``folder``."""
    source = str(path_of(name).resolve()) if name in PUBLISHED else name
    ages = well_observed(dataset(name)).tolist()
    settings = {"phases": CASES[name], "seed": seed, "ages": ages} | SAMPLING | QUIET
    script = Path(__file__).with_name("release_fit.py")
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "fit.npz")
        # -P keeps the script's folder off the path, where its coverage.py would hide another.
        line = [sys.executable, "-P", script, source, json.dumps(settings), out]
        environment = os.environ | {"PYTHONPATH": str(folder)}
        done = subprocess.run(line, env=environment, capture_output=True, text=True)
        if done.returncode != 0:
            raise RuntimeError(f"The fit of {name} by {folder} failed:\n{done.stderr}")
        with np.load(out) as saved:
            if not Path(str(saved["package"])).resolve().is_relative_to(folder / "mbt_bayes"):
                raise RuntimeError(f"The fit was made by {saved['package']}, and not by {folder}.")
            draws = dict(zip(saved["names"].tolist(), saved["draws"], strict=True))
            return Fitted(bool(saved["converged"]), draws)


def effective_size(below: np.ndarray) -> float:
    if below.min() == below.max():
        return below.size
    draws = xr.Dataset({"below": (("chain", "draw"), below.astype(float))})
    return float(az.ess(draws, method="mean")["below"])


def difference(one: np.ndarray, other: np.ndarray, cut: float) -> float:
    """How far apart the shares of two fits' draws below a quantile are, in standard errors."""
    one, other = one.round(10), other.round(10)  # certain extinction is 1 only up to rounding
    together = np.append(one, other)
    if np.isnan(together).any():
        return np.inf
    value = np.quantile(together, cut)
    share = np.mean(together < value)
    if share == 0:
        return 0.0
    one, other = one < value, other < value
    variance = share * (1 - share) * (1 / effective_size(one) + 1 / effective_size(other))
    return abs(one.mean() - other.mean()) / np.sqrt(variance)


def compared(released: Fitted, current: Fitted) -> dict:
    """A row of the table: the worst difference, and the most that chance would give."""
    differences = {
        f"{output}, {cut:.1%}": difference(draws, current.draws[output], cut)
        for output, draws in released.draws.items()
        for cut in CUTS
    }
    worst = max(differences, key=differences.__getitem__)
    return {
        "both converged": released.converged and current.converged,
        "cuts": len(differences),
        "worst at": worst,
        "standard errors": differences[worst],
        "allowed": norm.isf(FALSE_ALARM / (2 * len(CASES) * len(differences))),
    }


def release_folder(scratch: str) -> Path | None:
    """The folder that holds the release; or None, and a message that says why not."""
    name = os.environ.get("MBT_BAYES_RELEASE")
    if name is None:
        line = ["git", "-C", str(HERE), "archive", RELEASE, "mbt_bayes"]
        done = subprocess.run(line, capture_output=True) if shutil.which("git") else None
        if done is None or done.returncode != 0:
            print(f"Skipped: set MBT_BAYES_RELEASE to a folder with release 0.1.0 ({RELEASE}).")
            return None
        subprocess.run(["tar", "-x", "-C", name := scratch], input=done.stdout, check=True)
    start = Path(name, "mbt_bayes", "__init__.py")
    if not (name and start.is_file()) or '__version__ = "0.1.0"' not in start.read_text("utf-8"):
        print(f"Skipped: MBT_BAYES_RELEASE is {name}, which does not hold mbt_bayes 0.1.0.")
        return None
    return Path(name).resolve()


def verify(run: Runner) -> Verdict:
    names = [name for name in CASES if available(name)]
    with tempfile.TemporaryDirectory() as scratch:
        if (folder := release_folder(scratch)) is None:
            return None
        released = run(fitted, [(folder, name, 1) for name in names])
    current = run(fitted, [(HERE, name, 2) for name in names])
    table = pd.DataFrame(map(compared, released, current), names)
    show("The greatest difference from the release", table, 2)
    agree = table["both converged"] & (table["standard errors"] <= table.allowed)
    return judge({f"{name}: both fits converge, and agree": agree.get(name) for name in CASES})
