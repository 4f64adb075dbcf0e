"""The trees of birth pulse, and every output that they give."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.dynamics.pulse import PulseDynamics
from mbt_bayes.birth_pulse.exact import growth, lives
from mbt_bayes.birth_pulse.exact.base import Births, Solver, in_classes, whole_classes
from mbt_bayes.birth_pulse.exact.elasticity import elasticities
from mbt_bayes.birth_pulse.exact.extinction import persistence_by_age
from mbt_bayes.birth_pulse.exact.family import Family, Founders
from mbt_bayes.birth_pulse.exact.schedule import Schedule
from mbt_bayes.birth_pulse.probabilities import checked_rates
from mbt_bayes.birth_pulse.rates import PulseRates
from mbt_bayes.core.arguments import (
    check_elasticity,
    checked_width,
    non_negative,
    one_number,
    open_widths,
)
from mbt_bayes.core.lives import Histories, Kernels, flatten
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.core.sizes import MAX_SIZE, Moments, from_log
from mbt_bayes.core.trees import Trees
from mbt_bayes.data.limits import MAX_CELLS, MAX_CLASSES, MAX_COUNT
from mbt_bayes.data.lives import UNKNOWN, LifeVectors
from mbt_bayes.data.rates import checked_share
from mbt_bayes.errors import DataError, whole_number

_OF_BIRTH_FLOW = frozenset({"gamma", "lam", "mu", "alpha", "D0", "D1", "d"})


@dataclass(frozen=True, eq=False, repr=False)
class PulseTrees(Trees):
    """One tree of birth pulse, or a batch of them.

    In each age class a female may die before the season; if not, she breeds or does not, and may
    die after it. Her phase, resting (0) or bred (1), remembers whether she has lately bred. The
    last class's rates hold at all older ages.

    Survival falls at a constant hazard within a class. For births and families, an age or a time
    stands for the start of the class that holds it, before that class's births.

    If years are good and bad, curves, totals and simulated lives are those of the mean year, whose
    chances of surviving and of breeding are the averages over years. Projections draw the years.

    Parameters
    ----------
    shape
        The axes of the batch; ``()`` for one tree.
    rates
        With the batch flattened to one axis.
    step
        The length of a class, in the unit of ages and times.
    births
        With "start", young are born as a class begins, and it is their own class 0. Young of a
        mother in class 0 are dated at its end, so that nobody breeds in the instant of her birth.
        With "spread", young are born at a steady rate through the class while their mother lives.
        Families are still followed in steps: a daughter starts her class 0 at the start or the end
        of the class of her birth, with the chances that keep the growth rate as it is.
    daughter_share
        Share of births that are daughters, unless the rates estimate it.
    """

    shape: tuple[int, ...]
    rates: PulseRates
    _: KW_ONLY
    step: float = 1.0
    births: Births = "start"
    daughter_share: float = 1.0

    def __post_init__(self) -> None:
        checked_share(self.daughter_share)
        if self.births not in get_args(Births):
            raise DataError(f'births must be "start" or "spread"; got {self.births!r}.')
        if not (isinstance(self.step, int | float | np.number) and 0 < self.step < np.inf):
            raise DataError(f"step must be a positive length of time; got {self.step!r}.")

    @staticmethod
    def from_probabilities(
        mortality: ArrayLike,
        breeding: ArrayLike,
        litter: ArrayLike = 1.0,
        *,
        litter_sizes: ArrayLike | None = None,
        regularity: ArrayLike = 1000.0,
        early: ArrayLike = 0.0,
        memory: ArrayLike = 0.0,
        rest: ArrayLike = 1.0,
        step: float = 1.0,
        births: Births = "start",
        daughter_share: float = 1.0,
    ) -> PulseTrees:
        """Trees from rates by age class, the last of which holds for ever after.

        Leading axes make a batch. One number stands for every class.

        Parameters
        ----------
        mortality : (..., classes)
            The probability of dying in each class. End it with 1 to set a greatest age.
        breeding : (..., classes)
            The probability that a resting female breeds, if she lives to the season.
        litter : (..., classes)
            The mean number of young of a female who breeds, at least 1.
        litter_sizes : (sizes,) or (..., classes, sizes)
            In place of ``litter``: the probabilities of a litter of 1, 2, 3 and so on.
        regularity : (...)
            Young beyond the first are negative binomial with this shape. The default is as good
            as Poisson, and a smaller one makes litters vary more.
        early : (...)
            The share of a class's hazard that falls before the season.
        memory : (...)
            What having bred adds to the log odds of breeding.
        rest : (...)
            The probability that a class without breeding ends that memory.
        step, births, daughter_share
            As for the class.
        """
        shape, rates = checked_rates(
            mortality, breeding, litter, litter_sizes, regularity, early, memory, rest
        )
        return PulseTrees(shape, rates, step=step, births=births, daughter_share=daughter_share)

    def __getitem__(self, which: Any) -> Self:
        """Some trees of a batch."""
        chosen = self._chosen(which)
        return replace(self, shape=chosen.shape, rates=self.rates[chosen.ravel()])

    def __repr__(self) -> str:
        return (
            f"<PulseTrees with {self.rates.log_hazard.shape[1]} age classes of width "
            f"{self.step:g}, births={self.births!r}, batch shape {self.shape}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_solver"}

    if not TYPE_CHECKING:  # or every misspelt name would pass for an attribute

        def __getattr__(self, name: str) -> Any:
            if name in _OF_BIRTH_FLOW:
                raise AttributeError(
                    f"{name} belongs to the hidden phases of birth flow, and these trees have "
                    "rates by age. Use hazard(ages), fertility(ages) or kernels(), or the fit's "
                    "coefficients()."
                )
            return object.__getattribute__(self, name)

    @property
    def phases(self) -> int:
        """Two: resting and bred."""
        return 2

    @cached_property
    def _solver(self) -> Solver:
        return Solver.of(self.rates, self.daughter_share, self.births)

    def dynamics(self, scenario: Scenario) -> PulseDynamics:
        if not self.has_fertility:
            raise DataError(
                "Nothing is known of births in this fit, so no population can be projected from "
                "it. Fit data with counts of offspring."
            )
        return PulseDynamics(self.rates, self._solver, self.step, scenario)

    def _if_breeding(self, values: Array) -> Array:
        """A copy of the values; NaN if nothing is known of births."""
        return values * (1.0 if self.has_fertility else np.nan)

    # Curves by age, and summaries of a life

    def _curve(self, ages: ArrayLike, curve: Callable[..., Array], *by_tree: Array) -> Any:
        def at(points: Array) -> Array:
            return self._solver.each(partial(curve, ages=in_classes(points, self.step)), *by_tree)

        return self._along("ages", ages, at)

    def _widths(self, ages: ArrayLike, width: ArrayLike | None) -> Array:
        widths = checked_width(self.step if width is None else width, np.shape(ages))
        return in_classes(widths.ravel(), self.step)

    def survival(self, ages: ArrayLike) -> Array:
        """The probability that a newborn reaches each age, at a constant hazard within a class."""
        return self._curve(ages, Schedule.survival)

    def hazard(self, ages: ArrayLike) -> Array:
        """The instantaneous death rate at each age, per unit of time."""
        return self._curve(ages, Schedule.hazard_at) / self.step

    def mortality(self, ages: ArrayLike, width: ArrayLike | None = None) -> Array:
        """The probability of dying within ``width`` of each age, for a female who reached it.

        The default width is one class.
        """
        return self._curve(ages, partial(Schedule.mortality, widths=self._widths(ages, width)))

    def fertility(self, ages: ArrayLike, width: ArrayLike | None = None) -> Array:
        """Mean offspring within ``width`` of each age, for a female who reached it.

        An age stands for the start of the class that holds it. The default width is one class; a
        part of a class has that part of its young.
        """
        curve = partial(Schedule.fertility, widths=self._widths(ages, width))
        return self._if_breeding(self._curve(ages, curve))

    def extinction(self, ages: ArrayLike = 0.0) -> Array:
        """The probability that the family of one female of each age ever dies out.

        She is at the start of the class that holds her age, with its births still to come.
        """
        return self._if_breeding(
            1 - self._curve(ages, persistence_by_age, self._solver.persistence)
        )

    def net_reproduction(self) -> Array:
        """R0: a newborn's mean number of daughters."""
        return self._shaped(self._if_breeding(self._solver.cohort["R0"]))

    def growth_rate(self) -> Array:
        """The Malthusian parameter r: in the long run the mean population changes as exp(r t).

        It solves sum exp(-r x) l(a) b(a) = 1, where x is the mother's age at the birth, dated as
        ``births`` says. If barren survivors in the last class dwindle more slowly, r is theirs.
        """
        return self._shaped(self._if_breeding(self._solver.growth / self.step))

    def life_expectancy(self) -> Array:
        """A newborn's mean length of life: the area under ``survival``.

        Deaths fall at a constant hazard within a class, so a life table's years lived in it are
        its deaths over its hazard. If few die, that is half a class for each death.
        """
        return self._shaped(self._solver.cohort["lifetime"] * self.step)

    def generation_time(self) -> Array:
        """A cohort's mean age at giving birth, dated as ``births`` says; NaN if there are none."""
        return self._shaped(self._if_breeding(self._solver.cohort["generation"] * self.step))

    def equilibrium(self) -> Array:
        """The census at which density dependence stops growth, in the mean year.

        It is 0 for a population that declines however few it is, and infinite if nothing
        stops it. Without ``density`` it is NaN.
        """
        dynamics = PulseDynamics(self.rates, self._solver, self.step, Scenario())
        return self._shaped(self._if_breeding(dynamics.equilibrium()))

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
            return self._solver.each(
                partial(growth.age_structure, starts=starts, ends=ends), self._solver.growth
            )

        return self._over_ranges(ages, width, shares)

    def reproductive_value(self, ages: ArrayLike) -> Array:
        """Fisher's value of a female of each age, a newborn's being 1; NaN if nobody breeds.

        She is at the start of the class that holds her age, with its births still to come.
        """
        return self._if_breeding(self._curve(ages, growth.reproductive_value, self._solver.growth))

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

        found = self._over_ranges(ages, width, partial(elasticities, self._solver, output, rate))
        return found / self.step if output == "growth_rate" else found

    # The family of one female

    def _steps(self, times: ArrayLike) -> Array:
        return whole_classes(times, self.step)

    def _family(self, output: Callable[[Family, Founders], Array], age: float) -> Array:
        solver, classes = self._solver, self._steps([one_number("age", age)])
        return self._if_breeding(solver.families(output, classes, solver.phases_at(classes)))

    def _persistence(self, spans: Array, age: float) -> Array:
        return self._family(partial(Family.persistence, spans=spans), age)[..., 0]

    def extinction_by(self, times: ArrayLike, age: float = 0) -> Array:
        """The probability that the family of one female of this age has died out by each time.

        It rises to ``extinction(age)``, by a jump at the end of each class.
        """
        return self._along("times", times, lambda t: 1 - self._persistence(self._steps(t), age))

    def extinction_density(self, times: ArrayLike, age: float = 0) -> Array:
        """The probability of dying out during the class that holds each time, over its length."""

        def density(t: Array) -> Array:
            spans = np.append(self._steps(t), self._steps(t) + 1)
            before, after = np.split(self._persistence(spans, age), 2, axis=1)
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
        output = partial(Family.distribution, span=span, most=most, births=births)
        return self._shaped(self._family(output, age), most + 1)

    # Individual lives

    def _require_step(self, widths: ArrayLike | None, whose: str) -> None:
        if widths is None:
            return
        if not np.allclose(checked_width(widths, np.shape(widths)), self.step, rtol=1e-6, atol=0):
            raise DataError(
                f"These trees move in classes of width {self.step:g}, so {whose} must be that too. "
                "For other or unequal widths, use the birth-flow life cycle."
            )

    def kernels(self, max_count: int, width: float | None = None, *, age: float = 0) -> Kernels:
        """P(k) and p(k) for k = 0..max_count, and P and p, for the class that holds this age."""
        counts = np.arange(whole_number("max_count", max_count, 0, MAX_COUNT) + 1)
        self._require_step(width, "width")
        held = min(int(in_classes(one_number("age", age), self.step)), self._solver.classes - 1)
        stacks = [
            lives.kernel_stack(schedule, slice(held, held + 1), counts)
            for _, schedule in self._solver.schedules()
        ]
        steps, ends = (np.concatenate(part)[:, 0] for part in zip(*stacks, strict=True))
        parts = (steps[:, :-1], ends[:, :-1], steps[:, -1], ends[:, -1])
        return Kernels(*(self._shaped(part, *part.shape[1:]) for part in parts))

    def _require_plain(self, data: LifeVectors) -> None:
        if not isinstance(data, LifeVectors):
            raise DataError(f"log_likelihood needs LifeVectors; got {type(data).__name__}.")
        if data.sightings is not None or not data.ages_known:
            raise DataError(
                "These trees know nothing of animals that are missed, or whose age is unknown. Fit "
                "such data with the birth-pulse life cycle, and use the trees of that fit."
            )
        self._require_step(data.widths, "the width of the lives' classes")

    def log_likelihood(self, data: LifeVectors) -> Array:
        """The log-probability of each life, given survival to its entry; -inf if impossible."""
        self._require_plain(data)
        classes = min(self._solver.classes, len(data.widths))
        plan, counts = lives.plan_by_class(data, classes)
        output = partial(lives.log_likelihood, plan=plan, counts=counts, classes=classes)
        kernel_cells = 18 * (len(counts) + 1)
        return self._shaped(self._solver.each(output, extra_cells=kernel_cells), len(data))

    def redraw(
        self, data: LifeVectors, windows: NDArray[np.int32], rng: np.random.Generator
    ) -> Histories:
        self._require_plain(data)
        return Histories(lives.redraw(self._solver.whole, windows, data.entry_class, rng))

    def simulate(
        self,
        size: int,
        horizon: float,
        width: float | None = None,
        seed: int | np.random.Generator | None = None,
    ) -> LifeVectors:
        """Follow ``size`` newborns, exactly, through the classes that end by age ``horizon``.

        If nothing is known of births, their counts are unknown.
        """
        if self.shape:
            raise DataError("simulate needs one tree; pick it from the batch, as in trees[0].")
        self._require_step(width, "width")
        size = whole_number("size", size, 1, MAX_CELLS)
        classes = int(in_classes(one_number("horizon", horizon), self.step))
        most = min(MAX_CLASSES, MAX_CELLS // size)
        if not 1 <= classes <= most:
            raise DataError(
                f"horizon must cover from 1 to {most:,} classes of width {self.step:g} for "
                f"{size:,} lives; got {horizon!r}."
            )
        windows = np.full((size, classes + 1), UNKNOWN, np.int32)
        if self.has_fertility:
            windows[:, :-1] = 0
        zeros, rng = np.zeros(size, np.intp), np.random.default_rng(seed)
        codes, offsets = flatten(lives.redraw(self._solver.whole, windows, zeros, rng))
        return LifeVectors.from_flat(
            codes, offsets, width=self.step, daughter_share=self.daughter_share, label="simulated"
        )
