"""Scenarios side by side, on the same trees."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.caveats import Caveat, warn_of
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.core.trees import Trees
from mbt_bayes.decisions import ranking
from mbt_bayes.decisions.arguments import checked_scenario, reporting_times
from mbt_bayes.decisions.cost import check_cost
from mbt_bayes.decisions.model import Ensemble
from mbt_bayes.decisions.projection import Projection, doubts_to_draw, projection_of, with_caveats
from mbt_bayes.decisions.simulated import REPLICATES, SimulationOptions
from mbt_bayes.errors import DataError
from mbt_bayes.results.estimate import Estimate


def _paired(projections: Sequence[Projection]) -> Array:
    """The log-risks at the horizon (trees, scenarios), in the trees that all of them used."""
    risks = [projection._outcome.risks for projection in projections]
    shared = min((one.trees for one in risks), key=len)
    return np.column_stack([pd.Series(one.logs[:, -1], one.trees)[shared] for one in risks])


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of :func:`compare_scenarios`.

    Attributes
    ----------
    projections
        Each scenario's :class:`Projection`, by name.
    """

    projections: Mapping[str, Projection]
    _generation_time: float = field(default=np.inf, kw_only=True)

    @property
    def caveats(self) -> tuple[Caveat, ...]:
        """Every reason to doubt any of the projections, or their ranking; a sentence each."""
        own = [caveat for result in self.projections.values() for caveat in result.caveats]
        return tuple(dict.fromkeys([*own, *self.ranking_caveats]))

    @cached_property
    def ranking_caveats(self) -> tuple[Caveat, ...]:
        """Those of the caveats that say why the scenarios are not ranked, or are tied."""
        results = list(self.projections.values())
        if obstacles := self._obstacles(results):
            return obstacles
        risks = np.array([result.extinction_probability for result in results])
        errors = np.array([result.monte_carlo_error for result in results])
        tie = ranking.tie(list(map(repr, self.projections)), _paired(results), risks, errors)
        return (tie,) if tie else ()

    def _obstacles(self, projections: Sequence[Projection]) -> tuple[Caveat, ...]:
        """Why these cannot be ranked together."""
        pairs = combinations((projection.scenario for projection in projections), 2)
        found = [ranking.unlike(*pair, self._generation_time) for pair in pairs]
        if not any(found):
            found = [ranking.all_alike(_paired(projections))]
        return tuple(dict.fromkeys(caveat for caveat in found if caveat))

    def _best(self, projections: Sequence[Projection]) -> Array:
        if self._obstacles(projections):
            return np.full(len(projections), np.nan)
        return ranking.chance_of_being_best(_paired(projections))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """One row for each scenario, at its horizon.

        Returns
        -------
        DataFrame
            Columns horizon, extinction_probability, lower and upper (from uncertain rates),
            monte_carlo_error, declining_probability, and probability_best: that no scenario has a
            lower risk. The last is NaN where a ranking would mislead: if horizons or thresholds
            differ, if a release comes just before the horizon, or if all die out or none does.
        """
        results = list(self.projections.values())
        rows = [result._outcome.risks.table(level).iloc[-1] for result in results]
        table = pd.DataFrame(rows, pd.Index(list(self.projections), name="scenario"))
        table.insert(0, "horizon", [result.scenario.horizon or np.inf for result in results])
        table["declining_probability"] = [result.declining_probability for result in results]
        table["probability_best"] = self._best(results)
        return with_caveats(table, self.caveats)

    def beats(self) -> pd.DataFrame:
        """The probability that the row's scenario has a lower risk than the column's.

        A tie counts a half, and a pair that cannot be ranked gives NaN. For a simulated
        scenario, each tree's risk is blurred by its few runs, which pulls the answer towards 1/2.
        """
        names, results = list(self.projections), list(self.projections.values())
        chances = [[self._best([one, other])[0] for other in results] for one in results]
        table = pd.DataFrame(chances, pd.Index(names, name="scenario"), names)
        return with_caveats(table, self.caveats)

    def plot(self, level: float = 0.95, *, axes: Sequence[Any] | None = None) -> Any:
        """The risks over time, and at the horizon. Returns the two axes."""
        from mbt_bayes.plots.scenarios import draw_comparison

        first = next(iter(self.projections.values()))
        return draw_comparison(
            {name: result._risk_table(level) for name, result in self.projections.items()},
            self.summary(level),
            unit=first.unit,
            level=level,
            doubts=doubts_to_draw(self.caveats),
            axes=axes,
        )

    def to_string(self, level: float = 0.95) -> str:
        """The summary, for people to read."""
        summary, unit = self.summary(level), next(iter(self.projections.values())).unit
        shown = {
            f"by ({unit})": [f"{h:g}" if h < np.inf else "ever" for h in summary.horizon],
            "chance of extinction": summary.extinction_probability,
            f"{100 * level:g}% from": summary.lower,
            "to": summary.upper,
            "simulation error": summary.monte_carlo_error,
            "chance of decline": summary.declining_probability,
            "chance safest": summary.probability_best,
        }
        table = pd.DataFrame(shown).rename(index=lambda name: repr(str(name))[1:-1])
        return table.to_string(float_format="{:.3g}".format, na_rep="-", index_names=False)

    def __repr__(self) -> str:
        return "\n".join([self.to_string(), *self.caveats])


def compare_scenarios(
    fit: Estimate | Trees,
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
    ensemble, options = Ensemble.of(fit), SimulationOptions.of(replicates, seed, jobs, progress)
    if not isinstance(scenarios, Mapping) or not scenarios:
        raise DataError('scenarios must map names to scenarios, as in {"small": Scenario(...)}.')
    cases = {}
    for name, scenario in scenarios.items():
        try:
            cases[name] = ensemble.under(checked_scenario(scenario))
            check_cost(cases[name], options.replicates, progress)
        except DataError as error:
            raise DataError(f"Scenario {name!r}: {error}") from None
    comparison = Comparison(
        {
            name: projection_of(model, reporting_times(model, None), options)
            for name, model in cases.items()
        },
        _generation_time=ensemble.generation_time,
    )
    warn_of(comparison.caveats)
    return comparison
