"""A quick estimate of mortality by age from sightings, for plots, checks and starting values.

The model is Cormack, Jolly and Seber's, with a mortality ``q`` for each class, one chance ``p`` of
seeing a living animal, and one chance ``r`` that a death is found. All that is hidden is the *tail*
of a history, after she was last known to be alive: she either died unfound in one of its classes,
or lived through them all. The EM algorithm shares each tail among these fates, tallies as if they
were known, and repeats.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.data.conventions import Floats
from mbt_bayes.data.histories import MISSED, SEEN, FlatLives

_MOST_STEPS = 2000
_TOLERANCE = 1e-6
_TINY = 1e-12
_FEWEST = 0.5  # animals: a class that holds less information than this has no estimate


@dataclass(frozen=True)
class ApparentMortality:
    """Mortality by class, and the numbers always found that would give the same precision."""

    mortality: Floats
    at_risk: Floats
    detection: float

    @property
    def note(self) -> str:
        return (
            "Mortality is apparent: an animal that left for good counts as dead. It is corrected "
            f"for missed animals, with a detection of {self.detection:.2f} for all, and the "
            "numbers at risk are effective numbers."
        )


@dataclass(frozen=True)
class _Tallies:
    """Known or expected events; a row is an animal or a tail, and a column is a class."""

    at_risk: Floats
    deaths: Floats
    misses: Floats  # occasions on which she was alive and not seen; one number a row


@dataclass(frozen=True)
class _Tails:
    """The distinct tails, a row each."""

    inside: NDArray[np.bool_]  # she may have died in this class
    looked: NDArray[np.bool_]  # she was looked for at the end of this class

    def expected(self, q: Floats, p: float, r: float) -> _Tallies:
        """The events in each tail, given that she was neither seen again nor found dead."""
        unseen = np.cumprod(np.where(self.inside, 1 - q, 1) * np.where(self.looked, 1 - p, 1), 1)
        reached = np.column_stack([np.ones(len(unseen)), unseen[:, :-1]])
        deaths = reached * self.inside * q * (1 - r)
        total = np.maximum(deaths.sum(1) + unseen[:, -1], 1e-300)
        deaths /= total[:, None]
        survivors = np.maximum(1 - np.cumsum(deaths, 1), 0) * self.inside
        return _Tallies(survivors + deaths, deaths, np.sum(survivors * self.looked, 1))


def apparent_mortality(lives: FlatLives, used: NDArray[np.bool_]) -> ApparentMortality:
    """The maximum-likelihood estimate from the lives marked in ``used``."""
    known, resightings, tails, tail_of = _split(lives, used)
    animals = np.bincount(tail_of).astype(float)
    known_at_risk, found = known.at_risk.sum(0), known.deaths.sum(0)
    seen, known_misses = resightings.sum(), known.misses.sum()
    q, p, r = np.full(len(found), 0.3), 0.6, 0.5 if found.any() else 0.0
    for _ in range(_MOST_STEPS):
        hidden = tails.expected(q, p, r)
        at_risk = known_at_risk + animals @ hidden.at_risk
        deaths = found + animals @ hidden.deaths
        before, q = q, np.minimum(deaths / np.maximum(at_risk, _TINY), 1 - _TINY)
        p = (seen + _TINY) / (seen + known_misses + animals @ hidden.misses + 2 * _TINY)
        r = found.sum() / (deaths.sum() + _TINY)
        if np.max(np.abs(q - before) * at_risk) < _TOLERANCE * len(tail_of):
            break

    # Each animal's score: the slope of her log-likelihood in the logits of q, p and r.
    her_deaths = known.deaths + hidden.deaths[tail_of]
    scores = np.column_stack(
        [
            her_deaths - q * (known.at_risk + hidden.at_risk[tail_of]),
            resightings * (1 - p) - (known.misses + hidden.misses[tail_of]) * p,
            known.deaths.sum(1) - r * her_deaths.sum(1),
        ]
    )
    effective = _effective_numbers(scores, q, at_risk)
    estimated = effective >= _FEWEST
    return ApparentMortality(np.where(estimated, q, np.nan), effective * estimated, float(p))


def _split(
    lives: FlatLives, used: NDArray[np.bool_]
) -> tuple[_Tallies, Floats, _Tails, NDArray[np.intp]]:
    """Each animal's known events and resightings, the distinct tails, and which tail is hers."""
    assert lives.sightings is not None
    classes = np.arange(len(lives.widths))
    grid = np.full((len(lives), len(classes) + 1), -1, np.int8)
    grid[lives.individual, lives.age_class] = lives.sightings
    at_end = grid[used, 1:]  # the sighting at the end of each class
    first, last = lives.entry_class[used, None], lives.last_alive[used, None]
    survived = (classes >= first) & (classes < last)
    died = (classes == last) & lives.died[used, None]
    known = _Tallies(
        at_risk=(survived | died).astype(float),
        deaths=died.astype(float),
        misses=np.sum(survived & (at_end == MISSED), 1, dtype=float),
    )
    inside = (classes >= last) & (classes < lives.classes[used, None] - 1)
    looked = inside & (at_end == MISSED)
    packed = np.packbits(np.hstack([inside, looked]), axis=1)
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, distinct, tail_of = np.unique(keys, return_index=True, return_inverse=True)
    resightings = np.sum(survived & (at_end == SEEN), 1, dtype=float)
    return known, resightings, _Tails(inside[distinct], looked[distinct]), tail_of


def _effective_numbers(scores: Floats, q: Floats, at_risk: Floats) -> Floats:
    """The ``n`` for which a binomial share's variance, ``q (1 - q) / n``, is the estimate's.

    The scores' cross-products estimate the information. They say nothing where ``q`` is at 0 or 1,
    so such a class is taken to lose the same share of its animals as the others do.
    """
    information = scores.T @ scores
    logit_variance = np.diag(np.linalg.inv(information + 1e-8 * np.eye(len(information))))[:-2]
    inner = (at_risk * q >= _FEWEST) & (at_risk * (1 - q) >= _FEWEST)
    effective = np.minimum(1 / np.maximum(logit_variance * q * (1 - q), _TINY), at_risk)
    kept = effective[inner].sum() / at_risk[inner].sum() if inner.any() else 1.0
    return np.where(inner, effective, kept * at_risk)
