"""Birth pulse as a value."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from mbt_bayes.backend.arrays import SAMPLE
from mbt_bayes.birth_pulse import readout
from mbt_bayes.birth_pulse.design.by_age import RatesByAge
from mbt_bayes.birth_pulse.design.options import Options, check_suits
from mbt_bayes.birth_pulse.design.parameters import Parameters
from mbt_bayes.birth_pulse.design.population import StudyPopulation
from mbt_bayes.birth_pulse.design.resolve import specification_for
from mbt_bayes.birth_pulse.design.specification import Specification
from mbt_bayes.birth_pulse.fitted import FittedPulse
from mbt_bayes.birth_pulse.formulas.parsing import has_levels_of, is_smooth
from mbt_bayes.birth_pulse.integrated.conflicts import conflicts
from mbt_bayes.core.caveats import Caveat
from mbt_bayes.core.life_cycle import FitInputs, LifeCycle, SamplingPlan
from mbt_bayes.core.tables import Data
from mbt_bayes.core.trees import Trees
from mbt_bayes.errors import DataError
from mbt_bayes.simulation.life import EFFECTS

if TYPE_CHECKING:
    import xarray as xr

    from mbt_bayes.birth_pulse.model.default import PulseModel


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
        projections feed their own numbers back. In a fit with counts, give True: the rates, and
        immigration, then depend on the estimated numbers.
    census_from
        The youngest age that ``density`` counts. By default it includes the year's young.
    immigration
        In a fit with counts, whether adults arrive from outside: True or "rate" for so many for
        each adult female, or "number" for so many a year. It varies by year if ``years`` is True.
    inbreeding
        Whether to estimate the lethal equivalents on first-year survival, from the covariate
        ``inbreeding``. That covariate may also stand in any formula.
    prior_width
        Multiplies the prior's standard deviations, to see how much an answer owes to it.
    """

    _specification: Specification | None = field(default=None, compare=False, repr=False)

    name: ClassVar[str] = "birth-pulse"

    def check_sources(self, inputs: FitInputs) -> None:
        """Birth pulse takes counts and broods."""

    def settled(
        self, evidence: FitInputs, seed: int, jobs: int
    ) -> tuple[BirthPulse, tuple[str, ...]]:
        if evidence.priors is not None:
            raise DataError("Priors is for birth flow. For birth pulse, set prior_width.")
        check_suits(self, evidence.data)
        spec = specification_for(self, evidence)
        first = None if spec.first_breeding is None else spec.first_breeding * spec.step
        detection = self.detection or ("1" if "detection" in spec.predictors else None)
        resolved = replace(self, first_breeding=first, detection=detection, _specification=spec)
        return resolved, tuple(readout.notes(self, spec, evidence))

    @property
    def specification(self) -> Specification:
        """What a settled life cycle has taken from its data."""
        assert self._specification is not None
        return self._specification

    def _built(self, inputs: FitInputs) -> PulseModel:
        from mbt_bayes.birth_pulse.model.default import PulseModel

        return PulseModel(self.specification, inputs, self.prior_width)

    def model(self, evidence: FitInputs) -> Any:
        return self._built(evidence).model()

    def sampling_plan(self, evidence: FitInputs, seed: int, jobs: int) -> SamplingPlan:
        built = self._built(evidence)
        plan = SamplingPlan(None, built.starts(), target_accept=0.85, prior_starts=2)
        if type(self).model is not BirthPulse.model:  # a subclass has added to the model
            model = self.model(evidence)
            free = {variable.name for variable in model.free_RVs}
            starts = [{name: start[name] for name in start.keys() & free} for start in plan.starts]
            return plan._replace(model=model, starts=starts)
        return plan._replace(model=built.model(), log_densities=built.log_densities)

    def completed(self, draws: xr.Dataset, data: Data, seed: int) -> xr.Dataset:
        if StudyPopulation.of(data, self.specification).years.empty:
            return draws
        shape = *(draws.sizes[dim] for dim in SAMPLE), len(EFFECTS)
        normals = np.random.default_rng([seed, 3]).standard_normal(shape)
        return draws.assign(mean_year_z=((*SAMPLE, "effect"), normals))

    def trees(self, draws: xr.Dataset, data: Data) -> FittedPulse:
        spec = self.specification
        names = [
            name
            for name in (*Parameters(spec).places, "year_factor", "mean_year_z")
            if name in draws
        ]
        ordered = {name: draws[name].transpose(*SAMPLE, ...).values for name in names}
        by_age = RatesByAge(
            spec,
            StudyPopulation.of(data, spec),
            {name: values.reshape(-1, *values.shape[2:]) for name, values in ordered.items()},
            fixed={},
        )
        return FittedPulse(
            tuple(draws.sizes[dim] for dim in SAMPLE),
            by_age.rates(),
            step=spec.step,
            births=self.births,
            daughter_share=data.daughter_share,
            by_age=by_age,
        )

    def coefficients(self, trees: Trees) -> pd.DataFrame:
        assert isinstance(trees, FittedPulse)
        return readout.coefficients(trees)

    def caveats(self, trees: Trees, evidence: FitInputs) -> tuple[Caveat, ...]:
        assert isinstance(trees, FittedPulse)
        return (*readout.caveats(self, trees, evidence), *conflicts(trees, evidence))

    def reasons_to_refit(self) -> tuple[Caveat, ...]:
        return tuple(readout.misread_formulas(self.specification))

    def why_no_mle(self) -> str:
        if self.years:
            return 'years=True has random effects; for a fixed effect of each year use "C(year)"'
        fitted = self._formulas
        if self._specification is None or self._specification.first_breeding is None:
            fitted.pop("fertility")  # it plays no part if the data turn out to have no counts
        for name, formula in fitted.items():
            if is_smooth(formula):
                return (
                    f'{name}="{formula}" is a smooth curve, which only its prior holds; use a '
                    'formula without s(), such as "C(age > 0)" or "poly(age, 2)"'
                )
        return ""

    def remedy(self) -> str:
        if self.years:
            return "Other formulas or a covariate may help."
        return "Other formulas, a covariate or years=True may help."

    @property
    def has_year_effects(self) -> bool:
        return self.years or has_levels_of(self.mortality, "year")

    def describe(self) -> str:
        extras = {"years": self.years, "density": self.density, "detection": self.detection}
        extras |= {"immigration": self.immigration, "inbreeding": self.inbreeding}
        named = ", ".join(name for name, chosen in extras.items() if chosen)
        return f"birth pulse ({named})" if named else "birth pulse"

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> BirthPulse:
        stored = fields.get("_specification") or fields["_layout"]  # its name in format 2
        options = {name: value for name, value in fields.items() if not name.startswith("_")}
        return replace(
            super().from_fields(options), _specification=Specification.from_record(stored)
        )
