"""Each source of data against the others.

The posterior is a compromise. Where the sources disagree about growth, each is left pulling away
from it, by so many of its own standard errors. Those pulls add in squares to the disagreement.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from mbt_bayes.birth_pulse.design.rate_function import RateFunction
from mbt_bayes.birth_pulse.fitted import FittedPulse
from mbt_bayes.birth_pulse.integrated.by_year import mean_broods
from mbt_bayes.birth_pulse.integrated.population import Population
from mbt_bayes.core.caveats import RATES, TOTALS, Caveat
from mbt_bayes.core.life_cycle import FitInputs
from mbt_bayes.data.lives import LifeVectors

_DRAWS = 500
_CONFLICT = 3.0  # standard errors, of all the pulls together
_FEW_FEMALES = 5
_SWINGS = 2.0  # standard errors, for the counts to need more than demographic chance
_TOUCHES = RATES | TOTALS | {"projection"}


def pulls(trees: FittedPulse, inputs: FitInputs) -> dict[str, float]:
    """By source, how far it would have growth higher than the posterior has it."""
    found: dict[str, Any] = {}
    if isinstance(inputs.data, LifeVectors):
        # Each life's score along growth is the slope of its log-likelihood across the draws.
        growth = trees.growth_rate()
        scores = (growth - growth.mean()) @ trees.log_likelihood(inputs.data)
        found["lives"] = scores.sum() / np.sqrt(scores @ scores)
    if (broods := inputs.broods) is not None:
        rates, table = RateFunction(trees.spec), broods.table
        places = mean_broods(rates, inputs).places
        expected = rates.sums.evaluate(trees.by_age.vectors, places)[0].mean(0) @ table.broods
        found["broods"] = (table.young.sum() - expected) / np.sqrt(
            (broods.dispersion or 1) * expected
        )
    if inputs.counts is not None:
        population = Population(trees, inputs)
        mean, variance = population.filtered.predicted[:, :, 1:].swapaxes(0, 1)
        weights = mean / variance
        surprise = np.sum(weights * (population.numbers[:, 1:] - mean), axis=1)
        found["counts"] = np.mean(surprise / np.sqrt(np.sum(weights * mean, axis=1)))
    return found


def conflicts(trees: FittedPulse, inputs: FitInputs) -> Iterator[Caveat]:
    """The caveats of an integrated population model."""
    if inputs.counts is None and inputs.broods is None:
        return
    trees = trees[:: -(-len(trees) // _DRAWS)]
    found = pulls(trees, inputs)
    if len(found) > 1 and (size := np.linalg.norm(list(found.values()))) > _CONFLICT:
        # The source that decides growth hardly pulls, so the sides part at the widest gap.
        order = sorted(found, key=found.__getitem__)
        cut = 1 + int(np.argmax(np.diff([found[name] for name in order])))
        lower, higher = " and ".join(order[:cut]), " and ".join(order[cut:])
        advice = "Check that they describe the same population, ages and sex."
        if "counts" in higher and not trees.rates.immigration:
            advice = f"Animals may arrive from outside: try immigration=True. {advice}"
        yield Caveat(
            f"The sources conflict: the {higher} point to faster growth than the {lower} do, by "
            f"{size:.1f} standard errors. The fit is a compromise that suits neither. {advice}",
            f"{higher} conflict with {lower}",
            _TOUCHES,
            kind="misfit",
        )
    if inputs.counts is not None:
        yield from _of_counts(Population(trees, inputs))


def _of_counts(population: Population) -> Iterator[Caveat]:
    mean, variance = population.filtered.predicted[:, :, 1:].swapaxes(0, 1)
    squares = np.mean((population.numbers[:, 1:] - mean) ** 2 / variance)
    if squares - 1 > _SWINGS * np.sqrt(2 / mean.shape[1]):
        yield Caveat(
            f"The numbers change between years with {squares:.1f} times the variance that the "
            "rates allow, so bands and forecasts are too narrow. Try years=True, or counts with "
            "error.",
            "counts vary more than fitted",
            _TOUCHES,
            kind="misfit",
        )
    if np.median(population.numbers) < _FEW_FEMALES * population.counts.animals_a_female:
        yield Caveat(
            f"In most years there are under {_FEW_FEMALES} females. The fit takes each year's "
            "change to be normal, which is then rough; so are the numbers, and immigration.",
            "very few counted",
            {"projection"},
        )
