"""Replicate histories for predictive checks: years, covariates, entries and surveys stay."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.design.encoding import observations_of
from mbt_bayes.birth_pulse.design.population import is_yearly
from mbt_bayes.birth_pulse.design.rate_function import RateFunction
from mbt_bayes.birth_pulse.design.rows import Index, occasions_at_birth, surveyed_occasions
from mbt_bayes.birth_pulse.design.specification import Specification
from mbt_bayes.birth_pulse.litters import Litters
from mbt_bayes.core.lives import OUTSIDE, Histories, as_matrix, flatten
from mbt_bayes.data.lives import DEAD, MISSED, SEEN, UNKNOWN, UNSURVEYED, LifeVectors
from mbt_bayes.simulation import life


class HistorySimulator:
    """Simulates the lives again, from one tree's parameters at a time.

    It keeps each female's survey dates to the end of the study, because a simulated female may
    outlive the real one.
    """

    def __init__(self, lives: LifeVectors, spec: Specification) -> None:
        self.lives, self.rates = lives, RateFunction(spec)
        self.surveys: NDArray[np.int8] | None = None  # (lives, classes + 1): MISSED if looked for
        self.counted = 1.0  # the share of sightings that come with a count
        if lives.sightings is None:
            endless = lives.with_codes(*flatten(np.full_like(as_matrix(lives), UNKNOWN)))
        else:
            self.surveys = _surveys_had_she_lived(lives)
            sightings, offsets = flatten(self.surveys)
            endless = lives.with_codes(np.full(len(sightings), UNKNOWN), offsets, sightings)
            female = ~lives.is_male[lives.individual]
            sighted = max(np.sum(female & (lives.sightings == SEEN)), 1)
            self.counted = np.sum(female & (lives.codes >= 0)) / sighted
        changing = [
            name for name in spec.covariates & set(lives.covariates) if lives.varies_with_age(name)
        ]
        if changing:
            later = {name: _had_she_lived(name, lives, endless) for name in changing}
            endless = endless.replace(covariates=endless.covariates | later)
        self.seen = observations_of(endless, self.rates)
        cells = self.seen.cells
        # Places among the values, for each observation.
        self.hazard = np.where(
            self.seen.distinct.mortal, self.rates.hazard(cells), self.rates.sums.zero
        )
        self.breeding, self.litter = np.array(self.rates.breeding(cells)), self.rates.litter(cells)
        self.detection, self.sums = self.rates.detection(cells), self.rates.sums.arrays()

    def draw(
        self, parameters: Array, windows: NDArray[np.int32], rng: np.random.Generator
    ) -> Histories:
        """One history for each life. A male's young are not modelled, so they are unknown."""
        values = self.sums.values(parameters)
        observation, counts, dies = self._live(values, self._ages(values, rng), rng)
        counts[self.lives.is_male] = UNKNOWN
        # She is dead from the class after the one in which she dies.
        dead = np.cumsum(dies, axis=1) > dies
        closing = dead & ~np.roll(dead, 1, axis=1)
        closing[:, 1] = dead[:, 1]
        if self.surveys is None:
            codes = np.where(windows >= 0, counts, windows)
            codes[dead] = np.where(closing & (windows != OUTSIDE), DEAD, OUTSIDE)[dead]
            return Histories(codes.astype(np.int32))

        surveys, detection = self.surveys.copy(), values[self.detection][observation]
        surveys[(surveys == MISSED) & ~dead & (rng.random(dead.shape) < detection)] = SEEN
        with_count = (surveys == SEEN) & (rng.random(dead.shape) < self.counted)
        codes = np.where(surveys == OUTSIDE, OUTSIDE, np.where(with_count, counts, UNKNOWN))
        found = (closing & (surveys != OUTSIDE)).any(1)
        found &= rng.random(len(found)) < (values[self.seen.found][observation] * dies).sum(1)
        gone = dead & found[:, None]
        codes[gone] = np.where(closing, DEAD, OUTSIDE)[gone]
        surveys[gone] = np.where(closing, UNSURVEYED, OUTSIDE)[gone]
        return Histories(codes.astype(np.int32), surveys)

    def _ages(self, values: Array, rng: np.random.Generator) -> Index:
        """A path for each life, in proportion to the chance of reaching its entry unseen."""
        paths, rows, which = self.seen[:3]
        if len(paths.life) == len(self.lives):
            return np.arange(len(paths.life))
        waiting = np.flatnonzero(~rows.entered)
        unseen = np.log(np.maximum(1 - values[self.detection[which[waiting]]], 1e-300))
        logs = (rows.survey[waiting] == MISSED) * unseen - values[self.hazard[which[waiting]]]
        marks = np.bincount(rows.path[waiting], logs, len(paths.life))
        order = np.lexsort((marks + rng.gumbel(size=len(marks)), paths.life))
        return order[np.cumsum(np.bincount(paths.life)) - 1]

    def _live(
        self, values: Array, path: Index, rng: np.random.Generator
    ) -> tuple[Index, Index, NDArray[np.bool_]]:
        """By life and place in her vector: her observation, her count, and whether she dies."""
        paths, rates = self.seen.paths, self.rates
        early, rest = (
            values[rates.parameter("early")],
            values[rates.parameter("rest", rates.sums.one)],
        )
        shape = len(path), len(self.lives.widths) + 1
        seen, counts, dies = np.zeros(shape, int), np.zeros(shape, int), np.zeros(shape, bool)
        first, lengths = paths.offsets[path], np.diff(paths.offsets)[path]
        first_place = self.lives.entry_class - paths.before_entry[path]
        who, phase = np.arange(len(path)), np.full(len(path), life.RESTING)
        for step in range(lengths.max()):
            who = who[lengths[who] > step]
            own, place = self.seen.which[first[who] + step], first_place[who] + step
            entered = step >= paths.before_entry[path[who]]
            hazard, (fate, season, memory) = (
                values[self.hazard[own]] * entered,
                rng.random((3, len(who))),
            )
            breeds = fate < life.reaches_season(hazard, early)
            breeds &= season < values[self.breeding[phase[who], own]]
            phase[who] = memory < life.bred_next(phase[who], 1.0 * breeds, rest)
            counts[who[breeds & entered], place[breeds & entered]] = 1
            seen[who[entered], place[entered]] = own[entered]
            dying = fate >= life.survives(hazard)
            dies[who[dying], place[dying]] = True
            who = who[~dying]
        if "litter" in rates.spec.predictors:
            counts[counts > 0] = self._litters(values, seen[counts > 0], rng)
        return seen, counts, dies

    def _litters(self, values: Array, observation: Index, rng: np.random.Generator) -> Index:
        """Each distinct location of the litter stands in for a tree with one class."""
        spec, (places, which) = (
            self.rates.spec,
            np.unique(self.litter[observation], return_inverse=True),
        )
        dispersion = np.full(len(places), values[self.rates.parameter("regularity")])
        litters = Litters(spec.litter_distribution, spec.largest, values[places, None], dispersion)
        return litters.sizes(np.arange(len(places)), np.zeros(1, int)).draw(0, which, rng)


def _had_she_lived(name: str, lives: LifeVectors, endless: LifeVectors) -> Any:
    """A changing covariate, for each code of ``endless``.

    After her own record ends, she takes each next value from a female who was like her at that
    age and lived on; or, for a covariate of years, from the year.
    """
    values = endless.covariates[name].copy()
    own = endless.age_class < np.maximum(lives.classes, lives.entry_class + 1)[endless.individual]
    known = own & endless.entered & ~pd.isna(values)
    if endless.years is not None:
        table = pd.DataFrame({"year": endless.years, name: values})
        if is_yearly(table[known], name):
            donor = table[known].reset_index().groupby("year")["index"].first()
            source = donor.reindex(endless.years[~own]).to_numpy()
            dated = np.isfinite(source)
            values[np.flatnonzero(~own)[dated]] = values[source[dated].astype(int)]
            return values
    rng = np.random.default_rng(0)
    for age in range(1, endless.age_class.max() + 1):
        cells = np.flatnonzero(endless.age_class == age)
        donors, takers = cells[known[cells] & known[cells - 1]], cells[~own[cells]]
        if len(donors) == 0:
            values[takers] = values[takers - 1]
            continue
        before = pd.factorize(values[np.append(donors, takers) - 1], sort=True)[0]
        of_donors, of_takers = np.split(before + rng.random(len(before)), [len(donors)])
        order = np.argsort(of_donors)
        nearest = np.searchsorted((of_donors[order][1:] + of_donors[order][:-1]) / 2, of_takers)
        values[takers] = values[donors[order[nearest]]]
    return values


def _surveys_had_she_lived(lives: LifeVectors) -> NDArray[np.int8]:
    """SEEN at her entry, and then MISSED wherever she would have been looked for."""
    assert lives.sightings is not None
    surveys: NDArray[np.int8] = np.full(as_matrix(lives).shape, OUTSIDE, np.int8)
    surveys[lives.individual, lives.age_class] = np.minimum(lives.sightings, MISSED)
    surveys[np.arange(len(lives)), lives.entry_class] = SEEN
    # For those found dead, the study would have gone on.
    occasions = occasions_at_birth(lives)[:, None] + np.arange(surveys.shape[1])
    last = np.fmax.reduce(occasions[np.arange(len(lives)), lives.classes - 1])
    later = lives.died[:, None] & (np.arange(surveys.shape[1]) >= lives.classes[:, None])
    later &= occasions <= last
    later[:, -1] = False
    surveys[later] = np.where(np.isin(occasions, surveyed_occasions(lives)), MISSED, UNSURVEYED)[
        later
    ]
    return surveys
