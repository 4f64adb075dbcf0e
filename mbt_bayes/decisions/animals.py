"""What a simulation of individuals adds to a projection: the sexes, the genes, and its caveats."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.bands import Band
from mbt_bayes.core.caveats import Caveat
from mbt_bayes.core.dynamics import Animals
from mbt_bayes.core.scenario import ONLY_SITE, Scenario
from mbt_bayes.core.scenario_checks import SEXES
from mbt_bayes.core.sizes import from_log
from mbt_bayes.decisions.spread import log_band
from mbt_bayes.simulation.individuals.state import CENSUS

AS_COUNTS = "large populations handed over to counts"
GENETICS = ("gene_diversity", "inbreeding")


def _genetics(census: NDArray, name: str) -> Array:
    """NaN where one sex is gone."""
    return np.where((census["females"] > 0) & (census["males"] > 0), census[name], np.nan)


def bands(census: NDArray, level: float) -> dict[str, Band]:
    """From the census of one site (runs, times): the median males, and the mean genetics."""
    found, tail = {"males": log_band(census["males"], level)}, (1 - level) / 2
    for name in GENETICS:
        values = pd.DataFrame(_genetics(census, name))
        found[name] = Band(values.mean().to_numpy(), *values.quantile([tail, 1 - tail]).to_numpy())
    return found


def run_table(
    log_sizes: NDArray, animals: Animals | None, times: Array, sites: Sequence[str], by_site: bool
) -> pd.DataFrame:
    """A row for each run, time and site."""
    if animals is None:
        census = np.zeros((log_sizes[..., 0].size, len(times), 1), CENSUS)
        census["females"] = np.rint(from_log(log_sizes.astype(float))).reshape(census.shape)
    else:
        census = animals.census
    names = list(sites) if sites and (by_site or len(sites) == 1) else [ONLY_SITE]
    census = census[..., : len(names)] if by_site else census[..., -1:]
    run, time, site = np.indices(census.shape).reshape(3, -1)
    flat = census.ravel()
    table = {"run": run, "time": times[time], "site": np.array(names, object)[site]}
    table |= {sex: flat[sex] for sex in SEXES}
    return pd.DataFrame(table | {name: _genetics(flat, name) for name in GENETICS})


def shortfall_table(animals: Animals, scenario: Scenario) -> pd.DataFrame:
    """A row for each of the scenario's moves. The ``animals`` have one axis of runs."""
    moves = scenario.moves
    table = {
        "kind": [type(move).__name__ for move in moves],
        "source": [move.source for move in moves],
        "wanted": [(move.females + move.males) * len(move.times) for move in moves],
        "mean_shortfall": animals.shortfalls.mean(0),
        "probability": (animals.shortfalls > 0).mean(0),
    }
    return pd.DataFrame(table).rename_axis("move")


def caveats(animals: Animals, scenario: Scenario) -> Iterator[Caveat]:
    """Of shortfalls, and of sites that were held as counts."""
    for move, row in shortfall_table(animals, scenario).iterrows():
        if row.probability:
            where = f" at {row.source!r}" if isinstance(row.source, str) else ""
            share = f"{row.probability:.0%}" if row.probability >= 0.01 else "under 1%"
            yield Caveat(
                f"In {share} of runs there are too few animals of the right sex and age{where} for "
                f"the {row.kind} in moves[{move}]. It then takes all there are: the shortfall is "
                f"on average {row.mean_shortfall:.2g} of the {row.wanted:,} wanted.",
                "shortfall at the source",
                {"projection"},
            )
    if scenario.mating and animals.as_counts.any():
        yield Caveat(
            "In some runs a population outgrows the simulation of individuals, and is handed over "
            "to counts by sex and age while it stays that large (over about 1,000). Its kinship is "
            "then an average, pairs last one season, and lethal alleles are not purged.",
            AS_COUNTS,
            {"projection"},
            kind="assumption",
        )
