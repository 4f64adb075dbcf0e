"""What a user reads of a birth-pulse fit: its notes, its caveats and its coefficients."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from mbt_bayes.birth_pulse.design.options import Options, listed
from mbt_bayes.birth_pulse.design.parameters import site_effects
from mbt_bayes.birth_pulse.design.resolve import samples_for
from mbt_bayes.birth_pulse.design.sources import notes_on_sources
from mbt_bayes.birth_pulse.design.specification import Specification
from mbt_bayes.birth_pulse.fitted import FittedPulse
from mbt_bayes.birth_pulse.formulas.predictor import INTERCEPT, Predictor
from mbt_bayes.birth_pulse.formulas.scaling import scaling_of
from mbt_bayes.birth_pulse.integrated.followed import notes_on_followed
from mbt_bayes.birth_pulse.timing import timing_in
from mbt_bayes.core.caveats import Caveat
from mbt_bayes.core.life_cycle import FitInputs
from mbt_bayes.core.sources import counts_young
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import DataError

_SHIFTED = ("first-year mortality", "later mortality", "breeding")
_CURVE_OF = {
    "mortality": "mortality",
    "breeding": "fertility",
    "litter": "fertility",
    "detection": "detection",
}
_FEW_YEARS = 10
_TIMING_MATTERS = 0.05  # half a class, as a share of the generation time


def notes(options: Options, spec: Specification, inputs: FitInputs) -> Iterator[str]:
    """The assumptions that were made, a sentence each."""
    data = inputs.data
    if spec.first_breeding is None:
        yield "No count of offspring is known, so there is no fertility, R0 or risk."
    else:
        when = "at the start of" if options.births == "start" else "all through"
        first = f"{spec.first_breeding * spec.step:g}"
        chosen = ", the youngest with a birth" * (
            options.first_breeding is None and counts_young(data)
        )
        yield (
            f'Young are taken to be born {when} their class (births="{options.births}"), and none '
            f"before the mother's age is {first}{chosen}."
        )
    if spec.is_table and spec.first_breeding is not None:
        yield "A table does not show how offspring counts vary. Risks take them to be Poisson."
    if "detection" in spec.predictors:
        yield "Survival is apparent: a female who left the study area for good counts as dead."
        if "breeding" in spec.predictors:
            yield "If breeders are easier to find than other females, fertility is overstated."
    if spec.males:
        fathers = "the youngest father's" if spec.first_fatherhood else "females', for want of any"
        yield f"Curves are the females'. Males' age of first breeding is {fathers}."
    if spec.most_older:
        yield (
            "An unknown age is summed over, with the weights of a population that neither grows "
            f"nor shrinks, up to {spec.most_older * spec.step:g} {data.time_unit} above the "
            "least age."
        )
    yield from notes_on_sources(spec, inputs)
    if inputs.counts is not None:
        yield from notes_on_followed(data, inputs.counts, spec.first_breeding or 1)
    elif spec.census is not None and isinstance(data, LifeVectors) and data.yearly is not None:
        name = spec.census.name
        if options.census_from:
            yield f"{name} is taken to count the females aged {options.census_from:g} or more."
        else:
            yield (
                f"{name} is taken to count all females, with the year's young (see census_from), "
                "so breeding follows the count of the year before."
            )
            for year in spec.years:
                if pd.isna(data.yearly[name].get(year - 1)):
                    yield f"With no count for {year - 1}, {year} follows its own."


def caveats(options: Options, trees: FittedPulse, inputs: FitInputs) -> Iterator[Caveat]:
    """The doubts that only birth pulse can see."""
    spec = trees.spec
    yield from _timing(options, trees, inputs)
    if spec.year_effects and len(spec.years) < _FEW_YEARS:
        yield Caveat(
            f"{len(spec.years)} years are too few to learn how much years vary, so the prior "
            "largely decides it, and with it every risk. Try other values in a scenario.",
            "too few years",
            touches={"projection"},
        )
    if any(_has_trend(own) for name, own in spec.predictors.items() if name != "detection"):
        yield Caveat(
            "The formulas give the rates a trend over the years, but growth and projections draw "
            "on all the study's years alike. For today's rates, give a scenario "
            f'covariates={{"year": {int(trees.by_age.population.years.index.max())}}}; to carry a '
            "trend on, state it in the scenario's years.",
            "the trend is not projected",
            touches={"growth_rate", "net_reproduction", "extinction", "projection"},
        )
    for name, (cells, *sample) in samples_for(spec, inputs).items():
        predictor = spec.predictors[name]
        if name != "litter" or spec.is_table:  # litters may all be of one age, or of one site
            try:
                predictor.refuse_constant_terms(name, cells)
            except DataError as error:
                yield Caveat(str(error), "a term is constant", touches={_CURVE_OF[name]})
                continue
        if aliased := scaling_of(predictor.matrix(cells), predictor.columns, *sample).aliased:  # type: ignore[arg-type]
            yield Caveat(
                f"In the {name} formula, the data cannot tell {listed(aliased)} from the terms "
                "before. Do not read those coefficients, or use at() to vary one of them alone.",
                "terms confounded",
                touches={_CURVE_OF[name]},
            )


def _has_trend(predictor: Predictor) -> bool:
    """Whether its formula uses the year as a number."""
    of_year = (f for term in predictor.terms for f in term if "year" in f.variables)
    return any(not predictor.codings[factor.label].levels for factor in of_year)


def _timing(options: Options, trees: FittedPulse, inputs: FitInputs) -> Iterator[Caveat]:
    seen = timing_in(inputs.data)
    if seen is None or seen.births == options.births:
        return
    if trees.step / 2 > _TIMING_MATTERS * np.nanmedian(trees.generation_time()):
        effect = "short" if seen.births == "spread" else "long"
        yield Caveat(
            f"Females who died in a class had {seen.share:.0%} as many young in it as survivors "
            f'did, which points to births="{seen.births}" (--births {seen.births}). If so, the '
            f"generation time is half a class too {effect}, and growth is off with it. R0 is not "
            "affected.",
            f'timing points to births="{seen.births}"',
            touches={"growth_rate", "generation_time", "projection"},
        )


def coefficients(trees: FittedPulse) -> pd.DataFrame:
    """A column for each parameter that can be read alone; a smooth curve is read from its band."""
    spec, parameters, table = trees.spec, trees.by_age.draws, {}
    for name, predictor in spec.predictors.items():
        title = "fertility" if name == "litter" and "breeding" not in spec.predictors else name
        smooth = any(column.smooth for column in predictor.columns)
        for place, column in zip(spec.places[name], predictor.columns, strict=True):
            if not (column.smooth or (smooth and column.name == INTERCEPT)):
                table[f"{title}: {column.name}"] = parameters["coefficient"][:, place]
    # With no counts, nothing is learned of what shifts breeding.
    shifted = list(enumerate(_SHIFTED))[: 2 if spec.first_breeding is None else 3]
    if spec.census is not None:
        slopes = parameters["crowding"] / spec.census.spread
        table |= {f"{name}: {spec.census.name}": slopes[:, i] for i, name in shifted}
        if "immigration_crowding" in parameters:
            slope = parameters["immigration_crowding"] / spec.census.spread
            table[f"immigration: {spec.census.name}"] = slope
    if spec.year_effects:
        covariance = parameters["year_factor"] @ parameters["year_factor"].mT
        sd = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        table |= {f"years: sd of {name}": sd[:, i] for i, name in shifted}
        for (i, one), (j, other) in combinations(shifted, 2):
            correlation = covariance[:, i, j] / (sd[:, i] * sd[:, j])
            pair = f"{one} and {other}".replace(" mortality", "")  # or pandas cuts it short
            table[f"years: correlation of {pair}"] = correlation
    plain = {
        "memory": "breeding: having bred",
        "rest": "chance that a skipped season ends having bred",
        "regularity": "litter: regularity",
        "early": "share of the hazard before the season",
        "immigration": "immigration",
        "immigration_sd": "years: sd of immigration",
        "arrivals_marked": "share of immigrants that are marked",
        "count_error": "counts: sd of error",
    }
    table |= {label: parameters[name] for name, label in plain.items() if name in parameters}
    for i, stage in enumerate(("first-year", "later") if spec.males_differ else ()):
        table[f"{stage} mortality: male"] = parameters["male_mortality"][:, i]
    if spec.sexed_young is not None:
        table["share of daughters"] = parameters["daughter_share"]
    if spec.release_site is not None:
        site = site_effects(parameters["site_z"].T)
        for i, name in enumerate(_SHIFTED):
            table[f"release site: {name}"] = site[i]
            table[f"released: {name}"] = parameters["released"][:, i]
        table["released: mortality in the year of release"] = parameters["just_released"]
    if spec.load:
        table["lethal equivalents"] = 2 * parameters["load"]
    groups = np.array(["known", "unknown"])[list(spec.found_dead)]
    for i, group in enumerate(groups):
        table[f"chance that a death is found, age {group}"] = parameters["recovery"][:, i]
    return pd.DataFrame(table, index=range(len(trees.rates.early)))


def misread_formulas(spec: Specification) -> Iterator[Caveat]:
    """The caveat of an older saved fit whose formula was not read as R reads it."""
    if misread := [term for own in spec.predictors.values() for term in own.misread_terms]:
        yield Caveat(
            f"The version that saved this fit read {listed(dict.fromkeys(misread))} otherwise than "
            "R does, so it is not the model that the formula means. Refit it.",
            "a formula was misread",
            severe=True,
        )
