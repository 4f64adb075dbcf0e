"""Trees whose rates a scenario has changed, and their long-run outputs.

Age is a clock, not a phase, so a change over a range of ages gives each range its own matrices.
A life is then carried across the ranges by exponentials, and no age is mapped to a phase.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_flow.numerics import dense
from mbt_bayes.birth_flow.tree import curves, stable
from mbt_bayes.birth_flow.tree.family import pruned
from mbt_bayes.birth_flow.tree.matrices import Matrices, with_diagonal
from mbt_bayes.core.scenario_conditions import Change

_HALVINGS = 52


def some(trees: Matrices, which: Any) -> Matrices:
    """Some trees of a batch."""
    return Matrices(*(np.ascontiguousarray(part[which]) for part in trees))


def scaled(trees: Matrices, mortality: float, fertility: float) -> Matrices:
    """The same ageing, with other rates of death and birth. An added birth changes no phase."""
    trees = trees.thinned(min(fertility, 1.0))
    added = max(fertility - 1, 0.0) * trees.births
    D1, d = trees.D1 + added[:, :, None] * np.eye(added.shape[1]), mortality * trees.d
    return Matrices(trees.alpha, with_diagonal(trees.D0, d + D1.sum(-1)), D1, d)


def _bisect(too_low: Callable[[Array], Any], low: Array, high: Array) -> Array:
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        rise = too_low(middle)
        low, high = np.where(rise, middle, low), np.where(rise, high, middle)
    return (low + high) / 2


class Schedule(NamedTuple):
    """``pieces[j]`` holds from age ``starts[j]`` to the next start, and the last for ever."""

    starts: Array
    pieces: list[Matrices]

    @classmethod
    def of(cls, trees: Matrices, changes: Sequence[Change]) -> Schedule:
        """The trees under these changes. Neighbouring ranges with equal factors are one."""
        edges = {0.0, *(age for change in changes for age in change.ages)} - {math.inf}
        factors: dict[float, tuple[float, float]] = {}
        for age in sorted(edges):
            held = [change for change in changes if change.ages[0] <= age < change.ages[1]]
            both = math.prod(c.mortality for c in held), math.prod(c.fertility for c in held)
            if not factors or both != factors[max(factors)]:
                factors[age] = both
        return cls(np.array(list(factors)), [pruned(scaled(trees, *f)) for f in factors.values()])

    def until(self, age: float) -> Schedule:
        """The same for lives that are followed no further than this age."""
        count = max(int((self.starts < age).sum()), 1)
        return Schedule(self.starts[:count], self.pieces[:count])

    def _gathered(self, generator: Callable[[Matrices], Array], tail: Array, age: float) -> Array:
        """Births from ``age`` on, by phase, discounted by each piece's generator."""
        value = tail
        for j in reversed(range(len(self.pieces) - 1)):
            span = self.starts[j + 1] - max(self.starts[j], age)
            if span > 0:
                step = stable.carry(generator(self.pieces[j]), self.pieces[j].births, span)
                value = np.vecdot(step[..., :-1], value[:, None]) + step[..., -1]
        return value

    def growth_rate(self) -> Array:
        """The root of the Euler-Lotka equation, or the decay of old survivors if that is slower."""
        last = self.pieces[-1]
        if len(self.pieces) == 1:
            return curves.growth_rate(last)

        def too_low(r: Array) -> Any:
            tail = stable.total(stable.discounted(last.D, r), last.births)
            # Far below the root the discounted births overflow, which still says "too low".
            with np.errstate(over="ignore", invalid="ignore"):
                value = self._gathered(lambda piece: stable.discounted(piece.D, r), tail, 0.0)
                return ~(np.vecdot(last.alpha, value) <= 1)

        low = stable.slowest_decay(last.D)
        high = np.max([piece.births.max(-1) for piece in self.pieces], axis=0)
        return _bisect(too_low, low, np.maximum(high, low))

    def persistence(self, ages: Array, phases: Array) -> Array:
        """The probability that the family of a female of each age never dies out, (trees, ages).

        As in ``dense.persistence_probability``, the root 0 is divided out of the equation.
        """
        last = self.pieces[-1]

        def ratio(u: Array, age: float) -> Array:
            def generator(piece: Matrices) -> Array:
                return piece.D - u[:, None, None] * piece.D1

            exits, gains = last.d + u[:, None] * last.births, last.births + dense.FLOOR / u[:, None]
            return self._gathered(generator, dense.accumulate(generator(last), exits, gains), age)

        def too_low(log_u: Array) -> Any:
            return np.vecdot(last.alpha, ratio(np.exp(log_u), 0.0)) > 1

        if len(self.pieces) == 1:
            u = dense.persistence_probability(*last)
        else:
            low = np.full(len(phases), math.log(1e-12))
            u = np.exp(_bisect(too_low, low, 0 * low)) * too_low(low)
        by_phase = np.stack([ratio(np.maximum(u, 1e-30), age) for age in ages], axis=1)
        return np.minimum(u[:, None] * np.vecdot(phases, by_phase), 1.0)
