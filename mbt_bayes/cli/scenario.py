"""mbt-bayes scenario: the risk of extinction under each scenario of a file."""

from functools import partial
from pathlib import Path
from typing import Any

import click

from mbt_bayes.cli import common

EXISTING_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
replicates_option = click.option(
    "--replicates",
    type=int,
    default=5000,
    show_default=True,
    help="Runs of whatever is simulated: a threshold, a ceiling, catastrophes, years or crowding.",
)
jobs_option = click.option("--jobs", default=-1, help="Number of workers.  [default: one a core]")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def _as_name(name: str) -> str:
    """A name that a spreadsheet will take for neither a formula, a number nor a date."""
    plain = name[:1].isalpha() and name.lower() not in ("true", "false")
    dated = name[:3].lower() in _MONTHS and any(letter.isdigit() for letter in name)
    return name if plain and not dated else f"'{name}"


def _write(comparison: Any, level: float, folder: Path) -> None:
    import pandas as pd

    from mbt_bayes.core.caveats import labels

    write = partial(common.write_csv, ending="\r\n")
    results = comparison.projections
    first = next(iter(results.values()))
    summary = comparison.summary(level).assign(
        level=level,
        time_unit=first.unit,
        seed=pd.array([result.seed for result in results.values()], "Int64"),
        caveat=first.caveat,
    )
    by_row = [result.caveats + comparison.ranking_caveats for result in results.values()]
    write(summary.rename(index=_as_name), folder / "scenarios.csv", caveats=by_row)

    beats = comparison.beats().rename(index=_as_name, columns=_as_name)
    if any(result.caveats for result in results.values()):  # or else it stays a plain matrix
        beats.insert(len(beats), "caveats", list(map(labels, by_row)), allow_duplicates=True)
    write(beats, folder / "beats.csv")

    for file, tables in {
        "projections": {name: r.bands(level).set_index("curve") for name, r in results.items()},
        "outcomes": {name: r.summary(level) for name, r in results.items()},
    }.items():
        stacked = pd.concat(tables, names=["scenario"])
        caveats = [results[name].caveats for name, _ in stacked.index]
        stacked = stacked.rename(index=_as_name, level=0)
        write(stacked, folder / f"{file}.csv", level=level, caveats=caveats)
    common.save_figure(comparison.plot(level), folder / "scenarios.png")
    _draw_projections(results, level, folder / "projections.png")


def _draw_projections(results: dict[str, Any], level: float, path: Path) -> None:
    """One row of panels for each scenario that has a horizon."""
    import matplotlib.pyplot as plt

    from mbt_bayes.plots.style import plain

    timed = {name: result for name, result in results.items() if result.scenario.horizon}
    rows = max(len(timed), 1)
    figure = plt.figure(figsize=(9, min(4 * rows, 300)), layout="constrained")
    parts = figure.subfigures(rows, squeeze=False)[:, 0]
    parts[0].suptitle("No scenario has a horizon")
    for part, (name, result) in zip(parts, timed.items(), strict=False):
        result.plot(level, axes=part.subplots(1, 2))
        part.suptitle(plain(name), fontweight="bold")
    figure.savefig(path, dpi=150)
    plt.close(figure)


@click.command()
@click.argument("fit", type=EXISTING_FILE)
@click.argument("scenarios", type=EXISTING_FILE)
@replicates_option
@jobs_option
@common.level_option
@common.seed_option
@common.out_option
@common.quiet_option
def scenario(fit: Path, scenarios: Path, level: float, out: Path, quiet: bool, **rest: Any) -> None:
    """Project and compare the SCENARIOS of a TOML file, from a saved FIT.

    Writes scenarios.csv, beats.csv, outcomes.csv, projections.csv, scenarios.png and
    projections.png. The smallest file of scenarios, for ten females aged 1, is:

    \b
        [scenarios.ten]
        founders = { 1 = 10 }
        horizon = 50
    """
    import mbt_bayes as mbt
    from mbt_bayes.decisions import wording
    from mbt_bayes.io.writing import staged_folder

    common.use_file_backend()
    plans = mbt.read_scenarios(scenarios)
    result = mbt.load(fit)
    with staged_folder(out) as folder:
        comparison = mbt.compare_scenarios(result, plans, progress=not quiet, **rest)
        _write(comparison, level, folder)
    projections = comparison.projections
    click.echo(comparison.to_string(level))
    for name, projection in projections.items():
        if lines := wording.particulars(projection, level):
            click.echo("\n  ".join([f"\n{name!r}:", *lines]))
    click.echo(
        f"\nEach interval holds {100 * level:g}% of the values that the fitted rates allow.\n"
        + wording.left_out(projections.values())
    )
    if any(projection.caveat for projection in projections.values()):
        click.get_current_context().exit(common.NOT_CONVERGED)
