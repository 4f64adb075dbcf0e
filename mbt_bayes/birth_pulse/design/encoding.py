"""Lives encoded for ``numerics/lives.py``: their distinct observations, and a prefix tree of them.

An *observation* is an age class, the covariates, a count, the result of a survey and a fate. The
cost grows with what was seen, and not with every count that might have been.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mbt_bayes.birth_pulse.design.monitoring import conditions_at_site
from mbt_bayes.birth_pulse.design.rate_function import NO_YEAR, Cells, RateFunction
from mbt_bayes.birth_pulse.design.rows import Index, Paths, Rows, distinct, rows_of
from mbt_bayes.birth_pulse.numerics import lives as kernel
from mbt_bayes.data.lives import DEAD, MISSED, SEEN, UNKNOWN, LifeVectors

Integers = NDArray[np.int32]


class Observations(NamedTuple):
    """The rows of all paths, and the distinct observations among them."""

    paths: Paths
    rows: Rows
    which: Index  # the observation of each row
    distinct: Rows  # a row for each observation
    cells: Cells  # and its cell
    fate: Index  # its code in ``numerics/lives.py``
    found: Index  # and the place of the chance that a death in it is found


class EncodedLives(NamedTuple):
    """The arguments of ``numerics.lives.lives_alone`` after the values."""

    observations: Integers
    litters: Integers
    settings: Integers
    nodes: Integers
    paths: Integers
    offsets: Integers
    distinct: Integers


def observations_of(lives: LifeVectors, rates: RateFunction, at_site: bool = False) -> Observations:
    """The observations of the source's lives, or of those at the release site."""
    spec = rates.spec
    paths, rows = rows_of(lives, spec)
    conditions = (
        conditions_at_site(lives, spec) if at_site else lives.conditions()[sorted(spec.covariates)]
    )
    year = np.full(len(rows.path), NO_YEAR)
    if spec.years and lives.years is not None and not at_site:
        year[rows.entered] = pd.Index(spec.years).get_indexer(
            lives.years[rows.source[rows.entered]]
        )
    fate, found = _fates(lives, paths, rows), _found(lives, rates, at_site)[paths.life[rows.path]]
    covariates = (pd.factorize(values)[0][rows.source] for _, values in conditions.items())
    seen = rows.young, rows.survey, rows.mortal
    first, which = distinct(rows.age_class, year, fate, found, *seen, *covariates)
    own = rows.chosen(first)
    cells = Cells.of(own.age_class, conditions.iloc[own.source], year[first])
    return Observations(paths, rows, which, own, cells, fate[first], found[first])


def _fates(lives: LifeVectors, paths: Paths, rows: Rows) -> Index:
    last_code = lives.codes[lives.offsets[1:] - 1]
    # With sightings, a last -2 is an occasion, after which her fate is unknown.
    censored = (last_code == UNKNOWN) & (lives.sightings is None)
    closing = np.select(
        [last_code == DEAD, censored], [kernel.DIES, kernel.CONTINUES], kernel.ANY_FATE
    )
    is_last = np.arange(len(rows.path)) + 1 == paths.offsets[rows.path + 1]
    fate = np.where(is_last, closing[paths.life[rows.path]], kernel.CONTINUES)
    return np.where(rows.entered, fate, kernel.SURVIVES)


def _found(lives: LifeVectors, rates: RateFunction, at_site: bool) -> Index:
    """For each life, the place of the chance that her death is found."""
    if lives.sightings is None:
        return np.full(len(lives), rates.sums.one)
    if at_site:
        return np.full(len(lives), rates.parameter("site_recovery"))
    by_group = np.full(2, rates.sums.zero)
    by_group[list(rates.spec.found_dead)] = rates.parameter("recovery")
    return by_group[(lives.entry_max > lives.entry).astype(int)]


def encoded(seen: Observations, rates: RateFunction) -> EncodedLives:
    """The lives as the likelihood reads them."""
    spec, own, cells, zero = rates.spec, seen.distinct, seen.cells, rates.sums.zero
    litters, litter = _litters(seen, rates)
    columns = {
        kernel.HAZARD: np.where(own.mortal, rates.hazard(cells), zero),
        **dict(
            zip((kernel.RESTING_BREEDS, kernel.BRED_BREEDS), rates.breeding(cells), strict=True)
        ),
        kernel.DETECTION: rates.detection(cells),
        kernel.FOUND: seen.found,
        kernel.LITTER: litter,
        kernel.BARREN: own.young <= 0,
        kernel.SURVEY: kernel.SEEN * (own.survey == SEEN) + kernel.MISSED * (own.survey == MISSED),
        kernel.FATE: seen.fate,
    }
    settings = {
        kernel.EARLY: rates.parameter("early"),
        kernel.REST: rates.parameter("rest", rates.sums.one),
        kernel.DISPERSION: rates.parameter("regularity", rates.sums.one),
        kernel.LARGEST: 0 if spec.litter_distribution == "wide" else spec.largest,
    }
    table = np.column_stack([columns[k] for k in sorted(columns)])
    arrays = table, litters, [settings[k] for k in sorted(settings)], *_prefix_tree(seen)
    return EncodedLives(*(np.ascontiguousarray(part, np.int32) for part in arrays))


def _litters(seen: Observations, rates: RateFunction) -> tuple[Index, Index]:
    """The distinct pairs of a location and a size, and which of them each observation has."""
    spec, young = rates.spec, seen.distinct.young
    which = np.where(young == UNKNOWN, kernel.CERTAIN, kernel.IMPOSSIBLE)
    # Lives other than those fitted may hold a litter that the distribution rules out.
    possible = (young > 0) & ((young <= spec.largest) | (spec.litter_distribution == "wide"))
    pairs = np.column_stack([rates.litter(seen.cells.chosen(possible)), young[possible]])
    pairs, index = np.unique(pairs, axis=0, return_inverse=True)
    which[possible] = 2 + index.ravel()
    return np.vstack([[[rates.sums.zero, 0]] * 2, pairs]), which


def _prefix_tree(seen: Observations) -> tuple[Index, Index, Index, Index]:
    """The nodes, the paths, the offsets and the distinct lives."""
    paths, observations = seen.paths, len(seen.fate)
    lengths = np.diff(paths.offsets)
    end, node_of_row = np.zeros(len(lengths), np.intp), np.zeros(len(seen.which), np.intp)
    keys, size, active = [np.zeros(1, np.intp)], 1, np.arange(len(lengths))
    for depth in range(lengths.max()):
        active = active[lengths[active] > depth]
        steps = end[active] * observations + seen.which[paths.offsets[active] + depth]
        index, level = pd.factorize(steps)
        end[active] = node_of_row[paths.offsets[active] + depth] = size + index
        keys.append(level)
        size += len(level)
    # Numbered again path by path, nodes that are computed in turn lie together in memory.
    order = pd.unique(np.append(0, node_of_row))
    number = np.argsort(order)
    parent, observation = np.divmod(np.concatenate(keys)[order], max(observations, 1))
    nodes, end = np.column_stack([number[parent], observation]), number[end]
    last_before = np.append(0, node_of_row)[paths.offsets[:-1] + paths.before_entry]
    entry = np.where(paths.before_entry > 0, number[last_before], 0)

    ages = np.bincount(paths.life)
    last_path = np.cumsum(ages) - 1
    first, which = distinct(ages, end[last_path], end[last_path - ages + 1])
    kept = np.isin(paths.life, first)
    return nodes, np.array([end[kept], entry[kept]]), np.append(0, np.cumsum(ages[first])), which
