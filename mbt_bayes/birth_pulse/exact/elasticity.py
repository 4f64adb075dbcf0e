"""How R0, growth and extinction answer to a small change in one rate at some ages.

Each output solves an equation of the form "sum over a life of mass times gain". A change in one
class is weighted by the mass that reaches it, and by the value of what is gained or lost there,
so one pass forward and one back give every class. Only a class's own rates are differenced.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.exact import extinction
from mbt_bayes.birth_pulse.exact.base import Solver
from mbt_bayes.birth_pulse.exact.chain import Chain, a_class_older, times
from mbt_bayes.birth_pulse.exact.growth import LEAST_GAP, pruned
from mbt_bayes.birth_pulse.exact.schedule import Schedule, ratio
from mbt_bayes.birth_pulse.litters import Index
from mbt_bayes.simulation.life import RESTING

NUDGE = 1e-5  # in the log of the hazard
_IMAGINARY = 1e-20


class Nudged(NamedTuple):
    """A schedule with every hazard a little lower, and a little higher."""

    lower: Schedule
    higher: Schedule

    def slope(self, of: Callable[[Schedule], Array]) -> Array:
        """The derivative by the log of the hazard."""
        return (of(self.higher) - of(self.lower)) / (2 * NUDGE)

    def of_survivors(self, schedule: Schedule, decay: Array, value: Array) -> Array:
        """That of the worth of survivors, who have ``value`` and are scaled by exp(-``decay``)."""
        steps = Chain.decaying(decay, schedule.transitions.moves).steps
        return -self.slope(lambda s: s.hazard)[:, None] * times(steps, a_class_older(value))


class Response(NamedTuple):
    """The elasticity for some ages is the sum over them of mass times ``gains``, over ``scale``."""

    chain: Chain
    gains: Array
    scale: Array

    def between(self, starts: Array, ends: Array) -> Array:
        """(ranges, trees)."""
        return ratio(self.chain.between(self.gains, starts, ends, 0.0), self.scale) + 0.0


def of_net_reproduction(schedule: Schedule, nudged: Nudged | None) -> Response:
    """Of log R0, to mortality if ``nudged`` is given, and otherwise to fertility."""
    value, gains = schedule.daughters_to_come, schedule.daughters
    if nudged:
        gains = nudged.slope(lambda s: s.daughters)
        gains += nudged.of_survivors(schedule, schedule.hazard, value)
    return Response(schedule.life, gains, value[0, RESTING])


def of_growth(schedule: Schedule, nudged: Nudged | None, growth: Array) -> Response:
    """Of r per class: the change in Euler and Lotka's sum, over minus its slope in r."""
    schedule = pruned(schedule)

    def discounted(some: Schedule) -> Array:
        return some.daughters * some.discount(growth)[:, None]

    births, decay = discounted(schedule), schedule.hazard + growth
    # Where survivors in the last class set r, nothing matters but that class's survival. Giving
    # it the only births, and leaving no decay before it, makes the same formula say so.
    lingering = growth < -schedule.hazard[-1] + 2 * LEAST_GAP
    births[:-1, :, lingering], births[-1, :, lingering], decay[:-1, lingering] = 0.0, 1.0, 0.0
    chain = Chain.decaying(decay, schedule.transitions.moves)
    value = chain.remaining(births)
    waited = births * schedule.delay(growth)[:, None] + times(chain.steps, a_class_older(value))
    if nudged:
        gains = nudged.slope(discounted) + nudged.of_survivors(schedule, decay, value)
    else:
        gains = np.where(lingering, 0.0, births)
    return Response(chain, gains, chain.total(waited))


def of_extinction(schedule: Schedule, nudged: Nudged | None, u: Array) -> Response:
    """Of log(1 - u), where u = Y(u) is a newborn's chance of persistence: du = dY / (1 - Y')."""
    chain, value = extinction.persistence(schedule, u)

    def by_daughters(some: Schedule, chance: NDArray) -> NDArray:
        founds, and_survives = some.transitions.successes(some.through_daughters(chance))
        return founds - times(and_survives, a_class_older(value))

    # A complex step leaves no rounding in Y', which is close to 1 when R0 is.
    by_chance = by_daughters(schedule, u + 1j * _IMAGINARY).imag / _IMAGINARY
    if nudged:
        gains = nudged.slope(lambda s: by_daughters(s, u))
        gains += nudged.of_survivors(schedule, schedule.hazard, value)
    else:
        gains = u * by_chance  # thinning the daughters is thinning their chance
    scale = np.where(u > 0, (1 - chain.total(by_chance)) * (1 - u), np.inf)
    return Response(chain, -gains, scale)


def elasticities(solver: Solver, output: str, rate: str, starts: Array, ends: Array) -> Array:
    """Of one output to "mortality" or "fertility" in each range of classes: (trees, ranges)."""

    def of_some(schedule: Schedule, rows: Index) -> Array:
        nudged = None
        if rate == "mortality":
            nudged = Nudged(*(solver.schedule(rows, np.exp(sign * NUDGE)) for sign in (-1, 1)))
        if output == "growth_rate":
            response = of_growth(schedule, nudged, solver.growth[rows])
        elif output == "extinction":
            response = of_extinction(schedule, nudged, solver.persistence[rows])
        else:
            response = of_net_reproduction(schedule, nudged)
        return response.between(starts, ends)

    return solver.each(of_some, solver.rows, extra_cells=24 + 2 * solver.rates.litters.cells)
