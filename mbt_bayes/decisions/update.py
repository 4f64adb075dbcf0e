"""A source's fit, brought up to date with the monitoring of a release from it."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mbt_bayes.birth_pulse.design.monitoring import ANIMALS, WILD_BORN, is_released
from mbt_bayes.core.bands import quantile_band, resolve_seed
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.data.lives import SEEN, UNKNOWN, LifeVectors
from mbt_bayes.decisions.release import plan_release
from mbt_bayes.decisions.simulated import REPLICATES
from mbt_bayes.errors import DataError, DataWarning
from mbt_bayes.inference.bayes.fit import fit_inputs
from mbt_bayes.life_cycles import BirthPulse
from mbt_bayes.results.estimate import Estimate
from mbt_bayes.results.posterior import Posterior

_CLEAR = 0.9  # the level of an interval that must exclude "as at the source"


def update(
    fit: Estimate,
    monitoring: LifeVectors,
    *,
    risk: float = 0.05,
    horizon: float | None = None,
    scenario: Scenario | None = None,
    replicates: int = REPLICATES,
    seed: int | None = None,
    **sampling: Any,
) -> Posterior:
    """Fit a release site's monitoring together with the source that the animals came from.

    The site borrows the source's rates as far as its own data agree with them.

    Parameters
    ----------
    fit
        The source's fit, such as one from :func:`load`. One of birth flow is refitted as birth
        pulse. If it is itself an update, ``monitoring`` replaces its earlier monitoring.
    monitoring
        Lives or sightings at the release site, of released and wild-born animals. A covariate
        ``released`` (1 or 0) says which is which. Without it, an animal counts as released if it
        enters after birth, or before any birth at the site.
    risk, horizon, scenario, replicates
        The target and the conditions of the top-up, as in :func:`plan_release`. The animals still
        alive in ``monitoring`` become the scenario's residents.
    seed, **sampling
        As in :func:`fit`.

    Returns
    -------
    Posterior
        For animals born at the site. ``at(animals="released")`` and ``at(animals="source")`` give
        the others. Its ``notes`` say whether things go as planned, and what top-up is needed.
    """
    if not isinstance(fit, Estimate):
        raise DataError(f"update needs the source's fit, as from load; got {type(fit).__name__}.")
    if not (isinstance(monitoring, LifeVectors) and monitoring.informative):
        raise DataError(
            "The monitoring must be lives or sightings from read_life_vectors, with at least one "
            "count, death or later look at an animal."
        )
    inputs, cycle, seed = fit.inputs, fit.life_cycle, resolve_seed(seed)
    has_males = isinstance(inputs.data, LifeVectors) and inputs.data.sexes == "both"
    notes = []
    if not isinstance(cycle, BirthPulse):
        inputs, cycle = replace(inputs, priors=None), BirthPulse(births=fit.trees.births)  # type: ignore[arg-type]
        notes.append("The source was refitted as birth pulse, which an update needs.")
    if monitoring.sexes == "both" and not has_males:
        notes.append("The source has no males, so the monitoring's males count only as residents.")
    if not np.any(monitoring.codes >= 0):
        notes.append(
            "The monitoring counts no young, so the site's breeding is only guessed, from the "
            "source's and from the site's survival. Growth and the top-up are as uncertain."
        )
    if monitoring.sightings is not None:
        notes.append("Only those seen at the last survey count as alive, so the top-up errs high.")
    inputs = replace(inputs, monitoring=monitoring if has_males else monitoring.females())
    joint = fit_inputs(inputs, cycle, seed=seed, **sampling)
    at_site = {**fit.fixed_covariates, ANIMALS: WILD_BORN}
    site = joint.at(**at_site)
    options: dict[str, Any] = {"replicates": replicates}
    options |= {name: sampling[name] for name in ("jobs", "progress") if name in sampling}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # they are the fit's caveats, which it gives
        conditions = _as_it_stands(scenario or Scenario(), monitoring, site)
        plan = plan_release(
            site, risk=risk, horizon=horizon, scenario=conditions, seed=seed, **options
        )
        notes += _against_the_source(site, monitoring)
    if site.caveats:
        notes.append("Caveats about the data are about the source's, from which the site borrows.")
    alive = sum(conditions.residents.values())
    notes.append(f"Top-up, beside the {alive:,} females known to be alive: {plan.sentence()}")
    return joint.with_notes(*notes).warned().at(**at_site)


def _against_the_source(site: Posterior, monitoring: LifeVectors) -> Iterator[str]:
    """Whether the site is doing as the source led one to expect."""
    effects = site.coefficients(_CLEAR).filter(regex="^(release site|released): ", axis=0)
    effects = effects[(effects.lower > 0) | (effects.upper < 0)]
    worse = (effects.estimate > 0) == effects.index.str.contains("mortality")
    growth, expected = site.trees.growth_rate(), site.trees.at(**{ANIMALS: "source"}).growth_rate()
    slower = np.mean(growth < expected)
    if worse.any() or slower > (1 + _CLEAR) / 2:
        verdict = "The release is going worse than planned"
    elif len(effects) or slower < (1 - _CLEAR) / 2:
        verdict = "The release is going better than planned"
    else:
        verdict = "So far, the release does not clearly differ from the plan"
    released, band = int(is_released(monitoring).sum()), quantile_band(growth, 0.95)
    yield (
        f"{verdict}, going by {released:,} released and {len(monitoring) - released:,} wild-born "
        f"animals. The site's growth rate is {band.estimate:.3f} (95% interval {band.lower:.3f} to "
        f"{band.upper:.3f}), and the source's {np.median(expected):.3f}; the chance that it "
        f"is lower at the site is {slower:.0%}."
    )
    for name, effect in effects.iterrows():
        who, rate = str(name).split(": ")
        compared = "At the site, against the source" if who != "released" else "In released animals"
        low, middle, high = np.exp(effect[["lower", "estimate", "upper"]])
        interval = f"{_CLEAR:.0%} interval {low:.2g} to {high:.2g}"
        yield f"{compared}, {rate} is {middle:.2g} times as high ({interval})."


def _as_it_stands(scenario: Scenario, monitoring: LifeVectors, site: Posterior) -> Scenario:
    """With those alive as the monitoring ends, and the extra deaths that releases have had."""
    last = monitoring.offsets[1:] - 1
    if monitoring.sightings is None:
        alive = monitoring.codes[last] == UNKNOWN
    else:
        alive = monitoring.sightings[last] == SEEN
    if monitoring.years is not None:
        alive &= ~(monitoring.years[last] < np.nanmax(monitoring.years[last]))
    ages = monitoring.edges[monitoring.age_class[last]]

    def by_age(who: np.ndarray) -> dict[float, int]:
        return Counter(ages[who].tolist())

    changes: dict[str, Any] = {"residents": by_age(alive & ~monitoring.is_male)}
    if scenario.mating:
        known = monitoring.sexes == "both"  # or else there are taken to be as many as females
        changes["resident_males"] = by_age(alive & monitoring.is_male) if known else by_age(alive)
    released = is_released(monitoring)
    if not scenario.release_deaths and released.any():
        factor = np.exp(site.coefficients().estimate["released: mortality in the year of release"])
        survival = 1 - np.median(site.trees.mortality(np.median(monitoring.entry[released])))
        changes["release_deaths"] = float(1 - survival ** max(factor - 1, 0))
    return replace(scenario, **changes)
