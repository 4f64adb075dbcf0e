"""What a report says, as plain values. Every string is text, and none is markup."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from mbt_bayes.core.caveats import Caveat

LEVEL = 0.95  # of every interval on the page


@dataclass(frozen=True)
class Answer:
    """A question, its verdict in a few words, the figures behind that, and the doubts on it.

    ``interval`` is the figure that it quotes, with its limits. One that ``advises`` is a release.
    """

    question: str
    verdict: str
    details: tuple[str, ...] = ()
    caveats: tuple[Caveat, ...] = ()
    withheld: bool = False
    interval: tuple[float, ...] | None = None
    advises: bool = False


@dataclass(frozen=True)
class Trust:
    """How far the answers can be trusted, taken together."""

    grade: Literal["sound", "doubtful", "unsupported"]
    verdict: str
    details: tuple[str, ...]


@dataclass(frozen=True)
class Paragraph:
    text: str
    kind: ClassVar[str] = "paragraph"


@dataclass(frozen=True)
class Heading:
    text: str
    kind: ClassVar[str] = "heading"


@dataclass(frozen=True)
class Code:
    text: str
    kind: ClassVar[str] = "code"


@dataclass(frozen=True)
class Bullets:
    lines: Sequence[str]
    kind: ClassVar[str] = "bullets"


@dataclass(frozen=True)
class CaveatList:
    """The caveats on what stands next to them."""

    caveats: Sequence[Caveat]
    kind: ClassVar[str] = "caveats"


@dataclass(frozen=True)
class Table:
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    kind: ClassVar[str] = "table"


@dataclass(frozen=True)
class Figure:
    """Panels that ``draw`` fills, given an axes for each. Each is its own picture, to fit a phone.

    ``panels`` says what each shows, for those who cannot see it. A panel named None is withheld.
    """

    caption: str
    panels: Sequence[str | None]
    draw: Callable[[list[Any]], object]
    kind: ClassVar[str] = "figure"


Block = Paragraph | Heading | Code | Bullets | CaveatList | Table | Figure


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    blocks: tuple[Block, ...]


@dataclass(frozen=True)
class Report:
    """The whole page, from the top down."""

    title: str
    subtitle: str
    trust: Trust
    answers: tuple[Answer, ...]
    limits: str
    caveats: tuple[Caveat, ...]
    assumptions: tuple[Caveat, ...]
    sections: tuple[Section, ...]
