"""Birth flow against birth pulse on a table: cross-validation over its classes.

Every fifth class is left out in turn, and predicted from the peak of each posterior. Both are
scored alike, with deaths as binomial and births as Poisson. The first and the last class always
stay in, as neither model claims to extrapolate.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlog1py, xlogy

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_flow.search.density import posterior_objective
from mbt_bayes.birth_flow.search.optimise import search
from mbt_bayes.birth_flow.search.priors import Priors
from mbt_bayes.birth_pulse.design.table import observed_curves
from mbt_bayes.core.life_cycle import FitInputs, LifeCycle
from mbt_bayes.core.optimiser import with_rates
from mbt_bayes.core.trees import Trees
from mbt_bayes.data.rates import GlobalRates

FEWEST_HELD_OUT = 3
_FOLDS = 5
_NEVER_QUITE = 1e-12


def inner_classes(rates: GlobalRates) -> NDArray[np.intp]:
    """The classes that can be left out: those with a rate, between the first and last mortality."""
    has_mortality = np.isfinite(rates.mortality) & np.isfinite(rates.widths)
    between = (np.cumsum(has_mortality) > has_mortality) & (
        np.cumsum(has_mortality) < has_mortality.sum()
    )
    return np.flatnonzero(between & (has_mortality | np.isfinite(rates.fertility)))


def class_scores(tree: Trees, inputs: FitInputs) -> Array:
    """The log-probability of each class's deaths and births, but for a term that no tree alters."""
    rates = inputs.data.to_rates()
    deaths, births = observed_curves(rates, inputs.weighting)
    step, scores = rates.widths[0], np.zeros(len(rates))
    q = np.clip(tree.mortality(deaths.classes * step, step), _NEVER_QUITE, 1 - _NEVER_QUITE)
    scores[deaths.classes] += deaths.females * (
        xlogy(deaths.value, q) + xlog1py(1 - deaths.value, -q)
    )
    if len(births.classes):
        b = np.maximum(tree.fertility(births.classes * step, step), _NEVER_QUITE)
        scores[births.classes] += births.females * (xlogy(births.value, b) - b)
    return scores


def held_out_scores(inputs: FitInputs, peak: Callable[[FitInputs], Trees]) -> Array:
    """The score of each inner class, under the tree that ``peak`` fits without it."""
    rates = inputs.data.to_rates()
    classes, scores = inner_classes(rates), np.zeros(len(rates))
    for fold in range(min(_FOLDS, len(classes))):
        hidden = np.isin(range(len(rates)), classes[fold::_FOLDS])
        rest = with_rates(rates, *np.where(hidden, np.nan, [rates.mortality, rates.fertility]))
        scores[hidden] = class_scores(peak(replace(inputs, data=rest)), inputs)[hidden]
    return scores[classes]


def flow_peak(phases: int, seed: int, jobs: int, inputs: FitInputs) -> Trees:
    """Birth flow's most probable tree."""
    objective = posterior_objective(inputs.data, phases, Priors(), inputs.weighting)
    objective, rng = replace(objective, tolerance=1e-3), np.random.default_rng(seed)
    best = search(objective, phases, rng, noisy_starts=8, jobs=jobs)[0]
    return best.tree(inputs.data.daughter_share)


def model_peak(cycle: LifeCycle, inputs: FitInputs) -> Trees:
    """The most probable tree of a settled life cycle that has one mode."""
    from mbt_bayes.backend.graph.weighted import posterior_target

    plan = cycle.sampling_plan(inputs, 0, 1)
    target = posterior_target(plan.model, plan.log_densities)
    best = target.maximise(target.coordinates.initial)
    return cycle.trees(target.coordinates.dataset(best.x[None, None]), inputs.data)[0, 0]
