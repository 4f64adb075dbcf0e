"""Life vectors from a table in any of the layouts."""

from __future__ import annotations

import numpy as np

from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import DataError
from mbt_bayes.io.lives import records
from mbt_bayes.io.lives.covariates import read_covariates
from mbt_bayes.io.lives.long import read_long
from mbt_bayes.io.lives.vectors import read_vectors
from mbt_bayes.io.lives.wide import read_wide
from mbt_bayes.io.lives.yearly import query_gaps, read_yearly
from mbt_bayes.io.pedigrees.read import read_pedigree
from mbt_bayes.io.report import naming, option, quoted
from mbt_bayes.io.sightings.columns import is_sightings
from mbt_bayes.io.sightings.read import read_sightings
from mbt_bayes.io.tables import classes, dates, names
from mbt_bayes.io.tables.shares import ASSUMED_DAUGHTERS, stated_share
from mbt_bayes.io.tables.table import Table

LAYOUTS = {
    "long": (read_long, "a long table, with a row for each animal and age"),
    "wide": (read_wide, "a wide table, with a row for each animal and a column for each age"),
    "vectors": (read_vectors, "life vectors, in which -1 is death and -2 an unknown count"),
    "pedigree": (read_pedigree, "a pedigree, with a row for each animal"),
    "sightings": (read_sightings, "sightings of animals that are not always found"),
}
_LAYOUTS_OF_OPTION = {
    "start": ("pedigree", "sightings"),
    "end": ("pedigree", "sightings"),
    "last_fate": ("long", "wide", "vectors"),
    "occasions": ("sightings",),
    "groups": ("sightings",),
}


def lives_from(table: Table, label: str, by_year: Table | None = None) -> LifeVectors:
    """Read a table of individuals whose columns have their roles."""
    options, report = table.options, table.report
    share = stated_share(table)
    daughters = _choose_offspring(table, share)
    layout = options.layout or _layout(table)
    _check_layout(table, layout)
    if layout == "long" and daughters and (share or 1) < 1:
        raise DataError(
            f"The column {quoted(table.heading('offspring'))} counts daughters only, so a share "
            "of daughters would be applied twice. Leave that out, or, if the column holds both "
            f"sexes, use {naming('offspring', table.heading('offspring'))}."
        )
    read, description = LAYOUTS[layout]
    report.note(f"{table.name} is read as {description}.")
    dates.ungroup_years(table)
    if layout != "sightings":
        records.sort_out_death_columns(table)
        has_origin = "birth" in table or "entry_age" in table or options.entry_age is not None
        if "entry" in table and not has_origin:
            table.recast("entry", "entry_age")
    found = read(table)
    yearly = None if by_year is None else read_yearly(by_year)
    if yearly is not None and found.birth_years is None:
        raise DataError(
            f"{table.name} has no calendar years, so a yearly table cannot be joined to it. Name "
            f"its column of years with {naming('year')}, or of births with {naming('birth')}."
        )
    covariates = read_covariates(found, elsewhere=() if yearly is None else yearly.columns)
    report.settle(table.name, options.skip_faulty)
    if table.has_header or table.named:
        table.describe_columns()
    counted = found.sightings is None or np.any(found.codes >= 0)
    if share is None and counted and not daughters and layout != "pedigree":
        report.note(
            f"{ASSUMED_DAUGHTERS} If the counts include sons, use {option('daughter_share', 0.5)}."
        )
    entry = classes.edges_of(found.width)[found.entry]
    if entry.min() > 0:
        report.warn(
            f"No female was watched before age {entry.min():g}, so the data say nothing of "
            "survival until then, on which R0 and extinction depend. Ages count from 0 at birth."
        )
    lives = LifeVectors.from_flat(
        found.codes,
        found.offsets,
        width=found.width,
        entry=entry,
        ids=found.ids,
        daughter_share=share or 1.0,
        time_unit=classes.time_unit(table),
        label=label,
        entry_max=found.entry_max,
        birth_years=found.birth_years,
        covariates=covariates,
        yearly=yearly,
        sightings=found.sightings,
    )
    if by_year is not None:
        query_gaps(by_year, lives)
    return lives.replace(notes=report.notes)


def _choose_offspring(table: Table, share: float | None) -> bool:
    """Prefer a column of daughters, unless both sexes are wanted; return whether it is one."""
    if "offspring" in table.named:
        return False
    wanted = "offspring" not in table or (share or 1) == 1 or "daughters" in table.named
    if "daughters" in table and wanted:
        table.roles["offspring"] = table.roles.pop("daughters")
        return True
    return "offspring" in table and "daughter" in names.key(
        table.header[table.roles["offspring"][0]]
    )


def _check_layout(table: Table, layout: str) -> None:
    """Refuse a layout that lacks its header, and the options that belong to another."""
    if layout not in ("vectors", "sightings") and not table.has_header and not table.named:
        raise DataError(
            f"No header was recognised in {table.name}. Give the columns by name or by number, "
            f"as in {naming('id', '1')}."
        )
    for name, layouts in _LAYOUTS_OF_OPTION.items():
        if getattr(table.options, name) is not None and layout not in layouts:
            raise DataError(
                f"{table.name} is read as {LAYOUTS[layout][1]}, to which {option(name)} does not "
                f"apply; {option('layout')} sets another layout."
            )


def _layout(table: Table) -> str:
    if is_sightings(table):
        return "sightings"
    by_age = "age" in table or "year" in table
    if "vector" in table or not (table.has_header or table.named - {"id"}):
        return "vectors"
    if "mother" in table.named and "id" in table and "offspring" not in table.named:
        return "pedigree"
    if "offspring" in table and by_age:
        return "long"
    if names.date_columns(table.header):
        return "wide"
    prefix, ages = names.age_columns(table.header)
    kin = "mother" in table and "id" in table
    if ages and table.has_header and (names.is_age_prefix(prefix) or not (kin and "sex" in table)):
        return "wide"
    if not by_age and table.span == 2 and table.roles.get("id") == [0] and len(table.header) > 3:
        return "vectors"
    by_class = by_age or "offspring" in table
    return "pedigree" if "birth" in table and (kin or not by_class) else "long"
