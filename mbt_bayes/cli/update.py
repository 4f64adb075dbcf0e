"""mbt-bayes update: a saved fit, brought up to date with the monitoring of a release."""

from pathlib import Path
from typing import Any

import click

from mbt_bayes.cli import common
from mbt_bayes.cli.data_options import data_options, load_data
from mbt_bayes.cli.founders import chosen_scenario, risk_option
from mbt_bayes.cli.scenario import EXISTING_FILE, jobs_option, replicates_option


@click.command()
@click.argument("fit", type=EXISTING_FILE)
@data_options
@risk_option
@click.option("--horizon", type=float, help="When extinction is judged, counted from now.")
@click.option("--scenario", type=EXISTING_FILE, help="A TOML file with the site's conditions.")
@click.option("--name", help="Which scenario of that file, if it has several.")
@replicates_option
@jobs_option
@common.level_option
@common.seed_option
@common.out_option
@common.quiet_option
def update(fit: Path, level: float, out: Path, quiet: bool, **options: Any) -> None:
    """Update the source's saved FIT with DATA from the release site, and find the top-up.

    Writes update.nc (the site's fit), update.csv (its differences from the source) and update.png.
    """
    import mbt_bayes as mbt
    from mbt_bayes.io.writing import staged_folder

    common.use_file_backend()
    source, monitoring = mbt.load(fit), load_data(options)
    given = {name: options[name] for name in ("risk", "horizon", "replicates", "seed", "jobs")}
    scenario = chosen_scenario(options["scenario"], options["name"])
    with staged_folder(out) as folder:
        site = mbt.update(source, monitoring, scenario=scenario, progress=not quiet, **given)  # type: ignore[arg-type]
        site.save(folder / "update.nc")
        effects = site.coefficients(level).filter(regex="^release", axis=0)
        common.write_csv(
            effects, folder / "update.csv", level=level, caveats=[site.caveats] * len(effects)
        )
        common.save_figure(site.plot(level), folder / "update.png")
    common.say(*site.notes, "", *(f"Caveat: {caveat}" for caveat in site.caveats))
    click.echo(f"Wrote update.nc, update.csv and update.png in {out}")
    if not site.converged:
        raise SystemExit(common.NOT_CONVERGED)
