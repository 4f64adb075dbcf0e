"""mbt-bayes founders: how many animals to release, of what age and over how many years."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from mbt_bayes.cli import common
from mbt_bayes.cli.scenario import EXISTING_FILE, jobs_option, replicates_option
from mbt_bayes.errors import DataError

_OWN_LOAD = float("inf")  # stands for --inbreeding with no number
risk_option = click.option(
    "--risk",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.05,
    show_default=True,
    help="The greatest chance of extinction that is acceptable.",
)


def chosen_scenario(path: Path | None, name: str | None) -> Any:
    from mbt_bayes.io.scenarios import read_scenarios

    if path is None:
        if name is not None:
            raise DataError("--name picks a scenario from a file; give the file with --scenario.")
        return None
    scenarios = read_scenarios(path)
    if name is None and len(scenarios) == 1:
        (name,) = scenarios
    if name not in scenarios:
        names = ", ".join(map(repr, scenarios))
        raise DataError(f"Choose one of the scenarios in {path} with --name: {names}.")
    return scenarios[name]


def _write(plan: Any, level: float, folder: Path) -> None:
    import pandas as pd

    from mbt_bayes.core.caveats import on_decision

    shared = {"target": plan.risk, "horizon": plan.horizon, "time_unit": plan.projection.unit}
    present = plan.ages_present
    for name, table in {"founders": plan.by_number(level), "ages": plan.by_age(level)}.items():
        ages = table.index if name == "ages" else table.age
        caveats = [on_decision(table.attrs["caveats"], [age, *present]) for age in ages]
        table = table.assign(**shared, seed=pd.array([plan.seed] * len(table), "Int64"))
        common.write_csv(table, folder / f"{name}.csv", level=level, caveats=caveats)
    explained = (
        {"steps": plan.steps(), "unknowns": plan.unknowns()}
        if plan.projection.scenario.individual_based
        else {}
    )
    for name, table in explained.items():
        common.write_csv(
            table,
            folder / f"{name}.csv",
            level=level,
            caveats=[on_decision(plan.caveats, [plan.age, *present])] * len(table),
        )
    common.save_figure(plan.plot(level), folder / "founders.png")


def _print(plan: Any, level: float) -> None:
    from mbt_bayes.decisions import wording

    table = plan.by_age(level).sort_index()
    shown = table[["extinction_probability", "lower", "upper", "probability_best"]].set_axis(
        [f"risk with {table.founders.iloc[0]:,}", f"{100 * level:g}% from", "to", "chance safest"],
        axis="columns",
    )
    if "founders_needed" in table:
        needed = table.founders_needed.astype(object).map(lambda n: f"{n:,}", na_action="ignore")
        shown.insert(0, "females needed", needed.fillna("none is enough"))
    click.echo(plan.sentence() + "\n")
    shown = shown.rename(index="age {:g}".format)
    click.echo(shown.to_string(float_format="{:.3f}".format, na_rep="-", index_names=False))
    lines = [*wording.particulars(plan.projection, level), wording.left_out([plan.projection])]
    if plan.projection.scenario.individual_based:
        steps = plan.steps().drop(columns="monte_carlo_error").astype(object).fillna("-")
        steps.columns = ["females needed", "males needed", "risk of this plan"]
        click.echo("\n" + steps.to_string(float_format="{:.3f}".format, index_names=False))
        lines.insert(0, plan.what_to_measure())
    click.echo("\n" + "\n".join(filter(None, lines)))


@click.command()
@click.argument("fit", type=EXISTING_FILE)
@risk_option
@click.option(
    "--horizon",
    type=float,
    help="When extinction is judged, in the fit's unit of time; inf for ever.  [default: the "
    "scenario's, or at least five generations]",
)
@click.option(
    "--age",
    "ages",
    type=float,
    multiple=True,
    help="An age that could be released; repeat it for several.  [default: those at which the "
    "data hold ten females]",
)
@click.option(
    "--scenario",
    type=EXISTING_FILE,
    help="A TOML file with the conditions of the release. Founders are added to its own females.",
)
@click.option("--name", help="Which scenario of that file, if it has several.")
@click.option(
    "--mating",
    type=click.Choice(["polygyny", "monogamy", "lifelong"]),
    help="The mating system. With one, males are planned too.  [default: the scenario's]",
)
@click.option(
    "--inbreeding",
    type=float,
    is_flag=False,
    flag_value=_OWN_LOAD,
    help="Add inbreeding depression, of so many lethal equivalents; with no number, the fit's "
    "estimate or else the published range. It needs a mating system.",
)
@click.option(
    "--years",
    type=click.IntRange(1),
    multiple=True,
    help="A number of yearly releases; repeat it to choose among several.  [default: 1, or more "
    "if a limit or a lack of room requires it]",
)
@click.option("--gene-diversity", type=float, help="The least to keep at the horizon, such as 0.9.")
@click.option("--yearly-limit", type=int, help="The most females that can be had in a year.")
@click.option("--source", help="The scenario's site that gives the animals.")
@click.option("--to", help="The scenario's site that gets them.")
@click.option(
    "--harm",
    default=0.01,
    show_default=True,
    help="The most by which the source's risk of extinction may rise.",
)
@click.option(
    "--depletion", default=1.0, help="The greatest share by which the source's females may fall."
)
@replicates_option
@jobs_option
@common.level_option
@common.seed_option
@common.out_option
@common.quiet_option
def founders(
    fit: Path,
    ages: tuple[float, ...],
    scenario: Path | None,
    name: str | None,
    mating: str | None,
    inbreeding: float | None,
    years: tuple[int, ...],
    level: float,
    out: Path,
    quiet: bool,
    **rest: Any,
) -> None:
    """Say how many animals to release, and of what age, from a saved FIT.

    Writes founders.csv (the risk by number), ages.csv (the risk by age) and
    founders.png; with males or sites, also steps.csv (what each danger costs) and
    unknowns.csv. If no number is enough, it says so, and writes them all the same.
    """
    import mbt_bayes as mbt
    from mbt_bayes.io.writing import staged_folder

    common.use_file_backend()
    given, result = chosen_scenario(scenario, name), mbt.load(fit)
    if mating or inbreeding is not None:
        given = given or mbt.Scenario()
        load = (
            given.inbreeding
            if inbreeding is None
            else inbreeding == _OWN_LOAD or mbt.Inbreeding(inbreeding)
        )
        given = replace(given, mating=mating or given.mating, inbreeding=load)
    with staged_folder(out) as folder:
        plan = mbt.plan_release(
            result, ages or None, scenario=given, years=years or None, progress=not quiet, **rest
        )
        _write(plan, level, folder)
    _print(plan, level)
    more = " steps.csv, unknowns.csv," * bool(plan.projection.scenario.individual_based)
    click.echo(f"Wrote founders.csv,{more} ages.csv and founders.png in {out}")
    if plan.projection.caveat:
        click.get_current_context().exit(common.NOT_CONVERGED)
