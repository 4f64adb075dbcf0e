"""Birth flow as a value."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Never

import pandas as pd

from mbt_bayes.birth_flow.search.density import gradient_seconds
from mbt_bayes.birth_flow.search.optimiser import FlowOptimiser
from mbt_bayes.birth_flow.search.phases import choose_phases, with_defaults
from mbt_bayes.birth_flow.search.priors import Priors, checked_priors
from mbt_bayes.birth_flow.tree.mbt import MBT
from mbt_bayes.core.exact_lives import require_exact
from mbt_bayes.core.life_cycle import FitInputs, LifeCycle, SamplingPlan
from mbt_bayes.core.tables import Data
from mbt_bayes.core.trees import Trees
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import MAX_PHASES, DataError, whole_number

if TYPE_CHECKING:
    import xarray as xr

_PULSE_OPTIONS = (
    "first_breeding", "births", "mortality", "fertility", "detection", "memory", "years", "density",
    "census_from", "prior_width",
)  # fmt: skip
_SEARCH_GRADIENTS, _GRADIENTS_A_STEP = 7000, 7  # the fewest seen with four phases or more


@dataclass(frozen=True, init=False, repr=False)
class BirthFlow(LifeCycle):
    """The paper's life cycle: a female ages through hidden phases, and may give birth at any time.

    It suits human tables, classes of unequal width, and animals that breed all year.

    Parameters
    ----------
    phases
        The number of hidden phases. By default it is AIC's choice with up to two to spare, and the
        fit's ``notes`` say how.
    spare
        Set by a fit that chose ``phases``: how many of them are beyond AIC's choice. It decides the
        defaults of ``Priors.slow_phase`` and ``Weighting.cohort``.
    """

    phases: int | None = None
    spare: int | None = None

    name: ClassVar[str] = "birth-flow"

    def __init__(
        self, phases: int | None = None, *, spare: int | None = None, **refused: Never
    ) -> None:
        for option in refused:
            if option not in _PULSE_OPTIONS:
                raise TypeError(f"BirthFlow takes only phases; got {option}.")
            raise DataError(
                f"Birth flow has no option {option}: use BirthPulse({option}=...). For groups or a "
                "covariate under birth flow, write a PyMC model, as the recipes in models/ do."
            )
        checked = None if phases is None else whole_number("phases", phases, 1, MAX_PHASES)
        if spare is not None:
            spare = whole_number("spare", spare, 0, (checked or 1) - 1)
        vars(self).update(phases=checked, spare=spare)

    def __repr__(self) -> str:
        spare = "" if self.spare is None else f", spare={self.spare}"
        return f"BirthFlow(phases={self.phases}{spare})"

    def checked_priors(self, priors: Any) -> Priors:
        return checked_priors(priors)

    def settled(self, inputs: FitInputs, seed: int, jobs: int) -> tuple[BirthFlow, tuple[str, ...]]:
        data, notes = inputs.data, []
        if isinstance(data, LifeVectors):
            require_exact(data, "Birth flow")
            if data.covariate_names:
                notes.append(
                    f"Birth flow ignores the covariates ({', '.join(data.covariate_names)}), and "
                    "gives all females the same rates. The formulas of birth pulse can use them."
                )
        if self.phases is not None:
            return self, tuple(notes)
        phases, spare, note = choose_phases(data, seed, jobs)
        return BirthFlow(phases, spare=spare), (*notes, note)

    def least_seconds(self, inputs: FitInputs, steps: int) -> float:
        assert self.phases is not None
        gradients = _SEARCH_GRADIENTS + _GRADIENTS_A_STEP * steps
        return gradients * gradient_seconds(inputs.data, self.phases)

    def model(self, inputs: FitInputs) -> Any:
        from mbt_bayes.birth_flow.model.default import default_model

        assert self.phases is not None
        return default_model(with_defaults(inputs, self.spare), self.phases)

    def sampling_plan(self, inputs: FitInputs, seed: int, jobs: int) -> SamplingPlan:
        from mbt_bayes.birth_flow.model.plan import sampling_plan

        assert self.phases is not None
        return sampling_plan(with_defaults(inputs, self.spare), self.phases, seed, jobs)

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
