"""The names of animals: how they are tidied, compared and ordered."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_DIGITS = re.compile(r"([0-9]+)")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))


def tidy(text: str) -> str:
    """A cell without the differences that nobody can see."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    return text.strip()


def loosely(name: str) -> str:
    """What is left of a name after the slips that are made in typing it again."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold()).lstrip("0")


def natural_order(names: Sequence[str] | NDArray) -> NDArray[np.intp]:
    """The indices that sort names with their numbers by value: A2 before A10."""
    if all(
        name.isascii() and name.isdecimal() and name[0] != "0" and len(name) < 13 for name in names
    ):
        return np.argsort(np.array([*map(int, names)], dtype=np.int64), kind="stable")
    # One pass over all the names together is several times quicker than one for each.
    parts = _DIGITS.split("\0".join(name.replace("\0", " ") for name in names))
    parts[1::2] = [digits.zfill(12) for digits in parts[1::2]]
    padded = "".join(parts).split("\0")
    keys = [f"{key}\0{name}" for key, name in zip(padded, names, strict=False)]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.intp)
