"""mbt-bayes report: one page for a recovery team."""

import shlex
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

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
    "--scenarios",
    type=click.Path(exists=True, dir_okay=False),
    metavar="FILE",
    help="A TOML file of plans to compare, as for mbt-bayes scenario.",
)
@click.option(
    "--risk",
    type=float,
    default=0.05,
    show_default=True,
    help="The chance of extinction that a release may run.",
)
@click.option(
    "--horizon", type=float, help="When extinction is judged.  [default: about five generations]"
)
@click.option(
    "--mating",
    type=click.Choice(["polygyny", "monogamy", "lifelong", "none"]),
    default="polygyny",
    show_default=True,
    help="The mating system of the release. With none, males and inbreeding are left out.",
)
@click.option(
    "--lethal-equivalents",
    type=click.FloatRange(0),
    help="Inbreeding depression, per diploid genome; 0 for none.  [default: the data's own "
    "estimate, or else the published range]",
)
@click.option("--jobs", type=int, default=-1, help="Number of workers.  [default: one a core]")
@common.seed_option
@common.out_option
@common.quiet_option
def report(
    scenarios: str | None,
    risk: float,
    horizon: float | None,
    mating: str,
    lethal_equivalents: float | None,
    jobs: int,
    seed: int | None,
    out: Path,
    quiet: bool,
    **options: Any,
) -> None:
    """Write one page that says what to release, and how far to trust that.

    DATA is a file of data, a built-in example, or a saved fit.nc. The folder receives report.html
    and fit.nc. Unless a flag names a life cycle, the one that predicts better is chosen (auto).
    """
    import mbt_bayes as mbt
    from mbt_bayes.io.writing import staged_folder
    from mbt_bayes.reporting.report import compose, fit_for, is_saved_fit, warn_of_sons, write_page
    from mbt_bayes.reporting.request import Request

    common.use_file_backend()
    context, first = click.get_current_context(), options["data"][0]
    source: Any
    if saved := is_saved_fit(first):
        _refuse_what_a_saved_fit_ignores(context, options)
        source = mbt.load(first)
        seed = source.seed if seed is None else seed
    else:
        model = chosen_model(options, unnamed="auto")
        source = load_data(options)
    system = None if mating == "none" else mating
    load = True if lethal_equivalents is None else lethal_equivalents or False
    request = Request.checked(scenarios, risk, horizon, seed, jobs, not quiet, system, load)
    request = replace(request, command=_command(context, request.seed))
    warn_of_sons(source)
    with staged_folder(out) as folder:
        if saved:
            shutil.copyfile(first, folder / "fit.nc")
        else:
            source = fit_for(source, request, **model)
            source.save(folder / "fit.nc")
        content = compose(source, request)
        write_page(content, folder / "report.html")
    _print(content)
    click.echo(f"Wrote report.html and fit.nc in {out}")
    if not source.converged:
        raise SystemExit(common.NOT_CONVERGED)


def _typed(context: click.Context) -> list[click.Option]:
    """The options that the user gave."""
    return [
        option
        for option in context.command.params
        if isinstance(option, click.Option)
        and context.get_parameter_source(str(option.name)) is ParameterSource.COMMANDLINE
    ]


def _refuse_what_a_saved_fit_ignores(context: click.Context, options: dict[str, Any]) -> None:
    first, *extra = options["data"]
    extra += [option.opts[0] for option in _typed(context) if option.name in options]
    if extra:
        raise DataError(
            f"{first} is a saved fit, whose data and model are settled, so it does not take "
            f"{', '.join(extra)}. To change them, give the file of data instead."
        )


def _command(context: click.Context, seed: int) -> str:
    """The command as it was given, with the seed that it used."""
    words = ["mbt-bayes", "report", *context.params["data"]]
    for option in _typed(context):
        value = context.params[str(option.name)]
        if option.is_flag:
            words.append(option.opts[0] if value else option.secondary_opts[0])
        elif option.name != "seed":
            for each in value if option.multiple else [value]:
                words += [option.opts[0], str(each)]
    return shlex.join([*words, "--seed", str(seed)])


def _print(content: Any) -> None:
    """The page's first screen."""
    common.say(content.title, content.subtitle, "")
    for answer in content.answers:
        common.say(f"{answer.question} {answer.verdict}.", *answer.details, "")
    common.say(" ".join([content.trust.verdict, *content.trust.details]))
    told = content.trust.details
    common.say(*(f"Caveat: {caveat}" for caveat in content.caveats if caveat not in told))
    common.say(*(f"Assumption: {assumption}" for assumption in content.assumptions), "")
