"""The columns that only sightings have.

They are looked for here, and not with the other names, so that a column such as ``date`` or
``seen`` has no effect on a table of another layout.
"""

from __future__ import annotations

import re

import numpy as np

from mbt_bayes.io.report import HISTORIES, naming, quoted
from mbt_bayes.io.sightings import captures, occasions, releases
from mbt_bayes.io.tables import cells, names
from mbt_bayes.io.tables.table import Table

_NAMES = {
    "seen": "seen sighted resighted detected detection observed captured caught",
    "frequency": "frequency freq",
    "removed": "removed removal lossoncapture",
    "released_alive": "releasealive releasedalive",
    "occasion": "occasion occ session date capturedate sightingdate captureyear datecaught",
}
_WEAK_FREQUENCIES = ("n", "count", "number")
_FEW_ANIMALS = 20
_HISTORY_NAMES = ("eh", "sightings", "history", "histories")
_HISTORY = re.compile(r"['=\"]*[01.]*[01][01.]*\"?")
_WITH_STATES = re.compile(r"['=\"]*[0-9A-Za-z.]+\"?")


def is_sightings(table: Table) -> bool:
    """Whether the table is to be read as sightings: as the user says, or beyond doubt."""
    if table.options.layout:
        return table.options.layout in HISTORIES
    if {"sightings", "seen"} & table.named or captures.is_written_frame(table):
        return True
    if releases.recovery_columns(table) or releases.find_m_array(table):
        return True
    if "sightings" not in table or ("offspring" in table and table.has_any("age", "year")):
        return False
    return _holds_histories(table, table.roles["sightings"][0], _WITH_STATES)


def codes_of_marks(table: Table) -> set[str]:
    """The keys of ``codes`` that the reader of sightings applies itself."""
    keys = {"sightings"} if "offspring" in table else {"sightings", "offspring"}
    return keys & set(table.options.codes) if is_sightings(table) else set()


def find_columns(table: Table) -> None:
    """Give the roles of sightings to columns that have none."""
    _sort_out_deaths(table)
    aside = table.find_all(table.options.aside)
    taken = table.with_roles(but="vector")
    free = [column for column in range(len(table.header)) if column not in taken | aside]
    for role, known in _NAMES.items():
        found = [column for column in free if names.key(table.header[column]) in known.split()]
        if found and role not in table and role not in table.options.aside:
            table.roles[role] = found
    if "sightings" not in table and "sightings" not in table.options.aside:
        _find_histories(table, free)
    if table.has_header or "sex" in {*table.roles, *table.options.aside}:
        return
    for column in free:
        words = {cells.plain(text) for text in table.written_in(column)}
        if words & {"female", "male", "m"} and all(w in cells.SEXES or not w for w in words):
            table.roles["sex"] = [column]


def find_frequency(table: Table) -> None:
    """Where a history stands once in each group, with no id, a column may count its animals."""
    if {"id", "frequency"} <= set(table.roles) - table.named and _is_of_a_transmitter(table):
        table.doubt("frequency", table.roles.pop("frequency")[0], "it looks like a transmitter's")
    if {"id", "frequency"} & {*table.roles, *table.options.aside}:
        return
    taken = table.with_roles(but="offspring")
    if "sightings" not in table:
        taken |= {column for series in occasions.series_in(table) for column in series.columns}
    asked = (*map(names.covariate_in, table.options.covariates), *table.options.aside)
    taken |= table.find_all(asked)
    titled = [column for column, title in enumerate(table.header) if title]
    counts = [c for c in titled if c not in taken and _holds_counts(table, c)]
    others = [column for column in titled if column not in counts]
    if not (counts and others) or len(np.unique(table.codes[:, others], axis=0)) < len(table):
        return
    if len(counts) == 1 and names.key(table.header[counts[0]]) in _WEAK_FREQUENCIES:
        table.roles["frequency"] = counts
        if table.roles.get("offspring") == counts:
            del table.roles["offspring"]
    else:
        table.report.warn(
            f"Each row is taken as one animal, though no two are alike. If "
            f"{quoted(table.header[counts[0]])} counts the animals that share a history, use "
            f"{naming('frequency', table.address(counts[0]))}."
        )


def _is_of_a_transmitter(table: Table) -> bool:
    """Whether the frequencies beside the ids lie in one narrow band, as radio tags' do."""
    values = table.peek(table.roles["frequency"][0], cells.number)
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=0)
    return bool(low > _FEW_ANIMALS and high < 1.25 * low and not table.factors)


def _holds_counts(table: Table, column: int) -> bool:
    """Whether a column is mostly whole numbers, with a small one for some rare history."""
    values = table.peek(column, cells.number)
    return bool(np.mean(values % 1 == 0) >= 0.5 and np.nanmin(values) <= _FEW_ANIMALS)


def _find_histories(table: Table, free: list[int]) -> None:
    """A column of strings: by its name, or by its cells if the sightings can be nowhere else."""
    found = [c for c in free if names.key(table.header[c]) in _HISTORY_NAMES]
    series = occasions.series_in(table) if table.has_header else []
    if series or "year" in table or "occasion" in table:
        found = [column for column in found if _holds_histories(table, column)]
    elif not found:
        found = [column for column in free if _holds_histories(table, column)]
    if found:
        table.roles["sightings"] = found


def _sort_out_deaths(table: Table) -> None:
    """Tell years of death, among which 0 is unknown, from a flag that says whether she died."""
    for role in {"death", "died"} & set(table.roles) - table.named:
        texts = {cells.plain(text) for text in table.distinct(role)} - {"0", "0.0"}
        flags = all(text in cells.FLAGS or text in cells.FATES for text in texts)
        meant = "died" if flags else "death"
        if texts and meant not in table:
            table.recast(role, meant)


def _holds_histories(table: Table, column: int, form: re.Pattern[str] = _HISTORY) -> bool:
    """Whether most cells of a column are strings such as 0010110."""
    texts = table.words[table.codes[:1000, column]]
    like = [len(t) > 1 and t not in ("0.0", "1.0") and bool(form.fullmatch(t)) for t in texts]
    return 2 * sum(like) > len(like)
