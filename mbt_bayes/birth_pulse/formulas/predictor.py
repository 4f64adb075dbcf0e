"""A formula that has met its data, and can give a design matrix for any ages and covariates."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.formulas.coding import CONTRAST, FIXED, WIGGLE, Coding
from mbt_bayes.birth_pulse.formulas.expressions import (
    MISSING,
    columns_in,
    evaluate,
    level_name,
    summaries_in,
    summarise,
)
from mbt_bayes.birth_pulse.formulas.parsing import Factor, Term, parse, variables_of
from mbt_bayes.birth_pulse.formulas.syntax import Node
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
    ``summaries`` holds the data's value of each part such as mean(mass).
    ``legacy`` marks a saved fit from before formulas followed R's grammar, which keeps its columns.
    """

    formula: str
    codings: Mapping[str, Coding]
    typical: Mapping[str, Any]
    oldest: float
    summaries: Mapping[str, float] = field(default_factory=dict)
    legacy: bool = False

    @classmethod
    def learned(
        cls, formula: str, rows: pd.DataFrame, weights: Array, apart: float | None = None
    ) -> Predictor:
        """From the rows that inform this rate. In s(age), ages below ``apart`` stand alone."""
        codings, summaries = {}, dict[str, float]()
        for label, factor in _factors(parse(formula)).items():
            for part in summaries_in(factor.expression):
                inner = _values(part.arguments[0], rows, summaries)
                summaries[part.text] = summarise(part, inner, weights)
            values = _values(factor.expression, rows, summaries)
            missing = values == MISSING if values.dtype.kind == "U" else ~np.isfinite(values)
            if missing.any():
                row = rows.iloc[missing.argmax()]
                where = ", ".join(f"{name} is {row[name]}" for name in sorted(factor.variables))
                advice = " Widen its breaks, or add include.lowest=TRUE." * ("cut(" in label)
                raise DataError(f"{label} has no finite value where {where}.{advice}")
            codings[label] = Coding.learned(
                factor, values, weights, apart if label == "s(age)" else None
            )
        typical = {name: _typical(rows[name], weights) for name in variables_of(formula) - {"age"}}
        return cls(formula, codings, typical, float(rows["age"].max()), summaries)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Predictor:
        """The inverse of ``dataclasses.asdict``, after a trip through JSON."""
        codings = {
            label: Coding(**fields | {name: tuple(fields[name]) for name in ("levels", "usual")})
            for label, fields in record["codings"].items()
        }
        fields: dict[str, Any] = {"legacy": True, **record, "codings": codings}
        return cls(**fields)

    @property
    def terms(self) -> tuple[Term, ...]:
        """The terms that were fitted."""
        return parse(self.formula, self.legacy)

    @property
    def misread_terms(self) -> tuple[str, ...]:
        """The terms to which an older saved fit gave another meaning than R's."""
        try:
            meant = {frozenset(term): term for term in parse(self.formula)}
        except DataError:
            return (self.formula,)
        fitted = {frozenset(term): term for term in self.terms}
        wrong = [meant[key] for key in meant if key not in fitted]
        wrong = wrong or [fitted[key] for key in fitted if key not in meant]
        return tuple(":".join(factor.label for factor in term) or INTERCEPT for term in wrong)

    def refuse_constant_terms(self, rate: str, rows: pd.DataFrame) -> None:
        """Refuse a term that has one value in all the rows that inform this rate."""
        for label, factor in _factors(self.terms).items():
            values = np.unique(_values(factor.expression, rows, self.summaries)).tolist()
            if len(values) == 1 and label != "s(age)":  # the default, which suits one age too
                raise DataError(
                    f"The term {label} is constant: it is {_shown(values[0])} wherever the data "
                    f"tell of {rate}, so it can have no effect. Correct it, or take it out."
                )

    @cached_property
    def columns(self) -> tuple[Column, ...]:
        """What each column of ``matrix`` is."""
        return tuple(self._columns())

    def _columns(self) -> Iterator[Column]:
        for term, baselines in zip(self.terms, self._baselines(), strict=True):
            smooth = any(factor.form == "smooth" for factor in term)
            described = {f: self.codings[f.label].described(f.label) for f in term}
            # In R's order of columns, the factor that is written first changes fastest.
            order = term if self.legacy or smooth else sorted(term, key=lambda f: -f.position)
            for indices in product(*(range(f in baselines, len(described[f])) for f in order)):
                chosen = dict(zip(order, indices, strict=True))
                kinds = {described[f][chosen[f]][1] for f in term}
                yield Column(
                    ":".join(described[f][chosen[f]][0] for f in term) or INTERCEPT,
                    next((kind for kind in (WIGGLE, FIXED) if kind in kinds), CONTRAST),
                    tuple((f.label, chosen[f]) for f in term),
                    ":".join(f.label for f in term) * smooth,
                )

    def _baselines(self) -> Iterator[list[Factor]]:
        """For each term, the factors whose first level is a baseline and so has no column.

        R's rule is that the rest of the term lies within an earlier one. Without an intercept,
        the first factor with levels takes its place and keeps them all.
        """
        earlier: list[set[Factor]] = [set()]
        has_intercept = () in self.terms
        for term in self.terms:
            found = [factor for factor in term if self.codings[factor.label].form == "levels"]
            if found and not has_intercept and (len(term) == 1 or not self.legacy):
                found.remove(min(found, key=lambda factor: factor.position))
                has_intercept = True
            within = set.__eq__ if self.legacy else set.__le__
            yield [f for f in found if any(within(set(term) - {f}, other) for other in earlier)]
            earlier.append(set(term))

    def matrix(self, rows: pd.DataFrame) -> Array:
        """The design matrix. A covariate that ``rows`` lacks is averaged over the data."""
        blocks = {label: self._block(f, rows) for label, f in _factors(self.terms).items()}
        result = np.ones((len(rows), len(self.columns)))
        for j, column in enumerate(self.columns):
            for label, index in column.parts:
                result[:, j] *= blocks[label][:, index]
        return result

    def _block(self, factor: Factor, rows: pd.DataFrame) -> Array:
        coding, variables = self.codings[factor.label], sorted(factor.variables)
        rows = rows.reindex(columns=variables)
        given = rows.notna().any(axis=1).to_numpy() | (not variables)
        filled = {
            name: np.where(rows[name].isna(), self.typical.get(name), rows[name].astype(object))
            for name in variables
        }
        filled_rows = pd.DataFrame(filled, rows.index).infer_objects()
        if coding.form == "levels" and "age" in variables:
            filled_rows["age"] = filled_rows["age"].clip(upper=self.oldest)
        return coding.columns(_values(factor.expression, filled_rows, self.summaries), given)

    def check_setting(self, setting: Mapping[str, Any]) -> None:
        """Refuse values of covariates that would give a level, or a number, that cannot be used."""
        row = pd.DataFrame([{**self.typical, "age": self.oldest, **setting}])
        for label, factor in _factors(self.terms).items():
            if not (names := sorted(factor.variables & setting.keys())):
                continue
            levels = self.codings[label].levels
            value = _values(factor.expression, row, self.summaries)[0]
            asked = ", ".join(f"{name}={_shown(setting[name])}" for name in names)
            if levels and value not in levels:
                shown = ", ".join(map(_shown, levels))
                raise DataError(f"The data hold no {asked}. The levels of {label} are {shown}.")
            if not levels and not (isinstance(value, float) and np.isfinite(value)):
                raise DataError(f"With {asked}, {label} is not a finite number.")


def _factors(terms: tuple[Term, ...]) -> dict[str, Factor]:
    return {factor.label: factor for term in terms for factor in term}


def _shown(value: Any) -> str:
    return level_name(value) if isinstance(value, float) else repr(value)


def _values(expression: Node, rows: pd.DataFrame, summaries: Mapping[str, float]) -> np.ndarray:
    """Floats, booleans or text, one for each row."""
    columns = {
        name: rows[name].to_numpy(float if pd.api.types.is_numeric_dtype(rows[name]) else str)
        for name in columns_in(expression)
    } | {key: np.full(len(rows), value) for key, value in summaries.items()}
    values = np.broadcast_to(evaluate(expression, columns), len(rows))
    if values.dtype.kind in "OT":
        return values.astype(str)
    return values.astype(float) if values.dtype.kind in "iu" else values


def _typical(values: pd.Series, weights: Array) -> Any:
    """The mean of numbers, or the commonest text."""
    if pd.api.types.is_numeric_dtype(values):
        return float(np.average(values, weights=weights))
    return str(pd.Series(weights).groupby(values.to_numpy(str)).sum().idxmax())
