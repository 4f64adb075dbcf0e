"""Whether the real data stand out among their replicates, judged by rank alone.

A rank is not moved by one wild replicate, as a standard deviation is. In every array here the
first row is the real data, and the others are the replicates.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from mbt_bayes.backend.arrays import Array

# A check makes at most 14 one-sided comparisons, which share a 5% chance of a false alarm.
LEVEL = 0.05 / 14
_CLOSE_CALL = 3  # times the level
_MOST_CUTS = 40

Distribution = Literal["binomial", "poisson", "normal"]


class Tally(NamedTuple):
    """Events and trials, (data sets, cells). For a "normal" rate, the trials are its precision."""

    events: Array
    trials: Array

    @property
    def rate(self) -> Array:
        return self.events / np.where(self.trials > 0, self.trials, np.nan)

    @property
    def expected(self) -> Array:
        """The events that each data set would have, at each cell's usual rate in the replicates."""
        rate = self.rate[1:]
        rate[:, np.isnan(rate).all(0)] = 0
        # The mean, with the highest hundredth held back so that one wild replicate cannot move it.
        ordered = np.sort(rate, axis=0)
        cap = ordered[
            np.ceil(0.99 * (np.isfinite(rate).sum(0) - 1)).astype(int), range(rate.shape[1])
        ]
        return self.trials * np.nanmean(np.minimum(rate, cap), axis=0)


class Run(NamedTuple):
    """The classes from ``start`` up to ``stop``, where the data are too high (+1) or low (-1)."""

    start: int
    stop: int
    sign: int

    @property
    def classes(self) -> slice:
        return slice(self.start, self.stop)

    def overlaps(self, other: "Run") -> bool:
        return self.start < other.stop and other.start < self.stop


@dataclass
class Judge:
    """Ranks the real data, and remembers whether more replicates could change a verdict."""

    close_call: bool = False

    def too_high(self, values: Array, level: float = LEVEL) -> bool:
        """Whether the first value is among the highest ``level`` of all."""
        replicates = values[1:][np.isfinite(values[1:])]
        if np.isnan(values[0]):
            return False
        beyond = int(np.sum(replicates >= values[0]))
        if len(replicates) and beyond <= _CLOSE_CALL * level * len(replicates):
            # To pass every replicate may be luck, unless it is by a good stretch of their tail.
            high, higher = np.quantile(replicates, [0.9, 0.99])
            self.close_call |= beyond > 0 or values[0] < higher + (higher - high)
        return (beyond + 1) / (len(replicates) + 1) <= level

    def side(self, values: Array, level: float = LEVEL) -> int:
        """+1 if the first value is too high, -1 if it is too low, and otherwise 0."""
        return self.too_high(values, level) - self.too_high(-values, level)

    def runs(
        self, tally: Tally, distribution: Distribution, least_spread: float = 1.0
    ) -> list[Run]:
        """The runs of adjoining cells in which the real data stand out, the clearest first.

        Every data set is scored by its own worst run, so that searching many runs is allowed for.
        """
        starts, stops = _candidate_runs(tally.events.shape[1])
        residuals, clarity = _residuals_and_clarity(tally, distribution, starts, stops)
        scores = standardised(residuals, least_spread)
        found: list[tuple[float, Run]] = []
        for sign in (1, -1):
            worst = np.max(sign * scores, axis=1)
            if self.too_high(worst):
                bar = min(np.quantile(worst[1:], 1 - LEVEL, method="higher"), worst[0])
                for i in np.flatnonzero(sign * scores[0] >= bar):
                    found.append((sign * clarity[i], Run(int(starts[i]), int(stops[i]), sign)))
        clearest = _apart(run for _, run in sorted(found, reverse=True))
        return list(_apart(widened(run, tally, distribution) for run in clearest))


def widened(run: Run, tally: Tally, distribution: Distribution) -> Run:
    """The clearest run that holds this one: a miss may stand out in only a part of its ages."""
    starts, stops = _candidate_runs(tally.events.shape[1])
    around = (starts <= run.start) & (stops >= run.stop)
    starts, stops = np.append(run.start, starts[around]), np.append(run.stop, stops[around])
    _, clarity = _residuals_and_clarity(tally, distribution, starts, stops)
    best = np.argmax(run.sign * clarity)
    return Run(int(starts[best]), int(stops[best]), run.sign)


def _residuals_and_clarity(
    tally: Tally, distribution: Distribution, starts: NDArray, stops: NDArray
) -> tuple[Array, Array]:
    """Every data set's residual for each run, and how clearly the real data miss there.

    Clarity places a run's ends better than its score does, whose scale is noisy.
    """
    residuals = pooled_residuals(tally, distribution, starts, stops)
    clarity = _evenly_pooled(tally, starts, stops) if distribution == "normal" else residuals[0]
    return residuals, clarity


def _apart(runs: Iterator[Run]) -> Iterator[Run]:
    kept: list[Run] = []
    for run in runs:
        if not any(map(run.overlaps, kept)):
            kept.append(run)
            yield run


def _candidate_runs(cells: int) -> tuple[NDArray, NDArray]:
    """Each single cell, and every run between cuts that lie closer together among the young."""
    cuts = np.arange(cells + 1)
    if cells > _MOST_CUTS:
        cuts = np.unique((np.linspace(0, 1, _MOST_CUTS) ** 1.5 * cells).round().astype(int))
    starts, stops = cuts[np.array(np.triu_indices(len(cuts), 1))]
    longer = stops - starts > 1
    single = np.arange(cells)
    return np.append(single, starts[longer]), np.append(single + 1, stops[longer])


def pooled_residuals(
    tally: Tally, distribution: Distribution, starts: NDArray, stops: NDArray
) -> Array:
    """The signed root of the deviance of each run's total: (data sets, runs).

    It is near a standard normal even where events are rare, so that runs can be compared.
    """

    def pooled(by_cell: Array) -> Array:
        running = np.cumsum(np.pad(by_cell, ((0, 0), (1, 0))), axis=1)
        return running[:, stops] - running[:, starts]

    def deviance(seen: Array, due: Array) -> Array:
        due = np.maximum(due, 1e-3)
        return 2 * (xlogy(seen, np.maximum(seen, 0) / due) - seen + due)

    events, expected, trials = pooled(tally.events), pooled(tally.expected), pooled(tally.trials)
    if distribution == "normal":
        return (events - expected) / np.sqrt(np.where(trials > 0, trials, np.inf))
    total = deviance(events, expected)
    if distribution == "binomial":
        total += deviance(trials - events, trials - expected)
    return np.sign(events - expected) * np.sqrt(np.maximum(total, 0))


def _evenly_pooled(tally: Tally, starts: NDArray, stops: NDArray) -> Array:
    """The real table's residual for each run, with every cell counting once.

    Weighted by precision, one exact rate would stretch its miss over ages that fit.
    """
    cells = np.arange(tally.events.shape[1])
    running = np.cumsum(np.append(0, pooled_residuals(tally, "normal", cells, cells + 1)[0]))
    return (running[stops] - running[starts]) / np.sqrt(stops - starts)


def standardised(residuals: Array, least_spread: float = 1.0) -> Array:
    """Residuals over their spread on their own side, which includes the doubt about the rates."""
    low, high = np.quantile(residuals, [0.025, 0.975], axis=0) / 1.96
    return residuals / np.maximum(np.where(residuals > 0, high, -low), least_spread)
