"""New data like the old: drawn from the data themselves, or from a known tree."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.known import KnownSurvival
from mbt_bayes.core.lives import OUTSIDE, as_matrix, flatten, windows_of
from mbt_bayes.core.optimiser import Resample, with_rates
from mbt_bayes.core.tables import Data
from mbt_bayes.core.trees import Trees
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.data.rates import GlobalRates
from mbt_bayes.errors import DataError

_MOST_ANIMALS = 1e12  # keeps a tiny standard error within the range of a binomial draw
_NEVER_QUITE = 1e-6


def checked_truth(truth: Trees | None) -> Trees | None:
    """Refuse anything but one tree, or None."""
    if truth is not None and (not isinstance(truth, Trees) or truth.shape):
        raise DataError(f"truth must be one tree, such as fit.tree; got {truth!r}.")
    return truth


def drawn_lives(lives: LifeVectors, rng: np.random.Generator) -> NDArray[np.int64]:
    """The indices of as many lives, drawn with replacement."""
    return rng.integers(len(lives), size=len(lives))


def resampled(data: Data, truth: Trees | None, rng: np.random.Generator) -> Data:
    """One more set of data of the same size and design, from ``truth`` if there is one."""
    if isinstance(data, GlobalRates):
        return _resampled_table(data, truth, rng)
    if truth is None:
        return data[drawn_lives(data, rng)]
    codes, sightings = truth.redraw(data, windows_of(data), rng)
    seen = None if sightings is None else sightings[codes != OUTSIDE]
    return data.with_codes(*flatten(codes), seen)


def replicate(
    data: Data, known: tuple[KnownSurvival, ...], truth: Trees | None, rng: np.random.Generator
) -> Resample:
    """``resampled``, with lives as counts where possible, and each known survival redrawn."""
    if isinstance(data, LifeVectors) and truth is None:
        drawn = Resample(data, np.bincount(drawn_lives(data, rng), minlength=len(data)))
    else:
        drawn = Resample(resampled(data, truth, rng))
    return drawn._replace(known=tuple(_redrawn_survival(fact, truth, rng) for fact in known))


def _redrawn_survival(
    fact: KnownSurvival, truth: Trees | None, rng: np.random.Generator
) -> KnownSurvival:
    """What another cohort of the same size might have shown. Unlike a binomial, never 0 or 1."""
    size = sum(fact.cohort)
    centre = fact.estimate if truth is None else float(truth.survival(fact.age))
    centre = np.clip(centre, _NEVER_QUITE, 1 - _NEVER_QUITE)
    share = rng.beta((size - 1) * centre, (size - 1) * (1 - centre))
    share = np.clip(share, _NEVER_QUITE, 1 - _NEVER_QUITE)
    return replace(fact, estimate=share, se=np.sqrt(share * (1 - share) / size))


def check_resampling(data: Data, truth: Trees | None) -> None:
    """Refuse data that cannot be resampled, or whose resamples would all be the same."""
    resampled(data, truth, np.random.default_rng(0))
    if truth is None and (reason := _why_constant(data)):
        raise DataError(
            f"A bootstrap of these data cannot vary, as {reason}, so its intervals would have no "
            "width. Use fit, whose intervals show how little is known."
        )


def _why_constant(data: Data) -> str:
    if isinstance(data, GlobalRates):
        some_die = np.any((data.mortality > 0) & (data.mortality < 1)) or data.open_rate > 0
        varies = some_die or np.any(data.fertility > 0)
        return "" if varies else "there are no births, and every mortality is 0 or 1"
    if len(data) == 1:
        return "there is only one animal"
    if np.ptp(data.entry_class) or np.ptp(as_matrix(data), axis=0).any():
        return ""
    if data.sightings is not None and np.ptp(data.sightings.reshape(len(data), -1), axis=0).any():
        return ""
    return f"all {len(data):,} lives are the same"


def describe(data: Data, truth: Trees | None) -> str:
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


def _resampled_table(rates: GlobalRates, truth: Trees | None, rng: np.random.Generator) -> Data:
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
    dying, in_open_class, born = counted & closed, counted & ~closed, np.isfinite(b * mothers)
    size = np.maximum(np.round(animals[dying]), 1).astype(np.int64)
    q[dying] = rng.binomial(size, q[dying]) / size
    deaths = np.maximum(animals[in_open_class], 1)
    q[in_open_class] *= deaths / rng.gamma(deaths)  # deaths over the time lived
    b[born] = rng.poisson(mothers[born] * b[born]) / mothers[born]
    return with_rates(rates, np.where(closed, q, np.nan), b, None if closed[-1] else q[-1])
