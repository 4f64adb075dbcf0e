"""A formula as terms that are products of factors, by R's algebra of + - : * / ^ and %in%."""

from __future__ import annotations

import ast
import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from mbt_bayes.birth_pulse.formulas import expressions
from mbt_bayes.birth_pulse.formulas.expressions import bound, columns_in, constant, level_name
from mbt_bayes.birth_pulse.formulas.syntax import COMPARISONS, Node, tree_of
from mbt_bayes.errors import DataError

_MOST_POWERS = 6
_MOST_TERMS = 500


@dataclass(frozen=True)
class Factor:
    """One expression, and how it becomes columns.

    Attributes
    ----------
    form
        "smooth" for s(x), "levels" for factor(x), "powers" for poly(x, degree) and scale(x), "raw"
        for powers of x itself, and "plain" otherwise. A plain factor has levels too if its values
        turn out not to be numbers.
    levels, references
        The order of the levels, if the formula gives it; and those that ``relevel`` then moves to
        the front, by name or by number from 1.
    position
        Its place among the formula's factors, in the order in which they are first written.
    """

    label: str = field(compare=False)
    form: str
    expression: Node
    degree: int = 1
    levels: tuple[str, ...] = ()
    references: tuple[str | float, ...] = ()
    position: int = field(default=0, compare=False)

    @property
    def variables(self) -> frozenset[str]:
        """The columns that it uses."""
        return columns_in(self.expression)


Term = tuple[Factor, ...]  # the intercept has no factors


@lru_cache(maxsize=256)
def parse(text: str, legacy: bool = False) -> tuple[Term, ...]:
    """The terms of a formula, the simplest first; with ``legacy``, as in older saved fits."""
    try:
        terms = _legacy_terms(text) if legacy else _Algebra().terms_of(text)
    except RecursionError:
        raise DataError("It is too long, or has too many brackets.") from None
    if not terms:
        raise DataError('It has no terms. A constant rate is "1".')
    if any(sum(factor.form == "smooth" for factor in term) > 1 for term in terms):
        raise DataError("One s() cannot be multiplied by another.")
    return tuple(terms)


def factors_of(text: str) -> dict[str, Factor]:
    """The distinct factors of a formula, by label. It may be that of an older saved fit."""
    try:
        terms = parse(text)
    except DataError as refusal:
        try:
            terms = parse(text, legacy=True)
        except DataError:
            raise refusal from None
    return {factor.label: factor for term in terms for factor in term}


def variables_of(text: str) -> frozenset[str]:
    """The columns that a formula uses."""
    return frozenset().union(*(factor.variables for factor in factors_of(text).values()))


def is_smooth(text: str, variable: str | None = None) -> bool:
    """Whether a formula has an s(); if ``variable`` is given, one of that variable."""
    return any(
        factor.form == "smooth" and (variable is None or variable in factor.variables)
        for factor in factors_of(text).values()
    )


def has_levels_of(text: str, variable: str) -> bool:
    """Whether a formula gives each value of a variable an effect of its own, as C(year) does."""
    return any(
        factor.form == "levels" and factor.expression == Node("column", value=variable)
        for factor in factors_of(text).values()
    )


class _Algebra:
    """Expands one formula. As in R, its last 0 or 1 decides whether there is an intercept."""

    def __init__(self) -> None:
        self.intercept = True
        self.factors: dict[Factor, Factor] = {}

    def terms_of(self, text: str) -> list[Term]:
        terms = self.expand(tree_of(text.strip().removeprefix("~").strip() or "0"))
        return [()] * self.intercept + sorted(terms, key=len)

    def expand(self, node: Node, added: bool = True) -> list[Term]:
        """The terms of a part of the formula, which is added to the rest or taken from it."""
        match node.kind, node.arguments:
            case "constant", _ if node.value in (0, 1):
                self.intercept = bool(node.value) == added
                return []
            case (("+" | "-"), (*first, last)):
                kept = self.expand(first[0], added) if first else []
                others = self.expand(last, added == (node.kind == "+"))
                if node.kind == "+":
                    return _distinct(kept + others)
                return [term for term in kept if set(term) not in map(set, others)]
            case "^", (base, power):
                if not isinstance(power.value, float) or power.value % 1 or power.value < 1:
                    raise DataError(f"For a power of a number, write I({node.text}).")
                terms = once = self.expand(base, added)
                for _ in range(int(min(power.value, len(once))) - 1):
                    terms = _products(once, terms)
                return terms
            case ((":" | "*" | "/" | "%in%"), (first, second)):
                if not (columns_in(first) and columns_in(second)):
                    raise DataError(f"For arithmetic or a test, write I({node.text}).")
                left, right = self.expand(first, added), self.expand(second, added)
                if node.kind == "%in%":
                    return _products(left, [sum(right, ())])
                if node.kind == "/":
                    return _distinct(left + _products([sum(left, ())], right))
                return _distinct((left + right) * (node.kind == "*") + _products(left, right))
            case "|", _:
                raise DataError(
                    "There are no terms with |. For good and bad years, use years=True; for "
                    "either of two conditions, write I(age < 1 | age > 5)."
                )
            case kind, sides if kind in COMPARISONS and "+" in (side.kind for side in sides):
                raise DataError(f"In {node.text}, put the comparison inside I().")
            case "s", _ if "by" in (keywords := dict(node.keywords)):
                groups = self.factor(keywords.pop("by"))
                text = f"s({', '.join(part.text for part in node.arguments)})"
                curve = self.factor(replace(node, keywords=tuple(keywords.items()), text=text))
                return [(groups,), (curve, groups)]
        return [(self.factor(node),)]

    def factor(self, node: Node) -> Factor:
        factor = _factor(node, _label(node))
        if not factor.variables:
            raise DataError(f"The term {node.text} is a constant.")
        return self.factors.setdefault(factor, replace(factor, position=len(self.factors)))


def _products(left: list[Term], right: list[Term]) -> list[Term]:
    return _distinct(tuple(dict.fromkeys(a + b)) for a in left for b in right)


def _distinct(terms: Iterable[Term]) -> list[Term]:
    found: dict[frozenset[Factor], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
        if len(found) > _MOST_TERMS:
            raise DataError(f"It has over {_MOST_TERMS} terms.")
    return list(found.values())


def _label(node: Node) -> str:
    """A factor's name: its text, with Python's spacing wherever that keeps its meaning."""
    if node.kind == "column":
        return str(node.value)
    node = node.arguments[0] if node.kind == "{" and node.arguments else node
    odd_names = re.findall(r"`[^`]+`", node.text)
    text = re.sub(r"`[^`]+`", "__name__", node.text).replace("as.factor(", "factor(")
    with suppress(SyntaxError, ValueError), warnings.catch_warnings():
        warnings.simplefilter("error", SyntaxWarning)
        text = re.sub("__name__", lambda _: odd_names.pop(0), ast.unparse(ast.parse(text)))
        if tree_of(text.replace("factor(", "as.factor(")) == node or tree_of(text) == node:
            return text
    return " ".join(node.text.split())


def _factor(node: Node, label: str) -> Factor:
    match node.kind:
        case "{" if len(node.arguments) == 1:
            return _factor(node.arguments[0], label)
        case "C" | "factor" | "as.factor" | "relevel":
            return _with_levels(node, label)
        case "cut":
            expressions.check(node)
            settings = expressions.settings_of_cut(node)
            try:
                levels = tuple(expressions.interval_names(**settings))
            except (TypeError, ValueError) as error:
                raise DataError(f"{label} cannot be worked out: {error}.") from None
            return Factor(label, "levels", node, levels=levels)
        case "s" | "scale":
            form = "smooth" if node.kind == "s" else "powers"
            factor = Factor(label, form, bound(node, lambda x: None)["x"])
        case "poly":
            given = bound(node, lambda x, degree, raw=False: None)
            if (degree := constant(given["degree"])) not in range(1, _MOST_POWERS + 1):
                raise DataError(
                    f"The degree of {label} must be a whole number from 1 to {_MOST_POWERS}."
                )
            form = "raw" if "raw" in given and constant(given["raw"]) else "powers"
            factor = Factor(label, form, given["x"], int(degree))
        case _:
            factor = Factor(label, "plain", node)
    expressions.check(factor.expression)
    return factor


def _with_levels(node: Node, label: str) -> Factor:
    """A factor whose values are categories, in the order that the formula asks for."""
    moves = node.kind == "relevel"
    given = bound(node, (lambda x, ref: None) if moves else (lambda x, levels=None: None))
    factor = _factor(given["x"], label)
    if factor.form not in ("plain", "levels"):
        raise DataError(f"In {label}, {given['x'].text} has no levels.")
    if moves:
        reference = constant(given["ref"])
        reference = reference if isinstance(reference, float) else str(reference)
        factor = replace(factor, references=(*factor.references, reference))
    elif "levels" in given:
        levels = np.ravel(constant(given["levels"])).tolist()
        factor = replace(factor, levels=tuple(map(level_name, levels)), references=())
    return replace(factor, form="levels")


def _legacy_terms(text: str) -> list[Term]:
    """As fits were once made: formulaic, which reads Python, could drop brackets around a ^."""
    import formulaic

    try:
        formula = formulaic.Formula(re.sub(r"(?<![\w.`])as\.factor\(", "factor(", text) or "0")
    except Exception as error:  # on some faults it raises Python's errors and not its own
        raise DataError("It cannot be read.") from error
    if not isinstance(formula, formulaic.SimpleFormula):
        raise DataError("It cannot be read.")

    def factor(label: str, is_column: bool) -> Factor:
        return _factor(Node("column", value=label) if is_column else tree_of(label, True), label)

    return [
        tuple(
            factor(part.expr, part.eval_method.value == "lookup")
            for part in term.factors
            if part.eval_method.value != "literal"
        )
        for term in formula
    ]
