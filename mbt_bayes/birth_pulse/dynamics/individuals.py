"""Birth pulse's rates, in the form that the simulator of individuals takes."""

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.exact.base import Solver, in_classes
from mbt_bayes.birth_pulse.rates import InbreedingDepression, PulseRates, of_trees
from mbt_bayes.simulation.individuals import state
from mbt_bayes.simulation.individuals.simulator import SiteRates
from mbt_bayes.simulation.individuals.state import FEMALE, MALE
from mbt_bayes.simulation.life import BRED, RESTING, breeding_chance, hazard_of, reaches_season

# Without rates of their own, males mature when females reach this share of their best chance of
# breeding: a fitted curve is seldom exactly 0 before that.
_MATURE = 0.1


def site_rates(
    rates: PulseRates, fitted: Solver, changed: Solver, same_step: Array, step: float, classes: int
) -> SiteRates:
    """For at least so many classes. ``same_step`` was worked out for the ``changed`` rates."""
    density, males = rates.density, rates.males
    counted_from = int(np.ceil(in_classes(density.counted_from, step))) if density else 0
    oldest = max(counted_from, int(males.first_breeding.max()) if males else 0)
    rates = rates.extended(max(classes, oldest + 1))
    trees, ages = len(rates.early), np.arange(rates.log_hazard.shape[1])
    chance = breeding_chance(rates.log_odds[..., RESTING])

    table = np.zeros((trees, 2, len(ages)), state.RATES)
    female, male = table[:, FEMALE], table[:, MALE]
    female["hazard"], female["log_odds"] = hazard_of(rates.log_hazard), rates.log_odds
    female["same_step"] = same_step.take(ages, axis=1, mode="clip")
    female["arriving_bred"] = fitted.phases_at(ages.astype(float))[..., BRED]
    hazard, fertility = (by_age[0] for by_age in changed.factors)
    reaches = reaches_season(female["hazard"][:, 0] * hazard, rates.early)
    female["usual_births"][:, 0] = reaches * chance[:, 0] * fertility
    male["hazard"] = hazard_of((rates.males or rates).log_hazard)
    mature = (chance >= _MATURE * chance.max(1, keepdims=True)).argmax(1)
    not_past_breeding = np.maximum.accumulate(chance[:, ::-1], axis=1)[:, ::-1] > 0
    first = males.first_breeding if males else mature
    male["can_father"] = (ages >= first[:, None]) & (not_past_breeding | bool(males))

    site, inbreeding = np.zeros(trees, state.SITE), rates.inbreeding or InbreedingDepression()
    site["early"], site["rest"] = rates.early, rates.rest
    site["daughter_share"], site["counted_from"] = fitted.daughter_share, counted_from
    site["usual_inbreeding"] = inbreeding.mean
    site["load"] = np.nan if inbreeding.load is None else inbreeding.load
    if density:
        site["density_slopes"], site["usual_census"] = density.slopes, density.usual
    slopes = inbreeding.log_hazard, inbreeding.breeding, inbreeding.litter
    for name, slope in zip(state.SLOPES, slopes, strict=True):
        table[name] = 0.0 if slope is None else slope[:, None]
    return SiteRates(
        table,
        site,
        litters=[rates.litters.table(tree) for tree in range(trees)],
        years=[of_trees(rates.years, tree) for tree in range(trees)],
        classes_a_year=max(float(rates.classes_a_year), 1.0),
        has_males=males is not None,
    )
