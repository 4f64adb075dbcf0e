"""The ``select`` command."""

import re
from pathlib import Path
from typing import Any

import click

from mbt_bayes.cli import common, model_options
from mbt_bayes.cli.data_options import data_options, load_data
from mbt_bayes.errors import MAX_PHASES, DataError, whole_number


def _phase_list(text: str) -> list[int]:
    """The numbers in "1-4,6,8"."""
    phases: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", part)
        if not match or int(match[1]) > int(match[2] or match[1]):
            raise DataError(f"--phases takes a range or a list, as in 1-8 or 2,4,8; got {text!r}.")
        phases += range(
            int(match[1]), whole_number("phases", int(match[2] or match[1]), 1, MAX_PHASES) + 1
        )
    return phases


def _partition(text: str) -> str | tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9}),\s*(\d{1,9})", text)
    return (int(match[1]), int(match[2])) if match else text


@click.command()
@data_options
@click.option("--phases", default="1-8", show_default=True, help="A range, or a list: 2,4,8.")
@click.option(
    "--life-cycle",
    type=click.Choice(["birth-flow", "birth-pulse"]),
    default="birth-flow",
    show_default=True,
    help="With birth-pulse, that life cycle is set against the numbers of phases.",
)
@click.option(
    "--criteria",
    help="Some of aic,cv,msil,loo.  [default: aic,cv,msil for lives; otherwise cv]",
)
@click.option(
    "--estimator",
    type=click.Choice(["mle", "map", "least_squares"]),
    help="[default: mle for lives; least_squares for a table; map with birth-pulse or "
    "--known-survival]",
)
@click.option("--folds", type=click.IntRange(2), default=5, show_default=True, help="Of lives.")
@click.option(
    "--partition",
    default="mean",
    show_default=True,
    help="MSIL's rule for K and M (mean or covering), or the two numbers, as in 1,3.",
)
@click.option(
    "--starts", type=click.IntRange(0), default=25, show_default=True, help="Noisy starts a fit."
)
@model_options.known_option
@click.option("--jobs", type=int, default=-1, help="Workers.  [default: one a core]")
@common.seed_option
@common.out_option
@common.quiet_option
def select(
    phases: str,
    life_cycle: str,
    criteria: str | None,
    estimator: str | None,
    folds: int,
    partition: str,
    starts: int,
    known_survival: tuple[str, ...],
    jobs: int,
    seed: int | None,
    out: Path,
    quiet: bool,
    **reading: Any,
) -> None:
    """Compare numbers of phases, or life cycles, for DATA. Writes criteria.csv and criteria.png.

    For every criterion the lowest value is the best.
    """
    tried, data = _phase_list(phases), load_data(reading)
    common.use_file_backend()
    from mbt_bayes.inference.selection.select import plot_criteria, select_phases
    from mbt_bayes.io.writing import staged_folder

    with staged_folder(out) as folder:
        table = select_phases(
            data,
            tried,
            life_cycle=life_cycle,
            criteria=None if criteria is None else criteria.lower().replace(",", " ").split(),
            estimator=estimator,
            folds=folds,
            partition=_partition(partition),
            known=[model_options.known_survival(text) for text in known_survival],
            starts=starts,
            seed=seed,
            jobs=jobs,
            progress=not quiet,
        )
        common.write_csv(table, folder / "criteria.csv")
        common.save_figure(plot_criteria(table), folder / "criteria.png")
    click.echo(f"{data.headline()}\n")
    click.echo(table.reset_index().to_string(index=False, float_format="{:.6g}".format))
    best = ", ".join(f"{name} {n}" for name, n in table.attrs["best"].items())
    chosen = "number of phases" if table.index.name == "phases" else "model"
    click.echo("\n".join([f"\nBest {chosen}: {best or 'none'}.", *table.attrs["notes"]]))
    click.echo(f"Estimator: {table.attrs['estimator']}. Seed: {table.attrs['seed']}.")
    click.echo(f"Wrote criteria.csv and criteria.png in {out}.")
    if not table.converged.all():
        raise SystemExit(common.NOT_CONVERGED)
