"""One table of rates from one or several files."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from mbt_bayes.data.arrays import Floats
from mbt_bayes.data.conventions import FERTILITY, MORTALITY, converted, time_lived
from mbt_bayes.data.rates import GlobalRates
from mbt_bayes.errors import DataError
from mbt_bayes.io.rates import rate_columns, united_nations
from mbt_bayes.io.rates.schedules import Schedule, read_schedule
from mbt_bayes.io.report import Report, naming, option
from mbt_bayes.io.tables.shares import ASSUMED_DAUGHTERS
from mbt_bayes.io.tables.table import Table

_HUMAN_SEX_RATIO = 1.05
_MOST_DAUGHTERS = 100  # R0 of an animal whose age is in years


def rates_from(tables: list[Table], label: str) -> GlobalRates:
    """Read tables of rates whose columns have their roles, and join them."""
    options, report = tables[0].options, tables[0].report
    by_period = [table for table in tables if united_nations.periods(table)]
    for name in ("country", "period", "year"):
        present = any(role.startswith(name) for table in tables for role in table.roles)
        unused = all(getattr(table.options, name) is not None for table in tables)
        if unused and not (present or by_period):
            raise DataError(f"{option(name)} is set, but there is no column for the {name}.")
    elsewhere = any(map(rate_columns.has_fertility, tables))
    schedules = united_nations.read_tables(by_period)
    schedules += [read_schedule(table, elsewhere) for table in tables if table not in by_period]
    deaths, births = (_only(schedules, kinds) for kinds in (MORTALITY, FERTILITY))
    for table in tables:
        if deaths is None and "survivorship" in table.doubts:
            raise DataError(
                f"{table.name} has no column of mortality. {table.doubts['survivorship']} To read "
                f"fertility alone, use {naming('survivorship', None)}."
            )
    main = deaths or schedules[0]
    columns: dict[str, Any] = dict(main.columns)
    if births and births is not main:
        columns |= _on_classes_of(main, births, report)
    open_rate = columns.pop("open_rate", [np.nan])[-1]
    share = _share(births, report) if births else options.daughter_share
    for name, kinds in (("mortality", MORTALITY), ("fertility", FERTILITY)):
        if all(np.isnan(columns.get(kind, np.nan)).all() for kind in kinds):
            doubts = [table.doubts[name] for table in tables if name in table.doubts]
            report.warn(
                " ".join([f"No column gives {name}, so it is unknown at every age.", *doubts])
            )
    if deaths and main.starts[0] > 0:
        report.warn(
            f"The table starts at age {main.starts[0]:g}, so it says nothing of survival until "
            "then, on which R0 and extinction depend. Ages count from 0 at birth."
        )
    named = any(name[:1].isalpha() for name in main.population)
    build = partial(
        GlobalRates,
        main.starts,
        width=main.widths,
        **columns,
        open_rate=open_rate,
        daughter_share=share,
        time_unit=main.time_unit,
        label=options.label
        or ", ".join(filter(None, [*([] if named else [label]), *main.population])),
    )
    if doubt := _incredible(build()):
        report.warn(doubt)
    rates = build(notes=report.notes)
    report.warnings += [n for n in rates.notes[len(report.notes) :] if "is unknown" in n]
    if np.isnan([*rates.mortality, *rates.fertility, rates.open_rate]).all():
        raise DataError(f"{main.name} gives neither mortality nor fertility per female at any age.")
    return rates


def _incredible(rates: GlobalRates) -> str | None:
    """What is wrong with the offspring of a lifetime, if they can hardly be true."""
    reached = np.cumprod(np.append(1, 1 - rates.mortality[:-1]))
    r0 = np.nansum(reached * rates.fertility) * rates.daughter_share
    if np.all(rates.fertility == 0):
        return "Fertility is 0 at every age, so R0 is 0. Check which column gives it."
    if r0 > _MOST_DAUGHTERS and rates.time_unit == "years":
        return (
            f"The table gives each newborn {r0:,.0f} daughters in her life, which is hardly "
            "possible. Check that fertility is for one female, and not per 1000 or for the whole "
            "class, and that mortality covers the young from the moment they are counted."
        )
    return None


def _only(schedules: list[Schedule], kinds: dict[str, str]) -> Schedule | None:
    found = [schedule for schedule in schedules if schedule.gives(kinds)]
    if len(found) > 1:
        raise DataError(f"Both {found[0].name} and {found[1].name} give {next(iter(kinds))}.")
    return found[0] if found else None


def _share(births: Schedule, report: Report) -> float | None:
    if births.daughters_only and (births.share or 1) < 1:
        raise DataError(
            f"{births.name} counts daughters only, so a share of daughters would be applied "
            f"twice. Leave that out, or name a column of both sexes, as in {naming('births')}."
        )
    if births.share is None and births.human_births:
        report.warn(
            f"An ASFR counts both sexes. The usual human ratio of {_HUMAN_SEX_RATIO} sons per "
            f"daughter is assumed; {option('sex_ratio')} sets another."
        )
        return 1 / (1 + _HUMAN_SEX_RATIO)
    if births.share is None and not births.daughters_only:
        report.note(
            f"{ASSUMED_DAUGHTERS} If fertility includes sons, use {option('sex_ratio', 1)}."
        )
    return births.share


def _on_classes_of(main: Schedule, births: Schedule, report: Report) -> dict[str, Floats]:
    """Fertility from another table, in the classes of mortality."""
    if main.time_unit != births.time_unit:
        raise DataError(f"{main.name} is in {main.time_unit}, {births.name} in {births.time_unit}.")
    columns = dict(births.columns)
    if "exposure" in columns and "births" in columns:
        exposure = columns.pop("exposure")
        columns["birth_rate"] = columns.pop("births") / np.where(exposure > 0, exposure, np.nan)
    if "at_risk" in columns:
        columns.setdefault("fertility_at_risk", columns.pop("at_risk"))
    widths = births.widths.copy()
    if np.isinf(widths[-1]) and main.starts[-1] > births.starts[-1]:
        widths[-1] = widths[-2] if len(widths) > 1 else 1.0
        report.note(
            f"The births at {births.starts[-1]:g}+ are placed in a class of {widths[-1]:g}."
        )
    if births.complete:
        report.note(f"{births.name} holds all births, so fertility is 0 at other ages.")
    row = np.minimum(np.searchsorted(main.starts, births.starts - 1e-9), len(main.starts) - 1)
    if np.allclose(main.starts[row], births.starts) and np.allclose(main.widths[row], widths):
        placed = {name: np.full(len(main.starts), np.nan) for name in columns}
        for name, values in columns.items():
            if births.complete and name in FERTILITY:
                placed[name][:] = 0
            placed[name][row] = values
        return placed
    if "birth_rate" not in columns:
        raise DataError(
            f"{main.name} and {births.name} have different age classes, which can be joined only "
            f"if fertility is a rate per unit of time: {naming('birth_rate')}."
        )
    report.note("Birth rates are averaged over the time lived in each class of mortality.")
    if len(columns) > 1:
        report.warn(f"The errors and numbers at risk of {births.name} do not fit these classes.")
    return {"birth_rate": _averaged(main, births, widths, columns["birth_rate"])}


def _averaged(main: Schedule, births: Schedule, widths: Floats, rates: Floats) -> Floats:
    hazards = np.nan_to_num(converted(main.columns, main.widths, [])["hazard"], posinf=0)
    result = np.full(len(main.starts), np.nan)
    for i, (start, width, hazard) in enumerate(zip(main.starts, main.widths, hazards, strict=True)):
        low = np.clip(births.starts - start, 0, width)
        high = np.clip(births.starts + widths - start, 0, width)
        inside = high > low
        spans = np.append(high[inside] - low[inside], width)
        time = time_lived(np.full(len(spans), hazard), spans)
        weights = np.exp(-hazard * low[inside]) * time[:-1] / time[-1]
        if births.complete or np.isclose(weights.sum(), 1):
            result[i] = weights @ rates[inside]
    return result
