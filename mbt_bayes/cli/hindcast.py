"""mbt-bayes hindcast."""

from pathlib import Path
from typing import Any

import click

from mbt_bayes.cli import common
from mbt_bayes.cli.count_options import count_options
from mbt_bayes.cli.data_options import data_options, load_data
from mbt_bayes.cli.model_options import chosen_model, model_options


@click.command()
@data_options
@count_options
@model_options
@click.option(
    "--from", "first", type=int, required=True, metavar="YEAR", help="The first year to forecast."
)
@click.option(
    "--draws", type=click.IntRange(10), default=1000, show_default=True, help="Draws a chain."
)
@common.level_option
@common.seed_option
@common.out_option
@common.quiet_option
def hindcast(first: int, level: float, out: Path, quiet: bool, **options: Any) -> None:
    """Fit the early years, forecast the later ones, and score the forecast.

    Writes hindcast.csv, skill.csv, hindcast.png and the early years' fit.nc.
    """
    import mbt_bayes as mbt
    from mbt_bayes.io.writing import staged_folder

    settings = {name: options.pop(name) for name in ("seed", "draws")}
    model = chosen_model(options, unnamed=None)
    lives = load_data(options)
    common.use_file_backend()
    with staged_folder(out) as folder:
        result = mbt.hindcast(lives, first, progress=not quiet, **model, **settings)  # type: ignore[arg-type]
        table, skill = result.table(level), result.skill(level)
        caveats = [result.caveats] * len(table)
        common.write_csv(table, folder / "hindcast.csv", level=level, caveats=caveats)
        common.write_csv(skill, folder / "skill.csv", level=level)
        common.save_figure(result.plot(level), folder / "hindcast.png")
        result.save(folder / "fit.nc")
    common.say(f"Hindcast with {result.fit.life_cycle.describe()} and seed {result.fit.seed}:", "")
    common.echo_table(table)
    common.say("", "Scores (CRPS; lower is better), and the share of counts inside each fan:", "")
    common.echo_table(skill)
    for caveat in result.caveats:
        common.say("", f"Caveat: {caveat}")
    click.echo(f"Wrote hindcast.csv, skill.csv, hindcast.png and fit.nc in {out}")
    if not result.fit.converged:
        raise SystemExit(common.NOT_CONVERGED)
