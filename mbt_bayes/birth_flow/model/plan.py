"""What birth flow tells the sampler: where its modes lie, and in which coordinates to move."""

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_flow.model.default import default_model
from mbt_bayes.birth_flow.model.prior import RatePrior, SoftenedPrior
from mbt_bayes.birth_flow.numerics.objective import RatesProblem, log_likelihood
from mbt_bayes.birth_flow.numerics.theta import phases_in
from mbt_bayes.birth_flow.search.density import posterior_objective
from mbt_bayes.birth_flow.search.optimise import Objective, ladder, search
from mbt_bayes.birth_flow.search.priors import checked_priors
from mbt_bayes.birth_flow.tree.matrices import split_rates
from mbt_bayes.core.known import KnownSurvival
from mbt_bayes.core.life_cycle import FitInputs, SamplingPlan

_MOST_RUNGS = 12  # beyond this, growing a fit phase by phase costs more than it finds
_FAR_BELOW = 25.0  # log-units; a peak so far under the highest is not even measured
_SAME_PEAK = 0.15  # in every log-rate
_KNEE = 4.0  # standard deviations of a rate, with the others held fixed
_NO_KNEE = 1e50
_STARTS_WITH_KNOWN = 60


def _knees(problem: RatesProblem, theta: Array) -> Array:
    """The size at which the table starts to notice each birth and death rate."""
    slope = log_likelihood(problem, theta)[1]
    shifted = [log_likelihood(problem, theta + step)[1] for step in np.diag(1e-4 * theta)]
    curvature = abs(np.diagonal(shifted) - slope) / (1e-4 * theta) + slope**2
    knees = _KNEE / np.sqrt(curvature + _NO_KNEE**-2)
    knees[: phases_in(theta) - 1] = _NO_KNEE
    return knees


def _peaks(objective: Objective, prior: RatePrior, seed: int, jobs: int) -> list[Array]:
    """The rates at the distinct high peaks that a few hundred starts lead to, the best first."""
    rng, phases, fewer = np.random.default_rng(seed), phases_in(prior.mean), None
    if 1 < phases <= _MOST_RUNGS:
        *_, (fewer, *_) = ladder(objective, phases - 1, seed, noisy_starts=10, jobs=jobs)
    rearrangements = min(20 * (phases - 1), 160)
    optima = search(
        objective,
        phases,
        rng,
        rearrangements=rearrangements,
        fewer=fewer,
        extra=prior.draw(rng, 25),
        jobs=jobs,
    )
    peaks: list[Array] = []
    for optimum in optima:
        seen = any(abs(np.log(optimum.theta / peak)).max() < _SAME_PEAK for peak in peaks)
        if not seen and optimum.loss < optima[0].loss + _FAR_BELOW:
            peaks.append(optimum.theta)
    return peaks


def _with_juveniles(theta: Array, fact: KnownSurvival) -> list[Array]:
    """Rates with a new first phase that has this survival, in place of each phase in turn."""
    gamma, lam, mu = split_rates(theta)
    leaving = 2 / fact.age
    juvenile = leaving, 1e-2 * lam.mean(), leaving * (1 / fact.estimate - 1)
    return [
        np.concatenate(
            [
                np.append(first, np.delete(rates, min(phase, len(rates) - 1)))
                for first, rates in zip(juvenile, (gamma, lam, mu), strict=True)
            ]
        )
        for phase in range(len(lam) if len(gamma) else 0)
    ]


def sampling_plan(inputs: FitInputs, phases: int, seed: int, jobs: int) -> SamplingPlan:
    """The search is that of the point fits, which compiles no graph; the sampler polishes."""
    priors, prior = checked_priors(inputs.priors), RatePrior.of(inputs, phases)
    objective = posterior_objective(inputs.data, phases, priors, inputs.weighting)
    peaks, problem = _peaks(objective, prior, seed, jobs), objective.problem
    for fact in inputs.known:  # the search knew only the data
        peaks += [theta for peak in peaks[:5] for theta in _with_juveniles(peak, fact)]
        peaks += list(prior.draw(np.random.default_rng([seed, len(peaks)]), _STARTS_WITH_KNOWN))
    if isinstance(problem, RatesProblem):
        prior = SoftenedPrior(prior.mean, prior.factor, _knees(problem, peaks[0]))
        model = default_model(inputs, phases, prior=prior, table=problem)
        target_accept = 0.9  # a table's tight totals bend its posterior
    else:
        model, target_accept = default_model(inputs, phases, tallied=True), 0.8
    starts = [prior.start_at(theta) for theta in peaks]
    return SamplingPlan(model, starts, target_accept, prior_starts=0, standardised=True)
