"""Plain names and units for what is printed."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from mbt_bayes.core.tables import Data


def plain_names(data: Data) -> dict[str, str]:
    """What each row of a summary is called in print."""
    unit = data.time_unit
    life = "apparent life expectancy" if is_apparent(data) else "life expectancy"
    return {
        "net_reproduction": "R0, daughters per female",
        "growth_rate": f"growth rate r, per {unit.removesuffix('s')}",
        "life_expectancy": f"{life} at birth, {unit}",
        "generation_time": f"generation time, {unit}",
        "extinction": "chance that one newborn's family ever dies out",
    }


def is_apparent(data: Data) -> bool:
    """Whether the data are sightings, in which leaving for good looks like death."""
    return getattr(data, "sightings", None) is not None


def in_plain_words(summary: pd.DataFrame, data: Data) -> pd.DataFrame:
    """A summary with plain names, and without the rows and columns that have no value."""
    table = summary.dropna(how="all").dropna(axis="columns", how="all")
    return table.rename(index=plain_names(data), columns={"observed": "life table"})


def describe_covariates(covariates: Mapping[str, Any]) -> str:
    """Values of covariates, as in "site = north; mass = 2.5"."""
    return "; ".join(
        f"{name} = {value:{'.4g' if value % 1 else '.0f'}}"
        if isinstance(value, float)
        else f"{name} = {value}"
        for name, value in covariates.items()
    )
