"""The flags that add counts and broods to the data."""

from collections.abc import Callable
from typing import Any

import click

from mbt_bayes.errors import DataError

# For each flag after --counts or --broods, the reader's argument that it sets.
_COUNTS = {
    "count_column": "column",
    "count_of": "of",
    "count_from_age": "from_age",
    "count_when": "when",
    "count_error": "error",
    "same_animals": "same_animals",
}
_BROODS = {"brood_share": "daughter_share", "brood_columns": "columns", "failures": "failures"}

_OPTIONS = (
    click.option("--counts", metavar="FILE", help="The population's count in each year."),
    click.option("--count-column", metavar="NAME", help="The column of counts."),
    click.option(
        "--count-of",
        type=click.Choice(["females", "pairs", "breeders", "both"]),
        help="Who is counted; both means both sexes.  [default: females]",
    ),
    click.option(
        "--count-from-age", type=int, metavar="AGE", help="The youngest age counted.  [default: 1]"
    ),
    click.option(
        "--count-when",
        type=float,
        metavar="SHARE",
        help="The share of a year from the births to the count.  [default: 0]",
    ),
    click.option(
        "--count-error",
        type=click.Choice(["normal", "poisson", "lognormal", "exact"]),
        help="How a count differs from the true number.  [default: normal]",
    ),
    click.option(
        "--same-animals/--other-animals",
        default=None,
        help="Whether the lives are of females among those counted.  [default: judged]",
    ),
    click.option("--broods", metavar="FILE", help="Broods: a row for each, or totals by year."),
    click.option(
        "--brood-share", type=float, help="Share of daughters in the broods.  [default: 0.5]"
    ),
    click.option(
        "--brood-columns",
        multiple=True,
        metavar="ROLE=NAME",
        help="The column for the broods' year, young, broods or age. May be repeated.",
    ),
    click.option(
        "--failures/--no-failures",
        default=None,
        help="Whether the broods include females with no young.  [default: judged]",
    ),
)


def count_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags that ``load_counts`` reads."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def load_counts(options: dict[str, Any]) -> dict[str, Any]:
    """Take the flags out of ``options``, and read the ``counts`` and ``broods`` they name."""
    import mbt_bayes as mbt

    pairs = (text.partition("=") for texts in options["brood_columns"] for text in texts.split(","))
    columns = {role: None if name == "none" else name for role, _, name in pairs}
    options["brood_columns"] = columns or None
    readers: dict[str, Any] = {"counts": mbt.read_counts, "broods": mbt.read_broods}
    sources = {}
    for name, flags in (("counts", _COUNTS), ("broods", _BROODS)):
        path = options.pop(name)
        given = {flag: value for flag in flags if (value := options.pop(flag)) is not None}
        if path is not None:
            source = readers[name](path, **{flags[flag]: value for flag, value in given.items()})
            until = options.get("until")
            sources[name] = source if until is None else source.until(until)
        elif given:
            raise DataError(f"--{next(iter(given)).replace('_', '-')} needs --{name} FILE.")
    return sources
