"""A formula that has met its data, and can give a design matrix for any ages and covariates."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.formulas.coding import CONTRAST, FIXED, WIGGLE, Coding
from mbt_bayes.birth_pulse.formulas.parsing import Factor, factors_of, parse, variables_of
from mbt_bayes.errors import DataError

INTERCEPT = "Intercept"


class Column(NamedTuple):
    """One column of a design matrix: the product of one column from each factor of a term."""

    name: str
    kind: str
    parts: tuple[tuple[str, int], ...]  # each factor's label, and which of its columns
    smooth: str  # the term, if it holds an s()


@dataclass(frozen=True)
class Predictor:
    """A formula, with the coding of each factor by its label.

    ``typical`` has a value for each covariate, and ``oldest`` is the last age in the data.
    """

    formula: str
    codings: Mapping[str, Coding]
    typical: Mapping[str, Any]
    oldest: float

    @classmethod
    def learned(
        cls, formula: str, rows: pd.DataFrame, weights: Array, apart: float | None = None
    ) -> Predictor:
        """From the rows that inform this rate. In s(age), ages below ``apart`` stand alone."""
        codings = {}
        for label, factor in factors_of(formula).items():
            values = _values(factor, rows)
            if values.dtype.kind == "f" and not np.isfinite(values).all():
                row = rows.iloc[np.isfinite(values).argmin()]
                where = ", ".join(f"{name} is {row[name]}" for name in factor.expression.variables)
                raise DataError(f"{label} has no finite value where {where}.")
            codings[label] = Coding.learned(
                factor, values, weights, apart if label == "s(age)" else None
            )
        typical = {name: _typical(rows[name], weights) for name in variables_of(formula) - {"age"}}
        return cls(formula, codings, typical, float(rows["age"].max()))

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Predictor:
        """The inverse of ``dataclasses.asdict``, after a trip through JSON."""
        codings = {
            label: Coding(**fields | {name: tuple(fields[name]) for name in ("levels", "usual")})
            for label, fields in record["codings"].items()
        }
        return cls(**{**record, "codings": codings})

    @cached_property
    def columns(self) -> tuple[Column, ...]:
        """What each column of ``matrix`` is."""
        return tuple(self._columns())

    def _columns(self) -> Iterator[Column]:
        spanned: set[frozenset[str]] = set()
        for term in parse(self.formula):
            labels = frozenset(factor.label for factor in term)
            choices = []
            for label in (factor.label for factor in term):
                coding = self.codings[label]
                described = [
                    (label, i, *column) for i, column in enumerate(coding.described(label))
                ]
                # R's rule: the first level is the baseline if the rest of the term is there too.
                baseline = coding.form == "levels" and labels - {label} in spanned
                choices.append(described[1:] if baseline else described)
                if coding.form == "levels" and len(labels) == 1:
                    spanned.add(frozenset())
            spanned.add(labels)
            for parts in product(*choices):
                kinds = {kind for *_, kind in parts}
                yield Column(
                    ":".join(name for _, _, name, _ in parts) or INTERCEPT,
                    next((kind for kind in (WIGGLE, FIXED) if kind in kinds), CONTRAST),
                    tuple((label, index) for label, index, *_ in parts),
                    ":".join(f.label for f in term) * any(f.form == "smooth" for f in term),
                )

    def matrix(self, rows: pd.DataFrame) -> Array:
        """The design matrix. A covariate that ``rows`` lacks is averaged over the data."""
        blocks = {
            label: self._block(factor, rows) for label, factor in factors_of(self.formula).items()
        }
        result = np.ones((len(rows), len(self.columns)))
        for j, column in enumerate(self.columns):
            for label, index in column.parts:
                result[:, j] *= blocks[label][:, index]
        return result

    def _block(self, factor: Factor, rows: pd.DataFrame) -> Array:
        coding, variables = self.codings[factor.label], sorted(factor.expression.variables)
        rows = rows.reindex(columns=variables)
        given = rows.notna().any(axis=1).to_numpy() | (not variables)
        filled = {
            name: np.where(rows[name].isna(), self.typical.get(name), rows[name].astype(object))
            for name in variables
        }
        filled_rows = pd.DataFrame(filled, rows.index).infer_objects()
        if coding.form == "levels" and "age" in variables:
            filled_rows["age"] = filled_rows["age"].clip(upper=self.oldest)
        return coding.columns(_values(factor, filled_rows), given)

    def check_setting(self, setting: Mapping[str, Any]) -> None:
        """Refuse values of covariates that would give a level, or a number, that cannot be used."""
        row = pd.DataFrame([{**self.typical, "age": self.oldest, **setting}])
        for label, factor in factors_of(self.formula).items():
            if not (names := sorted(factor.expression.variables & setting.keys())):
                continue
            levels, value = self.codings[label].levels, _values(factor, row)[0]
            asked = ", ".join(f"{name}={_shown(setting[name])}" for name in names)
            if levels and value not in levels:
                shown = ", ".join(map(_shown, levels))
                raise DataError(f"The data hold no {asked}. The levels of {label} are {shown}.")
            if not levels and not (isinstance(value, float) and np.isfinite(value)):
                raise DataError(f"With {asked}, {label} is not a finite number.")


def _shown(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else repr(value)


def _values(factor: Factor, rows: pd.DataFrame) -> np.ndarray:
    """Floats, booleans or text, one for each row."""
    columns = {
        name: rows[name].to_numpy(float if pd.api.types.is_numeric_dtype(rows[name]) else str)
        for name in factor.expression.variables
    }
    values = np.broadcast_to(factor.expression.evaluate(columns), len(rows))
    if values.dtype.kind in "OT":
        return values.astype(str)
    return values.astype(float) if values.dtype.kind in "iu" else values


def _typical(values: pd.Series, weights: Array) -> Any:
    """The mean of numbers, or the commonest text."""
    if pd.api.types.is_numeric_dtype(values):
        return float(np.average(values, weights=weights))
    return str(pd.Series(weights).groupby(values.to_numpy(str)).sum().idxmax())
