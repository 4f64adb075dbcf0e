"""Covariates from the columns of a table of individuals."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mbt_bayes.data.arrays import Integers
from mbt_bayes.data.covariates import Column
from mbt_bayes.data.identifiers import loosely
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import DataError
from mbt_bayes.io.report import coding, quoted, some
from mbt_bayes.io.study.events import Rows
from mbt_bayes.io.tables import cells, names
from mbt_bayes.io.tables.table import Table

_ALWAYS_KEPT = ("age", "year")
_STANDS_FOR_MISSING = re.compile(r"-9{2,5}(\.0)?")
_TRUTH = {"true": 1.0, "false": 0.0}


def listed_in(table: Table) -> tuple[str, ...]:
    """The covariates that a table declares, as those written by ``to_frame`` do."""
    if "covariates" not in table.header:
        return ()
    codes = np.unique(table.codes[:, table.header.index("covariates")])
    listed = tuple(str(table.words[codes[0]]).split("; "))
    is_list = len(codes) == 1 and all(names.covariate_in(name) in table.header for name in listed)
    return listed if is_list else ()


def read_covariates(
    rows: Rows, lives: LifeVectors, elsewhere: Collection[str] = ()
) -> dict[str, Column]:
    """The covariates that are asked for or declared, except those that are ``elsewhere``."""
    table = rows.table
    declared = listed_in(table)
    if declared:
        table.used[table.header.index("covariates")] = ""
    asked = {names.covariate_in(name): name for name in (*table.options.covariates, *declared)}
    given = (*_ALWAYS_KEPT, *["sex"] * (table.options.sexes == "both"))
    return {
        name: _covariate(rows, lives, name, written != name, as_written=written in declared)
        for name, written in asked.items()
        if name not in given and (name not in elsewhere or table.find(name))
    }


def values_in(
    table: Table, name: str, codes: NDArray, rows: Integers, as_text: bool = False
) -> Column:
    """Cells as numbers if most of them are, and otherwise as categories."""
    texts = [text for text in table.words[np.unique(codes)] if not cells.is_missing(text)]
    marks = cells.decimal_marks(texts)
    mark = table.options.decimal or (marks.pop() if len(marks) == 1 else None)

    def number(text: str) -> float:
        if cells.plain(text) in _TRUTH:
            return _TRUTH[cells.plain(text)]
        return cells.number(text, mark or table.mark_for(text))

    words = [text for text in texts if not _is_number(text)]
    if as_text or len(words) > len(texts) / 2:
        return _categories(table.words[codes], levels=texts)
    if words:
        table.report.advise(
            f"Give such a value of {name} its number, or none, as in "
            f"{coding(name, {words[0]: 'NA'})}; or, to make categories of all its values, ask for "
            f"the covariate {quoted(f'C({name})')}."
        )
    values, _ = table.convert(
        codes, number, lambda i: f"{name} {quoted(table.words[codes[i]])}", rows
    )
    for text in filter(_STANDS_FOR_MISSING.fullmatch, texts):
        if np.all(np.abs(values[values > number(text)]) < -number(text) / 2):
            table.report.warn(
                f"{name} has the value {text}, far from all the others. If it means missing, use "
                f"{coding(name, {text: 'NA'})}."
            )
    return values


def _is_number(text: str) -> bool:
    try:
        return cells.plain(text) in _TRUTH or not np.isnan(cells.number(text))
    except ValueError:
        return False


def _categories(texts: NDArray, levels: Collection[str]) -> pd.Categorical:
    index = pd.Index(sorted(levels), dtype=object)
    return pd.Categorical.from_codes(index.get_indexer(texts), index)


def _cells(rows: Rows, name: str) -> tuple[Integers, Integers, NDArray]:
    """The row, the class (-1 for none) and the code of each cell of a covariate."""
    table = rows.table
    row = np.flatnonzero(rows.animal >= 0)
    series = names.numbered_columns(table.header).get(names.key(name), {})
    columns: dict[int, Any] = dict.fromkeys(table.find(name), rows.position)
    if len(columns) > 1:
        raise DataError(f"{table.name} has several columns {quoted(name)}. Rename all but one.")
    columns = columns or {
        column: rows.numbered[age.start]
        for column, age in series.items()
        if age.start in rows.numbered
    }
    if not columns:
        raise table.lacks(name, "a covariate")
    table.used |= {column: "" for column in columns if column not in table.used}
    positions = [np.full(len(row), -1) if p is None else p[row] for p in columns.values()]
    codes = table.codes[row][:, list(columns)].T.ravel()
    return np.tile(row, len(columns)), np.concatenate(positions), codes


def _covariate(
    rows: Rows, lives: LifeVectors, name: str, as_text: bool, as_written: bool
) -> Column:
    table = rows.table
    row, position, codes = _cells(rows, name)
    as_text |= name in table.factors
    if as_text and as_written:  # only an empty cell is missing; NA may be North America
        values: Any = _categories(table.words[codes], set(table.words[codes]) - {""})
    else:
        values = values_in(table, name, codes, row, as_text)
    life, known = rows.animal[row], np.flatnonzero(~pd.isna(values))
    first = np.full(len(lives.ids), -1)  # the first cell of each life that has a value
    first[life[known[::-1]]] = known[::-1]
    differs = np.zeros(len(row), dtype=bool)
    differs[known] = values[known] != values[first[life[known]]]
    partly = pd.isna(values) & (first[life] >= 0) & (position >= lives.entry_class[life])
    by_class = np.any(position >= 0) and (differs.any() or (as_written and partly.any()))
    if by_class:
        result = _by_class(rows, lives, name, values, life, position, row)
    else:
        table.fault(differs, lambda i: f"{name} differs from another row of the same animal", row)
        first[life[differs]] = -1
        result = pd.api.extensions.take(values, first, allow_fill=True)
        if partly.any():
            table.report.warn(
                f"{name} never changes within a life, so an animal's value is taken to hold on "
                f"those of her rows that have none: {table.where(row[partly])}."
            )
        _query_missing(rows, lives, name, np.flatnonzero(pd.isna(result)), "")
    if isinstance(result, pd.Categorical):
        result = result.remove_unused_categories()
        query_levels(table, name, pd.Series(values[known], life[known]), "animal")
    kind = "numbers" if isinstance(result, np.ndarray) else f"levels {some(result.categories, 6)}"
    course = "changes from class to class" if by_class else "is fixed for life"
    table.report.note(f"The covariate {name} {course} ({kind}).")
    return result


def _by_class(
    rows: Rows,
    lives: LifeVectors,
    name: str,
    values: Any,
    life: Integers,
    position: Integers,
    row: Integers,
) -> Column:
    """One value for each code of the vectors."""
    lengths = np.diff(lives.offsets)
    inside = np.flatnonzero((position >= 0) & (position < lengths[life]) & ~pd.isna(values))
    place = (lives.offsets[life] + position)[inside]
    cell = np.full(len(lives.codes), -1)
    cell[place] = inside
    clash = np.asarray(values[inside] != values[cell[place]])
    rows.table.fault(clash, lambda i: f"{name} has two values for one class", row[inside])
    cell[place[clash]] = -1
    gaps = lives.observed & (cell < 0)
    _query_missing(
        rows, lives, name, np.unique(lives.individual[gaps]), f"{gaps.sum():,} class(es) of "
    )
    return pd.api.extensions.take(values, cell, allow_fill=True)


def _query_missing(rows: Rows, lives: LifeVectors, name: str, which: Integers, part: str) -> None:
    if len(which):
        rows.table.report.warn(
            f"The covariate {name} is missing for {part}{len(which):,} animal(s): "
            f"{some(map(quoted, lives.ids[which]), 5)}. They are kept, but a model that uses "
            f"{name} needs every value."
        )


def query_levels(table: Table, name: str, levels: pd.Series, bearer: str) -> None:
    """Name the levels that one bearer alone has, and those that may be one, typed in two ways."""
    bearers = Counter(level for _, level in set(levels.items()))
    if once := sorted(level for level, count in bearers.items() if count == 1):
        table.report.warn(
            f"Only one {bearer} has {name} {some(map(quoted, once), 8)}, which tells little of its "
            "effect. Correct it if it is a slip, or merge it with another level through "
            "codes=... (--codes)."
        )
    usual = {loosely(level): level for level in sorted(bearers, key=lambda v: (bearers[v], v))}
    meant = {level: usual[loosely(level)] for level in sorted(bearers) if loosely(level)}
    if alike := {level: other for level, other in meant.items() if other != level}:
        table.report.warn(
            f"Some levels of {name} differ only in case or punctuation. If they are the same, use "
            f"{coding(name, dict(list(alike.items())[:5]))}."
        )
