"""Where the data are too thin to support an answer, so that the model or the prior gives it."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from mbt_bayes.core.caveats import ANSWERS, RATES, TOTALS, WHOLE_LIFE, Caveat
from mbt_bayes.core.life_cycle import FitInputs
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.core.tables import Data
from mbt_bayes.core.trees import Trees
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.data.rates import GlobalRates
from mbt_bayes.results.extrapolation import (
    FEW,
    break_even_survival,
    extrapolation_caveats,
    known_through,
    seen_classes,
    spans_of,
)
from mbt_bayes.results.wording import describe_covariates

_HARDLY_ANY = 3
_TREES = 200  # enough for a median
_READ_AS_LOST = "lives end as lost"  # in the reader's note


def data_caveats(trees: Trees, inputs: FitInputs, has_prior: bool = True) -> tuple[Caveat, ...]:
    """The caveats that follow from how little was seen, and at which ages."""
    some = trees[np.arange(0, len(trees), -(-len(trees) // _TREES))]
    return (
        *_too_few(inputs.data, trees.has_fertility and inputs.broods is None, has_prior),
        *_findings(inputs.data),
        *_mostly_lost(inputs.data),
        *_young_ages(some, inputs),
        *extrapolation_caveats(some, inputs.data.to_rates()),
    )


def _counted(number: float, noun: str) -> str:
    return f"no {noun}s" if number == 0 else f"only {number:.0f} {noun}{'s' * (round(number) != 1)}"


def _events(rate: np.ndarray, at_risk: np.ndarray) -> float:
    """How many events lie behind these rates; infinite if some do, and the table does not say."""
    happened = rate > 0
    return float(np.ceil(np.nan_to_num(rate * at_risk, nan=np.inf)[happened].sum() - 1e-6)) + 0.0


def _followed_up(data: Data, newborn: bool = False) -> int:
    """Of sighted animals, or of those marked at birth, how many were later seen or found dead."""
    if not isinstance(data, LifeVectors) or data.sightings is None:
        return 0
    again = data.died | (data.last_alive > data.entry_class)
    return int(np.sum(again & (data.entry_max == 0) if newborn else again))


def _too_few(data: Data, breeds: bool, has_prior: bool) -> Iterator[Caveat]:
    rates = data.to_rates()
    females = len(data) if isinstance(data, LifeVectors) else np.nanmax([0, *rates.at_risk])
    events = list(_too_few_events(rates, breeds, "the prior" if has_prior else "chance"))
    if _followed_up(data) >= FEW:  # sightings may show many losses, yet date none by age
        lost = np.sum(data.last_alive < data.classes - 2) if isinstance(data, LifeVectors) else 0
        events = [c for c in events if lost < 2 * FEW or "death" not in c.label]
    if not 0 < females < FEW:
        yield from events
        return
    held = _counted(females, "female")
    decides = "the prior and chance decide" if has_prior else "chance decides"
    text = (
        f"The data hold {held}, so {decides} every answer. Follow more animals, or bring in a "
        "related population's data."
    )
    yield Caveat(text, held, ANSWERS, severe=females < FEW / 2)
    yield from (caveat for caveat in events if caveat.label.startswith("no "))


def _too_few_events(rates: GlobalRates, breeds: bool, decider: str) -> Iterator[Caveat]:
    dying = np.where(np.isinf(rates.widths), rates.open_rate > 0, rates.mortality)
    counts = [("death", "mortality", _events(dying, rates.at_risk), {"life_expectancy"})]
    if breeds and np.isnan(rates.fertility).all():
        text = (
            "The data hold no births, since no young were counted, so fertility, R0, growth and "
            f"every risk come from {decider} alone. Read only mortality, survival and life "
            'expectancy; life_cycle="birth-pulse" gives just those.'
        )
        yield Caveat(text, "no counts of young", WHOLE_LIFE | {"fertility"}, severe=True)
    elif breeds:
        births = _events(rates.fertility, rates.fertility_at_risk)
        counts.append(("birth", "fertility", births, set()))
    for event, curve, number, more in counts:
        if number < FEW:
            held = _counted(number, event)
            totals = "R0, growth and every risk" if breeds else "life expectancy"
            text = (
                f"The data hold {held}, so {decider} {'largely ' * (number > 0)}decides the "
                f"{curve} curve, and with it {totals}. Follow the animals for longer, or add more "
                "of them."
            )
            yield Caveat(text, held, WHOLE_LIFE | {curve} | more, severe=number < _HARDLY_ANY)


def _findings(data: Data) -> Iterator[Caveat]:
    """What the reader's audit of the file found that may bias a rate."""
    for finding in data.findings if isinstance(data, LifeVectors) else ():
        life = {"life_expectancy"} if "mortality" in finding.rates else set()
        yield Caveat(finding.message, finding.label, WHOLE_LIFE | {*finding.rates, *life})


def _mostly_lost(data: Data) -> Iterator[Caveat]:
    """A life that just stops is taken to go on unseen, which is wrong if she died unnoticed."""
    if not isinstance(data, LifeVectors) or data.sightings is not None or len(data) < FEW:
        return
    last = data.offsets[1:] - 1
    unknown = data.codes[last] >= 0
    if data.years is not None and np.isfinite(data.years).any():
        # A fate that the end of the study left open is no loss.
        unknown &= ~(data.years[last] >= np.nanmax(data.years[data.observed], initial=-np.inf))
    # Only the reader can tell a female marked as lost from one who was censored by design.
    if unknown.mean() > 0.5 or any(_READ_AS_LOST in note for note in data.notes):
        text = (
            "Most lives end as lost or with an unknown fate, and the fit takes such a female to "
            "have done as well as the others. If many were not seen again because they died, "
            "mortality is far too low, and R0, growth and every risk are too hopeful. Give the "
            'sightings instead, with layout="sightings" (--layout sightings).'
        )
        yield Caveat(text, "most lives lost", WHOLE_LIFE | {"mortality", "life_expectancy"})


def _young_ages(trees: Trees, inputs: FitInputs) -> Iterator[Caveat]:
    """Every daughter must live through the young ages, so an error there multiplies all else."""
    if _followed_up(inputs.data, newborn=True) >= FEW:
        return
    rates, unit = inputs.data.to_rates(), inputs.data.time_unit
    seen = seen_classes(rates)["mortality"]
    first = int(np.argmax(seen))
    start, youngest = known_through(inputs), rates.ages[first]
    touches = WHOLE_LIFE | RATES | {"life_expectancy"}
    remedy = (
        f"Bring it from another study, with known=[KnownSurvival(age={youngest:g}, estimate=..., "
        f"se=...)] or --known-survival {youngest:g},ESTIMATE,SE."
    )
    if start < youngest * (1 - 1e-9):
        rests = "R0, growth, life expectancy and every risk rest"
        text = (
            f"The data say nothing of survival from age {start:g} to {youngest:g} {unit}, so the "
            f"fit guesses it, and {rests if trees.has_fertility else 'life expectancy rests'} on "
            f"that guess. {_break_even(trees, rates, first)}{remedy}"
        )
        yield Caveat(text, f"no data before age {youngest:g}", touches, (0, youngest), severe=True)
    elif (enough := rates.at_risk >= FEW).any():
        youngest = rates.ages[np.argmax(enough)]
        if start < youngest * (1 - 1e-9):
            text = (
                f"Fewer than {FEW} females were followed at each age below {youngest:g} {unit}, so "
                "survival to that age, on which every whole-life answer rests, is mostly the "
                "model's guess. Bring it from another study, with KnownSurvival (--known-survival)."
            )
            yield Caveat(text, f"few females before age {youngest:g}", touches, (0, youngest))


def _break_even(trees: Trees, rates: GlobalRates, first: int) -> str:
    """A sentence on the survival to the first class with data that would give R0 = 1."""
    if not trees.has_fertility or not np.any(rates.fertility > 0):
        return ""
    age = rates.ages[first]
    needed = break_even_survival(trees, rates, first)
    middle, low, high = np.quantile(needed, [0.5, 0.025, 0.975], method="nearest")
    if not middle <= 1:
        return f"With no births before age {age:g}, R0 would be below 1 even if all reached it. "
    interval = f" (95% interval {low:.2g} to {min(high, 1):.2g})" if len(trees) > 1 else ""
    return (
        f"R0 would be 1 if a share of {middle:.2g}{interval} of newborns reached age {age:g}, and "
        f"none bred before; the fit guesses {np.median(trees.survival([age])):.2g}. "
    )


def unseen_caveats(data: Data, curves: Iterable[str]) -> tuple[Caveat, ...]:
    """One for each run of ages, after the youngest seen, at which one of ``curves`` has no data.

    All data end somewhere, so these go with answers about such ages, and not with the fit.
    """
    rates = data.to_rates()
    seen = seen_classes(rates)
    young = np.arange(len(rates)) < np.argmax(seen["mortality"])
    blank: dict[tuple[float, float], list[str]] = {}
    for curve in curves:
        for span in spans_of(rates, ~seen[curve] & ~young):
            blank.setdefault(span, []).append(curve)
    found = []
    for (start, end), names in blank.items():
        ages = f"from age {start:g}" + ("" if np.isinf(end) else f" to {end:g}")
        text = (
            f"The data say nothing of {' or '.join(names)} {ages} {data.time_unit}. The curves "
            "there follow from the model and the other ages, and may miss by more than their bands."
        )
        label = f"no {'data' if len(names) > 1 else f'{names[0]} data'} {ages}"
        found.append(Caveat(text, label, names, (start, end)))
    return tuple(found)


def steady_caveats(trees: Trees) -> tuple[Caveat, ...]:
    """One if years or crowding were fitted, which a single female's totals must hold still.

    Like ``unseen_caveats``, it goes with those answers and not with the fit.
    """
    if not (trees.covariate_values and trees.has_fertility):
        return ()
    dynamics = trees[:1].dynamics(Scenario())
    held, effects = [], []
    if dynamics.has_years:
        held.append("every year is the mean year")
        effects.append("good and bad years lower growth and raise the risk")
    if dynamics.observed_numbers is not None:
        held.append("crowding stays at its mean")
        effects.append("rates change as numbers do")
    if not held:
        return ()
    text = (
        f"R0, growth and extinction here hold only if {' and '.join(held)}. In fact "
        f"{', and '.join(effects)}, so take growth and risks from a projection."
    )
    return (Caveat(text, f"only if {' and '.join(held)}", TOTALS),)


def founder_caveats(data: Data, founder_ages: Iterable[float]) -> tuple[Caveat, ...]:
    """A caveat if the data hardly hold females as old as some founders, or hold none."""
    rates, unit = data.to_rates(), data.time_unit
    end = rates.ages[-1] + rates.widths[-1]
    seen = seen_classes(rates)
    # NaN, which passes, where a table has rates and does not say from how many females.
    followed = np.fmax(rates.at_risk, rates.fertility_at_risk)
    followed = np.where(seen["mortality"] | seen["fertility"], followed, 0)
    ages = sorted(set(founder_ages))
    inside = [age for age in ages if rates.ages[np.argmax(seen["mortality"])] <= age < end]
    classes = np.searchsorted(rates.ages, np.multiply(inside, 1 + 1e-12), side="right") - 1
    scarce = {age: n for age, n in zip(inside, followed[classes], strict=True) if n < FEW}
    found = []
    if scarce:
        first, last = min(scarce), max(scarce)
        if first == last:
            span, held = f"{first:g}", f"{_counted(scarce[first], 'female')} aged {first:g}"
        else:
            span = f"{first:g} to {last:g}"
            held = f"fewer than {FEW} females at ages {span}"
        text = (
            f"The data hold {held} {unit}, so the answer for founders of such an age rests on the "
            "model's shape more than on such females. Prefer ages that the data know better, or "
            "take the answer as a rough guide."
        )
        covered = (first, float(np.nextafter(last, np.inf)))
        found.append(Caveat(text, f"few females aged {span}", RATES, covered))
    if beyond := [age for age in ages if age >= end]:
        text = (
            f"Females aged {beyond[-1]:g} are older than any in the data, which end at {end:g} "
            f"{unit}. Their rates are extrapolated, and a fitted tree stops ageing there, so they "
            "may look better than they are. Prefer younger founders."
        )
        found.append(Caveat(text, f"no data from age {end:g}", RATES, (end, np.inf)))
    return tuple(found)


def covariate_caveats(data: Data, covariates: Mapping[str, Any]) -> tuple[Caveat, ...]:
    """One for each value of a covariate that few females had, or that lies beyond all of theirs."""
    if not covariates or not isinstance(data, LifeVectors):
        return ()
    conditions, owner = data.conditions()[data.observed], data.individual[data.observed]
    found = []
    for name, value in covariates.items():
        if name not in conditions:
            continue
        column, asked = conditions[name], describe_covariates({name: value})
        if column.dtype == "category":
            if (females := len(np.unique(owner[column == value]))) < FEW:
                text = (
                    f"The data hold {_counted(females, 'female')} with {asked}, so the prior and "
                    "the other groups largely decide every answer for it. Pool it with a like "
                    "group, or follow more of its females."
                )
                found.append(Caveat(text, f"few females with {asked}"))
        elif not isinstance(value, str) and not column.min() <= value <= column.max():
            text = (
                f"The data hold {name} from {column.min():.4g} to {column.max():.4g} only, so "
                f"every answer for {asked} carries a trend beyond them, and may miss by more than "
                "its band. Prefer values that were observed."
            )
            found.append(Caveat(text, f"{asked} is outside the data"))
    return tuple(found)
