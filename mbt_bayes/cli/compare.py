"""The ``compare`` command."""

import textwrap
from pathlib import Path
from typing import Any

import click

from mbt_bayes.cli import common
from mbt_bayes.cli.data_options import data_options, load_data
from mbt_bayes.cli.model_options import chosen_model, model_options
from mbt_bayes.errors import DataError

METHODS = {
    "posterior": "fit",
    "bootstrap": "bootstrap",
    "mle": "fit_mle",
    "map": "fit_map",
    "least_squares": "fit_least_squares",
}


def _methods(text: str | None, data: Any, model: dict[str, Any]) -> list[str]:
    """The methods to run; what cannot be done is refused, or left out of the default."""
    from mbt_bayes.data.lives import LifeVectors
    from mbt_bayes.inference.classical.arguments import default_kind

    cycle = model["life_cycle"]
    names = ["posterior", "bootstrap", default_kind(data, [cycle], model["known"])]
    if text is not None:
        names = list(dict.fromkeys(text.lower().replace("-", "_").replace(",", " ").split()))
    if not names or set(names) - set(METHODS):
        raise DataError(f"--methods takes some of {', '.join(METHODS)}; got {text!r}.")
    if "mle" in names and not isinstance(data, LifeVectors):
        raise DataError("mle needs life histories; for a table, use least_squares or map.")
    for name in list(names):
        try:
            _check_method(name, data, model)
        except DataError as error:
            if text is not None or name != "bootstrap":
                raise
            click.echo(f"Warning: the bootstrap is left out. {error}", err=True)
            names.remove(name)
    return names


def _check_method(name: str, data: Any, model: dict[str, Any]) -> None:
    """Refuse now what would otherwise be refused after the methods before it had run."""
    from mbt_bayes.core.optimiser import Estimator
    from mbt_bayes.inference.classical.arguments import check_suits
    from mbt_bayes.inference.classical.resample import check_resampling

    if name == "bootstrap":
        check_resampling(data, None)
    elif name != "posterior":
        check_suits(Estimator(name, known=model["known"]), [model["life_cycle"]])


def _write(fits: dict[str, Any], bands: Any, summary: Any, level: float, folder: Path) -> None:
    """The two tables, each row with the caveats of its own fit that bear on it."""

    def bearing(name: str, answer: str, age: float = 0.0) -> list[Any]:
        return [caveat for caveat in fits[name].caveats if caveat.bears_on(answer, age)]

    on_bands = map(bearing, bands.fit, bands.curve, bands.age)
    on_summary = [bearing(name, quantity) for quantity, name in summary.index]
    common.write_csv(bands, folder / "bands.csv", index=False, level=level, caveats=on_bands)
    common.write_csv(summary, folder / "summary.csv", level=level, caveats=on_summary)


def _echo_caveats(fits: dict[str, Any]) -> None:
    """Each once, with the fits that have it. The posterior's include its predictive check."""
    owners: dict[str, list[str]] = {}
    for name, fit in fits.items():
        for caveat in fit.caveats:
            owners.setdefault(caveat, []).append(name)
    for caveat, names in owners.items():
        heading = "Misfit" if getattr(caveat, "kind", "") == "misfit" else "Caveat"
        click.echo("\n" + textwrap.fill(f"{heading} ({', '.join(names)}): {caveat}", 100))


@click.command()
@data_options
@model_options
@click.option(
    "--methods",
    help=f"Some of {','.join(METHODS)}; the rest are compared with the first.  "
    "[default: posterior,bootstrap, and mle, least_squares or map, as the data and model allow]",
)
@click.option(
    "--replicates", type=click.IntRange(2), default=200, show_default=True, help="Of the bootstrap."
)
@click.option(
    "--interval",
    type=click.Choice(["percentile", "normal"]),
    default="percentile",
    show_default=True,
    help="The bootstrap's bands; normal is mean +/- 1.96 sd.",
)
@click.option(
    "--draws", type=click.IntRange(10), default=1000, show_default=True, help="Of each chain."
)
@click.option("--jobs", type=int, default=-1, help="Workers.  [default: one a core]")
@common.level_option
@common.seed_option
@common.out_option
@common.quiet_option
def compare(
    methods: str | None,
    replicates: int,
    interval: str,
    draws: int,
    jobs: int,
    level: float,
    seed: int | None,
    out: Path,
    quiet: bool,
    **options: Any,
) -> None:
    """Fit DATA by several methods, side by side. Writes bands.csv, summary.csv and curves.png."""
    model = chosen_model(options)
    if model["life_cycle"] == "auto":
        raise DataError(
            "compare sets methods side by side for one life cycle. Name it with --life-cycle; "
            "mbt-bayes fit --life-cycle auto says which suits these data."
        )
    data = load_data(options)
    common.use_file_backend()
    import pandas as pd

    import mbt_bayes as mbt
    from mbt_bayes.backend.parallel import checked_jobs
    from mbt_bayes.core.bands import resolve_seed
    from mbt_bayes.core.life_cycle import FitInputs
    from mbt_bayes.io.writing import staged_folder

    seed, jobs = resolve_seed(seed), checked_jobs(jobs)
    own: dict[str, dict[str, Any]] = {
        "posterior": {"draws": draws},
        "bootstrap": {"replicates": replicates, "interval": interval},
    }
    known = {"known": model["known"]} if model["known"] else {}
    # Settled once, so that every method fits the same model.
    cycle, notes = model["life_cycle"].settled(FitInputs(data, **known), seed, jobs)
    names = _methods(methods, data, model | {"life_cycle": cycle})
    with staged_folder(out) as folder:
        shared = {
            "life_cycle": cycle,
            "seed": seed,
            "jobs": jobs,
            "progress": not quiet,
            **known,
        }
        fits = {
            name: getattr(mbt, METHODS[name])(data, **shared, **own.get(name, {})) for name in names
        }
        bands = mbt.compare_bands(fits, level=level)
        summary = pd.concat({name: fit.summary(level) for name, fit in fits.items()}, names=["fit"])
        summary = summary.swaplevel().loc[summary.index.unique("quantity")]
        _write(fits, bands, summary, level, folder)
        common.save_figure(mbt.plot_bands(fits, level), folder / "curves.png")
    click.echo("\n".join([data.headline(), *notes, *(fit.headline() for fit in fits.values())]))
    click.echo(f"\nEstimates and {100 * level:g}% intervals:")
    common.echo_table(summary, na_rep="-")
    others = bands[bands.fit != names[0]].dropna(subset="width_ratio")
    if len(others):
        click.echo(f"\nBands against those of {names[0]}, median over the ages:")
        medians = others.groupby(["curve", "fit"], sort=False)[["width_ratio", "overlap"]].median()
        common.echo_table(medians.sort_index())
    _echo_caveats(fits)
    click.echo(f"\nSeed: {seed}. Wrote bands.csv, summary.csv and curves.png in {out}.")
    if not all(fit.converged for fit in fits.values()):
        raise SystemExit(common.NOT_CONVERGED)
