"""Birth pulse's PyMC model: the prior, and the likelihood of lives or of a table."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.graph.basic import Constant

from mbt_bayes.backend.arrays import Array, totals_by
from mbt_bayes.backend.graph.compat import pm
from mbt_bayes.backend.graph.inputs import data_input, prior_input
from mbt_bayes.birth_pulse.design.kernels import kernels, life_terms
from mbt_bayes.birth_pulse.design.layout import Layout
from mbt_bayes.birth_pulse.design.redraw import Stage
from mbt_bayes.birth_pulse.design.samples import table_information
from mbt_bayes.birth_pulse.design.settle import samples_for, table_curves
from mbt_bayes.birth_pulse.design.symbols import Spelled, spelled
from mbt_bayes.birth_pulse.design.table import Observed
from mbt_bayes.birth_pulse.model import priors
from mbt_bayes.birth_pulse.model.priors import Variables, dimension, partly_centred
from mbt_bayes.core.forward_pass import ForwardPass
from mbt_bayes.core.life_cycle import FitInputs
from mbt_bayes.core.lives import as_matrix, life_labels, windows_of
from mbt_bayes.data.lives import DEAD, MISSED, LifeVectors

NOT_SEEN = -4  # in a matrix of lives: she was looked for and missed
_MOST_DEVIATING = 150  # classes; a longer table follows its smooth curves alone

PYTENSOR = SimpleNamespace(
    exp=pt.exp,
    expm1=pt.expm1,
    sigmoid=pt.sigmoid,
    softplus=pt.softplus,
    log=pt.log,
    maximum=pt.maximum,
    gammaln=pt.gammaln,
    logsumexp=pt.logsumexp,
    concatenate=pt.concatenate,
    stack=pt.stack,
    zeros_like=pt.zeros_like,
)


def default_model(layout: Layout, inputs: FitInputs, width: float) -> Any:
    """A new model. The data are its inputs, so other data of the same kind need no compiling."""
    with pm.Model(model=None) as model:
        variables = priors.of_all_data(layout, samples_for(layout, inputs), width)
        if isinstance(inputs.data, LifeVectors):
            lives = spelled(inputs.data, layout)
            information = _year_information(lives, inputs.data, len(layout.years))
            variables |= priors.of_lives(layout, information, width)
            _observe_lives(inputs.data, lives, layout, variables)
        else:
            _observe_table(*table_curves(inputs, layout), layout, variables, width)
        if inputs.known:
            _observe_known(inputs, layout, variables)
    return model


def _year_information(lives: Spelled, data: LifeVectors, years: int) -> Array:
    """Roughly, the precision of each year's three effects: (3, years)."""
    rows, shift = lives.rows, lives.symbols.shift
    once = rows.entered & (lives.paths.older[rows.path] == 0)
    if data.sightings is None:
        deaths = np.append(data.codes[1:], 0)[rows.source] == DEAD
    else:  # a last sighting tells less than a death does
        deaths = 0.5 * (data.age_class == data.last_alive[data.individual])[rows.source]
    counted = 0.15 * (rows.young >= 0) * lives.symbols.fertile[lives.symbol]
    size = 3 * years + 1
    totals = totals_by(shift["mortality"][lives.symbol], once * deaths, size)
    totals += totals_by(shift["breeding"][lives.symbol], once * counted, size)
    return totals[:-1].reshape(3, -1)


def _observe_lives(data: LifeVectors, lives: Spelled, layout: Layout, variables: Variables) -> None:
    """The variable ``lives``, with a term for each female. A draw is a padded matrix of vectors."""
    parts = kernels(PYTENSOR, layout, lives.symbols.mapped(data_input), variables)
    terms = ForwardPass()(*parts, data_input("plan", lives.plan))
    terms = life_terms(PYTENSOR, terms, lives.mixture and lives.mixture.mapped(data_input))
    observed = as_matrix(data).astype(np.int64)
    if data.sightings is not None:
        missed = data.sightings == MISSED
        observed[data.individual[missed], data.age_class[missed]] = NOT_SEEN
    stages: list[Stage] = []

    def logp(value: Any, terms: Any, *_: Any) -> Any:
        if not (isinstance(value, Constant) and np.array_equal(value.data, observed)):
            raise NotImplementedError("For other lives, build another model with build_model.")
        return terms

    def random(_: Any, __: Any, *values: Any, rng: np.random.Generator, size: Any) -> np.ndarray:
        stages[:] = stages or [Stage.of(data, layout)]
        named = dict(zip(variables, values, strict=True))
        codes, surveys = stages[0].draw(named, windows_of(data), rng)
        return np.where(surveys == MISSED, NOT_SEEN, codes).astype(np.int64)

    axes = (",".join(f"{name}{i}" for i in range(value.ndim)) for name, value in variables.items())
    pm.CustomDist(
        "lives",
        terms,
        data_input("lives_matrix", observed),
        *variables.values(),
        logp=logp,
        random=random,
        signature=f"(l),(l,v),({'),('.join(axes)})->(l,v)",
        dtype="int64",
        observed=observed,
        dims=(
            dimension("lives_id", life_labels(data)),
            dimension("lives_class", range(observed.shape[1])),
        ),
    )


def _predicted(layout: Layout, variables: Variables, name: str, classes: Any, use: str) -> Any:
    """One predictor at these classes, for average covariates."""
    matrix = layout.predictors[name].matrix(pd.DataFrame({"age": layout.ages_of(classes)}))
    own = variables["coefficient"][data_input(f"{use}_place", layout.places[name])]
    result = data_input(f"{use}_matrix", matrix) @ own
    if f"{name}_deviation" in variables:
        at = data_input(f"{use}_classes", np.minimum(classes, layout.oldest))
        return result + variables[f"{name}_deviation"][at]
    return result


def _observe_table(
    mortality: Observed, fertility: Observed, layout: Layout, variables: Variables, width: float
) -> None:
    """Each class may depart from a smooth curve, as far as the table is precise enough to show."""
    information = table_information(mortality, fertility)
    for name, curve in (("mortality", mortality), ("litter", fertility)):
        if layout.is_smooth_in_age(name) and layout.oldest < _MOST_DEVIATING:
            known = np.bincount(curve.classes, information[name], layout.oldest + 1)
            sd = pm.HalfNormal(f"{name}_deviation_sd", 0.2 * width)
            dims = dimension("class", range(layout.oldest + 1))
            z = partly_centred(f"{name}_z", sd, prior_input(f"{name}_known", known), dims)
            variables[f"{name}_deviation"] = pm.Deterministic(
                f"{name}_deviation", sd * z, dims=dims
            )
    hazard = pt.exp(_predicted(layout, variables, "mortality", mortality.classes, "deaths"))
    _observe_deaths("deaths", hazard, mortality.value, mortality.females)
    if "litter" in layout.predictors:
        log_mean = _predicted(layout, variables, "litter", fertility.classes, "births")
        if layout.declines:
            past = data_input("past_last_birth", layout.past_last_birth(fertility.classes))
            log_mean = log_mean - variables["decline"] * past
        pm.CustomDist(
            "births",
            log_mean,
            data_input("births_females", fertility.females),
            dist=lambda log_mean, n, size: pm.Poisson.dist(n * pt.exp(log_mean), size=size) / n,
            logp=lambda b, log_mean, n: n * (b * log_mean - pt.exp(log_mean)),
            observed=data_input("births_observed", fertility.value),
        )


def _observe_deaths(name: str, hazard: Any, share: Array, females: Array) -> None:
    """The share of so many females who die under each hazard; their number need not be whole."""

    def dist(hazard: Any, n: Any, size: Any) -> Any:
        whole = pt.ceil(n).astype("int64")
        return pm.Binomial.dist(whole, -pt.expm1(-hazard), size=size) / whole

    def logp(q: Any, hazard: Any, n: Any) -> Any:
        return n * (q * pt.log1mexp(-hazard) - (1 - q) * hazard)

    pm.CustomDist(
        name,
        hazard,
        data_input(f"{name}_females", females),
        dist=dist,
        logp=logp,
        observed=data_input(f"{name}_observed", share),
    )


def _observe_known(inputs: FitInputs, layout: Layout, variables: Variables) -> None:
    reached = np.array([fact.age / layout.step for fact in inputs.known])[:, None]
    classes = np.arange(
        layout.youngest, max(np.ceil(reached.max()), layout.youngest + 1), dtype=int
    )
    hazards = pt.exp(_predicted(layout, variables, "mortality", classes, "known"))
    hazard = data_input("known_lived", np.clip(reached - classes, 0, 1)) @ hazards
    if layout.youngest > 0:
        crossed = data_input("known_crossed", 1.0 * (reached + 1e-6 > layout.unseen_edges[1:]))
        hazard = hazard - crossed @ pt.log(variables["unseen_survival"])
    survive, die = np.transpose([fact._cohort for fact in inputs.known])
    _observe_deaths("known_deaths", hazard, die / (survive + die), survive + die)
