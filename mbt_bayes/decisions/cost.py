"""How long a projection will take, judged from a small trial before it starts."""

import sys
import time
import warnings
from collections.abc import Callable

import numpy as np

from mbt_bayes.backend.notice import announcing_compilation
from mbt_bayes.decisions.exact import CHUNK
from mbt_bayes.decisions.model import PopulationModel
from mbt_bayes.errors import DataError, DataWarning

# Seconds on one core.
_TRIAL = 0.2  # enough to extrapolate from
_LONG = 120.0  # the user is told
_TOO_LONG = 2 * 3600.0

_TRIAL_TREES = 5
_FEW_CLASSES = 1000  # so many are always solved quickly
_MOST_CLASSES = 10**7
_MOST_CLASSES_OF_INDIVIDUALS = 10**5  # at all sites together, whose years are drawn beforehand
_MOST_STRIKES = 1e6


def _seconds_to(horizon: float, pace: float, work: Callable[[float], object]) -> float:
    """The time that ``work(horizon)`` takes, extrapolated from ever longer parts of the horizon.

    Only what a longer part adds is extrapolated, so runs that soon die out are found to be cheap.
    """
    quarterings = np.ceil(np.log(max(horizon * pace, 4)) / np.log(4))  # down to one event a female
    parts = horizon * 0.25 ** np.arange(quarterings, -1, -1)
    work(parts[0])  # compiling is no part of the cost
    earlier = seconds = 0.0
    for part in parts:
        start = time.thread_time()
        work(part)
        earlier, seconds = seconds, time.thread_time() - start
        if seconds > _TRIAL:
            return seconds + (seconds - earlier) * (horizon - part) / (0.75 * part)
    return seconds


def _simulation_seconds(model: PopulationModel, horizon: float, runs: int) -> float:
    chosen = model.ensemble.representatives(_TRIAL_TREES)
    simulator = model.simulator_of(chosen)

    def work(end: float) -> object:
        times = model.trees.clock.last_count(np.array([end]))
        return [simulator.simulate(tree, times, 2, (tree,)) for tree in range(len(chosen))]

    seconds = _seconds_to(horizon, model.dynamics.pace()[chosen].max(), work)
    return seconds * runs / (2 * len(chosen))


def _solution_seconds(model: PopulationModel, horizon: float) -> float:
    clock = model.trees.clock
    if clock.classes_in(horizon) <= _FEW_CLASSES:  # in continuous time, steps lengthen
        return 0.0
    chosen = model.ensemble.representatives(CHUNK)
    dynamics = model.dynamics_of(chosen)

    def work(end: float) -> object:
        return dynamics.families(np.zeros(1), clock.last_count(np.array([end])))

    return _seconds_to(horizon, clock.classes_in(1.0), work) * len(model.trees) / len(chosen)


def _in_words(seconds: float) -> str:
    if seconds < _TOO_LONG:
        return f"{seconds / 60:.0f} minutes"
    return f"{float(f'{seconds / 3600:.2g}'):,.0f} hours"


def check_cost(model: PopulationModel, runs: int, progress: bool = False) -> None:
    """Say how long a slow projection will take, and refuse one that would take hours."""
    horizon, unit = model.scenario.horizon, model.ensemble.unit
    if horizon is None:
        return
    places = model.sites.values() or [model]
    if max(sum(c.rate for c in p.scenario.catastrophes) for p in places) * horizon > _MOST_STRIKES:
        raise DataError(f"The rate of catastrophes means over {_MOST_STRIKES:,.0f} in one run.")
    remedy = f"Check that the horizon, {horizon:g}, is in {unit}, and shorten it"
    most = _MOST_CLASSES_OF_INDIVIDUALS // len(places) if model.sites else _MOST_CLASSES
    if model.trees.clock.classes_in(horizon) > most:
        raise DataError(f"At most {most:,} classes can be projected. {remedy}.")
    if model.simulated:
        slow_to_compile = progress and model.sites
        with announcing_compilation(
            lambda text: print(text, file=sys.stderr) if slow_to_compile else None
        ):
            seconds = _simulation_seconds(model, horizon, runs)
        remedy += "; or ask for fewer replicates."
    else:
        seconds = _solution_seconds(model, horizon)
        remedy += "; or leave it out, to ask about extinction at any time."
    message = f"This projection would take about {_in_words(seconds)} on one core. {remedy}"
    if seconds > _TOO_LONG:
        raise DataError(message)
    if seconds > _LONG:
        warnings.warn(message.replace("would", "will", 1), DataWarning, stacklevel=3)
