"""The multi-start optimiser behind the MLE, the MAP, least squares and the search for modes."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.loss import loss_at
from mbt_bayes.backend.minimise import minimise
from mbt_bayes.backend.parallel import parallel_map, progress_bar
from mbt_bayes.birth_flow.numerics.links import BoundedLink, Link, LogLink
from mbt_bayes.birth_flow.numerics.objective import bind
from mbt_bayes.birth_flow.numerics.theta import phases_in
from mbt_bayes.birth_flow.search import starts
from mbt_bayes.birth_flow.search.problems import least_squares_problem
from mbt_bayes.birth_flow.tree.matrices import split_rates
from mbt_bayes.birth_flow.tree.mbt import MBT
from mbt_bayes.data.rates import GlobalRates
from mbt_bayes.errors import FitError

# Without a prior a phase can shrink to an instant, for a likelihood that rises for ever more
# slowly. No rate may exceed this many events in the narrowest class.
MOST_EVENTS = 100.0


class Optimum(NamedTuple):
    """Where one descent ended."""

    loss: float
    theta: Array
    converged: bool

    def tree(self, daughter_share: float = 1.0) -> MBT:
        return MBT(*split_rates(self.theta), daughter_share=daughter_share)


@dataclass(frozen=True)
class Objective:
    """A compiled problem, for any number of phases.

    Parameters
    ----------
    problem
        One of the problems of ``numerics.objective``.
    rates
        The data's observed rates, which set the scale and the starts.
    prior
        Maps a number of phases to the mean and covariance of the log-rates; None for no prior.
    tolerance
        A descent ends when its steps gain less than this.
    """

    problem: Any
    rates: GlobalRates
    prior: Callable[[int], tuple[Array, Array]] | None = None
    tolerance: float = 1e-5

    @cached_property
    def crude(self) -> starts.Crude:
        return starts.Crude.of(self.rates)

    def link(self, phases: int) -> Link:
        """The parameterisation in which descents are made."""
        if self.prior is None:
            return self.limits(phases)
        mean, covariance = self.prior(phases)
        return LogLink(mean, np.linalg.inv(covariance).astype(float))

    def limits(self, phases: int) -> BoundedLink:
        """The link without a prior, which holds each rate's usual size and its largest."""
        counts = [phases - 1, phases, phases]
        most = MOST_EVENTS / self.crude.widths.min()
        most_births = max(most, MOST_EVENTS * self.crude.birth.max())
        largest = np.repeat([most, most_births, most], counts)
        return BoundedLink.up_to(largest, np.repeat(self.crude.typical(phases), counts))

    def descend(self, start: Array, link: Link | None = None, iterations: int = 3000) -> Optimum:
        """Run downhill from the rates ``start``."""
        link = link or self.link(phases_in(start))
        loss = link.loss(bind(self.problem))
        x, value, converged = minimise(loss, link.start(start), self.tolerance, iterations)
        return Optimum(value, link.rates(x), converged)

    def loss(self, theta: Array) -> float:
        """The value that descents minimise."""
        link = self.link(phases_in(theta))
        return loss_at(link.loss(bind(self.problem)), link.start(theta))[0]

    def descend_all(
        self, thetas: Iterable[Array], jobs: int = 1, label: str | None = None
    ) -> list[Optimum]:
        """Descend from each of these starts, which have the same number of phases."""
        thetas = list(thetas)
        link = self.link(phases_in(thetas[0]))
        return parallel_map(partial(self.descend, link=link), thetas, jobs, label)


def least_squares_objective(rates: GlobalRates, weights: str = "survival") -> Objective:
    """The objective whose loss is the paper's F."""
    problem = least_squares_problem(rates, weights)
    size = float(problem.weights @ problem.observed**2)
    return Objective(problem, rates, tolerance=1e-9 * max(size, 1e-9))


def _best_first(optima: Iterable[Optimum]) -> list[Optimum]:
    return sorted(optima, key=lambda optimum: optimum.loss)


def search(
    objective: Objective,
    phases: int,
    rng: np.random.Generator,
    *,
    noisy_starts: int = 25,
    rearrangements: int = 0,
    fewer: Optimum | None = None,
    extra: Iterable[Array] = (),
    jobs: int = 1,
    label: str | None = None,
) -> list[Optimum]:
    """Every optimum found with this many phases, the best first.

    The starts are the paper's seed and ``noisy_starts`` noisy copies of it; the crude rates by
    age; ``extra``; and those grown from ``fewer``, the best fit with one phase less. After
    those, ``rearrangements`` more starts move one phase of the best fit so far.
    """
    crude, typical = objective.crude, objective.crude.typical(phases)
    seed = starts.paper_seed(objective.rates, phases)
    thetas = [seed, *(starts.noisy(seed, rng) for _ in range(noisy_starts)), *extra]
    thetas.append(starts.staged(crude, crude.age_at(np.linspace(0, 0.99, phases + 1))))
    if fewer is not None:
        thetas += [starts.embedded(fewer.theta), *starts.grown(fewer.theta, typical, rng)]
    found = _best_first(objective.descend_all(thetas, jobs, label))
    if not np.isfinite(found[0].loss):
        raise FitError(
            f"The data have probability zero, to machine precision, at all {len(found)} starts. "
            "Look for a count or an age that is far out of line with the others."
        )
    return rearrange(objective, found, rng, rearrangements, jobs)


def rearrange(
    objective: Objective, found: list[Optimum], rng: np.random.Generator, count: int, jobs: int = 1
) -> list[Optimum]:
    """``found``, with the ends of ``count`` more starts that each move one phase of the best."""
    typical = objective.crude.typical(phases_in(found[0].theta))
    for batch in np.diff([*range(0, count, 8), count]):
        thetas = [starts.rearranged(found[0].theta, typical, rng) for _ in range(batch)]
        found = _best_first(found + objective.descend_all(thetas, jobs))
    return found


def ladder(
    objective: Objective,
    phases: int,
    seed: int,
    *,
    label: str | None = None,
    rung: Callable[..., list[Optimum]] = search,
    **options: Any,
) -> Iterator[list[Optimum]]:
    """``search`` with 1, 2, ... ``phases`` phases, each grown from the best of the one before.

    A rung does not depend on how many follow it, so without a prior the best loss never rises
    with the number of phases, even between separate calls with one seed. ``rung`` may stand in
    for ``search``.
    """
    fewer = None
    with progress_bar(label, phases) as bar:
        for n in range(1, phases + 1):
            found = rung(objective, n, np.random.default_rng([seed, n]), fewer=fewer, **options)
            fewer = found[0]
            bar.update()
            yield found
