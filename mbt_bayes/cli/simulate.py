"""mbt-bayes simulate."""

from importlib.resources import files
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from mbt_bayes.cli import common
from mbt_bayes.errors import DataError

STORED = ("studbook", "monitoring")  # tools/simulate_studbook.py writes them


def _rates(name: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.replace(",", " ").split()]
    except ValueError as error:
        raise DataError(f"--{name} takes numbers separated by commas; got {text!r}.") from error


@click.command()
@click.argument("example", required=False)
@click.option("--gamma", default="", help="Rates of ageing, such as 0.25,0.25.")
@click.option("--lam", help="Birth rates, one a phase.")
@click.option("--mu", help="Death rates, one a phase.")
@click.option("--size", type=click.IntRange(1), default=500, show_default=True, help="Females.")
@click.option("--horizon", type=float, default=15.0, show_default=True, help="Age of censoring.")
@click.option("--width", type=float, default=1.0, show_default=True, help="Width of an age class.")
@common.seed_option
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    help="File to write.  [default: standard output]",
)
def simulate(example: str | None, out: Path | None, **options: Any) -> None:
    """Simulate life histories from known rates, as a long table.

    Give the rates, or the name of an EXAMPLE whose true tree is wanted: seasonal,
    seasonal-years (its mean year), robin-like, example1, example2 or example3.

    The examples studbook and monitoring are the tutorial's simulated pedigrees, always the same.
    """
    from mbt_bayes.io.writing import staged_folder

    text = _stored(example, options) if example in STORED else _drawn(example, **options)
    if out is None:
        click.echo(text, nl=False)
    else:
        with staged_folder(out.parent) as folder:
            (folder / out.name).write_text(text, "utf-8")


def _stored(name: str, options: dict[str, Any]) -> str:
    context = click.get_current_context()
    for option in options:
        if context.get_parameter_source(option) is ParameterSource.COMMANDLINE:
            raise DataError(f"The example {name} is always the same: leave out --{option}.")
    return (files("mbt_bayes.data") / "simulated" / f"{name}.csv").read_text("utf-8")


def _drawn(
    example: str | None,
    gamma: str,
    lam: str | None,
    mu: str | None,
    size: int,
    horizon: float,
    width: float,
    seed: int | None,
) -> str:
    from mbt_bayes.birth_flow.tree.mbt import MBT
    from mbt_bayes.data.lives import LifeVectors
    from mbt_bayes.example_trees import example_tree

    if example is not None and not (gamma or lam or mu):
        tree = example_tree(example)
    elif example is None and lam and mu:
        tree = MBT(_rates("gamma", gamma), _rates("lam", lam), _rates("mu", mu))
    else:
        raise DataError("Give either an example's name, or --lam and --mu (and --gamma).")
    lives = tree.simulate(size, horizon, width, seed)
    ids = [f"simulated-{i:0{len(str(size))}d}" for i in range(1, size + 1)]
    table = LifeVectors.from_flat(lives.codes, lives.offsets, width=width, ids=ids).to_frame()
    return table.to_csv(index=False, lineterminator="\n")
