"""Data as a plain ``xarray.Dataset``, which netCDF holds with no pickle.

Arrays are variables, and the other fields are JSON in the attribute ``fields``. Covariates are
numbered variables, since netCDF forbids some names; the attributes ``covariates`` and ``yearly``
list the name of each, with its levels if it is text.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mbt_bayes.data.covariates import Column
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.data.rates import GlobalRates

_YEARS = "yearly_years"


def to_dataset(data: LifeVectors | GlobalRates) -> xr.Dataset:
    """Everything that the data hold."""
    values = {field.name: getattr(data, field.name) for field in fields(data)}
    tables = {"covariates": values.pop("covariates", None), "yearly": values.pop("yearly", None)}
    arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    others = {name: value for name, value in values.items() if name not in arrays}
    attributes = {"kind": type(data).__name__, "fields": json.dumps(others)}
    if tables["yearly"] is not None:
        arrays[_YEARS] = tables["yearly"].index.to_numpy()
    for kind, table in tables.items():
        if table is not None:
            attributes[kind], columns = _encoded(kind, table)
            arrays |= columns
    return xr.Dataset({k: (f"{k}_index", v) for k, v in arrays.items()}, attrs=attributes)


def from_dataset(dataset: xr.Dataset) -> LifeVectors | GlobalRates:
    """The data that :func:`to_dataset` was given, in this or any earlier version."""
    values: dict[str, Any] = {str(name): dataset[name].values for name in dataset.data_vars}
    values |= json.loads(dataset.attrs["fields"])
    if dataset.attrs["kind"] != "LifeVectors":
        return GlobalRates(width=values.pop("widths"), **values)
    if "covariates" in dataset.attrs:
        values["covariates"] = _decoded("covariates", dataset.attrs["covariates"], values)
    if "yearly" in dataset.attrs:
        columns = _decoded("yearly", dataset.attrs["yearly"], values)
        values["yearly"] = pd.DataFrame(columns, index=values.pop(_YEARS))
    return LifeVectors.from_flat(**values)


def _encoded(kind: str, table: Mapping[str, Any]) -> tuple[str, dict[str, np.ndarray]]:
    """The names and levels as JSON, and an array of numbers for each column."""
    levels, arrays = {}, {}
    for number, (name, column) in enumerate(table.items()):
        text = pd.Categorical(column) if column.dtype == "category" else None
        levels[name] = None if text is None else text.categories.tolist()
        arrays[f"{kind}_{number}"] = np.asarray(column if text is None else text.codes)
    return json.dumps(levels), arrays


def _decoded(kind: str, levels: str, arrays: dict[str, Any]) -> dict[str, Column]:
    """The columns that :func:`_encoded` made, taken out of ``arrays``."""
    columns = {}
    for number, (name, words) in enumerate(json.loads(levels).items()):
        values = arrays.pop(f"{kind}_{number}")
        columns[name] = values if words is None else pd.Categorical.from_codes(values, words)
    return columns
