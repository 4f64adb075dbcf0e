"""The rules that life vectors and sightings must keep, checked once when they are made."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from mbt_bayes.data.covariates import checked_covariates, checked_yearly
from mbt_bayes.data.findings import Finding
from mbt_bayes.data.histories import DEAD, MISSED, SEEN, SEX_LEVELS, UNKNOWN, UNSURVEYED, FlatLives
from mbt_bayes.data.limits import MAX_CLASSES, MAX_COUNT
from mbt_bayes.data.rates import checked_share
from mbt_bayes.errors import DataError


def _refuse(bad: NDArray[np.bool_], fault: str) -> None:
    if bad.any():
        others = f" ({bad.sum() - 1} more like it)" if bad.sum() > 1 else ""
        raise DataError(f"The life vector at index {bad.argmax()}{others} {fault}.")


def checked_fields(
    codes: NDArray,
    offsets: NDArray,
    width: Any = 1.0,
    entry: ArrayLike | None = None,
    ids: Iterable[object] | None = None,
    daughter_share: float = 1.0,
    time_unit: str = "years",
    label: str = "",
    notes: Iterable[str] = (),
    entry_max: ArrayLike | None = None,
    birth_years: ArrayLike | None = None,
    covariates: Mapping[str, Any] | None = None,
    yearly: pd.DataFrame | None = None,
    sightings: Any = None,
    sexes: str = "female",
    findings: Iterable[Sequence[Any]] = (),
    whole_population: bool = False,
    unknown_mothers: Mapping[Any, int] | None = None,
    arrivals: Mapping[Any, int] | None = None,
    sexed_young: Sequence[int] | None = None,
) -> dict[str, Any]:
    """The fields of lives, from the arguments of their constructor. Arrays are made read-only."""
    check_codes(codes, offsets)
    size = len(offsets) - 1
    names = np.array([str(i) for i in (range(1, size + 1) if ids is None else ids)], object)
    if len(names) != size:
        raise DataError(f"There are {len(names)} ids for {size} life vectors.")
    least = one_a_life("entry", 0 if entry is None else entry, size)
    oldest = least if entry_max is None else one_a_life("entry_max", entry_max, size)
    if birth_years is not None:
        birth_years = one_a_life("birth_years", birth_years, size)
    own = checked_covariates(covariates, offsets)
    if sexes != "female":
        own["sex"] = checked_sexes(sexes, own.get("sex"), size)
    checked = {
        "codes": codes.astype(np.int32),
        "offsets": offsets.astype(np.int64),
        "width": checked_width(width),
        "entry": least,
        "ids": names,
        "daughter_share": checked_share(daughter_share),
        "time_unit": time_unit,
        "label": label,
        "notes": tuple(notes),
        "entry_max": oldest,
        "birth_years": birth_years,
        "covariates": own,
        "yearly": None if yearly is None else checked_yearly(yearly, taken=own),
        "sightings": None if sightings is None else flat_sightings(sightings, offsets),
        "sexes": sexes,
        "findings": tuple(Finding(kind, text, tuple(rates)) for kind, text, rates in findings),
        "whole_population": bool(whole_population),
        "unknown_mothers": numbers_by_year(unknown_mothers),
        "arrivals": numbers_by_year(arrivals),
        "sexed_young": None if sexed_young is None else tuple(map(int, sexed_young)),
    }
    for value in (*checked.values(), *own.values()):
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
    return checked


def check_codes(codes: NDArray, offsets: NDArray) -> None:
    """Refuse vectors that are not in the paper's coding."""
    lengths = np.diff(offsets)
    if len(lengths) == 0:
        raise DataError("There are no life vectors.")
    if codes.ndim != 1:
        raise DataError("Each life vector must be a flat list of whole numbers.")
    _refuse(lengths == 0, "is empty")
    _refuse(lengths > MAX_CLASSES + 1, f"is longer than the limit of {MAX_CLASSES:,} classes")
    early_death = codes == DEAD
    early_death[offsets[1:][lengths > 1] - 1] = False
    for bad, fault in (
        (codes != np.round(codes), "has an entry that is not a whole number; -2 is unknown"),
        (codes < UNKNOWN, "has a negative entry other than -1 (died) and -2 (unknown)"),
        (codes > MAX_COUNT, f"has a count above the limit of {MAX_COUNT:,} offspring a class"),
        (early_death, "has a -1 that is not its last entry, or has no class before it"),
    ):
        _refuse(np.logical_or.reduceat(bad, offsets[:-1]), fault)


def checked_width(width: Any) -> float | tuple[float, ...]:
    """One width for all classes, or one each."""
    try:
        values = np.asarray(width, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim > 1 or not np.all(np.isfinite(values) & (values > 0)):
        raise DataError(f"width must be a positive number, or one for each class; got {width!r}.")
    return tuple(values.tolist()) if values.ndim else float(values)


def one_a_life(name: str, values: ArrayLike, size: int) -> NDArray[np.float64]:
    """A number for each of ``size`` lives, from one for all or one each."""
    try:
        return np.broadcast_to(np.asarray(values, float), size).copy()
    except (TypeError, ValueError) as error:
        what = "year" if name == "birth_years" else "age"
        raise DataError(f"{name} must be one {what}, or one for each of {size} lives.") from error


def checked_sexes(sexes: str, sex: Any, size: int) -> pd.Categorical:
    """The covariate of lives of both sexes, with both levels even if one does not occur."""
    if sexes != "both" or sex is None or len(sex) != size or not set(sex) <= set(SEX_LEVELS):
        raise DataError(
            "sexes is 'female', or 'both' with a covariate sex that is 'female' or 'male' for "
            "each life."
        )
    return pd.Categorical(list(sex), SEX_LEVELS)


def numbers_by_year(numbers: Mapping[Any, int] | None) -> dict[int, int]:
    """Whole numbers in order of year. A saved fit holds the years as text."""
    return dict(sorted((int(year), int(n)) for year, n in (numbers or {}).items()))


def flat_sightings(sightings: Any, offsets: NDArray) -> NDArray[np.int8]:
    """One sighting for each code, from one sequence a life or from those laid end to end."""
    wanted = (
        f"sightings must hold one sequence a life, as long as her vector, of {SEEN} (seen), "
        f"{MISSED} (missed) and {UNSURVEYED} (no fieldwork)."
    )
    try:
        if not (isinstance(sightings, np.ndarray) and sightings.shape == (offsets[-1],)):
            rows = list(sightings)
            if [len(row) for row in rows] != np.diff(offsets).tolist():
                raise ValueError("the lengths differ")
            sightings = np.concatenate(rows)
        flat = sightings.astype(float)
    except (TypeError, ValueError) as error:
        raise DataError(wanted) from error
    if flat.ndim != 1 or not np.isin(flat, (SEEN, MISSED, UNSURVEYED)).all():
        raise DataError(wanted)
    return flat.astype(np.int8)


def check_lives(lives: FlatLives) -> None:
    """Refuse entry ages, years and sightings that contradict the vectors."""
    first = lives.entry_class
    late = ~np.isclose(lives.edges[first], lives.entry, rtol=1e-9, atol=0)
    late |= first >= np.diff(lives.offsets) - lives.died
    _refuse(late, "has an entry age that is not the start of a class in which she was alive")
    _refuse_codes(
        lives,
        ~lives.entered & (lives.codes != UNKNOWN),
        "has a count before her entry age. Vectors start at birth, with -2 for each class "
        "before entry",
    )
    _refuse(
        ~(lives.entry_max >= lives.entry),
        "has an entry_max that is missing or below her entry age; inf stands for no upper limit",
    )
    if lives.birth_years is not None:
        _refuse(np.isinf(lives.birth_years), "has an infinite birth year; NaN stands for unknown")
    elif lives.yearly is not None:
        raise DataError("A yearly table needs calendar years: give birth_years as well.")
    if lives.sightings is not None:
        _check_sightings(lives, lives.sightings)


def _check_sightings(lives: FlatLives, sightings: NDArray[np.int8]) -> None:
    at_entry = sightings[lives.offsets[:-1] + lives.entry_class]
    _refuse(at_entry != SEEN, "is not seen at her entry age, which is that of her first sighting")
    _refuse_codes(
        lives,
        ~lives.observed & (sightings != UNSURVEYED),
        f"has a sighting other than {UNSURVEYED} before her entry age or on her closing -1",
    )
    _refuse_codes(
        lives,
        (lives.codes >= 0) & (sightings != SEEN),
        "has a count on an occasion on which she was not seen; write -2 there",
    )


def _refuse_codes(lives: FlatLives, bad: NDArray[np.bool_], fault: str) -> None:
    _refuse(np.logical_or.reduceat(bad, lives.offsets[:-1]), fault)
