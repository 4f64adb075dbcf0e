"""The columns of a table of rates that give its mortality and its fertility."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mbt_bayes.data.arrays import Floats
from mbt_bayes.data.conventions import FERTILITY, MORTALITY
from mbt_bayes.errors import DataError
from mbt_bayes.io.report import naming, quoted
from mbt_bayes.io.tables import cells, names
from mbt_bayes.io.tables.table import Table

# Columns that count daughters, and the role of the same column for all offspring.
DAUGHTERS = {
    "daughter_rate": "birth_rate",
    "daughter_fertility": "fertility",
    "daughters": "births",
}
_BASES = ("at_risk", "alive", "exposure", "fertility_at_risk")


def title(table: Table, role: str) -> str:
    """The name of a role's first column, without marking it as used."""
    return table.header[table.roles[role][0]]


def _parser(table: Table, role: str) -> Callable[[str], float]:
    scale = names.scale_of(title(table, role))
    return lambda text: table.number(text) / (1 if text[-1:] in cells.OUT_OF else scale)


def values_of(table: Table, role: str) -> Floats:
    """A column's numbers, divided by what its name says they are out of."""
    return table.parse(role, _parser(table, role))


def peek(table: Table, role: str) -> Floats:
    """A column's numbers, to judge it by, without faults and without marking it as used."""
    values = table.peek(table.roles[role][0], _parser(table, role))
    return np.where(values >= 0, values, np.nan)


def has_fertility(table: Table) -> bool:
    """Whether a column is clearly one of fertility."""
    return table.has_any(*FERTILITY, *DAUGHTERS, "?fertility_rate")


def mortality_columns(table: Table) -> dict[str, Floats]:
    """The best column for mortality, with its numbers at risk and standard errors."""
    keys = [names.key(name) for name in table.header]
    if "female" in keys and "death rates" in table.title.casefold():
        table.roles.setdefault("death_rate", [keys.index("female")])
    counted = table.has_any(*_BASES[:3])
    usable = [r for r in MORTALITY if r in table and (r != "deaths" or counted)]
    if "deaths" in usable and names.key(title(table, "deaths")) in ("dx", "ndx"):
        # Beside a radix, dx is on the radix's scale and is no count.
        counts = peek(table, "deaths")
        if "survivorship" in table and "deaths" not in table.named and not _follows(table, counts):
            usable.remove("deaths")
    usable.sort(key=lambda role: (role not in table.named, np.isnan(peek(table, role)).all()))
    if not usable:
        if "deaths" in table:
            raise DataError(
                f"The deaths in {table.name} need the number of females at the start of each "
                f"class, {naming('at_risk')}, or the time that they lived, {naming('exposure')}."
            )
        return {}
    role = usable[0]
    if role == "alive" and "survivorship" in usable and role not in table.named:
        role = "survivorship"
    columns = {role: values_of(table, role)}
    table.report.note(f"The column {quoted(table.heading(role))} is {MORTALITY[role]}.")
    base = "at_risk" if "at_risk" in table or role == "alive" else "alive"
    for source, target in ((base, "at_risk"), ("exposure",) * 2, ("open_rate",) * 2):
        if source in table:
            columns[target] = values_of(table, source)
    if "mortality_se" in table and role not in ("alive", "survivorship", "deaths"):
        columns["mortality_se"] = values_of(table, "mortality_se")
    if "death_rate" in table and role != "death_rate":
        columns.setdefault("open_rate", values_of(table, "death_rate"))
    return columns


def _follows(table: Table, deaths: Floats) -> bool:
    """Whether the deaths are the steps in the numbers alive."""
    if "alive" not in table:
        return False
    return bool(np.allclose(-np.diff(peek(table, "alive")), deaths[:-1], equal_nan=True))


def fertility_columns(table: Table, both_sexes: bool) -> tuple[dict[str, Floats], bool]:
    """The best column for fertility with its companions, and whether it counts daughters."""
    order = [*FERTILITY, *DAUGHTERS] if both_sexes else [*DAUGHTERS, *FERTILITY]
    usable = sorted((role for role in order if role in table), key=lambda r: r not in table.named)
    if not usable:
        return {}, False
    source = usable[0]
    role, name = DAUGHTERS.get(source, source), table.heading(source)
    values = values_of(table, source)
    if role == "births" and source not in table.named and np.any(values % 1 > 0):
        role = "fertility"
    if role == "births" and not table.has_any(*_BASES):
        raise DataError(
            f"The column {quoted(name)} holds counts, but no column tells of how many females. "
            f"Name that with {naming('at_risk')}; or, if these are offspring per female, use "
            f"{naming('fertility', name)}."
        )
    if names.key(name) == "asfr" and source not in table.named:
        table.fault_cells(source, values > 20, "is too high; if it is per 1000, say so in its name")
        values[values > 20] = np.nan
    table.report.note(f"The column {quoted(name)} is {FERTILITY[role]}.")
    table.roles[role] = table.roles[source]
    columns = {role: values}
    if "fertility_at_risk" in table:
        columns["fertility_at_risk"] = values_of(table, "fertility_at_risk")
    if "fertility_se" in table and role != "births":
        columns["fertility_se"] = values_of(table, "fertility_se")
    return columns, source in DAUGHTERS or "daughter" in names.key(name)
