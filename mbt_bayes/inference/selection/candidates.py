"""The models that are compared, and the names of their rows."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from mbt_bayes.core.exact_lives import why_inexact
from mbt_bayes.core.life_cycle import LifeCycle
from mbt_bayes.errors import MAX_PHASES, DataError, whole_number
from mbt_bayes.life_cycles import named_cycle

Named = LifeCycle | str
Choice = Named | Sequence[Named] | Mapping[str, Named] | None

USUAL_PHASES = range(1, 9)
_FLOW = named_cycle(None, None)  # with its number of phases left open


class Candidates(NamedTuple):
    """Life cycles, and an index: of numbers of phases if that is all that differs, or of names."""

    cycles: list[LifeCycle]
    index: pd.Index

    @property
    def rivals(self) -> list[LifeCycle]:
        """Those that are not birth flow."""
        return [cycle for cycle in self.cycles if cycle.name != _FLOW.name]

    def suited_to(self, data: object) -> tuple["Candidates", list[str]]:
        """Without birth flow, if it cannot use these data and has a rival; and a note if so."""
        if not (self.rivals and (cause := why_inexact(data))):
            return self, []
        kept = [cycle.name != _FLOW.name for cycle in self.cycles]
        note = f"Birth flow is left out, as it cannot use {cause}."
        if sum(kept) == 1:
            note += " To compare formulas of birth pulse, give select_phases a list of them."
        return Candidates(self.rivals, self.index[kept]), [] if all(kept) else [note]


def candidates_of(phases: Iterable[int], life_cycle: Choice) -> Candidates:
    """What ``select_phases`` compares, given these two of its arguments."""
    numbers = _checked_phases(phases)
    if isinstance(life_cycle, Mapping):
        listed = [(str(name), named_cycle(None, one)) for name, one in life_cycle.items()]
    else:
        given: Any = life_cycle if isinstance(life_cycle, list | tuple) else [life_cycle]
        listed = [("", named_cycle(None, one)) for one in given]
    if not listed:
        raise DataError("life_cycle must list at least one life cycle, or be None.")
    others = [(name, cycle) for name, cycle in listed if cycle != _FLOW]
    flows = [named_cycle(n, None) for n in numbers]
    if not others:
        return Candidates(flows, pd.Index(numbers, name="phases"))

    only_these = isinstance(life_cycle, list | tuple | Mapping) and len(others) == len(listed)
    if only_these and phases is USUAL_PHASES:
        flows = []
    rows = [("", flow) for flow in flows if ("", flow) not in others] + others
    names = _distinct([name or cycle.describe() for name, cycle in rows])
    return Candidates([cycle for _, cycle in rows], pd.Index(names, name="model"))


def _checked_phases(phases: Iterable[int]) -> list[int]:
    listed = list(phases) if isinstance(phases, Iterable) else []
    if not listed:
        raise DataError(
            f"phases must list the numbers to try, as range(1, 9) does; got {phases!r}."
        )
    return sorted({whole_number("phases", n, 1, MAX_PHASES) for n in listed})


def _distinct(names: list[str]) -> list[str]:
    """Number those that repeat, in their order."""
    return [
        f"{name} ({names[: i + 1].count(name)})" if names.count(name) > 1 else name
        for i, name in enumerate(names)
    ]
