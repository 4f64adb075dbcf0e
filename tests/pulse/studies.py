"""Small made-up studies, and birth pulse's model of them at random parameters, with no sampling."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import pytensor
from pytensor.compile.mode import Mode
from scipy.special import logit

import mbt_bayes as mbt
from mbt_bayes.backend.graph.coordinates import Coordinates
from mbt_bayes.core.life_cycle import FitInputs
from mbt_bayes.results.draws import with_outputs
from mbt_bayes.results.storage import Provenance
from tests.pulse.enumeration import DEAD, MISSED, SEEN, UNKNOWN, UNSURVEYED, Female, Truth

INTERPRETED = Mode("py", "merge").including("minimum_compile")
FIRST_YEAR, LAST_YEAR, NO_FIELDWORK = 2000, 2006, 2003
YEARLY = pd.DataFrame(
    {
        "rain": [3.0, 1.2, -0.5, 0.4, 2.2, -1.0, 0.1, 0.9, 1.5],
        "females": [55, 40, 62, 90, 71, 35, 48, 80, 66],
    },
    index=range(FIRST_YEAR - 1, LAST_YEAR + 2),
)
LITTERS = {"single": [1], "narrow": [1, 2, 2, 3], "wide": [1, 1, 1, 2, 4, 15, 240]}


def _covariates(length, rng):
    site = str(rng.choice(["north", "south", "west"]))
    return {"site": [site] * length, "mass": rng.normal(20, 3, length).round(1).tolist()}


def _counts(entry, length, law, rng):
    """No births in class 0, and a fifth of all counts unknown."""
    counts = rng.choice(LITTERS[law], length) * (rng.random(length) < 0.65)
    counts[: max(1 - entry, 0)] = 0
    return np.where(rng.random(length) < 0.2, UNKNOWN, counts).tolist()


def followed(law="narrow", size=50):
    """Females who enter at any age up to 3, and die, are censored or have an unknown fate."""
    rng, females = np.random.default_rng(1), []
    for _ in range(size):
        entry, length = int(rng.choice([0, 0, 0, 1, 2, 3])), int(rng.integers(1, 5))
        codes = _counts(entry, length, law, rng) + [[DEAD], [DEAD], [UNKNOWN], []][rng.integers(4)]
        year = int(rng.integers(FIRST_YEAR, LAST_YEAR - length + 2))
        females.append(Female(entry, codes, year, _covariates(len(codes), rng)))
    return females


def sighted(found_dead=0.0, unknown_ages=0.0, counted=True, size=30):
    """Females who are looked for each year but one, from their first sighting to the last year."""
    rng, females = np.random.default_rng(2), []
    for _ in range(size):
        entry, first = (
            int(rng.choice([0, 0, 1, 2])),
            int(rng.choice([2000, 2001, 2002, 2004, 2006])),
        )
        years = np.arange(first, LAST_YEAR + 1)
        seen = (rng.random(len(years)) < 0.6) & (years < first + rng.integers(1, 6))
        surveys = np.where(years == NO_FIELDWORK, UNSURVEYED, np.where(seen, SEEN, MISSED))
        surveys[0] = SEEN
        counts = _counts(entry, len(years), "narrow", rng)
        codes, surveys = np.where((surveys == SEEN) & counted, counts, UNKNOWN), surveys.tolist()
        codes, end = codes.tolist(), rng.integers(1, 6)
        if rng.random() < found_dead and end < len(years):
            codes, surveys = [*codes[:end], DEAD], [*surveys[:end], UNSURVEYED]
        oldest = entry + int(rng.integers(1, 4)) if entry and rng.random() < unknown_ages else None
        females.append(Female(entry, codes, first, _covariates(len(codes), rng), surveys, oldest))
    return females


def as_lives(females, **options):
    """The same records in the package's form."""

    def from_birth(female, values, before):
        return [before] * female.entry + list(values)

    covariates = {
        name: [from_birth(f, f.covariates[name], f.covariates[name][0]) for f in females]
        for name in females[0].covariates
    }
    if females[0].surveys:
        options["sightings"] = [from_birth(f, f.surveys, UNSURVEYED) for f in females]
    return mbt.LifeVectors(
        [from_birth(f, f.codes, UNKNOWN) for f in females],
        entry=[f.entry for f in females],
        entry_max=[f.oldest_entry or f.entry for f in females],
        **{
            "birth_years": [f.first_year - f.entry for f in females],
            "covariates": covariates,
            "yearly": YEARLY,
        }
        | options,
    )


class Unsampled:
    """The model of some data, and a "fit" whose draws are scattered about the prior's centre."""

    def __init__(self, data, shape=(1, 2), known=(), life_cycle=None, **options):
        self.data, self.known, cycle = data, tuple(known), life_cycle or mbt.BirthPulse(**options)
        self.model = mbt.build_model(data, life_cycle=cycle, known=known)
        self.cycle, self.notes = cycle.settled(FitInputs(data, known=self.known), 0, 1)
        self.coordinates = Coordinates(self.model)
        centre = self.coordinates.initial
        self.x = centre + np.random.default_rng(3).normal(0, 0.6, (*shape, len(centre)))

    @cached_property
    def draws(self):
        return self.coordinates.dataset(self.x)

    @cached_property
    def fit(self):
        posterior = with_outputs(self.draws, self.cycle.trees(self.draws, self.data), self.data)
        record = Provenance(notes=self.notes, known=self.known)
        return mbt.Posterior.from_groups(
            {"posterior": posterior}, self.data, self.cycle, record, None
        )

    def model_terms(self, name="lives"):
        """The PyMC model's log-likelihood of an observed variable: (draws, terms)."""
        terms = self.model.logp([self.model[name]], sum=False)[0]
        function = pytensor.function(
            self.model.value_vars, terms, mode=INTERPRETED, on_unused_input="ignore"
        )
        points = zip(*self.coordinates._split(self.x[0]), strict=True)
        return np.array([function(*point) for point in points])

    def values(self, draw):
        """The named parameters of one draw."""
        return self.draws.isel(chain=0, draw=draw)

    def truth(self, draw, columns=None):
        """One draw as the enumeration takes it.

        ``columns`` gives the value of each named term, from a female's conditions. Without it the
        rates are those that the trees report by age.
        """
        values, tree = self.values(draw), self.fit.trees[draw]
        if columns is None:
            ages, rates = np.arange(14), tree.rates
            detection = None if self.data.sightings is None else logit(tree.detection(ages))
            curves = np.log(tree.hazard(ages)), rates.breeding[0], rates.litters.location[0]
            predictors = [lambda c, curve=curve: curve[c["age"]] for curve in (*curves, detection)]
        else:
            names = "mortality", "breeding", "litter", "detection"
            predictors = [_linear(values["coefficient"], name, columns) for name in names]
        names = ("regularity", "early", "memory", "rest")
        truth = Truth(
            *predictors,
            law=tree.rates.litters.distribution,
            largest=tree.rates.litters.largest,
            **{name: float(values[name]) for name in names if name in values},
        )
        if self.data.sightings is None:
            return truth
        chances = values["recovery"].to_series().to_dict() if "recovery" in values else {}
        return replace(
            truth,
            surveyed=frozenset(range(FIRST_YEAR, LAST_YEAR + 1)) - {NO_FIELDWORK},
            recovery=lambda f: chances.get("age unknown" if f.oldest_entry else "age known", 0.0),
        )


def _linear(coefficients, name, columns):
    own = {
        term.removeprefix(f"{name}: "): value
        for term, value in coefficients.to_series().items()
        if term.startswith(f"{name}: ")
    }

    def predictor(conditions):
        if name == "breeding" and (conditions["age"] == 0 or not own):
            return -np.inf
        row = {"Intercept": 1} | columns(conditions)
        return sum(value * row[term] for term, value in own.items())

    return predictor
