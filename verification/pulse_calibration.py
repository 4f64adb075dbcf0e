"""Simulation-based calibration of birth pulse.

The default prior takes its knots and centres from the data, so here they are fixed once, from one
simulated data set. Trees are drawn from that prior, lives from each tree, and a posterior from
those lives under the same prior. The ranks are then judged as those of birth flow are.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.traversal import graph_inputs

import mbt_bayes as mbt
from mbt_bayes.core.life_cycle import FitInputs
from verification import calibration
from verification.common import QUIET, Runner, field_study
from verification.seasonal import SPECIES

DATASETS, LIVES = 100, 150
FROM_THE_DATA = ("prior_mean", "prior_factor")


@cache
def template() -> tuple[mbt.BirthPulse, mbt.LifeVectors, Any]:
    """A settled life cycle, the lives that settled it, and their model."""
    lives = mbt.LifeVectors(SPECIES["Siler"].lives(LIVES, np.random.default_rng(6)))
    # Narrower than the default, under which some trees leave no female to reach breeding age.
    cycle, _ = mbt.BirthPulse(prior_width=0.5).settled(FitInputs(lives), 0, 1)
    return cycle, lives, cycle.model(FitInputs(lives))


def inputs_of(model: Any) -> dict[str, Any]:
    leaves = graph_inputs([*model.basic_RVs, *model.deterministics])
    return {leaf.name: leaf for leaf in leaves if isinstance(leaf, SharedVariable)}


@dataclass(frozen=True, kw_only=True)
class FixedPrior(mbt.BirthPulse):
    """Birth pulse with the template's layout and prior, whatever the data."""

    name: ClassVar[str] = "birth-pulse with a fixed prior"

    def settled(self, evidence: FitInputs, seed: int, jobs: int) -> tuple[Any, tuple]:
        return self, ()

    def model(self, evidence: FitInputs) -> Any:
        model = super().model(evidence)
        own, fixed = inputs_of(model), inputs_of(template()[2])
        for name in FROM_THE_DATA:
            own[name].set_value(fixed[name].get_value())
        return model


@cache
def prior_trees() -> Any:
    cycle, lives, model = template()
    names = [variable.name for variable in (*model.free_RVs, *model.deterministics)]
    prior = pm.sample_prior_predictive(DATASETS, model, var_names=names, random_seed=1)["prior"]
    return cycle.trees(prior.to_dataset() if hasattr(prior, "to_dataset") else prior, lives)


def ranks(number: int) -> dict[str, float]:
    cycle, rng = template()[0], np.random.default_rng([7, number])
    truth, classes = prior_trees()[0, number], cycle.specification.oldest + 1
    if number % 2:
        lives = field_study(truth, LIVES, classes, rng)
    else:
        lives = truth.simulate(LIVES, classes, seed=rng)
    fixed = FixedPrior(**vars(cycle))
    fit = mbt.fit(lives, life_cycle=fixed, draws=500, max_draws=8000, seed=number, **QUIET)
    return calibration.ranks_of(truth, fit, rng)


def verify(run: Runner) -> bool:
    return calibration.judged(run(ranks, [(number,) for number in range(DATASETS)]))
