"""The readers: from a file or a DataFrame to life vectors or a table of rates."""

from __future__ import annotations

import datetime
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, cast

from mbt_bayes.data.conventions import FERTILITY, MORTALITY
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.data.rates import GlobalRates
from mbt_bayes.errors import DataError
from mbt_bayes.io.files.sources import Source
from mbt_bayes.io.individuals import lives_from
from mbt_bayes.io.lives.yearly import open_yearly
from mbt_bayes.io.options import checked_options
from mbt_bayes.io.rates import united_nations
from mbt_bayes.io.rates.read import rates_from
from mbt_bayes.io.rates.reshaping import reshape
from mbt_bayes.io.report import Options, Report, naming, option, some
from mbt_bayes.io.sightings.columns import codes_of_marks
from mbt_bayes.io.tables import cells, names
from mbt_bayes.io.tables.roles import apply_codes, assign_roles
from mbt_bayes.io.tables.table import Table

_ONLY_FOR = {
    "lives": (
        *("layout", "last_fate", "start", "end", "cohorts", "date_order"),
        *("covariates", "yearly", "entry_age", "occasions", "groups"),
        *("sexes", "year_start", "unlisted_young"),
    ),
    "rates": ("country", "period", "year"),
}
_KINDS = {"lives": "records of individuals", "rates": "a table of rates"}


def read_life_vectors(
    source: Source,
    *,
    layout: str | None = None,
    columns: Mapping[str, str | int | Sequence[str | int] | None] | None = None,
    codes: Mapping[str, Mapping[Any, Any]] | None = None,
    covariates: str | Sequence[str] | None = None,
    sexes: str = "female",
    yearly: Source | None = None,
    entry_age: float | str | None = None,
    width: float | Sequence[float] | None = None,
    daughter_share: float | None = None,
    sex_ratio: float | None = None,
    last_fate: str | None = None,
    unlisted_young: int | None = None,
    year_start: int | str | None = None,
    start: int | str | datetime.date | None = None,
    end: int | str | datetime.date | None = None,
    occasions: Sequence[int] | None = None,
    groups: int | Sequence[str] | None = None,
    cohorts: tuple[int, int] | None = None,
    date_order: str | None = None,
    skip_faulty: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    time_unit: str | None = None,
    label: str | None = None,
) -> LifeVectors:
    """Read the life histories of individual females.

    Most files need no option. One that is ambiguous is refused, with the option that settles it.

    Parameters
    ----------
    source
        A text file or Excel workbook, as a path or an open file; ``"-"`` for standard input; or
        a DataFrame.
    layout
        ``"long"``, ``"wide"``, ``"vectors"``, ``"pedigree"`` or ``"events"``; ``"sightings"``
        for animals that are not always found; or ``"known-fate"`` for MARK's histories of
        animals that are. By default the columns tell.
    columns
        The column for each role whose name is not recognised, by name or by number from 1:
        ``{"id": "Ring", "offspring": "Fledged"}``. An id may span columns,
        ``{"id": ["group", "female"]}``. ``None`` sets a role or a column aside:
        ``{"survived": None}``.
    codes
        What the values of a column mean, by its role or its name:
        ``{"sex": {"1": "female", "2": "male", "0": "unknown"}}``. Other values stay as they are.
    covariates
        Columns to keep with the lives, such as a site or a weight. One may be fixed for life or
        change from class to class. Unless the file has such columns, ``"inbreeding"`` and
        ``"completeness"`` are computed from the parents, as :func:`read_pedigree` does.
    sexes
        ``"both"`` keeps the males' lives too, with a covariate ``sex``. Counts are then of young
        of both sexes, and a male's are those that he sired.
    yearly
        A second table, with a row for each calendar year, such as a census or the weather. Its
        other columns become covariates of the year.
    entry_age
        The age at first sight of females whose birth is not known: a number, a least age such
        as ``"1+"``, a range such as ``"2-5"``, or the name of a column of these.
    width
        Length of an age class in ``time_unit``, or one length for each class. By default it is
        taken from the table, or is 1.
    daughter_share, sex_ratio
        Where both sexes are counted: the share of daughters, or sons per daughter. In a
        pedigree, a share below 1 has the sons counted too.
    last_fate
        ``"died"``, ``"censored"`` or ``"unknown"``: how lives end where the table does not say.
    unlisted_young
        ``0`` if only births were written down, so that a class with no count had no young.
    year_start
        The month in which a breeding year starts, by number or name, for tables with dates.
        Such a year has the number of the calendar year in which it starts.
    start, end
        For a pedigree, the first and the last year or day of the study. For sightings, the year
        of the first occasion, if the occasions have none, and the last year of the study.
    occasions
        For sightings, the year of each occasion, if the source does not give them.
    groups
        For MARK's ``.inp`` file, the number of its groups, or a name for each.
    cohorts
        The first and the last year of birth of the females whose lives are used.
    date_order
        ``"dmy"`` or ``"mdy"``, for dates that do not show it.
    skip_faulty
        Leave out what is faulty and list it, instead of refusing the data.
    sheet
        The name of a workbook's sheet, if several hold data.
    encoding
        The encoding of a text file, if it is detected wrongly.
    decimal
        ``"."`` or ``","``, for numbers such as 1,234 that do not show it.
    time_unit
        The unit of age. By default the one that the table names, or years.
    label
        What the data are, for titles. By default the name of the file.

    Returns
    -------
    LifeVectors
        Sorted by id, or in the order of the rows if there are no ids. Its ``notes`` say how the
        source was understood.

    Raises
    ------
    DataError
        With every fault that was found, and its line.

    Warns
    -----
    DataWarning
        For anything that is left out or doubtful. What may bias a rate is also in ``findings``.
    """
    options = dict(locals())
    return cast(LifeVectors, read_data([options.pop("source")], options, "lives"))


def read_rates(
    source: Source | Sequence[Source],
    *,
    columns: Mapping[str, str | int | None] | None = None,
    codes: Mapping[str, Mapping[Any, Any]] | None = None,
    width: float | Sequence[float] | None = None,
    daughter_share: float | None = None,
    sex_ratio: float | None = None,
    country: str | int | None = None,
    period: str | None = None,
    year: int | None = None,
    skip_faulty: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    time_unit: str | None = None,
    label: str | None = None,
) -> GlobalRates:
    """Read a table of mortality and fertility by age.

    Parameters
    ----------
    source
        As for :func:`read_life_vectors`; or a list of such, if mortality and fertility are in
        different files, as those of the Human Mortality and Fertility Databases and the UN are.
    columns
        The column for each role whose name is not recognised or is ambiguous. The roles are
        ``"age"`` and the columns that :class:`GlobalRates` takes: ``{"death_rate": "mx"}``.
    width
        Length of the age classes, or one length for each row. By default it is taken from the
        table, or each class ends where the next starts.
    daughter_share, sex_ratio
        Where fertility counts both sexes: the share of daughters, or sons per daughter.
    country, period, year
        Which population to take from a table of several: a country's name or code, a period
        such as ``"2000-2005"``, a calendar year.
    codes, skip_faulty, sheet, encoding, decimal, time_unit, label
        As for :func:`read_life_vectors`.

    Returns
    -------
    GlobalRates
        Its ``notes`` say what each column was taken to mean.

    Raises
    ------
    DataError
        With every fault that was found, and its line.

    Warns
    -----
    DataWarning
        For anything that is left out.
    """
    options = dict(locals())
    del options["source"]
    sources = list(source) if isinstance(source, list | tuple) else [source]
    return cast(GlobalRates, read_data(sources, options, "rates"))


def read_data(
    sources: Sequence[Any], given: dict[str, Any], kind: str | None = None
) -> LifeVectors | GlobalRates:
    """Read data of the given kind, or of the kind that the columns show."""
    options, report = checked_options(given), Report()
    if not sources:
        raise DataError("No file was given.")
    tables = [Table(source, options, report) for source in sources]
    if kind != "lives" and not options.layout:
        for table in tables:
            reshape(table)
    found = "rates" if len(tables) > 1 else _kind(tables[0])
    if kind and found and found != kind and not options.layout:
        reader = "read_rates" if found == "rates" else "read_life_vectors"
        raise DataError(f"{tables[0].name} holds {_KINDS[found]}; read it with {reader}.")
    kind = kind or found or ("rates" if _asked_of(options, "rates") else "lives")
    for table in tables:
        assign_roles(table, kind)
    _check_relevance(tables, options, kind)
    by_year = [] if options.yearly is None else [open_yearly(options, report)]
    _check_sheet(tables + by_year, options.sheet)
    coded = codes_of_marks(tables[0]) if kind == "lives" else set()
    coded |= {name for table in tables + by_year for name in apply_codes(table, skipped=coded)}
    for name in options.codes.keys() - coded:
        raise tables[0].lacks(name, "codes")
    is_file = isinstance(sources[0], str | os.PathLike) and sources[0] != "-"
    label = options.label or (Path(sources[0]).stem if is_file else "")
    data = lives_from(tables[0], label, *by_year) if kind == "lives" else rates_from(tables, label)
    report.issue_warnings(stacklevel=3)
    return data


def _asked_of(options: Options, kind: str) -> list[str]:
    return [
        name for name in _ONLY_FOR[kind] if getattr(options, name) is not getattr(Options, name)
    ]


def _kind(table: Table) -> str | None:
    """Whether the columns are those of individuals or of rates; None if they do not show it."""
    if table.options.layout:
        return "lives"
    if united_nations.periods(table):
        return "rates"
    assign_roles(table, "rates")
    rates = {role for role in table.roles if role in (*MORTALITY, *FERTILITY) or role[0] == "?"}
    has_rates = rates or table.has_any("daughter_rate", "daughter_fertility", "at_risk", "exposure")
    by_age, named = "age" in table, table.named - set(names.LIVES)
    assign_roles(table, "lives")
    if named:
        return "rates"
    symbols = {"qx", "lx", "mx", "px", "asfr"} & set(map(names.key, table.header))
    symbols |= {"death rates"} if "death rates" in table.title.casefold() else set()
    if table.named - set(names.RATES):
        return "lives"
    if symbols and (by_age or not table.has_any("id", "mother")):
        return "rates"
    if table.has_any("id", "mother", "vector", "fate"):
        return "lives" if table.has_any("offspring", "fate") or not by_age else None
    # Ages that repeat belong to animals whose column of ids is not recognised, or to years.
    ages = len(set(table.codes[:, table.roles["age"][0]].tolist())) if by_age else 0
    if by_age and has_rates and (ages >= len(table) / 2 or "year" in table):
        return "rates"
    return "rates" if ages == len(table) > 2 and not _asked_of(table.options, "lives") else None


def _check_relevance(tables: list[Table], options: Options, kind: str) -> None:
    """Refuse options and roles that would have no effect."""
    first = tables[0]
    for name in _asked_of(options, "rates" if kind == "lives" else "lives"):
        raise DataError(f"{first.name} is read as {_KINDS[kind]}; {option(name)} does not apply.")
    for role, parts in options.columns.items():
        name = "+".join(parts)
        if role not in names.ROLES[kind]:
            raise DataError(f"{naming(role, name)} is not a role in {_KINDS[kind]}.")
        if not any(role in table.named for table in tables):
            raise first.lacks(name, role)
    for name in options.aside:
        if name not in names.ROLES[kind] and not any(table.find(name) for table in tables):
            raise first.lacks(name, "setting aside")
    age = options.entry_age
    if age is not None and not (cells.is_age(age) or first.find(age)):
        raise first.lacks(age, "entry_age, which is a column or an age such as 2, 1+ or 2-5")


def _check_sheet(tables: list[Table], sheet: str | None) -> None:
    """A sheet must be in one of the files; the others need not be workbooks."""
    sheets = [name for table in tables for name in table.sheets]
    if sheet is None or str(sheet) in sheets:
        return
    if sheets:
        raise DataError(f"There is no sheet {sheet!r}; the workbook has {some(map(repr, sheets))}.")
    if tables[0].separator:
        raise DataError(f"{tables[0].name} is no workbook, so {option('sheet')} does not apply.")
