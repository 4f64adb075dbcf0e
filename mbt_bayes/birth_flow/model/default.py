"""Birth flow's default PyMC model. Neither the data's sizes nor the phases are in its graph."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.graph.compat import pm
from mbt_bayes.backend.graph.inputs import data_input
from mbt_bayes.backend.plan import Plan, make_plan
from mbt_bayes.birth_flow.model.distributions import observe_lives, observe_table
from mbt_bayes.birth_flow.model.draws import RATE_DIMS, rate_coords
from mbt_bayes.birth_flow.model.ops import LivesLikelihood
from mbt_bayes.birth_flow.model.prior import RatePrior
from mbt_bayes.birth_flow.numerics.objective import RatesProblem
from mbt_bayes.birth_flow.search.density import table_problem
from mbt_bayes.core.known import KnownSurvival
from mbt_bayes.core.life_cycle import FitInputs
from mbt_bayes.core.lives import distinct_lives, plan_of
from mbt_bayes.core.pseudo_likelihood import checked_weighting
from mbt_bayes.core.tables import Data, observed_table
from mbt_bayes.data.lives import DEAD, UNKNOWN, LifeVectors


def _name_rates(theta: Any, n: int) -> None:
    parts = theta[: n - 1], theta[n - 1 : 2 * n - 1], theta[2 * n - 1 :]
    for (name, dim), part, size in zip(RATE_DIMS.items(), parts, (n - 1, n, n), strict=True):
        pm.Deterministic(name, pt.specify_shape(part, size), dims=dim)


def _life_terms(name: str, theta: Any, plan: Plan, widths: Array) -> Any:
    arrays = data_input(f"{name}_plan", plan), data_input(f"{name}_widths", widths)
    return LivesLikelihood()(theta[None], *arrays)


def _observe_tally(theta: Any, lives: LifeVectors) -> None:
    """The sum of the lives' terms, with each different history computed once."""
    distinct, index = distinct_lives(lives)
    counts = data_input("lives_counts", np.bincount(index).astype(float))
    pm.Potential("lives", (counts * _life_terms("lives", theta, *plan_of(distinct))).sum())


def _youngest_age(data: Data) -> float:
    rates = data.to_rates()
    return float(rates.ages[np.isfinite(observed_table(rates)).reshape(2, -1).any(0).argmax()])


def _observe_known(name: str, theta: Any, fact: KnownSurvival, youngest: float) -> None:
    """A cohort of newborns, who have no young before ``youngest``, the data's first age."""
    edges = np.unique([0.0, youngest, fact.age])
    counts = [0 if end <= youngest else UNKNOWN for end in edges[1:]]
    lived = int(np.searchsorted(edges, fact.age))
    # If a class follows the known age, a survivor has no young in it, whatever her fate there.
    survivor = counts if lived < len(counts) else [*counts, UNKNOWN]
    vectors = [survivor, *([*counts[: c + 1], DEAD] for c in range(lived))]
    offsets = np.cumsum([0, *map(len, vectors)])
    plan = make_plan(np.concatenate(vectors), offsets, np.zeros(len(vectors), int), np.diff(edges))
    terms = _life_terms(name, theta, *plan)
    survivors, deaths = (
        data_input(f"{name}_{fate}", np.array(size))
        for fate, size in zip(("survivors", "deaths"), fact.cohort, strict=True)
    )
    pm.Potential(name, survivors * terms[0] + deaths * pt.logsumexp(terms[1:]))


def default_model(
    inputs: FitInputs,
    phases: int,
    *,
    tallied: bool = False,
    prior: RatePrior | None = None,
    table: RatesProblem | None = None,
) -> Any:
    """A standard normal ``z``, the log-normal rates that follow from it, and the likelihood.

    The options leave the posterior as it is, and serve the sampler: lives that are ``tallied`` are
    one term; ``prior`` may have other coordinates; ``table`` is the likelihood, if already made.
    """
    data = inputs.data
    with pm.Model(coords=rate_coords(phases)) as model:
        theta = (prior or RatePrior.of(inputs, phases)).add_to_model()
        _name_rates(theta, phases)
        if not isinstance(data, LifeVectors):
            table = table or table_problem(data, phases, checked_weighting(data, inputs.weighting))
            observe_table("rates", theta, data, table)
        elif tallied:
            _observe_tally(theta, data)
        else:
            observe_lives("lives", theta[None], data, np.zeros(len(data), int))
        for number, fact in enumerate(inputs.known, 1):
            _observe_known(f"known_{number}", theta, fact, _youngest_age(data))
    return model
