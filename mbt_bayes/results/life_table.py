"""R0, growth and generation time straight from the observed rates, with no model."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.life_cycle import FitInputs
from mbt_bayes.core.trees import Trees
from mbt_bayes.data.rates import GlobalRates

TABLE_TOTALS = ("net_reproduction", "growth_rate", "generation_time")


def table_totals(inputs: FitInputs, births: str) -> dict[str, float]:
    """The life table's own totals, with births dated at the "start" of a class or "spread".

    They are NaN unless survival is known up to the last age with a birth, and fertility from the
    first such age to the last. Survival to the youngest age may be known from elsewhere.
    """
    rates, unknown = inputs.data.to_rates(), dict.fromkeys(TABLE_TOTALS, np.nan)
    fertile = np.flatnonzero(rates.fertility > 0)
    if len(fertile) == 0:
        return unknown
    first, last = int(np.argmax(np.isfinite(rates.mortality))), fertile[-1]
    known = [fact.estimate for fact in inputs.known if np.isclose(fact.age, rates.ages[first])]
    reach_first = 1.0 if first == 0 else np.mean(known) if known else np.nan
    alive = np.full(len(rates), np.nan)
    alive[first:] = reach_first * np.cumprod(np.append(1, 1 - rates.mortality[first:-1]))
    breeding = slice(fertile[0], last + 1)
    daughters = rates.daughter_share * (alive * rates.fertility)[breeding]
    if not daughters.sum() > 0:
        return unknown
    ages = _ages_at_birth(rates, births)[breeding]
    totals = daughters.sum(), _growth_rate(ages, daughters), daughters @ ages / daughters.sum()
    return dict(zip(TABLE_TOTALS, map(float, totals), strict=True))


def describe_dating(inputs: FitInputs, trees: Trees) -> str:
    """How the life table dates births; and what the other way gives, if the model has no choice."""
    when = "start" if trees.births == "start" else "middle"
    text = (
        f"The life table is that of all the data, with births dated at the {when} of their class."
    )
    rates = inputs.data.to_rates()
    widths = rates.widths
    if np.isfinite(widths[-1]) and rates.fertility[-1] > 0 and rates.mortality[-1] != 1:
        end = rates.ages[-1] + widths[-1]
        text += f" It leaves out any births after age {end:g}, where the data end."
    if trees.step or not np.allclose(widths, widths[0]):
        return text
    other = table_totals(inputs, "start")
    return (
        f"{text} Births at the start, as in a seasonal breeder, would give a growth rate of "
        f"{other['growth_rate']:.3g} and a generation time of {other['generation_time']:.3g}."
    )


def _ages_at_birth(rates: GlobalRates, births: str) -> Array:
    """The mother's age at the births of each class."""
    if births == "start":  # but nobody breeds in the instant of her own birth
        return np.append(rates.widths[0], rates.ages[1:])
    time_left = np.nan_to_num(1 / rates.open_rate)
    return rates.ages + np.where(np.isinf(rates.widths), time_left, rates.widths / 2)


def _growth_rate(ages: Array, daughters: Array) -> float:
    """The r for which the sum of exp(-r age) daughters is 1."""
    bound = (abs(np.log(daughters.sum())) + 1) / ages[0]
    return brentq(lambda r: logsumexp(-r * ages, b=daughters), -bound, bound, xtol=1e-14)
