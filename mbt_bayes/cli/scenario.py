"""mbt-bayes scenario: the risk of extinction under each scenario of a file."""

from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

import click

from mbt_bayes.cli import common
from mbt_bayes.errors import DataError

EXISTING_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
replicates_option = click.option(
    "--replicates",
    type=int,
    default=5000,
    show_default=True,
    help="Runs of whatever is simulated, such as males, a ceiling, catastrophes or years.",
)
jobs_option = click.option("--jobs", default=-1, help="Number of workers.  [default: one a core]")
_OWN_LOAD = float("inf")  # stands for --inbreeding with no number
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def _as_name(name: str) -> str:
    """A name that a spreadsheet will take for neither a formula, a number nor a date."""
    plain = name[:1].isalpha() and name.lower() not in ("true", "false")
    dated = name[:3].lower() in _MONTHS and any(letter.isdigit() for letter in name)
    return name if plain and not dated else f"'{name}"


def _tables(results: dict[str, Any], level: float) -> dict[str, dict[str, Any]]:
    """By file, the table of each scenario that has one."""
    import pandas as pd

    files: dict[str, dict[str, Any]] = defaultdict(dict)
    for name, result in results.items():
        files["projections"][name] = result.bands(level).set_index("curve")
        files["outcomes"][name] = result.summary(level)
        if result.sites:
            sites = [result.at(site).bands(level).assign(site=site) for site in result.sites]
            files["sites"][name] = pd.concat(sites).set_index("site")
        if result.scenario.moves:
            files["shortfalls"][name] = result.shortfalls()
    return files


def _write(comparison: Any, level: float, runs: bool, folder: Path) -> None:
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

    for file, tables in _tables(results, level).items():
        stacked = pd.concat(tables, names=["scenario"])
        caveats = [results[name].caveats for name, _ in stacked.index]
        stacked = stacked.rename(index=_as_name, level=0)
        write(stacked, folder / f"{file}.csv", level=level, caveats=caveats)
    simulated = {name: r for name, r in results.items() if runs and r.seed is not None}
    if simulated:
        tables = {_as_name(name): r.runs().set_index("run") for name, r in simulated.items()}
        write(pd.concat(tables, names=["scenario"]), folder / "runs.csv")
    common.save_figure(comparison.plot(level), folder / "scenarios.png")
    _draw_projections(results, level, folder / "projections.png")


def _draw_projections(results: dict[str, Any], level: float, path: Path) -> None:
    """The panels of each scenario that has a horizon."""
    import matplotlib.pyplot as plt

    from mbt_bayes.plots.style import plain

    timed = {name: result for name, result in results.items() if result.scenario.horizon}
    heights = [2 if result.scenario.mating else 1 for result in timed.values()] or [1]
    figure = plt.figure(figsize=(9, min(4 * sum(heights), 300)), layout="constrained")
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    parts[0].suptitle("No scenario has a horizon")
    for part, rows, (name, result) in zip(parts, heights, timed.items(), strict=False):
        result.plot(level, axes=part.subplots(rows, 2))
        part.suptitle(plain(name), fontweight="bold")
    figure.savefig(path, dpi=150)
    plt.close(figure)


def _rates_in(path: Path) -> Any:
    """A saved fit, or the rates that are typed into a TOML file."""
    from inspect import signature

    import mbt_bayes as mbt
    from mbt_bayes.io.scenarios import typed_rates

    if path.suffix.lower() != ".toml":
        return mbt.load(path)
    make = mbt.PulseTrees.from_probabilities
    return make(**typed_rates(path, list(signature(make).parameters)))


def _overrides(
    inbreeding: float | None, lethal_share: float | None, **flags: Any
) -> dict[str, Any]:
    """The arguments that the flags give to every scenario."""
    given = {name: value for name, value in flags.items() if value is not None}
    if inbreeding is not None:
        given["inbreeding"] = {} if inbreeding == _OWN_LOAD else {"lethal_equivalents": inbreeding}
        given["inbreeding"] |= {} if lethal_share is None else {"lethal_share": lethal_share}
    elif lethal_share is not None:
        raise DataError("--lethal-share is a share of the load; give --inbreeding too.")
    return given


@click.command()
@click.argument("fit", type=EXISTING_FILE)
@click.argument("scenarios", type=EXISTING_FILE, required=False)
@click.option("--horizon", type=float, help="For every scenario, in place of the file's.")
@click.option(
    "--mating", type=click.Choice(["polygyny", "monogamy", "lifelong"]), help="The same, for mates."
)
@click.option("--capacity", type=int, help="The same, for the animals that there is room for.")
@click.option(
    "--inbreeding",
    type=float,
    is_flag=False,
    flag_value=_OWN_LOAD,
    help="The same, for the lethal equivalents; with no number, the fit's or the published range.",
)
@click.option("--lethal-share", type=float, help="Of that load, in lethal alleles.  [default: 0.5]")
@click.option("--runs", is_flag=True, help="Also write every simulated run, to runs.csv.")
@replicates_option
@jobs_option
@common.level_option
@common.seed_option
@common.out_option
@common.quiet_option
def scenario(
    fit: Path, scenarios: Path | None, runs: bool, level: float, out: Path, quiet: bool, **rest: Any
) -> None:
    """Project and compare the SCENARIOS of a TOML file, from a saved FIT.

    With no data, FIT is a TOML file with a table [rates], and may hold the scenarios too.

    Writes scenarios.csv, beats.csv, outcomes.csv, projections.csv, scenarios.png and
    projections.png; with sites and moves, sites.csv and shortfalls.csv too. The smallest file of
    scenarios, for ten females aged 1, is:

    \b
        [scenarios.ten]
        founders = { 1 = 10 }
        horizon = 50
    """
    import mbt_bayes as mbt
    from mbt_bayes.decisions import wording
    from mbt_bayes.io.scenarios import scenarios_in
    from mbt_bayes.io.writing import staged_folder

    if scenarios is None and fit.suffix.lower() != ".toml":
        raise click.UsageError("Missing argument 'SCENARIOS'.")
    common.use_file_backend()
    options = {name: rest.pop(name) for name in ("replicates", "jobs", "seed")}
    plans = scenarios_in(scenarios or fit, _overrides(**rest))
    result = _rates_in(fit)
    with staged_folder(out) as folder:
        comparison = mbt.compare_scenarios(result, plans, progress=not quiet, **options)
        _write(comparison, level, runs, folder)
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
