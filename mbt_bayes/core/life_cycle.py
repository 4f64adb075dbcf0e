"""The seam between a life cycle and everything that fits, checks, saves or projects one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import pandas as pd

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.caveats import Caveat
from mbt_bayes.core.known import KnownSurvival, on_class_start
from mbt_bayes.core.pseudo_likelihood import Weighting
from mbt_bayes.core.records import plain, restored
from mbt_bayes.core.sources import joined
from mbt_bayes.core.tables import Data
from mbt_bayes.core.trees import Trees
from mbt_bayes.data.broods import Broods
from mbt_bayes.data.counts import Counts
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.data.unknown_mothers import with_young_shared
from mbt_bayes.errors import DataError

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class FitInputs:
    """All that a posterior is conditional on: the arguments of :func:`fit` with these names."""

    data: Data
    priors: Any = None  # adjustments to the prior, of a type that the life cycle understands
    weighting: Weighting | None = None
    known: tuple[KnownSurvival, ...] = ()
    counts: Counts | None = None
    broods: Broods | None = None
    monitoring: LifeVectors | None = None  # of a release from the population of ``data``

    def __post_init__(self) -> None:
        vars(self)["data"] = joined(with_young_shared(self.data), self.counts, self.broods)
        vars(self)["monitoring"] = with_young_shared(self.monitoring)
        known = tuple(on_class_start(fact, self.data.to_rates()) for fact in self.known)
        vars(self)["known"] = known

    @property
    def sources(self) -> dict[str, Any]:
        """The data other than ``data`` that there are, by name."""
        named = {name: getattr(self, name) for name in ("counts", "broods", "monitoring")}
        return {name: source for name, source in named.items() if source is not None}


class SamplingPlan(NamedTuple):
    """A PyMC model, and what its life cycle knows about exploring it.

    Attributes
    ----------
    starts
        Values of the model's free variables, near its modes.
    target_accept
        The sampler's target rate of acceptance.
    prior_starts
        How many more starts to draw from the prior.
    standardised
        Whether the prior has unit scale. If not, its scale is measured.
    log_densities
        The model's log prior and log-likelihood, as graphs of its unconstrained values laid end to
        end. If given they are compiled in its place, so that many models can share one compilation.
    """

    model: Any
    starts: Sequence[Mapping[str, Array]] = ()
    target_accept: float = 0.8
    prior_starts: int = 8
    standardised: bool = False
    log_densities: Callable[[Any], tuple[Any, Any]] | None = None


@dataclass(frozen=True)
class LifeCycle(ABC):
    """How a female ages, breeds and dies: a frozen value that can be stored as JSON.

    A subclass gives its ``name``, its PyMC ``model``, and how draws become ``trees``.
    """

    name: ClassVar[str]
    _kinds: ClassVar[dict[str, type[LifeCycle]]] = {}

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):  # one that keeps its parent's name is opened as its parent
            LifeCycle._kinds[cls.name] = cls

    def check_sources(self, inputs: FitInputs) -> None:
        """Refuse counts and broods, which a life cycle's model uses only if it overrides this."""
        for name in inputs.sources:
            raise DataError(
                f"The life cycle {self.name} takes no {name}. Use life_cycle=BirthPulse() "
                "(--life-cycle birth-pulse), or leave the life cycle unnamed."
            )

    def checked_priors(self, priors: Any) -> Any:
        """The adjustments to its prior as a fit keeps them: with the default filled in, if any."""
        return priors

    def settled(self, evidence: FitInputs, seed: int, jobs: int) -> tuple[Self, tuple[str, ...]]:
        """This life cycle with its open choices made from the data, and a sentence on each.

        FitInputs that it cannot use is refused here. All other methods are for a settled one.
        """
        return self, ()

    @abstractmethod
    def model(self, evidence: FitInputs) -> Any:
        """A new PyMC model of the prior and the likelihood, with the data as its inputs."""

    @abstractmethod
    def trees(self, draws: xr.Dataset, data: Data) -> Trees:
        """The batch (chain, draw) of trees, from draws of the model's named variables."""

    def sampling_plan(self, evidence: FitInputs, seed: int, jobs: int) -> SamplingPlan:
        """The model that ``fit`` samples. A life cycle with several modes adds its own starts."""
        return SamplingPlan(self.model(evidence))

    def completed(self, draws: xr.Dataset, data: Data, seed: int) -> xr.Dataset:
        """A posterior's draws, with any that are independent of the model's and need no sampler."""
        return draws

    def least_seconds(self, evidence: FitInputs, steps: int) -> float:
        """The least time that one core needs for the plan and so many steps of NUTS, if known."""
        return 0.0

    def optimiser(self) -> Any:
        """Its own ``Optimiser`` for point estimates. With None, they are found from ``model``."""
        return None

    def why_no_mle(self) -> str:
        """Why only a prior makes it estimable, as a clause to follow "as"; empty if it has an MLE.

        A smooth curve and a random effect are such reasons. It may be asked before ``settled``.
        """
        return ""

    def coefficients(self, trees: Trees) -> pd.DataFrame:
        """The parameters that a user would read: a column for each, and a row for each tree."""
        raise DataError(f"The life cycle {self.name} has no named coefficients.")

    def caveats(self, trees: Trees, evidence: FitInputs) -> tuple[Caveat, ...]:
        """Reasons for doubt that only this life cycle can see."""
        return ()

    def reasons_to_refit(self) -> tuple[Caveat, ...]:
        """Faults of a saved fit that the version which saved it did not know of."""
        return ()

    def remedy(self) -> str:
        """A sentence on what to change in this life cycle when it misses the data; or nothing."""
        return ""

    @property
    def has_year_effects(self) -> bool:
        """Whether it allows for good and bad years. If not, the checks look for them."""
        return False

    def describe(self) -> str:
        """A few words that follow "posterior with" or "MLE with"."""
        return self.name

    def to_record(self) -> dict[str, Any]:
        """The value as plain data for JSON."""
        return {"name": self.name, "fields": plain(self)}

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> Self:
        """The value from the "fields" of its record, each restored to its declared type.

        Tuples, dicts, arrays and other dataclasses need no help. For anything else, override
        this and ``to_record``.
        """
        return restored(cls, fields)

    @staticmethod
    def from_record(record: Mapping[str, Any]) -> LifeCycle:
        """The value that ``to_record`` described. Nothing in the record is run."""
        if record["name"] not in LifeCycle._kinds:
            raise DataError(
                f"This fit has the life cycle {record['name']!r}, which is not known here. Upgrade "
                "mbt_bayes, or first import the module that defines it."
            )
        return LifeCycle._kinds[record["name"]].from_fields(record["fields"])
