"""Published life tables, rearranged to have a row for each age and a column for each measure.

Printed tables stand in panels, or have a second header for the sexes. The WHO and Eurostat give a
row to each measure. A table in none of these forms is left as it is.
"""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mbt_bayes.data.conventions import FERTILITY, MORTALITY
from mbt_bayes.io.files.grid import grid_of
from mbt_bayes.io.rates.populations import choose, sex_of
from mbt_bayes.io.report import quoted, some
from mbt_bayes.io.tables import cells, names
from mbt_bayes.io.tables.table import Table

# The agencies' names and codes, as ``names.key`` gives them, under a name that the reader knows.
_MEASURES = {
    "qx": r"n?qxprob.*|probdeath.*|probabilityofdying(between.*|qxn)|life0+30",
    "nMx": r"nmx.+|deathrate(age.*)?|agespecificdeathrate.*|centraldeathratemxn|life0+29",
    "px": r"probsurv.*|probabilityofsurviving(between.*|pxn)",
    "lx": r"lxnumber.*|survivors(number.*)?|numberleftalive.*|numberofsurvivorslx|life0+31",
}
_DIMENSIONS = {
    "width": r"ageintervaln",
    "country": r"geo|location|country(code|display)?|spatialdim|regionsubregioncountryorarea",
    "year": r"time|timeperiod|timedim|period|year(code|display)?",
    "sex": r"sex(code|display)?|gender",
    "age": r"age|agegroup(code|display)?|ageclass|agex|x",
}
_INDICATOR = re.compile(r"(indic|gho|measure).*|variable|parameter|function|statistic|series")
_VALUES = ("factvaluenumeric", "numericvalue", "numeric", "obsvalue", "value", "values")
_TIME = re.compile(r"\d{4}(-\d{4})?")


def reshape(table: Table) -> None:
    """Rearrange a table in place, before its columns are given roles."""
    if table.has_header:
        _split_packed_columns(table)
        _stack_panels(table)
        _keep_columns_of_females(table)
        _spread_measures(table)
        _rename_un_columns(table)


def _hold(table: Table, header: list[str], rows: NDArray, lines: NDArray) -> None:
    """Make these cells the table's own, each row with the line that it came from."""
    table.hold(grid_of(zip(lines.tolist(), rows.tolist(), strict=True)))
    table.header, table.span = header, len(header)


def _cells(table: Table, ragged: bool = False) -> NDArray[np.object_]:
    table.check_row_lengths(ragged)
    return table.words[table.codes]


def _distinct(table: Table, column: int) -> list[str]:
    return [text for text in table.words[pd.unique(table.codes[:, column])] if text]


def _role(title: str) -> str:
    return (names.role_of(title, "rates") or ("",))[0]


def _measure(text: str) -> str | None:
    """The name of a column for this measure of mortality or fertility; None for anything else."""
    for name, pattern in _MEASURES.items():
        if re.fullmatch(pattern, names.key(text)):
            return name
    role = _role(text)
    is_rate = role in (*MORTALITY, *FERTILITY) and role not in ("alive", "deaths", "births")
    return text if is_rate or role.startswith("?") else None


def _split_packed_columns(table: Table) -> None:
    """Eurostat's TSV has commas between its labels, and tabs between its years."""
    if any("\\time" in title.casefold() for title in table.header) and table.separator in ",\t":
        header, *rows = (
            re.split(r" *[,\t] *", ",".join(row))
            for row in [table.header, *_cells(table, ragged=True).tolist()]
        )
        padded = np.array([(row + [""] * len(header))[: len(header)] for row in rows], object)
        _hold(table, [title.partition("\\")[0] for title in header], padded, table.lines)


def _stack_panels(table: Table) -> None:
    """Put below one another the panels in which a table goes on to later ages."""
    titles = pd.Series(table.header).str.replace(r"\.+\d+$", "", regex=True)  # R writes x, x.1
    ages = [column for column, title in enumerate(titles) if _role(title) == "age"]
    sexes = set(map(sex_of, table.groups)) - {""}
    if len(ages) < 2 or titles[ages].nunique() > 1 or len(sexes) > 1:
        return
    listed = [age for column in ages for age in _distinct(table, column)]
    if len(set(listed)) < len(listed):  # the same ages again, so another group's
        return
    whole, panels = pd.DataFrame(_cells(table, ragged=True)), []
    for first, end in pairwise([*ages, len(titles)]):
        columns = [*range(ages[0]), *range(first, end)]
        own = titles[columns]
        panel = whole[columns].set_axis([own, own.groupby(own).cumcount()], axis="columns")
        panels.append(panel[(whole.iloc[:, first:end] != "").any(axis=1)])
    rows = pd.concat(panels).fillna("")
    _hold(table, [title for title, _ in rows], rows.to_numpy(object), table.lines[rows.index])
    table.report.note(f"The {len(ages)} panels side by side are read as one table.")


def _keep_columns_of_females(table: Table) -> None:
    """Where a row of the header gives sexes, under years or measures, keep those of females."""
    first = table.full_row(0)
    below = {"female", "male"} <= set(map(sex_of, first)) and not any(map(cells.is_numeric, first))
    lower, upper = (first, table.header) if below else (table.header, table.groups)
    spanning = pd.Series(upper).replace("", None).ffill().fillna("").tolist()
    sexes = [sex_of(title) for title in lower]
    female = [c for c, sex in enumerate(sexes) if sex == "female"]
    years = {spanning[c]: c for c in female if _TIME.fullmatch(spanning[c])}
    if not (any(_measure(spanning[c]) for c in female) or (female and _indicator(table) >= 0)):
        return
    if not any(_role(title) == "age" for title in (*lower, *upper)):
        return
    table.keep(slice(int(below), None))
    if years:
        female = [years[_chosen_time(table, list(years))]]
    table.report.note(f"The columns of females are used (numbers {some(c + 1 for c in female)}).")
    named = table.find_all(parts[0] for parts in table.options.columns.values())
    # The others keep their places, so that a column's number stays what it is in the file.
    for column, sex in enumerate(sexes):
        if column in named:
            continue
        if column in female:
            table.header[column] = spanning[column] if _measure(spanning[column]) else "value"
        elif sex:
            table.header[column] = f"{sex} in column {column + 1}"
        else:
            table.header[column] = lower[column] or spanning[column]


def _chosen_time(table: Table, times: list[str]) -> str:
    """The year or period to use, among those that head columns."""
    options = table.options
    time = choose(table, _time_role(table, times), options.year or options.period, times)
    table.report.note(f"The values of {table.name} for {time} are used.")
    table.options = replace(options, year=None, period=None)
    return time


def _time_role(table: Table, times: list[str]) -> str:
    return "period" if table.options.period or any("-" in time for time in times) else "year"


def _indicator(table: Table) -> int:
    """The column that says what each row measures, or -1."""
    for column, title in enumerate(table.header):
        if _INDICATOR.fullmatch(names.key(title)) and any(map(_measure, _distinct(table, column))):
            return column
    return -1


def _dimensions(table: Table) -> dict[str, int]:
    """The columns for the country, time, sex and age class."""
    found: dict[str, int] = {}
    for column, title in enumerate(table.header):
        key = names.key(title)
        role = next((r for r, pattern in _DIMENSIONS.items() if re.fullmatch(pattern, key)), "")
        if re.fullmatch(r"dim\d", key) and (texts := _distinct(table, column)):  # the WHO's
            role = "sex" if all(map(sex_of, texts)) else "age"
        if role == "year":
            texts = _distinct(table, column)
            role = _time_role(table, texts) if all(map(_TIME.fullmatch, texts)) else ""
        found.setdefault(role, column)
    for role, parts in table.options.columns.items():
        if role in (*_DIMENSIONS, "period") and (columns := table.find(parts[0])):
            found[role] = columns[0]
    found.pop("", None)
    return found


def _spread_measures(table: Table) -> None:
    """Give a column to each measure of a table that has a row for each measure and age."""
    keys = [names.key(title) for title in table.header]
    years = {title: c for c, title in enumerate(table.header) if _TIME.fullmatch(title)}
    named = {
        column: role
        for role, parts in table.options.columns.items()
        if role in (*MORTALITY, *FERTILITY)
        for column in table.find(parts[0])
    }
    values = [*named, *(keys.index(key) for key in _VALUES if key in keys)]
    if not (values or years) or (indicator := _indicator(table)) < 0:
        return
    if "age" not in (dimensions := _dimensions(table)):
        return
    value = values[0] if values else years[_chosen_time(table, list(years))]
    measures = {text: _measure(text) for text in _distinct(table, indicator)}
    titles = {text: title for text, title in measures.items() if title}
    if value in named:  # the user has said which measure the values are
        meant = [text for text, title in titles.items() if _role(title) == named[value]]
        titles = dict.fromkeys(meant[:1] or measures, table.header[value])
    rows = pd.DataFrame(_cells(table)).assign(line=table.lines)
    rows["title"] = rows[indicator].map(titles)
    # Eurostat writes a colon for no value, and may follow a value with letters that qualify it.
    rows["value"] = rows[value].str.replace(r"^:.*|(?<=\d) +[a-z]+$", "", regex=True)
    rows = rows[rows.title.notna() & (rows.value != "")]
    if rows.empty:
        raise table.without("mortality", f"It has no value of {some(map(quoted, titles))}.")
    index = [*dimensions.values(), "copy"]
    rows = rows.assign(copy=rows.groupby([*dimensions.values(), "title"]).cumcount())
    wide = rows.pivot(index=index, columns="title", values="value").fillna("")
    best = rows.sort_values("title", key=lambda title: title != "qx", kind="stable")
    lines = best.groupby(index).line.first()[wide.index]
    header = [*dimensions, *wide.columns]
    table.report.note(f"The rows of {some(map(quoted, titles))} are used.")
    _hold(table, header, wide.reset_index().drop(columns="copy").to_numpy(object), lines.to_numpy())
    columns = {role: (role,) for role in dimensions if role in table.options.columns}
    columns |= {named[value]: (header[-1],)} if value in named else {}
    table.options = replace(table.options, columns={**table.options.columns, **columns})


def _rename_un_columns(table: Table) -> None:
    """The UN's files have the right shape, but names of their own."""
    keys = set(map(names.key, table.header))
    if {"locid", "agegrp"} <= keys or {"locationcode", "agex"} <= keys:
        known = {column: role for role, column in _dimensions(table).items()}
        named = table.find_all(parts[0] for parts in table.options.columns.values())
        for column, title in enumerate(table.header):
            if column not in named:
                table.header[column] = known.get(column) or _measure(title) or title
