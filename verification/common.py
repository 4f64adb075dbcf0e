"""What the checks share: many fits in parallel, simulated field studies, and the published data."""

import os
import textwrap
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from tqdm import tqdm

import mbt_bayes as mbt

QUIET = {"jobs": 1, "progress": False}
CURVES = ["mortality", "fertility", "survival", "extinction"]
UNCERTAIN = "curve != 'survival' or age > 0"  # a query for bands: survival to age 0 is 1
WELL_OBSERVED = 20  # animals at risk
FALSE_ALARM = 0.01  # the most chance that a part fails although all is well
COUNTRIES = ("congo_rep", "congo_dr", "usa", "japan")
PUBLISHED = {
    "squirrels": "red_squirrel/daughters.csv",
    "whales": "killer_whale/calves.csv",
    "sparrows": "song_sparrow/chicks.csv",
    "sparrow daughters": "song_sparrow/daughters.csv",
    "sparrow mothers": "song_sparrow/mothers.csv",
    "sheep": "soay_sheep/lambs.csv",
    "sheep census": "soay_sheep/census.csv",
    "hoopoes": "recapture/hoopoe.csv",
    "hoopoes counts": "counts/hoopoe/counts.csv",
    "hoopoes jags": "counts/hoopoe/jags.csv",
    "woodchats": "counts/woodchat5/sightings.csv",
    "woodchats counts": "counts/woodchat5/counts.csv",
    "woodchats broods": "counts/woodchat5/broods.csv",
    "woodchats jags": "counts/woodchat5/jags.csv",
    "peregrines": "counts/peregrine/recoveries.csv",
    "peregrines counts": "counts/peregrine/counts.csv",
    "shrikes": "counts/redbacked/marray.csv",
    "shrikes counts": "counts/redbacked/counts.csv",
    "vortex": "viability/vortex.csv",
    "basta": "recapture/basta_simulated.csv",
} | {name: f"wpp2019/{name}.csv" for name in COUNTRIES}

Verdict = bool | None  # None: it could not be checked, which is not a pass


@dataclass(frozen=True)
class Runner:
    """Calls a function for each tuple of arguments, in ``jobs`` processes."""

    jobs: int
    resume: str | None

    def __call__(self, function: Callable[..., Any], arguments: Iterable[tuple]) -> list:
        kept, rows = joblib.Memory(self.resume, verbose=0).cache(_with_warnings), list(arguments)
        tasks = (joblib.delayed(kept)(function, row) for row in rows)
        running = joblib.Parallel(self.jobs, return_as="generator")(tasks)
        finished = list(tqdm(running, function.__name__, len(rows), leave=False, disable=None))
        for kind in sorted({kind for _, warned in finished for kind in warned}):
            texts = [warned[kind] for _, warned in finished if kind in warned]
            print(
                f"{len(texts)} of {len(rows)} calls of {function.__name__} gave a {kind}, such as:"
            )
            print(textwrap.indent(texts[0], "    "))
        return [result for result, _ in finished]


def _with_warnings(function: Callable[..., Any], arguments: tuple) -> tuple[Any, dict[str, str]]:
    """The result, and a warning of each kind given: hundreds of fits are better told in a count."""
    with warnings.catch_warnings(record=True) as caught:
        for category in (mbt.ConvergenceWarning, mbt.DataWarning):
            warnings.simplefilter("always", category)
        result = function(*arguments)
    return result, {warning.category.__name__: str(warning.message) for warning in caught}


def judge(claims: Mapping[str, Verdict]) -> Verdict:
    """Print the verdict on each claim. Together they pass only if each was checked and holds."""
    verdicts = [None if holds is None else bool(holds) for holds in claims.values()]
    words = {True: "holds", False: "FAILS", None: "not checked"}
    print()
    for claim, verdict in zip(claims, verdicts, strict=True):
        print(f"{words[verdict]:<13}{claim}")
    if False in verdicts:
        return False
    return None if None in verdicts or not verdicts else True


def path_of(name: str) -> Path:
    """Where a published data set should be."""
    return Path(os.environ.get("MBT_BAYES_DATA", ""), PUBLISHED[name])


def available(name: str) -> bool:
    """Whether a data set is built in or at hand. If not, say so."""
    if name in PUBLISHED and not path_of(name).is_file():
        print(f"Skipped {name}: set MBT_BAYES_DATA to a folder that holds {PUBLISHED[name]}.")
        return False
    return True


def dataset(name: str) -> Any:
    """A published data set, or a built-in example."""
    if name not in PUBLISHED:
        return mbt.example(name)
    return (mbt.read_rates if "wpp" in PUBLISHED[name] else mbt.read_life_vectors)(path_of(name))


def well_observed(data: Any) -> np.ndarray:
    """The ages with enough animals at risk."""
    rates = data.to_rates()
    return rates.ages[rates.at_risk >= WELL_OBSERVED]


def field_study(tree: mbt.MBT, size: int, horizon: int, rng: np.random.Generator) -> Any:
    """Simulated lives. Three in ten are first seen at 1 to 3; each is watched for 2 to 8 years."""
    vectors, entry = [], []
    for life in tree.simulate(4 * size, horizon, seed=rng):
        first = int(rng.integers(1, 4)) * (rng.random() < 0.3)
        if len(life) - 1 > first:  # or else she died unseen
            end = first + int(rng.integers(2, 9))
            seen = life if len(life) <= end + 1 else [*life[:end], -2]
            vectors.append([-2] * first + seen[first:])
            entry.append(first)
    return mbt.LifeVectors(vectors[:size], entry=entry[:size], label="simulated")


def show(title: str, table: pd.DataFrame, digits: int = 3) -> None:
    print(f"\n{title}\n{table.round(digits).to_string()}", flush=True)
