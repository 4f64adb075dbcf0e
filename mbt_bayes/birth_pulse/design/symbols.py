"""The distinct things that were seen in a class, and lives as sequences of them.

A *symbol* is an age, the covariates, a count and the result of a survey. Each has one kernel, so
the cost grows with what was seen, and not with every count that might have been.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from mbt_bayes.backend.plan import Plan, make_plan
from mbt_bayes.birth_pulse.design.layout import Layout
from mbt_bayes.birth_pulse.design.rows import (
    Index,
    Paths,
    Rows,
    cells_of,
    counted_up,
    distinct,
    spelled_out,
)
from mbt_bayes.birth_pulse.formulas.parsing import variables_of
from mbt_bayes.data.lives import DEAD, MISSED, SEEN, UNKNOWN, LifeVectors

_NEVER = -1e4  # a log-weight that is as good as -inf, and keeps gradients finite


@dataclass(frozen=True)
class Arrays:
    """Named arrays, which a PyMC model swaps for its own inputs."""

    def mapped(self, function: Callable[[str, NDArray], Any]) -> Self:
        """The same with ``function(name, array)`` in place of each array."""

        def converted(name: str, value: Any) -> Any:
            if isinstance(value, dict):
                return {key: function(f"{name}_{key}", part) for key, part in value.items()}
            return function(name, value)

        return replace(
            self, **{f.name: converted(f.name, vars(self)[f.name]) for f in fields(self)}
        )


@dataclass(frozen=True)
class Symbols(Arrays):
    """Each array has an entry for each symbol, unless it says otherwise. Flags are 0.0 or 1.0."""

    place: dict[str, Any]  # of each predictor's coefficients, among all of them
    matrix: dict[str, Any]  # each predictor's distinct rows
    beyond: dict[str, Any]  # what those rows gain past the oldest data, for curves that go there
    row: dict[str, Any]  # which of those the symbol has
    shift: dict[str, Any]  # for mortality and breeding, a place in the flat shifts of the years
    census: Any  # (3, years)
    recovery: Any  # (symbols, chances of being found dead): 1 where it applies
    mortal: Any
    entered: Any
    fertile: Any
    past_last_birth: Any
    past_oldest: Any
    may_be_barren: Any  # the count is 0, or unknown
    uncounted: Any
    has_litter: Any
    litter: Any  # the count, or 1 if there is no litter
    log_factorial: Any  # of the litter
    seen: Any
    missed: Any
    sizes: Any  # 1 to the largest possible litter
    log_factorials: Any  # of those sizes


@dataclass(frozen=True)
class Mixture(Arrays):
    """How the terms of the plan give those of the lives, when some ages are unknown."""

    certain: Any  # the term of each life that has one path
    histories: Any  # (other lives, ages): the term of each path
    reaching: Any  # (other lives, ages): the term of its classes before entry
    padding: Any  # (other lives, ages): 0, or very negative where she has no such path
    order: Any  # puts the certain lives and the others, end to end, back in their order


class Spelled(NamedTuple):
    """Lives as the likelihood reads them."""

    paths: Paths
    rows: Rows
    symbol: Index  # of each row
    symbols: Symbols
    plan: Plan
    mixture: Mixture | None


def spelled(lives: LifeVectors, layout: Layout) -> Spelled:
    """Everything that the likelihood of these lives needs."""
    paths, rows = spelled_out(lives, layout)
    symbols, symbol = _symbols(lives, rows, layout)
    last = lives.codes[lives.offsets[1:] - 1][paths.life]
    # With sightings, a last -2 is an occasion, after which her fate is unknown.
    closing = np.where((last == DEAD) | ((last == UNKNOWN) & (lives.sightings is None)), last, 0)
    starts, lengths = paths.offsets[:-1], np.diff(paths.offsets)
    mixture = _mixture(paths)
    if mixture is not None:
        doubtful = np.bincount(paths.life)[paths.life] > 1
        starts = np.append(starts, starts[doubtful])
        lengths = np.append(lengths, paths.before_entry[doubtful])
        closing = np.append(closing, np.full(doubtful.sum(), UNKNOWN))
    return Spelled(paths, rows, symbol, symbols, _plan(symbol, starts, lengths, closing), mixture)


def _plan(symbol: Index, starts: Index, lengths: Index, closing: NDArray) -> Plan:
    """A plan takes symbols for counts. It adds a last one, for "any count", that is never used."""
    sizes = lengths + (closing < 0)
    sequence, place = counted_up(sizes)
    codes = closing[sequence].astype(np.int64)
    inside = place < lengths[sequence]
    codes[inside] = symbol[(starts[sequence] + place)[inside]]
    offsets = np.append(0, np.cumsum(sizes))
    return make_plan(codes, offsets, np.zeros(len(sizes), int), np.ones(sizes.max()))[0]


def _mixture(paths: Paths) -> Mixture | None:
    ages = np.bincount(paths.life)
    if ages.max() == 1:
        return None
    first, doubtful = np.cumsum(ages) - ages, ages > 1
    possible = np.arange(ages.max()) < ages[doubtful, None]
    older = np.arange(ages.max()) * possible
    first_reaching = len(paths.life) + np.cumsum(ages[doubtful]) - ages[doubtful]
    return Mixture(
        certain=first[~doubtful],
        histories=first[doubtful, None] + older,
        reaching=first_reaching[:, None] + older,
        padding=np.where(possible, 0.0, _NEVER),
        order=np.argsort(np.argsort(doubtful, kind="stable")),
    )


def _symbols(lives: LifeVectors, rows: Rows, layout: Layout) -> tuple[Symbols, Index]:
    cell = cells_of(lives, rows, layout, layout.covariates)[1]
    year = np.full(len(cell), -1)
    if layout.years and lives.years is not None:
        years = lives.years[rows.source]
        known = rows.entered & np.isin(years, layout.years)
        year[known] = np.searchsorted(layout.years, years[known])
    age_unknown = (lives.entry_max > lives.entry)[lives.individual[rows.source]]
    group = age_unknown & any(layout.found_dead)
    first, symbol = distinct(cell, year, group, rows.young, rows.survey, rows.entered, rows.mortal)
    first = np.append(first, first[0])  # for the plan's unused last symbol
    own, year = rows.chosen(first), year[first]

    # Rates go no further than the last class. Only unknown ages and fates lead past the oldest.
    held = own._replace(age_class=np.minimum(own.age_class, layout.last_class))
    oldest_age, matrices, beyond, places = layout.ages_of(np.array(layout.oldest)), {}, {}, {}
    for name, predictor in layout.predictors.items():
        cells, places[name] = cells_of(lives, held, layout, variables_of(predictor.formula))
        matrices[name] = predictor.matrix(cells)
        if layout.is_smooth_in_age(name) and cells.age.max() > oldest_age:
            at_oldest = predictor.matrix(cells.assign(age=cells.age.clip(upper=oldest_age)))
            matrices[name], beyond[name] = at_oldest, matrices[name] - at_oldest

    def shift(which: NDArray | int) -> Index:
        """Shifts are (3, years), flattened, with a 0 at the end for a class that has no year."""
        return np.where(year < 0, 3 * len(layout.years), which * len(layout.years) + year)

    flags = {
        "mortal": own.mortal,
        "entered": own.entered,
        "fertile": layout.can_breed(own.age_class),
        "may_be_barren": own.young <= 0,
        "uncounted": own.young == UNKNOWN,
        "has_litter": own.young > 0,
        "seen": own.survey == SEEN,
        "missed": own.survey == MISSED,
    }
    if layout.law in ("single", "narrow"):
        flags["has_litter"] &= own.young <= layout.largest  # new lives may hold a larger one
    litter, sizes = np.maximum(own.young, 1.0), np.arange(1.0, layout.largest + 1)
    symbols = Symbols(
        place=layout.places,
        census=layout.census.by_shift if layout.census else np.zeros((3, 0)),
        recovery=np.eye(2)[group[first].astype(int)][:, list(layout.found_dead)],
        matrix=matrices,
        beyond=beyond,
        row=places,
        shift={"mortality": shift(own.age_class >= layout.classes_a_year), "breeding": shift(2)},
        past_last_birth=layout.past_last_birth(held.age_class),
        past_oldest=layout.past_oldest(own.age_class),
        litter=np.where(flags["has_litter"], litter, 1.0),
        log_factorial=gammaln(litter + 1) * flags["has_litter"],
        sizes=sizes,
        log_factorials=gammaln(sizes + 1),
        **{name: flag.astype(float) for name, flag in flags.items()},
    )
    return symbols, symbol
