"""The probability of a history under birth pulse, as a sum over all that may have happened to her.

Nothing here comes from the package. In each class, with S = exp(-hazard), f the law of her count
and T the change of phase,

    P(k) = S f(k) T(k)        p(k) = (S^early - S) f(k) + (1 - S^early) [k = 0]
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from scipy.special import expit

DEAD, UNKNOWN = -1, -2
SEEN, MISSED, UNSURVEYED = 1, 0, -1


@dataclass(frozen=True)
class Female:
    """Her record from her entry on. ``covariates`` has a value for each entry of ``codes``."""

    entry: int
    codes: list
    first_year: int
    covariates: dict = field(default_factory=dict)
    surveys: list | None = None
    oldest_entry: float | None = None  # if her age is not known

    def conditions(self, age, entered_at):
        """Before her entry, her covariates are those at it, and the year is a typical one."""
        since = max(age - entered_at, 0)
        own = {name: values[since] for name, values in self.covariates.items()}
        return own | {"age": age, "year": self.first_year + since, "entered": age >= entered_at}


@dataclass(frozen=True)
class Truth:
    """The four predictors are functions of a female's conditions in a class."""

    log_hazard: Callable
    log_odds: Callable
    location: Callable
    detection: Callable | None = None
    law: str = "single"
    largest: int = 1
    regularity: float = 1.0
    early: float = 0.0
    memory: float = 0.0
    rest: float = 1.0
    recovery: Callable = lambda female: 0.0
    surveyed: frozenset = frozenset()  # the years with fieldwork

    def litter(self, k, conditions):
        if self.law == "single":
            return float(k == 1)
        m, nu = self.location(conditions), self.regularity
        if self.law == "wide":
            p = nu / (nu + math.exp(m))
            ways = math.exp(math.lgamma(k - 1 + nu) - math.lgamma(nu) - math.lgamma(k))
            return ways * p**nu * (1 - p) ** (k - 1)
        weights = {
            j: (math.exp(j * m) / math.factorial(j)) ** nu for j in range(1, self.largest + 1)
        }
        return weights.get(k, 0.0) / sum(weights.values())

    def outcomes(self, conditions, bred, count):
        """Each way of having this count: (whether she then has bred, or None if dead; chance)."""
        survives = math.exp(-math.exp(self.log_hazard(conditions)))
        in_season = survives**self.early
        breeds = expit(self.log_odds(conditions) + self.memory * bred)
        if count <= 0:
            yield None, 1 - in_season
            yield None, (in_season - survives) * (1 - breeds)
            yield False, survives * (1 - breeds) * (self.rest if bred else 1)
            if bred:
                yield True, survives * (1 - breeds) * (1 - self.rest)
        if count != 0:
            litter = 1 if count == UNKNOWN else self.litter(count, conditions)
            yield None, (in_season - survives) * breeds * litter
            yield True, survives * breeds * litter

    def arrivals(self, female, entered_at):
        """Every way of living from birth to her entry: (whether she has bred, chance)."""
        ways = [(False, 1.0)]
        for age in range(entered_at):
            conditions = female.conditions(age, entered_at)
            overlooked = 1.0
            if age >= female.entry and female.first_year - (entered_at - age) in self.surveyed:
                overlooked = 1 - expit(self.detection(conditions))
            ways = [
                (after, so_far * chance * overlooked)
                for bred, so_far in ways
                for after, chance in self.outcomes(conditions, bred, UNKNOWN)
                if after is not None and chance > 0
            ]
        return ways

    def onward(self, female, entered_at, bred, place=0):
        """The chance of her record from this place on, if she is alive at its start."""
        code, last = female.codes[place], place == len(female.codes) - 1
        if code == DEAD:
            return 0.0
        conditions, noticed = female.conditions(entered_at + place, entered_at), 1.0
        if female.surveys and place > 0 and female.surveys[place] != UNSURVEYED:
            seen = expit(self.detection(conditions))
            noticed = seen if female.surveys[place] == SEEN else 1 - seen
        if last and code == UNKNOWN:
            return noticed
        total = 0.0
        for after, chance in self.outcomes(conditions, bred, code):
            if last:
                total += chance
            elif after is None:
                total += chance * self.once_dead(female, place + 1)
            else:
                total += chance * self.onward(female, entered_at, after, place + 1)
        return noticed * total

    def once_dead(self, female, place):
        """The chance of her record from this place on, if she died in the class before."""
        if female.surveys is None:
            return float(female.codes[place] == DEAD)
        if female.codes[place] == DEAD:
            return self.recovery(female)
        unheard_of = SEEN not in female.surveys[place:] and DEAD not in female.codes
        return (1 - self.recovery(female)) * unheard_of

    def probability(self, female):
        """Of her record, given that she entered; summed over the ages that she may have had."""
        reached = recorded = 0.0
        for age in range(female.entry, int(female.oldest_entry or female.entry) + 1):
            onward = {bred: self.onward(female, age, bred) for bred in (False, True)}
            for bred, chance in self.arrivals(female, age):
                reached += chance
                recorded += chance * onward[bred]
        return recorded / reached
