"""Numbers in words, to no more digits than a reader can use."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from mbt_bayes.core.caveats import Caveat, labels

MISSING = "\N{EN DASH}"


def figure(value: float) -> str:
    """Three significant digits, with a real minus sign, and no exponent at ordinary sizes."""
    if math.isnan(value):
        return MISSING
    if math.isinf(value):
        return "unbounded"
    if value == 0 or not 5e-5 <= abs(value) < 1e9:
        text = f"{value + 0.0:.2g}"
    else:
        rounded = float(f"{value:.3g}")
        decimals = max(2 - math.floor(math.log10(abs(rounded))), 0)
        text = f"{rounded:,.{min(decimals, 4)}f}"
    return text.replace("-", "\N{MINUS SIGN}")


def count(value: float) -> str:
    """A number of animals."""
    return f"{value:,.0f}" if value < 1e6 else figure(value)


def chance(probability: float) -> str:
    """A percentage that never claims certainty."""
    if math.isnan(probability):
        return MISSING
    if probability < 0.001:
        return "under 0.1%"
    if probability > 0.99:
        return "over 99%"
    return f"{probability:.1%}" if probability < 0.0995 else f"{probability:.0%}"


def change(growth_rate: float) -> str:
    """A growth rate r as the signed percentage by which numbers change in one unit of time."""
    percent = 100 * math.expm1(min(growth_rate, 50))
    rounded = float(f"{percent:.2g}")
    text = f"{rounded:+,.0f}" if abs(rounded) >= 10 else f"{rounded:+#.2g}"
    return text.replace("-", "\N{MINUS SIGN}") + "%"


def interval(band: Iterable[Any], show: Callable[[float], str] = figure) -> str:
    """An estimate, and in brackets its lower and upper limits if it has them."""
    estimate, lower, upper = map(float, band)
    if math.isnan(estimate):
        return MISSING
    if math.isnan(lower) or show(lower) == show(upper):
        return show(estimate)
    return f"{show(estimate)} ({show(lower)} to {show(upper)})"


def duration(length: float, unit: str) -> str:
    """As in "1 year" and "20 years"."""
    return f"{length:,g} {unit.removesuffix('s') if length == 1 else unit}"


def within(horizon: float, unit: str) -> str:
    """When extinction is judged."""
    return "at any time" if math.isinf(horizon) else f"within {duration(horizon, unit)}"


def females(number: int) -> str:
    """As in "1 female" and "12 females"."""
    return f"{number:,} female{'' if number == 1 else 's'}"


def males(number: int) -> str:
    """As in "1 male" and "12 males"."""
    return f"{number:,} male{'' if number == 1 else 's'}"


def animals(of_females: int, of_males: int | None) -> str:
    """As in "12 females and 6 males"."""
    return females(of_females) + (f" and {males(of_males)}" if of_males else "")


def listed(words: Iterable[str], joiner: str = "and") -> str:
    """As in "a, b and c"."""
    *others, last = words
    return f"{', '.join(others)} {joiner} {last}" if others else last


def unless_withheld(text: str, caveats: Iterable[Caveat]) -> str:
    """A table's cell, or else why it is not given."""
    severe = labels(caveat for caveat in caveats if caveat.severe)
    return f"withheld: {severe}" if severe else text
