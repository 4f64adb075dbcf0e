"""What the audit of a file found that may bias a rate."""

from __future__ import annotations

from typing import NamedTuple


class Finding(NamedTuple):
    """A doubt about the data, which follows them into a fit."""

    label: str  # a few words, the same for every finding of its kind
    message: str  # names the rows and the remedy
    rates: tuple[str, ...]  # "mortality", "fertility" or both
