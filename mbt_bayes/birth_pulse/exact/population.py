"""Histories of a population under any stepped laws, drawn from its kernels. Times are in classes.

In each step females arrive, any above the ceiling die, and the population is counted. Then comes
the class, with its births and deaths, and last any catastrophe.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.exact.laws import ClassLaws, Index
from mbt_bayes.birth_pulse.exact.schedule import Schedule
from mbt_bayes.core.dynamics import Runs
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.data.limits import MAX_COUNT

Counts = NDArray[np.int64]  # of females, (runs, classes, n)
# So that counts never overflow, a huge population is folded: each female stands for _FOLD more.
_FOLD, _HUGE, _MODEST = 1000, 10**9, 10**5


def _outcomes(laws: ClassLaws) -> Array:
    """The law of one tree, (classes, n, counts, n + 1): her count, then her next phase or death."""
    most = 4
    while True:
        Pk, pk = laws.kernels(np.arange(most))
        table = np.concatenate([Pk[..., 0], pk], axis=-1).swapaxes(1, 2)
        totals = table.sum((2, 3), keepdims=True)
        if totals.min() > 1 - 1e-9 or most > MAX_COUNT:
            return table / totals
        most *= 2


@dataclass(frozen=True, eq=False)
class Population:
    """One tree under a scenario, whose changes are in ``schedule``. ``fitted`` is without them."""

    schedule: Schedule
    fitted: Schedule
    same_step: Array  # (classes,): the chance that a daughter starts in the step of her birth
    scenario: Scenario
    step: float

    def _class(
        self, rng: np.random.Generator, outcomes: Array, counts: Counts
    ) -> tuple[Counts, Index]:
        """Those who are there at the next count, and the daughters (runs,) who start at once."""
        run, age, phase = np.nonzero(counts)
        laws = outcomes.reshape(*outcomes.shape[:2], -1)[age, phase]
        drawn = rng.multinomial(counts[run, age, phase], laws).reshape(-1, *outcomes.shape[2:])
        after, starting = np.zeros_like(counts), np.zeros(len(counts), np.int64)
        np.add.at(after, (run, np.minimum(age + 1, len(outcomes) - 1)), drawn.sum(1)[:, :-1])
        young = drawn.sum(2) @ np.arange(outcomes.shape[2])
        copies, extra = np.divmod(self.schedule.per_young[age, 0], 1)
        daughters = young * copies.astype(np.int64) + rng.binomial(young, extra)
        at_once = rng.binomial(daughters, self.same_step[age])
        np.add.at(starting, run, at_once)
        np.add.at(after[:, 0], run, self._newborns(rng, daughters - at_once))
        return after, starting

    def _newborns(self, rng: np.random.Generator, numbers: Index) -> Index:
        return rng.multinomial(numbers, self.schedule.newborn[:, 0])

    def _advanced(self, rng: np.random.Generator, outcomes: Array, counts: Counts) -> Counts:
        """The population one step later."""
        later = np.zeros_like(counts)
        while counts.any():  # newborns' daughters may start at once too, in ever smaller rounds
            after, starting = self._class(rng, outcomes, counts)
            later += after
            counts = np.zeros_like(counts)
            counts[:, 0] = self._newborns(rng, starting)
        for kind in self.scenario.catastrophes:
            strikes = rng.poisson(kind.rate * self.step, len(later))
            later = rng.binomial(later, ((1 - kind.deaths) ** strikes)[:, None, None])
        return later

    def _admit(self, rng: np.random.Generator, time: int, counts: Counts, folds: Index) -> None:
        """Add the females who arrive at this time."""
        for arrival in self.scenario._arrivals:
            if round(arrival.time / self.step) == time:
                age = np.rint([min(arrival.age / self.step, 1e15)])
                alive = rng.binomial(arrival.females, arrival.survival * float(_FOLD) ** -folds)
                phases = self.fitted.life.at(age).phases[0, :, 0]
                counts[:, self.schedule.listed(age)[0]] += rng.multinomial(alive, phases)

    def _limit(self, rng: np.random.Generator, counts: Counts, folds: Index) -> None:
        """Fold or unfold each run as its size asks, and then apply the ceiling."""
        while (huge := counts.sum((1, 2)) >= _HUGE).any():
            counts[huge] = rng.binomial(counts[huge], 1 / _FOLD)
            folds += huge
        while (modest := (counts.sum((1, 2)) < _MODEST) & (folds > 0)).any():
            counts[modest] *= _FOLD
            folds -= modest
        if (ceiling := self.scenario.ceiling) is None:
            return
        for run in np.flatnonzero(counts.sum((1, 2)) > ceiling * float(_FOLD) ** -folds):
            cells = counts[run].ravel()
            if folds[run]:
                cells[:], folds[run] = rng.multinomial(ceiling, cells / cells.sum()), 0
            else:
                cells[:] = rng.multivariate_hypergeometric(cells, ceiling)

    def run(self, steps: Index, runs: int, seed: Sequence[int]) -> Runs:
        """So many histories, reported at each of ``steps``."""
        rng, outcomes = np.random.default_rng(seed), _outcomes(self.schedule.laws)
        counts, folds = np.zeros((runs, *outcomes.shape[:2]), np.int64), np.zeros(runs, np.intp)
        log_sizes = np.full((runs, len(steps)), -np.inf, np.float32)
        lost, fallen = np.ones((runs, len(steps)), bool), np.zeros(runs, bool)
        last_arrival = round(self.scenario._arrivals[-1].time / self.step)
        for time in range(steps[-1] + 1):
            self._admit(rng, time, counts, folds)
            self._limit(rng, counts, folds)
            alive = counts.sum((1, 2))
            few = alive <= self.scenario.threshold * float(_FOLD) ** -folds
            if time >= last_arrival:
                fallen |= few
                if not alive.any():
                    break
            with np.errstate(divide="ignore"):
                log_sizes[:, steps == time] = (np.log(alive) + folds * np.log(_FOLD))[:, None]
            lost[:, steps == time] = (fallen | few)[:, None]
            counts = self._advanced(rng, outcomes, counts)
        return Runs(log_sizes, lost)
