"""Criteria that score lives which the fit has not seen: K-fold CV, MSIL by CV, and PSIS-LOO."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.optimiser import Solution
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import DataError, whole_number
from mbt_bayes.inference.selection.scores import Fitter, Scores


def assign_folds(size: int, folds: int, rng: np.random.Generator) -> list[NDArray]:
    """A mask of the test lives of each fold. Folds differ in size by at most one."""
    if whole_number("folds", folds, 2) > size:
        raise DataError(f"{folds} folds need at least {folds} lives; there are {size}.")
    fold = rng.permutation(size) % folds
    return [fold == k for k in range(folds)]


def held_out(
    tests: Sequence[NDArray],
    fits: Sequence[Sequence[Solution]],
    score: Callable[[Any, NDArray], Array],
) -> Array:
    """(models, lives): ``score(tree, test)``, from the trees fitted without each test."""
    terms = np.empty((len(fits[0]), len(tests[0])))
    for test, row in zip(tests, fits, strict=True):
        terms[:, test] = [score(fit.tree, test) for fit in row]
    return terms


def leave_one_out(
    lives: LifeVectors, fitter: Fitter, priors: Any, options: Mapping[str, Any]
) -> tuple[Scores, dict[str, Any]]:
    """-2 times each life's PSIS-LOO log-density, and the columns that say how far to trust it."""
    from mbt_bayes.inference.bayes.fit import fit

    options = {"jobs": fitter.jobs, "progress": fitter.progress, "seed": fitter.seed, **options}
    estimates, known = [], fitter.estimator.known
    for place, cycle in enumerate(fitter.cycles):
        posterior = fit(lives, life_cycle=cycle, priors=priors, known=known, **options)
        estimates.append(posterior.loo())
        if not posterior.converged:
            fitter.unconverged.append(place)
    columns = {
        "loo_se": [2 * loo.se for loo in estimates],
        "pareto_k": [np.max(loo.pareto_k) for loo in estimates],
    }
    return Scores.summed(-2 * np.array([loo.pointwise for loo in estimates])), columns
