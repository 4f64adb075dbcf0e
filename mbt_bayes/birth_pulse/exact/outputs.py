"""The methods of stepped trees that describe a female's family, and the population it becomes."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.exact import elasticity, growth
from mbt_bayes.birth_pulse.exact.base import (
    MOST_CELLS,
    Factors,
    SteppedBase,
    in_classes,
    whole_classes,
)
from mbt_bayes.birth_pulse.exact.dynamics import SteppedDynamics, follow
from mbt_bayes.birth_pulse.exact.elasticity import NUDGE, Nudged
from mbt_bayes.birth_pulse.exact.family import Family, Founders
from mbt_bayes.birth_pulse.exact.laws import Index
from mbt_bayes.birth_pulse.exact.schedule import Schedule
from mbt_bayes.core.arguments import check_elasticity, non_negative, one_number, open_widths
from mbt_bayes.core.dynamics import Dynamics
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.core.sizes import MAX_SIZE, Moments, from_log, inverted
from mbt_bayes.errors import whole_number


def _distribution(family: Family, founder: Founders, span: Array, most: int, births: bool) -> Array:
    """P(0) to P(most) of the number alive, or of the births so far: (sizes, trees)."""
    classes, trees = family.same_step.shape
    side_by_side = max(MOST_CELLS // (4 * classes * family.schedule.laws.cells), 1)

    def generating(circle: NDArray) -> NDArray:
        values = np.empty(trees * len(circle), complex)
        for first in range(0, len(values), side_by_side):
            pairs = np.arange(first, min(first + side_by_side, len(values)))
            tree, z = pairs // len(circle), circle[pairs % len(circle)]
            per_female, per_birth = (np.ones_like(z), z) if births else (z, np.ones_like(z))
            she = founder._replace(phases=founder.phases[..., tree])
            values[pairs] = family.of_trees(tree).generating(she, span, per_female, per_birth)[0, 0]
        return 1 - values.reshape(trees, len(circle))

    return inverted(generating, most).T


class SteppedOutputs(SteppedBase):
    """Exact outputs that count daughters only. Ages and times are in the unit of ``step``.

    A family is counted at the start of each class, before its births, so at time 0 it is the
    founder alone. Any other time, or age of a founder, stands for the class that holds it.
    """

    def _dynamics(self, scenario: Scenario) -> Dynamics:
        return SteppedDynamics(self, scenario)

    def _steps(self, times: ArrayLike) -> Array:
        return whole_classes(times, self.step)

    def _family(self, output: Callable[[Family, Founders], Array], age: float) -> Array:
        ages = np.array([one_number("age", age)])
        return self._if_breeding(follow(self, output, ages, self._growth))

    def _still_there(self, spans: Array, age: float) -> Array:
        return self._family(partial(Family.lasting, spans=spans), age)[..., 0]

    def extinction_by(self, times: ArrayLike, age: float = 0) -> Array:
        """The probability that the family of one female of this age has died out by each time.

        It rises to ``extinction(age)``, by a jump at the end of each class.
        """
        return self._along("times", times, lambda t: 1 - self._still_there(self._steps(t), age))

    def extinction_density(self, times: ArrayLike, age: float = 0) -> Array:
        """The probability of dying out during the class that holds each time, over its length."""

        def density(t: Array) -> Array:
            spans = np.append(self._steps(t), self._steps(t) + 1)
            before, after = np.split(self._still_there(spans, age), 2, axis=1)
            return np.maximum(before - after, 0) / self.step

        return self._along("times", times, density)

    def population_moments(self, times: ArrayLike, age: float = 0) -> Moments:
        """The ``mean`` and ``variance`` of the number alive at each time, from one female.

        They are counted at the start of the class that holds the time, before its births.
        """
        at = non_negative("times", times)
        logs = self._family(partial(Family.log_moments, spans=self._steps(at.ravel())), age)
        return Moments(*(self._shaped(from_log(logs[:, k]), *at.shape) for k in (0, 1)))

    def population_size(self, time: float, max_size: int, *, age: float = 0) -> Array:
        """The probabilities that 0 to ``max_size`` females are alive at ``time``.

        The family starts from one female of this age, who is counted while she lives. The count is
        at the start of the class that holds the time, before its births. The absolute error is
        about 1e-10. What the probabilities lack of 1 is the chance of a larger family.
        """
        return self._counted(time, max_size, age, births=False)

    def total_progeny(self, time: float, max_size: int, *, age: float = 0) -> Array:
        """The probabilities that 0 to ``max_size`` females are born into the family by ``time``.

        The founder is not counted. Otherwise as :meth:`population_size`.
        """
        return self._counted(time, max_size, age, births=True)

    def _counted(self, time: float, max_size: int, age: float, births: bool) -> Array:
        most = whole_number("max_size", max_size, 0, MAX_SIZE)
        span = self._steps([one_number("time", time)])
        output = partial(_distribution, span=span, most=most, births=births)
        return self._shaped(self._family(output, age), most + 1)

    def _over_ranges(
        self, ages: ArrayLike, width: ArrayLike | None, output: Callable[[Array, Array], Array]
    ) -> Any:
        """``output(starts, ends)``, of the ranges of ages in classes."""
        widths = open_widths(self.step if width is None else width, np.shape(ages))

        def of_ages(x: Array) -> Array:
            ranges = in_classes([x, x + widths], self.step)
            return self._if_breeding(output(*ranges))

        return self._along("ages", ages, of_ages)

    def stable_age_structure(self, ages: ArrayLike, width: ArrayLike | None = None) -> Array:
        """The long-run share of all females who are within ``width`` of each age.

        With births at the start of a class, this is the count just after them, so class 0 holds
        every newborn, as in a post-breeding Leslie matrix. With births spread, it is the count at
        any moment. The default width is one class; a part of a class has that part of its females,
        and an infinite width takes in all older ages. Shares are not rescaled to the classes asked
        for.
        """

        def shares(starts: Array, ends: Array) -> Array:
            return self._each(partial(growth.age_structure, starts=starts, ends=ends), self._growth)

        return self._over_ranges(ages, width, shares)

    def reproductive_value(self, ages: ArrayLike) -> Array:
        """Fisher's value of a female of each age, a newborn's being 1; NaN if nobody breeds.

        She is at the start of the class that holds her age, with its births still to come.
        """
        return self._if_breeding(self._curve(ages, growth.reproductive_value, self._growth))

    def remaining_life_expectancy(self, ages: ArrayLike) -> Array:
        """The mean time left to live, for a female who has reached each age."""
        return self._curve(ages, Schedule.remaining_life) * self.step

    def elasticity(
        self, output: str, rate: str, ages: ArrayLike, width: ArrayLike | None = None
    ) -> Array:
        """The proportional change in an output, per proportional change in a rate at some ages.

        Parameters
        ----------
        output
            "net_reproduction"; "extinction", of a newborn's family; or "growth_rate". As r may be
            zero, the last is the elasticity of exp(r): the change in r itself, per unit of time.
        rate
            "mortality" (the hazard) or "fertility" (the share of the young that count).
        ages, width
            The rate changes within ``width`` of each age; by default, in one class. A part of a
            class has that part of its elasticity, and an infinite width takes in all older ages.
            Elasticities of adjoining classes add up.
        """
        check_elasticity(output, rate)

        def of_some(schedule: Schedule, rows: Index, starts: Array, ends: Array) -> Array:
            nudged = self._nudged(rows) if rate == "mortality" else None
            if output == "growth_rate":
                response = elasticity.of_growth(schedule, nudged, self._growth[rows])
                return response.between(starts, ends) / self.step
            if output == "extinction":
                response = elasticity.of_extinction(schedule, nudged, self._lasting[rows])
                return response.between(starts, ends)
            return elasticity.of_net_reproduction(schedule, nudged).between(starts, ends)

        def of_ranges(starts: Array, ends: Array) -> Array:
            output = partial(of_some, starts=starts, ends=ends)
            return self._each(output, self._rows, extra_cells=2 * self._sample.cells)

        return self._over_ranges(ages, width, of_ranges)

    def _nudged(self, rows: Index) -> Nudged:
        hazard, fertility = self._unchanged
        factors = [Factors(hazard * np.exp(sign * NUDGE), fertility) for sign in (-1, 1)]
        return Nudged(*(self._schedule(rows, one) for one in factors))
