"""The tables of a fit with counts."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mbt_bayes.birth_pulse.integrated.population import Population
from mbt_bayes.core.bands import quantile_band
from mbt_bayes.errors import DataError

_DRAWS = 1000  # for what needs the filter
_SURE = 0.95


def population_of(fit: Any, purpose: str, draws: Any = slice(None)) -> Population:
    """Under some of the fit's draws. Whatever ``at`` was given is set aside."""
    if getattr(fit, "counts", None) is None:
        raise DataError(
            f"{purpose} needs a fit with counts, as in fit(lives, counts=read_counts(...)) "
            "(--counts FILE). To start from numbers of your own, use project with residents."
        )
    return Population((fit._whole or fit).trees[draws], fit.inputs)


def _thinned(fit: Any, purpose: str) -> Population:
    return population_of(fit, purpose, slice(None, None, -(-len(fit.trees) // _DRAWS)))


def numbers_table(fit: Any, level: float) -> pd.DataFrame:
    """See :meth:`Posterior.numbers`."""
    band = quantile_band(population_of(fit, "numbers()").numbers, level)
    observed = fit.counts.to_series()
    return pd.DataFrame({**band._asdict(), "observed": observed}, observed.index)


def growth_table(fit: Any, level: float) -> pd.DataFrame:
    """See :meth:`Posterior.population_growth`."""
    population = population_of(fit, "population_growth()")
    own, numbers = population.trees.growth_rate(), population.numbers + 0.5
    rates = {"without immigration": own}
    if population.trees.rates.immigration is not None:
        rates["with immigration"] = population.growth_rate()
    rates["realised"] = np.log(numbers[:, -1] / numbers[:, 0]) / (numbers.shape[1] - 1)
    table = pd.DataFrame({name: quantile_band(r, level)._asdict() for name, r in rates.items()}).T
    table["probability_positive"] = [np.mean(r > 0) for r in rates.values()]
    grows = table.probability_positive.iloc[0]
    role = "source" if grows >= _SURE else "sink" if grows <= 1 - _SURE else "undecided"
    table.attrs.update(role=role, caveats=fit.caveats)
    return table.rename_axis("growth_rate")


def source_or_sink(growth: pd.DataFrame) -> str:
    """That table's verdict, in a sentence."""
    verdict = {
        "source": "The site is a source: its own births outweigh its losses",
        "sink": "The site is a sink: its own births do not make up for its losses",
        "undecided": "The data do not settle whether the site is a source or a sink",
    }[growth.attrs["role"]]
    return (
        f"{verdict} (the probability that it would grow alone is "
        f"{growth.probability_positive.iloc[0]:.2f}). Animals that leave count as losses."
    )


def contributions_table(fit: Any, level: float) -> pd.DataFrame:
    """See :meth:`Posterior.contributions`."""
    shares = _thinned(fit, "contributions()").contributions()
    if fit.trees.rates.immigration is None:
        shares = shares.drop(columns="immigration")
    band = quantile_band(shares.to_numpy(), level)._replace(estimate=shares.mean().to_numpy())
    return pd.DataFrame(band._asdict(), pd.Index(shares.columns, name="cause"))
