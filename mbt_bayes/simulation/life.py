"""What happens to a female in one age class of birth pulse. No other module states these rules.

A share ``early`` of the class's hazard falls before the breeding season. If she lives to the
season she breeds or does not, and then meets the rest of the hazard. Her phase is ``BRED`` after
she has bred, and returns to ``RESTING`` with probability ``rest`` in each class without breeding.

The functions take NumPy arrays, which broadcast; compiled code calls them on single numbers.
"""

import numpy as np
from numpy.typing import ArrayLike

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.jit import also_compiled

RESTING, BRED = 0, 1

# What a year, or density, can change. An effect is added to the log hazard (the first two), the log
# odds of breeding, the log of the number of young, or the log of the number of immigrants.
EFFECTS = ("first_year_mortality", "later_mortality", "breeding", "litter", "immigration")
FIRST_YEAR_MORTALITY, LATER_MORTALITY, BREEDING, LITTER, IMMIGRATION = range(len(EFFECTS))
GREATEST_EFFECT = 30.0
GREATEST_LOG = 100.0  # of a hazard or of odds: as good as certain, yet finite


def by_effect(axis: int = -1, **effects: ArrayLike) -> Array:
    """An array with one entry along ``axis`` for each of ``EFFECTS``; 0 for those not named."""
    if unknown := effects.keys() - set(EFFECTS):
        raise TypeError(f"Unknown effects {sorted(unknown)}; they are {EFFECTS}.")
    values = [np.asarray(effects.get(name, 0.0), float) for name in EFFECTS]
    return np.stack(np.broadcast_arrays(*values), axis)


@also_compiled
def mortality_effect(age: Array, classes_a_year: float) -> Array:
    """Which of the two effects on mortality applies in an age class."""
    return FIRST_YEAR_MORTALITY + (age >= classes_a_year) * 1


@also_compiled
def hazard_of(log_hazard: Array) -> Array:
    """The hazard over a class. It is finite even where death is certain."""
    return np.exp(np.minimum(log_hazard, GREATEST_LOG))


@also_compiled
def with_load(hazard: Array, load: Array, inbreeding: Array, classes_a_year: float) -> Array:
    """The hazard in a class of the first year, over which survival is multiplied by exp(-B F).

    ``load`` is the haploid B, and ``inbreeding`` her F less the F at which ``hazard`` holds.
    """
    return np.maximum(hazard + load * inbreeding / np.ceil(classes_a_year), 0.0)


@also_compiled
def survives(hazard: Array) -> Array:
    """The probability of surviving the whole class."""
    return np.exp(-hazard)


@also_compiled
def reaches_season(hazard: Array, early: Array) -> Array:
    """The probability of being alive at the breeding season."""
    return np.exp(-early * hazard)


@also_compiled
def dies_before_season(hazard: Array, early: Array) -> Array:
    """One less ``reaches_season``, exact for a small hazard."""
    return -np.expm1(-early * hazard)


@also_compiled
def dies_after_season(hazard: Array, early: Array) -> Array:
    """The probability of reaching the season, and dying later in the class."""
    return reaches_season(hazard, early) * -np.expm1((early - 1.0) * hazard)


@also_compiled
def breeding_log_odds(resting_log_odds: Array, memory: Array, phase: Array) -> Array:
    """Her log odds of breeding, in her phase."""
    return resting_log_odds + memory * (phase == BRED)


@also_compiled
def breeding_chance(log_odds: Array) -> Array:
    """The probability of breeding, given that she reached the season. Exactly 0 at -inf."""
    odds = np.exp(np.minimum(log_odds, GREATEST_LOG))
    return odds / (1.0 + odds)


@also_compiled
def bred_next(phase: Array, breeds: Array, rest: Array) -> Array:
    """The probability that her next phase is ``BRED``, given whether (0 or 1) she breeds now."""
    return breeds + (1.0 - breeds) * (phase == BRED) * (1.0 - rest)
