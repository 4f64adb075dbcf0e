"""From data or a fit to the page."""

import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from mbt_bayes.core.caveats import Caveat
from mbt_bayes.core.tables import Data
from mbt_bayes.data.broods import Broods
from mbt_bayes.data.counts import Counts
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.decisions.release import ReleasePlan
from mbt_bayes.errors import DataError, DataWarning
from mbt_bayes.inference.bayes.fit import fit as fit_posterior
from mbt_bayes.io.read import read_data
from mbt_bayes.io.writing import staged_folder
from mbt_bayes.reporting import fit_sections, trust
from mbt_bayes.reporting.answers import decide, survival
from mbt_bayes.reporting.caveats import (
    SONS_UNSTATED,
    all_caveats,
    caveats_go_on_the_page,
    may_count_sons,
)
from mbt_bayes.reporting.content import Answer, Report, Section, Trust
from mbt_bayes.reporting.counts import count_blocks
from mbt_bayes.reporting.methods import method_blocks
from mbt_bayes.reporting.page import render
from mbt_bayes.reporting.release import release_blocks
from mbt_bayes.reporting.request import Load, Request, Scenarios
from mbt_bayes.reporting.scenarios import scenario_blocks
from mbt_bayes.reporting.variation import variation_blocks
from mbt_bayes.results.posterior import Posterior, load

_NETCDF_SIGNATURE = b"\x89HDF"


def report(
    fit: Posterior | Data | str | os.PathLike[str],
    path: str | os.PathLike[str] = "report.html",
    scenarios: Scenarios = None,
    *,
    counts: Counts | None = None,
    broods: Broods | None = None,
    risk: float = 0.05,
    horizon: float | None = None,
    mating: str | None = "polygyny",
    inbreeding: Load = True,
    seed: int | None = None,
    jobs: int = -1,
    progress: bool = True,
) -> Posterior:
    """Write one page that says what to release, and how far to trust that.

    The page is a single HTML file, which works offline, on a phone and in print. An answer that
    the data cannot support is withheld, and the page says what would supply it.

    Parameters
    ----------
    fit
        A posterior; or data, which are fitted with ``life_cycle="auto"``; or a file of either.
    path
        The file to write. An earlier one is replaced only when the new one is whole.
    scenarios
        Plans to compare: each :class:`Scenario` by its name, or a TOML file of them.
    counts, broods
        Yearly counts and unlinked broods, which are fitted together with the data.
    risk
        The chance of extinction that a release may run.
    horizon
        When extinction is judged, in the data's unit of time. By default, about five generations.
    mating
        The mating system of the planned release, as in :class:`Scenario`. None is for a species
        that needs no mate: males and inbreeding are then left out.
    inbreeding
        Lethal equivalents, an :class:`Inbreeding`, or False. By default they are estimated if the
        lives have the covariate ``inbreeding``, and else drawn from the published range.
    seed
        For the fit and the projections. By default, the fit's own.
    jobs
        Number of workers; -1 for one a core.
    progress
        Report progress on standard error.

    Returns
    -------
    Posterior
        The fit that the page describes, to save or to ask more of.
    """
    source, target = _opened(fit), Path(path)
    if target.suffix.lower() not in (".html", ".htm") or target.is_dir():
        raise DataError(f"The report is one page, so path must name an .html file; got {target}.")
    if seed is None and isinstance(source, Posterior):
        seed = source.seed
    request = Request.checked(scenarios, risk, horizon, seed, jobs, progress, mating, inbreeding)
    warn_of_sons(source)
    if isinstance(source, Posterior):
        if counts is not None or broods is not None:
            raise DataError("A fit's data are settled. Give counts and broods with the lives.")
        source.warned()
    with staged_folder(target.parent) as folder:
        if not isinstance(source, Posterior):
            source = fit_for(source, request, "auto", counts=counts, broods=broods)
        write_page(compose(source, request), folder / target.name)
    return source


def fit_for(data: Data, request: Request, life_cycle: Any, **inputs: Any) -> Posterior:
    """The fit. One that is chosen automatically also estimates the load, if the data can."""
    inputs |= {"seed": request.seed, "jobs": request.jobs, "progress": request.progress}
    fit = fit_posterior(data, life_cycle=life_cycle, **inputs)
    wanted = life_cycle == "auto" and request.conditions.inbreeding is True
    has_coefficients = isinstance(data, LifeVectors) and "inbreeding" in data.covariates
    chosen: Any = fit.life_cycle
    if not (wanted and has_coefficients and hasattr(chosen, "inbreeding")):
        return fit
    request.say("Fitting again, with inbreeding depression.")
    try:
        return fit_posterior(data, life_cycle=replace(chosen, inbreeding=True), **inputs)
    except DataError as error:
        message = f"The report cannot estimate inbreeding depression. {error}"
        warnings.warn(message, DataWarning, stacklevel=3)
        return fit


def is_saved_fit(path: str | os.PathLike[str]) -> bool:
    """Whether a file is netCDF, by its name or else by its first bytes."""
    if Path(path).suffix.lower() == ".nc":
        return True
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    with open(path, "rb") as file:
        return file.read(len(_NETCDF_SIGNATURE)) == _NETCDF_SIGNATURE


def _opened(given: object) -> Posterior | Data:
    if isinstance(given, str | os.PathLike):
        return load(given) if is_saved_fit(given) else read_data([given], {})
    if not isinstance(given, Posterior | Data):
        raise DataError(
            "A report needs a posterior from fit, data from read_life_vectors or read_rates, or a "
            f"file of either; got {type(given).__name__}."
        )
    return given


def warn_of_sons(source: Posterior | Data) -> None:
    """Say so before the wait, while the file can still be read again at no cost."""
    if may_count_sons(source.data if isinstance(source, Posterior) else source):
        message = f"The report will withhold the answers that depend on this. {SONS_UNSTATED}"
        warnings.warn(message, DataWarning, stacklevel=3)


class FirstScreen(NamedTuple):
    """The top of the page, and the caveats and the plan that stand behind it."""

    answers: tuple[Answer, ...]
    trust: Trust
    limits: str
    caveats: tuple[Caveat, ...]
    plan: ReleasePlan | None


@caveats_go_on_the_page()
def first_screen(fit: Posterior, request: Request) -> FirstScreen:
    """The answers, and how far to trust them."""
    request.say("Checking the fit against the data.")
    caveats = all_caveats(fit)
    request.say("Planning the release.")
    answers, plan, left_out = decide(fit, caveats, request)
    verdict = trust.trust(answers, caveats)
    if not any(answer.details for answer in answers) and (shown := survival(fit, caveats)):
        answers = (shown, *answers)
    return FirstScreen(answers, verdict, trust.limits(fit, left_out), caveats, plan)


@caveats_go_on_the_page()
def compose(fit: Posterior, request: Request) -> Report:
    """Decide all that the page says."""
    answers, verdict, limits, caveats, plan = first_screen(fit, request)
    seed, jobs = request.seed, request.jobs
    sections = {
        ("data", "How the data were understood"): fit_sections.data_blocks(fit.data),
        ("curves", "The fit against the data"): fit_sections.curve_blocks(fit, caveats),
        ("model", "The model, and the paper's"): fit_sections.model_blocks(
            fit, caveats, seed, jobs
        ),
        ("counts", "Numbers and a forecast"): count_blocks(fit, caveats, request),
        ("variation", "Years and groups"): variation_blocks(fit, caveats),
        ("checks", "Checks"): fit_sections.check_blocks(fit),
        ("release", "The release in detail"): release_blocks(plan),
        ("scenarios", "Scenarios"): scenario_blocks(fit, request.scenarios, caveats, seed, jobs),
        ("methods", "Methods"): method_blocks(fit, plan, request),
    }
    filled = []
    for (anchor, title), blocks in sections.items():
        request.say(f"Writing: {title}.")
        filled.append(Section(anchor, title, tuple(blocks)))
    request.say("Drawing the page.")
    return Report(
        title=fit.data.label or "Demographic report",
        subtitle=trust.subtitle(fit),
        trust=verdict,
        answers=answers,
        limits=limits,
        caveats=tuple(dict.fromkeys([*caveats, *(c for a in answers for c in a.caveats)])),
        assumptions=tuple(c for c in (plan.caveats if plan else ()) if c.kind == "assumption"),
        sections=tuple(section for section in filled if section.blocks),
    )


@caveats_go_on_the_page()
def write_page(content: Report, path: Path) -> None:
    """A file's name may hold bytes that are no letters at all; they are shown as escapes."""
    path.write_text(render(content), "utf-8", errors="backslashreplace")
