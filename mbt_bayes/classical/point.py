"""Maximum likelihood, the posterior mode and least squares."""

import warnings
from dataclasses import replace
from typing import TypeVar

from mbt_bayes.birth_flow.cycle import BirthFlow
from mbt_bayes.birth_flow.numerics.objective import TimesProblem
from mbt_bayes.birth_flow.search.optimise import Optimum
from mbt_bayes.birth_flow.search.times import EventTimes, times_problem
from mbt_bayes.birth_flow.tree.mbt import MBT
from mbt_bayes.classical.estimator import NAMES, Estimator, PriorChoice
from mbt_bayes.classical.results import (
    LeastSquares,
    MaximumLikelihood,
    MaximumPosterior,
    PointFit,
    never_dies,
)
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import MAX_PHASES, ConvergenceWarning, DataWarning, whole_number
from mbt_bayes.estimate.pseudo import Weighting
from mbt_bayes.estimate.result import resolve_seed
from mbt_bayes.estimate.tables import Data

Result = TypeVar("Result", bound=PointFit)
RESULTS = {"mle": MaximumLikelihood, "map": MaximumPosterior, "least_squares": LeastSquares}


def point_fit(
    result: type[Result],
    estimator: Estimator,
    data: Data,
    phases: int,
    seed: int | None,
    jobs: int,
    progress: bool,
    problem: TimesProblem | None = None,
) -> tuple[Result, list[Optimum]]:
    """Search, and warn of what is amiss. Returns the fit, and every optimum with the best first."""
    phases, seed = whole_number("phases", phases, 1, MAX_PHASES), resolve_seed(seed)
    objective, name = estimator.objective(data, phases), NAMES[estimator.kind]
    if problem is not None:
        objective = replace(objective, problem=problem)
    (found,) = estimator.climb(objective, [phases], seed, jobs, name if progress else None)
    trees = MBT._from_theta(found[0].theta[None], data.daughter_share)
    agreeing = estimator.at_best(found)
    fit = result(
        data,
        trees,
        seed,
        len(found),
        agreeing,
        bool(found[0].converged),
        objective,
        life_cycle=BirthFlow(phases),
    )
    if not fit.converged or agreeing == 1:
        fault = "was reached by only one" if fit.converged else "was still improving, in the best"
        warnings.warn(
            f"With {phases} phases, the {name} fit {fault} of {len(found)} starts, so a better one "
            "may exist. Raise starts, or use fewer phases.",
            ConvergenceWarning,
            stacklevel=3,
        )
    if never_dies(fit.tree):
        warnings.warn(
            f"With {phases} phases, the oldest females of the {name} fit never die, so its life "
            "expectancy is infinite, and its R0 and extinction cannot be trusted. Use fewer "
            "phases, or a prior.",
            DataWarning,
            stacklevel=3,
        )
    if isinstance(fit, LeastSquares) and fit._misstated_reproduction:
        warnings.warn(
            f"Over the table's ages, least squares gives {fit._misstated_reproduction}. Do not use "
            "its growth or extinction: fit and fit_map take the table's R0 into account.",
            DataWarning,
            stacklevel=3,
        )
    return fit, found


def fit_mle(
    data: LifeVectors | EventTimes,
    phases: int,
    *,
    starts: int = 25,
    seed: int | None = None,
    jobs: int = -1,
    progress: bool = True,
) -> MaximumLikelihood:
    """The maximum-likelihood tree, with delta-method bands.

    Fits of 1, 2, ... phases are made in turn, and each also starts from trees grown from the one
    before. For one seed, the log-likelihood therefore never falls as phases are added.

    Parameters
    ----------
    data
        Life vectors, or exact ages. With exact ages, the result's ``data`` is ``data.to_lives()``,
        which sets the default classes of its curves.
    phases
        The number of phases.
    starts
        The number of noisy copies of the paper's seed, beside the seed and the other starts.
    seed
        Makes the result repeatable, whatever ``jobs`` is.
    jobs
        The number of joblib workers; -1 for one a core.
    progress
        Whether to show a bar on standard error.

    Returns
    -------
    MaximumLikelihood
        With ``tree``, ``log_likelihood``, ``aic``, ``starts_at_best``, ``bands()`` and
        ``summary()``.
    """
    lives = data.to_lives() if isinstance(data, EventTimes) else data
    problem = times_problem(data) if isinstance(data, EventTimes) else None
    estimator = Estimator.checked(lives, "mle", starts=starts)
    return point_fit(MaximumLikelihood, estimator, lives, phases, seed, jobs, progress, problem)[0]


def fit_map(
    data: Data,
    phases: int,
    *,
    priors: PriorChoice = None,
    weighting: Weighting | None = None,
    starts: int = 25,
    seed: int | None = None,
    jobs: int = -1,
    progress: bool = True,
) -> MaximumPosterior:
    """The mode of the posterior density of the logarithms of the rates.

    A mode depends on the parameterisation. This one is for log gamma, log lambda and log mu, in
    which the prior is normal; it does not depend on the unit of time.

    Parameters
    ----------
    data
        Life vectors or a table of rates.
    priors
        As for :func:`fit`; or "flat" for none, which on life vectors gives the MLE.
    weighting
        For a table, as for :func:`fit`.
    phases, starts, seed, jobs, progress
        As for :func:`fit_mle`.

    Returns
    -------
    MaximumPosterior
        With ``tree``, ``starts_at_best``, and ``bands()`` and ``summary()`` without intervals.
    """
    estimator = Estimator.checked(data, "map", priors, weighting, starts)
    return point_fit(MaximumPosterior, estimator, data, phases, seed, jobs, progress)[0]


def fit_least_squares(
    data: Data,
    phases: int,
    *,
    weights: str = "survival",
    starts: int = 25,
    seed: int | None = None,
    jobs: int = -1,
    progress: bool = True,
) -> LeastSquares:
    """The tree that minimises the paper's weighted sum of squares, F.

    F sums, over the closed classes, the squared errors in mortality and in fertility. Nothing in
    it holds R0 or life expectancy to the table's own. A warning says when R0 is far off.

    Parameters
    ----------
    data
        A table of rates. Life vectors are reduced to theirs.
    weights
        "survival" (the observed survival to each class) or "at_risk".
    phases, starts, seed, jobs, progress
        As for :func:`fit_mle`.

    Returns
    -------
    LeastSquares
        With ``tree``, ``objective``, ``baseline``, ``starts_at_best``, and ``bands()`` and
        ``summary()`` without intervals.
    """
    estimator = Estimator.checked(data, "least_squares", None, Weighting(weights=weights), starts)
    return point_fit(LeastSquares, estimator, data, phases, seed, jobs, progress)[0]
