"""Maximum likelihood, the posterior mode and least squares."""

from collections.abc import Sequence
from typing import Any, TypeVar

from mbt_bayes.birth_flow.search.times import EventTimes
from mbt_bayes.core.bands import resolve_seed
from mbt_bayes.core.caveats import warn_of
from mbt_bayes.core.known import KnownSurvival
from mbt_bayes.core.life_cycle import LifeCycle
from mbt_bayes.core.optimiser import Estimator
from mbt_bayes.core.pseudo_likelihood import Weighting
from mbt_bayes.core.tables import Data
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.data.unknown_mothers import with_young_shared
from mbt_bayes.inference.classical.arguments import (
    PriorChoice,
    checked_estimator,
    optimiser_of,
    settle,
)
from mbt_bayes.inference.classical.results import (
    RESULTS,
    LeastSquares,
    MaximumLikelihood,
    MaximumPosterior,
    PointFit,
)
from mbt_bayes.life_cycles import named_cycle

Result = TypeVar("Result", bound=PointFit)


def point_fit(
    estimator: Estimator,
    data: Data | EventTimes,
    cycle: LifeCycle,
    seed: int | None,
    jobs: int,
    progress: bool,
    by_default: bool = False,
) -> Any:
    """Settle the life cycle, and search for its best tree. The result is one of ``RESULTS``."""
    seed = resolve_seed(seed)
    estimator, (cycle,), notes = settle(estimator, [cycle], data, seed, jobs, by_default=by_default)
    optimiser, label = optimiser_of(cycle, estimator.known), estimator.name if progress else None
    (solution,) = optimiser.solve([cycle], estimator, data, seed, jobs, label)
    return RESULTS[estimator.kind]._of(solution, estimator, _in_classes(data), seed, notes)


def _in_classes(data: Data | EventTimes) -> Data:
    return data.to_lives() if isinstance(data, EventTimes) else data


def _warned(fit: Result) -> Result:
    """Warn of its caveats. That of a withheld band waits until such a band is asked for."""
    warn_of([c for c in fit.caveats if c not in fit._band_caveats()], stacklevel=3)
    return fit


def fit_mle(
    data: LifeVectors | EventTimes,
    phases: int | None = None,
    *,
    life_cycle: LifeCycle | str | None = None,
    known: Sequence[KnownSurvival] = (),
    starts: int = 25,
    seed: int | None = None,
    jobs: int = -1,
    progress: bool = True,
) -> MaximumLikelihood:
    """The maximum-likelihood tree, with delta-method bands.

    Under birth flow, fits of 1, 2, ... phases are made in turn, and each also starts from trees
    grown from the one before. For one seed, the log-likelihood never falls as phases are added.

    Parameters
    ----------
    data
        Life vectors, or exact ages. With exact ages, the result's ``data`` is ``data.to_lives()``,
        which sets the default classes of its curves.
    phases
        The number of phases, for birth flow. By default it is AIC's choice, and ``notes`` says so.
    life_cycle
        As for :func:`fit`, but not "auto". Birth pulse needs formulas with no ``s()``, and no
        ``years``: only a prior holds those.
    known
        Survival measured in other studies. It is part of the likelihood. Birth flow takes it
        only in :func:`fit_map`.
    starts
        The number of random starts, beside those that the life cycle suggests.
    seed
        Makes the result repeatable, whatever ``jobs`` is.
    jobs
        The number of joblib workers; -1 for one a core.
    progress
        Whether to show a bar on standard error.

    Returns
    -------
    MaximumLikelihood
        With ``tree``, ``log_likelihood``, ``aic``, ``starts_at_best``, ``bands()``,
        ``summary()``, ``coefficients()`` and ``standard_error()``.
    """
    data, cycle = with_young_shared(data), named_cycle(phases, life_cycle)
    estimator = checked_estimator(_in_classes(data), [cycle], "mle", known=known, starts=starts)
    return _warned(point_fit(estimator, data, cycle, seed, jobs, progress))


def fit_map(
    data: Data,
    phases: int | None = None,
    *,
    life_cycle: LifeCycle | str | None = None,
    priors: PriorChoice = None,
    weighting: Weighting | None = None,
    known: Sequence[KnownSurvival] = (),
    starts: int = 25,
    seed: int | None = None,
    jobs: int = -1,
    progress: bool = True,
) -> MaximumPosterior:
    """The mode of the posterior density: the single most plausible tree, given the prior.

    A mode depends on the scale of the parameters. Under birth flow it is that of the logarithms of
    the rates, and so does not depend on the unit of time. Otherwise it is the unbounded scale in
    which the PyMC model is sampled, so that a standard deviation does not collapse to zero.

    Parameters
    ----------
    data
        Life vectors or a table of rates.
    priors
        As for :func:`fit`; or "flat" for none, which on life vectors gives the MLE.
    weighting
        For a table, as for :func:`fit`.
    phases, life_cycle, known, starts, seed, jobs, progress
        As for :func:`fit_mle`. ``s()`` and ``years`` are allowed.

    Returns
    -------
    MaximumPosterior
        With ``tree``, ``starts_at_best``, and ``bands()`` and ``summary()`` without intervals.
    """
    data, cycle = with_young_shared(data), named_cycle(phases, life_cycle)
    estimator = checked_estimator(
        data, [cycle], "map", priors=priors, weighting=weighting, known=known, starts=starts
    )
    return _warned(point_fit(estimator, data, cycle, seed, jobs, progress))


def fit_least_squares(
    data: Data,
    phases: int | None = None,
    *,
    life_cycle: LifeCycle | str | None = None,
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
    life_cycle
        Only birth flow has this estimator.
    phases, starts, seed, jobs, progress
        As for :func:`fit_mle`.

    Returns
    -------
    LeastSquares
        With ``tree``, ``objective``, ``baseline``, ``starts_at_best``, and ``bands()`` and
        ``summary()`` without intervals.
    """
    data = with_young_shared(data)
    cycle, weighting = named_cycle(phases, life_cycle), Weighting(weights=weights)
    estimator = checked_estimator(
        data, [cycle], "least_squares", weighting=weighting, starts=starts
    )
    return _warned(point_fit(estimator, data, cycle, seed, jobs, progress))
