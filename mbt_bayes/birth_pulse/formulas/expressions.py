"""The values of the expressions inside a formula, such as ``log(weight)`` or ``age > 0``.

A formula is stored in ``fit.nc``, and a file must not be able to run code. An expression is
therefore never given to ``eval``. Its syntax tree is walked here, and only the functions listed
below are understood.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from mbt_bayes.birth_pulse.formulas.syntax import COMPARISONS, Node
from mbt_bayes.errors import DataError

MISSING = ""  # the level of a value that lies in no interval
_LONGEST_RANGE = 10_000


def level_name(level: Any) -> str:
    """A level as text, with all the digits that tell it from its neighbours."""
    if not isinstance(level, float):
        return str(level)
    return f"{level:.0f}" if level.is_integer() else f"{level:.15g}"


def _numbers(values: Any) -> np.ndarray:
    """As in R, true is 1 and false is 0, also in a column that spells them out."""
    values = np.asarray(values)
    if values.dtype.kind == "U":
        words = np.char.upper(values)
        if not np.isin(words, ["TRUE", "FALSE"]).all():
            raise TypeError("it does sums on text")
        values = words == "TRUE"
    return values.astype(float)


def _on_numbers(function: Callable[..., Any], *operands: Any) -> Any:
    return function(*map(_numbers, operands))


def _compare(test: Callable[..., Any], left: Any, right: Any) -> Any:
    """As in R, a number that is compared with text is taken as text."""
    sides = [np.asarray(left), np.asarray(right)]
    if sum(side.dtype.kind == "U" for side in sides) == 1:
        as_text = np.vectorize(level_name, otypes=[str])
        sides = [_numbers(s) if "b" in (t.dtype.kind for t in sides) else as_text(s) for s in sides]
    return test(*sides)


def _sequence(start: Any, to: Any, by: Any = None) -> np.ndarray:
    step = (1.0 if to >= start else -1.0) if by is None else by
    if not 0 <= (steps := (to - start) / step) < _LONGEST_RANGE:
        raise ValueError(f"a range may hold from 1 to {_LONGEST_RANGE:,} numbers")
    return start + step * np.arange(int(steps + 1e-10) + 1)


def interval_names(
    breaks: Any, labels: Any = None, include_lowest: Any = False, right: Any = True
) -> list[str]:
    """The levels of R's ``cut``, in order."""
    edges = np.unique(_numbers(breaks))
    if len(edges) < max(np.size(breaks), 2):
        raise ValueError("it needs distinct breaks, as in cut(age, c(0, 1, 4, Inf), right=FALSE)")
    ends = [f"{level_name(a)},{level_name(b)}".replace("inf", "Inf") for a, b in pairwise(edges)]
    names = [f"({pair}]" if right else f"[{pair})" for pair in ends]
    if include_lowest:
        names[0 if right else -1] = f"[{ends[0 if right else -1]}]"
    if labels is not None and np.size(labels) != len(names):
        raise ValueError(f"it needs {len(names)} labels, one for each interval")
    return names if labels is None else [*map(level_name, np.ravel(labels).tolist())]


def _cut(
    x: Any, breaks: Any, labels: Any = None, include_lowest: Any = False, right: Any = True
) -> np.ndarray:
    names = [MISSING, *interval_names(breaks, labels, include_lowest, right), MISSING]
    edges, x = np.sort(_numbers(breaks)), _numbers(x)
    index = np.digitize(x, edges, right=bool(right))
    if include_lowest:
        index = np.where((x >= edges[0]) & (x <= edges[-1]), index.clip(1, len(edges) - 1), index)
    return np.array(names)[index]


_UFUNCS = {name: value for name, value in vars(np).items() if isinstance(value, np.ufunc)}
_UFUNCS |= {"*": np.multiply, "/": np.divide, "^": np.power, "%%": np.mod, "%/%": np.floor_divide}
_UFUNCS |= {"&": np.logical_and, "|": np.logical_or, "!": np.logical_not, "xor": np.logical_xor}
_UFUNCS |= {"ceiling": np.ceil, "as.numeric": np.positive, "as.integer": np.trunc}
_TESTS = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: partial(_compare, test) for name, test in zip(COMPARISONS, _TESTS, strict=True)},
    **dict.fromkeys(["%in%", "isin"], partial(_compare, np.isin)),
    **dict.fromkeys(["I", "{"], lambda x: x),
    **dict.fromkeys(["ifelse", "where"], lambda test, yes, no: np.where(_numbers(test), yes, no)),
    **dict.fromkeys(["findInterval", "digitize"], lambda x, vec: np.digitize(x, np.ravel(vec))),
    **dict.fromkeys([":", "seq"], _sequence),
    "+": lambda *terms: sum(map(_numbers, terms)),
    "-": lambda x, y=None: -_numbers(x) if y is None else _numbers(x) - _numbers(y),
    "c": lambda *items: np.hstack(items),
    "cut": _cut,
    "log": lambda x, base=np.e: np.log(_numbers(x)) / np.log(base),
    "round": lambda x, digits=0: np.round(_numbers(x), int(digits)),
    "pmin": lambda x, *others: reduce(np.minimum, others, x),
    "pmax": lambda x, *others: reduce(np.maximum, others, x),
    "clip": lambda x, low, high: np.clip(x, low, high),
    "between": lambda x, left, right: (x >= left) & (x <= right),
    "as.logical": lambda x: _numbers(x) != 0,
}
# These are worked out once, from the values x in the data and the animals w that have each.
_SUMMARIES: dict[str, Callable[..., Any]] = {
    "mean": lambda x, w: np.average(x, weights=w),
    "sd": lambda x, w: np.sqrt(w @ (x - np.average(x, weights=w)) ** 2 / (w.sum() - 1)),
    "median": lambda x, w: np.quantile(x, 0.5, weights=w, method="inverted_cdf"),
    "min": lambda x, w: x.min(),
    "max": lambda x, w: x.max(),
}
# After their first argument, these take settings, which may be lists but cannot use the data.
_WITH_SETTINGS = ("%in%", "isin", "findInterval", "digitize", "cut", "log", "round")
_KEYWORDS = {"include.lowest": "include_lowest", "from": "start"}


def columns_in(node: Node) -> frozenset[str]:
    """The columns that an expression uses."""
    parts = (*node.arguments, *dict(node.keywords).values())
    return frozenset([node.value] if node.kind == "column" else []).union(*map(columns_in, parts))


def summaries_in(node: Node) -> Iterator[Node]:
    """The parts of an expression such as mean(mass), the innermost first."""
    for part in (*node.arguments, *dict(node.keywords).values()):
        yield from summaries_in(part)
    if node.kind in _SUMMARIES:
        yield node


def summarise(node: Node, values: np.ndarray, weights: np.ndarray) -> float:
    """The value of one such part, which ``evaluate`` then wants as a column named by its text."""
    if values.dtype.kind not in "fb":
        raise DataError(f"{node.text} needs numbers.")
    with np.errstate(all="ignore"):
        return float(_SUMMARIES[node.kind](values.astype(float), weights))


def bound(node: Node, function: Callable[..., Any]) -> dict[str, Any]:
    """The arguments of a call, by the names that the function gives them."""
    keywords = {_KEYWORDS.get(name, name): value for name, value in node.keywords}
    try:
        return inspect.signature(function).bind(*node.arguments, **keywords).arguments
    except TypeError as error:
        raise DataError(f"{node.text} has the wrong arguments: {error}.") from None


def settings_of_cut(node: Node) -> dict[str, Any]:
    """The values of all the arguments of ``cut`` but its first."""
    return {name: constant(part) for name, part in bound(node, _cut).items() if name != "x"}


def check(node: Node, may_be_list: bool = False) -> None:
    """Refuse an expression that no data could give one value in each row."""
    if node.kind in ("column", "constant"):
        return
    if node.kind in _SUMMARIES:
        if node.keywords or len(node.arguments) != 1 or not columns_in(node):
            raise DataError(f"{node.text} takes one column. For each animal, use pmin or pmax.")
    elif node.kind in _FUNCTIONS:
        bound(node, _FUNCTIONS[node.kind])
    elif node.kind not in _UFUNCS:
        raise DataError(
            f"A formula cannot use {node.text}. It may hold arithmetic, comparisons and functions "
            "such as log, pmin, ifelse, cut, mean and sd. The terms s(), factor(), poly() and "
            "scale() cannot stand inside these. Add anything else to the data as a covariate."
        )
    elif node.keywords or len(node.arguments) != _UFUNCS[node.kind].nin:
        raise DataError(f"In {node.text}, {node.kind} takes {_UFUNCS[node.kind].nin} argument(s).")
    if node.kind in ("c", ":", "seq") and not may_be_list and len(node.arguments) != 1:
        raise DataError(
            f"{node.text} is a list of values, where one value for each animal is needed. To ask "
            "whether a value is in a list, write age %in% c(1, 2)."
        )
    for position, part in enumerate((*node.arguments, *dict(node.keywords).values())):
        is_setting = position > 0 and node.kind in _WITH_SETTINGS
        if is_setting and columns_in(part):
            raise DataError(f"In {node.text}, only the first argument can use the data.")
        check(part, may_be_list or (is_setting and node.kind not in ("log", "round")))


def constant(node: Node) -> Any:
    """The value of a setting, such as a degree or a list of levels."""
    if columns_in(node):
        raise DataError(f"{node.text} must be a number, or text in quotes.")
    check(node, may_be_list=True)
    return evaluate(node, {}).tolist()


def evaluate(node: Node, columns: Mapping[str, np.ndarray]) -> np.ndarray:
    """A checked expression's value in each row. An impossible one, as log(0), is not finite."""
    if node.kind in ("column", "constant"):
        return np.asarray(columns[node.value] if node.kind == "column" else node.value)
    if node.kind in _SUMMARIES:
        return columns[node.text]
    arguments = [evaluate(part, columns) for part in node.arguments]
    keywords = {_KEYWORDS.get(name, name): evaluate(part, columns) for name, part in node.keywords}
    function = _FUNCTIONS.get(node.kind) or partial(_on_numbers, _UFUNCS[node.kind])
    try:
        with np.errstate(all="ignore"):
            result = np.asarray(function(*arguments, **keywords))
        if result.ndim > 1 or (result.ndim == 0 and columns_in(node)):
            raise ValueError("it does not give one value for each animal")
    except (TypeError, ValueError, ArithmeticError) as error:
        raise DataError(f"{node.text} cannot be worked out: {error}.") from error
    return result
