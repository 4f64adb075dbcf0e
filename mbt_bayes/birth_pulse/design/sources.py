"""What counts and broods add to birth pulse's specification, and what they cannot be used with."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from mbt_bayes.birth_pulse.design.options import Options, listed
from mbt_bayes.birth_pulse.design.samples import Sample
from mbt_bayes.birth_pulse.design.specification import Census, Counted, Specification
from mbt_bayes.birth_pulse.formulas.parsing import variables_of
from mbt_bayes.core.life_cycle import FitInputs
from mbt_bayes.data.broods import Broods
from mbt_bayes.data.counts import Counts
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import DataError

_FEW_AGES = 4  # of mothers, each of which gets a fertility of its own rather than a smooth curve


def with_sources(spec: Specification, options: Options, inputs: FitInputs) -> Specification:
    """The specification of the lives or the table, extended to any counts and broods."""
    counts, broods = inputs.counts, inputs.broods
    if options.immigration and counts is None:
        raise DataError("Immigration is estimated from counts. Give counts=read_counts(...).")
    if counts is None and broods is None:
        return spec
    if not np.isclose(spec.classes_a_year, 1):
        raise DataError("Counts and broods are yearly, so they need age classes of one year.")
    if broods is not None:
        spec = _with_broods(spec, options, broods, counts)
    if counts is not None:
        spec = _with_counts(spec, options, inputs, counts)
    if options._yearly:
        years = [spec.years, () if counts is None else counts.span]
        years += [] if broods is None else [broods.years[~np.isnan(broods.years)]]
        spec = replace(spec, years=tuple(np.unique(np.concatenate(years)).astype(int).tolist()))
    return spec


def _with_broods(
    spec: Specification, options: Options, broods: Broods, counts: Counts | None
) -> Specification:
    if options.years and np.isnan(broods.years).any():
        raise DataError("With years=True every brood needs its year.")
    youngest = np.nanmin(np.append(broods.ages[broods.young > 0], np.inf))
    if spec.first_breeding is None:
        paired = counts.from_age if counts else 1  # such counts are of those old enough to breed
        first = options.first_breeding
        if first is None:
            first = youngest if np.isfinite(youngest) else max(paired, 1)
        spec = replace(spec, first_breeding=round(first), litter_distribution="poisson")
    if youngest < spec.first_breeding:
        raise DataError(
            f"Some broods have mothers aged {youngest:g}, before the age of first breeding, "
            f"{spec.first_breeding}. Check those ages, or set first_breeding."
        )
    return spec


def _with_counts(
    spec: Specification, options: Options, inputs: FitInputs, counts: Counts
) -> Specification:
    if options.births != "start" or not spec.first_breeding:
        raise DataError(
            'Counts need one breeding season a year, at the start of each class (births="start"), '
            "and no births before the age of 1. Count age from one season to the next."
        )
    youngest = counts.youngest(spec.first_breeding)
    arrivals = inputs.data.arrivals if isinstance(inputs.data, LifeVectors) else {}
    counted = Counted(
        int(counts.years[0]),
        tuple(counts.to_series().tolist()),
        counts.error,
        counts.animals_a_female,
        immigration="rate" if options.immigration is True else options.immigration or "",
        marked=bool(options.immigration) and any(arrivals.get(year) for year in counts.span[1:]),
    )
    if options.density is None:
        return replace(spec, counted=counted)
    if reason := why_no_density(counts):
        raise DataError(f"Density dependence cannot be fitted, as {reason}.")
    females = counts.values / counts.animals_a_female
    usual, spread = float(females.mean()), float(females.std())
    observed = float(females.min()), float(females.max())
    census = Census(str(options.density), youngest, usual, spread, observed, (), ())
    return replace(spec, counted=counted, census=census)


def why_no_density(counts: Counts) -> str:
    """A clause; empty if these counts can stand for the density that the rates depend on."""
    if counts.of == "breeders" or counts.when:
        return (
            "a count of breeders, or one after the season, is itself a result of that year's "
            "rates. It needs females or pairs, counted at the season"
        )
    return "" if np.ptp(counts.values) else "the count is the same in every year"


def fertility_of_broods(formula: str, broods: Broods) -> str:
    """The default formula gives way to what the mothers' ages can support."""
    ages = np.unique(broods.ages[~np.isnan(broods.ages)])
    if formula == Options.fertility and len(ages) <= _FEW_AGES:
        return " + ".join(f"C(age > {age:g})" for age in ages[:-1]) or "1"
    if "age" in variables_of(formula) and len(ages) < 2:
        raise DataError(f'fertility="{formula}" needs broods from mothers of several known ages.')
    return formula


def sample_of_broods(inputs: FitInputs, spec: Specification, formula: str) -> Sample:
    """What the broods say of fertility, where they alone say anything."""
    assert inputs.broods is not None and isinstance(inputs.data, LifeVectors)
    table, yearly = inputs.broods.table, inputs.data.yearly
    cells = table[["year"]].assign(age=table.age.fillna(spec.first_breeding))
    cells = cells if yearly is None else cells.join(yearly, on="year")
    used = sorted(variables_of(formula) | {"age"})
    if lacking := [name for name in used if name not in cells or cells[name].isna().any()]:
        raise DataError(
            f"The broods are linked to no female, and lack the fertility formula's "
            f"{listed(lacking)}. It can use their mothers' age, and a table read with yearly=."
        )
    crude = float(np.log(table.young.sum() / table.broods.sum()))
    return Sample(cells[used], table.broods.to_numpy(), table.young.to_numpy() + 0.5, crude)


def notes_on_sources(spec: Specification, inputs: FitInputs) -> Iterator[str]:
    """The assumptions about counts and broods, a sentence each."""
    counts, broods, counted = inputs.counts, inputs.broods, spec.counted
    if broods is not None and spec.litter_distribution == "poisson":
        yield (
            f"Fertility is from the broods alone: every female from age {spec.first_breeding} is "
            "taken to breed as they did, with a Poisson number of young."
        )
    if counts is None or counted is None:
        return
    yield f"The fit includes {repr(counts)[1:-1]}."
    if counted.immigration:
        marked = " Marked arrivals are a share of them, which is estimated." * counted.marked
        yield f"Immigrants join aged {spec.first_breeding}, and live as residents do.{marked}"
    if spec.census is not None:
        yield "Density dependence follows the estimated numbers, not the counts."
        if len(outside := pd.Index(spec.years).difference(counts.span)):
            yield f"The years outside the counts ({listed(outside)}) are at the usual density."
