"""The monitoring of a release, as further lives of the source's model.

The release site has the source's rates, plus effects of its own with a heavy-tailed prior: so it
borrows from the source while its data agree, and lets go when they clearly do not. Released animals
have further effects, and the site has its own good and bad years and its own detection.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from mbt_bayes.birth_pulse.design.rows import living_females
from mbt_bayes.birth_pulse.design.specification import ReleaseSite, Specification
from mbt_bayes.core.tables import Data
from mbt_bayes.data.histories import years_in
from mbt_bayes.data.lives import UNKNOWN, LifeVectors
from mbt_bayes.errors import DataError

ANIMALS = "animals"  # the covariate that says whose rates are meant
SOURCE, WILD_BORN, RELEASED = GROUPS = ("source", "wild-born", "released")
JUST_RELEASED, SITE_YEAR = "_just_released", "_site_year"  # further columns of the cells
_ROOM = 20  # a Poisson litter is listed so far above the largest seen


def with_monitoring(spec: Specification, source: Data, lives: LifeVectors | None) -> Specification:
    """The source's specification, extended to the release site."""
    if lives is None:
        return spec
    if not np.allclose(lives.widths * years_in(lives.time_unit), 1 / spec.classes_a_year, 1e-6):
        raise DataError("The monitoring must have the same age classes as the source's data.")
    litters = lives.without_males().codes
    if spec.first_breeding is None:
        raise DataError("The source's data hold no counts of young, so no release can be judged.")
    if np.any(litters > 0) and abs(lives.daughter_share - source.daughter_share) > 0.2:
        raise DataError(
            f"The source's counts of young have a daughter share of {source.daughter_share:.2g}, "
            f"and the monitoring's {lives.daughter_share:.2g}. Count the same young in both."
        )
    youngest = lives.without_males().age_class[litters > 0].min(initial=spec.first_breeding)
    largest, distribution = int(litters.max()), spec.litter_distribution
    if youngest < spec.first_breeding or (distribution == "single" and largest > 1):
        what = (
            "a litter of more than one" if youngest >= spec.first_breeding else "so young a mother"
        )
        raise DataError(
            f"The monitoring has {what}, which the source's model rules out. Correct the record; "
            "or, for a young mother, fit the source again with a lower first_breeding."
        )
    years = () if lives.years is None else lives.years[lives.observed & ~np.isnan(lives.years)]
    site = ReleaseSite(
        years=tuple(np.unique(years).astype(int).tolist()) if spec.year_effects else (),
        sightings=lives.sightings is not None,
        found_dead=lives.sightings is not None and bool(lives.died.any()),
    )
    room = _ROOM if distribution == "poisson" else 0
    return replace(spec, release_site=site, largest=max(spec.largest, largest + room))


def is_released(lives: LifeVectors) -> np.ndarray:
    """By the covariate ``released``; or else those who enter after birth, or in the first year."""
    if "released" in lives.covariates and not lives.varies_with_age("released"):
        marks = pd.Series(lives.covariates["released"]).astype(str).str.lower()
        yes = marks.isin(["1", "1.0", "true", "yes", "y", "released"])
        if unknown := set(marks[~yes]) - {"0", "0.0", "false", "no", "n", "wild", WILD_BORN}:
            raise DataError(f"released must be 1 or 0 for each animal; got {sorted(unknown)[0]}.")
        return yes.to_numpy()
    if lives.years is None:
        return lives.entry > 0
    at_entry = lives.offsets[:-1] + lives.entry_class
    entry_years = lives.years[at_entry]
    # A pedigree does not count the young of the year in which their mother arrived.
    uncounted = (lives.entry > 0) & ~lives.is_male & (lives.codes[at_entry] == UNKNOWN)
    uncounted &= lives.whole_population & ~np.isin(entry_years, list(lives.unknown_mothers))
    first_birth = np.nanmin([np.inf, *lives.years[lives.codes > 0], *entry_years[uncounted]])
    counted = np.any(lives.codes >= 0)
    return (lives.entry > 0) | (entry_years < (first_birth if counted else entry_years.min() + 1))


def conditions_at_site(lives: LifeVectors, spec: Specification) -> pd.DataFrame:
    """A row for each code. A covariate that the monitoring lacks is at its usual value."""
    assert spec.release_site is not None
    table = lives.conditions()
    table = table[sorted((spec.covariates - {"year"}) & set(table))]
    released = is_released(lives)[lives.individual]
    since_entry = lives.age_class - lives.entry_class[lives.individual]
    years = np.zeros(len(table)) if lives.years is None else lives.years
    if spec.census is not None:  # the site's own females, not the source's
        counted = living_females(lives)
        counted &= lives.edges[lives.age_class] >= spec.census.counted_from
        in_year = pd.Series(counted).groupby(years, dropna=False).transform("sum")
        table = table.assign(**{spec.census.name: in_year.to_numpy() / spec.classes_a_year})
    return table.assign(
        **{
            ANIMALS: np.where(released, RELEASED, WILD_BORN),
            JUST_RELEASED: released & (since_entry < spec.classes_a_year),
            SITE_YEAR: pd.Index(spec.release_site.years, dtype=float).get_indexer(years),
        }
    )
