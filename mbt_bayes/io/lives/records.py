"""The columns that every layout of individual data shares: animals, sexes and fates."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mbt_bayes.data.arrays import Floats, Integers, Mask, greatest_by, least_by
from mbt_bayes.data.identifiers import natural_order
from mbt_bayes.errors import DataError
from mbt_bayes.io.report import coding, naming, option, quoted, some
from mbt_bayes.io.tables import cells, names
from mbt_bayes.io.tables.table import Table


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
    low, high = least_by(animal, values, size), greatest_by(animal, values, size)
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
    if "sex" not in table or table.options.sexes == "both":
        return
    sex = sexes(table)
    if (male := sex == cells.MALE).any():
        if "id" in table:  # his sex may stand on one of his rows only
            ids = table.codes[:, table.column("id")]
            male |= np.isin(ids, ids[male]) & ~np.isin(ids, ids[sex == cells.FEMALE])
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
            if (role == "died" and times) or (
                role == "death" and bare and flags > len(texts) / 2 and not times
            ):
                del table.used[table.column(role)]
                return table.recast(role, other)
    return None


def fate_role(table: Table) -> str:
    """The role of the column that tells fates; empty if none does."""
    return table.preferred("fate", "died", "survived", "last_fate", "censored")


def has_final_status(table: Table) -> bool:
    """Whether "alive" in the column of fates means still alive, and not that she once survived."""
    role = fate_role(table)
    words = [table.heading(role), *table.distinct(role)[:10]] if role else []
    return bool(words) and not any("surv" in word.casefold() for word in words)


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
