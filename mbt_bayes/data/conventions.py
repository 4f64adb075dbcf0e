"""The ways of stating mortality and fertility, and their conversion to the package's own.

That is the probability of dying in a class, and the offspring in it of a female alive at its
start. Where a conversion needs the course of mortality inside a class, the hazard is constant.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.data.arrays import Floats
from mbt_bayes.data.limits import MAX_FERTILITY
from mbt_bayes.errors import DataError

Columns = Mapping[str, Floats]

# In order of preference, for a table that holds several.
MORTALITY = {
    "mortality": "the probability of dying in the class",
    "survival": "the probability of surviving the class",
    "death_rate": "a central rate, deaths per unit of time lived",
    "yearly_mortality": "the probability of dying in one unit of time inside the class",
    "deaths": "the number of deaths",
    "alive": "the number alive at the start of the class, which is also the number at risk",
    "survivorship": "survivorship to the start of the class, whose radix is no number at risk",
}
FERTILITY = {
    "fertility": "offspring in the class for each female alive at its start",
    "birth_rate": "births per unit of time lived",
    "yearly_fertility": "offspring in one unit of time for each female alive at its start",
    "births": "the number of births",
}
_PROBABILITIES = ("mortality", "survival", "yearly_mortality")
_LARGEST = 1e15


def impossible(columns: Columns) -> Iterator[tuple[str, NDArray[np.bool_], str]]:
    """Each column's name, a mask of classes whose value cannot be, and the reason."""
    for name, values in columns.items():
        yield name, values < 0, "is negative"
        if name in _PROBABILITIES:
            yield name, values > 1, "is above 1, which a probability cannot be"
        else:
            limit = MAX_FERTILITY if name in FERTILITY and name != "births" else _LARGEST
            yield name, values > limit, f"is above the limit of {limit:,.0f}"
        if name in ("alive", "survivorship"):
            known = np.flatnonzero(values >= 0)
            rises = np.zeros(len(values), dtype=bool)
            rises[known[1:]] = values[known[1:]] > values[known[:-1]]
            yield name, rises, "is higher than at the age before, so it does not follow a cohort"
    if "deaths" in columns and "at_risk" in columns:
        yield "deaths", columns["deaths"] > columns["at_risk"], "is above the number at risk"
    for name in ("deaths", "births"):
        base = denominator(columns, name)
        if name in columns and base is not None:
            yield name, (columns[name] > 0) & (columns[base] == 0), "has nobody at risk"


def denominator(columns: Columns, count: str) -> str | None:
    """The column that a count of deaths or of births is divided by."""
    mothers = ("fertility_at_risk",) if count == "births" else ()
    return next((n for n in (*mothers, "exposure", "at_risk", "alive") if n in columns), None)


def ratio(top: Floats, bottom: Floats) -> Floats:
    """``top / bottom``, unknown where the bottom is not positive."""
    with np.errstate(over="ignore"):
        return np.divide(top, bottom, out=np.full(len(bottom), np.nan), where=bottom > 0)


def hazard_of(mortality: Floats, widths: Floats | float) -> Floats:
    """The constant hazard that gives each probability of dying; infinite for certain death."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return -np.log1p(-mortality) / widths


def time_lived(hazard: Floats, widths: Floats) -> Floats:
    """Mean time spent in a class by those who enter it; half of it if all of them die there."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        time = np.where(hazard == 0, widths, -np.expm1(-hazard * widths) / hazard)
    time = np.where(np.isinf(hazard), widths / 2, time)
    return np.where(np.isinf(time), np.nan, time)


def converted(columns: Columns, widths: Floats, notes: list[str]) -> dict[str, Floats]:
    """The fields of a table from columns in any convention; ``hazard`` stands for the open rate."""
    unknown = np.full(len(widths), np.nan)
    columns = dict(columns)
    mortality, hazard, slope = _mortality(columns, widths)
    is_open = np.isinf(widths)
    if "open_rate" in columns:
        hazard = np.where(is_open & ~np.isnan(columns["open_rate"]), columns["open_rate"], hazard)
    steps = np.ones(len(widths))
    if is_open[-1] and 0 < mortality[-1] < 1:
        step = widths[-2] if len(widths) > 1 else 1.0
        hazard[-1], steps[-1] = hazard_of(mortality[-1:], step)[0], 1 / mortality[-1]
        notes.append(
            f"All die in an open class, so its mortality of {mortality[-1]:g} and its fertility "
            f"are taken to hold anew for every further {step:g} of age."
        )
    time = time_lived(hazard, widths)
    at_risk = columns.get("at_risk", columns.get("alive", unknown))
    if "exposure" in columns and "at_risk" not in columns:
        at_risk = ratio(columns["exposure"], time)
    fertility, factor = _fertility(columns, hazard, time, steps)
    lost = ~np.isnan(fertility) & np.isnan(factor) & (fertility > 0)
    if lost.any():
        notes.append(
            f"Fertility is unknown in {lost.sum()} class(es) whose mortality is unknown: a rate "
            "per unit of time cannot be turned into offspring per female without it."
        )
    return {
        "mortality": np.where(is_open, np.nan, mortality),
        "fertility": np.where(fertility == 0, 0.0, fertility * factor),
        "hazard": hazard,
        "at_risk": at_risk,
        "fertility_at_risk": columns.get("fertility_at_risk", at_risk),
        "mortality_se": columns.get("mortality_se", unknown) * slope,
        "fertility_se": columns.get("fertility_se", unknown) * factor,
    }


def _stated(columns: Columns, kinds: Mapping[str, str]) -> tuple[str, Floats] | None:
    """The one column of these kinds, with a count turned into a probability or a rate."""
    given = [name for name in kinds if name in columns]
    if len(given) > 1:
        raise DataError(f"Give only one of {' and '.join(given)}.")
    if not given:
        return None
    name = given[0]
    if name not in ("deaths", "births"):
        return name, columns[name]
    base = denominator(columns, name)
    if base is None:
        raise DataError(f"A count of {name} needs at_risk or exposure beside it.")
    per_female, per_time = ("mortality", "death_rate") if name == "deaths" else list(FERTILITY)[:2]
    return per_time if base == "exposure" else per_female, ratio(columns[name], columns[base])


def _mortality(columns: Columns, widths: Floats) -> tuple[Floats, Floats, Floats]:
    """Probability of dying, hazard, and the derivative of the first by the stated value."""
    name, values = _stated(columns, MORTALITY) or ("mortality", np.full(len(widths), np.nan))
    if "mortality_se" in columns and any(n in columns for n in ("alive", "survivorship", "deaths")):
        raise DataError("mortality_se goes with a probability or a rate, not with a count.")
    closed = np.where(np.isinf(widths), np.nan, widths)
    if name == "death_rate":
        return -np.expm1(-values * closed), values.copy(), closed * np.exp(-values * closed)
    if name == "yearly_mortality":
        hazard = hazard_of(values, 1.0)
        mortality = -np.expm1(-hazard * closed)
        return mortality, hazard, closed * ratio(1 - mortality, 1 - values)
    if name == "survival":
        values = 1 - values
    elif name != "mortality":
        values = 1 - ratio(np.append(values[1:], np.nan), values)
    return values, hazard_of(values, closed), np.ones(len(widths))


def _fertility(
    columns: Columns, hazard: Floats, time: Floats, steps: Floats
) -> tuple[Floats, Floats]:
    """Fertility as it is stated, and the factor that makes it offspring per entrant."""
    name, values = _stated(columns, FERTILITY) or ("fertility", np.full(len(time), np.nan))
    if name == "birth_rate":
        return values, time
    if name == "yearly_fertility":
        # The paper's lemma: (1 - (1 - mu)^l) / mu units of time are begun in a class of length l.
        begun = ratio(time, time_lived(hazard, np.ones(len(time))))
        return values, np.where(np.isinf(hazard), 1.0, begun)
    return values, steps
