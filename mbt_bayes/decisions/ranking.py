"""Which of several options is the safest, and when that question has no honest answer."""

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.caveats import Caveat
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.decisions.outcome import NO_LOSS

_NEARLY_ALL = 0.95  # of the trees
_GENERATIONS = 2  # that a release needs in order to show whether it has taken


def _caveat(text: str, label: str) -> Caveat:
    return Caveat(text, label, {"projection"})


def chance_of_being_best(log_risks: Array) -> Array:
    """The share of trees (rows) in which each option has the lowest risk. Ties are split."""
    best = np.isclose(log_risks, log_risks.min(1, keepdims=True), rtol=1e-7, atol=0)
    return (best / best.sum(1, keepdims=True)).mean(0)


def all_alike(log_risks: Array) -> Caveat | None:
    """Why options cannot be ranked, if in nearly every tree they all fail, or none does."""
    if log_risks.shape[1] == 1:
        return None
    if (log_risks == 0).all(1).mean() >= _NEARLY_ALL:
        return _caveat(
            "Every option is all but certain to die out, so none is the safest and their order is "
            "no ranking. To see which lasts longest, give a horizon, or a nearer one.",
            "not ranked: all die out",
        )
    if np.isclose(log_risks, NO_LOSS).all(1).mean() >= _NEARLY_ALL:
        return _caveat(
            "Hardly a run was lost under any option, so none is shown to be the safest and their "
            "order is no ranking. Compare fewer founders, or a later horizon.",
            "not ranked: none dies out",
        )
    return None


def within_noise(risks: Array, errors: Array, best: int) -> NDArray[np.bool_]:
    """Which risks are above the ``best`` by less than two Monte Carlo errors of the difference."""
    return risks - risks[best] < 2 * np.hypot(errors, errors[best])


def tie(names: list[str], log_risks: Array, risks: Array, errors: Array) -> Caveat | None:
    """A caveat if the lowest risk cannot be told from another: they are equal, or within noise."""
    best = np.lexsort((-chance_of_being_best(log_risks), risks))[0]
    equal = np.isclose(log_risks, log_risks[:, [best]], rtol=1e-7, atol=0).all(0)
    near = within_noise(risks, errors, best)
    tied = [name for name, close in zip(names, equal | near, strict=True) if close]
    if len(tied) < 2:
        return None
    noisy = (near & ~equal).any()
    how = " within Monte Carlo error; more replicates may part them" if noisy else ""
    return _caveat(
        f"The lowest risk is shared by {', '.join(tied[:-1])} and {tied[-1]}{how}. Their order is "
        "no ranking: choose among them on other grounds.",
        "tie for the lowest risk",
    )


def _last_release(scenario: Scenario) -> float:
    if scenario.individual_based:
        return max(scenario.release_times, default=0.0)
    return scenario.arrivals[-1].time


def unlike(one: Scenario, other: Scenario, generation_time: float) -> Caveat | None:
    """Why the risks of two scenarios do not answer the same question, if they do not."""
    for name in ("horizon", "threshold"):
        if getattr(one, name) != getattr(other, name):
            return _caveat(
                f"Scenarios with different {name}s count different things as extinction, so they "
                f"are not ranked. Give them the same {name}.",
                f"not ranked: different {name}s",
            )
    late = max(_last_release(one), _last_release(other))
    if one.horizon is None or _last_release(one) == _last_release(other):
        return None
    left = one.horizon - late
    if left <= late and left < _GENERATIONS * generation_time:
        return _caveat(
            f"A release at time {late:g} has too little time to fail by the horizon, "
            f"{one.horizon:g}, so it looks safe whatever its merits, and is not ranked against "
            f"earlier ones. Set the horizon at least {_GENERATIONS} generations after it.",
            "not ranked: a release just before the horizon",
        )
    return None
