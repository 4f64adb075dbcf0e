"""Birth pulse written out plainly, one female and one class at a time, to check the package by."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from mbt_bayes.birth_pulse.litters import Litters
from mbt_bayes.birth_pulse.rates import PulseRates
from mbt_bayes.birth_pulse.trees import PulseTrees


@dataclass(frozen=True)
class Animal:
    """Rates for four classes, the last of which holds for ever."""

    hazard: tuple = (0.5, 0.2, 0.3, 0.6)
    log_odds: tuple = (-1.5, 0.3, 1.0, 0.0)
    location: tuple = (0.0, 0.4, 0.7, 0.3)
    law: str = "narrow"
    largest: int = 5
    regularity: float = 1.7
    early: float = 0.3
    memory: float = -0.8
    rest: float = 0.6
    share: float = 0.7

    def trees(self, **options):
        litters = Litters(
            self.law, self.largest, np.array([self.location]), np.array([self.regularity])
        )
        by_tree = np.array([[self.early], [self.memory], [self.rest]])
        rates = PulseRates(np.log([self.hazard]), np.array([self.log_odds]), litters, *by_tree)
        return PulseTrees((), rates, daughter_share=self.share, **options)

    def litter(self, age):
        """P(1) to P(80)."""
        k, m, nu = np.arange(1, 81), self.location[min(age, 3)], self.regularity
        if self.law == "wide":
            return stats.nbinom.pmf(k - 1, nu, nu / (nu + np.exp(m)))
        weights = {
            "single": k == 1,
            "narrow": (np.exp(m * k) / special.factorial(k)) ** nu * (k <= self.largest),
            "poisson": stats.poisson.pmf(k, np.exp(m)),
        }[self.law]
        return weights / weights.sum()

    def outcomes(self, age, bred):
        """Every (count, next phase or None if she dies, probability) of one class."""
        survives = math.exp(-self.hazard[min(age, 3)])
        to_season = survives**self.early
        breeds = special.expit(self.log_odds[min(age, 3)] + self.memory * bred)
        stays = (1 - self.rest) * bred
        yield 0, None, 1 - to_season + (to_season - survives) * (1 - breeds)
        yield 0, 0, survives * (1 - breeds) * (1 - stays)
        yield 0, 1, survives * (1 - breeds) * stays
        for count, chance in enumerate(self.litter(age), 1):
            yield count, None, (to_season - survives) * breeds * chance
            yield count, 1, survives * breeds * chance

    def probability(self, vector):
        """Of a life vector, summed over every path of phases."""
        died = vector[-1] == -1
        classes = vector[:-1] if vector[-1] < 0 else vector
        last = [None] if died else [0, 1] if vector[-1] == -2 else [0, 1, None]
        if not classes:
            return 1.0
        tables = {
            (age, phase): list(self.outcomes(age, phase))
            for age in range(len(classes))
            for phase in (0, 1)
        }
        return sum(
            math.prod(
                sum(
                    p
                    for k, to, p in tables[age, path[age]]
                    if to == path[age + 1] and code in (k, -2)
                )
                for age, code in enumerate(classes)
            )
            for path in itertools.product([0], *[(0, 1)] * (len(classes) - 1), last)
        )

    def life_table(self, classes=80):
        """l(a), and daughters in class a for each female alive at its start."""
        alive, rows = [1.0, 0.0], []
        for age in range(classes):
            births, after = 0.0, [0.0, 0.0]
            for phase in (0, 1):
                for count, to, p in self.outcomes(age, phase):
                    births += alive[phase] * p * count
                    if to is not None:
                        after[to] += alive[phase] * p
            rows.append((sum(alive), self.share * births / sum(alive)))
            alive = after
        return np.array(rows).T

    def _one_class(self, age, bred, hazard_factor, rng):
        """Counts, who survives, and who has bred."""
        listed, size = np.minimum(age, 3), len(age)
        hazard = np.array(self.hazard)[listed] * hazard_factor
        in_season = rng.random(size) < np.exp(-self.early * hazard)
        survives = in_season & (rng.random(size) < np.exp(-(1 - self.early) * hazard))
        chance = special.expit(np.array(self.log_odds)[listed] + self.memory * bred)
        breeds, counts = in_season & (rng.random(size) < chance), np.zeros(size, int)
        for one in range(4):
            mothers = breeds & (listed == one)
            counts[mothers] = 1 + rng.choice(80, mothers.sum(), p=self.litter(one))
        return counts, survives, breeds | (bred & (rng.random(size) > self.rest))

    def families(self, runs, steps, age=0, same_step=(0, 1, 1, 1), hazard=(1,), fertility=(1,)):
        """The numbers alive and born, (runs, steps + 1). The last of each list holds for ever."""
        rng = np.random.default_rng(1)

        def by_class(values, ages):
            return np.array(values)[np.minimum(ages, len(values) - 1)]

        bred = np.zeros(runs, bool)
        for younger in range(age):
            survivors = []
            while sum(map(len, survivors)) < runs:
                _, survives, after = self._one_class(np.full(runs, younger), bred, 1.0, rng)
                survivors.append(after[survives])
            bred = np.concatenate(survivors)[:runs]
        waiting = np.stack([np.arange(runs), np.full(runs, age), bred])
        alive, born = np.ones((runs, steps + 1)), np.zeros((runs, steps + 1))
        for time in range(1, steps + 1):
            counted = [waiting[:, :0]]
            while waiting.size:
                run, ages, bred = waiting
                young, survives, bred = self._one_class(ages, bred > 0, by_class(hazard, ages), rng)
                copies, extra = np.divmod(self.share * by_class(fertility, ages), 1)
                daughters = young * copies.astype(int) + rng.binomial(young, extra)
                now = rng.binomial(daughters, by_class(same_step, ages))
                born[:, time] += np.bincount(run, daughters, runs)
                newborns = np.stack([run, 0 * run, 0 * run])
                counted += [np.stack([run, ages + 1, bred])[:, survives]]
                counted += [np.repeat(newborns, daughters - now, axis=1)]
                waiting = np.repeat(newborns, now, axis=1)
            waiting = np.concatenate(counted, axis=1)
            alive[:, time] = np.bincount(waiting[0], minlength=runs)
        return alive, born.cumsum(1)


def assert_mean(sample, expected):
    """The mean along the first axis is within 4.5 standard errors of what is expected."""
    error = np.std(sample, axis=0) / np.sqrt(len(sample))
    np.testing.assert_array_less(np.abs(np.mean(sample, axis=0) - expected), 4.5 * error + 1e-4)
