"""Fit the early years, forecast the later ones, and compare with what happened."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.cycle import BirthPulse
from mbt_bayes.core.bands import checked_level, quantile_band, resolve_seed
from mbt_bayes.core.caveats import Caveat, labels
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.core.sources import joined
from mbt_bayes.data.broods import Broods
from mbt_bayes.data.counts import Counts
from mbt_bayes.data.histories import years_in
from mbt_bayes.data.lives import DEAD, SEEN, LifeVectors
from mbt_bayes.decisions.forecast import forecast
from mbt_bayes.decisions.model import Ensemble
from mbt_bayes.decisions.skill import skill_table
from mbt_bayes.errors import DataError, whole_number
from mbt_bayes.inference.bayes.fit import fit
from mbt_bayes.results.posterior import Posterior

_TREES, _RUNS_A_TREE = 500, 4
_UNBALANCED = 0.2  # the share by which the females who joined may differ from the daughters born


@dataclass(frozen=True, eq=False, repr=False)
class Hindcast:
    """A forecast of years that the fit never saw, from :func:`hindcast`.

    Attributes
    ----------
    fit
        The posterior from the years before ``year``.
    year
        The first year that is forecast.
    observed
        The number counted in each year, before ``year`` and after.
    runs
        Simulated counts, (runs, years), from ``year`` on.
    caveats
        Those of the fit that bear on a projection, and any on the comparison itself.
    """

    fit: Posterior
    year: int
    observed: pd.Series
    runs: Array
    caveats: tuple[Caveat, ...]

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """By year: the number observed, the forecast with its interval, and whether it held."""
        years = pd.RangeIndex(self.year, self.year + self.runs.shape[1], name="year")
        band = quantile_band(self.runs, level)._asdict()
        table = pd.DataFrame({"observed": self.observed.reindex(years), **band}, years)
        inside = table.observed.between(table.lower, table.upper).astype("boolean")
        table["inside"] = inside.mask(table.observed.isna())
        if self._starts_known:
            table.loc[self.year, "inside"] = pd.NA
        table.attrs["caveats"] = self.caveats
        return table

    def skill(self, level: float = 0.95) -> pd.DataFrame:
        """The forecast's score, beside those of two that see only the earlier counts.

        The rows are "model", "random walk" and "Gompertz". ``crps`` is the continuous ranked
        probability score of log(1 + count), averaged over the ``years`` counted; lower is better.
        ``coverage`` is the share of those counts inside the fan. A baseline is NaN if the earlier
        counts are too few for it.
        """
        table = self.table(checked_level(level))
        runs = pd.DataFrame(self.runs, columns=table.index)
        # A first year that is the start itself was not forecast, so the baselines see it too.
        return skill_table(runs.iloc[:, int(self._starts_known) :], self.observed, level)

    @property
    def _starts_known(self) -> bool:
        """Without its young, the first census is the females that the forecast starts from."""
        return self.fit.counts is None and np.ptp(self.runs[:, 0]) == 0

    def plot(self, level: float = 0.95, *, ax: Any = None, caveats: bool = True) -> Any:
        """The fan of the forecast beside the numbers observed. Returns the axes."""
        from mbt_bayes.plots.years import draw_numbers

        fans = {level: self.table(level), 0.5: self.table(0.5)}
        who = "females" if self.fit.counts is None else self.fit.counts.who
        doubts = [caveat.label for caveat in self.caveats if caveats]
        ax = draw_numbers(self.observed.to_frame("observed"), level, who, doubts, ax, fans)
        ax.set_title(self.fit.life_cycle.describe().capitalize(), loc="left", fontsize=11)
        return ax

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with the groups ``hindcast`` and ``skill`` added to its ``idata``."""
        self.fit.with_tables(hindcast=self.table().astype(float), skill=self.skill()).save(path)

    def __repr__(self) -> str:
        inside = self.table().inside
        held = f"its 95% fan holds {inside.sum()} of {inside.count()} years"
        parts = [f"hindcast from {self.year} with {self.fit.life_cycle.describe()}", held]
        return f"<{'; '.join(filter(None, [*parts, labels(self.caveats)]))}>"


def hindcast(
    lives: LifeVectors,
    year: int,
    *,
    life_cycle: BirthPulse | str | None = None,
    counts: Counts | None = None,
    broods: Broods | None = None,
    census: str | Mapping[int, float] | pd.Series | None = None,
    seed: int | None = None,
    **sampling: Any,
) -> Hindcast:
    """Fit the lives as they stood at the start of a year, and forecast the numbers from then on.

    With ``counts`` it is a :func:`forecast` from the fit to the earlier counts. Otherwise it starts
    from the females who were then alive, by age. With a census, each stands for as many females as
    she did in the last census before. Covariates stay at their averages.

    Parameters
    ----------
    lives
        With calendar years.
    year
        The first year that the fit does not see.
    life_cycle
        By default "auto" with counts. Without them it is ``BirthPulse(years=True)``, whose
        ``census_from`` is the youngest age counted.
    counts, broods
        As for :func:`fit`, for all the years. The fit sees only those before ``year``.
    census
        Without counts, the number of females in each year: the name of a yearly covariate, or the
        numbers by year. By default it is the life cycle's ``density``, or else the number alive.
    seed
        For the fit and the forecast.
    **sampling
        Other arguments of :func:`fit`, such as ``draws``.
    """
    if not isinstance(lives, LifeVectors):
        raise DataError("A hindcast needs the lives of individuals, with their calendar years.")
    year, seed = whole_number("year", year, -(10**6), 10**6), resolve_seed(seed)
    joined(lives, counts, broods)
    sampling["broods"] = None if broods is None else broods.until(year)
    if counts is not None:
        if census is not None:
            raise DataError("Give the numbers as counts or as census, not both.")
        return _from_counts(lives, year, counts, seed, life_cycle=life_cycle, **sampling)
    cycle = BirthPulse(years=True) if life_cycle is None else life_cycle
    if cycle == BirthPulse.name:
        cycle = BirthPulse()
    if not isinstance(cycle, BirthPulse):
        raise DataError(
            f"A hindcast needs birth pulse, as in BirthPulse(years=True); got {cycle!r}."
        )
    past = lives.until(year)
    alive = _alive(lives)
    followed = alive[alive.age >= cycle.census_from - 1e-9].groupby("year").size()
    given = cycle.density if census is None else census
    observed = _own_numbers(lives, alive, followed) if given is None else _census(lives, given)
    if not (observed.index >= year).any():
        raise DataError(f"The numbers of females end before {year}. Choose an earlier year.")
    residents = _residents(_alive(past), year, _stands_for(observed, followed, year))

    fitted = fit(past, life_cycle=cycle, seed=seed, **sampling)
    source = Ensemble.of(fitted)
    case = source.under(Scenario(residents=residents, horizon=source.trees.step))
    dynamics: Any = case.dynamics_of(source.representatives(_TREES))
    years, earlier = observed.index.max() - year + 1, observed.get(year - 1, np.nan)
    runs = dynamics.censuses(years, _RUNS_A_TREE, seed, cycle.census_from, earlier=earlier)
    caveats = (*replace(case, scenario=Scenario()).caveats(), *_open_population(past, given))
    return Hindcast(fitted, year, observed, runs.reshape(-1, years), caveats)


def _from_counts(
    lives: LifeVectors, year: int, counts: Counts, seed: int, **options: Any
) -> Hindcast:
    if counts.years[-1] < year:
        raise DataError(f"The counts end before {year}. Choose an earlier year.")
    fitted = fit(lives.until(year), counts=counts.until(year), seed=seed, **options)
    last_seen = counts.years[counts.years < year][-1]
    future = forecast(fitted, int(counts.years[-1] - last_seen), seed=seed)
    runs = future.counts[:, year - future.year :]
    return Hindcast(fitted, year, counts.to_series().dropna(), runs, future.caveats)


def _alive(lives: LifeVectors) -> pd.DataFrame:
    """The year and age of each female who is known to be alive as a year's first class starts."""
    assert lives.birth_years is not None and lives.years is not None
    unit, ages = years_in(lives.time_unit), lives.edges[lives.age_class]
    into_year = lives.birth_years[lives.individual] + ages * unit - lives.years
    there = lives.codes != DEAD if lives.sightings is None else lives.sightings == SEEN
    counted = there & lives.entered & (into_year < lives.widths[0] * unit - 1e-6)
    return pd.DataFrame({"year": lives.years[counted].astype(int), "age": ages[counted]})


def _own_numbers(lives: LifeVectors, alive: pd.DataFrame, followed: pd.Series) -> pd.Series:
    """The numbers alive, for as long as the study took in young."""
    if lives.sightings is not None:
        raise DataError("Sightings do not say how many were alive. Give the numbers as census=.")
    last = alive.year[alive.age == alive.age.min()].max()
    return followed.reindex(range(followed.index.min(), last + 1), fill_value=0).astype(float)


def _census(lives: LifeVectors, census: str | Mapping[int, float] | pd.Series) -> pd.Series:
    if isinstance(census, str):
        if lives.yearly is None or census not in lives.yearly:
            raise DataError(f"{census!r} is not a column of the table that was read with yearly=.")
        census = lives.yearly[census]
    try:
        numbers = pd.Series(census, dtype=float).dropna()
        numbers.index = numbers.index.astype(int)
    except (TypeError, ValueError) as error:
        raise DataError(f"census must give a number of females for each year ({error}).") from error
    if (numbers < 0).any() or numbers.index.has_duplicates:
        raise DataError("census must give each year once, with a number that is not negative.")
    return numbers.sort_index()


def _stands_for(observed: pd.Series, followed: pd.Series, year: int) -> float:
    """The females in the last census before ``year``, for each one among the lives."""
    ratios = (observed / followed).dropna()
    if not (ratios.index < year).any():
        raise DataError(f"No year before {year} has both a census and females among the lives.")
    return float(ratios[ratios.index < year].iloc[-1])


def _residents(alive: pd.DataFrame, year: int, weight: float) -> dict[float, int]:
    """Whole numbers by age, rounded so that their sum is right."""
    by_age = alive[alive.year == year].groupby("age").size() * weight
    numbers = np.diff(by_age.cumsum().round(), prepend=0).astype(int)
    residents = {float(age): int(n) for age, n in zip(by_age.index, numbers, strict=True) if n}
    if not residents:
        raise DataError(f"No female is known to have been alive at the start of {year}.")
    return residents


def _open_population(past: LifeVectors, census: Any) -> Iterator[Caveat]:
    """The lives can stand for a census only if those who join them are their own daughters."""
    assert past.years is not None
    if census is not None:
        return
    entry_years = past.years[past.offsets[:-1] + past.entry_class]
    entered = np.sum(entry_years > entry_years.min())
    born = past.daughter_share * past.codes[(past.codes > 0) & (past.years > entry_years.min())]
    if abs(entered - born.sum()) > _UNBALANCED * born.sum():
        yield Caveat(
            f"{entered:,} females joined the lives while they had about {born.sum():,.0f} "
            "daughters, so they are not one closed population, as the forecast is. Give census=.",
            "the lives are no census",
            touches={"projection"},
        )
