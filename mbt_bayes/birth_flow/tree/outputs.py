"""The methods of :class:`MBT` that describe a female's family, and the population it becomes."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_flow.tree import family, stable
from mbt_bayes.birth_flow.tree.matrices import Matrices
from mbt_bayes.core.arguments import non_negative, open_widths
from mbt_bayes.core.sizes import MAX_SIZE, Moments
from mbt_bayes.core.trees import Trees
from mbt_bayes.errors import whole_number


class PopulationOutputs(Trees):
    """Exact outputs that count daughters only. Ages and times are in the unit of the rates."""

    @property
    @abstractmethod
    def _daughters(self) -> Matrices: ...

    def extinction_by(self, times: ArrayLike, age: float = 0) -> Array:
        """The probability that the family of one female of this age has died out by each time.

        This is the distribution function of the time to extinction. It rises to
        ``extinction(age)``.
        """
        trees = self._daughters
        phases = family.phases_at(trees, age)
        return self._along(
            "times", times, lambda t: 1 - family.persistence(trees, t, phases)[..., 0]
        )

    def extinction_density(self, times: ArrayLike, age: float = 0) -> Array:
        """The density of the time to extinction, per unit of time: ``extinction_by``'s slope."""
        trees = self._daughters
        return self._along("times", times, lambda t: family.extinction_density(trees, t, age))

    def population_moments(self, times: ArrayLike, age: float = 0) -> Moments:
        """The ``mean`` and ``variance`` of the number alive at each time, from one female."""
        at = non_negative("times", times)
        both = family.moments(self._daughters, at.ravel(), age)
        return Moments(*(self._shaped(part, *at.shape) for part in both))

    def population_size(self, time: float, max_size: int, *, age: float = 0) -> Array:
        """The probabilities that 0 to ``max_size`` females are alive at ``time``.

        The family starts from one female of this age, who is counted while she lives. The absolute
        error is about 1e-8. What the probabilities lack of 1 is the chance of a larger family.
        """
        return self._distribution(time, max_size, age, births=False)

    def total_progeny(self, time: float, max_size: int, *, age: float = 0) -> Array:
        """The probabilities that 0 to ``max_size`` females are born into the family by ``time``.

        The founder is not counted. Otherwise as :meth:`population_size`.
        """
        return self._distribution(time, max_size, age, births=True)

    def _distribution(self, time: float, max_size: int, age: float, births: bool) -> Array:
        most = whole_number("max_size", max_size, 0, MAX_SIZE)
        return self._shaped(family.distribution(self._daughters, time, most, age, births), most + 1)

    def stable_age_structure(self, ages: ArrayLike, width: ArrayLike = 1.0) -> Array:
        """The long-run share of all females who are within ``width`` of each age.

        An infinite width takes in all older ages. Shares are not rescaled to the classes asked for.
        """
        trees, widths = self._daughters, open_widths(width, np.shape(ages))
        return self._along("ages", ages, lambda x: stable.age_structure(trees, x, widths))

    def reproductive_value(self, ages: ArrayLike) -> Array:
        """Fisher's value of a female of each age, a newborn's being 1; NaN if nobody breeds."""
        return self._along("ages", ages, lambda x: stable.reproductive_value(self._daughters, x))

    def remaining_life_expectancy(self, ages: ArrayLike) -> Array:
        """The mean time left to live, for a female who has reached each age."""
        return self._along("ages", ages, lambda x: stable.remaining_life(self._daughters, x))

    def elasticity(self, output: str, rate: str, ages: ArrayLike, width: ArrayLike = 1.0) -> Array:
        """The proportional change in an output, per proportional change in a rate at some ages.

        Parameters
        ----------
        output
            "net_reproduction"; "extinction", of a newborn's family; or "growth_rate". As r may be
            zero, the last is the elasticity of exp(r): the change in r itself, per unit of time.
        rate
            "mortality" (the hazard) or "fertility" (the birth rate).
        ages, width
            The rate changes within ``width`` of each age. An infinite width takes in all older
            ages. Elasticities of adjoining classes add up.
        """
        trees, widths = self._daughters, open_widths(width, np.shape(ages))
        return self._along(
            "ages", ages, lambda x: stable.elasticity(trees, output, rate, x, widths)
        )
