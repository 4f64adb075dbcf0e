"""How many females to release, and of what age."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mbt_bayes.core.bands import checked_level
from mbt_bayes.core.caveats import Caveat, warn_of
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.core.scenario_checks import number
from mbt_bayes.core.trees import Trees
from mbt_bayes.decisions import ranking
from mbt_bayes.decisions.arguments import checked_scenario
from mbt_bayes.decisions.candidates import Candidates, Goal
from mbt_bayes.decisions.model import Ensemble
from mbt_bayes.decisions.projection import with_caveats
from mbt_bayes.decisions.search import candidates_for
from mbt_bayes.decisions.simulated import REPLICATES, SimulationOptions
from mbt_bayes.errors import DataError, whole_number
from mbt_bayes.results.estimate import Estimate, class_starts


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


def conditions(scenario: Scenario | None, horizon: float | None) -> Scenario:
    """The scenario into which founders are released; a ``horizon`` replaces its own."""
    if scenario is None:
        return Scenario(horizon=horizon)
    if not isinstance(scenario, Scenario):
        raise DataError(f"scenario must be a Scenario; got {type(scenario).__name__}.")
    return scenario if horizon is None else replace(scenario, horizon=horizon)


def founders_needed(
    fit: Estimate | Trees,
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

    Caveats that bear on the answer are given as warnings.

    Parameters
    ----------
    fit
        A posterior, a bootstrap, any other fit, or an MBT.
    age
        Of the founders, in the fit's unit of time.
    risk
        The target, for demographic stochasticity and uncertain rates together.
    horizon
        When extinction is judged. By default the scenario's, or for ever. A fit with good and bad
        years, or with density dependence, needs one.
    scenario
        The conditions, such as deaths on release. The answer is in addition to its own females,
        and 0 if they suffice. If it must be simulated, a number is enough only when its risk is
        two Monte Carlo errors below the target. With a mating system, as many males go with them.
    replicates, seed, jobs, progress
        As in :func:`project`.

    Raises
    ------
    UnreachableRiskError
        If no number is enough. Its ``floor`` is the risk that founders cannot remove.
    """
    model = Ensemble.of(fit).under(conditions(scenario, horizon))
    options = SimulationOptions.of(replicates, seed, jobs, progress)
    candidates = candidates_for(model, [number("age", age)], options, Goal(risk))
    (age,), most = candidates.ages, candidates.most
    needed = candidates.fewest(age)
    risks = candidates.risks(age, most if needed is None else needed)
    warn_of(candidates.released(age, needed or 1).caveats([age]) + risks.caveats)
    if needed is not None:
        return needed
    floor, error, horizon = float(risks.mean[0]), risks.errors[0], model.scenario.horizon
    when = "ever dying out" if horizon is None else f"extinction by time {horizon:g}"
    found = f"Monte Carlo error {error:.2g}" if error else "the floor"
    raise UnreachableRiskError(
        f"No number of founders aged {age:g}, up to {most:,}, is enough to bring the risk of "
        f"{when} down to {risk:g}: it stays at {floor:.4g} ({found}). Only better conditions, or "
        "data that rule out a decline, can lower it.",
        floor,
    )


def compare_founder_ages(
    fit: Estimate | Trees,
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
        which ages tie are shared equally among them. If every age dies out, or none does, there is
        no best: probability_best is then NaN, and the rows are in order of age. That, a tie for
        first place and any other caveat are given as warnings, and in ``attrs["caveats"]``.
    """
    ensemble, level = Ensemble.of(fit), checked_level(level)
    model = ensemble.under(conditions(scenario, horizon))
    count, options = (
        whole_number("founders", founders),
        SimulationOptions.of(replicates, seed, jobs, progress),
    )
    if ages is None and ensemble.fit is not None:
        ages = class_starts(ensemble.fit.data)
    if ages is None or not np.size(ages):
        raise DataError("Give the ages to compare, as in ages=range(6).")
    candidates = candidates_for(model, ages, options, Goal())
    checked_scenario(candidates.released(candidates.ages[0], count).scenario)
    table, doubts = ranked_ages(candidates, count, level)
    caveats = candidates.released(candidates.ages[0], count).caveats(candidates.ages) + doubts
    warn_of(caveats)
    return with_caveats(table, caveats)


def ranked_ages(
    candidates: Candidates, count: int, level: float
) -> tuple[pd.DataFrame, tuple[Caveat, ...]]:
    """The table of :func:`compare_founder_ages`, and the caveats of its runs and its ranking."""
    risks = candidates.side_by_side(count)
    table = risks.table(level).set_axis(pd.Index(candidates.ages, name="age"))
    if doubt := ranking.all_alike(risks.logs):
        table["probability_best"] = np.nan
    else:
        table["probability_best"] = ranking.chance_of_being_best(risks.logs)
        table = table.iloc[np.lexsort((-table.probability_best, risks.mean))]
        names = [f"age {age:g}" for age in candidates.ages]
        doubt = ranking.tie(names, risks.logs, risks.mean, risks.errors)
    return table, risks.caveats + ((doubt,) if doubt else ())
