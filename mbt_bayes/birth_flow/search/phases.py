"""A cheap choice of the number of phases, for a fit that is given none."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mbt_bayes.birth_flow.numerics.theta import phases_in
from mbt_bayes.birth_flow.search.cohort import looks_like_cohort
from mbt_bayes.birth_flow.search.optimise import Objective, Optimum, ladder, search
from mbt_bayes.birth_flow.search.priors import checked_priors
from mbt_bayes.birth_flow.search.problems import lives_problem, rates_problem
from mbt_bayes.core.life_cycle import FitInputs
from mbt_bayes.core.pseudo_likelihood import Weighting, table_noise
from mbt_bayes.core.tables import Data, observed_table
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.data.rates import GlobalRates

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


def choose_phases(data: Data, seed: int, jobs: int) -> tuple[int, int, str]:
    """A number of phases for a posterior, how many are spare, and a sentence that says why.

    AIC drops a phase that the data do not demand, and the bands would then rule out the shapes
    that it allows: with two phases every curve is monotone. The prior holds spare phases in check.
    """
    best, tried = lowest_aic(data, seed, jobs)
    spare = min(_SPARE, max(_MOST_WITH_SPARES - best, 0))
    why = f", and {spare} more keep the bands from being too narrow" if spare else ""
    note = (
        f"Chose {best + spare} phases: quick fits with {', '.join(map(str, tried))} have the "
        f"lowest AIC at {best}{why}. select_phases (mbt-bayes select) is more thorough."
    )
    return best + spare, spare, note


def with_defaults(inputs: FitInputs, spare: int | None) -> FitInputs:
    """The inputs, with the defaults of a fit that chose its phases; ``spare`` is None if not.

    The prior pools the rates of ageing. If the young change fast, all phases would be over within
    a few years, and the adults' curves flat whatever the truth. So one spare phase is a slow one.
    """
    if spare is None:
        return inputs
    priors, weighting = checked_priors(inputs.priors), inputs.weighting or Weighting()
    if priors.slow_phase is None:
        inputs = replace(inputs, priors=replace(priors, slow_phase=spare > 0))
    undecided = weighting.cohort is None and weighting.scale is None
    if isinstance(inputs.data, GlobalRates) and undecided:
        cohort = looks_like_cohort(inputs.data)
        inputs = replace(inputs, weighting=replace(weighting, cohort=cohort))
    return inputs
