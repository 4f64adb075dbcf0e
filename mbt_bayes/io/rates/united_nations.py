"""The tables of the World Population Prospects: countries in rows, periods or years in columns."""

from __future__ import annotations

import re

import numpy as np

from mbt_bayes.data.arrays import Floats
from mbt_bayes.data.rates import share_of_daughters
from mbt_bayes.errors import DataError
from mbt_bayes.io.rates.populations import choose, keep_one_population
from mbt_bayes.io.rates.schedules import Schedule
from mbt_bayes.io.report import option
from mbt_bayes.io.tables import cells, classes, names
from mbt_bayes.io.tables.table import Table


def periods(table: Table) -> dict[str, int]:
    """The columns such as 2000-2005, or 2000, of a table by country."""
    keys = set(map(names.key, table.header))
    if not {"countrycode", "country"} & keys:
        return {}
    titles = [cells.plain(title) for title in table.header]
    found = [re.fullmatch(r"x?(\d{4})(?:[-._](\d{4}))?", title) for title in titles]
    columns = {"-".join(filter(None, m.groups())): c for c, m in enumerate(found) if m}
    spans = {name: column for name, column in columns.items() if "-" in name}
    # Animals too may have a country and a column for each year, but then also a birth.
    roles = set(map(names.role_in_lives, table.header))
    of_animals = {"birth", "fate", "mother"} & (roles | set(table.options.columns))
    return spans or ({} if of_animals or table.options.layout else columns)


def read_tables(tables: list[Table]) -> list[Schedule]:
    """Death rates from mxF; birth rates from percentASFR, tfr and sexRatio."""
    parts: dict[str, Schedule] = {}
    for table in tables:
        kind, part = _read(table)
        if parts.setdefault(kind, part) is not part:
            raise DataError(f"{parts[kind].name} and {table.name} are both tables of {kind}.")
    schedules = [parts.pop("mxF")] if "mxF" in parts else []
    if not parts:
        return schedules
    if lacking := [kind for kind in ("percentASFR", "tfr") if kind not in parts]:
        raise DataError(
            f"The UN gives fertility in the tables percentASFR, tfr and sexRatio, and mortality "
            f"in mxF. Give the files together; missing here: {' and '.join(lacking)}."
        )
    births = parts["percentASFR"]
    total = parts["tfr"].columns["death_rate"][0]
    births.columns = {"birth_rate": total * births.columns["death_rate"] / 100 / births.widths}
    births.human_births = births.complete = True
    births.share = tables[0].options.daughter_share
    if births.share is None and "sexRatio" in parts:
        births.share = share_of_daughters(None, parts["sexRatio"].columns["death_rate"][0])
    tables[0].report.note("Births per woman-year are tfr x percentASFR / 100 / the class's width.")
    if births.share:
        tables[0].report.note(f"Of all births, {births.share:.4g} are daughters.")
    return [*schedules, births]


def _read(table: Table) -> tuple[str, Schedule]:
    table.check_row_lengths()
    columns = periods(table)
    wanted: int | str | None = table.options.period
    step = "period" if "-" in min(columns) else "year"
    if step == "year":
        wanted = table.options.year or wanted
    elif wanted is None and table.options.year is not None:
        raise DataError(f"{table.name} is by period, such as {option('period', min(columns))}.")
    # Every country's values tell the two tables without ages apart.
    everything = table.peek([] if "age" in table else list(columns.values()), table.number)
    population = keep_one_population(table)
    period = choose(table, step, wanted, list(columns))
    table.roles["value"] = [columns[period]]
    values = table.parse("value", table.number)
    table.fault_cells("value", values < 0, "is negative")
    starts, widths = np.zeros(1), np.ones(1)
    if "age" in table:
        starts, widths, _ = classes.read_ages(table)
    elif len(table) != 1:
        raise DataError(f"{table.name} has no ages, so it needs one row for each country.")
    table.raise_faults()
    order = np.argsort(starts)[: np.isfinite(starts).sum()]
    values[values < 0] = np.nan
    starts, widths, values = starts[order], widths[order], values[order]
    kind = _kind(table, starts, values, everything)
    if kind == "mxF":
        widths = np.diff(starts, append=np.inf)
    elif np.isnan(widths).any():
        steps = np.diff(starts)
        widths = np.where(
            np.isnan(widths), np.append(steps, steps[-1:] if len(steps) else 1), widths
        )
    table.report.note(f"{table.name} is read as the UN's table {kind}, for {period}.")
    return kind, Schedule(
        table.name, starts, widths, {"death_rate": values}, population=[*population, period]
    )


def _kind(table: Table, starts: Floats, values: Floats, everything: Floats) -> str:
    name = names.key(table.name)
    if "age" not in table:
        if "tfr" in name or "sexratio" in name:
            return "tfr" if "tfr" in name else "sexRatio"
        return "tfr" if np.any((everything < 0.9) | (everything > 1.3)) else "sexRatio"
    if abs(np.nansum(values) - 100) < 1 and starts[0] > 0:
        return "percentASFR"
    if name.startswith("mxm"):
        raise DataError(f"{table.name} is for males; the model needs mxF, for females.")
    if len(starts) and starts[0] == 0 and not np.any(values > 10):
        return "mxF"
    raise DataError(
        f"{table.name} holds neither death rates from age 0 (mxF), nor shares of fertility that "
        "add up to 100 (percentASFR)."
    )
