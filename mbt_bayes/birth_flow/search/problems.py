"""Data in the form that the compiled objective takes."""

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.plan import per_term
from mbt_bayes.birth_flow.numerics.objective import LivesProblem, RatesProblem
from mbt_bayes.core.lives import plan_of
from mbt_bayes.core.tables import class_weights, observed_table, table_layout
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.data.rates import GlobalRates


def lives_problem(lives: LifeVectors, weights: Array | None = None) -> LivesProblem:
    """The log-likelihood of the lives, each counted ``weights`` times."""
    plan, widths = plan_of(lives)
    weights = np.ones(len(lives)) if weights is None else np.array(weights, dtype=float)
    return LivesProblem(plan, widths, per_term(plan, weights))


def rates_problem(rates: GlobalRates, observed: Array, weights: Array) -> RatesProblem:
    """Minus half the weighted sum of squares; unknown entries of ``observed`` are skipped."""
    used = np.isfinite(observed) & (weights > 0)
    observed, weights = (np.where(used, values, 0.0) for values in (observed, weights))
    return RatesProblem(*table_layout(rates), observed, weights, regression=np.empty((0, 0)))


def least_squares_problem(rates: GlobalRates, weights: str = "survival") -> RatesProblem:
    """The problem whose log-likelihood is -F, the paper's objective over the closed classes."""
    closed = np.tile(np.isfinite(rates.widths), 2)
    observed, doubled = observed_table(rates), 2 * class_weights(rates, weights) * closed
    problem = rates_problem(rates, np.append(observed, [0, 0]), np.append(doubled, [0, 0]))
    # An open class that has no weight must not make a tree that never dies look impossible.
    kept = np.append(closed, [True, True])
    return problem._replace(
        layout=problem.layout[:, closed[: len(rates)]].copy(),
        observed=problem.observed[kept],
        weights=problem.weights[kept],
    )
