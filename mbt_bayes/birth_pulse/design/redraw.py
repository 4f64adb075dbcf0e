"""New histories for the same animals: their years, covariates, entries and surveys stay."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.birth_pulse.design.kernels import NUMPY, Linked, Values, linked
from mbt_bayes.birth_pulse.design.layout import Layout
from mbt_bayes.birth_pulse.design.rows import Index, occasions_at_birth, surveyed_occasions
from mbt_bayes.birth_pulse.design.symbols import Spelled, spelled
from mbt_bayes.birth_pulse.litters import Litters
from mbt_bayes.core.lives import OUTSIDE, Histories, as_matrix, flatten
from mbt_bayes.data.lives import DEAD, MISSED, SEEN, UNKNOWN, UNSURVEYED, LifeVectors


@dataclass(frozen=True)
class Stage:
    """The lives as they would have been followed had nobody died, ready to be drawn many times."""

    lives: LifeVectors
    layout: Layout
    endless: Spelled
    surveys: NDArray[np.int8] | None  # (lives, classes + 1): MISSED if looked for; padded
    counted: float  # the share of sightings that come with a count

    @classmethod
    def of(cls, lives: LifeVectors, layout: Layout) -> Stage:
        """Prepare the lives."""
        if lives.sightings is None:
            unknown = np.full_like(as_matrix(lives), UNKNOWN)
            endless = lives.with_codes(*flatten(unknown))
            return cls(lives, layout, spelled(endless, layout), None, 1.0)
        surveys = _surveys_had_she_lived(lives)
        sightings, offsets = flatten(surveys)
        endless = lives.with_codes(np.full(len(sightings), UNKNOWN), offsets, sightings)
        counted = np.sum(lives.codes >= 0) / np.sum(lives.sightings == SEEN)
        return cls(lives, layout, spelled(endless, layout), surveys, counted)

    def draw(
        self, values: Values, windows: NDArray[np.int32], rng: np.random.Generator
    ) -> Histories:
        """One history for each life, from one tree's parameters."""
        rates = linked(NUMPY, self.layout, self.endless.symbols, values)
        symbol, counts, dies = self._live(values, rates, self._ages(rates, rng), rng)
        # She is dead from the class after the one in which she dies.
        dead = np.cumsum(dies, axis=1) > dies
        closing = dead & ~np.roll(dead, 1, axis=1)
        closing[:, 1] = dead[:, 1]
        if self.surveys is None:
            codes = np.where(windows >= 0, counts, windows)
            codes[dead] = np.where(closing & (windows != OUTSIDE), DEAD, OUTSIDE)[dead]
            return Histories(codes.astype(np.int32))

        surveys = self.surveys.copy()
        seen = (surveys == MISSED) & ~dead & (rng.random(dead.shape) < rates.detection[symbol])
        surveys[seen] = SEEN
        with_count = (surveys == SEEN) & (rng.random(dead.shape) < self.counted)
        codes = np.where(surveys == OUTSIDE, OUTSIDE, np.where(with_count, counts, UNKNOWN))
        chance = np.broadcast_to(rates.found, len(rates.hazard))[symbol]
        found = (closing & (surveys != OUTSIDE)).any(1)
        found &= rng.random(len(found)) < (chance * dies).sum(1)
        gone = dead & found[:, None]
        codes[gone] = np.where(closing, DEAD, OUTSIDE)[gone]
        surveys[gone] = np.where(closing, UNSURVEYED, OUTSIDE)[gone]
        return Histories(codes.astype(np.int32), surveys)

    def _ages(self, rates: Linked, rng: np.random.Generator) -> Index:
        """A path for each life, in proportion to the chance of reaching its entry unseen."""
        paths, rows, symbol = self.endless[:3]
        if len(paths.life) == len(self.lives):
            return np.arange(len(paths.life))
        waiting = np.flatnonzero(~rows.entered)
        logs = -rates.hazard[symbol[waiting]]
        if rates.detection is not None:
            missed = rows.survey[waiting] == MISSED
            logs += missed * np.log(np.maximum(1 - rates.detection[symbol[waiting]], 1e-300))
        marks = np.bincount(rows.path[waiting], logs, len(paths.life))
        order = np.lexsort((marks + rng.gumbel(size=len(marks)), paths.life))
        return order[np.cumsum(np.bincount(paths.life)) - 1]

    def _live(
        self, values: Values, rates: Linked, path: Index, rng: np.random.Generator
    ) -> tuple[Index, Index, NDArray[np.bool_]]:
        """By life and place in her vector: her symbol, her count, and whether she dies there."""
        paths, layout = self.endless.paths, self.layout
        shape = len(path), len(self.lives.widths) + 1
        symbols, counts, dies = np.zeros(shape, int), np.zeros(shape, int), np.zeros(shape, bool)
        first, lengths = paths.offsets[path], np.diff(paths.offsets)[path]
        first_place = self.lives.entry_class - paths.before_entry[path]
        who, bred = np.arange(len(path)), np.zeros(len(path), int)
        for step in range(lengths.max()):
            who = who[lengths[who] > step]
            symbol, place = self.endless.symbol[first[who] + step], first_place[who] + step
            entered = step >= paths.before_entry[path[who]]
            hazard, endures = rates.hazard[symbol] * entered, rng.standard_exponential(len(who))
            if rates.breeds is not None:
                breeds = endures >= values["early"] * hazard
                breeds &= rng.random(len(who)) < np.choose(
                    bred[who], [chance[symbol] for chance in rates.breeds]
                )
                counts[who[breeds & entered], place[breeds & entered]] = 1
                if layout.memory:
                    bred[who] = breeds | (bred[who] & (rng.random(len(who)) >= values["rest"]))
            symbols[who[entered], place[entered]] = symbol[entered]
            dying = endures < hazard
            dies[who[dying], place[dying]] = True
            who = who[~dying]
        if rates.locations is not None:
            counts[counts > 0] = self._litters(values, rates, symbols[counts > 0], rng)
        return symbols, counts, dies

    def _litters(
        self, values: Values, rates: Linked, symbol: Index, rng: np.random.Generator
    ) -> Index:
        """Each distinct row of the litter's design matrix stands in for a tree with one class."""
        rows, which = np.unique(self.endless.symbols.row["litter"][symbol], return_inverse=True)
        regularity = np.full(len(rows), values["regularity"])
        law = Litters(self.layout.law, self.layout.largest, rates.locations[rows, None], regularity)
        return law.sizes(np.arange(len(rows)), np.zeros(1, int)).draw(0, which, rng)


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
