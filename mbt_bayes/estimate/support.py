"""Where the data are too thin to support an answer, so that the model or the prior gives it."""

from collections.abc import Iterable

import numpy as np

from mbt_bayes.estimate.caveats import RATES, Caveat
from mbt_bayes.estimate.tables import Data

FEW_FEMALES = 10


def founder_caveats(data: Data, founder_ages: Iterable[float]) -> tuple[Caveat, ...]:
    """A caveat if the data hardly hold females as old as some founders, or hold none."""
    rates, unit = data.to_rates(), data.time_unit
    end = rates.ages[-1] + rates.widths[-1]
    followed = np.fmax(rates.at_risk, rates.fertility_at_risk)  # NaN where a table does not say
    ages = sorted(set(founder_ages))
    inside = [age for age in ages if age < end]
    classes = np.searchsorted(rates.ages, np.multiply(inside, 1 + 1e-12), side="right") - 1
    scarce = {a: n for a, n in zip(inside, followed[classes], strict=True) if 0 < n < FEW_FEMALES}
    found = []
    if scarce:
        first, last = min(scarce), max(scarce)
        span = f"{first:g}" if first == last else f"{first:g} to {last:g}"
        most = f"{'only' if first == last else 'at most'} {max(scarce.values()):.0f}"
        text = (
            f"The data hold {most} females aged {span} {unit}, so the answer for founders of that "
            "age rests on the model's shape more than on such females. Prefer ages that the data "
            "know better, or treat the answer as a rough guide."
        )
        found.append(
            Caveat(text, f"few females aged {span}", RATES, (first, np.nextafter(last, np.inf)))
        )
    if beyond := [age for age in ages if age >= end]:
        text = (
            f"Females aged {beyond[-1]:g} are older than any in the data, which end at {end:g} "
            f"{unit}. Their rates are extrapolated, and a fitted tree stops ageing there, so they "
            "may look better than they are. Prefer younger founders."
        )
        found.append(Caveat(text, f"no data from age {end:g}", RATES, (end, np.inf)))
    return tuple(found)
