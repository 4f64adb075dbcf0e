"""What every layout of individual data shares: animals, fates, and the making of the vectors."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mbt_bayes.data.conventions import Floats
from mbt_bayes.data.identifiers import natural_order
from mbt_bayes.data.limits import MAX_CELLS
from mbt_bayes.data.lives import DEAD, UNKNOWN
from mbt_bayes.errors import DataError
from mbt_bayes.io.report import coding, naming, option, quoted, some
from mbt_bayes.io.tables import cells, names
from mbt_bayes.io.tables.classes import Width, edges_of
from mbt_bayes.io.tables.table import Mask, Table

Integers = NDArray[np.int64]
_FEW = 5  # lives: among fewer, an unknown fate for most says nothing of the study


@dataclass(frozen=True)
class Rows:
    """Whom and what the rows of a table describe, so that covariates can be put in their places."""

    table: Table
    animal: Integers  # -1 if she is left out
    position: Integers | None = None  # the class, or -1; None if a row is a whole life
    # In a wide table: for the number in a column's name, the class that it is in each row.
    numbered: Mapping[float, Integers] = field(default_factory=dict)

    def shifted(self, classes: Integers) -> Rows:
        """The same rows, with each animal older by her number of classes."""

        def later(position: Integers) -> Integers:
            return np.where(position < 0, -1, position + classes[self.animal])

        return replace(
            self,
            position=None if self.position is None else later(self.position),
            numbered={number: later(position) for number, position in self.numbered.items()},
        )


@dataclass(frozen=True)
class Circumstances:
    """What is known of the animals besides their vectors."""

    rows: Rows
    lost: Mask  # whether she vanished with an unknown fate
    birth_years: Floats
    age_doubt: Floats  # by how much she may be older than she is laid out


@dataclass(frozen=True)
class Histories:
    """Life vectors, end to end, before they are given their labels."""

    ids: NDArray[np.object_]
    codes: NDArray[np.int32]
    offsets: Integers
    entry: Integers  # as a class
    width: Width
    rows: Rows
    birth_years: Floats | None = None
    entry_max: Floats | None = None
    sightings: NDArray[np.int8] | None = None


def animals(table: Table) -> tuple[Integers, NDArray[np.object_]]:
    """Each row's animal, numbered in the order of their ids; rows without one are left out."""
    column = table.column("id")
    nameless = table.codes[:, column] == 0
    table.fault(nameless, lambda i: f"{table.heading('id') or 'the id'} is empty")
    table.keep(~nameless)
    animal, distinct = pd.factorize(table.codes[:, column])
    ids = table.words[distinct]
    order = natural_order(ids)
    if "life_number" in table:
        numbers = per_animal(table, "life_number", table.parse("life_number", table.number), animal)
        order = order[np.argsort(numbers[order], kind="stable")]
    return np.argsort(order)[animal], ids[order]


def per_animal(table: Table, role: str, values: Floats, animal: Integers) -> Floats:
    """The one value that each animal has, on any of her rows; unknown if they disagree."""
    size = animal.max(initial=-1) + 1
    low, high = np.full((2, size), np.nan)
    np.fmin.at(low, animal, values)
    np.fmax.at(high, animal, values)
    table.fault(
        values > low[animal],
        lambda i: f"{table.cell(role, i)} differs from another row of {table.cell('id', i)}",
    )
    return np.where(low == high, low, np.nan)


def sexes(table: Table) -> Floats:
    """The sex column. Codes such as 1 and 2 need a legend in its name."""
    legend = {c: cells.SEXES[w] for c, w in _legend(table.heading("sex")) if w in cells.SEXES}
    texts = table.distinct("sex")
    if not legend and texts and all(cells.spelling(text).isdecimal() for text in texts):
        raise DataError(
            f"The column {quoted(table.heading('sex'))} holds numbers, and does not say which is "
            f"female. Say what each means, as in {coding('sex', _likely_sexes(table, texts))}, "
            "but check which way round yours are."
        )

    def sex(text: str) -> float:
        return cells.word(text, cells.SEXES | legend, "F or M")

    if unknown := _unknown_words(table, "sex", sex):
        example = coding("sex", _likely_sexes(table, unknown))
        table.report.advise(f"Say what each such value means, as in {example}.")
    return table.parse("sex", sex)


def _likely_sexes(table: Table, codes: list[str]) -> dict[str, str]:
    """An example of meanings, in which the mothers' code, or else the commonest, is female."""
    texts = table.text("sex")
    counts, of_mothers = Counter(texts), Counter[str]()
    if "mother" in table and "id" in table:
        ids, mothers = (table.codes[:, table.roles[role][0]] for role in ("id", "mother"))
        of_mothers.update(texts[np.isin(ids, mothers)])
    ranked = sorted(codes, key=lambda code: (-of_mothers[code], -counts[code]))
    meanings = dict(zip(ranked, ("female", "male"), strict=False))
    return {code: meanings.get(code, "unknown") for code in sorted(codes)}


def keep_females(table: Table) -> None:
    """Leave out the rows of males, if there is a column for sex."""
    if "sex" in table and (male := sexes(table) == cells.MALE).any():
        table.report.warn(f"Males are left out: {table.where(male)}.")
        table.keep(~male)


def _legend(name: str) -> list[tuple[str, str]]:
    """The codes that a name such as "status (1=dead)" explains."""
    text = cells.plain(name)
    return re.findall(r"(\d)\s*[=:]\s*([a-z]+)", text) or [
        (code, word) for word, code in re.findall(r"([a-z]+)\s*=\s*(\d)", text)
    ]


def sort_out_death_columns(table: Table) -> None:
    """Tell from its values whether a column such as "died" holds a fate or a time."""
    if "death" in table and "death" not in table.named and fate_role(table):
        texts = table.distinct("death")
        if texts and not any(map(re.compile(r"\d").search, texts)):
            del table.used[table.roles.pop("death")[0]]  # its cause, say
    for role, other in (("death", "died"), ("died", "death")):
        if role in table and role not in table.named and other not in table:
            texts = [cells.plain(text) for text in table.distinct(role)]
            flags = sum(text in cells.FLAGS or text in cells.FATES for text in texts)
            times = sum(bool(re.search(r"\d{4}", text)) for text in texts)
            bare = names.key(table.heading(role)).startswith(("death", "died")) and not (
                {"year", "yr", "date"} & set(names.words_of(table.heading(role)))
            )
            if (role == "died" and times) or (role == "death" and bare and flags and not times):
                del table.used[table.column(role)]
                return table.recast(role, other)
    return None


def fate_role(table: Table) -> str | None:
    """The column that tells fates, if any does."""
    roles = [r for r in ("fate", "died", "survived", "last_fate", "censored") if r in table]
    return next((role for role in roles if role in table.named), roles[0] if roles else None)


def fates(table: Table, role: str) -> Floats:
    """DIED, SURVIVED or NaN for each row, from words or from a 0/1 column."""
    name = table.heading(role)
    yes = {"died": cells.DIED, "survived": cells.SURVIVED, "censored": cells.SURVIVED}.get(role)
    codes = {}
    for code, word in _legend(name):
        if word in cells.FATES:
            codes[code] = cells.FATES[word]
        elif word in cells.FLAGS and yes is not None:
            codes[code] = yes if cells.FLAGS[word] else 1 - yes
    if len(codes) == 1 and (code := next(iter(codes))) in "01":
        codes[str(1 - int(code))] = 1 - codes[code]
    if not codes and yes is not None:
        codes = {flag: yes if value else 1 - yes for flag, value in cells.FLAGS.items()}
        table.report.note(f"In {quoted(name)}, 1 or yes means {role}.")
    texts = table.distinct(role)
    if not codes and texts and all(cells.plain(text) in cells.FLAGS for text in texts):
        raise DataError(
            f"The column {quoted(name)} holds {quoted(texts[0])}, and its name does not say which "
            f"way round that is. If 1 means died, use {naming('died', name)}; if it means "
            f"survived, {naming('survived', name)}."
        )
    if left := [quoted(text) for text in texts if cells.departure(text)]:
        table.report.note(f"The fate {some(left, 5)} is taken as unknown, not as a death.")
    wanted = "0 or 1" if codes else "a fate: alive, died, censored or unknown"

    def fate(text: str) -> float:
        return cells.word(cells.departure(text) or text, cells.FATES | codes, wanted)

    if unknown := _unknown_words(table, role, fate):
        table.report.advise(
            "Say whether each such value means alive, died or lost, as in "
            f"{coding(role, dict.fromkeys(unknown, 'lost'))}."
        )
    return table.parse(role, fate)


def _unknown_words(table: Table, role: str, parse: Callable[[str], float]) -> list[str]:
    """The first few values of a column that need a meaning. A measurement has none."""
    codes = pd.unique(table.codes[:, table.column(role)])
    texts = table.words[codes[table.convert(codes, parse, None)[1]]]
    return [text for text in texts if not re.fullmatch(r"\d*[.,]\d+", cells.spelling(text))][:8]


def stated_last_fate(table: Table) -> float:
    """How every life ends, for data that do not say."""
    if table.options.last_fate is None:
        raise DataError(
            f"{table.name} does not say which animals died. Name the column that does, with "
            f"{naming('fate')}; or say how every animal's last class ended, with "
            f"{option('last_fate', 'died')}, 'censored' or 'unknown'."
        )
    table.report.note(f"A last class with no stated fate ends as: {table.options.last_fate}.")
    return cells.FATES.get(table.options.last_fate, np.nan)


def in_cohorts(table: Table, birth_years: Floats) -> Mask:
    """Which animals were born in the chosen years."""
    if table.options.cohorts is None:
        return np.ones(len(birth_years), dtype=bool)
    first, last = table.options.cohorts
    table.report.note(f"Only the lives of females born from {first} to {last} are used.")
    return (birth_years >= first) & (birth_years <= last)


def check_span(lengths: Integers) -> None:
    """Refuse lives that would be too many classes in all, before they are laid out."""
    if lengths.sum() > MAX_CELLS:
        raise DataError(
            f"The lives span {lengths.sum():,} classes in all, over the limit of {MAX_CELLS:,}. "
            "Use wider classes."
        )


def assemble(
    table: Table,
    ids: NDArray[np.object_],
    width: Width,
    ends: tuple[Integers, Integers, Floats],
    counts: tuple[Integers, Integers, Floats],
    about: Circumstances,
) -> Histories:
    """Settle the faults, and lay out the vectors.

    ``ends`` holds each animal's class of entry, her last class (-1 leaves her out) and her fate
    in it; ``counts`` holds animals, classes and their offspring. All other counts are unknown.
    """
    table.report.settle(table.name, table.options.skip_faulty)
    entry, last, fate = ends
    kept = last >= 0
    if not kept.any():
        raise DataError("\n".join([f"No lives are left in {table.name}.", *table.report.notes]))
    lengths = np.where(kept, last + 1 + ~np.isnan(fate), 0)
    check_span(lengths)
    offsets = np.append(0, np.cumsum(lengths))
    codes = np.full(offsets[-1], UNKNOWN, dtype=np.int32)
    animal, position, count = counts
    known = ~np.isnan(count) & (position >= entry[animal]) & (position <= last[animal])
    codes[offsets[animal[known]] + position[known]] = count[known]
    codes[offsets[1:][kept & (fate == cells.DIED)] - 1] = DEAD
    _query_losses(table, about.lost[kept])
    life = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
    years = about.birth_years[kept]
    return Histories(
        ids[kept],
        codes,
        np.append(0, offsets[1:][kept]),
        entry[kept],
        width,
        rows=replace(about.rows, animal=life[about.rows.animal]),
        birth_years=None if np.isnan(years).all() else years,
        entry_max=edges_of(width)[entry[kept]] + about.age_doubt[kept],
    )


def _query_losses(table: Table, lost: Mask) -> None:
    if len(lost) >= _FEW and lost.mean() > 0.5:
        table.report.warn(
            f"{lost.sum():,} of {len(lost):,} lives end as lost or with an unknown fate. If they "
            "were just not seen again, many of them died, and mortality comes out far too low. "
            f"Give the sightings instead, with {option('layout', 'sightings')}; see "
            "docs/sightings.md."
        )
