"""The mothers and fathers that a table names, as a checked pedigree."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mbt_bayes.data.arrays import Floats, Integers, greatest_by, least_by
from mbt_bayes.data.identifiers import loosely
from mbt_bayes.data.pedigree import Pedigree
from mbt_bayes.errors import DataError
from mbt_bayes.io.files.sources import Source
from mbt_bayes.io.lives import records
from mbt_bayes.io.options import checked_options
from mbt_bayes.io.report import Report, coding, quoted, some
from mbt_bayes.io.tables import cells, dates
from mbt_bayes.io.tables.roles import apply_codes, assign_roles
from mbt_bayes.io.tables.table import Table

_POINT_ZERO = re.compile(r"(?<=\d)[.,]0+$")


def read_pedigree(
    source: Source,
    *,
    columns: Mapping[str, str | int | Sequence[str | int] | None] | None = None,
    codes: Mapping[str, Mapping[Any, Any]] | None = None,
    date_order: str | None = None,
    skip_faulty: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read who descends from whom, and compute each animal's inbreeding coefficient.

    Parameters
    ----------
    source
        As for :func:`read_life_vectors`, with columns for the id, the mother and the father.
        Sexes and births are optional, and serve to check the parents.
    skip_faulty
        Take an impossible parent as unknown and list it, instead of refusing the data.
    columns, codes, date_order, sheet, encoding
        As for :func:`read_life_vectors`.

    Returns
    -------
    pandas.DataFrame
        By id: ``mother``, ``father``, ``sex``, ``inbreeding`` and ``completeness``. Unknown parents
        count as unrelated, so inbreeding is too low where the pedigree is incomplete.
        Completeness is MacCluer's index: 0 if a parent is unknown, and 1 if five generations of
        ancestors are all known. ``attrs["notes"]`` says how the source was understood.

    Raises
    ------
    DataError
        For an animal that is its own ancestor, a parent of the wrong sex, or a parent younger
        than its young, each with its line.
    """
    given = dict(locals())
    table = Table(given.pop("source"), checked_options(given), Report())
    assign_roles(table, "lives")
    for role in table.options.columns.keys() - table.named:
        raise table.lacks("+".join(table.options.columns[role]), role)
    for name in table.options.codes.keys() - apply_codes(table):
        raise table.lacks(name, "codes")
    table.check_row_lengths()
    animal, ids = records.animals(table)
    female = _females(table, animal, len(ids))
    pedigree = _pedigree(table, animal, ids, female)
    table.report.raise_faults(table.name, skip_faulty)
    table.describe_columns()
    table.report.issue_warnings(stacklevel=2)

    own, names = np.arange(len(ids)), np.append(pedigree.ids, np.array([None]))
    sex = np.full(len(ids), None, dtype=object)
    sex[(female == cells.FEMALE) | np.isin(own, pedigree.mother)] = "female"
    sex[(female == cells.MALE) | np.isin(own, pedigree.father)] = "male"
    frame = pd.DataFrame(
        {
            "mother": names[pedigree.mother[own]],
            "father": names[pedigree.father[own]],
            "sex": sex,
            "inbreeding": pedigree.inbreeding[own],
            "completeness": pedigree.completeness[own],
        },
        index=pd.Index(ids, name="id"),
    )
    frame.attrs["notes"] = table.report.notes
    return frame


def add_inbreeding(table: Table) -> None:
    """Give a table the columns inbreeding and completeness, if they are asked for and absent."""
    wanted = [name for name in ("inbreeding", "completeness") if name in table.options.covariates]
    if not (wanted := [name for name in wanted if not table.find(name)]):
        return
    if not {"mother", "father"} <= set(table.roles):
        absent = "father" if "mother" in table else "mother"
        raise table.without(absent, f"Without it, the table needs a column {wanted[0]}.")
    animal, ids = records.animals(table)
    pedigree = _pedigree(table, animal, ids, _females(table, animal, len(ids)))
    for name in wanted:
        table.add_column(name, np.char.mod("%.17f", getattr(pedigree, name))[animal].astype(object))
    completeness = pedigree.completeness[: len(ids)]
    table.report.note(
        f"Inbreeding is computed from the parents. It is too low where ancestors are unknown: "
        f"the mean completeness of the pedigrees is {completeness.mean():.2f}, and "
        f"{np.sum(completeness == 0):,} animal(s) lack a parent."
    )


def _females(table: Table, animal: Integers, size: int) -> Floats:
    if "sex" not in table:
        return np.full(size, np.nan)
    return records.per_animal(table, "sex", records.sexes(table), animal)


def _pedigree(table: Table, animal: Integers, ids: NDArray, female: Floats) -> Pedigree:
    """The pedigree of ``ids``, given each row's animal. A faulty parent is reported, and unknown.

    Parents that have no row follow the animals of ``ids``.
    """
    named = {role: _parents(table, role, animal, ids) for role in ("mother", "father")}
    pedigree = Pedigree.from_ids(list(ids), *map(list, named.values()))

    def for_everyone(values: Floats) -> Floats:
        return np.pad(values, (0, len(pedigree.ids) - len(ids)), constant_values=np.nan)

    births = _births(table)
    born_from = least_by(animal, births, len(ids))
    born_until = greatest_by(animal, np.where(births % 1, births, births + 0.999), len(ids))
    parents = {"mother": pedigree.mother.copy(), "father": pedigree.father.copy()}
    for role, bad, reason in pedigree.faults(*map(for_everyone, (female, born_from, born_until))):

        def say(row: int, role: str = role, reason: str = reason) -> str:
            return f"for {table.cell('id', row)}, {table.cell(role, row)} {reason}"

        table.fault(bad[animal] & ~table.blank(role), say)
        parents[role][bad] = -1
    return Pedigree(pedigree.ids, **parents)


def parents_named(table: Table, role: str, ids: NDArray) -> NDArray[np.object_]:
    """The mother or father on each row, spelled as her id if she has one; None for nobody."""
    which, texts = pd.factorize(table.text(role))
    # A program may have written 7 as 7.0, in either column.
    known = {_POINT_ZERO.sub("", name): name for name in ids} | {name: name for name in ids}
    # Beside an animal that is called NA, a parent NA is she only if unknown is written otherwise.
    blanks = [text for text in texts if cells.is_missing(text)]
    if all(text in known for text in blanks):
        known |= dict.fromkeys(blanks, "")

    def meant(text: str) -> str | None:
        name = known.get(text) or known.get(_POINT_ZERO.sub("", text))
        nobody = not name and (cells.is_missing(text) or cells.NOBODY.fullmatch(cells.plain(text)))
        return None if nobody else name or text

    return np.array([meant(text) for text in texts], dtype=object)[which]


def similar_ids(absent: list[str], ids: NDArray) -> dict[str, str]:
    """For parents with no row, the ids that differ only in case, punctuation or leading zeros."""
    similar = {loosely(name): name for name in ids}
    return {name: similar[loosely(name)] for name in absent if loosely(name) in similar}


def _parents(table: Table, role: str, animal: Integers, ids: NDArray) -> NDArray[np.object_]:
    """The id of each animal's mother or father, or None."""
    numbers, names = pd.factorize(parents_named(table, role, ids))
    if unknown := [quoted(text) for text in pd.unique(table.text(role)[numbers < 0]) if text]:
        table.report.note(f"A {role} written as {some(unknown, 5)} is unknown.")
    if absent := list(names[~pd.Index(names).isin(ids)]):
        _report_absent(table, role, absent, ids)
    number = records.per_animal(table, role, np.where(numbers < 0, np.nan, numbers), animal)
    return np.append(names, np.array([None]))[np.nan_to_num(number, nan=-1).astype(int)]


def _report_absent(table: Table, role: str, absent: list[str], ids: NDArray) -> None:
    """Tell of the parents that have no row, and of the ids that may be meant."""
    text = (
        f"{len(absent):,} {role}(s) have no row, and each is taken as one unrelated founder: "
        f"{some(map(quoted, absent), 5)}. "
    )
    if slips := similar_ids(absent, ids):
        example = coding(role, dict(list(slips.items())[:5]))
        text += f"Some differ from an id only in case, punctuation or zeros; if so, use {example}."
    else:
        text += f"If one stands for any unknown {role}, use {coding(role, {absent[0]: 'unknown'})}."
    table.report.warn(text)


def _births(table: Table) -> Floats:
    """Each row's year of birth, with its fraction; NaN where it is not known or cannot be read."""
    if "birth" not in table:
        return np.full(len(table), np.nan)
    order = None
    with suppress(DataError):  # if days and months cannot be told apart, the years are compared
        order = dates.date_order(table, ["birth"])
    parse = partial(dates.calendar_year, order=order, fraction=True)
    births, unread = table.convert(table.codes[:, table.column("birth")], parse, None)
    if unread.any():
        table.report.warn(
            f"The birth on {table.where(unread)} is not a year or a date, so it is not compared "
            "with those of the parents and young."
        )
    return np.where(births > 0, births, np.nan)
