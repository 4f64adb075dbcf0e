"""Tables that hold the same columns for several groups, such as males and females."""

from __future__ import annotations

import re
from collections import defaultdict

from mbt_bayes.io.report import some
from mbt_bayes.io.tables import cells, names
from mbt_bayes.io.tables.table import Table

_SEX_WORD = re.compile(rf"(?<![^\W_])({'|'.join(cells.SEXES)})(?![^\W_])", re.IGNORECASE)


def without_sexes(titles: dict[int, str]) -> dict[int, str]:
    """Shorten names such as "qx (females)" to their symbol, if both sexes have such a column."""
    bare = {column: _SEX_WORD.sub("", title).strip(" ()[]_.-") for column, title in titles.items()}
    female, male = (
        {bare[column] for column, title in titles.items() if _sexes_in(title) == {sex}}
        for sex in (cells.FEMALE, cells.MALE)
    )
    paired = {name for name in female & male if names.key(name) in names.SYMBOLS}
    return {c: bare[c] if bare[c] in paired else title for c, title in titles.items()}


def of_other_groups(table: Table, titles: dict[int, str], chosen: list[int]) -> set[int]:
    """The columns that give way to a namesake: of the group that the user chose, or of females."""
    by_title = defaultdict(list)
    for column, title in titles.items():
        by_title[title].append(column)
    repeated = [columns for title, columns in by_title.items() if title and len(columns) > 1]
    # To choose the second of two qx is to choose the second of two mx as well.
    places = {(len(same), same.index(c)) for same in repeated for c in chosen if c in same}
    female = {c for c, group in enumerate(table.groups) if _is_female(group)}
    female |= {c for c, name in enumerate(table.header) if name != titles[c] and _is_female(name)}
    used, others = set(), set()
    for same in repeated:
        in_place = {c for place, c in enumerate(same) if (len(same), place) in places}
        if wanted := in_place or female.intersection(same):
            used |= wanted
            others |= set(same) - wanted
    if others:
        whose = "the chosen group" if places else "females"
        table.report.note(
            f"Of the columns that share a name, those of {whose} are used (numbers "
            f"{some(column + 1 for column in sorted(used))})."
        )
    return others


def _sexes_in(name: str) -> set[float]:
    sexes = {cells.SEXES.get(word) for word in names.words_of(name)}
    return {sex for sex in (cells.FEMALE, cells.MALE) if sex in sexes}


def _is_female(name: str) -> bool:
    return _sexes_in(name) == {cells.FEMALE}
