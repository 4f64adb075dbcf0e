"""The ``check`` command."""

from typing import Any

import click

from mbt_bayes.cli.data_options import data_options, load_data

_LEGEND = (
    "mortality: the probability of dying in the class. fertility: offspring in the class for "
    "each female alive at its start. A dash is unknown."
)


@click.command()
@data_options
def check(**reading: Any) -> None:
    """Show how DATA is understood, and its rates by age. Nothing is fitted.

    DATA is a file (or several, for rates that come apart), - for standard input, or the name of
    a built-in example.
    """
    data = load_data(reading)
    table = data.by_age()
    click.echo(data.headline())
    for note in data.remarks():
        click.echo(f"- {note}")
    for finding in getattr(data, "findings", ()):
        click.echo(f"! May bias {' and '.join(finding.rates)}: {finding.label}.")
    click.echo(f"\n{table.to_string(index=False, na_rep='-', float_format=_short)}\n\n{_LEGEND}")


def _short(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 10_000 else f"{value:.5g}"
