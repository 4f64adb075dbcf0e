"""Kinds of field study, each made on a simulated population and written down as people do."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

FIRST_YEAR = 2000
Records = tuple[pd.DataFrame, dict[str, Any]]  # a table, and the options with which it is read


def yearly_rows(truth: pd.DataFrame, rng: Generator, extra: tuple[str, ...] = ()) -> Records:
    """A row for each female and year. One who leaves is taken for dead."""
    rows = truth[truth.female].assign(year=lambda rows: rows.year + FIRST_YEAR)
    rows["fate"] = rows.fate.replace("left", "died")
    rows["mass"] = (30 - 20 * np.exp(-0.7 * rows.age) + 2 * rows["size"]).round()
    options = {"covariates": list(extra)} if extra else {}
    return rows[["id", "year", "age", "daughters", "fate", *extra]], options


def marked_as_young(truth: pd.DataFrame, rng: Generator) -> Records:
    """Only females born during the study, as the ages of the others are not known."""
    return yearly_rows(truth[truth.age <= truth.year], rng)


def with_years_missed(truth: pd.DataFrame, rng: Generator) -> Records:
    """Nobody looks in two of the years, so whoever is gone afterwards died at an unknown time."""
    missed = rng.choice(np.arange(3, truth.year.max() - 1, 2), 2, replace=False)
    kept = truth[~truth.year.isin(missed)]
    unnoticed = truth.id[truth.year.isin(missed) & (truth.fate != "alive")]
    last = ~kept.id.duplicated(keep="last") & kept.id.isin(unnoticed)
    return yearly_rows(kept.assign(fate=kept.fate.mask(last, "died")), rng)


def with_winters(truth: pd.DataFrame, rng: Generator) -> Records:
    winters = truth.groupby(truth.year + FIRST_YEAR).winter.first().round(2)
    return yearly_rows(truth, rng)[0], {"yearly": winters.reset_index()}


def residents_and_census(truth: pd.DataFrame, rng: Generator) -> Records:
    """Half of the females are followed, none of them an arrival, and all are counted roughly."""
    adults = truth[truth.female & (truth.age > 0)].groupby(truth.year + FIRST_YEAR).size()
    census = (adults * rng.lognormal(0, 0.1, len(adults))).round().rename("census")
    followed = truth[~truth.arrived & (truth.id % 2 == 0)]
    return yearly_rows(followed, rng)[0], {"yearly": census.reset_index()}


def adults_only(truth: pd.DataFrame, rng: Generator) -> Records:
    return yearly_rows(truth[truth.age > 0], rng)


def pedigree(truth: pd.DataFrame, rng: Generator, unknown: float = 0.0) -> Records:
    """A row for each animal of either sex, with a share of the mothers unknown."""
    first, last = truth.groupby("id").first(), truth.groupby("id").last()
    known = (first.mother >= 0) & (rng.random(len(first)) >= unknown)
    table = pd.DataFrame(
        {
            "mother": first.mother.where(known).astype("Int64"),
            "sex": np.where(first.female, "F", "M"),
            "birth": FIRST_YEAR + first.year - first.age,
            "death": (FIRST_YEAR + last.year).where(last.fate != "alive").astype("Int64"),
        }
    )
    if first.arrived.any():
        table["entry"] = (FIRST_YEAR + first.year).where(first.arrived).astype("Int64")
    return table.reset_index(), {"start": FIRST_YEAR, "end": FIRST_YEAR + int(truth.year.max())}


def sightings(truth: pd.DataFrame, rng: Generator, detection: float) -> Records:
    """A row for each sighting. The young are marked at birth, and no death is ever seen."""
    seen = truth[(truth.age == 0) | (rng.random(len(truth)) < detection)]
    return yearly_rows(seen, rng)[0].drop(columns="fate"), {"layout": "sightings"}


@dataclass(frozen=True)
class Kind:
    """A way to study a population.

    ``cause`` is a pattern for the labels of caveats that name what is wrong with it. ``world``
    holds fields of ``World``. ``model`` holds the user's options for birth pulse, if any.
    """

    record: Callable[..., Records] = yearly_rows
    cause: str | None = None
    world: Mapping[str, float] = field(default_factory=dict)
    model: Mapping[str, Any] | None = None
    females: int = 30
    years: int = 20
    well_run: bool = False


_WEATHER, _YEARS = {"weather": 0.3, "harshness": -0.1}, "years|changed over"
_OPEN = {"leaving": 0.08}

KINDS = {
    "well-run": Kind(well_run=True),
    "short": Kind(marked_as_young, "extrapolated", females=60, years=10),
    "years-missed": Kind(with_years_missed, "year without records"),
    "mothers-unknown": Kind(partial(pedigree, unknown=0.3), "mother"),
    "weather": Kind(with_winters, _YEARS, _WEATHER),
    "growing-trait": Kind(
        partial(yearly_rows, extra=("mass",)), "mass", {"size": 0.3}, {"mortality": "s(age) + mass"}
    ),
    "leavers-and-arrivals": Kind(pedigree, "immigration", _OPEN),
    "growth-ends": Kind(pedigree, "crowding|changed over", {"capacity": 70, "harshness": -0.3}),
    "trend": Kind(cause="changed over|trend", world={"harshness": -0.4, "trend": 0.7}),
    "few-animals": Kind(cause="only|few|no births|no deaths", females=4, years=8),
    "poor-detection": Kind(partial(sightings, detection=0.3), "detection"),
    "adults-only": Kind(adults_only, "before age"),
    "well-run-pedigree": Kind(pedigree, well_run=True),
    "well-run-decline": Kind(world={"harshness": 0.42}, females=70, well_run=True),
    "weather-in-formula": Kind(with_winters, _YEARS, _WEATHER, {"mortality": "s(age) + winter"}),
    "spells-of-weather": Kind(yearly_rows, _YEARS, _WEATHER | {"spells": 0.6}),
    "leavers-and-census": Kind(residents_and_census, "immigration", _OPEN, females=60),
}
