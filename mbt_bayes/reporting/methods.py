"""The last section: a methods paragraph, the citation, the versions, and how to repeat it all."""

import math
from collections.abc import Iterator

from mbt_bayes import __version__
from mbt_bayes.birth_flow.cycle import BirthFlow
from mbt_bayes.birth_flow.search.priors import Priors
from mbt_bayes.birth_pulse.cycle import BirthPulse
from mbt_bayes.core.caveats import labels
from mbt_bayes.core.life_cycle import LifeCycle
from mbt_bayes.core.tables import Data
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.decisions.release import ReleasePlan
from mbt_bayes.decisions.simulated import REPLICATES
from mbt_bayes.reporting.content import LEVEL, Block, Bullets, Code, Heading, Paragraph
from mbt_bayes.reporting.phrases import listed
from mbt_bayes.reporting.request import Request
from mbt_bayes.results.posterior import Posterior

_PAPER = (
    "Hautphenne, S., Massaro, M. and Turner, K. Fitting Markovian binary trees using global and "
    "individual demographic data."
)


def method_blocks(fit: Posterior, plan: ReleasePlan | None, request: Request) -> Iterator[Block]:
    """What a paper, or someone who doubts the page, would need."""
    sentences = [*_model(fit), *_inference(fit)]
    if plan is not None:
        sentences.append(_decisions(plan, request))
    yield Paragraph(" ".join(sentences))
    yield Heading("To cite")
    software = (
        "The mbt_bayes developers. mbt_bayes: Bayesian fitting of Markovian binary trees to "
        f"demographic data, version {_fitted_with(fit)}."
    )
    yield Bullets([software, _PAPER])
    yield Heading("To repeat it")
    versions = ", ".join(f"{name} {version}" for name, version in fit.versions.items())
    seed = "a seed that was not recorded" if fit.seed is None else f"seed {fit.seed}"
    yield Paragraph(
        f"The fit was made with {seed}, and {versions}. This page was made by mbt_bayes "
        f"{__version__}, with seed {request.seed}."
    )
    if request.command:
        yield Code(request.command)
    if fit.seed is not None or not request.command:
        yield Paragraph("In Python, from the data as they were read, which a saved fit holds:")
        yield Code(_python(fit, request))


def _fitted_with(fit: Posterior) -> str:
    return fit.versions.get("mbt_bayes", __version__)


def describe_data(data: Data, cycle: LifeCycle) -> str:
    """The data, and how they enter the likelihood."""
    if not isinstance(data, LifeVectors):
        terms = "each rate taken as normal about the model's value (a pseudo-likelihood)"
        if isinstance(cycle, BirthPulse):
            terms = (
                "with deaths taken as binomial and births as Poisson, among as many females as "
                "would give each rate its precision"
            )
        return f"a table of rates in {len(data)} age classes, {terms}"
    if data.sightings is not None:
        return f"the sightings of {len(data):,} animals, conditional on the first sighting of each"
    late = ", conditional on survival to the age of entry" * bool(data.entry.any())
    return f"the life histories of {len(data):,} females{late}"


def _model(fit: Posterior) -> Iterator[str]:
    cycle, data = fit.life_cycle, fit.data
    yield (
        "We fitted a Markovian binary tree (Hautphenne, Massaro and Turner), a branching process "
        f"with rates that depend on age, to {describe_data(data, cycle)}, using "
        f"mbt_bayes {_fitted_with(fit)}."
    )
    if isinstance(cycle, BirthFlow):
        yield (
            f"In continuous time, a female passed through up to {cycle.describe()}, which were "
            "hidden, each with its own birth and death rates."
        )
    elif isinstance(cycle, BirthPulse):
        yield from _pulse(cycle, fit.trees.has_fertility, not isinstance(data, LifeVectors))
    else:
        yield f"The life cycle was {cycle.describe()}."
    if fit.broods is not None:
        yield f"Fertility also drew on {fit.broods.broods.sum():,.0f} broods."
    if (counts := fit.counts) is not None:
        error = "no" if counts.error == "exact" else counts.error
        yield (
            f"It was an integrated population model: {len(counts)} yearly counts of {counts.who} "
            f"were fitted too, with {error} error, and with the hidden numbers summed out by a "
            "Kalman filter."
        )
    scored = [] if fit.candidates is None else fit.candidates.difference.dropna().index
    if len(scored) > 1:
        yield f"The model was chosen by held-out prediction, from {listed(scored)}."
    if data.daughter_share != 1:
        yield f"A share of {data.daughter_share:.3g} of the young were taken to be daughters."
    for fact in fit.provenance.known:
        yield (
            f"Survival to age {fact.age:g} was taken from another study, as {fact.estimate:g} "
            f"(standard error {fact.se:g})."
        )


def _pulse(cycle: BirthPulse, breeds: bool, is_table: bool) -> Iterator[str]:
    formulas = {"the log hazard": cycle.mortality}
    if breeds:
        when = "at the start of" if cycle.births == "start" else "throughout"
        yield (
            f"Time moved in steps of one age class, with births {when} each class from age "
            f"{cycle.first_breeding:g}."
        )
        formulas["fertility"] = cycle.fertility
    if cycle.detection:
        formulas["the log odds of detection"] = cycle.detection
    spline = ", where s() is a penalised spline" * any("s(" in f for f in formulas.values())
    terms = listed(f"{name} as ~ {formula}" for name, formula in formulas.items())
    yield f"We modelled {terms}{spline}."
    if breeds and cycle.memory and not is_table:
        yield "A female's chance of breeding also depended on whether she had bred before."
    if cycle.years:
        yield "Years had correlated random effects on the rates."
    if getattr(cycle, "immigration", False):
        yield "Immigrants joined each year; growth and risks are given without them."
    if cycle.inbreeding:
        yield "Inbreeding added to the first year's hazard, in proportion to its coefficient."
    if cycle.density:
        yield f"The rates depended on the number of females ({cycle.density})."


def _inference(fit: Posterior) -> Iterator[str]:
    settings, diagnostics = fit.provenance.settings, fit.diagnostics()
    if settings:
        width = getattr(fit.life_cycle, "prior_width", 1)
        if fit.priors not in (None, Priors()):
            yield f"The prior was {fit.priors!r}."
        else:
            scaled = f", with standard deviations multiplied by {width:g}" * (width != 1)
            yield f"Priors were the package's defaults, centred on the data's crude rates{scaled}."
        how = f"The No-U-Turn sampler ({settings['sampler']}, {settings['chains']} chains) gave"
    else:
        how = "A PyMC model of our own gave"
    yield (
        f"{how} {diagnostics.draws:,} draws, which {'' if fit.converged else 'had not '}converged "
        f"(largest R-hat {diagnostics.max_r_hat:.3f}, smallest effective sample size "
        f"{diagnostics.min_ess:,.0f}, divergent transitions {diagnostics.divergences})."
    )
    yield f"We give posterior medians and {LEVEL:.0%} equal-tailed credible intervals."
    flags = labels(fit.check().flags)
    yield f"Posterior predictive checks found {f'misfits ({flags})' if flags else 'no misfit'}."


def _decisions(plan: ReleasePlan, request: Request) -> str:
    scenario = plan.projection.scenario
    runs = request.replicates if scenario.mating else REPLICATES
    how = "solved for each draw" if plan.seed is None else f"estimated from {runs:,} runs"
    text = (
        f"The probability that a released population dies out was {how} and averaged "
        "over the posterior, so it includes both demographic chance and uncertainty in the rates."
    )
    if scenario.mating:
        inbred = ", and inbreeding depression in first-year survival" * bool(scenario.load)
        text += (
            " This population viability analysis followed individuals of both sexes, with the "
            f"mating system \u201c{scenario.mating}\u201d{inbred}."
        )
    return text


def _python(fit: Posterior, request: Request) -> str:
    """Calls that give the same draws and the same page."""
    lines = ["import mbt_bayes as mbt", ""]
    if fit.seed is None:
        lines.append('fit = mbt.load("fit.nc")')
    else:
        record = fit.provenance
        cycle = '"auto"' if fit.candidates is not None else f"mbt.{fit.life_cycle!r}"
        arguments = ['mbt.load("fit.nc").data', f"life_cycle={cycle}"]
        if record.priors not in (None, Priors()):
            arguments.append(f"priors=mbt.{record.priors!r}")
        if record.weighting is not None:
            arguments.append(f"weighting=mbt.{record.weighting!r}")
        for name in ("counts", "broods"):
            if getattr(fit, name) is not None:
                arguments.append(f'{name}=mbt.load("fit.nc").{name}')
        if record.known:
            arguments.append(f"known=[{', '.join(f'mbt.{fact!r}' for fact in record.known)}]")
        settings = {"seed": fit.seed} | record.settings
        arguments.append(", ".join(f"{name}={value!r}" for name, value in settings.items()))
        chosen = f".at(**{dict(fit.fixed_covariates)!r})" if fit.fixed_covariates else ""
        lines += ["fit = mbt.fit(", *(f"    {argument}," for argument in arguments), f"){chosen}"]
    given = ", scenarios" if request.scenarios else ""
    horizon = 'float("inf")' if request.horizon == math.inf else request.horizon
    options = f"risk={request.risk}, horizon={horizon}, seed={request.seed}"
    conditions = request.conditions
    if conditions.mating != "polygyny":
        options += f", mating={conditions.mating!r}"
    if conditions.mating and conditions.inbreeding is not True:
        load = repr(conditions.inbreeding).replace("Between", "mbt.Between")
        options += f", inbreeding={'mbt.' * bool(conditions.load)}{load}"
    return "\n".join([*lines, f'mbt.report(fit, "report.html"{given}, {options})'])
