"""Birth flow as a value."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from mbt_bayes.birth_flow.search.optimiser import FlowOptimiser
from mbt_bayes.birth_flow.search.phases import choose_phases
from mbt_bayes.birth_flow.search.priors import Priors, checked_priors
from mbt_bayes.birth_flow.tree.mbt import MBT
from mbt_bayes.errors import MAX_PHASES, whole_number
from mbt_bayes.estimate.life_cycle import Evidence, LifeCycle, SamplingPlan
from mbt_bayes.estimate.tables import Data
from mbt_bayes.tree.trees import Trees

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class BirthFlow(LifeCycle):
    """The paper's life cycle: a female ages through hidden phases, and may give birth at any time.

    It suits human tables, classes of unequal width, and animals that breed all year.

    Parameters
    ----------
    phases
        The number of hidden phases. By default it is AIC's choice with up to two to spare, and the
        fit's ``notes`` say how.
    """

    phases: int | None = None

    name: ClassVar[str] = "birth-flow"

    def __post_init__(self) -> None:
        if self.phases is not None:
            vars(self)["phases"] = whole_number("phases", self.phases, 1, MAX_PHASES)

    def checked_priors(self, priors: Any) -> Priors:
        return checked_priors(priors)

    def settled(
        self, evidence: Evidence, seed: int, jobs: int
    ) -> tuple[BirthFlow, tuple[str, ...]]:
        if self.phases is not None:
            return self, ()
        phases, note = choose_phases(evidence.data, seed, jobs)
        return BirthFlow(phases), (note,)

    def model(self, evidence: Evidence) -> Any:
        from mbt_bayes.birth_flow.model.default import default_model

        assert self.phases is not None
        return default_model(evidence, self.phases)

    def sampling_plan(self, evidence: Evidence, seed: int, jobs: int) -> SamplingPlan:
        from mbt_bayes.birth_flow.model.plan import sampling_plan

        assert self.phases is not None
        return sampling_plan(evidence, self.phases, seed, jobs)

    def trees(self, draws: xr.Dataset, data: Data) -> MBT:
        from mbt_bayes.birth_flow.model.draws import trees_in

        return trees_in(draws, data.daughter_share)

    def optimiser(self) -> FlowOptimiser:
        return FlowOptimiser()

    def coefficients(self, trees: Trees) -> pd.DataFrame:
        assert isinstance(trees, MBT)
        return pd.DataFrame(
            {
                f"{name}[{phase}]": values
                for name in ("gamma", "lam", "mu")
                for phase, values in enumerate(getattr(trees, name).T, 1)
            }
        )

    def remedy(self) -> str:
        return "More phases may help."

    def describe(self) -> str:
        return f"{self.phases} phase{'s' * (self.phases != 1)}"
