"""The text of a formula as a syntax tree, by R's grammar.

Python's spellings are read too: ``**``, ``and``, ``not``, ``in``, lists, and ``1 < age < 5``.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field, replace
from typing import Any

from mbt_bayes.errors import DataError

_TOKEN = re.compile(
    r"""(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?(?!\w))|(?P<text>'[^']*'|"[^"]*")"""
    r"|(?P<symbol>not\s+in\b|%(?:in|/|)%|\*\*|//|[<>=!]=|&&|\|\|)|(?P<name>`[^`]+`|[\w.]+)|\S"
)
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# From the loosest to the tightest. A prefix operator is written with an x after it.
_PRECEDENCE = (
    "or", "and", "notx", "| ||", "& &&", "!x", "< <= > >= == != in notin", "Python|", "Python&",
    "+ -", "* / % //", "%in% %% %/%", ":", "-x +x ~x", "^ **",
)  # fmt: skip
_RANK = {symbol: rank for rank, level in enumerate(_PRECEDENCE, 1) for symbol in level.split()}
_SYNONYMS = {"or": "|", "||": "|", "and": "&", "&&": "&", "not": "!", "~": "!", "**": "^"}
_SYNONYMS |= {"in": "%in%", "%": "%%", "//": "%/%"}
_CONSTANTS = {"TRUE": True, "True": True, "FALSE": False, "False": False}
_CONSTANTS_OF_R = {"Inf": math.inf, "np.inf": math.inf, "pi": math.pi, "np.pi": math.pi}
_CLOSING = {"(": ")", "[": "]", "{": "}"}


@dataclass(frozen=True)
class Node:
    """A "column" or a "constant" with its ``value``, or an operator or function with arguments."""

    kind: str
    arguments: tuple[Node, ...] = ()
    keywords: tuple[tuple[str, Node], ...] = ()
    value: Any = None
    text: str = field(default="", compare=False)


def tree_of(text: str, legacy: bool = False) -> Node:
    """Read an expression. With ``legacy``, & and | bind as they do in Python."""
    parser = _Parser(text, legacy)
    tree = parser.expression()
    parser.expect("")
    return tree


class _Parser:
    """Precedence climbing. Each method reads on from the current token."""

    def __init__(self, text: str, legacy: bool) -> None:
        self.text, self.legacy = text, legacy
        self.tokens, self.position = list(_TOKEN.finditer(text)), 0

    def peek(self, ahead: int = 0) -> str:
        index = self.position + ahead
        return self.tokens[index][0] if index < len(self.tokens) else ""

    def take(self) -> str:
        self.position += 1
        return self.peek(-1)

    def expect(self, token: str) -> None:
        if self.peek() != token:
            raise self.unexpected()
        self.take()

    def unexpected(self) -> DataError:
        advice = {
            "~": " Give only its right-hand side.",
            "=": " To compare, write ==.",
        }.get(self.peek(), "")
        where = f"at {self.text[self.tokens[self.position].start() :]!r}" if self.peek() else ""
        return DataError(
            f"It cannot be read {where or 'to its end: something is missing'}.{advice}"
        )

    def since(self, first: int, node: Node) -> Node:
        """The node, with the text from that token to here."""
        start, end = self.tokens[first].start(), self.tokens[self.position - 1].end()
        return replace(node, text=self.text[start:end])

    def expression(self, loosest: int = 0) -> Node:
        first, left, compared = self.position, self.operand(), None
        while True:
            symbol = "".join(self.peek().split())
            rank = _RANK.get("Python" * (self.legacy and symbol in "&|") + symbol, 0)
            if rank <= loosest or symbol.endswith("x"):
                return left
            self.take()
            kind = _SYNONYMS.get(symbol, symbol)
            right = self.expression(rank - (kind == "^"))  # powers group from the right
            if kind == "notin":
                left = Node("!", (Node("%in%", (left, right)),))
            elif kind in COMPARISONS and compared:
                left = Node("&", (left, Node(kind, (compared, right))))
            elif self.legacy and kind == "+" and _is_logical(left) and _is_logical(right):
                left = Node("|", (left, right))  # NumPy's sum of two truths
            else:
                left = Node(kind, (left, right))
            left, compared = self.since(first, left), right if kind in COMPARISONS else None

    def operand(self) -> Node:
        first, token = self.position, self.peek()
        form = self.tokens[first].lastgroup if token else None
        if not (form in ("number", "text", "name") or token in _CLOSING or token + "x" in _RANK):
            raise self.unexpected()
        self.take()
        if token + "x" in _RANK:
            node = Node(_SYNONYMS.get(token, token), (self.expression(_RANK[token + "x"]),))
        elif token in _CLOSING:
            node = self.call("{" if token == "{" else "c", _CLOSING[token])
            if token == "(" and len(node.arguments) == 1 and self.peek(-2) != ",":
                node = node.arguments[0]
                if not self.peek().startswith("."):
                    return node
        elif form == "name" and self.peek() == "(":
            self.take()
            node = self.call(token, ")")
        elif form != "name":
            value = float(token.rstrip("L")) if form == "number" else token[1:-1]
            node = Node("constant", value=value)
        elif token in (constants := _CONSTANTS | ({} if self.legacy else _CONSTANTS_OF_R)):
            node = Node("constant", value=constants[token])
        else:
            node = Node("column", value=token.strip("`"))
        while self.peek().startswith(".") and self.peek(1) == "(":  # as in (age + 1).clip(0, 3)
            name, _ = self.take()[1:], self.take()
            method = self.call(name, ")")
            node = replace(method, arguments=(node, *method.arguments))
        return self.since(first, node)

    def call(self, name: str, closing: str) -> Node:
        arguments, keywords = [], []
        while self.peek() != closing:
            if self.peek(1) == "=" and name != "c":
                keyword, _ = self.take(), self.take()
                value = self.expression()
                if value.text in ("T", "F") and keyword in ("right", "include.lowest", "raw"):
                    value = Node("constant", value=value.text == "T")
                keywords.append((keyword, value))
            else:
                arguments.append(self.expression())
            if self.peek() != closing:
                self.expect(",")
        self.take()
        owner, _, method = name.rpartition(".")
        if owner and owner not in ("as", "is"):  # np.log(x), or a method such as year.isin(...)
            name = method
            arguments[:0] = [] if owner in ("np", "numpy") else [Node("column", value=owner)]
        return Node(name, tuple(arguments), tuple(keywords))


def _is_logical(node: Node) -> bool:
    if node.kind == "*":
        return all(map(_is_logical, node.arguments))
    return node.kind in (*COMPARISONS, "&", "|", "!", "%in%", "isin", "between")
