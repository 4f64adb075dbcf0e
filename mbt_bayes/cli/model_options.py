"""The flags that choose a life cycle, shared by the commands that fit one."""

from collections.abc import Callable
from typing import Any

import click

from mbt_bayes.cli.count_options import load_counts
from mbt_bayes.errors import MAX_PHASES, DataError

# The fields of BirthPulse, each with the flag of the same name.
_PULSE_FIELDS = (
    "first_breeding", "births", "mortality", "fertility", "detection", "memory", "years",
    "density", "census_from", "immigration", "inbreeding", "prior_width",
)  # fmt: skip

known_option = click.option(
    "--known-survival",
    multiple=True,
    metavar="AGE,ESTIMATE,SE",
    help="Survival from birth to an age, from another study, such as 1,0.26,0.012. May be "
    "repeated.",
)
_OPTIONS = (
    click.option(
        "--life-cycle",
        type=click.Choice(["auto", "birth-flow", "birth-pulse"]),
        help="Births at any time (birth-flow), in one season a class (birth-pulse), or whichever "
        "predicts better (auto).  [default: birth-pulse with one of its flags; otherwise auto for "
        "report, and birth-flow for the rest]",
    ),
    click.option(
        "--phases",
        type=click.IntRange(1, MAX_PHASES),
        help="Birth flow: hidden phases.  [default: chosen by AIC]",
    ),
    click.option(
        "--first-breeding",
        type=click.FloatRange(0),
        metavar="AGE",
        help="Birth pulse: the age of first breeding.  [default: the youngest with a birth]",
    ),
    click.option(
        "--births",
        type=click.Choice(["start", "spread"]),
        help="Birth pulse: when in a class its young are born.  [default: start]",
    ),
    click.option(
        "--mortality",
        metavar="FORMULA",
        help='Birth pulse: what mortality depends on, such as "s(age) + site".  [default: s(age)]',
    ),
    click.option(
        "--fertility",
        metavar="FORMULA",
        help="Birth pulse: what fertility depends on.  [default: s(age)]",
    ),
    click.option(
        "--detection",
        metavar="FORMULA",
        help="Birth pulse, for sightings: what the chance of being seen depends on.  [default: 1]",
    ),
    click.option(
        "--memory/--no-memory",
        default=None,
        help="Birth pulse: whether breeding depends on having bred.  [default: memory]",
    ),
    click.option("--years", is_flag=True, default=None, help="Birth pulse: good and bad years."),
    click.option(
        "--density",
        metavar="COLUMN",
        help="Birth pulse: the yearly covariate that is the number of females, for density "
        "dependence. With --counts, give numbers: the estimated ones are used.",
    ),
    click.option(
        "--immigration",
        is_flag=False,
        flag_value="rate",
        type=click.Choice(["rate", "number"]),
        help="Birth pulse, with --counts: immigrants for each adult (rate), or a year (number).",
    ),
    click.option(
        "--inbreeding",
        is_flag=True,
        default=None,
        help="Birth pulse, with --covariates inbreeding: estimate the lethal equivalents.",
    ),
    click.option(
        "--census-from",
        type=click.FloatRange(0),
        metavar="AGE",
        help="Birth pulse, with --density: the youngest age that the census counts.",
    ),
    click.option(
        "--prior-width",
        type=float,
        metavar="FACTOR",
        help="Birth pulse: multiplies the prior's standard deviations, to see how much an answer "
        "owes to it.  [default: 1]",
    ),
    known_option,
)


def model_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags that ``chosen_model`` reads."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def chosen_model(options: dict[str, Any], unnamed: str | None = "birth-flow") -> dict[str, Any]:
    """Take the flags out of ``options``, and give the arguments ``life_cycle`` and ``known``.

    The life cycle is a value, or "auto". If no flag names one it is ``unnamed``; or "auto" if there
    are counts or broods, which are then among the arguments too.
    """
    name, phases = options.pop("life_cycle"), options.pop("phases")
    given = {field: options.pop(field) for field in _PULSE_FIELDS}
    pulse = {field: value for field, value in given.items() if value is not None}
    known = tuple(map(known_survival, options.pop("known_survival")))
    sources = load_counts(options) if "counts" in options else {}
    if name is None and phases is None and not pulse:
        name = "auto" if sources else unnamed
        if unnamed is None:
            return {"known": known, **sources}
    return {"life_cycle": _life_cycle(name, phases, pulse), "known": known, **sources}


def _life_cycle(name: str | None, phases: int | None, pulse: dict[str, Any]) -> Any:
    flags = ", ".join(
        f"--{'no-' * (value is False)}{field.replace('_', '-')}" for field, value in pulse.items()
    )
    if pulse and (name == "birth-flow" or phases is not None):
        flow = "--life-cycle birth-flow" if name == "birth-flow" else "--phases"
        raise DataError(
            f"Birth flow ({flow}) does not take {flags}. Use --life-cycle birth-pulse, without "
            "--phases; or write a model of your own from the recipes in models/."
        )
    if pulse and name == "auto":
        raise DataError(
            f"--life-cycle auto makes its own choices, so it does not take {flags}. Use "
            "--life-cycle birth-pulse."
        )
    if phases is not None and name in ("auto", "birth-pulse"):
        raise DataError(f"--phases is for birth flow, and does not go with --life-cycle {name}.")
    if name == "auto":
        return name

    import mbt_bayes as mbt

    return mbt.BirthPulse(**pulse) if pulse or name == "birth-pulse" else mbt.BirthFlow(phases)


def known_survival(text: str) -> Any:
    """The value that one ``--known-survival`` gives."""
    from mbt_bayes.core.known import KnownSurvival

    try:
        age, estimate, se = map(float, text.split(","))
    except ValueError:
        raise DataError(
            "--known-survival takes an age, the share who reach it, and its standard error, such "
            f"as 1,0.26,0.012; got {text!r}."
        ) from None
    return KnownSurvival(age=age, estimate=estimate, se=se)
