"""The life cycles that the package has, and which one a call's arguments name."""

from mbt_bayes.birth_flow.cycle import BirthFlow
from mbt_bayes.birth_pulse.cycle import BirthPulse
from mbt_bayes.core.life_cycle import LifeCycle
from mbt_bayes.errors import DataError

BY_NAME: dict[str, type[LifeCycle]] = {kind.name: kind for kind in (BirthFlow, BirthPulse)}


def is_auto(phases: int | LifeCycle | None, life_cycle: LifeCycle | str | None) -> bool:
    """Whether the choice is left to the data."""
    if life_cycle == "auto" and phases is not None:
        raise DataError(
            f'phases={phases} is for birth flow, and does not go with life_cycle="auto".'
        )
    return life_cycle == "auto"


def named_cycle(phases: int | LifeCycle | None, life_cycle: LifeCycle | str | None) -> LifeCycle:
    """The life cycle that ``phases`` and ``life_cycle`` name; by default the paper's."""
    if isinstance(phases, LifeCycle) and life_cycle is None:
        return phases
    cycle = BirthFlow.name if life_cycle is None else life_cycle
    if isinstance(cycle, str) and cycle in BY_NAME:
        cycle = BY_NAME[cycle]()
    if cycle == "auto":
        raise DataError(
            'life_cycle="auto" is for fit, which compares posteriors. Pass on its choice, as in '
            "life_cycle=fit.life_cycle."
        )
    if not isinstance(cycle, LifeCycle):
        names = ", ".join(f'"{name}"' for name in ("auto", *BY_NAME))
        raise DataError(f"life_cycle must be {names}, or a value of one; got {life_cycle!r}.")
    if phases is None:
        return cycle
    flow = BirthFlow(phases)  # type: ignore[arg-type]
    if cycle not in (BirthFlow(), flow):
        raise DataError(f"phases={phases} is for birth flow, and does not go with {cycle!r}.")
    return flow
