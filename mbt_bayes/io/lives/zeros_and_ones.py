"""A wide table of 0 and 1, which may count single young or say when each animal was seen."""

from __future__ import annotations

import re

import numpy as np

from mbt_bayes.errors import DataError
from mbt_bayes.io.lives.series import Series
from mbt_bayes.io.report import option, quoted
from mbt_bayes.io.study.events import Study
from mbt_bayes.io.tables import cells, names
from mbt_bayes.io.tables.table import Table

_MARKS = cells.FLAGS | {"x": 1.0}
_OF_SIGHTINGS = re.compile(r"occ|cap$|capt|recap|seen|sight|resight|detect|visit|survey|session")
_FEW = 5  # animals: among fewer, a pattern may be chance


def may_be_sightings(table: Table, series: Series) -> bool:
    """Whether the cells are like those of sightings, and neither user nor header says otherwise."""
    of_young = names.role_in_lives(series.prefix) in ("offspring", "daughters")
    of_ages = not series.calendar and (series.prefix.startswith("age") or series.numbers[0] == 0)
    if table.options.layout or of_young or (of_ages and not _OF_SIGHTINGS.match(series.prefix)):
        return False
    codes = table.codes[:, series.columns]
    marks, other = table.convert(codes.ravel(), lambda text: cells.word(text, _MARKS, ""), None)
    if other.any() or not np.any(marks == 1):
        return False
    marks = marks.reshape(codes.shape)
    known = ~np.isnan(marks)
    first = marks[np.arange(len(marks)), known.argmax(axis=1)]
    if _OF_SIGHTINGS.match(series.prefix):
        return True
    # Sightings start with a 1, or fill the time outside a life with 0.
    filled = known[:, [0, -1]].all() and (series.calendar or np.any(first == 1))
    return bool(np.mean(first == 1) > 0.5 or filled)


def query(table: Table, series: Series, study: Study) -> None:
    """Refuse such a table if its lives are not credible as births, and else warn."""
    events = study.events
    first = events.young[np.unique(events.animal, return_index=True)[1]]
    newborn = events.young[events.age == 0]
    # In a matrix of sightings everyone was seen, and even the dead have cells to the last column.
    all_bred = len(np.unique(events.animal[events.young == 1])) == len(first)
    filled = np.sum(events.young >= 0) == len(first) * len(series.columns)
    no_early_deaths = np.isfinite(study.died).sum() >= _FEW and filled
    incredible = np.mean(first == 1) > 0.9 or np.nansum(newborn) > len(newborn) / 2
    incredible |= all_bred and no_early_deaths
    if _OF_SIGHTINGS.match(series.prefix) or incredible:
        raise DataError(question(table, series))
    table.report.warn(f"{question(table, series)} They are taken as offspring.")


def question(table: Table, series: Series) -> str:
    """What the user is asked."""
    return (
        f"The columns of {table.name} from {quoted(table.header[series.columns[0]])} on hold only "
        "0 and 1. Do they say whether an animal was seen, or count her offspring? For sightings, "
        f"use {option('layout', 'sightings')}; for offspring, {option('layout', 'wide')}."
    )
