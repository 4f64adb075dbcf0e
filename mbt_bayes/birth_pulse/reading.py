"""What a user reads of a birth-pulse fit: its notes, its caveats and its coefficients."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from mbt_bayes.birth_pulse.design.layout import Layout
from mbt_bayes.birth_pulse.design.options import Options, listed
from mbt_bayes.birth_pulse.design.settle import samples_for
from mbt_bayes.birth_pulse.fitted import FittedPulse
from mbt_bayes.birth_pulse.formulas.predictor import INTERCEPT
from mbt_bayes.birth_pulse.formulas.scaling import scaling_of
from mbt_bayes.birth_pulse.timing import timing_in
from mbt_bayes.core.caveats import Caveat
from mbt_bayes.core.life_cycle import FitInputs
from mbt_bayes.data.lives import LifeVectors

_SHIFTED = ("first-year mortality", "later mortality", "breeding")
_FEW_YEARS = 10
_TIMING_MATTERS = 0.05  # half a class, as a share of the generation time


def notes(options: Options, layout: Layout, inputs: FitInputs) -> Iterator[str]:
    """The assumptions that were made, a sentence each."""
    data = inputs.data
    if layout.first_breeding is None:
        yield "No count of offspring is known, so there is no fertility, R0 or risk."
    else:
        when = "at the start of" if options.births == "start" else "all through"
        first = f"{layout.first_breeding * layout.step:g}"
        chosen = ", the youngest with a birth" * (options.first_breeding is None)
        yield (
            f'Young are taken to be born {when} their class (births="{options.births}"), and none '
            f"before the mother's age is {first}{chosen}."
        )
    if layout.is_table and layout.first_breeding is not None:
        yield "A table does not show how offspring counts vary. Risks take them to be Poisson."
    if "detection" in layout.predictors:
        yield "Survival is apparent: a female who left the study area for good counts as dead."
        if "breeding" in layout.predictors:
            yield "If breeders are easier to find than other females, fertility is overstated."
    if layout.most_older:
        yield (
            "An unknown age is summed over, with the weights of a population that neither grows "
            f"nor shrinks, up to {layout.most_older * layout.step:g} {data.time_unit} above the "
            "least age."
        )
    if layout.census is not None and isinstance(data, LifeVectors) and data.yearly is not None:
        name = layout.census.name
        if options.census_from:
            yield f"{name} is taken to count the females aged {options.census_from:g} or more."
        else:
            yield (
                f"{name} is taken to count all females, with the year's young (see census_from), "
                "so breeding follows the count of the year before."
            )
            for year in layout.years:
                if pd.isna(data.yearly[name].get(year - 1)):
                    yield f"With no count for {year - 1}, {year} follows its own."


def caveats(options: Options, trees: FittedPulse, inputs: FitInputs) -> Iterator[Caveat]:
    """The doubts that only birth pulse can see."""
    layout = trees.layout
    yield from _timing(options, trees, inputs)
    if layout.year_effects and len(layout.years) < _FEW_YEARS:
        yield Caveat(
            f"{len(layout.years)} years are too few to learn how much years vary, so the prior "
            "largely decides it, and with it every risk. Try other values in a scenario.",
            "too few years",
            touches={"projection"},
        )
    for name, (cells, *sample) in samples_for(layout, inputs).items():
        predictor = layout.predictors[name]
        if aliased := scaling_of(predictor.matrix(cells), predictor.columns, *sample).aliased:  # type: ignore[arg-type]
            yield Caveat(
                f"In the {name} formula, the data cannot tell {listed(aliased)} from the terms "
                "before. Do not read those coefficients, or use at() to vary one of them alone.",
                "terms confounded",
                touches={"fertility" if name in ("breeding", "litter") else name},
            )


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
    layout, parameters, table = trees.layout, trees.parameters, {}
    for name, predictor in layout.predictors.items():
        title = "fertility" if name == "litter" and layout.is_table else name
        smooth = any(column.smooth for column in predictor.columns)
        for place, column in zip(layout.places[name], predictor.columns, strict=True):
            if not (column.smooth or (smooth and column.name == INTERCEPT)):
                table[f"{title}: {column.name}"] = parameters["coefficient"][:, place]
    # With no counts, nothing is learned of what shifts breeding.
    shifted = list(enumerate(_SHIFTED))[: 3 if "breeding" in layout.predictors else 2]
    if layout.census is not None:
        slopes = parameters["crowding"] / layout.census.spread
        table |= {f"{name}: {layout.census.name}": slopes[:, i] for i, name in shifted}
    if layout.year_effects:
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
    }
    table |= {label: parameters[name] for name, label in plain.items() if name in parameters}
    groups = np.array(["known", "unknown"])[list(layout.found_dead)]
    for i, group in enumerate(groups):
        table[f"chance that a death is found, age {group}"] = parameters["recovery"][:, i]
    return pd.DataFrame(table, index=range(len(trees.rates.early)))
