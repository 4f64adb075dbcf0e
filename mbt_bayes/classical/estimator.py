"""The three point estimators as one recipe, which fits, folds and replicates all follow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from mbt_bayes.birth_flow.numerics.objective import RatesProblem, log_likelihood
from mbt_bayes.birth_flow.search.density import posterior_objective
from mbt_bayes.birth_flow.search.optimise import (
    Objective,
    Optimum,
    ladder,
    least_squares_objective,
    rearrange,
    search,
)
from mbt_bayes.birth_flow.search.priors import Priors, checked_priors
from mbt_bayes.birth_flow.search.starts import one_phase_a_class, staged
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import DataError, whole_number
from mbt_bayes.estimate.pseudo import Weighting, checked_weighting
from mbt_bayes.estimate.tables import PRIOR_DECIDES, Data, check_data

NAMES = {"mle": "MLE", "map": "MAP", "least_squares": "least squares"}
PriorChoice = Priors | Literal["flat"] | None

_SAME_LOG_DENSITY = 0.05
_SAME_SQUARES = 0.01  # relative
_NEGLIGIBLE = 1e-6  # of a typical rate
_SECOND_LOOK = 16  # more starts, when only one has found the best value
_TALLEST_LADDER = 10  # for tables; above it, growing from fewer phases costs more than it finds


def with_exact_zeros(objective: Objective, optimum: Optimum) -> Optimum:
    """Put at zero the rates that a descent without a prior has left a hair above it."""
    if objective.prior is not None:
        return optimum
    theta = optimum.theta
    scale = objective.link((len(theta) + 1) // 3).scale
    snapped = np.where(theta < _NEGLIGIBLE * scale, 0.0, theta)
    before, after = (log_likelihood(objective.problem, rates)[0] for rates in (theta, snapped))
    return optimum._replace(theta=snapped) if after >= before - objective.tolerance else optimum


@dataclass(frozen=True)
class Estimator:
    """A way of turning data into one tree.

    Parameters
    ----------
    kind
        A key of ``NAMES``.
    priors
        Those of a MAP; None for flat ones, and for the other kinds.
    weighting
        For a table, and for least squares.
    starts
        The number of noisy copies of the paper's seed.
    """

    kind: str
    priors: Priors | None = None
    weighting: Weighting | None = None
    starts: int = 25

    @classmethod
    def checked(
        cls,
        data: Data,
        kind: str | None,
        priors: PriorChoice = None,
        weighting: Weighting | None = None,
        starts: int = 25,
    ) -> Estimator:
        """The estimator that these arguments name; by default the paper's, for such data."""
        check_data(data, PRIOR_DECIDES if kind == "map" else "nothing shapes the {curve} curve")
        individual = isinstance(data, LifeVectors)
        kind = ("mle" if individual else "least_squares") if kind is None else kind
        if kind not in tuple(NAMES):
            raise DataError(f"estimator must be one of {', '.join(NAMES)}; got {kind!r}.")
        if kind == "mle" and not individual:
            raise DataError(
                "A table of rates has no likelihood to maximise; use least squares or the MAP."
            )
        if kind != "map" and priors is not None:
            raise DataError('priors apply only with estimator="map".')
        checked_weighting(data.to_rates() if kind == "least_squares" else data, weighting)
        if kind == "least_squares" and weighting is not None and weighting.scale is not None:
            raise DataError('Least squares has no scale; that applies with estimator="map".')
        flat = kind != "map" or (isinstance(priors, str) and priors == "flat")
        chosen = None if flat else checked_priors(priors)  # type: ignore[arg-type]
        return cls(kind, chosen, weighting, whole_number("starts", starts, 0, 100_000))

    @property
    def is_least_squares(self) -> bool:
        """Whether the loss is F, or a multiple of it, as a MAP's is with nothing added."""
        weighting = self.weighting or Weighting()
        shared = weighting.scale is not None and np.ptp(weighting.scale) == 0
        plain = self.priors is None and shared and not weighting.totals
        return self.kind == "least_squares" or bool(plain)

    def objective(self, data: Data, phases: int) -> Objective:
        """What is minimised."""
        if self.is_least_squares:
            return least_squares_objective(data.to_rates(), (self.weighting or Weighting()).weights)
        objective = posterior_objective(data, phases, self.priors, self.weighting)
        if self.priors is None and not isinstance(data, LifeVectors):
            # A table's scales may be the user's, and then the loss has any size at all.
            size = objective.problem.weights @ objective.problem.observed**2
            objective = replace(objective, tolerance=min(objective.tolerance, 1e-9 * size))
        return objective

    def same_within(self, best: float) -> float:
        """How far above the best loss another still counts as the same."""
        return _SAME_SQUARES * best + 1e-12 if self.is_least_squares else _SAME_LOG_DENSITY

    def at_best(self, found: Sequence[Optimum]) -> int:
        """How many of these descents, the best first, reached the best value."""
        best = found[0].loss
        return sum(optimum.loss <= best + self.same_within(best) for optimum in found)

    def climb(
        self,
        objective: Objective,
        wanted: Sequence[int],
        seed: int,
        jobs: int = 1,
        label: str | None = None,
    ) -> list[list[Optimum]]:
        """The optima for each wanted number of phases; none depends on which others are wanted."""
        table = isinstance(objective.problem, RatesProblem)
        top = max((n for n in wanted if n <= _TALLEST_LADDER or not table), default=0)
        rungs = list(ladder(objective, top, seed, label=label, rung=self._rung, jobs=jobs))
        return [
            rungs[n - 1]
            if n <= top
            else self._rung(objective, n, np.random.default_rng([seed, n]), None, jobs, label)
            for n in wanted
        ]

    def optima(self, data: Data, wanted: Sequence[int], seed: int) -> list[list[Optimum]]:
        """``climb``, from the data."""
        if isinstance(data, LifeVectors) or self.is_least_squares:
            return self.climb(self.objective(data, 1), wanted, seed)
        # The scales of a table's pseudo-likelihood depend on the number of phases.
        return [self.climb(self.objective(data, n), [n], seed)[0] for n in wanted]

    def _rung(
        self,
        objective: Objective,
        phases: int,
        rng: np.random.Generator,
        fewer: Optimum | None,
        jobs: int,
        label: str | None = None,
    ) -> list[Optimum]:
        """``search``, with the old model as a start, a second look, and a polish of the best."""
        rates, crude = objective.rates, objective.crude
        if phases == len(rates):
            old = one_phase_a_class(rates)
        else:  # the same number of classes in each phase
            edges = np.append(crude.ages, crude.span)
            places = np.linspace(0, len(rates), phases + 1)
            old = staged(crude, np.interp(places, np.arange(len(edges)), edges))
        found = search(
            objective,
            phases,
            rng,
            noisy_starts=self.starts,
            fewer=fewer,
            extra=[old],
            jobs=jobs,
            label=label,
        )
        if self.at_best(found) == 1:
            found = rearrange(objective, found, rng, _SECOND_LOOK, jobs)
        polished = replace(objective, tolerance=1e-6 * objective.tolerance).descend(found[0].theta)
        if polished.loss <= found[0].loss:
            gain = found[0].loss - polished.loss
            settled = found[0].converged and gain < self.same_within(polished.loss)
            found[0] = polished._replace(converged=polished.converged or settled)
        return [with_exact_zeros(objective, found[0]), *found[1:]]
