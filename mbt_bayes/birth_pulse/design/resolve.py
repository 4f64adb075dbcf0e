"""The choices that birth pulse makes from its data: ages, litter sizes, years and knots."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from mbt_bayes.birth_pulse.design.monitoring import with_monitoring
from mbt_bayes.birth_pulse.design.options import Options, class_at, equal_step, missing_years
from mbt_bayes.birth_pulse.design.rows import living_females
from mbt_bayes.birth_pulse.design.samples import (
    Sample,
    crude_mortality,
    samples_of_lives,
    samples_of_table,
)
from mbt_bayes.birth_pulse.design.sources import (
    fertility_of_broods,
    sample_of_broods,
    with_sources,
)
from mbt_bayes.birth_pulse.design.specification import Census, Specification
from mbt_bayes.birth_pulse.design.table import Observed, observed_curves
from mbt_bayes.birth_pulse.formulas.parsing import variables_of
from mbt_bayes.birth_pulse.formulas.predictor import Predictor
from mbt_bayes.core.life_cycle import FitInputs
from mbt_bayes.core.tables import Data
from mbt_bayes.data.histories import years_in
from mbt_bayes.data.lives import UNKNOWN, UNSURVEYED, LifeVectors
from mbt_bayes.data.rates import GlobalRates
from mbt_bayes.errors import DataError

_SURELY_SINGLE = 30  # litters, all of one, after which larger ones are ruled out
_WIDE = (
    1.15  # litters whose variance is over this many times their mean follow the wide distribution
)
_ROOM = 8  # the narrow distribution reaches at least so far above the largest litter seen
_RARE_AGE = 0.01  # an unknown age is summed up to where the crude survival falls to this
_OLD_FEMALE_CLASSES = 50  # the last so many give the crude mortality of the old
_MOST_OLDER = 100
_OLD_AGE = 2 / 3  # of the life span
_CLEAR_END = 3.0  # births that were to be expected after the last, if breeding has clearly ended
_END_OF_LIFE = 0.05  # a life span is the age that this share of the adults would reach
_LONGEST_LIFE, _MOST_SPANS = 150, 12  # in years, and in spans of the data
_IMPLAUSIBLE_CENSUS = 0.5  # of the females who are known to have been alive


def specification_for(options: Options, inputs: FitInputs) -> Specification:
    """The spec of data that ``check_suits`` has passed."""
    data = inputs.data
    if isinstance(data, LifeVectors):
        spec = with_sources(_of_lives(options, inputs, data), options, inputs)
        formulas = {"mortality": options.mortality, "breeding": options.fertility}
        if inputs.broods is not None and spec.litter_distribution == "poisson":
            formulas["litter"] = fertility_of_broods(formulas.pop("breeding"), inputs.broods)
        elif spec.litter_distribution != "single":
            formulas["litter"] = options.fertility
        if data.sightings is not None:
            formulas["detection"] = options.detection or "1"
        samples = _samples_of_lives(inputs, data, spec, formulas)
    else:
        spec = with_sources(_of_table(options, inputs, data), options, inputs)
        formulas = {"mortality": options.mortality, "litter": options.fertility}
        samples = samples_of_table(*table_curves(inputs, spec), spec)
    predictors = {
        name: Predictor.learned(
            formulas[name],
            sample.cells,
            sample.animals,
            spec.step * 0.999 * (name == "mortality"),
        )
        for name, sample in samples.items()
    }
    _refuse_constant_terms(predictors, data)
    return with_monitoring(replace(spec, predictors=predictors), data, inputs.monitoring)


def _refuse_constant_terms(predictors: Mapping[str, Predictor], data: Data) -> None:
    """A term that varies in the data, though not where they tell of its rate, has a caveat."""
    if isinstance(data, GlobalRates):
        rows = pd.DataFrame({"age": data.ages})
    else:
        rows = data.conditions().assign(age=data.edges[data.age_class].round(9))[data.entered]
    for name, predictor in predictors.items():
        if variables := sorted(variables_of(predictor.formula)):
            predictor.refuse_constant_terms(name, rows[variables].dropna().drop_duplicates())


def samples_for(spec: Specification, inputs: FitInputs) -> dict[str, Sample]:
    """What any data, such as a resample of those that gave the spec, say of its predictors."""
    if isinstance(inputs.data, GlobalRates):
        return samples_of_table(*table_curves(inputs, spec), spec)
    formulas = {name: predictor.formula for name, predictor in spec.predictors.items()}
    return _samples_of_lives(inputs, inputs.data, spec, formulas)


def _samples_of_lives(
    inputs: FitInputs, lives: LifeVectors, spec: Specification, formulas: dict[str, str]
) -> dict[str, Sample]:
    samples = samples_of_lives(lives, spec, formulas)
    if spec.litter_distribution == "poisson":
        samples["litter"] = sample_of_broods(inputs, spec, formulas["litter"])
    return samples


def table_curves(inputs: FitInputs, spec: Specification) -> tuple[Observed, Observed]:
    """A table's mortality, and its fertility from the age of first breeding on."""
    mortality, fertility = observed_curves(inputs.data.to_rates(), inputs.weighting)
    return mortality, Observed(*(part[spec.can_breed(fertility.classes)] for part in fertility))


def _ages(
    options: Options,
    inputs: FitInputs,
    span: tuple[int, int],
    counted: np.ndarray,
    with_births: np.ndarray,
) -> Specification:
    """From the first and last class observed, and those with a known count and with a birth."""
    step, (youngest, oldest) = equal_step(inputs.data), span
    assert step is not None
    if len(counted) == 0:
        first = None
    elif options.first_breeding is not None:
        first = class_at("first_breeding", options.first_breeding, step)
        if first > with_births.min(initial=counted.max()):
            seen = "a birth" if len(with_births) else "no count after"
            raise DataError(
                f"first_breeding is {options.first_breeding:g}, but the data hold {seen} at age "
                f"{step * with_births.min(initial=counted.max()):g}."
            )
    elif len(with_births):
        first = int(with_births.min())
    else:  # she may breed, unseen so far, from the first class after that of her birth
        first = int(np.clip(1, counted.min(), counted.max()))
    early = (fact.age for fact in inputs.known if fact.age < youngest * step)
    edges = {0, youngest, *(class_at("The age of a known survival", age, step) for age in early)}
    classes_a_year = round(1 / (step * years_in(inputs.data.time_unit)), 9)
    rates, last_birth = (
        inputs.data.to_rates(),
        int(with_births.max()) if len(with_births) else oldest,
    )
    lifespan = _lifespan(rates, first or 1, oldest, classes_a_year)
    old_age = int(_OLD_AGE * lifespan)
    return Specification(
        step=step,
        classes_a_year=classes_a_year,
        unseen_edges=tuple(sorted(edges)),
        oldest=oldest,
        first_breeding=first,
        last_birth=last_birth,
        lifespan=lifespan,
        old_age=old_age,
        breeding_ends=last_birth if _has_stopped(rates, last_birth) else old_age,
    )


def _has_stopped(rates: GlobalRates, last_birth: int) -> bool:
    """Whether females were seen not to breed after this class, more often than by chance."""
    later = np.isfinite(rates.fertility) & (np.arange(len(rates)) > last_birth)
    if not (later.any() and np.any(rates.fertility > 0)):
        return False
    usual = rates.fertility[rates.fertility > 0].mean()
    return not usual * rates.fertility_at_risk[later].sum() < _CLEAR_END  # unknown numbers are many


def _lifespan(rates: GlobalRates, adult: int, oldest: int, classes_a_year: float) -> int:
    """A short study of a long-lived animal must not make it age as fast as the study is short."""
    known = np.isfinite(rates.mortality) & (np.arange(len(rates)) >= min(adult, oldest))
    if not known.any():
        return oldest + 1
    if np.isfinite(rates.at_risk[known]).all():
        dying = crude_mortality(rates, min(adult, oldest))
    else:
        dying = float(np.clip(rates.mortality[known].mean(), 1e-6, 0.99))
    implied = adult + np.log(_END_OF_LIFE) / np.log1p(-dying)
    longest = min(_LONGEST_LIFE * classes_a_year, _MOST_SPANS * (oldest + 1))
    return max(oldest + 1, int(min(implied, longest)))


def _of_table(options: Options, inputs: FitInputs, rates: GlobalRates) -> Specification:
    mortality, fertility = observed_curves(rates, inputs.weighting)
    if len(mortality.classes) == 0:
        raise DataError("The table holds no mortality, which birth pulse needs.")
    span = int(mortality.classes[0]), int(np.append(mortality.classes, fertility.classes).max())
    ages = _ages(options, inputs, span, fertility.classes, fertility.classes[fertility.value > 0])
    open_ended = bool(np.isfinite(rates.open_rate))
    return replace(ages, litter_distribution="poisson", is_table=True, open_ended=open_ended)


def _of_lives(options: Options, inputs: FitInputs, lives: LifeVectors) -> Specification:
    position, of_male = lives.age_class, lives.is_male[lives.individual]
    counts, fatherhood = (
        np.where(of_male, UNKNOWN, lives.codes),
        position[of_male & (lives.codes > 0)],
    )
    youngest = int(lives.entry_class.min())
    oldest = max(int(np.minimum(lives.last_alive, lives.classes - 1).max()), youngest)
    ages = _ages(options, inputs, (youngest, oldest), position[counts >= 0], position[counts > 0])
    if options._yearly and ages.classes_a_year < 1:
        raise DataError("years=True and density need classes of at most a year.")
    distribution, largest = _litter_distribution(counts[counts > 0], position[counts > 0])
    breeds, age_unknown = ages.first_breeding is not None, lives.entry_max > lives.entry
    uses_age = breeds or any("age" in variables_of(f) for f in options._formulas.values())
    years = _years(lives) if options._yearly else ()
    if years and not options.density and years[-1] - years[0] < 2 * len(years):
        years = tuple(
            range(years[0], years[-1] + 1)
        )  # one in which nobody looked is like any other
    return replace(
        ages,
        litter_distribution=distribution,
        largest=largest,
        memory=options.memory and breeds,
        most_older=_most_older(lives, oldest) if uses_age and age_unknown.any() else 0,
        years=years,
        year_effects=options.years,
        males=lives.sexes == "both",
        first_fatherhood=int(fatherhood.min()) if len(fatherhood) else None,
        sexed_young=lives.sexed_young if lives.sexes == "both" else None,
        load=options.inbreeding,
        census=_census(options, lives, years) if options.density and not inputs.counts else None,
        found_dead=tuple(  # type: ignore[arg-type]
            lives.sightings is not None and bool(lives.died[group].any())
            for group in (~age_unknown, age_unknown)
        ),
    )


def _litter_distribution(litters: np.ndarray, classes: np.ndarray) -> tuple[str, int]:
    """The distribution, and the largest litter that it lists."""
    if len(litters) == 0 or (litters.max() == 1 and len(litters) >= _SURELY_SINGLE):
        return "single", 1
    mothers = np.bincount(classes)
    mean = np.bincount(classes, litters) / np.maximum(mothers, 1)
    squares = np.sum((litters - mean[classes]) ** 2)
    if squares > _WIDE * (np.maximum(mothers - 1, 0) @ mean):
        return "wide", int(litters.max())
    return "narrow", int(litters.max()) + max(_ROOM, 3 * math.isqrt(litters.max()))


def _most_older(lives: LifeVectors, oldest: int) -> int:
    """Classes after which few would be left, and no more than twice the span of the data."""
    rates = lives.to_rates()
    old = max(int(np.sum(np.nancumsum(rates.at_risk[::-1]) >= _OLD_FEMALE_CLASSES)) - 1, 1)
    adults, aged = crude_mortality(rates, 1), crude_mortality(rates, old)
    dying = np.where(np.arange(2 * (oldest + 1)) < old, adults, max(adults, aged))
    likely = np.sum(np.cumprod(np.append(1, 1 - dying[:-1])) > _RARE_AGE)
    stated = (lives.entry_max - lives.entry) / lives.widths[0]
    return int(min(max(likely, stated[np.isfinite(stated)].max(initial=0)), _MOST_OLDER))


def _years(lives: LifeVectors) -> tuple[int, ...]:
    """The years in which a fate or a count was recorded."""
    assert lives.years is not None
    telling = lives.observed.copy()
    telling[lives.offsets[1:] - 1] &= lives.codes[lives.offsets[1:] - 1] >= 0
    years = np.unique(lives.years[telling])
    if lives.sightings is not None and not lives.died.any():
        last_survey = lives.years[lives.sightings != UNSURVEYED].max()
        years = years[years <= last_survey]
    if len(years) < 2:
        raise DataError("The lives span only one calendar year, so years cannot be compared.")
    return tuple(years.astype(int).tolist())


def _check_census(name: str, census: pd.Series, lives: LifeVectors, counted_from: float) -> None:
    """Projections feed their own number of females back, so an index or a density would mislead."""
    assert lives.years is not None
    alive = living_females(lives) & (lives.edges[lives.age_class] >= counted_from)
    followed = pd.Series(lives.individual[alive]).groupby(lives.years[alive]).nunique()
    followed = followed.reindex(census.index, fill_value=0)
    if census.sum() < _IMPLAUSIBLE_CENSUS * followed.sum():
        raise DataError(
            f"density={name!r} averages {census.mean():.3g}, but the lives alone hold "
            f"{followed.mean():.0f} females a year, so it is not their number. Give the number of "
            "females; or set census_from, if it leaves out the young; or put an index of density "
            "in the formulas, like any other covariate."
        )


def _census(options: Options, lives: LifeVectors, years: tuple[int, ...]) -> Census:
    name = str(options.density)
    if lives.yearly is None or name not in lives.yearly:
        raise DataError(
            f"density={name!r} needs counts=, or must name a column of the yearly table (yearly=). "
            f"It has {'none' if lives.yearly is None else ', '.join(lives.yearly.columns)}."
        )
    counts = lives.yearly[name]
    if counts.dtype.kind != "f" or (counts < 0).any():
        raise DataError(f"density={name!r} must be a number of females in each year.")
    now = counts.reindex(years)
    if now.isna().any():
        raise missing_years(name, now.index[now.isna()].to_numpy())
    _check_census(name, now, lives, options.census_from)
    if now.std() == 0:
        raise DataError(f"{name} is the same in every year, so it can say nothing of crowding.")
    at_breeding = now.to_numpy()
    if options.census_from == 0:
        # A census that holds the year's young cannot be what decided their birth. The first year,
        # and one after a gap in the study, may lack the one before, and `notes` says so.
        before = counts.reindex(np.subtract(years, 1)).to_numpy()
        at_breeding = np.where(np.isnan(before), at_breeding, before)
    usual, spread = float(now.mean()), float(now.std())
    return Census(
        name,
        options.census_from,
        usual,
        spread,
        observed=(float(now.min()), float(now.max())),
        now=tuple(((now - usual) / spread).tolist()),
        at_breeding=tuple(((at_breeding - usual) / spread).tolist()),
    )
