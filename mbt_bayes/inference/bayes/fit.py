"""The main job: from data to a posterior."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from inspect import signature
from typing import Any

import xarray as xr

from mbt_bayes.backend.arrays import SAMPLE, Array
from mbt_bayes.backend.notice import announcing_compilation
from mbt_bayes.birth_flow.search.priors import Priors
from mbt_bayes.core.bands import resolve_seed
from mbt_bayes.core.known import KnownSurvival, checked_known
from mbt_bayes.core.life_cycle import FitInputs, LifeCycle
from mbt_bayes.core.lives import life_labels
from mbt_bayes.core.outputs import CURVES, class_starts
from mbt_bayes.core.pseudo_likelihood import Weighting, checked_weighting
from mbt_bayes.core.tables import PRIOR_DECIDES, Data, check_data
from mbt_bayes.data.broods import Broods
from mbt_bayes.data.counts import Counts
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import DataError
from mbt_bayes.inference.auto.choose import fit_auto
from mbt_bayes.inference.bayes.costs import say_how_long, within_memory
from mbt_bayes.inference.bayes.settings import Settings
from mbt_bayes.life_cycles import is_auto, named_cycle
from mbt_bayes.results.draws import statistics_dataset, with_outputs
from mbt_bayes.results.posterior import Posterior
from mbt_bayes.results.storage import Provenance


def fit(
    data: Data,
    phases: int | None = None,
    *,
    life_cycle: LifeCycle | str | None = None,
    priors: Priors | None = None,
    weighting: Weighting | None = None,
    known: Sequence[KnownSurvival] = (),
    counts: Counts | None = None,
    broods: Broods | None = None,
    seed: int | None = None,
    draws: int = 1000,
    tune: int = 300,
    chains: int = 4,
    max_draws: int | None = None,
    sampler: str = "nutpie",
    log_likelihood: bool = False,
    jobs: int = -1,
    progress: bool = True,
) -> Posterior:
    """Sample the posterior of a Markovian binary tree.

    The posterior's modes are found first, and the chains then move between them. A fit that does
    not converge is still returned, with a :class:`ConvergenceWarning`.

    Parameters
    ----------
    data
        Life vectors, or a table of rates.
    phases
        The number of hidden phases. By default it is AIC's choice with up to two to spare, and
        ``notes`` says how.
    life_cycle
        How a female ages and breeds: a :class:`LifeCycle`, or its name. By default it is the
        paper's, "birth-flow". "auto" takes whichever best predicts held-out data, with good and
        bad years if they help; ``notes`` and ``candidates`` say by how much.
    priors
        Adjustments to the default prior.
    weighting
        For a table, how its rates are weighted.
    known
        Survival to some age that was measured elsewhere, as for data that hold only adults.
    counts, broods
        For birth pulse: the population's yearly counts from :func:`read_counts`, and broods from
        :func:`read_broods`. They make an integrated population model; "auto" is then the default.
    seed
        The same seed gives the same draws, whatever ``jobs`` is. By default one is drawn, and kept.
    draws, tune, chains
        Draws kept from each chain, tuning steps before them, and the number of chains.
    max_draws
        While the diagnostics fail, sampling goes on, up to this many draws a chain in all. By
        default it is eight times ``draws``.
    sampler
        "nutpie", or "pymc" for PyMC's own NUTS, which is slower.
    log_likelihood
        For life vectors, store each life's log-likelihood in each draw, as ``az.loo`` needs.
        ``loo()`` works without that array.
    jobs
        Threads to use; -1 for one a core.
    progress
        Report progress on standard error.
    """
    settings = Settings.checked(draws, tune, chains, max_draws, sampler, jobs, progress)
    _require_informative(data)
    check_data(data, PRIOR_DECIDES)
    checked_weighting(data, weighting)
    if log_likelihood and not isinstance(data, LifeVectors):
        raise DataError("log_likelihood=True needs life vectors; a table has no individuals.")
    has_males = isinstance(data, LifeVectors) and data.sexes == "both"
    needs_pulse = has_males or counts is not None or broods is not None
    if life_cycle is None and phases is None and needs_pulse:
        life_cycle = "auto"
    cycle = None if is_auto(phases, life_cycle) else named_cycle(phases, life_cycle)
    seed = resolve_seed(seed)
    inputs = FitInputs(data, priors, weighting, checked_known(known), counts, broods)
    fit_cycle = partial(_fit_cycle, settings=settings, seed=seed, log_likelihood=log_likelihood)
    with announcing_compilation(settings.say):
        if cycle is None:
            return fit_auto(inputs, settings, seed, fit_cycle).warned()
        return fit_cycle(cycle, inputs).warned()


def fit_inputs(inputs: FitInputs, cycle: LifeCycle, *, seed: int, **sampling: Any) -> Posterior:
    """:func:`fit` for checked inputs, with no warning. ``sampling`` has its other arguments."""
    defaults = {name: fit.__kwdefaults__[name] for name in signature(Settings.checked).parameters}  # type: ignore[index]
    if unknown := sampling.keys() - defaults.keys():
        raise TypeError(f"Unexpected arguments {sorted(unknown)}; they are {sorted(defaults)}.")
    settings = Settings.checked(**defaults | sampling)
    with announcing_compilation(settings.say):
        return _fit_cycle(cycle, inputs, settings, seed, log_likelihood=False)


def _require_informative(data: Data) -> None:
    """Refuse lives of which the posterior would be the prior."""
    if isinstance(data, LifeVectors) and not data.informative:
        raise DataError(
            f"These {len(data):,} lives hold nothing to fit: no count of young, no death, and no "
            "later look at any female. Check how they were read, with mbt-bayes check."
        )


def _fit_cycle(
    cycle: LifeCycle, inputs: FitInputs, settings: Settings, seed: int, log_likelihood: bool
) -> Posterior:
    """Settle one life cycle's open choices, and sample its model. No warning is given here."""
    cycle.check_sources(inputs)
    inputs = replace(inputs, priors=cycle.checked_priors(inputs.priors))
    data = inputs.data
    outputs = len(CURVES) * len(class_starts(data)) + (len(data) if log_likelihood else 0)
    within_memory(settings, parameters=0, outputs=outputs)  # refuses before any long work
    cycle, notes = cycle.settled(inputs, seed, settings.jobs)
    for note in notes:
        settings.say(note)

    from mbt_bayes.backend.graph.compat import pm
    from mbt_bayes.backend.graph.weighted import posterior_target
    from mbt_bayes.inference.bayes.sampling import explore
    from mbt_bayes.results.diagnostics import diagnose

    least = cycle.least_seconds(inputs, settings.steps)
    say_how_long(settings, f"A fit with {cycle.describe()} will take at least", least)
    settings.say("Searching for the posterior's modes.")
    with pm.Model(model=None):  # or the new model would become part of one that the caller is in
        plan = cycle.sampling_plan(inputs, seed, settings.jobs)
    target = posterior_target(plan.model, plan.log_densities)
    settings = within_memory(settings, target.size, outputs)

    def judge(x: Array, diverging: Array) -> Any:
        return diagnose(cycle.trees(target.coordinates.dataset(x), data), data, diverging)

    sampled = explore(target, plan, settings, seed, judge)
    parameters = cycle.completed(target.coordinates.dataset(sampled.x), data, seed)
    trees = cycle.trees(parameters, data)
    groups = {
        "posterior": with_outputs(parameters, trees, data),
        "sample_stats": statistics_dataset(sampled.statistics),
    }
    if log_likelihood and isinstance(data, LifeVectors):
        terms = {"lives": ((*SAMPLE, "lives_id"), trees.log_likelihood(data))}
        labels = {dim: parameters[dim] for dim in SAMPLE} | {"lives_id": life_labels(data)}
        groups["log_likelihood"] = xr.Dataset(terms, labels)
    record = Provenance(
        seed,
        inputs.priors,
        inputs.weighting,
        settings.to_record(),
        notes=notes,
        known=inputs.known,
    )
    result = Posterior.from_groups(groups, data, cycle, record, sampled.modes, **inputs.sources)
    # This fills the cached property, so the draws are not judged twice.
    vars(result)["_diagnostics"] = replace(sampled.verdict, modes=sampled.modes)
    return result
