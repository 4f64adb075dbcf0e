"""Checks on the numbers in a scenario, and the range that may stand for a number."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, is_dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from mbt_bayes.errors import DataError, whole_number

MAX_FEMALES = 10**9
SEXES = ("females", "males")
ALWAYS = (0.0, math.inf)

Uncertain: TypeAlias = Any  # a float, or a Between
Deaths: TypeAlias = Any  # an Uncertain, or a mapping to them from sexes, ages or both


def number(name: str, value: Any, high: float = math.inf, *, positive: bool = False) -> float:
    """A finite number from 0 to ``high``, or an error that names it."""
    real = isinstance(value, Real) and not isinstance(value, bool)
    if real and 0 <= value <= min(high, 1e300) and (value > 0 or not positive):
        return float(value)
    wanted = "above 0" if positive else "of at least 0"
    wanted += f" and at most {high:g}" if high < math.inf else ""
    raise DataError(f"{name} must be a finite number {wanted}; got {value!r}.")


@dataclass(frozen=True)
class Between:
    """A number that is known only to lie in a range. Each run draws its own value, uniformly.

    It may stand for a change, deaths at release, a capacity, or any number of a catastrophe, of
    dispersal or of inbreeding. ``float`` of it is the middle of the range.
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        low, high = (number("Each end of Between", end) for end in (self.low, self.high))
        if high < low:
            raise DataError(f"Between takes the lower end first; got {low:g} and {high:g}.")
        vars(self).update(low=low, high=high)

    def __float__(self) -> float:
        return (self.low + self.high) / 2

    def __format__(self, form: str) -> str:
        return f"between {self.low:{form}} and {self.high:{form}}" if form else repr(self)


def ranges_in(value: Any, path: str = "") -> Iterator[tuple[str, Between]]:
    """Each ``Between`` inside a value, with the path to it, such as "moves[0].deaths"."""
    if isinstance(value, Between):
        yield path, value
    elif isinstance(value, tuple):
        for place, item in enumerate(value):
            yield from ranges_in(item, f"{path}[{place}]")
    elif is_dataclass(value) or isinstance(value, dict):
        for key, item in (value if isinstance(value, dict) else vars(value)).items():
            name = key if isinstance(key, str) else f"{key:g}"
            yield from ranges_in(item, f"{path}.{name}" if path else name)


def uncertain(name: str, value: Any, high: float = math.inf) -> Uncertain:
    """``number``, or a range of them. Each use of a range is a copy, and is drawn on its own."""
    if isinstance(value, Between):
        return Between(value.low, number(name, value.high, high))
    return number(name, value, high)


def head_count(name: str, value: Any, low: int = 0) -> int:
    """A whole number of animals."""
    whole = isinstance(value, float) and value.is_integer()
    return whole_number(name, int(value) if whole else value, low, MAX_FEMALES)


def checked_capacity(value: Any) -> Uncertain:
    """A number of animals, a range of them, or None."""
    if isinstance(value, Between):
        return uncertain("capacity", value, MAX_FEMALES)
    return None if value is None else head_count("capacity", value, 1)


def items_of(name: str, given: Any, example: str) -> list[tuple[Any, Any]]:
    """The items of what must be a mapping."""
    if not hasattr(given, "items"):
        raise DataError(f"{name} must map {example}; got {given!r}.")
    return list(given.items())


def by_age(name: str, given: Any, sex: str = "females") -> dict[float, int]:
    """Numbers of animals by age, youngest first."""
    counts: dict[float, int] = {}
    for key, count in items_of(name, given, f"ages to numbers of {sex}, as in {{1: 10}}"):
        age = number(f"An age in {name}", key)
        counts[age] = counts.get(age, 0) + head_count(f"The number aged {age:g} in {name}", count)
    return dict(sorted(counts.items()))


def ages_by_id(given: Any) -> dict[str, float]:
    """The ages of animals of a pedigree."""
    pairs = items_of("ids", given, 'ids in the pedigree to ages, as in {"F12": 2}')
    return {str(name): number(f"The age of {name} in ids", age) for name, age in pairs}


def all_of(name: str, given: Any, *kinds: type) -> tuple:
    """One value of these kinds, or a list of them, as a tuple."""
    items: Any = [given] if isinstance(given, kinds) else given
    if not isinstance(items, list | tuple) or not all(isinstance(item, kinds) for item in items):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise DataError(f"{name} must be a list of {wanted}; got {given!r}.")
    return tuple(items)


def span(name: str, given: Any) -> tuple[float, float]:
    """A range of ages or times, which includes its start and not its end."""
    try:
        first, last = given
    except (TypeError, ValueError):
        raise DataError(f"{name} must be a pair, from and to; got {given!r}.") from None
    first = number(f"The first of {name}", first)
    last = math.inf if last in (None, math.inf) else number(f"The second of {name}", last)
    if last <= first:
        raise DataError(
            f"{name} must end after they start; got {given!r}. The second "
            f"{'age' if name == 'ages' else 'time'} is not included, so one class is "
            f"({first:g}, {first + 1:g})."
        )
    return first, last


def checked_sex(given: Any) -> str | None:
    """One of ``SEXES``, or None for both."""
    if given not in (None, *SEXES, "female", "male"):
        raise DataError(f'sex must be "females" or "males", or left out for both; got {given!r}.')
    return given and given.removesuffix("s") + "s"


def checked_covariates(given: Any) -> dict[str, Any]:
    """One value for each name."""
    pairs = items_of("covariates", given, 'names to values, as in {"site": "north"}')
    for name, value in pairs:
        if not isinstance(name, str) or not np.isscalar(value):
            raise DataError(f"covariates must give each name one value; got {name!r}: {value!r}.")
    return dict(pairs)


def checked_deaths(name: str, given: Any, by_sex: bool = True) -> Deaths:
    """A probability of death, which may depend on sex, on age, or on sex and then age."""
    if not isinstance(given, Mapping) or not given:
        return uncertain(name, given, 1)
    if by_sex and any(isinstance(key, str) for key in given):
        sexes = {checked_sex(key): value for key, value in given.items()}
        if set(sexes) != set(SEXES):
            raise DataError(f'{name} by sex must give both "females" and "males"; got {given!r}.')
        return {sex: checked_deaths(f"{name} of {sex}", sexes[sex], False) for sex in SEXES}
    ages = {number(f"An age in {name}", age): value for age, value in given.items()}
    return {age: uncertain(f"{name} at age {age:g}", ages[age], 1) for age in sorted(ages)}


def deaths_of(deaths: Deaths, sex: str, age: float) -> Uncertain:
    """For one sex and age. A listed age's value holds up to the next, and the first's below it."""
    if isinstance(deaths, dict) and sex in deaths:
        deaths = deaths[sex]
    if isinstance(deaths, dict):
        return deaths[max((start for start in deaths if start <= age + 1e-9), default=min(deaths))]
    return deaths
