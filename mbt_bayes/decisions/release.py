"""The smallest release that meets a target: its age and its number, chosen together."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.caveats import Caveat, labels, warn_of
from mbt_bayes.core.outputs import class_starts
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.core.trees import Trees
from mbt_bayes.decisions import ranking
from mbt_bayes.decisions.candidates import Candidates, checked_target
from mbt_bayes.decisions.founders import conditions, ranked_ages
from mbt_bayes.decisions.model import Ensemble, PopulationModel
from mbt_bayes.decisions.outcome import Risks
from mbt_bayes.decisions.projection import (
    Projection,
    doubts_to_draw,
    projection_of,
    reporting_times,
    with_caveats,
)
from mbt_bayes.decisions.simulated import REPLICATES, SimulationOptions
from mbt_bayes.errors import DataError
from mbt_bayes.results.estimate import Estimate
from mbt_bayes.results.support import founder_caveats

_GENERATIONS = 5  # in the default horizon, at least
_SMALL_RELEASE = 10  # at which ages are compared, when no number is the answer
_MOST_AGES, _MOST_SIMULATED_AGES = 120, 6
_CURVE_POINTS, _SIMULATED_POINTS = 60, 6
_SCREENING_TREES = 20


@dataclass(frozen=True, eq=False, repr=False)
class ReleasePlan:
    """The result of :func:`plan_release`.

    Attributes
    ----------
    age
        The age that needs the fewest females or, of several, has the lowest risk with them. If no
        number is enough, it is the safest for a small release; None if the ages cannot be ranked.
    founders
        How many of that age, beside the scenario's own females. None if no number is enough.
    risk
        The target.
    horizon
        When extinction is judged; infinite for ever.
    projection
        The :class:`Projection` of that release. If no number is enough, it is of ten females more
        than the scenario's threshold.
    caveats
        Every reason to doubt the answer, a sentence each.
    """

    age: float | None
    founders: int | None
    risk: float
    horizon: float
    projection: Projection
    caveats: tuple[Caveat, ...]
    _candidates: Candidates = field(kw_only=True)
    _needed: Mapping[float, int | None] = field(kw_only=True)  # at the ages that were searched
    _shown_age: float = field(kw_only=True)  # ``age``, or else any
    _compared: int = field(kw_only=True)  # the number with which ages are compared

    @property
    def declining_probability(self) -> float:
        """That the population declines in the long run, however many are released."""
        return self.projection.declining_probability

    @property
    def seed(self) -> int | None:
        """Repeats a simulation; None if nothing was simulated."""
        return self.projection.seed

    def by_age(self, level: float = 0.95) -> pd.DataFrame:
        """The table of :func:`compare_founder_ages`, for a release of the planned size.

        The column founders is that size. Unless risks are simulated, founders_needed has the
        fewest of each age that meet the target, and is missing where no number does.
        """
        table, doubts = ranked_ages(self._candidates, self._compared, level)
        table["founders"] = self._compared
        if not self._candidates.model.simulated:
            table["founders_needed"] = pd.Series(self._needed, dtype="Int64")
        return with_caveats(table, self._candidates.model.caveats(table.index) + doubts)

    @cached_property
    def _numbers(self) -> list[int]:
        """Up to twice the answer; if there is none, as far as the search went."""
        candidates = self._candidates
        points = _SIMULATED_POINTS if candidates.model.simulated else _CURVE_POINTS
        if self.founders is None:
            powers = 2 ** np.arange(candidates.most.bit_length())
            return sorted({*powers.tolist(), candidates.most})
        last = min(max(2 * self.founders, _SMALL_RELEASE), candidates.most)
        grid = np.rint(np.linspace(1, last, points)).astype(int).tolist()
        tried = [n for age, n in candidates.tried if age == self._shown_age and 0 < n <= last]
        return sorted({*grid, *tried})

    def by_number(self, level: float = 0.95) -> pd.DataFrame:
        """The risk against the number of founders, all of the planned age.

        Returns
        -------
        DataFrame
            Indexed by founders. Columns age, extinction_probability, lower and upper (from
            uncertain rates), and monte_carlo_error.
        """
        risks = Risks.joined([self._candidates.risks(self._shown_age, n) for n in self._numbers])
        table = risks.table(level).set_axis(pd.Index(self._numbers, name="founders"))
        table.insert(0, "age", self._shown_age)
        return with_caveats(table, self.caveats)

    @property
    def _when(self) -> str:
        unit = self.projection.unit
        return "at any time" if self.horizon == math.inf else f"within {self.horizon:g} {unit}"

    def sentence(self) -> str:
        """The answer in plain words."""
        threshold, unit = self.projection.scenario.threshold, self.projection.unit
        loss = f"falling to {threshold:,} or fewer females" if threshold else "extinction"
        goal = f"the chance of {loss} {self._when} at or below {100 * self.risk:g}%"
        severe = labels(caveat for caveat in self.caveats if caveat.severe)
        if self.founders is None:
            most = self._candidates.most
            floor = min(self._candidates.risks(age, most).mean[0] for age in self._needed)
            text = (
                f"No release of up to {most:,} females keeps {goal}: it stays at {100 * floor:.3g}%"
                ". Only better conditions, or data that rule out a decline, can lower it."
            )
        elif self.founders == 0:
            text = f"No release is needed: the scenario's own females keep {goal}."
        else:
            females = f"{self.founders:,} female{'s' * (self.founders > 1)}"
            females += f" aged {self._shown_age:g} ({unit})"
            text = f"{females} would" if severe else f"Release {females} to"
            text += f" keep {goal}."
        if self.founders is not None and (declining := self.declining_probability) > 0.5:
            chance = "over 99%" if declining > 0.99 else f"{declining:.0%}"
            text += (
                f" The population probably declines (chance {chance}), so numbers only put off its "
                "loss."
            )
        return f"Do not act on this answer ({severe}). {text}" if severe else text

    def plot(self, level: float = 0.95, *, axes: Sequence[Any] | None = None) -> Any:
        """The risk against the number of founders, and against their age. Returns the two axes."""
        from mbt_bayes.plots.scenarios import draw_release

        return draw_release(
            self.by_number(level),
            self.by_age(level).sort_index(),
            titles=[
                f"How many, aged {self._shown_age:g}",
                f"Which age, releasing {self._compared:,}",
            ],
            needed=self.founders,
            target=self.risk,
            when=self._when,
            unit=self.projection.unit,
            level=level,
            doubts=doubts_to_draw(self.caveats),
            axes=axes,
        )

    def __repr__(self) -> str:
        caveats = f" Caveats: {labels(self.caveats)}." if self.caveats else ""
        return f"<ReleasePlan: {self.sentence()}{caveats}>"


def _default_horizon(ensemble: Ensemble, scenario: Scenario) -> float:
    """The first round number that is several generations after the last release."""
    least = max(scenario.releases, default=0) + _GENERATIONS * ensemble.generation_time
    if not 0 < least < math.inf:
        raise DataError("This fit has no generation time, so give a horizon (--horizon).")
    power = 10.0 ** math.floor(math.log10(least))
    return next(k * power for k in (1, 1.5, 2, 3, 5, 10) if k * power >= least)


def _default_ages(model: PopulationModel) -> Array:
    """The starts of the classes that the data know well; or as many as can be afforded."""
    if model.ensemble.fit is None:
        raise DataError("Give the ages to choose from, as in ages=range(6).")
    data = model.ensemble.fit.data
    starts = class_starts(data)
    known = [age for age in starts if not founder_caveats(data, [age])]
    ages = np.array(known) if known else starts
    ages = ages[:: math.ceil(len(ages) / _MOST_AGES)]
    return _by_promise(model, ages)[:_MOST_SIMULATED_AGES] if model.simulated else ages


def _by_promise(model: PopulationModel, ages: Array) -> Array:
    """Increasing ages, put in order of how likely a family is to last if it shares nothing."""
    some = model.dynamics_of(model.ensemble.representatives(_SCREENING_TREES))
    end = model.trees.clock.last_count(np.array([model.scenario.horizon]))
    return ages[np.argsort(-some.lasting(ages, end).chance.mean((0, 1)), kind="stable")]


def _size_to_compare(model: PopulationModel, fewest: int | None) -> int:
    return fewest or _SMALL_RELEASE + model.scenario.threshold


def _numbers_needed(candidates: Candidates, target: float) -> dict[float, int | None]:
    """At every age. If that would have to be simulated, only at those that may need the fewest."""
    model, ages, most = candidates.model, candidates.ages, candidates.most
    if not model.simulated:
        return {age: candidates.fewest(age, target, most) for age in ages}
    first = float(_by_promise(model, np.array(ages))[0])
    needed = {first: candidates.fewest(first, target, most)}
    risks = candidates.side_by_side(_size_to_compare(model, needed[first]))
    best = int(risks.mean.argmin())
    if not ranking.within_noise(risks.mean, risks.errors, best)[ages.index(first)]:
        needed[ages[best]] = candidates.fewest(ages[best], target, most)
    return needed


def plan_release(
    fit: Estimate | Trees,
    ages: ArrayLike | None = None,
    *,
    risk: float = 0.05,
    horizon: float | None = None,
    scenario: Scenario | None = None,
    replicates: int = REPLICATES,
    seed: int | None = None,
    jobs: int = -1,
    progress: bool = True,
) -> ReleasePlan:
    """How many females to release, and of what age, for a risk of at most ``risk``.

    It joins :func:`founders_needed` and :func:`compare_founder_ages`, and warns of any caveats.

    Parameters
    ----------
    fit
        A posterior, a bootstrap, any other fit, or some trees.
    ages
        The candidates, in the fit's unit of time. By default, the starts of the classes in which
        the data hold at least ten females: at most 120, evenly spaced. If risks must be
        simulated, the six of those whose families are likeliest to last.
    horizon
        When extinction is judged; ``math.inf`` is for ever. By default the scenario's, or else a
        round number that is at least five generations.
    risk, scenario, replicates, seed, jobs, progress
        As in :func:`founders_needed`.

    Returns
    -------
    ReleasePlan
        With ``age`` and ``founders``, the tables ``by_age()`` and ``by_number()``, and ``plot()``.
    """
    ensemble, target = Ensemble.of(fit), checked_target(risk)
    options, given = (
        SimulationOptions.of(replicates, seed, jobs, progress),
        conditions(scenario, horizon),
    )
    if horizon is None and given.horizon is None:
        given = replace(given, horizon=_default_horizon(ensemble, given))
    model = ensemble.under(given)
    ages = _default_ages(model) if ages is None else ages
    if not np.size(ages):
        raise DataError("Give at least one age to choose from.")
    candidates = Candidates(model, ages, options)

    needed = _numbers_needed(candidates, target)
    fewest = min((count for count in needed.values() if count is not None), default=None)
    compared = _size_to_compare(model, fewest)
    table, doubts = ranked_ages(candidates, compared, 0.95)
    age = float(next(age for age in table.index if (age, fewest) in needed.items()))
    chosen = model.with_founders(age, compared if fewest is None else fewest)
    projection = projection_of(chosen, reporting_times(chosen, None), options)
    plan = ReleasePlan(
        age=age if fewest or table.probability_best.notna().all() else None,
        founders=fewest,
        risk=target,
        horizon=given.horizon or math.inf,
        projection=projection,
        caveats=tuple(dict.fromkeys(projection.caveats + doubts)),
        _candidates=candidates,
        _needed=needed,
        _shown_age=age,
        _compared=compared,
    )
    warn_of(plan.caveats)
    return plan
