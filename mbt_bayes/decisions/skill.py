"""Scores of a forecast, and the two forecasts from the counts alone that it has to beat.

Both baselines are for log(1 + count). They have flat priors, and carry the uncertainty of their
parameters.
"""

import numpy as np
import pandas as pd

from mbt_bayes.backend.arrays import Array

_RUNS = 4000


def crps(runs: Array, observed: Array) -> Array:
    """The continuous ranked probability score of log(1 + count), for each year; lower is better.

    It is E|X - y| - E|X - X'| / 2, for ``runs`` (runs, years).
    """
    x, count = np.sort(np.log1p(runs), axis=0), len(runs)
    spread = (2 * np.arange(1, count + 1) - count - 1) @ x / count**2
    return np.abs(x - np.log1p(observed)).mean(0) - spread


def random_walk(past: pd.Series, years: Array, rng: np.random.Generator) -> Array | None:
    """Runs (runs, years) of a walk with no drift; None if the counts are too few to fit it."""
    steps = np.diff(np.log1p(past)) / np.sqrt(np.diff(past.index))
    if len(steps) < 2:
        return None
    sd = np.sqrt(steps @ steps / rng.chisquare(len(steps), _RUNS))
    return _autoregression(past, years, 0.0, 1.0, sd, rng)


def gompertz(past: pd.Series, years: Array, rng: np.random.Generator) -> Array | None:
    """The same for x' = a + b x + noise, with |b| at most 1, fitted to consecutive years."""
    x, consecutive = np.log1p(past.to_numpy()), np.diff(past.index) == 1
    before, after = x[:-1][consecutive], x[1:][consecutive]
    if len(before) < 4 or np.ptp(before) == 0:
        return None
    centred = before - before.mean()
    slope = centred @ after / (centred @ centred)
    residuals = after - after.mean() - slope * centred
    sd = np.sqrt(residuals @ residuals / rng.chisquare(len(before) - 2, _RUNS))
    b = np.clip(rng.normal(slope, sd / np.sqrt(centred @ centred)), -1, 1)
    a = rng.normal(after.mean(), sd / np.sqrt(len(before))) - b * before.mean()
    return _autoregression(past, years, a, b, sd, rng)


def _autoregression(
    past: pd.Series,
    years: Array,
    a: Array | float,
    b: Array | float,
    sd: Array,
    rng: np.random.Generator,
) -> Array:
    x, path = np.full(_RUNS, np.log1p(past.iloc[-1])), {}
    for year in range(past.index[-1] + 1, int(years.max()) + 1):
        x = path[year] = rng.normal(a + b * x, sd)
    return np.expm1(np.clip([path[year] for year in years], 0, 100)).T


def skill_table(runs: pd.DataFrame, observed: pd.Series, level: float) -> pd.DataFrame:
    """The model's ``runs``, a column a year, and the baselines, scored on the years counted."""
    past, later = (
        observed[observed.index < runs.columns[0]],
        observed.reindex(runs.columns).dropna(),
    )
    years, rng = later.index.to_numpy(), np.random.default_rng(0)
    forecasts = {
        "model": runs[years].to_numpy(),
        "random walk": random_walk(past, years, rng),
        "Gompertz": gompertz(past, years, rng),
    }
    table = pd.DataFrame(np.nan, pd.Index(forecasts, name="forecast"), ["crps", "coverage"])
    for name, forecast in forecasts.items():
        if forecast is not None:
            lower, upper = np.quantile(forecast, [(1 - level) / 2, (1 + level) / 2], axis=0)
            table.loc[name] = (
                crps(forecast, later.to_numpy()).mean(),
                later.between(lower, upper).mean(),
            )
    return table.assign(years=len(years))
