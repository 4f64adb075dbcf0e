"""mbt-bayes fit."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from mbt_bayes.cli import common
from mbt_bayes.cli.count_options import count_options
from mbt_bayes.cli.data_options import data_options, load_data
from mbt_bayes.cli.model_options import chosen_model, model_options
from mbt_bayes.errors import DataError


@click.command()
@data_options
@count_options
@model_options
@click.option(
    "--by", metavar="COLUMN", help="A covariate of the formulas: draw each group's curves."
)
@common.seed_option
@common.out_option
@common.level_option
@click.option(
    "--draws", type=click.IntRange(10), default=1000, show_default=True, help="Draws a chain."
)
@click.option(
    "--tune", type=click.IntRange(10), default=300, show_default=True, help="Tuning steps."
)
@click.option("--chains", type=click.IntRange(2), default=4, show_default=True)
@click.option(
    "--max-draws",
    type=click.IntRange(10),
    help="Draws a chain at most, if more are needed.  [default: 8 x draws]",
)
@click.option(
    "--sampler", type=click.Choice(["nutpie", "pymc"]), default="nutpie", show_default=True
)
@common.quiet_option
def fit(out: Path, level: float, by: str | None, quiet: bool, **options: Any) -> None:
    """Sample the posterior, and write bands, a summary and plots.

    The folder receives bands.csv, summary.csv, curves.png, check.png and fit.nc. Birth pulse adds
    coefficients.csv; --years adds years.csv and years.png; --by adds groups.csv, groups.png and
    contrasts.csv (each group less the first); and --life-cycle auto adds candidates.csv.
    --counts adds numbers.csv, numbers.png, growth.csv and contributions.csv.
    """
    names = ("seed", "draws", "tune", "chains", "max_draws", "sampler")
    settings = {name: options.pop(name) for name in names}
    formulas = [options[name] or "" for name in ("mortality", "fertility", "detection", "density")]
    model = chosen_model(options)
    data = load_data(options)
    common.use_file_backend()

    from mbt_bayes.inference.bayes.fit import fit as fit_posterior
    from mbt_bayes.io.writing import staged_folder
    from mbt_bayes.results.groups import groups_by

    groups = [] if by is None else list(groups_by(data, by))
    if by is not None and not any(re.search(rf"(?<!\w){re.escape(by)}(?!\w)", f) for f in formulas):
        raise DataError(f'--by needs {by} in a formula, as in --mortality "s(age) + {by}".')
    with staged_folder(out) as folder:
        posterior = fit_posterior(data, progress=not quiet, **model, **settings)
        posterior.told_caveats.update(posterior.caveats)  # they are printed below
        summary = posterior.summary(level, observed=True)
        _write(posterior, summary, level, folder)
        if by is not None:
            _write_groups(posterior, by, groups, level, folder)
        *others, last = sorted(path.name for path in folder.iterdir() if path.name[0] != ".")
    _print(posterior, summary, level)
    click.echo(f"Wrote {', '.join(others)} and {last} in {out}")
    if not posterior.converged:
        raise SystemExit(common.NOT_CONVERGED)


def _write(posterior: Any, summary: Any, level: float, folder: Path) -> None:
    import mbt_bayes as mbt
    from mbt_bayes.core.caveats import on_rows

    posterior.save(folder / "fit.nc")
    _write_bands([posterior.bands(level=level)], level, folder / "bands.csv")
    caveats = on_rows(summary.attrs["caveats"], summary.index)
    common.write_csv(_with_setting(summary), folder / "summary.csv", level=level, caveats=caveats)
    if not isinstance(posterior.life_cycle, mbt.BirthFlow):  # whose phases have no meaning alone
        terms = posterior.coefficients(level)
        unconverged = [caveat for caveat in posterior.caveats if caveat.kind == "convergence"]
        path = folder / "coefficients.csv"
        common.write_csv(terms, path, level=level, caveats=[unconverged] * len(terms))
    common.save_figure(posterior.plot(level), folder / "curves.png")
    common.save_figure(posterior.check().plot(), folder / "check.png")
    if posterior.life_cycle.has_year_effects:
        years = mbt.yearly_rates(posterior, level)
        common.write_csv(years, folder / "years.csv", index=False, level=level)
        common.save_figure(mbt.plot_years(posterior, level), folder / "years.png")
    if posterior.counts is not None:
        common.write_csv(posterior.numbers(level), folder / "numbers.csv", level=level)
        common.write_csv(posterior.population_growth(level), folder / "growth.csv", level=level)
        common.write_csv(posterior.contributions(level), folder / "contributions.csv", level=level)
        common.save_figure(posterior.plot_numbers(level), folder / "numbers.png")
    if posterior.candidates is not None:
        common.write_csv(posterior.candidates, folder / "candidates.csv")


def _write_groups(posterior: Any, by: str, values: list[Any], level: float, folder: Path) -> None:
    from mbt_bayes.results.wording import describe_covariates

    tables = [posterior.at(**{by: value}).bands(level=level) for value in values]
    _write_bands(tables, level, folder / "groups.csv")
    common.save_figure(posterior.plot(level, by=by), folder / "groups.png")
    first, *others = ({by: value} for value in values)
    contrasts = [
        posterior.contrast(group, first, level=level).assign(
            contrast=f"{describe_covariates(group)} less {describe_covariates(first)}"
        )
        for group in others
    ]
    if contrasts:
        _write_bands(contrasts, level, folder / "contrasts.csv")


def _write_bands(tables: list[Any], level: float, path: Path) -> None:
    """Write tables whose first column names a curve or a total, and whose second is the age."""
    import pandas as pd

    from mbt_bayes.core.caveats import on_rows

    caveats = [row for t in tables for row in on_rows(t.attrs["caveats"], t.iloc[:, 0], t.age)]
    bands = pd.concat(map(_with_setting, tables))
    common.write_csv(bands, path, index=False, level=level, caveats=caveats)


def _with_setting(table: Any) -> Any:
    """The table with a column that gives the values of its covariates, if it has any."""
    from mbt_bayes.results.wording import describe_covariates

    setting = table.attrs["setting"]
    return table.assign(setting=describe_covariates(setting)) if setting else table


def _print(posterior: Any, summary: Any, level: float) -> None:
    from mbt_bayes.results.wording import describe_covariates, in_plain_words

    data, setting = posterior.data, summary.attrs["setting"]
    common.say(data.headline(), *data.notes, *posterior.notes)
    common.say(f"Posterior with {posterior.life_cycle.describe()} and seed {posterior.seed}.")
    whose = f", for {describe_covariates(setting)}" if setting else ""
    common.say(f"Medians and {100 * level:g}% intervals{whose}:", "")
    common.echo_table(in_plain_words(summary, data), na_rep="")
    common.say("", *_remarks(posterior, summary, level))
    common.say(
        repr(posterior.diagnostics()) if posterior.converged else "NOT CONVERGED: see the warning."
    )
    for caveat in posterior.caveats:
        if caveat.kind != "convergence":
            common.say("", f"{'Misfit' if caveat.kind == 'misfit' else 'Caveat'}: {caveat}")


def _remarks(posterior: Any, summary: Any, level: float) -> Iterator[str]:
    """What is needed to read the summary, and the equilibrium if there is crowding."""
    from mbt_bayes.results.life_table import describe_dating
    from mbt_bayes.results.numbers import source_or_sink
    from mbt_bayes.results.wording import is_apparent

    if is_apparent(posterior.data):
        yield "Survival is apparent: an animal that left for good counts as dead."
    if not posterior.trees.has_fertility:
        yield "The data have no counts of young, so there is no R0, growth rate or risk."
    yield from (caveat for caveat in summary.attrs["caveats"] if caveat not in posterior.caveats)
    if summary.observed.notna().any():
        yield describe_dating(posterior.inputs, posterior.trees)
    if posterior.counts is not None:
        yield source_or_sink(posterior.population_growth(level))
    if getattr(posterior.life_cycle, "density", None):
        yield _equilibrium(posterior, level)


def _equilibrium(posterior: Any, level: float) -> str:
    size = posterior.band(lambda trees: trees.equilibrium(), level)
    low, high = (f"{end:.0f}" if end < math.inf else "no limit" for end in size[1:])
    interval = f"({100 * level:g}% interval for the equilibrium: {low} to {high})"
    if size.estimate == 0:
        return f"In the mean year the population declines however few females it has {interval}."
    if size.estimate == math.inf:
        return f"In the mean year crowding does not stop growth {interval}."
    return f"In the mean year crowding stops growth at {size.estimate:.0f} females {interval}."
