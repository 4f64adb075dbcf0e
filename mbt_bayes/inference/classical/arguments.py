"""From a call's arguments to an estimator, and to the optimiser that will apply it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

from mbt_bayes.birth_flow.search.priors import Priors
from mbt_bayes.birth_flow.search.times import EventTimes
from mbt_bayes.core.known import KnownSurvival, checked_known
from mbt_bayes.core.life_cycle import LifeCycle
from mbt_bayes.core.optimiser import NAMES, Estimator, Optimiser
from mbt_bayes.core.pseudo_likelihood import Weighting, checked_weighting
from mbt_bayes.core.tables import PRIOR_DECIDES, Data, check_data
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import DataError, whole_number

PriorChoice = Priors | Literal["flat"] | None


def optimiser_of(cycle: LifeCycle, known: Sequence[KnownSurvival] = ()) -> Optimiser:
    """The life cycle's own, if that will do; or else the one that works from its PyMC model."""
    own = cycle.optimiser()
    if own is not None and (own.takes_known or not known):
        return own
    from mbt_bayes.inference.classical.from_model.optimiser import ModelOptimiser

    return ModelOptimiser()


def default_kind(
    data: Data, cycles: Sequence[LifeCycle], known: Sequence[KnownSurvival] = ()
) -> str:
    """The paper's estimator for such data, if every life cycle has it; otherwise the MAP."""
    optimisers = [optimiser_of(cycle) for cycle in cycles]
    if isinstance(data, LifeVectors):
        needs_prior = any(cycle.why_no_mle() for cycle in cycles)
        lacks_known = known and not all(optimiser.takes_known for optimiser in optimisers)
        return "map" if needs_prior or lacks_known else "mle"
    squares = not known and all(optimiser.least_squares for optimiser in optimisers)
    return "least_squares" if squares else "map"


def checked_estimator(
    data: Data,
    cycles: Sequence[LifeCycle],
    kind: str | None,
    *,
    priors: PriorChoice = None,
    weighting: Weighting | None = None,
    known: Sequence[KnownSurvival] = (),
    starts: int = 25,
) -> Estimator:
    """The estimator that these arguments name, if it suits the data and all the life cycles."""
    kind = default_kind(data, cycles, known) if kind is None else kind
    check_data(data, PRIOR_DECIDES if kind == "map" else "nothing shapes the {curve} curve")
    if kind not in tuple(NAMES):
        raise DataError(f"estimator must be one of {', '.join(NAMES)}; got {kind!r}.")
    if kind == "mle" and not isinstance(data, LifeVectors):
        raise DataError(
            "A table of rates has no likelihood to maximise; use least squares or the MAP."
        )
    if kind != "map" and priors is not None:
        raise DataError('priors apply only with estimator="map".')
    checked_weighting(data.to_rates() if kind == "least_squares" else data, weighting)
    flat = isinstance(priors, str) and priors == "flat"
    if kind == "map" and not flat:
        for cycle in cycles:
            cycle.checked_priors(priors)
    starts = whole_number("starts", starts, 0, 100_000)
    estimator = Estimator(
        kind, None if flat else priors, weighting, checked_known(known), flat, starts
    )
    check_suits(estimator, cycles)
    return estimator


class Settled(NamedTuple):
    """An estimator, the life cycles with their choices made, and a sentence on each choice."""

    estimator: Estimator
    cycles: list[LifeCycle]
    notes: tuple[str, ...]


def settle(
    estimator: Estimator,
    cycles: Sequence[LifeCycle],
    data: Any,
    seed: int,
    jobs: int,
    *,
    by_default: bool = False,
) -> Settled:
    """Make the life cycles' choices from the data, which may show that one has no MLE.

    An estimator that was chosen ``by_default`` then gives way to the MAP. Any other is refused.
    """
    settled: list[LifeCycle] = []
    notes: list[str] = []
    for cycle in cycles:
        optimiser = optimiser_of(cycle, estimator.known)
        if isinstance(data, EventTimes) and not optimiser.exact_ages:
            raise DataError(
                f"The life cycle {cycle.name} counts in age classes, so it cannot use exact ages. "
                "Give it times.to_lives(width)."
            )
        chosen, said = optimiser.settled(cycle, estimator, data, seed, jobs)
        settled.append(chosen)
        notes.extend(said)
    if by_default and any(cycle.why_no_mle() for cycle in settled):
        estimator = replace(estimator, kind="map")
    check_suits(estimator, settled)
    return Settled(estimator, settled, tuple(dict.fromkeys(notes)))


def check_suits(estimator: Estimator, cycles: Sequence[LifeCycle]) -> None:
    """Refuse an estimator that one of the life cycles does not have."""
    if estimator.kind == "least_squares":
        _check_least_squares(estimator, cycles)
    if estimator.has_prior:
        return
    for cycle in cycles:
        if estimator.known and not optimiser_of(cycle).takes_known:
            raise DataError(
                f"Under {cycle.name}, a known survival (known=) needs the prior: use fit, fit_map "
                'or estimator="map".'
            )
        if reason := cycle.why_no_mle():
            raise DataError(
                f"This {cycle.name} model cannot be fitted without its prior, as {reason}. The "
                'posterior (fit) and its mode (fit_map, or estimator="map") use the prior.'
            )


def _check_least_squares(estimator: Estimator, cycles: Sequence[LifeCycle]) -> None:
    if estimator.weighting is not None and estimator.weighting.scale is not None:
        raise DataError('Least squares has no scale; that applies with estimator="map".')
    if estimator.known:
        raise DataError('Least squares cannot weigh a known survival; use estimator="map".')
    for cycle in cycles:
        if not optimiser_of(cycle).least_squares:
            raise DataError(
                f"Least squares does not apply to {cycle.name}: it fits mean rates alone, which "
                "leave the spread of litters, and so extinction, undetermined. Use fit_map, or "
                'estimator="map".'
            )
