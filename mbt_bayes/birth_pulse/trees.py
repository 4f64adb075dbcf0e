"""The trees of birth pulse: breed or not, then a litter, in each age class."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, Self, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit, logit

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.dynamics.pulse import PulseDynamics
from mbt_bayes.birth_pulse.exact.base import Births
from mbt_bayes.birth_pulse.exact.laws import CERTAIN_DEATH, DIED, ClassLaws, Index
from mbt_bayes.birth_pulse.exact.trees import SteppedTrees
from mbt_bayes.birth_pulse.litters import Litters, Sizes
from mbt_bayes.birth_pulse.mean_year import DEATH
from mbt_bayes.birth_pulse.rates import PulseRates
from mbt_bayes.core.arguments import within
from mbt_bayes.core.scenario import Scenario
from mbt_bayes.data.limits import MAX_COUNT
from mbt_bayes.data.rates import checked_share
from mbt_bayes.errors import DataError

RESTING, BRED = 0, 1  # the phases
_GREATEST_LOG_HAZARD = 100.0


@dataclass(frozen=True, eq=False)
class PulseLaws(ClassLaws):
    """P(k) = S f(k) T(k) and p(k) = (S^early - S) f(k) + (1 - S^early) [k = 0].

    f is the law of the count of a female who lives to the season, and T(k) her change of phase.
    """

    before: Array  # (classes, 1, trees): the hazard that falls before the season
    breeds: Array  # (classes, 2, trees): the chance of breeding, if she lives to the season
    idle: Array  # (classes, 2, 2, trees): f(0) T(0)
    litters: Sizes
    mean_litter: Array  # (classes, 1, trees)

    @classmethod
    def from_rates(
        cls, rates: PulseRates, mean_litter: Array, rows: Index, classes: Index, factor: Array
    ) -> PulseLaws:
        """The laws of some classes of some trees, with a factor on each class's hazard."""
        log_hazard = np.minimum(rates.log_hazard[rows].T[classes], _GREATEST_LOG_HAZARD)
        hazard = (factor[:, None] * np.exp(log_hazard))[:, None]
        log_odds = np.moveaxis(rates[rows].log_odds, 0, -1)[classes]
        breeds, skips, rest = expit(log_odds), expit(-log_odds), rates.rest[rows]
        idle = np.zeros((len(classes), 2, 2, len(rows)))
        idle[:, RESTING, RESTING] = skips[:, RESTING]
        idle[:, BRED, RESTING] = skips[:, BRED] * rest
        idle[:, BRED, BRED] = skips[:, BRED] * (1 - rest)
        return cls(
            hazard=np.repeat(np.minimum(hazard, CERTAIN_DEATH), 2, axis=1),
            moves=idle + _into_bred(breeds),
            before=np.minimum(hazard * rates.early[rows], CERTAIN_DEATH),
            breeds=breeds,
            idle=idle,
            litters=rates.litters.sizes(rows, classes),
            mean_litter=mean_litter[rows].T[classes, None],
        )

    @property
    def cells(self) -> int:
        return 12 + self.litters.cells

    @cached_property
    def _has_litter(self) -> Array:
        return np.exp(-self.before) * self.breeds

    @cached_property
    def _has_litter_and_survives(self) -> Array:
        return np.exp(-self.hazard[:, :1]) * self.breeds

    @cached_property
    def births(self) -> Array:
        return self._has_litter * self.mean_litter

    def second_order(self) -> tuple[Array, Array]:
        survivors = self._has_litter_and_survives * self.mean_litter
        return self._has_litter * self.litters.pairs()[:, None], _into_bred(survivors)

    def successes(self, chance: NDArray) -> tuple[NDArray, NDArray]:
        some = self.litters.any_of(chance)[:, None]
        return self._has_litter * some, _into_bred(self._has_litter_and_survives * some)

    def kernels(self, counts: Index) -> tuple[Array, Array]:
        none = counts == 0
        dies_after = np.exp(-self.before) * -np.expm1(self.before - self.hazard)
        litter = self.breeds[:, None] * self.litters.chances(counts)[:, :, None]
        Pk, pk = _into_bred(litter), dies_after[:, None] * litter
        Pk[:, none] = self.idle[:, None]
        pk[:, none] = (dies_after * self.idle.sum(2) - np.expm1(-self.before))[:, None]
        return np.exp(-self.hazard)[:, None, :, None] * Pk, pk

    def draw(
        self, age: int, phase: Index, tree: Index, rng: np.random.Generator
    ) -> tuple[Index, Index]:
        endures, mark = rng.standard_exponential(len(phase)), rng.random(len(phase))
        breeds = (endures >= self.before[age, 0, tree]) & (mark < self.breeds[age, phase, tree])
        count = np.zeros(len(phase), np.intp)
        count[breeds] = self.litters.draw(age, tree[breeds], rng)
        following = np.where(mark < self.moves[age, phase, BRED, tree], BRED, RESTING)
        return count, np.where(endures < self.hazard[age, phase, tree], DIED, following)


def _into_bred(values: NDArray) -> NDArray:
    """Matrices (..., 2, 2, trees) that take ``values`` (..., 2, trees) from each phase to bred."""
    matrices = np.zeros((*values.shape[:-1], 2, values.shape[-1]), values.dtype)
    matrices[..., BRED, :] = values
    return matrices


def _checked_sizes(litter_sizes: ArrayLike, litter: ArrayLike) -> Array:
    if np.any(np.asarray(litter) != 1):
        raise DataError("Give either litter, the mean, or litter_sizes, the whole distribution.")
    sizes = np.atleast_1d(within("litter_sizes", litter_sizes, 0, 1))
    totals = sizes.sum(-1, keepdims=True)
    if np.any(np.abs(totals - 1) > 0.015):  # three rounded thirds will do
        raise DataError(
            "litter_sizes are the probabilities of 1, 2, 3, ... young for a female who breeds, so "
            f"they must add up to 1; got {totals.flat[np.abs(totals - 1).argmax()]:g}."
        )
    return sizes / totals


@dataclass(frozen=True, eq=False, repr=False)
class PulseTrees(SteppedTrees):
    """One tree of birth pulse, or a batch of them.

    In each age class a female may die before the season; if not, she breeds or does not, and may
    die after it. Her phase, resting (0) or bred (1), remembers whether she has lately bred.
    :class:`SteppedTrees` says what ages between classes and the two timings of births mean.

    If years are good and bad, curves, totals and simulated lives are those of the mean year, whose
    chances of surviving and of breeding are the averages over years. Projections draw the years.

    Parameters
    ----------
    shape
        The axes of the batch; ``()`` for one tree.
    rates
        With the batch flattened to one axis.
    step
        The length of a class.
    births
        When in a class its young are born: "start" or "spread".
    daughter_share
        Share of births that are daughters.
    """

    shape: tuple[int, ...]
    rates: PulseRates
    _: KW_ONLY
    step: float = 1.0
    births: Births = "start"
    daughter_share: float = 1.0

    _NOT_PICKLED = (*SteppedTrees._NOT_PICKLED, "_mean_year", "_mean_litter")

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
        sizes = None if litter_sizes is None else _checked_sizes(litter_sizes, litter)
        by_class = (
            np.atleast_1d(within("mortality", mortality, 0, 1)),
            within("breeding", breeding, 0, 1),
            within("litter", litter, 1, MAX_COUNT) if sizes is None else sizes[..., 0],
        )
        by_tree = (
            within("regularity", regularity, 1e-3, 1e6),
            within("early", early, 0, 1),
            within("memory", memory, -100, 100),
            within("rest", rest, 0, 1),
        )
        try:
            full = np.broadcast_arrays(*by_class, *(values[..., None] for values in by_tree))
            flat = [values.reshape(-1, values.shape[-1]).copy() for values in full]
        except ValueError as error:
            shapes = ", ".join(str(values.shape) for values in by_class)
            raise DataError(
                "mortality, breeding and litter need one value for each of the same age classes, "
                f"or one for all; the others, one for each tree. Their shapes are {shapes}."
            ) from error
        dies, breeds, mean_litter = flat[:3]
        shape, before, remembered, rests = (values[:, 0] for values in flat[3:])
        with np.errstate(divide="ignore"):  # probabilities of 0 and 1 are allowed
            log_hazard = DEATH.to_scale(dies)
            if sizes is not None:
                most = sizes.shape[-1]
                listed = np.broadcast_to(sizes, (*full[0].shape, most)).reshape(*dies.shape, most)
                litters = Litters("listed", most, np.zeros_like(dies), shape, listed)
            elif np.all(mean_litter == 1):
                litters = Litters("single", 1, np.zeros_like(dies), shape)
            else:
                litters = Litters("wide", MAX_COUNT, np.log(mean_litter - 1), shape)
        rates = PulseRates(log_hazard, logit(breeds), litters, before, remembered, rests)
        return PulseTrees(
            full[0].shape[:-1], rates, step=step, births=births, daughter_share=daughter_share
        )

    @property
    def phases(self) -> int:
        """Two: resting and bred."""
        return 2

    @property
    def _classes(self) -> int:
        return self._mean_year.log_hazard.shape[1]

    @cached_property
    def _mean_year(self) -> PulseRates:
        return self.rates.in_the_mean_year()

    @cached_property
    def _mean_litter(self) -> Array:
        """(trees, classes). It is kept because large litters take long to sum over."""
        return self._mean_year.litters.means()

    def _laws(self, rows: Index, classes: Index, hazard: Array) -> PulseLaws:
        return PulseLaws.from_rates(self._mean_year, self._mean_litter, rows, classes, hazard)

    def _shares(self, rows: Index) -> Array:
        own = self.rates.daughter_share
        return super()._shares(rows) if own is None else own[rows]

    def _dynamics(self, scenario: Scenario) -> PulseDynamics:
        return PulseDynamics(self, scenario)

    def equilibrium(self) -> Array:
        """The census at which crowding stops growth, in the mean year.

        It is 0 for a population that declines however few it is, and infinite if crowding does not
        stop it. Without ``density`` it is NaN.
        """
        return self._shaped(self._dynamics(Scenario()).equilibrium())

    def __getitem__(self, which: Any) -> Self:
        """Some trees of a batch."""
        chosen = self._chosen(which)
        return replace(self, shape=chosen.shape, rates=self.rates[chosen.ravel()])

    def __repr__(self) -> str:
        return (
            f"<PulseTrees with {self._classes} age classes of width {self.step:g}, "
            f"births={self.births!r}, batch shape {self.shape}>"
        )
