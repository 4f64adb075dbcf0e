"""Birth pulse's parameters and their priors: a new parameter is a row of this table.

The coefficients' own prior is described in ``formulas/scaling.py``.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.design.rows import Index
from mbt_bayes.birth_pulse.design.specification import SHIFTED, Specification
from mbt_bayes.birth_pulse.numerics.prior import (
    BETA,
    HALF_NORMAL,
    LOG_NORMAL,
    NORMAL,
    RANDOM_EFFECT,
)

_MOST_DEVIATING = 150  # classes; a longer table follows its smooth curves alone
IMMIGRATION_SCALE = 0.5  # immigrants a year for each adult female


class Parameter(NamedTuple):
    """One free variable of the PyMC model.

    Attributes
    ----------
    family, first, second
        Its prior: a (log-)normal's mean and sd, a half-normal's scale, or a beta's two shapes.
    dimension, labels
        Its axis, unless it is one number. An axis without a name has labels all the same.
    effect, sd
        A random effect is sampled in coordinates of its own (see ``model/priors.py``). ``effect``
        names what the rates use, and ``sd`` the parameter that is its standard deviation.
    """

    name: str
    family: int
    first: float = 0.0
    second: float = 1.0
    dimension: str | None = None
    labels: Sequence[Any] | None = None
    effect: str = ""
    sd: str = ""

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.labels is None else (len(self.labels),)

    def widened(self, width: float) -> Parameter:
        """With a prior about ``width`` times as wide, on the scale on which it is sampled."""
        if self.family == HALF_NORMAL:
            return self._replace(first=self.first * width)
        if self.family == BETA:
            return self._replace(first=self.first / width, second=self.second / width)
        return self._replace(second=self.second * width)


def _random(name: str, effect: str, sd: str, dimension: str, labels: Sequence[Any]) -> Parameter:
    return Parameter(name, RANDOM_EFFECT, dimension=dimension, labels=labels, effect=effect, sd=sd)


def _of_all_data(spec: Specification) -> Iterator[Parameter]:
    if spec.declines:  # the fall in fertility after the last birth seen
        yield Parameter("decline", LOG_NORMAL, np.log(0.5), 2.5)
    if spec.ages_further:  # the rise in the log hazard beyond the data, over one life span
        yield Parameter("ageing", LOG_NORMAL, np.log(0.7), 1.0)
    if spec.youngest > 0:
        ends = spec.ages_of(np.array(spec.unseen_edges[1:])).tolist()
        yield Parameter("unseen_survival", BETA, 1, 1, "unseen_until", ends)


def _of_table(spec: Specification) -> Iterator[Parameter]:
    """Each class may depart from a smooth curve, as far as the table is precise enough to show."""
    for name in ("mortality", "litter"):
        if spec.is_smooth_in_age(name) and spec.oldest < _MOST_DEVIATING:
            sd = f"{name}_deviation_sd"
            yield Parameter(sd, HALF_NORMAL, 0.2)
            yield _random(f"{name}_z", f"{name}_deviation", sd, "class", range(spec.oldest + 1))


def _of_lives(spec: Specification) -> Iterator[Parameter]:
    if "breeding" in spec.predictors:
        yield Parameter("early", BETA, 1, 2)
    if spec.memory:
        yield Parameter("memory", NORMAL, 0, 3)
        yield Parameter("rest", BETA, 2, 2)
    if spec.litter_distribution in ("narrow", "wide") and "litter" in spec.predictors:
        median, spread = (1.0, 0.7) if spec.litter_distribution == "narrow" else (3.0, 1.5)
        yield Parameter("regularity", LOG_NORMAL, np.log(median), spread)
    if any(spec.found_dead):
        groups = np.array(["age known", "age unknown"])[list(spec.found_dead)].tolist()
        yield Parameter("recovery", BETA, 1, 1, "animals", groups)
    if spec.males_differ:  # on the log hazard
        yield Parameter("male_mortality", NORMAL, 0, 0.7, "stage", ["first year", "later"])
    if spec.sexed_young is not None:
        yield Parameter("daughter_share", BETA, 1, 1)
    if spec.load:  # haploid, so the median is 6.7 lethal equivalents
        yield Parameter("load", HALF_NORMAL, 5)
    if spec.census is not None:  # for each standard deviation of the census
        yield Parameter("crowding", NORMAL, 0, 0.7, "shifted", SHIFTED)
    if spec.year_effects:
        yield Parameter("year_sd", HALF_NORMAL, 1, 0, "shifted", SHIFTED)
        # Their tanh are the partial correlations.
        yield Parameter("year_link", NORMAL, 0, 0.6, None, range(3))
        for name in SHIFTED:
            yield _random(f"{name}_year_z", "year_effect", "year_sd", "year", spec.years)


def _of_counts(spec: Specification) -> Iterator[Parameter]:
    if (counted := spec.counted) is None:
        return
    usual = float(np.nanmean(counted.values))
    if counted.error in ("normal", "lognormal"):
        yield Parameter(
            "count_error", HALF_NORMAL, 0.3 * (usual if counted.error == "normal" else 1)
        )
    if not counted.immigration:
        return
    adults = usual / counted.animals_a_female if counted.immigration == "number" else 1.0
    yield Parameter("immigration", HALF_NORMAL, IMMIGRATION_SCALE * adults)
    if counted.marked:  # the share of the immigrants that the file names
        yield Parameter("arrivals_marked", BETA, 1, 1)
    if spec.census is not None:
        yield Parameter("immigration_crowding", NORMAL, 0, 0.7)
    if spec.year_effects:
        sd, years = "immigration_sd", counted.years.tolist()
        yield Parameter(sd, HALF_NORMAL, 0.7)
        yield _random("immigration_year_z", "immigration_effect", sd, "count_year", years)


def _of_release_site(spec: Specification) -> Iterator[Parameter]:
    if (site := spec.release_site) is None:
        return
    yield Parameter("site_z", NORMAL, 0, 1.2, "site_part", (*SHIFTED, "all"))  # see below
    yield Parameter("released", NORMAL, 0, 0.25, "shifted", SHIFTED)
    yield Parameter("just_released", NORMAL, 0, 0.6)  # on the log hazard, for a year
    if site.years:
        labels = [f"{name}, {year}" for name in SHIFTED for year in site.years]
        yield Parameter("site_year_z", NORMAL, 0, 1, "site_year", labels)
    if site.sightings:
        yield Parameter("site_detection", BETA, 1, 1)
    if site.found_dead:
        yield Parameter("site_recovery", BETA, 1, 1)


def site_effects(z: Any) -> Any:
    """From z (4, ...), the site's effect on each of ``SHIFTED``.

    Each has a part of its own, and shares one: a site that is bad for one rate is likely to be bad
    for all. The sinh of a normal has heavy tails, so data that clearly differ are believed.
    """
    sinh = (np.exp(z) - np.exp(-z)) / 2
    worse = np.reshape([1.0, 1.0, -1.0], (3,) + (1,) * (len(z.shape) - 1))
    return 0.2 * sinh[:3] + 0.4 * worse * sinh[3]


class Parameters:
    """The table for one specification, and where each row lies in one flat vector.

    ``places`` is by the name of what the rates use, so by ``effect`` for a random effect.
    """

    def __init__(self, spec: Specification, width: float = 1.0) -> None:
        # The scale of the coefficients, and so of their roughness, is in their factor.
        curves = list(dict.fromkeys(filter(None, spec.curve_of_term)))
        rows = [Parameter("roughness", HALF_NORMAL, 0.5, 0, "smooth", curves)] if curves else []
        rows.append(_random("z", "coefficient", "roughness", "term", spec.terms))
        own = _of_table(spec) if spec.is_table else _of_lives(spec)
        rows += [row.widened(width) for row in (*_of_all_data(spec), *own, *_of_counts(spec))]
        rows += [row.widened(width) for row in _of_release_site(spec)]
        if spec.counted is not None and spec.counted.free.any():  # its term makes this prior flat
            unknown = spec.counted.years[spec.counted.free].tolist()
            rows.append(Parameter("number_z", NORMAL, 0, 1, "estimated_year", unknown))
        self.rows = {row.name: row for row in rows}
        ends = np.cumsum([0, *(np.prod(row.shape, dtype=int) for row in rows)])
        self.size = int(ends[-1])
        self.entries = dict(zip(self.rows, map(np.arange, ends, ends[1:]), strict=False))

    @cached_property
    def places(self) -> dict[str, Index]:
        """Rows that share an ``effect``, as the years' do, are the first axis of its places."""
        grouped: dict[str, list[Index]] = {}
        for name, row in self.rows.items():
            grouped.setdefault(row.effect or name, []).append(self.entries[name].reshape(row.shape))
        return {name: np.array(p if len(p) > 1 else p[0]) for name, p in grouped.items()}

    def flat(self, named: Mapping[str, Array]) -> Array:
        """(trees, size), from arrays with the trees on their first axis. Any absent one is 0."""
        vectors = np.zeros((len(named["coefficient"]), self.size))
        for name in self.places.keys() & named.keys():
            vectors[:, self.places[name]] = named[name]
        return vectors
