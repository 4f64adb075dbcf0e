"""Scenarios side by side, on the same trees."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mbt_bayes.birth_flow.tree.mbt import MBT
from mbt_bayes.conservation.projection import (
    REPLICATES,
    Effort,
    Projection,
    carry_out,
    checked_scenario,
    reporting_times,
)
from mbt_bayes.conservation.source import Source
from mbt_bayes.errors import DataError
from mbt_bayes.estimate.result import Estimate
from mbt_bayes.numerics.arrays import Array
from mbt_bayes.tree.scenario import Scenario


def chance_of_being_best(log_risks: Array) -> Array:
    """The share of trees (rows) in which each option has the lowest risk. Ties are split.

    Logs keep apart two risks that both round to 0, or that both round to 1.
    """
    best = np.isclose(log_risks, log_risks.min(1, keepdims=True), rtol=1e-7, atol=0)
    return (best / best.sum(1, keepdims=True)).mean(0)


def _paired(projections: Sequence[Projection]) -> Array:
    """The log-risks at the horizon (trees, scenarios), in the trees that all of them used."""
    outcomes = [projection._outcome for projection in projections]
    shared = min((outcome.trees for outcome in outcomes), key=len)
    columns = []
    for outcome in outcomes:
        if outcome.solution is None:
            logs = np.log(np.maximum(outcome.risks[:, -1], 1e-300))
        else:
            logs = outcome.solution.log_risk[:, -1]
        columns.append(pd.Series(logs, outcome.trees)[shared])
    return np.column_stack(columns)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of :func:`compare_scenarios`.

    Attributes
    ----------
    projections
        Each scenario's :class:`Projection`, by name.
    """

    projections: Mapping[str, Projection]

    def _best(self, projections: Sequence[Projection]) -> Array:
        if len({projection.scenario.horizon for projection in projections}) > 1:
            return np.full(len(projections), np.nan)
        return chance_of_being_best(_paired(projections))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """One row for each scenario, at its horizon.

        Returns
        -------
        DataFrame
            Columns horizon, extinction_probability, lower and upper (from uncertain rates),
            monte_carlo_error, declining_probability, and probability_best: that no scenario has a
            lower risk. The last is NaN unless all have the same horizon.
        """
        rows = []
        for projection in self.projections.values():
            risk, lower, upper = (part[-1] for part in projection._risk_band(level))
            rows.append(
                {
                    "horizon": projection.scenario.horizon or np.inf,
                    "extinction_probability": risk,
                    "lower": lower,
                    "upper": upper,
                    "monte_carlo_error": projection.monte_carlo_error,
                    "declining_probability": projection.declining_probability,
                }
            )
        table = pd.DataFrame(rows, pd.Index(list(self.projections), name="scenario"))
        return table.assign(probability_best=self._best(list(self.projections.values())))

    def beats(self) -> pd.DataFrame:
        """The probability that the row's scenario has a lower risk than the column's.

        A tie counts a half, and scenarios with different horizons give NaN. For a simulated
        scenario, each tree's risk is blurred by its few runs, which pulls the answer towards 1/2.
        """
        names, results = list(self.projections), list(self.projections.values())
        chances = [[self._best([one, other])[0] for other in results] for one in results]
        return pd.DataFrame(chances, pd.Index(names, name="scenario"), names)

    def plot(self, level: float = 0.95, *, axes: Sequence[Any] | None = None) -> Any:
        """The risks over time, and at the horizon. Returns the two axes."""
        from mbt_bayes.plots.scenarios import draw_comparison

        first = next(iter(self.projections.values()))
        return draw_comparison(
            {name: result._risk_table(level) for name, result in self.projections.items()},
            self.summary(level),
            unit=first._unit,
            level=level,
            caveat=first.caveat,
            axes=axes,
        )

    def __repr__(self) -> str:
        caveat = next(iter(self.projections.values())).caveat
        return f"{self.summary().to_string(float_format='{:.4g}'.format)}\n{caveat}".rstrip()


def compare_scenarios(
    fit: Estimate | MBT,
    scenarios: Mapping[str, Scenario],
    *,
    replicates: int = REPLICATES,
    seed: int | None = None,
    jobs: int = -1,
    progress: bool = True,
) -> Comparison:
    """Project several named scenarios on the same trees, to see which is safest and how surely.

    Two risks may have wide, overlapping intervals while one is lower in nearly every tree, so the
    comparison is made tree by tree. The options are those of :func:`project`.
    """
    source, effort = Source.of(fit), Effort.of(replicates, seed, jobs, progress)
    if not isinstance(scenarios, Mapping) or not scenarios:
        raise DataError('scenarios must map names to scenarios, as in {"small": Scenario(...)}.')
    for name, scenario in scenarios.items():
        try:
            checked_scenario(scenario)
        except DataError as error:
            raise DataError(f"Scenario {name!r}: {error}") from None
    source.check_ages(group.age for plan in scenarios.values() for group in plan._arrivals)
    return Comparison(
        {
            name: carry_out(source, plan, reporting_times(plan, source.unit, None), effort)
            for name, plan in scenarios.items()
        }
    )
