"""The ages of which the data say nothing, and how much of a fit's totals comes from them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.caveats import WHOLE_LIFE, Caveat
from mbt_bayes.core.life_cycle import FitInputs
from mbt_bayes.core.tables import observed_table
from mbt_bayes.core.trees import Trees
from mbt_bayes.data.rates import GlobalRates

Mask = NDArray[np.bool_]  # one entry a class
FEW = 10  # females, deaths or births: a count of this size is uncertain by a third
_LARGE_SHARE, _MOST, _NEARLY_ALL = 0.1, 0.5, 0.85  # of a total, from ages with no data
_ADULT_CLASSES = 3  # with births, the fewest from which adult rates can be carried on
_GRID = 200  # points, at least, over which continuous survival is integrated


def seen_classes(rates: GlobalRates) -> dict[str, Mask]:
    """For mortality and for fertility, the classes in which it was observed."""
    mortality, fertility = np.isfinite(observed_table(rates)).reshape(2, -1)
    return {"mortality": mortality, "fertility": fertility}


def known_through(inputs: FitInputs) -> float:
    """The greatest age to which survival is known from outside the data."""
    return max((fact.age for fact in inputs.known), default=0.0)


def spans_of(rates: GlobalRates, unseen: Mask) -> list[tuple[float, float]]:
    """From which age to which each run of these classes goes, with the ages after the last."""
    edges = np.append(rates.ages, [rates.ages[-1] + rates.widths[-1], np.inf])
    changes = np.flatnonzero(np.diff([False, *unseen, True, False]))
    return [(float(a), float(b)) for a, b in edges[changes].reshape(-1, 2) if a < b]


def _daughters_by_class(trees: Trees, rates: GlobalRates) -> Array:
    """A newborn's mean daughters in each closed class: (trees, classes)."""
    closed = np.isfinite(rates.widths)
    ages, widths = rates.ages[closed], rates.widths[closed]
    return trees.daughter_share * trees.survival(ages) * trees.fertility(ages, widths)


def _time_by_class(trees: Trees, rates: GlobalRates) -> Array:
    """A newborn's mean time in each closed class, with a constant hazard over each part of it."""
    closed = np.isfinite(rates.widths)
    parts = 1 if trees.step else -(-_GRID // closed.sum())
    lengths = np.repeat(rates.widths[closed] / parts, parts)
    alive = np.maximum(trees.survival(np.append(0, np.cumsum(lengths))), 1e-300)
    hazard = np.maximum(-np.diff(np.log(alive)), 1e-12)
    lived = alive[:, :-1] * lengths * -np.expm1(-hazard) / hazard
    return lived.reshape(len(trees), -1, parts).sum(2)


def _share(by_class: Array, total: Array, rates: GlobalRates, unseen: Mask) -> Array:
    """What is not in the closed classes lies in an open class, or beyond the data."""
    closed = np.isfinite(rates.widths)
    shares = by_class / np.maximum(total, 1e-300)[:, None]
    share = shares[:, unseen[closed]].sum(1)
    if closed[-1] or unseen[-1]:
        share += 1 - shares.sum(1)
    return np.where(total > 0, share, 0)


class _Oldest(NamedTuple):
    """Observed rates, pooled over the oldest adult classes that hold enough deaths."""

    first: int
    mortality: float
    fertility: float


def _oldest(rates: GlobalRates) -> _Oldest:
    """The rates are NaN if the data end in an open class, or in classes of unlike widths."""
    followed = np.where(np.isfinite(rates.mortality), np.nan_to_num(rates.at_risk, nan=1e6), 0)
    deaths = followed * np.nan_to_num(rates.mortality)
    enough = np.flatnonzero(np.cumsum(deaths[::-1])[::-1] >= FEW)
    first = int(max(enough.max(initial=0), np.argmax(rates.fertility > 0)))
    widths, followed, fertility = rates.widths[first:], followed[first:], rates.fertility[first:]
    if not (followed.any() and np.isfinite(widths[-1]) and np.allclose(widths, widths[0])):
        return _Oldest(first, np.nan, np.nan)
    counted = followed * np.isfinite(fertility)
    return _Oldest(
        first,
        min(max(deaths[first:].sum(), 0.5) / followed.sum(), 1),
        counted @ np.nan_to_num(fertility) / counted.sum() if counted.any() else np.nan,
    )


def _in_words(rates: GlobalRates, unseen: Mask) -> str:
    """The ages of these classes, and those beyond the data."""
    spans = spans_of(rates, unseen)
    words = [f"{a:g} or more" if np.isinf(b) else f"{a:g} to {b:g}" for a, b in spans]
    if len(words) < 4:
        return f"{' and '.join(words)} {rates.time_unit}"
    return f"{words[0]} and {words[-1]} {rates.time_unit}, and others"


def extrapolation_caveats(trees: Trees, rates: GlobalRates) -> Iterator[Caveat]:
    """One for R0 and one for life expectancy, if much of it comes from ages with no data.

    A prior that ages females quickly would itself make that share look small. So the share is also
    found with no ageing: as if females went on at the rates observed in the oldest of them.
    """
    seen = seen_classes(rates)
    # The young ages have a caveat of their own, or else a known survival.
    young = np.arange(len(rates)) < np.argmax(seen["mortality"])
    first, mortality, fertility = _oldest(rates)
    totals = []
    if trees.has_fertility and seen["fertility"].any():
        by_class, each_class = _daughters_by_class(trees, rates), trees.daughter_share * fertility
        totals.append(("R0", "fertility", by_class, trees.net_reproduction(), each_class))
    if seen["mortality"].any():
        by_class, each_class = _time_by_class(trees, rates), rates.widths[-1] * (1 - mortality / 2)
        totals.append(
            ("life expectancy", "mortality", by_class, trees.life_expectancy(), each_class)
        )
    for name, curve, by_class, total, each_class in totals:
        unseen = ~seen[curve] & ~young
        fitted = ageless = float(np.median(_share(by_class, total, rates, unseen)))
        risk = "It is too high if females do worse there than guessed, and too low if better."
        if np.isfinite(each_class):
            last = np.flatnonzero(seen[curve])[-1] + 1
            alive = trees.survival([rates.ages[first]])[:, 0] * (1 - mortality) ** (last - first)
            within = by_class[:, :last].sum(1)
            whole = within + alive * each_class / mortality
            ageless = float(np.median(1 - within / np.maximum(whole, 1e-300)))
            risk += (
                f" The fit gives {np.median(total):.3g}. If females went on as the oldest observed "
                f"do, it would be {np.median(whole):.3g}, with {ageless:.0%} from later ages; if "
                f"none went on at all, {np.median(within):.3g}."
            )
        if (share := max(fitted, ageless)) <= _LARGE_SHARE:
            continue
        shares = f"About {fitted:.0%}" if fitted > 0.75 * share else f"Up to {share:.0%}"
        also = ", and growth and the risks of extinction share that doubt" * (name == "R0")
        text = (
            f"{shares} of {name} comes from ages with no data ({_in_words(rates, unseen)}){also}. "
            f"{risk} Get data at those ages, or rely on the curves at the others."
        )
        few_adults = np.sum(rates.fertility > 0) < _ADULT_CLASSES
        yield Caveat(
            text,
            f"{name} {'mostly' if share > _MOST else 'partly'} extrapolated",
            WHOLE_LIFE if name == "R0" else {"life_expectancy"},
            severe=fitted > (_MOST if few_adults else _NEARLY_ALL),
        )


def break_even_survival(trees: Trees, rates: GlobalRates, first: int) -> Array:
    """Each tree's survival to class ``first`` that gives R0 = 1, if no one breeds before it."""
    later = trees.net_reproduction() - _daughters_by_class(trees, rates)[:, :first].sum(1)
    return trees.survival([rates.ages[first]])[:, 0] / np.maximum(later, 1e-300)
