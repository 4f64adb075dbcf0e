"""The built-in examples. ``tools/simulate_examples.py`` writes the simulated ones."""

import json
from importlib.resources import files
from typing import Any

import pandas as pd

from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.data.marmot import marmot
from mbt_bayes.data.rates import GlobalRates
from mbt_bayes.errors import DataError

SIMULATED = ("example1", "example2", "example3", "robin-like", "seasonal", "seasonal-years")
EXAMPLES = (*SIMULATED, "marmot")


def simulated_record(name: str) -> dict[str, Any]:
    """The stored lives of a simulated example, with the rates that they were drawn from."""
    if name not in SIMULATED:
        raise DataError(f"No simulated example is called {name!r}: try {', '.join(SIMULATED)}.")
    return json.loads((files("mbt_bayes.data") / "simulated" / f"{name}.json").read_text("utf-8"))


def example(name: str) -> LifeVectors | GlobalRates:
    """Built-in data.

    Parameters
    ----------
    name
        "seasonal": a simulated population that breeds once a year and grows slowly, followed from
        2001 to 2020, with late entry, censoring and missing counts. All its years are alike.
        "seasonal-years": a simulated one with good and bad years, the covariate ``site`` (mortality
        is higher in the "south" than in the "north") and the yearly census ``females``, whose
        crowding kills young. Both count daughters.
        "example1", "example2" or "example3": lives simulated from the paper's three trees.
        "robin-like": 433 simulated females of a small songbird, with late entry, censoring and
        missing years. "marmot": a published life table of yellow-bellied marmots.
    """
    if name not in EXAMPLES:
        raise DataError(f"No example is called {name!r}: try {', '.join(EXAMPLES)}.")
    if name == "marmot":
        return marmot()
    record = simulated_record(name)
    return LifeVectors(
        record["vectors"],
        entry=record["entry"],
        label=record["label"],
        birth_years=record.get("birth_years"),
        covariates=record.get("covariates"),
        yearly=pd.DataFrame(record["yearly"]) if "yearly" in record else None,
    )
