"""The search for a simulated release of both sexes, which may take years and have a source.

Runs are costly, so few are spent far from the answer. Every trial has the same trees, years and
seed, so that differences between releases are not lost in noise.
"""

from __future__ import annotations

import math
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.scenario_sites import Release
from mbt_bayes.decisions.animals import AS_COUNTS
from mbt_bayes.decisions.candidates import Candidates, Goal
from mbt_bayes.decisions.model import YEAR, PopulationModel
from mbt_bayes.decisions.outcome import Risks
from mbt_bayes.decisions.simulated import RUNS_PER_TREE, Sample, SimulationOptions, simulate

_MOST_FEMALES = 500  # who survive their release, in all its years, if males are simulated too
_MOST_INDIVIDUALS = 200  # a larger population is quicker to follow as counts, and in little danger
_BRACKETING_RUNS = 100
_FEWEST_RUNS_PER_TREE = 4  # two pairs, as a Monte Carlo error needs
_TOLERANCE = 0.05  # the share by which the answer may exceed the fewest that are enough
_NOISE = 0.15  # about that of the log of a risk near the target, in a rough trial
_MALE_RATIOS = (0.5, 0.25, 1.5)  # males for each female, tried against equal numbers
_SAVING = 0.9  # unequal sexes are advised if they need at most this share of the animals
_USUAL_SLOPE = 3.0  # minus that of the log of the risk against the log of the number


class Trial(NamedTuple):
    """What a release comes to at the horizon, at the site that it goes to."""

    risks: Risks
    gene_diversity: float  # the mean, among the runs that persist
    diversity_error: float
    source_risk: float
    source_females: Array  # the median after each year of release, and at the horizon


class Harm(NamedTuple):
    """What a release does to its source, against leaving it alone."""

    risk: float  # the rise in its probability of extinction
    depletion: float  # the greatest fall in its median number of females, as a share


class Search(Candidates):
    """A count is of the females in each of ``years``. They go with ``male_ratio`` as many males."""

    def __init__(
        self, model: PopulationModel, ages: ArrayLike, options: SimulationOptions, goal: Goal
    ) -> None:
        super().__init__(model, ages, options, goal)
        self._trials: dict[tuple, Trial] = {}  # these two are shared with every variant
        self._estimates: dict[tuple, int | None] = {}
        self.rough = max(options.replicates // 5, _BRACKETING_RUNS)

    def variant(self, years: int, male_ratio: float | None = None) -> Search:
        """The same search, for releases over so many years or with another ratio of the sexes."""
        other = copy(self)
        other.years, other.male_ratio, other.tried = years, male_ratio or self.male_ratio, {}
        return other

    @property
    def times(self) -> list[float]:
        """Of the releases."""
        year = self.model.trees.clock.rounded(YEAR.get(self.model.ensemble.unit, 1))
        return [k * year for k in range(self.years)]

    @property
    def _typical_trials(self) -> int:
        return 5

    def males(self, count: int) -> int | None:
        return math.ceil(count * self.male_ratio) if self.model.scenario.mating else None

    def age_range(self, age: float) -> float | tuple[float, float]:
        if self.goal.source is None:
            return age
        return age, min((later for later in self.ages if later > age), default=math.inf)

    @property
    def most(self) -> int:
        scenario, goal = self.model.scenario, self.goal
        survival = max(min(map(scenario.release_survival, self.ages)), 0.01)
        limits = [super().most]
        if scenario.mating:
            limits.append(int(max(_MOST_FEMALES / self.years, 4 * scenario.threshold) / survival))
        if capacity := scenario.sites[goal.to].capacity if goal.to else scenario.capacity:
            limits.append(math.ceil(float(capacity) / survival))
        if goal.source:
            source = scenario.sites[goal.source]
            limits.append(sum(source.females.values()) + len(source.ids))
        return max(min(limits), 1)

    def released(self, age: float, count: int) -> PopulationModel:
        scenario, goal, males = self.model.scenario, self.goal, self.males(count) or 0
        if not count:
            return self.model
        if self.years == 1 and not scenario.sites:
            model = self.model.with_founders(age, count)
            both = {**scenario.males, age: scenario.males.get(age, 0) + males} if males else {}
            return replace(model, scenario=replace(model.scenario, males=both))
        move = Release(
            times=self.times,
            ages=self.age_range(age),
            females=count,
            males=males,
            source=goal.source,
            to=goal.to,
            kinship=scenario.kinship,
        )
        return self.model.ensemble.under(replace(scenario, moves=[*scenario.moves, move]))

    def trial(self, age: float, count: int, runs: int) -> Trial:
        """Simulate a release, unless that has been done."""
        key = (self.years, self.males(count), age, count, runs)
        if key not in self._trials:
            trees = min(runs // _FEWEST_RUNS_PER_TREE, self.options.replicates // RUNS_PER_TREE)
            times = np.array(
                [*(self.times if self.goal.source else []), self.model.scenario.horizon]
            )
            most = None if self.goal.gene_diversity else _MOST_INDIVIDUALS
            options = self.options._replace(replicates=runs, progress=False, most_individuals=most)
            chosen = self.model.ensemble.representatives(trees)
            self._trials[key] = self._read(
                simulate(self.released(age, count), times, options, chosen)
            )
        return self._trials[key]

    def _read(self, runs: Sample) -> Trial:
        sites, diversity = list(self.model.scenario.sites), np.zeros(0)
        here = runs.at(sites.index(self.goal.to)) if self.goal.to else runs
        if here.animals is not None and self.model.scenario.mating:
            diversity = here.animals.census["gene_diversity"][~here.lost[..., -1].ravel(), -1, -1]
        source = runs.at(sites.index(self.goal.source)) if self.goal.source else runs
        caveats = tuple(caveat for caveat in runs.caveats if caveat.label != AS_COUNTS)
        return Trial(
            Risks.counted(replace(here, lost=here.lost[..., -1:], caveats=caveats)),
            float(diversity.mean()) if len(diversity) else 0.0,
            float(diversity.std() / np.sqrt(len(diversity))) if len(diversity) else 0.0,
            float(source.lost[..., -1].mean()),
            np.exp(np.minimum(np.median(source.log_sizes, axis=(0, 1)).astype(float), 700)),
        )

    def _work_out(self, age: float, count: int) -> Risks:
        """For tables. Only the trials that settled the answer have all the runs."""
        settled = (self.years, self.males(count), age, count, self.options.replicates)
        return (self._trials.get(settled) or self.trial(age, count, self.rough)).risks

    def safest(self, age: float) -> tuple[int, float]:
        """Of the numbers tried, that with the lowest risk."""
        mine = [
            (trial.risks.mean[0], n)
            for (*design, n, _), trial in self._trials.items()
            if n and design == [self.years, self.males(n), age]
        ]
        count = min(mine)[1]
        return count, self.risks(age, count).mean[0]

    def harm(self, age: float, count: int) -> Harm:
        """To the source."""
        runs = self.options.replicates
        taken, spared = self.trial(age, count, runs), self.trial(self.ages[0], 0, runs)
        fall = (spared.source_females - taken.source_females) / np.maximum(spared.source_females, 1)
        return Harm(max(taken.source_risk - spared.source_risk, 0.0), max(float(fall.max()), 0.0))

    def _miss(self, trial: Trial, runs: int) -> float:
        """The log of the factor by which the worse target is missed; at most 0 if both are met.

        The margin is two of the Monte Carlo errors that all the replicates would leave.
        """
        margin = 2 * math.sqrt(runs / self.options.replicates)
        miss = (trial.risks.mean[0] + margin * trial.risks.errors[0]) / self.goal.risk
        if (wanted := self.goal.gene_diversity) is not None:
            lost = 1 - trial.gene_diversity + margin * trial.diversity_error
            miss = max(miss, lost / (1 - wanted))
        return math.log(miss)

    def _slope(self, age: float, count: int) -> float:
        """How fast the miss falls with the log of the number, from the trials near this one."""
        near = [
            (math.log(n), self._miss(trial, runs), math.sqrt(runs))
            for (years, males, of_age, n, runs), trial in self._trials.items()
            if (years, males, of_age) == (self.years, self.males(n), age)
            and count / 2 <= n <= 2 * count
        ]
        log_counts, misses, weights = np.array(near).T
        if np.ptp(log_counts) < 0.3:
            return _USUAL_SLOPE
        return float(np.clip(-np.polyfit(log_counts, misses, 1, w=weights)[0], 0.2, 6))

    def _narrowed(self, age: float, count: int, runs: int) -> int | None:
        """From a guess, step to the fewest that are enough with so many runs."""
        too_few, enough, nearest = 0, self.most + 1, math.inf
        while too_few < self.most:
            miss = self._miss(self.trial(age, count, runs), runs)
            if enough > self.most and miss > nearest + 2 * _NOISE:
                return None  # more do worse, as they can under density dependence
            too_few, enough = (count, enough) if miss > 0 else (too_few, count)
            aim = math.ceil(count * math.exp(np.clip(miss / self._slope(age, count), -0.4, 1)))
            nearest = min(nearest, miss)
            if runs < self.options.replicates and abs(miss) < _NOISE:
                return min(aim, self.most)
            if enough <= self.most and max(aim, too_few + 1) >= enough * (1 - _TOLERANCE):
                return enough
            if miss > 0:
                aim = math.ceil(aim * (1 + _TOLERANCE / 2))
            count = min(max(aim, too_few + 1), enough - 1)
        return None

    def _none_needed(self, runs: int) -> bool:
        anyone = bool(self.model.scenario.ages_at_start)
        return anyone and self._miss(self.trial(self.ages[0], 0, runs), runs) <= 0

    def estimate(self, age: float) -> int | None:
        """About the fewest that are enough, from a fifth of the runs."""
        if (key := (self.years, self.male_ratio, age)) not in self._estimates:
            self._estimates[key] = self._estimate(age)
        return self._estimates[key]

    def _estimate(self, age: float) -> int | None:
        if self._none_needed(self.rough):
            return 0
        count = min(4 + self.model.scenario.threshold, self.most)
        while self._miss(self.trial(age, count, _BRACKETING_RUNS), _BRACKETING_RUNS) > math.log(2):
            if count == self.most:
                risks = self.trial(age, count, _BRACKETING_RUNS).risks
                if risks.mean[0] - 3 * risks.errors[0] > self.goal.risk:
                    return None
                break
            count = min(2 * count, self.most)
        return self._narrowed(age, count, self.rough)

    def fewest(self, age: float) -> int | None:
        self.check_replicates()
        count, runs = self.estimate(age), self.options.replicates
        if count == 0 and self._none_needed(runs):
            return 0
        return None if count is None else self._narrowed(age, max(count, 1), runs)

    def animals(self, age: float) -> float:
        """About how many are needed in all, of both sexes; infinite if no number is enough."""
        count = self.estimate(age)
        return math.inf if count is None else (count + (self.males(count) or 0)) * self.years

    def _rough_miss(self, age: float, count: int) -> float:
        return self._miss(self.trial(age, count, self.rough), self.rough)

    def best_age(self, by_promise: list[float], count: int) -> float:
        """The first of these ages, unless another does clearly better with so many females."""
        misses = {age: self._rough_miss(age, count) for age in by_promise}
        best = min(misses, key=misses.__getitem__)
        return best if misses[best] < misses[by_promise[0]] - _NOISE else by_promise[0]

    def best_ratio(self, age: float) -> Search:
        """Equal sexes, unless another ratio needs clearly fewer animals."""
        best, most = self, _SAVING * self.animals(age)
        if not (self.model.scenario.mating and 0 < most < math.inf):
            return self
        for ratio in _MALE_RATIOS:
            other = self.variant(self.years, ratio)
            count = min(math.ceil(most / self.years / (1 + ratio)), self.most)
            if other._rough_miss(age, count) < 0:  # one trial of that size gives hope
                self._estimates[self.years, ratio, age] = other._narrowed(age, count, self.rough)
                if other.animals(age) <= most:
                    best, most = other, _SAVING * other.animals(age)
        return best


def candidates_for(
    model: PopulationModel, ages: ArrayLike, options: SimulationOptions, goal: Goal
) -> Candidates:
    """The kind of search that a model needs."""
    kind = Search if model.scenario.individual_based else Candidates
    return kind(model, ages, options, goal.within(model.scenario))
