"""Capture histories written as strings, with one character for each occasion."""

from __future__ import annotations

import re

import numpy as np

from mbt_bayes.data.arrays import Floats
from mbt_bayes.data.histories import SEEN, UNSURVEYED
from mbt_bayes.errors import DataError
from mbt_bayes.io.report import MORTALITY, coding, option, quoted, some
from mbt_bayes.io.sightings import occasions
from mbt_bayes.io.sightings.encounters import Cells, check_grid
from mbt_bayes.io.sightings.marks import FOUND_DEAD, REMOVED, Legend
from mbt_bayes.io.tables.table import Table

_WRAPPING = re.compile(r"[\s'\"=]")  # what people add to keep a spreadsheet from making a number
_ROUNDED = re.compile(r"\d([.,]\d+)?e\+\d+", re.IGNORECASE)
_MANY = 15  # resightings, or their worth in deaths: among fewer, none is missed by chance
_EXACT_DIGITS = 15  # a spreadsheet keeps no more of a number
_KEEP_AS_TEXT = "Format the column as text (in pandas, read it with dtype=str) and enter it again"


def read_strings(table: Table, legend: Legend) -> tuple[Cells, bool]:
    """The cells of the column of histories, and whether the fates in them are known."""
    texts = _of_one_length(table, [_WRAPPING.sub("", text) for text in table.text("sightings")])
    check_grid(len(texts), len(texts[0]))
    characters = np.array(texts).view("U1").reshape(len(texts), -1)
    states, counts = np.full(characters.shape, float(UNSURVEYED)), np.full(characters.shape, np.nan)
    alphabet = np.unique(characters).tolist()
    letters = [c for c in alphabet if c.isalpha() and c.casefold() not in legend.codes]
    if letters and "0" in alphabet:
        legend.states = {letter.casefold() for letter in letters}
        table.report.note(
            f"The states {some(letters)} are all taken as seen alive. For one that is not, use "
            f"{coding('sightings', {letters[-1]: 'dead'})}."
        )
    for character in alphabet:
        here = characters == character
        try:
            states[here], counts[here] = legend(character)
        except ValueError as error:
            table.fault_cells("sightings", here.any(axis=1), f"has {character!r}, which {error}")
    known_fate = False
    if _in_pairs(table, states):
        known_fate = _fates_are_known(table, states)
        states = (_from_known_fates if known_fate else _from_pairs)(table, states)
        counts = np.pad(counts[:, ::2], ((0, 0), (0, 1)), "edge")
        counts[:, -1] = np.nan
        years = occasions.numbered(table, np.arange(1, states.shape[1]))
        years = np.append(years, years[-1] + 1)
    else:
        years = occasions.numbered(table, np.arange(1, states.shape[1] + 1))
    rows = np.repeat(np.arange(len(table)), len(years))
    return Cells(rows, np.tile(years, len(table)), states.ravel(), counts.ravel()), known_fate


def _of_one_length(table: Table, texts: list[str]) -> list[str]:
    """The histories, with their leading zeros restored if the number of occasions is given."""
    for row, text in enumerate(texts):
        if _ROUNDED.fullmatch(text):
            raise DataError(
                f"On {table.where(row)}, {table.cell('sightings', row)} was rounded "
                f"as a number, and its sightings are lost. {_KEEP_AS_TEXT}."
            )
    lengths = np.array([len(text) for text in texts])
    listed = table.options.occasions
    size = max(lengths.max(), len(listed or ()))
    short = (lengths < size) & (lengths > 0)
    as_numbers = all(text.isdigit() and (text == "0" or text[0] != "0") for text in texts if text)
    if short.any() and as_numbers:
        if listed is None or size > _EXACT_DIGITS:
            restore = f"; or list the occasions' years with {option('occasions')}, to restore them"
            raise DataError(
                f"The histories in {quoted(table.heading('sightings'))} differ in length and none "
                "starts with 0: they were taken for numbers, and lost their leading zeros. "
                f"{_KEEP_AS_TEXT}{restore if size <= _EXACT_DIGITS else ''}."
            )
        table.report.note(f"Leading zeros are restored, to make {size} occasions.")
        texts, lengths = [text and text.zfill(size) for text in texts], np.sign(lengths) * size
    if not lengths.any():
        raise DataError(f"The column {quoted(table.heading('sightings'))} holds no histories.")
    usual = int(np.bincount(lengths[lengths > 0]).argmax())
    table.fault_cells(
        "sightings", lengths != usual, f"does not have the {usual} occasions of the others"
    )
    return [text if len(text) == usual else "." * usual for text in texts]


def _in_pairs(table: Table, states: Floats) -> bool:
    """Whether each occasion has two characters, as in MARK: seen alive, then found dead."""
    listed = table.options.occasions
    if table.options.layout == "known-fate":
        if states.shape[1] % 2:
            raise DataError("Known fates have two characters an interval: 10, 11 or 00.")
        return True
    if listed is not None:
        paired = states.shape[1] == 2 * len(listed)
        if paired:
            table.report.note("Each occasion has two characters: seen, and found dead after it.")
        return paired
    seen = states == SEEN
    times_seen = np.cumsum(seen, axis=1)
    seen_later = times_seen < times_seen[:, -1:]
    # Living animals would be seen on even occasions too, and then be seen again.
    if states.shape[1] % 2 or (seen & (seen_later | (times_seen == 1)))[:, 1::2].any():
        return False
    if np.all(seen[:, ::2].sum(axis=1) <= 1) and seen[:, 1::2].any(axis=0).sum() > 1:
        table.report.warn(
            "Nobody is seen a third time, and every second sighting is on an even character. So "
            "the histories are taken as MARK's pairs, for marked and found dead. If each character "
            f"is an occasion, list all {states.shape[1]} with {option('occasions')}."
        )
        return True
    if seen[:, 1::2].any() and seen[:, 2::2].sum() >= 10:
        raise DataError(
            f"The histories in {table.name} look like MARK's pairs of characters, for seen alive "
            f"and found dead. List the years with {option('occasions')}: {states.shape[1] // 2} of "
            f"them for pairs, or {states.shape[1]} if each character is an occasion."
        )
    return False


def _fates_are_known(table: Table, states: Floats) -> bool:
    """Whether the pairs are of known fate: nobody is missed and then found, alive or dead."""
    alive, died = states[:, ::2] == SEEN, states[:, 1::2] == SEEN
    runs = np.sum(np.diff(alive.astype(int), prepend=0) == 1, axis=1)
    resightings = alive.sum() - alive.any(axis=1).sum()
    evident = (
        resightings + 4 * died.sum() >= _MANY
        and resightings > 0
        and np.mean(runs > 1) < 0.05
        and not np.any(died & ~alive)
    )
    layout = table.options.layout
    if evident and layout is None:
        table.report.warn(
            "Hardly any animal is missed and then found, so the fates are taken as known, and 00 "
            f"as censored. If the missing may be dead, use {option('layout', 'sightings')}."
        )
    elif evident and layout == "sightings":
        table.report.find(
            "known fates",
            MORTALITY,
            "Hardly any animal is missed and then found. If the fates are known and 00 is "
            f"censored, mortality comes out too high: use {option('layout', 'known-fate')}.",
        )
    return layout == "known-fate" or bool(evident and layout is None)


def _from_known_fates(table: Table, states: Floats) -> Floats:
    """10 is an interval that she survived, 11 one in which she died, and 00 one not watched."""
    alive, died = (np.pad(states[:, first::2] == SEEN, ((0, 0), (0, 1))) for first in (0, 1))
    table.fault_cells(
        "sightings", np.any(died & ~alive, axis=1), "has 01, a death while she was not watched"
    )
    stops = np.diff(alive.astype(int), prepend=0) == -1
    if (back := stops.sum(axis=1) > 1).any():
        table.report.warn(
            "An animal that returns after a 00 is used only until then, since she could not have "
            f"returned had she died: {table.where(back)}."
        )
    stopped = np.cumsum(stops, axis=1)
    result = np.where(alive & (stopped == 0), float(SEEN), UNSURVEYED)
    result[stops & (stopped == 1)] = REMOVED
    result[np.roll(died & alive & (stopped == 0), 1, axis=1)] = FOUND_DEAD
    return result


def _from_pairs(table: Table, states: Floats) -> Floats:
    """The sightings, with each death marked on the next occasion; the last has no fieldwork."""
    alive = np.column_stack([states[:, ::2], np.full(len(states), UNSURVEYED)])
    if np.all(np.sum(alive == SEEN, axis=1) <= 1):
        alive[alive != SEEN] = UNSURVEYED  # only the dead are found again
    died = states[:, 1::2] == SEEN
    revived = died & (alive[:, 1:] == SEEN)
    table.fault_cells("sightings", revived.any(axis=1), "has a sighting after her death")
    alive[:, 1:][died & ~revived] = FOUND_DEAD
    return alive
