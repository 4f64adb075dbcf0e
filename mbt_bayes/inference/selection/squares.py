"""Criteria made of the paper's weighted squared error in mortality and fertility."""

from collections.abc import Sequence

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.optimiser import Solution, with_rates
from mbt_bayes.core.pseudo_likelihood import Weighting
from mbt_bayes.core.tables import class_weights
from mbt_bayes.core.trees import Trees
from mbt_bayes.data.rates import GlobalRates
from mbt_bayes.errors import DataError
from mbt_bayes.inference.selection.scores import Fitter, Scores


def squared_errors(tree: Trees, rates: GlobalRates, weights: str = "survival") -> Array:
    """Each class's term of F; zero for an open class, and for what is unknown."""
    widths = np.where(np.isfinite(rates.widths), rates.widths, 1.0)
    fitted = np.array([tree.mortality(rates.ages, widths), tree.fertility(rates.ages, widths)])
    observed = np.array([rates.mortality, rates.fertility])
    terms = class_weights(rates, weights).reshape(2, -1) * (observed - fitted) ** 2
    return np.where(np.isfinite(observed) & np.isfinite(rates.widths), terms, 0.0).sum(0)


def _mean_error(fits: Sequence[Sequence[Solution]], references: Sequence[GlobalRates]) -> Scores:
    errors = [
        [squared_errors(fit.tree, reference).sum() for fit in row]
        for row, reference in zip(fits, references, strict=True)
    ]
    return Scores.averaged(np.transpose(errors))


def error_against_tree(
    fits: Sequence[Sequence[Solution]], rates: GlobalRates, truth: Trees
) -> Scores:
    """The paper's MSE, over the closed classes of ``rates``, weighted by the true survival."""
    closed = np.isfinite(rates.widths)
    ages, widths = rates.ages[closed], rates.widths[closed]
    mortality, fertility = truth.mortality(ages, widths), truth.fertility(ages, widths)
    exact = GlobalRates(ages, width=widths, mortality=mortality, fertility=fertility)
    return _mean_error(fits, [exact] * len(fits))


def error_across_tables(tables: Sequence[GlobalRates], fitter: Fitter) -> Scores:
    """The MSE of each table's fit, with the mean of the other tables standing for the truth.

    A table's own noise is not in its reference, so the noise of the reference adds the same
    amount for every model.
    """
    first = tables[0]
    for number, table in enumerate(tables):
        alike = len(table) == len(first) and np.allclose(table.widths, first.widths)
        if not alike or (table.daughter_share, table.time_unit) != (
            first.daughter_share,
            first.time_unit,
        ):
            raise DataError(
                f"The table at index {number} differs from the first in its classes, its unit of "
                "time or its daughter share."
            )
    observed = np.ma.masked_invalid([[table.mortality, table.fertility] for table in tables])
    references = [
        with_rates(first, *observed[np.arange(len(tables)) != i].mean(0).filled(np.nan))
        for i in range(len(tables))
    ]
    return _mean_error(fitter(tables, "tables"), references)


def leave_one_class_out(rates: GlobalRates, fitter: Fitter) -> Scores:
    """Each class's term of F, from a fit to the other classes.

    The first class with data always stays in. Nothing else says anything of the youngest ages, so
    its error, which has the greatest weight, would be arbitrary.
    """
    known = np.isfinite(rates.widths) & (
        np.isfinite(rates.mortality) | np.isfinite(rates.fertility)
    )
    classes = np.flatnonzero(known)[1:]
    if len(classes) < 2:
        raise DataError("Leaving one class out needs at least three closed classes with data.")
    observed = np.array([rates.mortality, rates.fertility])
    tables = [
        with_rates(rates, *np.where(np.arange(len(rates)) == c, np.nan, observed)) for c in classes
    ]
    weights = (fitter.estimator.weighting or Weighting()).weights
    errors = [
        [squared_errors(fit.tree, rates, weights)[c] for fit in row]
        for c, row in zip(classes, fitter(tables, "classes left out"), strict=True)
    ]
    return Scores.summed(np.transpose(errors))
