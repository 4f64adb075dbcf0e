"""Birth pulse as a value."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from mbt_bayes.backend.arrays import SAMPLE
from mbt_bayes.birth_pulse import reading
from mbt_bayes.birth_pulse.design.by_age import rates_by_age
from mbt_bayes.birth_pulse.design.layout import Layout
from mbt_bayes.birth_pulse.design.options import Options, check_suits
from mbt_bayes.birth_pulse.design.settle import layout_for
from mbt_bayes.birth_pulse.fitted import FittedPulse
from mbt_bayes.birth_pulse.formulas.parsing import has_levels_of, is_smooth
from mbt_bayes.core.caveats import Caveat
from mbt_bayes.core.life_cycle import FitInputs, LifeCycle, SamplingPlan
from mbt_bayes.core.tables import Data
from mbt_bayes.core.trees import Trees
from mbt_bayes.errors import DataError

if TYPE_CHECKING:
    import xarray as xr

_PARAMETERS = (
    "coefficient", "early", "memory", "rest", "regularity", "decline", "ageing", "recovery",
    "unseen_survival", "crowding", "year_factor", "year_effect", "mortality_deviation",
    "litter_deviation",
)  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class BirthPulse(Options, LifeCycle):
    """The life cycle of a seasonal breeder: in each age class she breeds or not, and may die.

    Rates follow her true age, so they can change sharply with it, and litters may be as regular as
    a single calf. It takes lives, sightings or a table, in classes of equal width.

    Parameters
    ----------
    first_breeding
        The age before which no female breeds. By default, the youngest with a birth.
    births
        When in a class its young are born: "start", as when age is counted from one season to the
        next, or "spread" through it. It changes growth and generation time, not R0.
    mortality, fertility
        Formulas over ``age``, ``year`` and the covariates, such as ``"1"``, ``"C(age > 0)"``,
        ``"s(age) + site"`` or ``"C(year)"``. ``s()`` is a smooth curve. The first is for the log of
        the hazard; the second for the log odds of breeding and, separately, for the litter.
    detection
        For sightings, a formula for the log odds that a living female is seen. By default ``"1"``.
    memory
        Whether her chance of breeding depends on having bred lately.
    years
        Whether there are good and bad years: correlated random effects on first-year mortality,
        later mortality and breeding. Projections then draw years.
    density
        The yearly covariate that is the number of females. The same three rates depend on it, and
        projections feed their own numbers back.
    census_from
        The youngest age that ``density`` counts. By default it includes the year's young.
    prior_width
        Multiplies the prior's standard deviations, to see how much an answer owes to it.
    """

    _layout: Layout | None = field(default=None, compare=False, repr=False)

    name: ClassVar[str] = "birth-pulse"

    def settled(
        self, evidence: FitInputs, seed: int, jobs: int
    ) -> tuple[BirthPulse, tuple[str, ...]]:
        if evidence.priors is not None:
            raise DataError("Priors is for birth flow. For birth pulse, set prior_width.")
        check_suits(self, evidence.data)
        layout = layout_for(self, evidence)
        first = None if layout.first_breeding is None else layout.first_breeding * layout.step
        detection = self.detection or ("1" if "detection" in layout.predictors else None)
        settled = replace(self, first_breeding=first, detection=detection, _layout=layout)
        return settled, tuple(reading.notes(self, layout, evidence))

    def model(self, evidence: FitInputs) -> Any:
        from mbt_bayes.birth_pulse.model.default import default_model

        assert self._layout is not None
        return default_model(self._layout, evidence, self.prior_width)

    def sampling_plan(self, evidence: FitInputs, seed: int, jobs: int) -> SamplingPlan:
        return SamplingPlan(self.model(evidence), target_accept=0.85, prior_starts=2)

    def trees(self, draws: xr.Dataset, data: Data) -> FittedPulse:
        assert self._layout is not None
        shape = tuple(draws.sizes[dim] for dim in SAMPLE)
        ordered = {
            name: draws[name].transpose(*SAMPLE, ...) for name in _PARAMETERS if name in draws
        }
        parameters = {name: v.values.reshape(-1, *v.shape[2:]) for name, v in ordered.items()}
        return FittedPulse(
            shape,
            rates_by_age(self._layout, parameters, {}),
            step=self._layout.step,
            births=self.births,
            daughter_share=data.daughter_share,
            layout=self._layout,
            parameters=parameters,
        )

    def coefficients(self, trees: Trees) -> pd.DataFrame:
        assert isinstance(trees, FittedPulse)
        return reading.coefficients(trees)

    def caveats(self, trees: Trees, evidence: FitInputs) -> tuple[Caveat, ...]:
        assert isinstance(trees, FittedPulse)
        return tuple(reading.caveats(self, trees, evidence))

    def why_no_mle(self) -> str:
        if self.years:
            return 'years=True has random effects; for a fixed effect of each year use "C(year)"'
        fitted = self._formulas
        if self._layout is None or self._layout.first_breeding is None:
            fitted.pop("fertility")  # it plays no part if the data turn out to have no counts
        for name, formula in fitted.items():
            if is_smooth(formula):
                return (
                    f'{name}="{formula}" is a smooth curve, which only its prior holds; use a '
                    'formula without s(), such as "C(age > 0)" or "poly(age, 2)"'
                )
        return ""

    def remedy(self) -> str:
        return "Other formulas, a covariate or years=True may help."

    @property
    def has_year_effects(self) -> bool:
        return self.years or has_levels_of(self.mortality, "year")

    def describe(self) -> str:
        extras = {"years": self.years, "density": self.density, "detection": self.detection}
        named = ", ".join(name for name, chosen in extras.items() if chosen)
        return f"birth pulse ({named})" if named else "birth pulse"

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> BirthPulse:
        return replace(cls(**fields), _layout=Layout.from_record(fields["_layout"]))
