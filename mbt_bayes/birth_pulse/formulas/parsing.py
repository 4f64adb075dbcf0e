"""The text of a formula, as terms that are products of factors. formulaic does the algebra."""

from __future__ import annotations

import ast
import re
from dataclasses import dataclass
from functools import lru_cache

import formulaic

from mbt_bayes.birth_pulse.formulas.expressions import Expression
from mbt_bayes.errors import DataError

_WRAPPERS = {"s": "smooth", "C": "levels", "factor": "levels", "poly": "powers", "scale": "powers"}
_AS_FACTOR = re.compile(r"(?<![\w.`])as\.factor\(")  # R's name, which Python cannot parse
_MOST_POWERS = 6
_NO_BAR = "There are no terms with |. For good and bad years, use years=True."


@dataclass(frozen=True)
class Factor:
    """One expression, and how it becomes columns.

    ``form`` is "smooth" for s(x), "levels" for C(x), "powers" for poly(x, degree) and scale(x),
    and "plain" otherwise. A plain factor has levels too if its values turn out not to be numbers.
    """

    label: str
    form: str
    expression: Expression
    degree: int = 1


Term = tuple[Factor, ...]  # the intercept has no factors


@lru_cache(maxsize=256)
def parse(text: str) -> tuple[Term, ...]:
    """The terms of a formula, the simplest first."""
    try:
        formula = formulaic.Formula(_AS_FACTOR.sub("factor(", text).strip() or "0")
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        hint = f" {_NO_BAR}" if "|" in text else ""
        raise DataError(f"It cannot be read: {str(error).splitlines()[0]}{hint}") from error
    if not isinstance(formula, formulaic.SimpleFormula):
        raise DataError(f"Give only its right-hand side. {_NO_BAR}")
    terms = tuple(
        tuple(_factor(part) for part in term.factors if part.eval_method.value != "literal")
        for term in formula
    )
    if not terms:
        raise DataError('It has no terms. A constant rate is "1".')
    if any(sum(factor.form == "smooth" for factor in term) > 1 for term in terms):
        raise DataError("One s() cannot be multiplied by another.")
    return terms


def factors_of(text: str) -> dict[str, Factor]:
    """The distinct factors of a formula, by label."""
    return {factor.label: factor for term in parse(text) for factor in term}


def variables_of(text: str) -> frozenset[str]:
    """The columns that a formula uses."""
    return frozenset().union(*(f.expression.variables for f in factors_of(text).values()))


def is_smooth(text: str, variable: str | None = None) -> bool:
    """Whether a formula has an s(); if ``variable`` is given, one of that variable."""
    return any(
        factor.form == "smooth" and (variable is None or variable in factor.expression.variables)
        for factor in factors_of(text).values()
    )


def has_levels_of(text: str, variable: str) -> bool:
    """Whether a formula gives each value of a variable an effect of its own, as C(year) does."""
    return any(
        factor.form == "levels" and getattr(factor.expression.tree, "id", None) == variable
        for factor in factors_of(text).values()
    )


def _factor(part: formulaic.parser.types.Factor) -> Factor:
    label = part.expr
    if part.eval_method.value == "lookup":
        return Factor(label, "plain", Expression.of_column(label))
    expression = Expression.parse(label)
    call = expression.tree
    if not (isinstance(call, ast.Call) and getattr(call.func, "id", None) in _WRAPPERS):
        return Factor(label, "plain", expression)
    name = call.func.id  # type: ignore[attr-defined]
    if call.keywords or len(call.args) != (2 if name == "poly" else 1):
        raise DataError(
            f"{label} has the wrong arguments. Write s(age), C(site), scale(mass) or "
            "poly(age, 2); for a curve in each group, s(age) * site."
        )
    degree = getattr(call.args[1], "value", None) if name == "poly" else 1
    if not isinstance(degree, int) or not 1 <= degree <= _MOST_POWERS:
        raise DataError(f"The degree of {label} must be a whole number from 1 to {_MOST_POWERS}.")
    return Factor(label, _WRAPPERS[name], Expression(label, call.args[0]), degree)
