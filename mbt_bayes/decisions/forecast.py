"""The future of the studied population, from its last estimated numbers."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.bands import quantile_band, resolve_seed
from mbt_bayes.core.caveats import Caveat, labels
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.decisions.model import Ensemble
from mbt_bayes.decisions.simulated import SimulationOptions, simulate
from mbt_bayes.errors import DataError, whole_number
from mbt_bayes.results.census import WITHOUT_IMMIGRATION, crowding_caveats
from mbt_bayes.results.numbers import population_of
from mbt_bayes.results.posterior import Posterior

_DRAWS, _RUNS_A_DRAW = 1000, 4
_STARTS = 50  # different starting numbers, where individuals are simulated


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Simulated futures of a counted population, from :func:`forecast`.

    Attributes
    ----------
    fit
        The posterior that they start from.
    year
        The first year that is forecast, which is the one after the last count.
    runs
        True numbers, (runs, years), of the animals that the counts are of.
    counts
        The same as they would be counted, with error.
    lost
        Whether each run is extinct as each year starts. Immigrants may settle it again.
    caveats
        Those of the fit that bear on a projection.
    """

    fit: Posterior
    year: int
    runs: Array
    counts: Array
    lost: NDArray[np.bool_]
    caveats: tuple[Caveat, ...]

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """By year: the number with its interval, and the probability of extinction by then."""
        years = pd.RangeIndex(self.year, self.year + self.runs.shape[1], name="year")
        table = pd.DataFrame(quantile_band(self.runs, level)._asdict(), years)
        table["extinction"] = self.lost.mean(0)
        table.attrs["caveats"] = self.caveats
        return table

    def plot(self, level: float = 0.95, *, ax: Any = None, caveats: bool = True) -> Any:
        """The counts, the estimated numbers and the fan of the forecast. Returns the axes."""
        from mbt_bayes.plots.years import draw_numbers

        assert self.fit.counts is not None
        fans = {level: self.table(level), 0.5: self.table(0.5)}
        doubts = [caveat.label for caveat in self.caveats if caveats]
        return draw_numbers(self.fit.numbers(level), level, self.fit.counts.who, doubts, ax, fans)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with this forecast's table as the group ``forecast`` of its ``idata``."""
        self.fit.with_tables(forecast=self.table()).save(path)

    def __repr__(self) -> str:
        last = next(self.table().tail(1).itertuples())
        text = (
            f"forecast for {last.Index}: {last.estimate:.0f} ({last.lower:.0f} to {last.upper:.0f})"
        )
        return f"<{'; '.join(filter(None, [text, labels(self.caveats)]))}>"


def forecast(
    fit: Posterior,
    years: int = 10,
    scenario: Scenario | None = None,
    *,
    immigration: bool = True,
    seed: int | None = None,
) -> Forecast:
    """Forecast the studied population, from its last estimated numbers.

    Each run takes one posterior draw of the rates and of the females by age. It then meets
    demographic stochasticity, and whatever the fit has of good and bad years, density dependence
    and immigration.

    Parameters
    ----------
    fit
        A fit with ``counts``.
    years
        How many years to forecast.
    scenario
        What is done to the population, or befalls it. Time 0 is the start of the year after the
        last count, and founders are then added to the females already there.
    immigration
        False closes the population, to show how it would fare alone.
    seed
        Makes the result repeatable.
    """
    counts = population_of(fit, "A forecast").counts
    years, seed = whole_number("years", years, 1, 1000), resolve_seed(seed)
    if not isinstance(scenario, Scenario | None):
        raise DataError(f"scenario must be a Scenario; got {type(scenario).__name__}.")
    scenario = replace(scenario or Scenario(), horizon=years)
    if scenario.residents:
        raise DataError("A forecast starts from the estimated numbers, so it takes no residents.")
    if scenario.sites:
        raise DataError("A forecast is of the one site that was studied. For several, use project.")
    ensemble, rng = Ensemble.of(fit), np.random.default_rng(seed)
    draws = ensemble.representatives(_DRAWS)
    population = population_of(fit, "A forecast", draws)
    start, is_open = population.last_females(rng), population.trees.rates.immigration is not None
    # Counts can follow changes that last for a time, and unlike individuals they have immigrants.
    by_counts = is_open and immigration and scenario.individual_based == ("changes",)
    if scenario.individual_based and not by_counts:
        if is_open and immigration:
            raise DataError(
                f"With {scenario.individual_based[0]}, animals are simulated one by one and none "
                "immigrate. Give immigration=False (--no-immigration); releases can stand for them."
            )
        females, lost, caveats = _one_by_one(ensemble, scenario, draws, start, seed)
        true = population.counted_among(females, rng)
    else:
        model = ensemble.under(replace(scenario, changes=()) if by_counts else scenario)
        trees: Any = model.trees[draws]
        if not immigration:
            trees = replace(trees, rates=replace(trees.rates, immigration=None))
        found = trees.dynamics(replace(model.scenario, changes=scenario.changes)).forecast(
            start,
            years - 1,
            _RUNS_A_DRAW,
            seed,
            counted_from=counts.youngest(population.model.states.adult),
            earlier=population.numbers[:, -1] / counts.animals_a_female,
        )
        true, lost, caveats = population.counted(found, rng), found.lost, model.caveats()
    if is_open and immigration:  # these runs have the immigrants
        caveats = tuple(caveat for caveat in caveats if caveat.label != WITHOUT_IMMIGRATION)
    runs, seen = true.reshape(-1, years), population.with_error(true, rng).reshape(-1, years)
    if not (population.trees.rates.density or scenario.ceiling or scenario.capacity):
        caveats += crowding_caveats(fit.inputs, fit.life_cycle, np.median(runs[:, -1]))
    return Forecast(fit, int(counts.years[-1]) + 1, runs, seen, lost.reshape(runs.shape), caveats)


def _one_by_one(
    ensemble: Ensemble, scenario: Scenario, draws: NDArray, start: Array, seed: int
) -> tuple[Array, NDArray[np.bool_], tuple[Caveat, ...]]:
    """The females, and whether they are lost, by the simulator of individuals; and the caveats.

    Draws of like growth share one start. There are as many males as females, unless it is stated.
    """
    samples, times = [], np.arange(float(scenario.horizon or 0))
    for rows in np.array_split(np.arange(len(draws)), min(_STARTS, len(draws))):
        females = {float(age): int(n) for age, n in enumerate(start[rows[0]]) if n}
        males = scenario.resident_males or (females if scenario.mating else {})
        model = ensemble.under(replace(scenario, residents=females, resident_males=males))
        options = SimulationOptions(_RUNS_A_DRAW * len(rows), seed, 1, False)
        samples.append(simulate(model, times, options, draws[rows]))
    sizes = np.rint(np.exp(np.concatenate([sample.log_sizes for sample in samples], dtype=float)))
    return sizes, np.concatenate([sample.lost for sample in samples]), model.caveats()
