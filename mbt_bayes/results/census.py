"""A fit against the numbers in hand: a yearly census, or the animals of a whole population."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mbt_bayes.core.caveats import Caveat
from mbt_bayes.core.life_cycle import FitInputs, LifeCycle
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.core.trees import Trees
from mbt_bayes.data.histories import years_in
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.results.extrapolation import FEW
from mbt_bayes.results.trend import FEWEST_YEARS, changes_with, is_crowded, log_linear_trend
from mbt_bayes.results.wording import is_apparent

WITHOUT_IMMIGRATION = "without immigration"
_TOUCHES = frozenset({"net_reproduction", "growth_rate", "extinction", "projection"})
_CENSUS_WORDS = re.compile(
    r"((census|counts?|counted|n|no|num|numbers?|of|total|pop|population|size|abundance|females?|"
    r"adults?|breeding|breeders|pairs|mothers|ewes|hinds|animals|territories)[\W_]*)+",
    re.IGNORECASE,
)
_TREES = 100  # whose growth through good and bad years is simulated
_MATERIAL = 0.1  # a difference in the log of numbers, over one generation
_FEWEST_ARRIVALS = 3
_STRICT = 0.005  # as numbers are highest after a run of luck, which alone mimics crowding
_FAR_BEYOND = 1.5  # times the most that were ever counted
_LEAVERS = (
    "Growth here is that of the population's own births and deaths, without immigration, and an "
    "animal that leaves counts as dead. A release that nobody can leave may do better than this "
    "says."
)


class Numbers(NamedTuple):
    """Numbers by year, and what they count. A ``relative`` one is only an index of the size."""

    by_year: pd.Series
    what: str
    relative: bool = False


def numbers_in_hand(inputs: FitInputs, life_cycle: LifeCycle) -> Numbers | None:
    """The best record of the population's size in the years of the lives, if there is one."""
    lives = inputs.data
    if not isinstance(lives, LifeVectors) or lives.years is None:
        return None
    dated = lives.observed & np.isfinite(lives.years)
    if not dated.any():
        return None
    span = slice(lives.years[dated].min(), lives.years[dated].max())
    for found in _records(inputs, lives, getattr(life_cycle, "density", None)):
        by_year = found.by_year.sort_index().loc[span].dropna()
        if len(by_year) >= FEWEST_YEARS and by_year.min() >= 0 and by_year.sum() >= FEW:
            return found._replace(by_year=by_year)
    return None


def _records(inputs: FitInputs, lives: LifeVectors, density: str | None) -> Iterator[Numbers]:
    if inputs.counts is not None:
        yield Numbers(inputs.counts.to_series(), f"The count of {inputs.counts.who}")
    if lives.yearly is not None:
        columns = lives.yearly.select_dtypes("number")
        for name in sorted(columns, key=lambda name: name != density):
            if name == density or (_CENSUS_WORDS.fullmatch(name) and name.lower() != "size"):
                yield Numbers(columns[name], f"The census ({name})")
    if lives.whole_population:
        counted = lives.observed & (lives.age_class > 0) & ~lives.is_male[lives.individual]
        yield Numbers(_a_year(lives, counted), "The number of females alive")
    # Where the daughters are followed in their turn, each cohort rises and falls with the births.
    lives = lives.without_males()
    newborn = _by_year(lives, lives.observed & (lives.age_class == 0))
    born = _by_year(lives, np.maximum(lives.codes, 0) * lives.daughter_share)
    if (newborn > 0).sum() >= FEWEST_YEARS:
        marked = newborn.index[newborn > 0]
        changes = pd.concat([newborn, born], axis=1).loc[marked[0] : marked[-1]].diff()
        if changes.corr().iloc[0, 1] > 0.7 and newborn.sum() > 0.8 * born[marked].sum():
            yield Numbers(
                newborn.loc[marked[0] : marked[-1]], "The number of newborns", relative=True
            )


def _by_year(lives: LifeVectors, values: NDArray) -> pd.Series:
    """The yearly sums of a value for each code."""
    return pd.Series(values, dtype=float).groupby(lives.years).sum()


def _a_year(lives: LifeVectors, alive: NDArray) -> pd.Series:
    """How many were alive at one time, in each year."""
    widths = lives.widths[np.minimum(lives.age_class, len(lives.widths) - 1)]
    return _by_year(lives, alive * widths * years_in(lives.time_unit))


def _arrivals(lives: LifeVectors, life_cycle: LifeCycle) -> str:
    """A sentence on the animals that came from outside, if there were enough to matter."""
    if getattr(life_cycle, "immigration", False):
        return "The fit allows for immigrants, whose number also absorbs any bias in other rates."
    arrived = sum(lives.arrivals.values())
    reared = np.sum((lives.entry == 0) & (lives.last_alive > 0))
    if arrived < max(_FEWEST_ARRIVALS, _MATERIAL * reared):
        return ""
    return f"{arrived:,.0f} animals arrived from outside, beside {reared:,} that were reared here."


class _Growth(NamedTuple):
    rate: float
    se: float

    @property
    def declines(self) -> bool:
        return self.rate + 1.96 * self.se < 0


def _yearly_growth(trees: Trees, lives: LifeVectors) -> _Growth:
    """The fit's growth rate r a year, through any good and bad years."""
    some = trees[np.arange(0, len(trees), -(-len(trees) // _TREES))]
    if some.covariate_values and not is_crowded(some):
        rates = some.dynamics(Scenario()).stochastic_growth_rate()
    else:
        rates = some.growth_rate()
    if len(some) > 1:
        low, middle, high = np.quantile(rates, [0.16, 0.5, 0.84], method="nearest")
        error = (high - low) / 2
    else:  # R0 is about as well known as the count of lives allows
        middle, error = rates[0], 2 / np.sqrt(len(lives)) / some.generation_time()[0]
    return _Growth(middle / years_in(lives.time_unit), error / years_in(lives.time_unit))


def census_caveats(trees: Trees, inputs: FitInputs, life_cycle: LifeCycle) -> Iterator[Caveat]:
    """Whether animals come and go, and whether the numbers contradict the fit."""
    lives = inputs.data
    if not (isinstance(lives, LifeVectors) and trees.has_fertility):
        return
    numbers, reasons = numbers_in_hand(inputs, life_cycle), [_arrivals(lives, life_cycle)]
    has_births = inputs.broods is not None or np.any(lives.codes > 0)
    if has_births and numbers is not None:
        comparable = not (numbers.relative or is_crowded(trees))
        side, facts = _against(numbers, trees, lives)
        if side > 0:
            cause = "Animals probably arrive from outside, or births go unrecorded."
            reasons.append(facts if reasons[0] else f"{facts} {cause}")
        elif side < 0 and comparable:
            text = (
                f"{facts} Growth and every risk are too hopeful if crowding has set in, if sons "
                "were counted as daughters, or if the females that were followed did better than "
                "the rest. Animals that left alive would also explain it."
            )
            yield Caveat(text, "numbers grew less than fitted", _TOUCHES)
        if comparable:
            yield from _density_dependence(lives, numbers)
    elif has_births and is_apparent(lives) and _yearly_growth(trees, lives).declines:
        reasons.append("No count is at hand to confirm the decline; give one with counts=.")
    if any(reasons):
        yield Caveat(" ".join(filter(None, [*reasons, _LEAVERS])), WITHOUT_IMMIGRATION, _TOUCHES)


def _against(numbers: Numbers, trees: Trees, lives: LifeVectors) -> tuple[int, str]:
    """1 or -1 if the numbers grew clearly more or less than the fit, else 0; and the figures."""
    growth = _yearly_growth(trees, lives)
    years, counts = numbers.by_year.index.to_numpy(float), numbers.by_year.to_numpy(float)
    seen = log_linear_trend(years, counts, np.ones(len(years)), dispersion=0.0)
    generation = np.nanmedian(trees[:_TREES].generation_time()) * years_in(lives.time_unit)
    gap = seen.slope - growth.rate
    clear = abs(gap) > max(1.96 * np.hypot(growth.se, seen.se), _MATERIAL / generation)
    held_steady = growth.declines and seen.slope > growth.rate / 4
    facts = (
        f"{numbers.what} went from {counts[0]:,.0f} in {years[0]:.0f} to {counts[-1]:,.0f} in "
        f"{years[-1]:.0f}, a trend of {np.expm1(seen.slope):+.1%} a year, where its own births and "
        f"deaths give {np.expm1(growth.rate):+.1%}."
    )
    return int(np.sign(gap)) if clear or held_steady else 0, facts


def _density_dependence(lives: LifeVectors, numbers: Numbers) -> Iterator[Caveat]:
    """A caveat if females did worse when there were more of them."""
    worse = [
        f"{name} was about {factor:.2g} times as high"
        for name, factor, is_worse in changes_with(lives, numbers.by_year, _STRICT)
        if is_worse
    ]
    if worse:
        text = (
            f"{numbers.what} ranged from {numbers.by_year.min():,.0f} to "
            f"{numbers.by_year.max():,.0f}, and at the most {' and '.join(worse)} as at the least. "
            "The fit has no density dependence, so growth is too low for a small release with "
            "room to spread, and too high for a full site. Name a yearly census as density= "
            "(--density)."
        )
        yield Caveat(text, "crowding left out", _TOUCHES, kind="misfit")


def crowding_caveats(inputs: FitInputs, life_cycle: LifeCycle, size: float) -> tuple[Caveat, ...]:
    """One if a projection with no density dependence reaches a ``size`` never observed."""
    numbers = numbers_in_hand(inputs, life_cycle)
    if numbers is None or numbers.relative or size <= _FAR_BEYOND * numbers.by_year.max():
        return ()
    text = (
        f"The projection assumes no crowding, and goes far beyond the {numbers.by_year.max():,.0f} "
        "that were the most ever counted. Real growth slows as a place fills up, so its later "
        "numbers are too high. Give a ceiling or a capacity, or fit density dependence."
    )
    return (Caveat(text, "assumes no crowding", {"projection"}, kind="assumption"),)
