"""Life vectors from a table in any layout: translated, audited, and cut into age classes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mbt_bayes.data.histories import SEEN, SEX_LEVELS, UNKNOWN
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import DataError
from mbt_bayes.io.files.grid import cell_text
from mbt_bayes.io.lives import records
from mbt_bayes.io.lives.covariates import read_covariates
from mbt_bayes.io.lives.long import read_long
from mbt_bayes.io.lives.vectors import read_vectors
from mbt_bayes.io.lives.wide import read_wide
from mbt_bayes.io.lives.yearly import query_gaps, read_yearly
from mbt_bayes.io.parentage import add_inbreeding
from mbt_bayes.io.pedigrees.event_rows import has_event_rows, read_event_rows
from mbt_bayes.io.pedigrees.read import read_studbook
from mbt_bayes.io.report import HISTORIES, naming, option, quoted
from mbt_bayes.io.sightings.columns import is_sightings
from mbt_bayes.io.sightings.read import read_sightings
from mbt_bayes.io.study import population
from mbt_bayes.io.study.audit import audit
from mbt_bayes.io.study.columns import audit_ids, audit_unused
from mbt_bayes.io.study.cutting import cut
from mbt_bayes.io.study.events import Study
from mbt_bayes.io.study.rates import audit_rates
from mbt_bayes.io.tables import cells, dates, names
from mbt_bayes.io.tables.shares import ASSUMED_DAUGHTERS, stated_share
from mbt_bayes.io.tables.table import Table

_LAYOUTS = {
    "long": (read_long, "a long table, with a row for each animal and age"),
    "wide": (read_wide, "a wide table, with a row for each animal and a column for each age"),
    "vectors": (read_vectors, "life vectors, in which -1 is death and -2 an unknown count"),
    "pedigree": (read_studbook, "a pedigree, with a row for each animal"),
    "events": (read_event_rows, "a studbook, with a row for each event"),
    "sightings": (read_sightings, "sightings of animals that are not always found"),
    "known-fate": (read_sightings, "histories of animals whose fates are known"),
}
_LAYOUTS_OF_OPTION = {
    "start": ("pedigree", "events", *HISTORIES),
    "end": ("pedigree", "events", *HISTORIES),
    "last_fate": ("long", "wide", "vectors"),
    "unlisted_young": ("long", "wide", "sightings"),
    "occasions": HISTORIES,
    "groups": HISTORIES,
}


def lives_from(table: Table, label: str, by_year: Table | None = None) -> LifeVectors:
    """Read a table of individuals whose columns have their roles."""
    share = stated_share(table)
    if "sexes" in table and "covariates" in table.header:  # as to_frame writes both sexes
        table.options = replace(table.options, sexes=table.constant("sexes"))
        table.roles["sex"], share = table.find("sex"), share or 1.0
    daughters = _choose_offspring(table, share)
    study = _translate(table, share, daughters)
    population.choose_sexes(study)
    audit(study)
    lives = _with_unlisted_young(study, cut(study))

    report, both = table.report, table.options.sexes == "both"
    yearly = None if by_year is None else read_yearly(by_year)
    if yearly is not None and lives.birth_years is None:
        raise DataError(
            f"{table.name} has no calendar years, so a yearly table cannot be joined to it. Name "
            f"its column of years with {naming('year')}, or of births with {naming('birth')}."
        )
    rows = study.rows.among(study.included)
    covariates = read_covariates(rows, lives, elsewhere=() if yearly is None else yearly.columns)
    table.raise_faults()
    fields = {"daughter_share": share or 1.0} | population.of_population(study)
    if both:
        fields |= population.of_both_sexes(study, lives, 1.0 if daughters else share)
        sex = np.where(study.sex[study.included] == cells.FEMALE, *SEX_LEVELS)
        covariates = {"sex": sex.astype(object), **covariates}
    lives = lives.replace(label=label, covariates=covariates, yearly=yearly, **fields)
    lives = audit_rates(table, lives)
    audit_unused(table, lives.ages_known)
    if table.has_header or table.named:
        table.describe_columns()
    unsexed = study.parents is None or np.isnan(study.sex[study.events.row]).any()
    if share is None and np.any(lives.codes >= 0) and unsexed and not (daughters or both):
        report.note(
            f"{ASSUMED_DAUGHTERS} If the counts include sons, use {option('daughter_share', 0.5)}."
        )
    if by_year is not None:
        query_gaps(by_year, lives)
    return lives.replace(notes=report.notes, findings=report.findings)


def _translate(table: Table, share: float | None, daughters: bool) -> Study:
    """The table of animals and events."""
    layout = table.options.layout or _layout(table)
    _check_layout(table, layout)
    if layout == "long" and daughters and (share or 1) < 1:
        raise DataError(
            f"The column {quoted(table.heading('offspring'))} counts daughters only, so a share "
            "of daughters would be applied twice. Leave that out, or, if the column holds both "
            f"sexes, use {naming('offspring', table.heading('offspring'))}."
        )
    read, description = _LAYOUTS[layout]
    table.report.note(f"{table.name} is read as {description}.")
    dates.ungroup_years(table)
    if layout not in HISTORIES:
        if layout != "vectors":
            audit_ids(table, a_row_a_capture=False)
        records.sort_out_death_columns(table)
        has_origin = "birth" in table or "entry_age" in table or table.options.entry_age is not None
        if "entry" in table and not has_origin:
            table.recast("entry", "entry_age")
    if layout != "events":
        add_inbreeding(table)
    return read(table)


def _with_unlisted_young(study: Study, lives: LifeVectors) -> LifeVectors:
    table, male = study.table, study.sex[study.included] == cells.MALE
    if table.options.unlisted_young is None:
        return lives
    watched = lives.observed if lives.sightings is None else lives.sightings == SEEN
    unlisted = watched & (lives.codes == UNKNOWN) & ~male[lives.individual]
    table.report.note(f"The {unlisted.sum():,} class(es) with no count are taken to have no young.")
    return lives.with_codes(np.where(unlisted, 0, lives.codes), lives.offsets, lives.sightings)


def _choose_offspring(table: Table, share: float | None) -> bool:
    """Prefer a column of daughters, unless both sexes are wanted; return whether it is one."""
    both = table.options.sexes == "both"
    if both and "offspring" not in table and {"daughters", "sons"} <= set(table.roles):
        young = table.parse("daughters", table.number) + table.parse("sons", table.number)
        table.add_column("young", np.array([*map(cell_text, young)], dtype=object), "offspring")
    if "offspring" in table.named:
        return False
    wanted = "offspring" not in table or ((share or 1) == 1 and not both)
    if "daughters" in table and (wanted or "daughters" in table.named):
        table.roles["offspring"] = table.roles.pop("daughters")
        return True
    title = table.header[table.roles["offspring"][0]] if "offspring" in table else ""
    return "daughter" in names.key(title)


def _check_layout(table: Table, layout: str) -> None:
    """Refuse a layout that lacks its header, and the options that belong to another."""
    if layout not in ("vectors", *HISTORIES) and not table.has_header and not table.named:
        raise DataError(
            f"No header was recognised in {table.name}. Give the columns by name or by number, "
            f"as in {naming('id', '1')}."
        )
    for name, layouts in _LAYOUTS_OF_OPTION.items():
        if getattr(table.options, name) is not None and layout not in layouts:
            raise DataError(
                f"{table.name} is read as {_LAYOUTS[layout][1]}, to which {option(name)} does not "
                f"apply; {option('layout')} sets another layout."
            )


def _layout(table: Table) -> str:
    if is_sightings(table):
        return "sightings"
    if has_event_rows(table):
        return "events"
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
