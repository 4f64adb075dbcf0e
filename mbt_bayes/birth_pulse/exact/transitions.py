"""The joint distribution of a female's count of young k, her death and her next phase."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.litters import ByClass, Index, Sizes
from mbt_bayes.birth_pulse.rates import PulseRates
from mbt_bayes.simulation import life
from mbt_bayes.simulation.life import BRED, RESTING

CERTAIN_DEATH = 500.0  # the greatest hazard in a class; exp(-500) is still above zero
DIED = -1  # in place of a phase


def _into_bred(values: NDArray) -> NDArray:
    """Matrices (..., 2, 2, trees) that take ``values`` (..., 2, trees) from each phase to bred."""
    matrices = np.zeros((*values.shape[:-1], 2, values.shape[-1]), values.dtype)
    matrices[..., BRED, :] = values
    return matrices


@dataclass(frozen=True, eq=False)
class Transitions(ByClass):
    """The rules of ``simulation/life.py``, as matrices over the two phases."""

    hazard: Array  # (classes, trees)
    early: Array  # (classes, trees): the share of it that falls before the season
    breeds: Array  # (classes, 2, trees): the chance of breeding, if she lives to the season
    barren: Array  # (classes, 2, 2, trees): that of not breeding, and of each next phase
    litters: Sizes
    mean_litter: Array  # (classes, trees)

    @classmethod
    def of(cls, rates: PulseRates, mean_litter: Array, mortality: Array) -> Transitions:
        """With a class for each factor in ``mortality``, which multiplies its hazard."""
        classes = np.minimum(np.arange(len(mortality)), rates.log_hazard.shape[1] - 1)
        hazard = mortality[:, None] * life.hazard_of(rates.log_hazard.T[classes])
        capped = np.minimum(hazard, CERTAIN_DEATH)
        early = rates.early * np.maximum(hazard / CERTAIN_DEATH, 1)  # the same before the season
        log_odds = np.moveaxis(rates.log_odds, 0, -1)[classes]
        stays = life.bred_next(np.array([[RESTING], [BRED]]), 0.0, rates.rest)
        return cls(
            hazard=capped,
            early=np.minimum(early, 1),
            breeds=life.breeding_chance(log_odds),
            barren=life.breeding_chance(-log_odds)[:, :, None] * np.stack([1 - stays, stays], 1),
            litters=rates.litters.sizes(np.arange(len(rates.early)), classes),
            mean_litter=mean_litter.T[classes],
        )

    @cached_property
    def moves(self) -> Array:
        """Her next phase, given that she survives: (classes, 2, 2, trees)."""
        return self.barren + _into_bred(self.breeds)

    @cached_property
    def _has_litter(self) -> Array:
        return life.reaches_season(self.hazard, self.early)[:, None] * self.breeds

    @cached_property
    def _has_litter_and_survives(self) -> Array:
        return life.survives(self.hazard)[:, None] * self.breeds

    @cached_property
    def births(self) -> Array:
        """The mean of k, (classes, 2, trees)."""
        return self._has_litter * self.mean_litter[:, None]

    def second_order(self) -> tuple[Array, Array]:
        """The mean of k (k - 1), like ``births``; and the sum of k P(k), like ``moves``."""
        survivors = self._has_litter_and_survives * self.mean_litter[:, None]
        return self._has_litter * self.litters.pairs()[:, None], _into_bred(survivors)

    def successes(self, chance: NDArray) -> tuple[NDArray, NDArray]:
        """The probability that any of her young succeeds, if each has ``chance`` (classes, trees).

        First whatever her fate, like ``births``; then jointly with her surviving into each phase,
        like ``moves``. These are generating functions, and take complex values too.
        """
        some = self.litters.any_of(chance)[:, None]
        return self._has_litter * some, _into_bred(self._has_litter_and_survives * some)

    def kernels(self, counts: Index) -> tuple[Array, Array]:
        """P(k) (classes, counts, 2, 2, trees) if she survives; p(k), with no next phase, if not."""
        hazard, early = self.hazard[:, None, None], self.early[:, None, None]
        Pk = _into_bred(self.breeds[:, None] * self.litters.chances(counts)[:, :, None])
        Pk[:, counts == 0] = self.barren[:, None]
        pk = life.dies_after_season(hazard, early) * Pk.sum(3)
        pk[:, counts == 0] += life.dies_before_season(hazard, early)
        return life.survives(hazard[:, None]) * Pk, pk

    def draw(
        self, age: int, phase: Index, tree: Index, rng: np.random.Generator
    ) -> tuple[Index, Index]:
        """The count and the next phase, or ``DIED``, of each of some females in one class."""
        hazard, early = self.hazard[age, tree], self.early[age, tree]
        fate, mark = np.exp(-rng.standard_exponential(len(phase))), rng.random(len(phase))
        in_season = fate <= life.reaches_season(hazard, early)
        breeds = in_season & (mark < self.breeds[age, phase, tree])
        count = np.zeros(len(phase), np.intp)
        count[breeds] = self.litters.draw(age, tree[breeds], rng)
        following = np.where(mark < self.moves[age, phase, BRED, tree], BRED, RESTING)
        return count, np.where(fate <= life.survives(hazard), following, DIED)
