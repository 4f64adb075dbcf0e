"""Options and output that several subcommands share."""

import os
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

NOT_CONVERGED = 3
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

seed_option = click.option("--seed", type=click.IntRange(0), help="Makes the result repeatable.")
out_option = click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="out",
    show_default=True,
    help="Folder for the results. Files there are replaced only when the run has finished.",
)
level_option = click.option(
    "--level",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.95,
    show_default=True,
    help="The probability that each band claims.",
)
quiet_option = click.option("--quiet", is_flag=True, help="Show no progress.")


def use_file_backend() -> None:
    """Make Matplotlib draw to files, so that no display is needed."""
    import matplotlib

    matplotlib.use("Agg")


def save_figure(axes: Any, path: Path) -> None:
    """Write the figure that holds these axes, and close it."""
    import matplotlib.pyplot as plt
    import numpy as np

    figure = np.ravel(axes)[0].figure
    figure.savefig(path, dpi=200)
    plt.close(figure)


def say(*paragraphs: str) -> None:
    """Print paragraphs to standard output, wrapped."""
    for text in paragraphs:
        click.echo(textwrap.fill(text, 100, break_on_hyphens=False))


def echo_table(table: Any, **options: Any) -> None:
    """Print a DataFrame to standard output, to four significant digits."""
    click.echo(table.to_string(float_format="{:.4g}".format, index_names=False, **options))


def write_csv(
    table: Any,
    path: Path,
    *,
    index: bool = True,
    level: float | None = None,
    caveats: Iterable[Iterable[Any]] | None = None,
    ending: str = os.linesep,
) -> None:
    """Write a DataFrame for a spreadsheet.

    A table of intervals gives its ``level``, and one of answers the ``caveats`` that bear on each
    row. Each becomes a last column.
    """
    from mbt_bayes.core.caveats import labels

    table = table.copy()
    if level is not None:
        table["level"] = level
    if caveats is not None:
        table["caveats"] = [labels(row) for row in caveats]
    for place, kind in enumerate(table.dtypes):
        if kind.kind in "OU":
            table.isetitem(place, table.iloc[:, place].astype(object).map(_as_text))
    table = table.rename(columns=_as_text, index=_as_text if index else None)
    table.index.names = [_as_text(name) for name in table.index.names]
    text = table.to_csv(index=index, lineterminator="\n")
    if "\r" in text:
        ending = "\r\n"  # before Python 3.13, only this ending has such a cell quoted
    # Without a byte order mark, Excel reads accents in the local code page.
    encoding = "ascii" if text.isascii() else "utf-8-sig"
    table.to_csv(path, index=index, lineterminator=ending, encoding=encoding, errors="replace")


def _as_text(cell: Any) -> Any:
    """A spreadsheet runs a cell such as =1+1, unless an apostrophe comes first."""
    runs = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{cell}" if runs else cell
