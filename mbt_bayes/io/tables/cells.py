"""The meaning of one cell. Each parser gives NaN for unknown, or raises ValueError with why."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from mbt_bayes.data.limits import MAX_COUNT
from mbt_bayes.io.report import option

NAN = math.nan
SURVIVED, DIED = 0.0, 1.0
FEMALE, MALE = 1.0, 0.0


def meanings(*groups: tuple[float, str]) -> dict[str, float]:
    """Map each of the comma-separated words of a group to its value."""
    return {word: value for value, words in groups for word in words.split(", ")}


MISSING = re.compile(
    r"|#?n[/.]?a\.?|<na>|nan|nat|null|\.{1,3}|-{1,3}|\?+|unk|unknown|n\.?d\.?|not recorded"
)
# What studbooks and breeders' programs write for a parent that is no particular animal.
OUTSIDE = re.compile(r"wild([ _-]?(born|caught))?|founder|immigrant|imported|translocated")
NOBODY = re.compile(
    rf"{OUTSIDE.pattern}|0+([.,]0)?|-[19]+([.,]0)?|\*|none|missing|undetermined|mult(iple)?[ _]?\d*"
    r"|unk(nown)?[ _-]?(male|female|sire|dam|father|mother)|un(ringed|banded|marked|tagged)"
)
# Words for leaving the study. She is not known to have survived the class in which she left.
MOVED = meanings(
    (NAN, "shipped, transferred, transfer, exported, sold, traded, donated, loaned, moved"),
    (NAN, "relocated, translocated, removed, released, withdrawn, departed, left"),
    (NAN, "sent, export, loan, given, gifted, rehomed, dispatched"),
)
LOST = meanings(
    (NAN, "lost, ltf, ltfu, missing, disappeared, vanished, emigrated, dispersed, escaped")
)
FATES = meanings(
    (SURVIVED, "alive, a, live, living, lived, survived, survive, survives, still alive"),
    (SURVIVED, "censored, censor, right censored, right-censored, c, cens"),
    (DIED, "died, dead, d, death, die, dies, deceased, killed, found dead, \u2020"),
)
FATES |= MOVED | LOST
FLAGS = meanings((1.0, "1, 1.0, 1,0, true, t, yes, y"), (0.0, "0, 0.0, 0,0, false, f, no, n"))
SEXES = meanings(
    (FEMALE, "f, female, females, fem, woman, women, \u2640"),
    (MALE, "m, male, males, man, men, \u2642"),
    (NAN, "u, unsexed, undetermined, indeterminate"),
)
STAGES = dict.fromkeys(("adult", "ad", "breeder", "ahy"), "1+") | dict.fromkeys(
    ("juvenile", "juv", "young", "chick", "nestling", "fledgling", "pullus", "newborn", "hy"), "0"
)
OUT_OF = {"%": 100, "\u2030": 1000}

_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")
_GROUPED = {m: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{m}]\d{{3}})+([^\d{m}]\d*)?") for m in ".,"}
_SPACED = re.compile(r"[-+]?\d{1,3}([ '\u2019]\d{3})+([.,]\d*)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def plain(text: str) -> str:
    """Lower case, with ordinary digits, spaces and dashes."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_DASHES)
    return text.casefold().strip()


def spelling(text: str) -> str:
    """A word or a code, however it is typed: 1.0 is 1, and Not_Seen is not seen."""
    return re.sub(r"(?<=\d)[.,]0+$", "", plain(text)).replace("_", " ")


def is_missing(text: str) -> bool:
    """Whether a cell says "unknown"."""
    return bool(MISSING.fullmatch(plain(text)))


def is_numeric(text: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(plain(text).replace(",", ".")))


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks that some number shows beyond doubt to be decimal."""
    marks = set()
    for text in texts:
        if ("." in text or "," in text) and not _EITHER.fullmatch(
            text := plain(text).rstrip("%\u2030 ")
        ):
            for mark, other in (".,", ",."):
                if _GROUPED[other].fullmatch(text) or (mark in text and is_numeric(text)):
                    marks.add(mark)
    return marks


def number(text: str, decimal: str | None = ".") -> float:
    """A number. ``decimal`` settles 1,234 and 1.234; without it they are refused."""
    text = plain(text)
    if MISSING.fullmatch(text):
        return NAN
    if text[-1] in OUT_OF and text[:-1].rstrip()[-1:] not in OUT_OF:
        return number(text[:-1], decimal) / OUT_OF[text[-1]]
    if _SPACED.fullmatch(text):
        text = re.sub(r"[^-+\d.,]", "", text)
    elif _EITHER.fullmatch(text):
        if decimal is None:
            raise ValueError(
                f"may hold decimals or thousands; say which with {option('decimal', ',')} or "
                f"{option('decimal', '.')}"
            )
        text = text.replace("," if decimal == "." else ".", "")
    else:
        text = next((text.replace(m, "") for m in ".," if _GROUPED[m].fullmatch(text)), text)
    text = text.replace(",", ".")
    if not _NUMBER.fullmatch(text):
        raise ValueError("is not a number")
    if abs(value := float(text)) > 1e100 or 0 < abs(value) < 1e-300:
        raise ValueError("is out of range")
    return value


def count(value: float) -> float:
    """A number of offspring."""
    if value < 0:
        raise ValueError("is negative; an unknown count is NA or empty")
    if value > MAX_COUNT:
        raise ValueError(f"is above the limit of {MAX_COUNT:,} offspring in a class")
    if value % 1 > 0:
        raise ValueError("is not a whole number")
    return value


def word(text: str, known: Mapping[str, float], wanted: str) -> float:
    """The value of one of the ``known`` words."""
    if is_missing(text):
        return NAN
    key = spelling(text).rstrip(".")
    if key not in known:
        raise ValueError(f"is not {wanted}")
    return known[key]


def departure(text: str) -> str | None:
    """The word with which a fate such as "Shipped to Leipzig" says that she left."""
    first, *rest = re.findall(r"[^\W_]+", re.sub(r"^on |(?<=^re)-", "", plain(text))) or [""]
    died = any(len(word) > 1 and FATES.get(word) == DIED for word in rest)
    return first if first in MOVED | LOST and not died else None


class Age(NamedTuple):
    """An age class as it is written."""

    start: float
    end: float = NAN  # the second number of "1-4"; inf for "10+"
    dash: float = 0.0  # 1 for "12-", which is open at one end or the other


_UNIT = re.compile(r"^age\s*|(?<=[\d+])\s*(years?|yrs?|y|months?|weeks?|days?|hours?)\b\.?( old)?")
_N = r"(\d+(?:[.,]\d+)?)"
_OVER = re.compile(
    rf"{_N}\s*(?:\+|plus|(?:and|or|&) (?:over|older|above|more|up))|(?:>=?|\u2265)\s*{_N}"
    rf"|\[{_N}\s*[,;]\s*inf[)\]]"
)
_UNDER = re.compile(rf"(?:<|under|less than)\s*{_N}")
_RANGE = re.compile(rf"{_N}\s*(?:-+|to)\s*{_N}?|\[{_N}\s*[,;]\s*{_N}\)")


def is_age(text: str) -> bool:
    """Whether a text is an age, a range of ages or a least age."""
    try:
        return age(text).start >= 0
    except ValueError:
        return False


def age(text: str, decimal: str | None = ".") -> Age:
    """An age such as 3, 1-4, 10+, <1 or 12-."""
    text = _UNIT.sub("", plain(text)).strip()
    if match := _OVER.fullmatch(text) or _UNDER.fullmatch(text) or _RANGE.fullmatch(text):
        first, *rest = (number(part, decimal) for part in match.groups() if part)
        if match.re is _OVER:
            return Age(first, math.inf)
        if match.re is _UNDER:
            return Age(0.0, -first)  # negative: an end that is certainly not part of the class
        if rest and rest[0] < first:
            raise ValueError("ends before it starts")
        return Age(first, rest[0]) if rest else Age(first, dash=1.0)
    try:
        start = number(text, decimal)
    except ValueError as error:
        hint = "is not an age such as 3, 1-4 or 10+"
        raise ValueError(str(error).replace("is not a number", hint)) from None
    if start < 0:
        raise ValueError("is negative")
    return Age(start)
