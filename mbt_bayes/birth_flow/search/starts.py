"""Starting values for the optimiser. Each is theta: gamma, lam and mu, end to end."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_flow.tree.matrices import split_rates
from mbt_bayes.core.tables import hazards, observed_survival
from mbt_bayes.data.rates import GlobalRates


class Crude(NamedTuple):
    """Rough rates by class, with no gaps and no zeros, in the data's own unit of time."""

    ages: Array
    widths: Array  # an open class is given the width of the one before
    birth: Array  # per unit of time alive
    death: Array
    time_lived: Array  # in each class, by a newborn

    @classmethod
    def of(cls, rates: GlobalRates) -> "Crude":
        closed = np.isfinite(rates.widths)
        widths = np.where(closed, rates.widths, rates.widths[closed][-1])
        span = widths.sum()

        def filled(values: Array) -> Array:
            known = np.isfinite(values)
            if not np.any(values > 0):
                # Nothing was seen: about half an event in all the time that was watched.
                watched = np.nansum(rates.at_risk * widths) if known.any() else 0.0
                return np.full(len(values), 0.5 / max(watched, span))
            values = np.interp(rates.ages, rates.ages[known], values[known])
            return np.maximum(values, 1e-3 * values.mean())

        death = filled(hazards(rates))
        alive_for = -np.expm1(-death * rates.widths) / death
        birth = filled(rates.fertility / alive_for)
        return cls(rates.ages, widths, birth, death, observed_survival(rates) * alive_for)

    @property
    def span(self) -> float:
        """The age at which the data end."""
        return float(self.widths.sum())

    def mean(self, rate: Array) -> float:
        """A rate averaged over the time lived."""
        return float(np.average(rate, weights=self.time_lived))

    def typical(self, phases: int) -> Array:
        """A gamma, a lam and a mu of ordinary size for these data."""
        return np.array([phases / self.age_at(0.9), self.mean(self.birth), self.mean(self.death)])

    def age_at(self, share: float | Array) -> Array:
        """The age by which this share of all time is lived."""
        lived = np.cumsum(np.append(0, self.time_lived))
        return np.interp(share, lived / lived[-1], np.append(self.ages, self.span))


def paper_seed(rates: GlobalRates, phases: int) -> Array:
    """The paper's seed: n / (M + 1) for gamma, and the mean observed rates, per unit of time."""
    crude = Crude.of(rates)
    lam, mu = (
        np.nansum(observed) / crude.span or crude.mean(fallback)
        for observed, fallback in ((rates.fertility, crude.birth), (rates.mortality, crude.death))
    )
    return np.repeat([phases / crude.span, lam, mu], [phases - 1, phases, phases])


def staged(crude: Crude, edges: Array) -> Array:
    """One phase for each stretch of age between ``edges``, with the crude rates of its middle."""
    middle = np.searchsorted(crude.ages, (edges[1:] + edges[:-1]) / 2, side="right") - 1
    return np.concatenate([1 / np.diff(edges)[:-1], crude.birth[middle], crude.death[middle]])


def one_phase_a_class(rates: GlobalRates) -> Array:
    """The paper's "old model": each class is a phase, with its rates, that is left at 1 / width."""
    crude = Crude.of(rates)
    lam = np.where(rates.fertility == 0, 0.0, crude.birth)
    mu = np.where(hazards(rates) >= 0, hazards(rates), crude.death)
    return np.concatenate([1 / crude.widths[:-1], lam, mu])


def old_model(rates: GlobalRates, phases: int) -> Array:
    """``one_phase_a_class``, or its like with the same number of classes in each phase."""
    if phases == len(rates):
        return one_phase_a_class(rates)
    crude = Crude.of(rates)
    edges = np.append(crude.ages, crude.span)
    places = np.linspace(0, len(rates), phases + 1)
    return staged(crude, np.interp(places, np.arange(len(edges)), edges))


def noisy(theta: Array, rng: np.random.Generator, spread: float = 1.0) -> Array:
    """Each rate times its own log-normal factor."""
    return theta * np.exp(spread * rng.standard_normal(len(theta)))


def _phase_rows(theta: Array) -> Array:
    """One row (gamma, lam, mu) a phase. The last phase's gamma is its death rate, as a guess."""
    gamma, lam, mu = split_rates(theta)
    return np.column_stack([np.append(gamma, mu[-1]), lam, mu])


def _theta(rows: Array) -> Array:
    return np.concatenate([rows[:-1, 0], rows[:, 1], rows[:, 2]])


def embedded(theta: Array) -> Array:
    """The very same process with one more phase: the last one, twice."""
    rows = _phase_rows(theta)
    return _theta(np.vstack([rows, rows[-1]]))


def grown(theta: Array, typical: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Trees with one more phase: each phase split in two, and a new phase in each position.

    ``typical`` is a gamma, a lam and a mu of ordinary size, around which new phases are drawn.
    """
    rows = _phase_rows(theta)
    for i, row in enumerate(rows):
        halves = [row * [2, 1, 1]] * 2
        yield noisy(_theta(np.vstack([rows[:i], *halves, rows[i + 1 :]])), rng, 0.2)
    for i in range(len(rows) + 1):
        yield _theta(np.insert(rows, i, noisy(typical, rng, 1.5), axis=0))


def rearranged(theta: Array, typical: Array, rng: np.random.Generator) -> Array:
    """A tree with as many phases: one is taken out, and one grown elsewhere."""
    rows = _phase_rows(theta)
    if len(rows) == 1:
        return noisy(theta, rng)
    choices = list(grown(_theta(np.delete(rows, rng.integers(len(rows)), axis=0)), typical, rng))
    return choices[rng.integers(len(choices))]
