"""Birth pulse with the curves of another life cycle, so that it can be simulated by individuals."""

from dataclasses import replace

import numpy as np

from mbt_bayes.birth_pulse.trees import PulseTrees
from mbt_bayes.core.trees import Trees

_MOST_CLASSES = 512
_NEGLIGIBLE = 1e-3  # the share of those who reach the mean age of mothers that outlives the classes


def in_classes(trees: Trees, year: float, generation_time: float) -> PulseTrees:
    """Trees with the same mortality and fertility in each class, for a batch with one axis.

    A class is a ``year``, or less if that would be over half a generation. The number of young in
    it is about Poisson. Females of one age are all alike, whatever phases they had.
    """
    shorter = (year / parts for parts in (1, 2, 4, 12, 52, 365))
    step = trees.step or next((s for s in shorter if s <= generation_time / 2), year / 365)
    classes, mothers = 8, np.mean(trees.survival(min(generation_time, _MOST_CLASSES * step)))
    while classes < _MOST_CLASSES and trees.survival(classes * step).mean() > _NEGLIGIBLE * mothers:
        classes *= 2
    ages = step * np.arange(classes)
    mortality = np.clip(np.nan_to_num(trees.mortality(ages, step), nan=1.0), 0, 1)
    early = 0.5 if trees.births == "spread" else 0.0
    reaches = np.maximum((1 - mortality) ** early, 1e-3)
    young = np.maximum(np.nan_to_num(trees.fertility(ages, step)), 0) / reaches
    breeding = -np.expm1(-young)
    litter = np.divide(young, breeding, out=np.ones_like(young), where=young > 1e-9)
    made = PulseTrees.from_probabilities(
        mortality,
        breeding,
        np.maximum(litter, 1),
        early=early,
        step=step,
        births="spread" if early else "start",
        daughter_share=trees.daughter_share,
    )
    return replace(made, rates=replace(made.rates, classes_a_year=max(year / step, 1.0)))
