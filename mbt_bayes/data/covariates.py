"""Covariates of animals and of years, each held as floats or as categories of text."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mbt_bayes.errors import DataError

Column: TypeAlias = "NDArray[Any] | pd.Categorical"

# Formulas or the long table give these names a meaning of their own.
RESERVED = frozenset(
    {"id", "age", "year", "offspring", "fate", "width", "seen", "birth_year", "entry_age"}
    | {"entry_age_max", "daughter_share", "time_unit", "life_number", "covariates"}
)
_NUMBERS = {"integer", "floating", "mixed-integer-float", "boolean", "decimal", "empty"}


def checked_covariates(given: Mapping[str, Any] | None, offsets: NDArray) -> dict[str, Column]:
    """Each covariate with one value a life, or with one for each code, laid end to end."""
    if given is None:
        return {}
    if not isinstance(given, Mapping | pd.DataFrame):
        raise DataError('covariates must map names to values, such as {"site": ["north", ...]}.')
    return {
        _checked_name(name): _column(name, _flat(name, values, offsets))
        for name, values in given.items()
    }


def checked_yearly(table: pd.DataFrame, taken: Collection[str]) -> pd.DataFrame:
    """A copy of the table in order of year; ``taken`` are the names of the animals' covariates."""
    if not isinstance(table, pd.DataFrame):
        raise DataError("yearly must be a DataFrame indexed by year, with a column a covariate.")
    if "year" in table.columns:
        table = table.set_index("year")
    years = np.asarray(pd.to_numeric(table.index.to_numpy(object), errors="coerce"), float)
    if not np.all(np.isfinite(years) & (years == np.round(years))):
        raise DataError("The yearly table must be indexed by whole years, with none missing.")
    index = pd.Index(years.astype(np.int64), name="year")
    if index.has_duplicates:
        raise DataError(
            f"The yearly table has several rows for {index[index.duplicated()][0]}. Keep one."
        )
    for name in table.columns:
        if _checked_name(name) in taken or list(table.columns).count(name) > 1:
            raise DataError(f"Two covariates are named {name!r}. Rename that of the yearly table.")
    columns = {name: _column(name, values) for name, values in table.items()}
    return pd.DataFrame(columns, index=index).sort_index()


def same_values(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """Whether two tables of equal length have the same columns, up to order and rounding."""

    def same(a: pd.Series, b: pd.Series) -> bool:
        if a.dtype == "category" or b.dtype == "category":
            return a.astype(object).equals(b.astype(object))
        return np.allclose(a, b, rtol=1e-9, atol=0, equal_nan=True)

    return set(first) == set(second) and all(same(first[name], second[name]) for name in first)


def _checked_name(name: object) -> str:
    if not isinstance(name, str) or not name.strip():
        raise DataError(f"A covariate's name must be text; got {name!r}.")
    if name in RESERVED:
        raise DataError(f"A covariate cannot be named {name!r}, which has a meaning. Rename it.")
    return name


def _flat(name: str, values: Any, offsets: NDArray) -> Any:
    lengths = np.diff(offsets).tolist()
    wanted = (
        f"The covariate {name!r} must have one value for each of the {len(lengths)} lives, or one "
        "sequence a life that is as long as her vector"
    )
    if not pd.api.types.is_list_like(values) or isinstance(values, Mapping | set):
        raise DataError(f"{wanted}.")
    if getattr(values, "ndim", None) == 1 and values.dtype != object:
        if len(values) not in (len(lengths), offsets[-1]):
            raise DataError(f"{wanted}; it has {len(values)}.")
        return values
    rows = list(values)
    nested = [pd.api.types.is_list_like(row) for row in rows]
    if len(rows) != len(lengths) and (any(nested) or len(rows) != offsets[-1]):
        raise DataError(f"{wanted}; it has {len(rows)}.")
    if not any(nested):
        return rows
    for index, (row, length) in enumerate(zip(rows, lengths, strict=True)):
        if not nested[index] or len(row) != length:
            raise DataError(f"{wanted}; the vector at index {index} has {length} entries.")
    return [value for row in rows for value in row]


def _column(name: str, values: Any) -> Column:
    series = pd.Series(values, dtype=object if isinstance(values, list) else None)
    if series.dtype == "category":
        levels = [str(level) for level in series.cat.categories]
        return pd.Categorical.from_codes(series.cat.codes, levels)
    known = series.dropna()
    kind = pd.api.types.infer_dtype(known) if len(known) else "empty"
    if kind == "string":
        return _column(name, series.astype("category"))
    if kind not in _NUMBERS:
        raise DataError(
            f"The covariate {name!r} must be all numbers, all booleans or all text, with None "
            "where it is missing."
        )
    numbers = np.full(len(series), np.nan)
    numbers[series.notna().to_numpy()] = known.to_numpy(float)
    if np.isinf(numbers).any():
        raise DataError(f"The covariate {name!r} has an infinite value; NaN stands for missing.")
    return numbers
