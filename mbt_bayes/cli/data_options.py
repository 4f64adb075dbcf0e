"""The DATA argument and the reading options that every command shares."""

from __future__ import annotations

import re
from collections.abc import Callable
from fractions import Fraction
from os.path import exists
from typing import TYPE_CHECKING, Any, TypeVar

import click

from mbt_bayes.errors import DataError

if TYPE_CHECKING:
    from mbt_bayes.data.lives import LifeVectors
    from mbt_bayes.data.rates import GlobalRates

Command = TypeVar("Command", bound=Callable[..., Any])

_OPTIONS: dict[str, dict[str, Any]] = {
    "layout": {
        "type": click.Choice(
            ["long", "wide", "vectors", "pedigree", "events", "sightings", "known-fate"]
        ),
        "help": "Layout of individual data.  [default: told from the columns]",
    },
    "columns": {
        "multiple": True,
        "metavar": "ROLE=NAME",
        "help": "The column for a role, as in id=Ring,offspring=Fledged. id=group+female joins "
        "columns; survived=none sets one aside. May be repeated.",
    },
    "codes": {
        "multiple": True,
        "metavar": "COLUMN:VALUE=MEANING,...",
        "help": "What a column's values mean, as in sex:1=female,2=male. May be repeated.",
    },
    "covariates": {
        "multiple": True,
        "metavar": "NAME[,NAME...]",
        "help": "Columns to keep with the lives, such as a site or a weight.",
    },
    "sexes": {
        "type": click.Choice(["female", "both"]),
        "help": "both: keep the males' lives, and count sons too.  [default: female]",
    },
    "yearly": {"metavar": "FILE", "help": "A table by calendar year: a census, the weather."},
    "entry_age": {
        "metavar": "AGE|COLUMN",
        "help": "Age at first sight where the birth is unknown: 2, 1+, 2-5, or a column of these.",
    },
    "width": {"metavar": "W[,W...]", "help": "Length of an age class, or one for each class."},
    "daughter_share": {"type": float, "help": "Share of daughters, if both sexes are counted."},
    "sex_ratio": {"type": float, "help": "Sons per daughter, instead of --daughter-share."},
    "last_fate": {
        "type": click.Choice(["died", "censored", "unknown"]),
        "help": "How lives end where the table does not say.",
    },
    "unlisted_young": {"type": int, "metavar": "0", "help": "A class with no count had no young."},
    "year_start": {"metavar": "MONTH", "help": "The month in which a breeding year starts."},
    "start": {"metavar": "WHEN", "help": "First year or day of a pedigree or sightings."},
    "end": {"metavar": "WHEN", "help": "Last year or day of a pedigree or sightings."},
    "occasions": {"metavar": "YEARS", "help": "The years of sightings, as in 2001-2004,2007."},
    "groups": {"metavar": "N|NAME[,NAME...]", "help": "The groups of MARK's .inp file."},
    "cohorts": {"metavar": "FIRST-LAST", "help": "Use only the females born in these years."},
    "date_order": {"type": click.Choice(["dmy", "mdy"]), "help": "For dates such as 01/02/2003."},
    "country": {"help": "The country, by name or code, in a table of several."},
    "period": {"help": "The period, such as 2000-2005, in a table of several."},
    "year": {"type": int, "help": "The calendar year, in a table of several."},
    "skip_faulty": {"is_flag": True, "help": "Leave out faulty records, and list them."},
    "sheet": {"help": "The sheet of a workbook."},
    "encoding": {"help": "Encoding of a text file.  [default: detected]"},
    "decimal": {"type": click.Choice([".", ","]), "help": "For numbers such as 1,234."},
    "time_unit": {"help": "Unit of age.  [default: as the table names it, or years]"},
    "label": {"help": "What the data are, for titles.  [default: the file's name]"},
}


def data_options(command: Command) -> Command:
    """Add DATA and the reading options to a command, which hands them to :func:`load_data`."""
    command = click.option(
        "--until",
        type=int,
        metavar="YEAR",
        help="Use the lives as they stood at the start of YEAR.",
    )(command)
    for name, settings in reversed(_OPTIONS.items()):
        command = click.option(_flag(name), **settings)(command)
    return click.argument("data", nargs=-1, required=True)(command)


def load_data(options: dict[str, Any]) -> LifeVectors | GlobalRates:
    """Read what DATA names: files, ``-`` for standard input, or a built-in example."""
    from mbt_bayes.data.lives import LifeVectors

    data, year = _read(options), options.get("until")
    if year is None:
        return data
    if not isinstance(data, LifeVectors):
        raise DataError("--until applies to lives, and these data are a table of rates.")
    return data.until(year)


def _read(options: dict[str, Any]) -> LifeVectors | GlobalRates:
    sources = [options["data"]] if isinstance(options["data"], str) else list(options["data"])
    given = {
        name: value
        for name, value in options.items()
        if name in _OPTIONS and value is not None and value is not False and value != ()
    }
    if len(sources) == 1 and sources[0] != "-" and not exists(sources[0]):
        return _example(sources[0], given)
    for name, parse in (
        ("columns", _columns),
        ("codes", _codes),
        ("covariates", _covariates),
        ("width", _width),
    ):
        if name in given:
            given[name] = parse(given[name])

    from mbt_bayes.io.read import read_data

    return read_data(sources, given)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _example(name: str, given: dict[str, Any]) -> LifeVectors | GlobalRates:
    from mbt_bayes.data.examples import EXAMPLES, example

    if name not in EXAMPLES:
        raise DataError(f"There is no file {name!r}, nor such an example ({', '.join(EXAMPLES)}).")
    if given:
        flags = ", ".join(map(_flag, given))
        raise DataError(
            f"{name} is a built-in example; options for reading a file ({flags}) do not apply."
        )
    return example(name)


def _columns(texts: tuple[str, ...]) -> dict[str, str | None]:
    pairs = [pair for text in texts for pair in re.split(r",\s*(?=[a-z_]+\s*=)", text)]
    columns: dict[str, str | None] = {}
    for pair in pairs:
        role, equals, name = (part.strip() for part in pair.partition("="))
        if not equals or role in columns:
            raise DataError(f"--columns takes ROLE=NAME, once for each role; got {pair!r}.")
        columns[role] = None if name.lower() in ("", "none") else name
    return columns


def _codes(texts: tuple[str, ...]) -> dict[str, dict[str, str]]:
    codes: dict[str, dict[str, str]] = {}
    for text in texts:
        column, _, meanings = text.partition(":")
        # A comma that follows no meaning is part of a value, as in "sold, abroad=lost".
        if not re.fullmatch(r"([^=]*=[^=,]*,)*[^=]*=[^=]*", meanings):
            raise DataError(
                "--codes takes a column and the meanings of its values, as in "
                f"sex:1=female,2=male; got {text!r}."
            )
        pairs = re.findall(r"([^=]*)=([^=,]*)(?:,|$)", meanings)
        codes.setdefault(column.strip(), {}).update((v.strip(), m.strip()) for v, m in pairs)
    return codes


def _covariates(texts: tuple[str, ...]) -> list[str]:
    return [name.strip() for text in texts for name in text.split(",") if name.strip()]


def _width(text: str) -> float | list[float]:
    try:
        widths = [float(Fraction(part) if "/" in part else part) for part in text.split(",")]
    except (ValueError, ArithmeticError) as error:
        raise DataError(f"--width takes numbers such as 5, 1/12 or 1,4,5; got {text!r}.") from error
    return widths if len(widths) > 1 else widths[0]
