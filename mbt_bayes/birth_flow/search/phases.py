"""A cheap choice of the number of phases, for a fit that is given none."""

from collections.abc import Iterator

import numpy as np

from mbt_bayes.birth_flow.numerics.theta import phases_in
from mbt_bayes.birth_flow.search.optimise import Objective, Optimum, ladder, search
from mbt_bayes.birth_flow.search.problems import lives_problem, rates_problem
from mbt_bayes.core.pseudo_likelihood import table_noise
from mbt_bayes.core.tables import Data, observed_table
from mbt_bayes.data.lives import LifeVectors

MOST_FOR_LIVES = 10
_FOR_TABLES = (1, 2, 3, 4, 6, 8, 12, 16, 22)
_PATIENCE = 2
_SPARE, _MOST_WITH_SPARES = 2, 8


def _aic(fit: Optimum) -> float:
    return 2 * (fit.loss + len(fit.theta))


def quick_fits(data: Data, seed: int, jobs: int) -> Iterator[Optimum]:
    """The best fit with more and more phases, until two in a row have not lowered AIC."""
    rates = data.to_rates()
    if isinstance(data, LifeVectors):
        objective = Objective(lives_problem(data), rates, tolerance=1e-3)
        fits = ladder(objective, MOST_FOR_LIVES, seed, noisy_starts=8, jobs=jobs)
    else:
        observed = observed_table(rates).reshape(2, -1)
        least = 0.01 * np.nan_to_num(observed).max(1, keepdims=True)
        noise = np.maximum(table_noise(rates).reshape(2, -1), np.where(least > 0, least, 0.01))
        observed[:, np.isinf(rates.widths)] = np.nan
        problem = rates_problem(rates, np.append(observed, [0, 0]), np.append(noise**-2, [0, 0]))
        objective, rng = Objective(problem, rates, tolerance=1e-3), np.random.default_rng(seed)
        tried = (n for n in _FOR_TABLES if n <= len(rates))
        fits = (search(objective, n, rng, noisy_starts=8, jobs=jobs) for n in tried)
    aic = []
    for best, *_ in fits:
        yield best
        aic.append(_aic(best))
        if len(aic) - np.argmin(aic) > _PATIENCE:
            return


def lowest_aic(data: Data, seed: int, jobs: int) -> tuple[int, list[int]]:
    """The number of phases with the lowest AIC, and the numbers that were tried."""
    fits = list(quick_fits(data, seed, jobs))
    return phases_in(min(fits, key=_aic).theta), [phases_in(fit.theta) for fit in fits]


def choose_phases(data: Data, seed: int, jobs: int) -> tuple[int, str]:
    """A number of phases for a posterior, and a sentence that says how it was found.

    AIC drops a phase that the data do not demand, and the bands would then rule out the shapes
    that it allows: with two phases every curve is monotone. The prior holds spare phases in check.
    """
    best, tried = lowest_aic(data, seed, jobs)
    chosen = max(best, min(best + _SPARE, _MOST_WITH_SPARES))
    spare = f", and {chosen - best} more keep the bands from being too narrow" * (chosen > best)
    return chosen, (
        f"Chose {chosen} phases: quick fits with {', '.join(map(str, tried))} have the lowest AIC "
        f"at {best}{spare}. select_phases (mbt-bayes select) is more thorough."
    )
