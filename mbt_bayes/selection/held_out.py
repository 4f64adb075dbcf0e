"""Criteria that score lives which the fit has not seen: K-fold CV, MSIL by CV, and PSIS-LOO."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.birth_flow.tree.mbt import MBT
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import DataError, whole_number
from mbt_bayes.numerics.arrays import Array
from mbt_bayes.selection.scores import Fitted, Fitter, Scores


def assign_folds(size: int, folds: int, rng: np.random.Generator) -> list[NDArray]:
    """A mask of the test lives of each fold. Folds differ in size by at most one."""
    if whole_number("folds", folds, 2) > size:
        raise DataError(f"{folds} folds need at least {folds} lives; there are {size}.")
    fold = rng.permutation(size) % folds
    return [fold == k for k in range(folds)]


def held_out(
    tests: Sequence[NDArray],
    fits: Sequence[Sequence[Fitted]],
    score: Callable[[MBT, NDArray], Array],
) -> Array:
    """(phases, lives): ``score(tree, test)``, from the trees fitted without each test."""
    terms = np.empty((len(fits[0]), len(tests[0])))
    for test, row in zip(tests, fits, strict=True):
        terms[:, test] = [score(fit.tree, test) for fit in row]
    return terms


def leave_one_out(
    lives: LifeVectors, fitter: Fitter, options: Mapping[str, Any]
) -> tuple[Scores, dict[str, Any]]:
    """-2 times each life's PSIS-LOO log-density, and the columns that say how far to trust it."""
    from mbt_bayes.bayes.fit import fit

    estimates, shared = [], {"seed": fitter.seed, "jobs": fitter.jobs, "progress": fitter.progress}
    for n in fitter.phases:
        posterior = fit(lives, n, **{**shared, **options})
        estimates.append((posterior.loo(), posterior.converged))
    fitter.unconverged += [n for n, (_, ok) in zip(fitter.phases, estimates, strict=True) if not ok]
    columns = {
        "loo_se": [2 * loo.se for loo, _ in estimates],
        "pareto_k": [np.max(loo.pareto_k) for loo, _ in estimates],
    }
    return Scores.summed(-2 * np.array([loo.pointwise for loo, _ in estimates])), columns
