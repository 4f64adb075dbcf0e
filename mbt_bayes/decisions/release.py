"""The smallest release that meets a target: its number, sexes, age and years, chosen together."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.caveats import Caveat, warn_of
from mbt_bayes.core.outputs import class_starts
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.core.trees import Trees
from mbt_bayes.decisions import ranking
from mbt_bayes.decisions.arguments import reporting_times
from mbt_bayes.decisions.candidates import Candidates, Goal
from mbt_bayes.decisions.founders import conditions, ranked_ages
from mbt_bayes.decisions.model import YEAR, Ensemble, PopulationModel
from mbt_bayes.decisions.projection import projection_of
from mbt_bayes.decisions.release_plan import DURATIONS, SMALL_RELEASE, ReleasePlan
from mbt_bayes.decisions.search import Harm, Search
from mbt_bayes.decisions.simulated import REPLICATES, SimulationOptions
from mbt_bayes.errors import DataError, whole_number
from mbt_bayes.results.estimate import Estimate
from mbt_bayes.results.support import founder_caveats

__all__ = ["ReleasePlan", "plan_release"]

_GENERATIONS = 5  # in the default horizon, at least
_MOST_AGES, _MOST_SIMULATED_AGES = 120, 6
_RIVAL_AGES = 4  # the most promising for females alone, which are compared with males
_SCREENING_TREES = 20


class _Choice(NamedTuple):
    """A search's answer. ``females`` are those of each year, and None if none will do."""

    search: Candidates
    age: float
    females: int | None
    shown: int  # the count with which ages are compared
    needed: dict[float, int | None]
    harm: Harm | None = None
    ranked: bool = True  # whether any age is the best
    caveats: tuple[Caveat, ...] = ()


def _default_horizon(ensemble: Ensemble, scenario: Scenario) -> float:
    """The first round number that is several generations after the last release."""
    least = max(scenario.release_times, default=0) + _GENERATIONS * ensemble.generation_time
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
    return ages[np.argsort(-some.persistence(ages, end).chance.mean((0, 1)), kind="stable")]


def _size_to_compare(model: PopulationModel, fewest: int | None) -> int:
    return fewest or SMALL_RELEASE + model.scenario.threshold


def _numbers_needed(candidates: Candidates) -> dict[float, int | None]:
    """At every age. If that would have to be simulated, only at those that may need the fewest."""
    model, ages = candidates.model, candidates.ages
    if not model.simulated:
        return {age: candidates.fewest(age) for age in ages}
    first = float(_by_promise(model, np.array(ages))[0])
    needed = {first: candidates.fewest(first)}
    risks = candidates.side_by_side(_size_to_compare(model, needed[first]))
    best = int(risks.mean.argmin())
    if not ranking.within_noise(risks.mean, risks.errors, best)[ages.index(first)]:
        needed[ages[best]] = candidates.fewest(ages[best])
    return needed


def _females_at_once(candidates: Candidates) -> _Choice:
    needed = _numbers_needed(candidates)
    fewest = min((count for count in needed.values() if count is not None), default=None)
    compared = _size_to_compare(candidates.model, fewest)
    table, caveats = ranked_ages(candidates, compared, 0.95)
    age = float(next(age for age in table.index if (age, fewest) in needed.items()))
    ranked = bool(fewest or table.probability_best.notna().all())
    return _Choice(candidates, age, fewest, compared, needed, ranked=ranked, caveats=caveats)


def _designs(search: Search) -> Iterator[tuple[Search, float]]:
    """The ratios of the sexes and the ages that are worth a full search.

    Ages are compared in a release of half the size needed, whose larger risks are easier to rank.
    With a source every age is kept, as a worse one may do less harm there.
    """
    by_promise = _by_promise(search.model, np.array(search.ages)).tolist()
    for age in search.ages if search.goal.source else by_promise[:1]:
        estimate = search.estimate(age)
        half = (
            max(estimate // 2, 1)
            if estimate
            else min(_size_to_compare(search.model, 0), search.most)
        )
        if not search.goal.source and (estimate or (estimate is None and search.years == 1)):
            age = search.best_age(by_promise[:_RIVAL_AGES], half)
        yield search.best_ratio(age) if estimate else search, age


def _by_simulation(search: Search, durations: Sequence[Sequence[int]]) -> _Choice:
    """The fewest animals that will do, within the first group of ``durations`` in which any do."""
    goal, harmful, tried = search.goal, [], []
    for group in durations:
        designs = [design for years in group for design in _designs(search.variant(years))]
        tried += designs
        for variant, age in sorted(designs, key=lambda design: design[0].animals(design[1])):
            if (count := variant.fewest(age)) is None:
                continue
            harm = variant.harm(age, count) if goal.source and count else None
            choice = _Choice(
                variant, age, count, _size_to_compare(search.model, count), {age: count}, harm
            )
            if harm is None or (harm.risk <= goal.harm and harm.depletion <= goal.depletion):
                return choice
            harmful.append(choice._replace(females=None))
    if harmful:
        return min(harmful, key=lambda choice: choice.harm or ())
    variant, age = min(tried, key=lambda design: design[0].safest(design[1])[1])
    shown = min(_size_to_compare(search.model, None), variant.most)
    return _Choice(variant, age, None, shown, {age: None})


def _durations(search: Search, years: int | Sequence[int] | None) -> list[list[int]]:
    """In groups. By default longer ones are tried only if a limit may be what stops one year's."""
    scenario, goal = search.model.scenario, search.goal

    def fits(count: int) -> bool:
        return search.variant(count).times[-1] < (scenario.horizon or 0)

    if years is None:
        room = scenario.sites[goal.to].capacity if goal.to else scenario.capacity
        crowded = room or scenario.ceiling or search.model.dynamics.observed_numbers
        limited = goal.source or goal.yearly_limit or crowded
        return [[count] for count in (DURATIONS if limited else [1]) if fits(count)]
    asked = sorted({whole_number("years", count, 1, 100) for count in np.ravel(years).tolist()})
    if not asked or not fits(asked[-1]):
        raise DataError(
            f"years must be a number of yearly releases that end before the horizon; got {years!r}."
        )
    return [asked]


def _young_and_adult(model: PopulationModel) -> Array:
    """The two groups of ages that are taken from a source: from one year, and from maturity."""
    year = model.trees.clock.rounded(YEAR.get(model.ensemble.unit, 1))
    ages = year * np.arange(1, _MOST_AGES)
    births = (
        model.trees[model.ensemble.representatives(_SCREENING_TREES)].fertility(ages, year).mean(0)
    )
    return np.unique([year, ages[np.argmax(births > births.max() / 4)]])


def plan_release(
    fit: Estimate | Trees,
    ages: ArrayLike | None = None,
    *,
    risk: float = 0.05,
    horizon: float | None = None,
    scenario: Scenario | None = None,
    years: int | Sequence[int] | None = None,
    gene_diversity: float | None = None,
    yearly_limit: int | None = None,
    source: str | None = None,
    to: str | None = None,
    harm: float = 0.01,
    depletion: float = 1.0,
    replicates: int = REPLICATES,
    seed: int | None = None,
    jobs: int = -1,
    progress: bool = True,
) -> ReleasePlan:
    """How many animals to release, of what age and over how many years, for a target on risk.

    If the scenario has a mating system, males are planned too: as many as the females, unless
    another ratio clearly does better. Any caveats are given as warnings.

    Parameters
    ----------
    fit
        A posterior, a bootstrap, any other fit, or some trees.
    ages
        The candidates, in the fit's unit of time. By default, the starts of the classes in which
        the data hold at least ten females: at most 120, evenly spaced. If risks must be
        simulated, the six of those whose families are likeliest to last. With a ``source``, each
        stands for all ages up to the next, and the default is the immature and the adults.
    horizon
        When extinction is judged; ``math.inf`` is for ever. By default the scenario's, or else a
        round number that is at least five generations.
    years
        The number of yearly releases, or several to choose from, whichever needs the fewest
        animals. By default one; or 2, 3 or 5 if a limit, or a lack of room, requires it.
    gene_diversity
        A second target: the least mean gene diversity at the horizon, such as 0.9.
    yearly_limit
        The most females that can be had in a year.
    source, to
        The scenario's sites that give and get the animals. Without a source they come from outside.
        The targets are for ``to``, which may be left out if only one site can be meant.
    harm, depletion
        The most by which the source's probability of extinction may rise, and the greatest share
        by which its median number of females may fall.
    risk, scenario, replicates, seed, jobs, progress
        As in :func:`founders_needed`.

    Returns
    -------
    ReleasePlan
        With ``founders``, ``males``, ``age`` and ``years``, and tables that explain them.
    """
    ensemble, given = Ensemble.of(fit), conditions(scenario, horizon)
    goal = Goal(risk, gene_diversity, source, to, harm, depletion, yearly_limit).within(given)
    options = SimulationOptions.of(replicates, seed, jobs, progress)
    if horizon is None and given.horizon is None:
        given = replace(given, horizon=_default_horizon(ensemble, given))
    model = ensemble.under(given)
    if ages is None:
        ages = _young_and_adult(model) if source else _default_ages(model)
    if not np.size(ages):
        raise DataError("Give at least one age to choose from.")
    at_once = np.array_equal(years, 1) if years is not None else yearly_limit is None
    if at_once and not given.individual_based:
        choice = _females_at_once(Candidates(model, ages, options, goal))
    elif given.horizon is None:
        raise DataError("Releases over several years are simulated, and need a finite horizon.")
    else:
        search = Search(model, ages, options, goal)
        choice = _by_simulation(search, _durations(search, years))

    found, count = choice.search, choice.females
    chosen = found.released(choice.age, choice.shown if count is None else count)
    projection = projection_of(chosen, reporting_times(chosen, None), options)
    there = projection.at(goal.to) if goal.to else projection
    males = None if count is None else found.males(count)
    plan = ReleasePlan(
        age=choice.age if choice.ranked else None,
        founders=count and count * found.years,
        males=males and males * found.years,
        years=found.years,
        gene_diversity=float(there.summary().estimate.gene_diversity) if given.mating else None,
        harm=choice.harm,
        risk=goal.risk,
        horizon=given.horizon or math.inf,
        projection=projection,
        caveats=tuple(dict.fromkeys(projection.caveats + choice.caveats)),
        _candidates=found,
        _needed=choice.needed,
        _shown_age=choice.age,
        _compared=choice.shown,
    )
    warn_of(plan.caveats)
    return plan
