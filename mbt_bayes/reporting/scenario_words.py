"""Everything that a scenario assumes, in words, for a reader who does not have its file."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from mbt_bayes.core.scenario import Scenario
from mbt_bayes.core.scenario_checks import ALWAYS, Between
from mbt_bayes.core.scenario_conditions import Change, Inbreeding
from mbt_bayes.core.scenario_sites import Dispersal, Release, Removal, Site
from mbt_bayes.reporting.phrases import animals, duration, females, listed, males
from mbt_bayes.results.wording import describe_covariates

MATING = {
    "polygyny": "One adult male is enough for all the females of a site",
    "monogamy": "Each mother needs a male of her own that season",
    "lifelong": "Pairs last for life",
}


def describe(scenario: Scenario, unit: str) -> str:
    """A sentence on each part of it."""
    parts = [*_animals(scenario, unit), *_conditions(scenario, unit)]
    if scenario.ceiling is not None:
        parts.append(f"There is room for {females(scenario.ceiling)}")
    if scenario.threshold:
        parts.append(f"A fall to {females(scenario.threshold)} counts as extinction")
    if scenario.years is not None:
        given = {name.replace("_", " "): x for name, x in vars(scenario.years).items() if x}
        parts.append(f"Years vary, with {describe_covariates(given) or 'no spread'}")
    if scenario.mating:
        parts.append(MATING[scenario.mating])
    if scenario.load:
        parts.append(_inbreeding(scenario.load))
    parts += map(_dispersal, scenario.dispersals)
    return ". ".join(parts) + "."


def _animals(scenario: Scenario, unit: str) -> Iterator[str]:
    if scenario.residents or scenario.resident_males:
        yield f"Already there: {_by_age(scenario.residents, scenario.resident_males)}"
    if scenario.founders or scenario.males or scenario.ids:
        yield f"Released at the start: {_by_age(scenario.founders, scenario.males, scenario.ids)}"
    if scenario.kinship:
        yield f"Their kinship is {scenario.kinship:g}"
    for time, released in scenario.releases.items():
        yield f"Released after {duration(time, unit)}: {_by_age(released)}"
    for name, site in scenario.sites.items():
        yield f"At {name}: {_by_age(site.females, site.males, site.ids)}"
        yield from (f"At {name}, {part[0].lower()}{part[1:]}" for part in _conditions(site, unit))
    yield from (_move(move, unit) for move in scenario.moves)
    if scenario.release_deaths:
        share = _percent(scenario.release_deaths)
        yield f"{share[0].upper()}{share[1:]} of those released die at once"


def _conditions(place: Scenario | Site, unit: str) -> Iterator[str]:
    yield from map(_change, place.changes)
    for kind in place.catastrophes:
        if isinstance(kind.rate, Between):
            yield f"A catastrophe kills {_percent(kind.deaths)}, at a rate {kind.rate:g}"
        elif kind.rate:
            gap = duration(float(f"{1 / kind.rate:.3g}"), unit)
            yield f"A catastrophe kills {_percent(kind.deaths)}, on average once in {gap}"
    if place.capacity is not None:
        yield f"The carrying capacity is {place.capacity:,g} animals"
    if place.covariates:
        yield f"The rates are for {describe_covariates(place.covariates)}"


def _by_age(*groups: Mapping[Any, Any]) -> str:
    """Females by age; then, if given, males by age and the ages of named animals."""
    wordings = (females, males, None)
    words = [
        f"{counted(value)} aged {key:g}" if counted else f"{key} aged {value:g}"
        for group, counted in zip(groups, wordings, strict=False)
        for key, value in group.items()
    ]
    return listed(words or ["nobody"])


def _percent(share: Any) -> str:
    """A probability, a range of them, or those by sex or by age."""
    if isinstance(share, Between):
        return f"between {_percent(share.low)} and {_percent(share.high)}"
    if isinstance(share, Mapping):
        return listed(
            f"{_percent(value)} ({key if isinstance(key, str) else f'from age {key:g}'})"
            for key, value in share.items()
        )
    return f"{100 * share:g}%"


def _span(what: str, span: tuple[float, float]) -> str:
    first, end = span
    return f"from {what} {first:g}" + ("" if math.isinf(end) else f" up to {end:g}")


def _change(change: Change) -> str:
    when = [_span("age", change.ages)]
    if change.times != ALWAYS:
        when.append(_span("time", change.times))
    if change.since_release is not None:
        when.append(f"{_span('time', change.since_release)} since release")
    if change.sex:
        when.append(f"in {change.sex}")
    factors = {"death": change.mortality, "birth": change.fertility}
    changed = [f"the {event} rate is multiplied by {x:g}" for event, x in factors.items() if x != 1]
    return f"F{', '.join(when)[1:]}, {listed(changed or ['nothing changes'])}"


def _move(move: Release | Removal, unit: str) -> str:
    who = animals(move.females, move.males)
    ages = _span("age", move.ages) if isinstance(move.ages, tuple) else f"aged {move.ages:g}"
    times = f"After {listed(f'{time:g}' for time in move.times)} {unit}"
    source = f" from {move.source}" if move.source else ""
    if isinstance(move, Removal):
        return f"{times}, {who} {ages} are removed{source}"
    to = f" at {move.to}" if move.to else ""
    named = f", with {_by_age({}, {}, move.ids)}" if move.ids else ""
    deaths = "" if move.deaths is None else f"; {_percent(move.deaths)} die at once"
    return f"{times}, {who} {ages}{source} are released{to}{named}{deaths}"


def _dispersal(kind: Dispersal) -> str:
    route = f" from {kind.source}" * bool(kind.source) + f" to {kind.to}" * bool(kind.to)
    return (
        f"Of {kind.sex or 'animals'} {_span('age', kind.ages)}, {_percent(kind.rate)} disperse"
        f"{route}, and {_percent(kind.deaths)} of those die on the way"
    )


def _inbreeding(load: Inbreeding) -> str:
    if load.lethal_equivalents is None:
        return "Inbred young survive less well"
    return f"Inbred young survive less well, by {load.lethal_equivalents:g} lethal equivalents"
