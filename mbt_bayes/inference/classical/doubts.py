"""The caveats that only a point fit or a bootstrap can have. Each function gives none, or one."""

import numpy as np

from mbt_bayes.core.caveats import ANSWERS, RATES, TOTALS, Caveat
from mbt_bayes.core.life_cycle import LifeCycle
from mbt_bayes.core.optimiser import Solution
from mbt_bayes.core.tables import observed_survival
from mbt_bayes.core.trees import Trees
from mbt_bayes.data.rates import GlobalRates
from mbt_bayes.inference.classical.arguments import optimiser_of

Caveats = tuple[Caveat, ...]
_WHOLE_LIFE = ANSWERS - RATES - {"detection"}


def of_search(solution: Solution, method: str) -> Caveats:
    """The best descent did not come to rest, or no other confirmed it."""
    if not solution.converged:
        fault, label = "was still improving, in the best", "not converged"
    elif solution.starts_at_best == 1:
        fault, label = "was reached by only one", "best fit found only once"
    else:
        return ()
    cycle = solution.life_cycle
    text = (
        f"With {cycle.describe()}, the {method} fit {fault} of {solution.starts} starts, so a "
        f"better one may exist. Raise starts, or use {optimiser_of(cycle).simpler}."
    )
    return (Caveat(text, label, severe=not solution.converged, kind="convergence"),)


def of_old_age(solution: Solution, method: str) -> Caveats:
    """The tree lets a female live for ever, as one fitted to censored lives may."""
    if not np.isinf(solution.trees.life_expectancy()).any():
        return ()
    cycle = solution.life_cycle
    text = (
        f"With {cycle.describe()}, the oldest females of the {method} fit never die, so its life "
        "expectancy is infinite, and its R0 and extinction cannot be trusted. Use "
        f"{optimiser_of(cycle).simpler}, or a prior."
    )
    return (Caveat(text, "no deaths at old ages", _WHOLE_LIFE, severe=True),)


def of_old_age_in_replicates(trees: Trees, cycle: LifeCycle) -> Caveats:
    """The same, in some of a bootstrap's trees."""
    if not (endless := np.isinf(trees.life_expectancy()).sum()):
        return ()
    text = (
        f"In {endless:,} of {len(trees):,} replicates the oldest females never die, so life "
        "expectancy is infinite there, and the upper limits of R0 and growth may be too high. "
        f'Use {optimiser_of(cycle).simpler}, or estimator="map".'
    )
    return (Caveat(text, "no deaths at old ages in some replicates", _WHOLE_LIFE),)


def of_bands(withheld: str) -> Caveats:
    """The delta method cannot give some or all of its intervals, for this reason."""
    if not withheld:
        return ()
    text = f"Delta-method bands are withheld, as {withheld}."
    return (Caveat(text, "some parameters are not determined"),)


def of_reproduction(tree: Trees, rates: GlobalRates) -> Caveats:
    """The R0 of least squares is 10% off the table's, or on the other side of 1.

    The two are sums over the same classes, so a table that stops early is no discrepancy.
    """
    used = np.isfinite(rates.widths) & np.isfinite(rates.fertility)
    if not used.any() or np.isnan(rates.mortality[: np.flatnonzero(used)[-1]]).any():
        return ()
    ages, share = rates.ages[used], rates.daughter_share
    own = share * observed_survival(rates)[used] @ rates.fertility[used]
    fitted = share * tree.survival(ages) @ tree.fertility(ages, rates.widths[used])
    close, same_side = abs(fitted - own) <= 0.1 * own + 1e-6, (fitted - 1) * (own - 1) >= -1e-6
    if close and same_side:
        return ()
    label = f"R0 {fitted:.3g} where the table has {own:.3g}"
    text = (
        f"Over the table's ages, least squares gives {label}. Do not use its growth or "
        "extinction: fit and fit_map take the table's R0 into account."
    )
    return (Caveat(text, label, TOTALS | {"projection"}, severe=True, kind="misfit"),)
