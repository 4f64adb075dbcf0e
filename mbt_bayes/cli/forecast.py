"""mbt-bayes forecast."""

from pathlib import Path
from typing import Any

import click

from mbt_bayes.cli import common
from mbt_bayes.cli.scenario import EXISTING_FILE


@click.command()
@click.argument("fit", type=EXISTING_FILE)
@click.option("--years", type=int, default=10, show_default=True, help="Years to forecast.")
@click.option("--scenarios", type=EXISTING_FILE, help="A TOML file: forecast under each as well.")
@click.option("--immigration/--no-immigration", default=True, help="Whether immigrants still come.")
@common.level_option
@common.seed_option
@common.out_option
def forecast(fit: Path, scenarios: Path | None, level: float, out: Path, **options: Any) -> None:
    """Forecast the studied population, from a saved FIT that has counts.

    Writes forecast.csv, forecast.png, and forecast.nc: the fit with the forecast added.
    """
    import pandas as pd

    import mbt_bayes as mbt
    from mbt_bayes.core.bands import resolve_seed
    from mbt_bayes.io.writing import staged_folder

    common.use_file_backend()
    from mbt_bayes.plots.style import panels, plain

    plans = {"as it is": None, **(mbt.read_scenarios(scenarios) if scenarios else {})}
    posterior, options["seed"] = mbt.load(fit), resolve_seed(options["seed"])
    with staged_folder(out) as folder:
        found = {name: mbt.forecast(posterior, scenario=p, **options) for name, p in plans.items()}
        table = pd.concat({name: f.table(level) for name, f in found.items()}, names=["scenario"])
        caveats = [found[name].caveats for name, _ in table.index]
        common.write_csv(table, folder / "forecast.csv", level=level, caveats=caveats)
        found["as it is"].save(folder / "forecast.nc")
        axes = panels(None, len(found))
        for ax, (name, result) in zip(axes, found.items(), strict=True):
            result.plot(level, ax=ax).set_title(plain(name), loc="left", fontsize=11)
        common.save_figure(axes, folder / "forecast.png")
    assert posterior.counts is not None
    common.say(f"Forecast of {posterior.counts.who}, with {100 * level:g}% intervals:", "")
    common.echo_table(table)
    for caveat in dict.fromkeys(caveat for row in caveats for caveat in row):
        common.say("", f"Caveat: {caveat}")
    click.echo(
        f"Wrote forecast.csv, forecast.png and forecast.nc in {out}, with seed {options['seed']}"
    )
    if not posterior.converged:
        raise SystemExit(common.NOT_CONVERGED)
