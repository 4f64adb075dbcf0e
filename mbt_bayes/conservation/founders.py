"""How many females to release, and of what age."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mbt_bayes.birth_flow.tree.mbt import MBT
from mbt_bayes.conservation import exact, simulated, spread
from mbt_bayes.conservation.comparison import chance_of_being_best
from mbt_bayes.conservation.projection import REPLICATES, Effort, checked_scenario
from mbt_bayes.conservation.source import Source
from mbt_bayes.errors import DataError, whole_number
from mbt_bayes.estimate.result import Estimate, checked_level
from mbt_bayes.tree.arguments import non_negative
from mbt_bayes.tree.scenario import MAX_FEMALES, Scenario, number

_MOST_SIMULATED = 2048


class UnreachableRiskError(DataError):
    """No number of founders brings the risk down to the target.

    Attributes
    ----------
    floor
        The risk that is left with the most founders that were considered. With no horizon, it is
        the probability that a female does not replace herself.
    """

    def __init__(self, message: str, floor: float = float("nan")) -> None:
        super().__init__(message)
        self.floor = floor


def _conditions(scenario: Scenario | None, horizon: float | None) -> Scenario:
    if scenario is None:
        return Scenario(horizon=horizon)
    if not isinstance(scenario, Scenario):
        raise DataError(f"scenario must be a Scenario; got {type(scenario).__name__}.")
    return scenario if horizon is None else replace(scenario, horizon=horizon)


def _with_founders(scenario: Scenario, age: float, count: int) -> Scenario:
    founders = {**scenario.founders, age: scenario.founders.get(age, 0) + count}
    return replace(scenario, founders=founders)


def _lost(source: Source, scenario: Scenario, effort: Effort) -> np.ndarray:
    """Whether each simulated run is lost at the horizon, (trees, runs, 1)."""
    return simulated.simulate(source.trees, scenario, np.array([scenario.horizon]), *effort).lost


def _fewest(enough: Callable[[int], bool], most: int) -> int | None:
    """The least count up to ``most`` that is enough; small counts, being cheap, are tried first."""
    low = high = 0
    while not enough(high):
        if high == most:
            return None
        low, high = high + 1, min(max(2 * high, 1), most)
    return bisect_left(range(high), True, low, key=enough)


def founders_needed(
    fit: Estimate | MBT,
    age: float,
    risk: float = 0.05,
    horizon: float | None = None,
    *,
    scenario: Scenario | None = None,
    replicates: int = REPLICATES,
    seed: int | None = None,
    jobs: int = -1,
    progress: bool = True,
) -> int:
    """The fewest females to release, all of one age, for a risk of extinction of at most ``risk``.

    Parameters
    ----------
    fit
        A posterior, a bootstrap, any other fit, or an MBT.
    age
        Of the founders, in the fit's unit of time.
    risk
        The target, for luck and uncertain rates together.
    horizon
        When extinction is judged. By default the scenario's, or for ever.
    scenario
        The conditions, such as deaths on release. The answer is in addition to its own females,
        and 0 if they suffice. If it must be simulated, a number is enough only when its risk is
        two Monte Carlo errors below the target.
    replicates, seed, jobs, progress
        As in :func:`project`.

    Raises
    ------
    UnreachableRiskError
        If no number is enough. Its ``floor`` is the risk that founders cannot remove.
    """
    source, plan = Source.of(fit), _conditions(scenario, horizon)
    age, effort = number("age", age), Effort.of(replicates, seed, jobs, progress)
    if not 0 < number("risk", risk) < 1:
        raise DataError(f"risk must lie between 0 and 1, such as 0.05; got {risk!r}.")
    source.check_ages([age])
    if plan._simulated:
        if risk <= 2 / effort.replicates:
            raise DataError(f"A risk of {risk:g} needs more than {2 / risk:,.0f} replicates.")
        useful = max(_MOST_SIMULATED, 4 * plan.threshold)
        if plan.ceiling is not None:
            useful = min(useful, 2 * plan.ceiling)
        most = int(min(useful / max(1 - plan.release_deaths, 0.01), simulated.MAX_RELEASED / 2))
    else:
        most = MAX_FEMALES
        rest, lasting = exact.prospects(source.trees, plan, np.array([age]), jobs, progress)

    @cache
    def outcome(count: int) -> tuple[float, float]:
        if not plan._simulated:
            added = exact.log_loss(lasting[:, 0], count, 1 - plan.release_deaths)
            return float(np.exp(rest + added).mean()), 0.0
        if not count and not plan._arrivals:
            return 1.0, 0.0
        lost = _lost(source, _with_founders(plan, age, count), effort)
        return float(lost.mean()), float(simulated.standard_error(lost, len(source.trees.d))[0])

    needed = _fewest(lambda count: outcome(count)[0] + 2 * outcome(count)[1] <= risk, most)
    if needed is not None:
        return needed
    floor, error = outcome(most)
    when = "ever dying out" if plan.horizon is None else f"extinction by time {plan.horizon:g}"
    found = f"Monte Carlo error {error:.2g}" if error else "the floor"
    raise UnreachableRiskError(
        f"No number of founders aged {age:g}, up to {most:,}, is enough to bring the risk of "
        f"{when} down to {risk:g}: it stays at {floor:.4g} ({found}). Only better conditions, or "
        "data that rule out a decline, can lower it.",
        floor,
    )


def compare_founder_ages(
    fit: Estimate | MBT,
    ages: ArrayLike | None = None,
    *,
    founders: int = 1,
    horizon: float | None = None,
    scenario: Scenario | None = None,
    level: float = 0.95,
    replicates: int = REPLICATES,
    seed: int | None = None,
    jobs: int = -1,
    progress: bool = True,
) -> pd.DataFrame:
    """The risk of extinction by the age of the founders, and the chance that each age is the best.

    Parameters
    ----------
    fit
        A posterior, a bootstrap, any other fit, or an MBT.
    ages
        The candidates, in the fit's unit of time. By default the starts of the data's classes.
    founders
        How many females are released, all of the one age.
    level
        The probability that each interval claims.
    horizon, scenario, replicates, seed, jobs, progress
        As in :func:`founders_needed`.

    Returns
    -------
    DataFrame
        Indexed by age, the safest first, so the best age is ``table.index[0]``. Columns
        extinction_probability, lower, upper, monte_carlo_error and probability_best. Trees in
        which ages tie, as when all are doomed, are shared equally among them.
    """
    source, plan = Source.of(fit), _conditions(scenario, horizon)
    count, effort = whole_number("founders", founders), Effort.of(replicates, seed, jobs, progress)
    checked_level(level)
    given = source.ages if ages is None else ages
    if given is None or not np.size(given):
        raise DataError("Give the ages to compare, as in ages=range(6).")
    at = np.unique(non_negative("ages", given))
    plans = [checked_scenario(_with_founders(plan, age, count)) for age in at]
    source.check_ages(at)
    if plan._simulated:
        lost = np.concatenate([_lost(source, one, effort) for one in plans], axis=-1)
        runs, errors = lost.shape[1], simulated.standard_error(lost, len(source.trees.d))
        risks = lost.mean(1)
        log_risks = np.log(np.maximum(risks, 1e-300))
    else:
        rest, lasting = exact.prospects(source.trees, plan, at, jobs, progress)
        log_risks = rest[:, None] + exact.log_loss(lasting, count, 1 - plan.release_deaths)
        risks, runs, errors = np.exp(log_risks), None, np.zeros(len(at))
    risk, lower, upper = spread.risk_band(risks, runs, level)
    columns = {"extinction_probability": risk, "lower": lower, "upper": upper}
    table = pd.DataFrame(columns, pd.Index(at, name="age")).assign(
        monte_carlo_error=errors, probability_best=chance_of_being_best(log_risks)
    )
    return table.iloc[np.lexsort((-table.probability_best, risk))]
