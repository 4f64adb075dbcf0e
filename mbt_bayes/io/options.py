"""Checks on the readers' arguments, made before any file is opened."""

from __future__ import annotations

import calendar
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mbt_bayes.data.rates import share_of_daughters
from mbt_bayes.errors import DataError
from mbt_bayes.io.files.grid import cell_text
from mbt_bayes.io.report import Options, coding, naming, option
from mbt_bayes.io.tables import names

_CHOICES = {
    "layout": ("long", "wide", "vectors", "pedigree", "events", "sightings", "known-fate"),
    "sexes": ("female", "both"),
    "unlisted_young": (0,),
    "last_fate": ("died", "censored", "unknown"),
    "date_order": ("dmy", "mdy"),
    "decimal": (".", ","),
}


def checked_options(given: dict[str, Any]) -> Options:
    """The options in the form that the readers use. None means not given."""
    given = {name: value for name, value in given.items() if value is not None}
    for name, choices in _CHOICES.items():
        if name in given and given[name] not in choices:
            raise DataError(f"{option(name)} is one of {choices}; got {given[name]!r}.")
    for name in ("encoding", "time_unit", "label"):
        if not isinstance(given.get(name, ""), str):
            raise DataError(f"{option(name)} must be text; got {given[name]!r}.")
    if given.get("sexes") == "female":
        del given["sexes"]
    sex_ratio = given.pop("sex_ratio", None)
    given["daughter_share"] = share_of_daughters(given.get("daughter_share"), sex_ratio)
    given["columns"], given["aside"] = _columns(given.get("columns", {}))
    for name, check in (
        ("codes", _codes),
        ("covariates", _covariates),
        ("entry_age", _entry_age),
        ("width", _width),
        ("cohorts", _cohorts),
        ("occasions", _occasions),
        ("groups", _groups),
        ("year_start", _month),
    ):
        if name in given:
            given[name] = check(given[name])
    return Options(**given)


def _names(names: object) -> tuple[str, ...]:
    several = isinstance(names, Iterable) and not isinstance(names, str)
    return tuple(map(str, names)) if several else (str(names),)  # type: ignore[call-overload]


def _columns(columns: object) -> tuple[dict[str, tuple[str, ...]], tuple[str, ...]]:
    """The columns of each role, and what is set aside."""
    if not isinstance(columns, Mapping):
        raise DataError(
            f"columns maps roles to the names of columns, as in {naming('id', 'Ring')}."
        )
    known = [role for role in names.LIVES | names.RATES if not role.startswith("?")]
    named = {role: _names(name) for role, name in columns.items() if name is not None}
    for role, parts in named.items():
        if len(parts) != 1 and not (parts and role in names.JOINABLE):
            raise DataError(
                f"Only id and mother can span several columns, and father with them; {role} takes "
                f"one, or None. Got {columns[role]!r}."
            )
        if role not in known:
            name = parts[0]
            swapped = f" The role comes first: {naming(name, str(role))}." if name in known else ""
            raise DataError(f"{role!r} is not a role.{swapped} The roles are {', '.join(known)}.")
    return named, tuple(str(role) for role in columns if role not in named)


def _codes(codes: object) -> dict[str, dict[str, str]]:
    if not (isinstance(codes, Mapping) and all(isinstance(m, Mapping) for m in codes.values())):
        example = coding("sex", {"1": "female", "2": "male"})
        raise DataError(f"codes gives the meanings of each column's values, as in {example}.")
    return {
        str(column): {cell_text(value): cell_text(meaning) for value, meaning in meanings.items()}
        for column, meanings in codes.items()
    }


def _covariates(covariates: object) -> tuple[str, ...]:
    return tuple(dict.fromkeys(_names(covariates)))


def _entry_age(age: object) -> str:
    if isinstance(age, tuple | list) and len(age) == 2:
        return "-".join(map(cell_text, age)).replace("-inf", "+")
    return cell_text(age)


def _width(width: Any) -> float | tuple[float, ...]:
    try:
        values = np.asarray(width, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    closed = (
        values[:-1] if values.ndim == 1 and len(values) > 1 and values[-1] == np.inf else values
    )
    if values.ndim > 1 or not values.size or not np.all((closed > 1e-100) & (closed < 1e100)):
        raise DataError(f"{option('width')} is a positive number, or one a class; got {width!r}.")
    return tuple(values.tolist()) if values.ndim else float(values)


def _occasions(occasions: object) -> tuple[int, ...]:
    """Years, which may be typed as 1981-1984,1987."""
    years: list[int] = []
    for part in ",".join(_names(occasions)).split(","):
        match = re.fullmatch(r"\s*(\d{1,4})(?:\.0)?\s*(?:-\s*(\d{1,4})\s*)?", part)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not span or (years and span[0] <= years[-1]):
            raise DataError(
                "occasions lists the year of each occasion, in order, as in occasions=[2001, 2002, "
                f"2005] (--occasions 2001-2002,2005); got {occasions!r}."
            )
        years += span
    return tuple(years)


def _groups(groups: object) -> int | tuple[str, ...]:
    given = tuple(name.strip() for name in ",".join(_names(groups)).split(","))
    if len(given) == 1 and re.fullmatch(r"[1-9]\d{0,3}", given[0]):
        return int(given[0])
    if not all(given) or len(set(given)) < len(given) or given == ("0",):
        raise DataError(
            f"{option('groups')} is the number of groups, or a name for each; got {groups!r}."
        )
    return given


def _month(month: object) -> int:
    text = str(month).strip().casefold()
    for number, name in enumerate(calendar.month_name[1:], 1):
        if text.lstrip("0") == str(number) or (len(text) > 2 and name.casefold().startswith(text)):
            return number
    raise DataError(f"{option('year_start')} is a month, such as 7 or July; got {month!r}.")


def _cohorts(cohorts: object) -> tuple[int, int]:
    if isinstance(cohorts, range) and cohorts.step == 1:
        cohorts = (cohorts.start, cohorts.stop - 1)
    text = "-".join(map(str, cohorts)) if isinstance(cohorts, tuple | list) else str(cohorts)
    match = re.fullmatch(r"\s*(\d{1,9})\s*(?:[-:,]\s*(\d{1,9}))?\s*", text)
    if not match or int(match[1]) > int(match[2] or match[1]):
        raise DataError(
            "cohorts is the first and the last year of birth, as in cohorts=(1987, 2002) "
            f"(--cohorts 1987-2002); got {cohorts!r}."
        )
    return int(match[1]), int(match[2] or match[1])
