"""Facts from outside the data, which a fit can take into account."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from mbt_bayes.core.arguments import CLASS_ROUNDING
from mbt_bayes.core.scenario_checks import number
from mbt_bayes.data.rates import GlobalRates
from mbt_bayes.errors import DataError, DataWarning


@dataclass(frozen=True, kw_only=True)
class KnownSurvival:
    """Survival from birth to some age, measured in another study.

    It counts as a cohort of newborns, of the size that would give this standard error. They are
    taken to have no young before the youngest age in the data.

    Parameters
    ----------
    age
        The age reached, in the data's unit of time.
    estimate, se
        The share of newborn females who reach it, and its standard error.
    """

    age: float
    estimate: float
    se: float

    def __post_init__(self) -> None:
        vars(self).update(
            age=number("The age of a known survival", self.age, positive=True),
            estimate=number("A known survival", self.estimate, 1, positive=True),
            se=number("The standard error of a known survival", self.se, positive=True),
        )
        if self.se**2 >= self.estimate * (1 - self.estimate):
            most = math.sqrt(self.estimate * (1 - self.estimate))
            raise DataError(
                f"A known survival must be below 1, and one of {self.estimate:g} must have a "
                f"standard error below {most:.2g}, which is that of one animal; got {self.se:g}."
            )

    @property
    def cohort(self) -> tuple[float, float]:
        """How many of the equivalent cohort survive, and how many die."""
        size = self.estimate * (1 - self.estimate) / self.se**2
        return size * self.estimate, size * (1 - self.estimate)


def checked_known(known: KnownSurvival | Sequence[KnownSurvival]) -> tuple[KnownSurvival, ...]:
    """One fact or several, as a tuple."""
    facts = [known] if isinstance(known, KnownSurvival) else known
    if not isinstance(facts, list | tuple) or not all(isinstance(f, KnownSurvival) for f in facts):
        raise DataError(f"known must be a list of KnownSurvival; got {known!r}.")
    for early, late in combinations(sorted(facts, key=lambda fact: fact.age), 2):
        _check_order(early, late)
    return tuple(facts)


def _check_order(early: KnownSurvival, late: KnownSurvival) -> None:
    """Survival from birth cannot rise. Two studies may make it seem to, but only by their error."""
    rise = late.estimate - early.estimate
    if late.age == early.age or rise <= 0:
        return
    text = (
        f"Known survival rises from {early.estimate:g} at age {early.age:g} to {late.estimate:g} "
        f"at age {late.age:g}, but each is the share of newborns who reach that age. If "
        f"{late.estimate:g} is the survival between those ages, give their product, "
        f"{early.estimate * late.estimate:.3g}."
    )
    if rise > 2 * math.hypot(early.se, late.se):
        raise DataError(text)
    warnings.warn(text, DataWarning, stacklevel=4)


def on_class_start(fact: KnownSurvival, rates: GlobalRates) -> KnownSurvival:
    """The fact at the exact start of a class, if its age is that start as someone would type it."""
    starts = rates.ages[1:]
    meant = starts[np.abs(starts - fact.age) <= CLASS_ROUNDING * rates.widths[:-1]]
    return replace(fact, age=meant[0]) if len(meant) else fact
