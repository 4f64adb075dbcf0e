"""What one cell of a capture history says."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from mbt_bayes.data.histories import MISSED, SEEN, UNSURVEYED
from mbt_bayes.errors import DataError
from mbt_bayes.io.report import coding, quoted, some
from mbt_bayes.io.tables import cells
from mbt_bayes.io.tables.table import Table

FOUND_DEAD, REMOVED, BLANK, NEWBORN = 2, 3, 4, 5  # beside SEEN, MISSED and UNSURVEYED

WORDS = cells.meanings(
    (SEEN, "1, true, t, yes, y, x, seen, sighted, resighted, detected, present, alive"),
    (SEEN, "caught, captured, recaptured, capture, recapture, marked, released"),
    (SEEN, "ringed, banded, tagged, retrapped, retrap, +"),
    (MISSED, "0, false, f, no, n, missed, not seen, unseen, absent, not found, not detected"),
    (UNSURVEYED, "unsurveyed, not surveyed, no survey"),
    (FOUND_DEAD, "dead, died, found dead, recovered, recovery"),
    (REMOVED, "removed"),
    (NEWBORN, "newborn"),
)


class Mark(NamedTuple):
    """A cell's meaning, and the offspring that it counts."""

    state: float
    offspring: float = cells.NAN


class Legend:
    """The meanings of cells: the user's codes first, then the usual ones.

    Codes are not written into the table as those of other columns are, because a count of 0
    could then not be told from the 0 of an animal that was missed.
    """

    def __init__(self, table: Table, with_counts: bool = True) -> None:
        self.table = table
        self.codes: dict[str, Mark] = {}
        self.unknown: list[str] = []
        self.states: set[str] = set()  # the letters of multi-state histories
        if "sightings" in table.options.codes:
            self._learn(table.options.codes["sightings"], counts=False)
        if with_counts and "offspring" in table.options.codes:
            self._learn(table.options.codes["offspring"], counts=True)

    def _learn(self, meanings: Mapping[str, str], counts: bool) -> None:
        told = []
        for value, meaning in meanings.items():
            word = cells.spelling(meaning)
            if counts and (cells.is_missing(meaning) or cells.is_numeric(meaning)):
                mark = Mark(SEEN, _count(value, meaning))
                words = "an unknown number of" if cells.is_missing(meaning) else meaning
                told.append(f"{quoted(value)} is seen with {words} offspring")
            elif word in WORDS and (cells.spelling(value), word) != ("1", "0"):
                mark = Mark(WORDS[word])
                told.append(f"{quoted(value)} is {quoted(meaning)}")
            else:
                raise DataError(
                    f"The code {quoted(value)} cannot mean {quoted(meaning)}. A sighting is seen, "
                    "missed, unsurveyed, dead, removed or newborn; numbers of offspring are given "
                    f"as in {coding('offspring', {'1': '0', '2': '1', '3': 'unknown'})}."
                )
            self.codes[cells.spelling(value)] = mark
        self.table.report.note(f"In the sightings, {some(told)}.")

    def __call__(self, text: str) -> Mark:
        key = cells.spelling(text)
        if key in self.codes:
            return self.codes[key]
        if cells.is_missing(text):  # a code for NA holds for every way of writing it
            return self.codes.get("na", Mark(BLANK))
        if key in self.states:
            return Mark(SEEN)
        if key in WORDS:
            return Mark(WORDS[key])
        self.unknown.append(text)
        raise ValueError("is not 1 (seen), 0 (missed) or a dot (no fieldwork)")

    def explain_unknown(self) -> None:
        """Advise how to give a meaning to the values that had none."""
        if not (values := sorted(self.unknown)[:8]):
            return
        advice = (
            "Say whether each other value means seen, missed, unsurveyed, dead or removed, as in "
            + coding("sightings", dict.fromkeys(values, "seen"))
        )
        if all(map(str.isdecimal, values)):
            young = {value: str(int(value) - 1) for value in ["1", *values]}
            advice += f"; or, if they tell her offspring, {coding('offspring', young)}"
        self.table.report.advise(f"{advice}.", skipping_helps=False)


def _count(value: str, meaning: str) -> float:
    try:
        return cells.count(cells.number(meaning))
    except ValueError as error:
        raise DataError(f"The code {quoted(value)} means {meaning}, which {error}.") from error
