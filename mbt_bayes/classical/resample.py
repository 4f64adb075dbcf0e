"""New data like the old: drawn from the data themselves, or from a known tree."""

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.birth_flow.tree.lives import redraw
from mbt_bayes.birth_flow.tree.mbt import MBT
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.data.rates import GlobalRates
from mbt_bayes.errors import DataError
from mbt_bayes.estimate.tables import Data
from mbt_bayes.numerics.arrays import Array
from mbt_bayes.tree.lives import flatten, windows_of

_MOST_ANIMALS = 1e12  # keeps a tiny standard error within the range of a binomial draw
_UNCHANGED = ("at_risk", "fertility_at_risk", "mortality_se", "fertility_se", "daughter_share")


def checked_truth(truth: MBT | None) -> MBT | None:
    """Refuse anything but one tree, or None."""
    if truth is not None and (not isinstance(truth, MBT) or truth.shape):
        raise DataError(f"truth must be one tree, such as fit.tree; got {truth!r}.")
    return truth


def drawn_lives(lives: LifeVectors, rng: np.random.Generator) -> NDArray[np.int64]:
    """The indices of as many lives, drawn with replacement."""
    return rng.integers(len(lives), size=len(lives))


def resampled(data: Data, truth: MBT | None, rng: np.random.Generator) -> Data:
    """One more set of data of the same size and design, from ``truth`` if there is one."""
    if isinstance(data, GlobalRates):
        return _resampled_table(data, truth, rng)
    if truth is None:
        return data[drawn_lives(data, rng)]
    group = np.zeros(len(data), np.int64)
    matrix = redraw(truth._matrices, data._widths, windows_of(data), data._entry_class, group, rng)
    return LifeVectors._from_flat(*flatten(matrix), **data._options())


def describe(data: Data, truth: MBT | None) -> str:
    """What ``resampled`` does, in a few words."""
    if isinstance(data, LifeVectors):
        return "lives resampled" if truth is None else "lives simulated from a known tree"
    source = "the table's rates" if truth is None else "a known tree's rates"
    births = "with their standard errors" if np.any(data.fertility_se > 0) else "Poisson"
    return f"classes redrawn independently from {source} (deaths binomial, births {births})"


def _sample_sizes(variance: Array, errors: Array, at_risk: Array) -> Array:
    """The number of animals, each of this variance, that gives each error; else those at risk."""
    stated = (errors >= 0) & (variance > 0)
    implied = variance / np.maximum(errors**2, np.where(stated, variance, 1) / _MOST_ANIMALS)
    return np.where(stated, implied, np.where(at_risk > 0, at_risk, np.nan))


def _resampled_table(rates: GlobalRates, truth: MBT | None, rng: np.random.Generator) -> Data:
    """Binomial deaths, and births that are Poisson, or a multiple of it to match their error."""
    closed, b = np.isfinite(rates.widths), rates.fertility
    q = np.where(closed, rates.mortality, rates.open_rate)
    q_variance = np.where(closed, q * (1 - q), q**2)
    animals = _sample_sizes(q_variance, rates.mortality_se, rates.at_risk)
    mothers = _sample_sizes(b, rates.fertility_se, rates.fertility_at_risk)
    for name, unknown in {
        "mortality": (q_variance > 0) & np.isnan(animals) & closed,
        "fertility": (b > 0) & np.isnan(mothers),
    }.items():
        if unknown.any():
            raise DataError(
                f"This table cannot be resampled: nothing says how precise its {name} at age "
                f"{rates.ages[unknown.argmax()]:g} is. Give the numbers at risk or standard "
                "errors, or use fit, which judges the noise from the table itself."
            )
    if truth is not None:  # an open class keeps its observed rates
        widths = np.where(closed, rates.widths, 1.0)
        q = np.where(closed & np.isfinite(q), truth.mortality(rates.ages, widths), q)
        b = np.where(closed & np.isfinite(b), truth.fertility(rates.ages, widths), b)
    q, b = q.copy(), b.copy()
    counted = np.isfinite(q * animals)
    dying, lasting, born = counted & closed, counted & ~closed, np.isfinite(b * mothers)
    size = np.maximum(np.round(animals[dying]), 1).astype(np.int64)
    q[dying] = rng.binomial(size, q[dying]) / size
    deaths = np.maximum(animals[lasting], 1)
    q[lasting] *= deaths / rng.gamma(deaths)  # deaths over the time lived
    b[born] = rng.poisson(mothers[born] * b[born]) / mothers[born]
    return with_rates(rates, np.where(closed, q, np.nan), b, None if closed[-1] else q[-1])


def with_rates(
    rates: GlobalRates, mortality: Array, fertility: Array, open_rate: float | None = None
) -> GlobalRates:
    """The same classes and sample sizes, with other rates."""
    return GlobalRates(
        rates.ages,
        width=rates.widths,
        mortality=mortality,
        fertility=fertility,
        open_rate=rates.open_rate if open_rate is None else open_rate,
        **{name: getattr(rates, name) for name in _UNCHANGED},
    )
