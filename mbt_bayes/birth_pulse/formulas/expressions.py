"""The expressions inside a formula, such as ``log(weight)`` or ``age > 0``.

A formula is stored in ``fit.nc``, and a file must not be able to run code. An expression is
therefore never given to ``eval``. Its syntax tree is walked here, and only arithmetic, comparisons
and NumPy's elementwise functions are understood.
"""

from __future__ import annotations

import ast
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from mbt_bayes.errors import DataError

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.In: np.isin,
    ast.NotIn: lambda values, among: ~np.isin(values, among),
    **dict.fromkeys([ast.And, ast.BitAnd], np.logical_and),
    **dict.fromkeys([ast.Or, ast.BitOr], np.logical_or),
    **dict.fromkeys([ast.Not, ast.Invert], np.logical_not),
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: value for name, value in vars(np).items() if isinstance(value, np.ufunc)},
    **{name: getattr(np, name) for name in ("where", "clip", "isin", "digitize")},
    "round": lambda values, digits=0: np.round(values, int(digits)),
    "between": lambda values, low, high: (values >= low) & (values <= high),
    "I": lambda values: values,
    # R's names
    "c": lambda *values: list(values),
    "ifelse": np.where,
    "pmin": np.minimum,
    "pmax": np.maximum,
}
_NUMPY = ("np", "numpy")
_QUOTED_OR_CARET = re.compile(r"""`([^`]*)`|'[^']*'|"[^"]*"|\^""")


@dataclass(frozen=True)
class Expression:
    """A checked expression: its text, for messages, and its syntax tree."""

    text: str
    tree: ast.expr

    @classmethod
    def of_column(cls, name: str) -> Expression:
        """The expression that is one column, whatever characters its name has."""
        return cls(name, ast.Name(name))

    @classmethod
    def parse(cls, text: str) -> Expression:
        """Read Python's syntax, with R's ``^`` for a power and backticks around an odd name."""
        odd_names: dict[str, str] = {}

        def plain(match: re.Match[str]) -> str:
            if match[1] is None:
                return "**" if match[0] == "^" else match[0]
            odd_names[stand_in := f"_column_{len(odd_names)}"] = match[1]
            return stand_in

        try:
            tree = ast.parse(_QUOTED_OR_CARET.sub(plain, text), mode="eval").body
        except (SyntaxError, ValueError, RecursionError) as error:
            raise DataError(f"{text} is not an expression.") from error
        for node in ast.walk(tree):
            if isinstance(node, ast.Name):
                node.id = odd_names.get(node.id, node.id)
        return cls(text, tree)

    @property
    def variables(self) -> frozenset[str]:
        """The columns that it uses."""
        found: set[str] = set()
        self._walk(self.tree, found.add, lambda *_: None)
        return frozenset(found)

    def evaluate(self, columns: Mapping[str, np.ndarray]) -> np.ndarray:
        """Its value in each row. An impossible one, such as log(0), is not finite."""
        try:
            with np.errstate(all="ignore"):
                return np.asarray(self._walk(self.tree, columns.__getitem__, operator.call))
        except (TypeError, ValueError, ArithmeticError) as error:
            raise DataError(
                f"{self.text} cannot be worked out. Does it do sums on text? ({error})"
            ) from error

    def _walk(self, node: ast.AST, column: Callable[[str], Any], apply: Callable[..., Any]) -> Any:
        def value(child: ast.AST) -> Any:
            return self._walk(child, column, apply)

        def combine(op: ast.AST, *operands: Any) -> Any:
            return apply(_OPERATORS[type(op)], *operands)

        match node:
            case ast.Constant(value=str() | bool() as constant):
                return constant
            case ast.Constant(value=int() | float() as number):
                return np.float64(number)  # so that 9 ** 9 ** 9 overflows, and does not stall
            case ast.Name() | ast.Attribute() if (name := _dotted(node)) is not None:
                return column(name)
            case ast.Tuple(elts=items) | ast.List(elts=items):
                return [value(item) for item in items]
            case ast.UnaryOp(op=op, operand=operand):
                return combine(op, value(operand))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return combine(op, value(left), value(right))
            case ast.BoolOp(op=op, values=items):
                return reduce(lambda a, b: combine(op, a, b), map(value, items))
            case ast.Compare(left=left, ops=ops, comparators=rest) if all(
                type(op) in _OPERATORS for op in ops
            ):
                sides = [value(side) for side in (left, *rest)]
                tests = map(combine, ops, sides, sides[1:])
                return reduce(lambda a, b: combine(ast.And(), a, b), tests)
            case ast.Call(func=ast.Name(id=name), args=given, keywords=[]) if name in _FUNCTIONS:
                return self._call(name, [value(item) for item in given], apply)
            case ast.Call(func=ast.Attribute(value=owner, attr=name), args=given, keywords=[]) if (
                name in _FUNCTIONS
            ):
                # Either np.log(x), or a method such as year.isin([1982, 1983]).
                operands = given if _dotted(owner) in _NUMPY else [owner, *given]
                return self._call(name, [value(item) for item in operands], apply)
        raise DataError(
            f"A formula cannot use {ast.unparse(node)}. It may hold arithmetic, comparisons, "
            "NumPy's elementwise functions such as log and minimum, and the terms s(), C(), "
            "poly() and scale(). Add anything else to the data as a covariate."
        )

    def _call(self, name: str, operands: list[Any], apply: Callable[..., Any]) -> Any:
        function = _FUNCTIONS[name]
        # NumPy would write its result into a further argument.
        if isinstance(function, np.ufunc) and len(operands) != function.nin:
            raise DataError(f"In {self.text}, {name} takes {function.nin} argument(s).")
        return apply(function, *operands)


def _dotted(node: ast.AST) -> str | None:
    """A column's name. R allows dots in one, as in body.mass."""
    if isinstance(node, ast.Attribute) and (owner := _dotted(node.value)):
        return f"{owner}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None
