"""The three answers: whether the population grows, which age to release, and how many."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from mbt_bayes.core.caveats import Caveat, on_decision, on_table
from mbt_bayes.core.scenario_sites import MAX_KINSHIP
from mbt_bayes.core.tables import Data
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.decisions.release import ReleasePlan, plan_release
from mbt_bayes.decisions.wording import left_out
from mbt_bayes.errors import DataError
from mbt_bayes.reporting.caveats import SONS_UNSTATED, is_tie, with_half_sons
from mbt_bayes.reporting.content import LEVEL, Answer
from mbt_bayes.reporting.phrases import (
    animals,
    chance,
    change,
    count,
    duration,
    females,
    interval,
    listed,
    within,
)
from mbt_bayes.reporting.request import Request
from mbt_bayes.results.census import WITHOUT_IMMIGRATION
from mbt_bayes.results.posterior import Posterior
from mbt_bayes.results.wording import is_apparent

GROWTH, AGE, NUMBER = "Is the population growing?", "Which age to release?", "How many?"
_SURE = (1 + LEVEL) / 2  # so that a plain verdict is one whose interval leaves out no change
_PROBABLE = 0.8


class Decision(NamedTuple):
    """The answers; the plan behind them, unless it is withheld; and what its risks leave out."""

    answers: tuple[Answer, ...]
    plan: ReleasePlan | None = None
    left_out: str = ""


def decide(fit: Posterior, caveats: Sequence[Caveat], request: Request) -> Decision:
    """Each answer, or why it is withheld."""
    if [caveat for caveat in on_decision(caveats, ()) if caveat.severe] != [SONS_UNSTATED]:
        return _decide(fit, caveats, request)
    others = [caveat for caveat in caveats if caveat is not SONS_UNSTATED]
    daughters, halved = (_decide(each, others, request) for each in (fit, with_half_sons(fit)))
    answers = tuple(map(_either_way, daughters.answers, halved.answers))
    return Decision(answers, None, daughters.left_out)


def _decide(fit: Posterior, caveats: Sequence[Caveat], request: Request) -> Decision:
    if severe := tuple(caveat for caveat in on_decision(caveats, ()) if caveat.severe):
        return Decision(tuple(_withheld(question, severe) for question in (GROWTH, AGE, NUMBER)))
    try:
        plan = _plan(fit, request)
    except DataError as error:  # the fit may have taken minutes, so the rest is still written
        failure = Caveat(str(error), "no projection could be made", {"projection"}, severe=True)
        return _decide(fit, [failure], request)
    answers = _growth(plan, on_table(caveats, ["growth_rate"])), _age(plan, fit), _number(plan)
    supported = tuple(map(_if_supported, answers))
    if any(answer.withheld for answer in supported):
        return Decision(supported)
    return Decision(supported, plan, left_out([plan.projection]))


def _plan(fit: Posterior, request: Request) -> ReleasePlan:
    """The release. If both sexes cannot be simulated it is of females, with a caveat."""
    plan = partial(
        plan_release,
        fit,
        risk=request.risk,
        horizon=request.horizon,
        seed=request.seed,
        jobs=request.jobs,
        progress=request.progress,
    )
    if not request.conditions.mating:
        return plan()
    try:
        scenario = replace(request.conditions, kinship=living_kinship(fit.data))
        return plan(scenario=scenario, replicates=request.replicates)
    except DataError as error:
        text = f"The release is planned for females alone, so its risk is too low. {error}"
        caveat, alone = Caveat(text, "males and inbreeding left out", {"projection"}), plan()
    projection = replace(alone.projection, caveats=(*alone.projection.caveats, caveat))
    return replace(alone, projection=projection, caveats=(*alone.caveats, caveat))


def living_kinship(data: Data) -> float:
    """Of founders from the studied population: the mean inbreeding of its latest young, or 0."""
    if not isinstance(data, LifeVectors) or "inbreeding" not in data.covariates:
        return 0.0
    by_life = data.conditions()["inbreeding"].groupby(data.individual).first()
    coefficients = pd.to_numeric(by_life, errors="coerce").where(lambda f: f.between(0, 1))
    if data.birth_years is not None:
        born = pd.Series(data.birth_years)
        coefficients = coefficients[born >= born.quantile(0.8)]
    return min(round(float(np.nan_to_num(coefficients.mean())), 3), MAX_KINSHIP)


def _withheld(question: str, caveats: Sequence[Caveat]) -> Answer:
    return Answer(question, "Withheld", caveats=tuple(caveats), withheld=True)


def _if_supported(answer: Answer) -> Answer:
    severe = [caveat for caveat in answer.caveats if caveat.severe]
    return _withheld(answer.question, severe) if severe else answer


def _either_way(daughters: Answer, halved: Answer) -> Answer:
    """A verdict stands only if it is the same whether or not sons were counted."""
    caveats = tuple(dict.fromkeys([SONS_UNSTATED, *daughters.caveats, *halved.caveats]))
    if daughters.withheld or halved.withheld:
        return _withheld(daughters.question, caveats)
    agree = daughters.verdict == halved.verdict
    details = []
    for reading, answer in {
        "only daughters were counted": daughters,
        "half were sons": halved,
    }.items():
        if agree:
            said = answer.details[0]
        else:
            said = f"{answer.verdict}." + f" {answer.details[0]}" * (answer.question == GROWTH)
        details.append(f"If {reading}: {said[0].lower()}{said[1:]}")
    verdict = daughters.verdict if agree else "Withheld"
    return Answer(daughters.question, verdict, tuple(details), caveats, withheld=not agree)


def _trend(declining: float) -> str:
    trend, sureness = ("declining", declining) if declining > 0.5 else ("growing", 1 - declining)
    if sureness >= _SURE:
        return trend.capitalize()
    return f"Probably {trend}" if sureness >= _PROBABLE else "Too close to call"


def _growth(plan: ReleasePlan, caveats: tuple[Caveat, ...]) -> Answer:
    projection, declining = plan.projection, plan.declining_probability
    summary, verdict = projection.summary(LEVEL), _trend(declining)
    if projection.has_years:
        rate, how = summary.loc["stochastic_growth_rate"], ", through good and bad years"
    else:
        rate, how = summary.loc["growth_rate"], ""
    details = [
        f"{interval(rate, change)} per {projection.unit.removesuffix('s')}{how}.",
        f"The chance that it declines in the long run is {chance(declining)}.",
    ]
    if projection.has_years or projection.is_crowded:  # then growth is itself a projection
        caveats = tuple(dict.fromkeys([*caveats, *on_decision(_faults(projection.caveats), ())]))
    if projection.is_crowded:
        verdict += ", when uncrowded"
        size = interval(summary.loc["equilibrium"], count)
        details.append(f"Crowding stops growth at {size} females.")
    if _is_open(caveats):
        verdict += f", {WITHOUT_IMMIGRATION}"
        details.append("Animals that leave count as dead, and those that arrive do not count.")
    return Answer(GROWTH, verdict, tuple(details), caveats, interval=tuple(rate))


def _is_open(caveats: Sequence[Caveat]) -> bool:
    """Whether animals may come and go, so that a decline need not be that of a release."""
    return any(caveat.label == WITHOUT_IMMIGRATION for caveat in caveats)


def _faults(caveats: Sequence[Caveat]) -> tuple[Caveat, ...]:
    """Without the assumptions, which the page states below the answers."""
    return tuple(caveat for caveat in caveats if caveat.kind != "assumption")


def _age(plan: ReleasePlan, fit: Posterior) -> Answer:
    caveats = _faults(plan.projection.caveats)  # a tie between ages is said, but is no fault
    if plan.age is None:
        why = "Every age that was tried fares the same, so they cannot be ranked."
        return Answer(AGE, "No age is best", (why,), caveats)
    table = plan.by_age(LEVEL)
    others, leads = table.drop(plan.age), table.index[0] == plan.age
    if others.empty:
        details = ["It is the only age at which the data hold enough females."]
    elif plan.seed is None:
        best = chance(table.probability_best[plan.age])
        details = [f"Among {_ages(table.index)}, its chance of being the safest is {best}."]
    elif leads:  # each draw has too few runs to say which age is its safest
        details = [f"Among {_ages(table.index)}, it did best in simulation."]
    else:
        details = [f"Among {_ages(table.index)}, age {table.index[0]:g} may be a little safer."]
    if not others.empty and (leads or plan.seed is None):
        needed = others.iloc[0].get("founders_needed")
        needs = "" if pd.isna(needed) else f", which needs {females(int(needed))}"
        details.append(f"The next safest is age {others.index[0]:g}{needs}.")
    if fit.trees.births == "start" and plan.age > 0:
        details.append("They are taken to arrive just before the season's births.")
    verdict = f"{duration(plan.age, fit.data.time_unit)} old" if plan.age else "Newborn"
    tied = any(map(is_tie, table.attrs["caveats"]))
    if tied or not leads or (plan.seed is None and table.probability_best[plan.age] < 0.5):
        verdict += ", narrowly"
    return Answer(AGE, verdict, tuple(details), caveats)


def _ages(ages: Sequence[float]) -> str:
    if len(ages) < 3:
        return "ages " + listed(f"{age:g}" for age in sorted(ages))
    return f"the ages tried, {min(ages):g} to {max(ages):g}"


def _number(plan: ReleasePlan) -> Answer:
    caveats, declining = _faults(plan.projection.caveats), plan.declining_probability
    if _is_open(caveats) and (plan.founders is None or declining >= _SURE):
        why = (
            "These data cannot tell leaving from death, so they cannot show whether a release "
            "would last. Find out how many of the missing are alive elsewhere."
        )
        return Answer(NUMBER, "Not known", (why,), caveats, withheld=True)
    if plan.founders is None:
        return Answer(NUMBER, "No number is enough", (plan.sentence(),), caveats)
    risk = interval(plan.projection.summary(LEVEL).loc["extinction"], chance)
    when = within(plan.horizon, plan.projection.unit)
    if declining >= _SURE:
        details = [
            f"{animals(plan.founders, plan.males)} would hold the risk of dying out {when} to "
            f"{risk}.",
            "That only puts off the loss. Survival or breeding must improve first.",
        ]
        return Answer(NUMBER, "No release will last", tuple(details), caveats)
    sure = "a risk of at most" if plan.seed is None else "a simulated risk clearly under"
    details = [
        f"The risk that the new population dies out {when} is {risk}.",
        f"That is the fewest for {sure} {100 * plan.risk:g}%. {_allowing_for(plan)}",
    ]
    if declining > 1 - _PROBABLE and math.isfinite(plan.horizon):
        details.append("If the population does decline, more animals only put off its loss.")
    verdict = animals(plan.founders, plan.males)
    return Answer(NUMBER, verdict, tuple(details), caveats, advises=True)


def _allowing_for(plan: ReleasePlan) -> str:
    scenario = plan.projection.scenario
    if not scenario.mating:
        return "Males are extra."
    system = "lifelong pairs" if scenario.mating == "lifelong" else scenario.mating
    if not scenario.load:
        return f"It assumes {system}, and no harm from inbreeding."
    if (given := scenario.load.lethal_equivalents) is not None:
        load = f"of {given:g} lethal equivalents"
    elif any(caveat.label == "inbreeding load assumed" for caveat in plan.caveats):
        load = "as published for wild vertebrates"
    else:
        load = "as these data show it"
    kin = f" The founders are as related as the study's animals (kinship {scenario.kinship:g})."
    return f"It assumes {system}, and inbreeding depression {load}.{kin * (scenario.kinship > 0)}"


def survival(fit: Posterior, caveats: Sequence[Caveat]) -> Answer | None:
    """What data may still show when they cannot support a release: survival at one age."""
    rates = fit.data.to_rates()
    known = np.isfinite(rates.mortality) & np.isfinite(rates.widths)
    if not known.any():
        return None
    best = int(np.argmax(np.where(known, np.nan_to_num(rates.at_risk), -1)))
    age, width = rates.ages[best], rates.widths[best]
    found = on_table(caveats, ["mortality", "detection"], [age, age])
    if any(caveat.severe for caveat in found):
        return None
    surviving = fit.band(lambda trees: 1 - trees.mortality(age, width), LEVEL)
    details = [
        f"{interval(surviving, chance)} of those aged {age:g} are alive"
        f"{' and present' * is_apparent(fit.data)} {duration(width, rates.time_unit)} later."
    ]
    if is_apparent(fit.data):
        seen = fit.band(lambda trees: trees.detection(age), LEVEL)
        details.append(f"The chance of seeing one who is there is {interval(seen, chance)}.")
    verdict = f"{chance(float(surviving.estimate))} survive"
    return Answer("What do the data show?", verdict, tuple(details), found)
