"""Trees whose females move one age class at a time."""

from __future__ import annotations

from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.exact import lives
from mbt_bayes.birth_pulse.exact.base import in_classes
from mbt_bayes.birth_pulse.exact.extinction import lasting_by_age
from mbt_bayes.birth_pulse.exact.outputs import SteppedOutputs
from mbt_bayes.birth_pulse.exact.schedule import Schedule
from mbt_bayes.core.arguments import checked_width, one_number
from mbt_bayes.core.lives import Histories, Kernels, flatten
from mbt_bayes.data.limits import MAX_CELLS
from mbt_bayes.data.lives import MAX_CLASSES, MAX_COUNT, UNKNOWN, LifeVectors
from mbt_bayes.errors import DataError, whole_number

_OF_BIRTH_FLOW = frozenset({"gamma", "lam", "mu", "alpha", "D0", "D1", "d"})


class SteppedTrees(SteppedOutputs):
    """Trees whose females move one age class at a time. Every output follows from their kernels.

    A subclass gives ``shape``, ``__getitem__``, ``_classes`` and ``_laws``, which
    ``ListedLaws.from_kernels`` makes from P(k) and p(k); and ``_newborn`` if she can be in any
    phase but the first.

    Survival falls at a constant hazard within a class. For whatever involves births, an age stands
    for the start of the class that holds it, before that class's births. The last class's rates
    hold at all older ages. Each young is a daughter with probability ``daughter_share``.

    Attributes
    ----------
    step
        The length of a class, in the unit of ages and times.
    births
        With "start", young are born as a class begins, and it is their own class 0. Young of a
        mother in class 0 are dated at its end, so that nobody breeds in the instant of her birth.
        With "spread", young are born at a steady rate through the class while their mother lives.
        Families are still followed in steps: a daughter starts her class 0 at the start or the end
        of the class of her birth, with the chances that keep the growth rate as it is.
    """

    if not TYPE_CHECKING:  # or every misspelt name would pass for an attribute

        def __getattr__(self, name: str) -> Any:
            if name in _OF_BIRTH_FLOW:
                raise AttributeError(
                    f"{name} belongs to the hidden phases of birth flow, and these trees have "
                    "rates by age. Use hazard(ages), fertility(ages) or kernels(), or the fit's "
                    "coefficients()."
                )
            return object.__getattribute__(self, name)

    def _widths(self, ages: ArrayLike, width: ArrayLike | None) -> Array:
        widths = checked_width(self.step if width is None else width, np.shape(ages))
        return in_classes(widths.ravel(), self.step)

    def _require_step(self, widths: ArrayLike | None, whose: str) -> None:
        if widths is None:
            return
        if not np.allclose(checked_width(widths, np.shape(widths)), self.step, rtol=1e-6, atol=0):
            raise DataError(
                f"These trees move in classes of width {self.step:g}, so {whose} must be that too. "
                "For other or unequal widths, use the birth-flow life cycle."
            )

    def survival(self, ages: ArrayLike) -> Array:
        """The probability that a newborn reaches each age, at a constant hazard within a class."""
        return self._curve(ages, Schedule.survival)

    def hazard(self, ages: ArrayLike) -> Array:
        """The instantaneous death rate at each age, per unit of time."""
        return self._curve(ages, Schedule.hazard) / self.step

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
        return self._if_breeding(1 - self._curve(ages, lasting_by_age, self._lasting))

    @cached_property
    def _cohort(self) -> dict[str, Array]:
        """The summaries of a newborn's life, found in one pass through the trees."""

        def summaries(some: Schedule) -> Array:
            lifetime = some.remaining_life(np.zeros(1))[0]
            return np.stack([some.net_reproduction(), some.generation_time(), lifetime])

        return dict(zip(("R0", "generation", "lifetime"), self._each(summaries).T, strict=True))

    def net_reproduction(self) -> Array:
        """R0: a newborn's mean number of daughters."""
        return self._shaped(self._if_breeding(self._cohort["R0"]))

    def growth_rate(self) -> Array:
        """The Malthusian parameter r: in the long run the mean population changes as exp(r t).

        It solves sum exp(-r x) l(a) b(a) = 1, where x is the mother's age at the birth, dated as
        ``births`` says. If barren survivors in the last class dwindle more slowly, r is theirs.
        """
        return self._shaped(self._if_breeding(self._growth / self.step))

    def life_expectancy(self) -> Array:
        """A newborn's mean length of life: the area under ``survival``.

        Deaths fall at a constant hazard within a class, so a life table's years lived in it are
        its deaths over its hazard. If few die, that is half a class for each death.
        """
        return self._shaped(self._cohort["lifetime"] * self.step)

    def generation_time(self) -> Array:
        """A cohort's mean age at giving birth, dated as ``births`` says; NaN if there are none."""
        return self._shaped(self._if_breeding(self._cohort["generation"] * self.step))

    def kernels(self, max_count: int, width: float | None = None, *, age: float = 0) -> Kernels:
        """P(k) and p(k) for k = 0..max_count, and P and p, for the class that holds this age."""
        counts = np.arange(whole_number("max_count", max_count, 0, MAX_COUNT) + 1)
        self._require_step(width, "width")
        held = min(int(in_classes(one_number("age", age), self.step)), self._classes - 1)
        stacks = [
            lives.kernel_stack(schedule, slice(held, held + 1), counts)
            for _, schedule in self._schedules()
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
        classes = min(self._classes, len(data.widths))
        plan, counts = lives.plan_by_class(data, classes)
        output = partial(lives.log_likelihood, plan=plan, counts=counts, classes=classes)
        kernel_cells = 3 * (len(counts) + 1) * self.phases * (self.phases + 1)
        return self._shaped(self._each(output, extra_cells=kernel_cells), len(data))

    def _redraw(
        self, data: LifeVectors, windows: NDArray[np.int32], rng: np.random.Generator
    ) -> Histories:
        self._require_plain(data)
        tree = np.zeros(len(data), np.intp)
        return Histories(lives.redraw(self._whole_schedule, windows, data.entry_class, tree, rng))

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
        if self._breeds:
            windows[:, :-1] = 0
        zeros, rng = np.zeros(size, np.intp), np.random.default_rng(seed)
        codes, offsets = flatten(lives.redraw(self._whole_schedule, windows, zeros, zeros, rng))
        return LifeVectors.from_flat(
            codes, offsets, width=self.step, daughter_share=self.daughter_share, label="simulated"
        )
