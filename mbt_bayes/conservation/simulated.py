"""Scenarios in which families are not independent, simulated across the trees."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.birth_flow.dynamics.schedule import Schedule, some
from mbt_bayes.birth_flow.numerics.population import run
from mbt_bayes.birth_flow.tree import curves
from mbt_bayes.birth_flow.tree.matrices import Matrices
from mbt_bayes.errors import DataError
from mbt_bayes.estimate.parallel import parallel_map
from mbt_bayes.numerics.arrays import Array
from mbt_bayes.tree.scenario import Scenario

MAX_RELEASED = 100_000
RUNS_PER_TREE = 20  # the fewest, so that the spread between trees can be told from luck
_ROOM = 1000
_MOST_ROOM = 4 * MAX_RELEASED
_MOST_EVENTS = 200_000_000  # in one run
_MOST_STRIKES = 1e6
_BLOCK = 100  # runs that share a generator


class Runs(NamedTuple):
    """Which trees were used; ``log_sizes`` and ``lost`` are (those trees, runs, times)."""

    chosen: NDArray[np.intp]
    log_sizes: NDArray[np.float32]
    lost: NDArray[np.bool_]


def representatives(trees: Matrices, count: int) -> NDArray[np.intp]:
    """At most ``count`` trees, evenly spread through the order of their growth rates."""
    order = np.argsort(curves.growth_rate(trees), kind="stable")
    count = min(count, len(order))
    return order[((np.arange(count) + 0.5) * len(order) / count).astype(int)]


def standard_error(lost: NDArray[np.bool_], trees: int) -> Array:
    """The Monte Carlo error of the risk at each time, from a sample of so many ``trees``.

    Luck's part is binomial. The part due to using only some trees comes from the differences
    between neighbours in the order in which they were picked. No loss at all in m runs does not
    mean no error, so the result is at least 1 / m.
    """
    used, runs = lost.shape[:2]
    risk = lost.mean(1)
    luck = (risk * (1 - risk)).mean(0) / (runs - 1)
    between = (np.diff(risk, axis=0) ** 2).sum(0) / max(2 * (used - 1), 1) - luck
    variance = (luck + (1 - used / trees) * np.maximum(between, 0)) / used
    return np.maximum(np.sqrt(variance), 1 / (used * runs))


def _block(setting: tuple, times: Array, room: int, task: tuple) -> tuple:
    tree, phases, runs, seed = task
    arrivals, limits, catastrophes = setting
    rng, born = np.random.default_rng(seed), np.empty((len(tree[0]), room))
    log_sizes, lost = np.empty((runs, len(times)), np.float32), np.empty((runs, len(times)), bool)
    for sizes, fate in zip(log_sizes, lost, strict=True):
        if not run(rng, tree, (*arrivals, phases), limits, catastrophes, times, born, sizes, fate):
            raise DataError(
                f"One run of this scenario takes more than {_MOST_EVENTS:,} events. Lower the "
                "ceiling or the horizon, and check that they are in the fit's unit of time."
            )
    return log_sizes, lost


def simulate(
    trees: Matrices,
    scenario: Scenario,
    times: Array,
    replicates: int,
    seed: int,
    jobs: int,
    progress: bool,
) -> Runs:
    """About ``replicates`` histories, shared equally among representative trees."""
    when, ages, numbers, survival = map(np.array, zip(*scenario._arrivals, strict=True))
    released = int(numbers.sum())
    if released > MAX_RELEASED:
        raise DataError(
            f"A threshold, a ceiling or catastrophes can be simulated for at most "
            f"{MAX_RELEASED:,} founders, residents and releases in all; got {released:,}."
        )
    strikes = np.array([kind.rate for kind in scenario.catastrophes], float)
    spared = np.array([1 - kind.deaths for kind in scenario.catastrophes], float)
    if strikes.sum() * times[-1] > _MOST_STRIKES:
        raise DataError(f"The rate of catastrophes means over {_MOST_STRIKES:,.0f} in one run.")
    room = min(max(_ROOM, 20 * scenario.threshold, 4 * released), _MOST_ROOM)
    ceiling = float(scenario.ceiling or np.inf)
    room = int(ceiling) + released + 2 if room <= ceiling + released <= 2 * room else room
    large = float(max(room, 25 * released, 20 * scenario.threshold))
    limits = (float(scenario.threshold), ceiling, large, _MOST_EVENTS)
    setting = ((when, ages, numbers, survival), limits, (strikes, spared))

    chosen = representatives(trees, replicates // RUNS_PER_TREE)
    used, runs = some(trees, chosen), -(-replicates // len(chosen))
    schedule, phases = Schedule.of(used, scenario.changes), curves.phases_by_age(used, ages)[0]
    rates = [(np.maximum(p.D0, 0), p.D1, p.d[..., None]) for p in schedule.pieces]
    events = np.stack([np.concatenate(parts, axis=-1) for parts in rates], axis=1)
    bounds, growth = events.sum(-1).max(1), schedule.growth_rate()
    tasks = [
        (
            (used.alpha[b], schedule.starts[1:], events[b], bounds[b], growth[b]),
            np.ascontiguousarray(phases[b]),
            min(_BLOCK, runs - first),
            (seed, int(tree), first),
        )
        for b, tree in enumerate(chosen)
        for first in range(0, runs, _BLOCK)
    ]
    work = partial(_block, setting, times, room)
    blocks = parallel_map(work, tasks, jobs, "Simulating" if progress else None)
    shape = (len(chosen), runs, len(times))
    log_sizes, lost = (np.concatenate(part).reshape(shape) for part in zip(*blocks, strict=True))
    return Runs(chosen, log_sizes, lost)
