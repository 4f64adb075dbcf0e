"""The audit of a table's ids, and of the columns that were not used."""

from __future__ import annotations

import re

import numpy as np

from mbt_bayes.io.report import BOTH, MORTALITY, coding, naming, option, quoted, some
from mbt_bayes.io.tables import cells, names
from mbt_bayes.io.tables.table import Table

_ROUNDED = re.compile(r"\d[.,]\d+e\+\d+", re.IGNORECASE)
_UNMARKED = re.compile(
    r"(un|not|no|without)[ _-]?(ring|band|mark|tag|collar)(g?ed)?"
    r"|unknown|unidentified|none|no[ _]?id"
)
_SPECIES = re.compile(r"(sub)?species(name|code|id)?|spp?|tax(on|a)|(latin|scientific)name")
_MOST_LEVELS = 30


def audit_ids(table: Table, a_row_a_capture: bool) -> None:
    """Leave out rows whose id is no animal's own, and would join several animals into one."""
    if "id" not in table:
        return
    codes = table.codes[:, table.column("id")]
    repeats = np.bincount(codes)
    present = np.flatnonzero(repeats)
    # Most ids end in a digit, and need no closer look.
    odd = [not text[-1:].isdigit() or "+" in text for text in table.words[present]]
    distinct = present[np.array(odd, dtype=bool)]
    texts, repeats = table.words[distinct], repeats[distinct]
    rounded = np.isin(codes, [c for c in distinct if _ROUNDED.fullmatch(table.words[c])])
    table.fault_cells("id", rounded, "was rounded by a spreadsheet, and its last digits are lost")
    if rounded.any():
        table.report.advise("Format the ids as text, and enter them again from their source.")
    shared = np.array([bool(_UNMARKED.fullmatch(text.casefold())) for text in texts], dtype=bool)
    if a_row_a_capture:
        shared |= np.array([bool(text) and cells.is_missing(text) for text in texts], dtype=bool)
    elif not table.has_any("age", "year"):
        shared[:] = False  # with a row an animal, a repeated id is a fault already
    unmarked = np.isin(codes, distinct[shared & (a_row_a_capture | (repeats > 1))])
    if unmarked.any():
        table.report.warn(
            f"{some(map(quoted, texts[shared]))} cannot name one animal, so those rows are left "
            f"out: {table.where(unmarked)}. If it does, give her another id."
        )
    if np.any(rounded | unmarked):
        table.keep(~rounded & ~unmarked)


def audit_unused(table: Table, ages_known: bool) -> None:
    """Name the unused columns that would change the answer. Those set aside are not named."""
    aside = table.find_all(table.options.aside)
    for column, title in enumerate(table.header):
        unwanted = column in aside or names.role_in_lives(title) in table.options.aside
        if column in table.used or unwanted:
            continue
        written = table.written_in(column)
        values = [text for text in written[: _MOST_LEVELS + 1] if not cells.is_missing(text)]
        if doubt := _doubt(table, column, values, ages_known):
            rates, text = doubt
            table.report.find(
                f"unused column {title}",
                rates,
                f"The column {quoted(title)} is not used, but {text} If it does not matter, use "
                f"{naming(table.address(column), None)}.",
            )


def _is_fixed(table: Table, column: int) -> bool:
    """Whether each animal has one value in a column, unlike the sex of her young."""
    if "id" not in table:
        return True
    filled = table.codes[table.codes[:, column] > 0]
    pairs = np.unique(filled[:, [table.column("id"), column]], axis=0)
    return len(np.unique(pairs[:, 0])) == len(pairs)


def _doubt(
    table: Table, column: int, values: list[str], ages_known: bool
) -> tuple[tuple[str, ...], str] | None:
    """The rates that a column may bias, and why."""
    title, address = table.header[column], table.address(column)
    key, words = names.key(title), [cells.spelling(value) for value in values]
    listed = some(map(quoted, values), 4)
    if _SPECIES.fullmatch(key) and len(values) > 1:
        return BOTH, (
            f"it names several species ({listed}), whose lives are pooled. Give a file for each, "
            f"or tell them apart with {option('covariates', address)}."
        )
    both = {cells.SEXES.get(word, word) for word in words} >= {cells.FEMALE, cells.MALE}
    if both and "sex" not in {*table.roles, *table.options.aside} and _is_fixed(table, column):
        remedy = naming("sex", address)
        return BOTH, f"it holds {listed}. If males are taken for females, use {remedy}."
    fates = {cells.FATES.get(word) for word in words if len(word) > 1}
    told = {"fate", "died", "survived", "last_fate", "censored", "death", "recovered"}
    no_deaths = not told & set(table.used.values())
    if cells.DIED in fates and no_deaths:
        return MORTALITY, f"it holds {listed}. If it tells who died, use {naming('fate', address)}."
    if not ages_known and len(words) > 1 and all(word in cells.STAGES for word in words):
        stages = {value: cells.STAGES[word] for value, word in zip(values, words, strict=True)}
        return BOTH, (
            f"it holds {listed}. If that is the age at first sight, use "
            f"{option('entry_age', address)} and {coding('entry_age', stages)}."
        )
    role = names.role_in_lives(title)
    if role in ("death", "death_age", "recovered") and values and no_deaths:
        return MORTALITY, "it seems to date deaths. Give each animal's birth too, or her fate."
    if role == "exit" and values and "sightings" in table.used.values():
        return MORTALITY, f"it may say who was taken away. Flag them with {naming('removed')}."
    is_frequency = key in ("freq", "frequency", "nanimals", "nfemales")
    if is_frequency and set(words) - {"1"} and "id" not in table:
        return BOTH, "it may count the animals that share a row. Give each a row of her own."
    return None
