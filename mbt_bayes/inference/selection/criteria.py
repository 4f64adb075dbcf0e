"""Which criteria can be computed, for given data, models and estimator."""

from collections.abc import Iterable
from typing import Any

from mbt_bayes.core.optimiser import Estimator
from mbt_bayes.core.tables import Data
from mbt_bayes.core.trees import Trees
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import DataError
from mbt_bayes.inference.selection.candidates import Candidates
from mbt_bayes.inference.selection.msil import Ageless

CRITERIA = ("aic", "cv", "msil", "loo", "mse")


def named_criteria(criteria: Iterable[str] | None) -> list[str]:
    """The names as a list; empty for the default."""
    if criteria is None:
        return []
    single = isinstance(criteria, str) or not isinstance(criteria, Iterable)
    names: list[Any] = [criteria] if single else list(criteria)
    if not names or any(name not in CRITERIA for name in names):
        raise DataError(f"criteria must be some of {', '.join(CRITERIA)}; got {criteria!r}.")
    return list(dict.fromkeys(names))


def usable_criteria(
    names: list[str],
    data: Data,
    candidates: Candidates,
    estimator: Estimator,
    truth: Trees | None,
    several_tables: bool,
) -> list[str]:
    """The criteria that were asked for, if each can be computed; by default, the cheap ones."""
    lacking = _lacking(data, candidates, estimator, truth, several_tables)
    names = names or [name for name in CRITERIA if name not in {*lacking, "loo"}] or ["cv"]
    for name in names:
        if name in lacking:
            raise DataError(f"The criterion {name} needs {lacking[name]}.")
    if truth is not None and (several_tables or not {"msil", "mse"} & set(names)):
        raise DataError("truth serves only msil and mse, with one set of data.")
    return names


def _lacking(
    data: Data,
    candidates: Candidates,
    estimator: Estimator,
    truth: Trees | None,
    several_tables: bool,
) -> dict[str, str]:
    """What each criterion that cannot be computed would need."""
    lives, lacking = isinstance(data, LifeVectors), {}
    if candidates.rivals:
        rival = candidates.rivals[0].name
        lacking["msil"] = f"birth flow; for {rival}, use cv or loo"
        if estimator.has_prior:
            lacking["aic"] = (
                f"the MLE for {rival}, as parameters that a prior holds cannot be counted; "
                "use cv or loo"
            )
    if truth is not None and not isinstance(truth, Ageless):
        lacking["msil"] = "a truth that is a tree of birth flow"
    if not lives or estimator.kind == "least_squares":
        likelihood = "life vectors, with the MLE or the MAP as the estimator"
        lacking["aic"] = likelihood
        if lives or several_tables:
            lacking["cv"] = f"one table, or {likelihood}"
        if not lives or truth is None:
            lacking["msil"] = likelihood
    if not lives:
        lacking["loo"] = "life vectors"
    if truth is None and not several_tables:
        lacking["mse"] = "a known tree (truth), or several tables"
    return lacking
