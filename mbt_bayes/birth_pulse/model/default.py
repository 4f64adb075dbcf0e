"""Birth pulse's PyMC model: the prior, the rates and a term for each source of data."""

from __future__ import annotations

from typing import Any

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.graph.compat import pm
from mbt_bayes.backend.graph.inputs import data_input
from mbt_bayes.birth_pulse.design.rate_function import RateFunction
from mbt_bayes.birth_pulse.design.resolve import samples_for
from mbt_bayes.birth_pulse.design.specification import Specification
from mbt_bayes.birth_pulse.model import ops
from mbt_bayes.birth_pulse.model.counts import population_terms
from mbt_bayes.birth_pulse.model.priors import Prior
from mbt_bayes.birth_pulse.model.terms import terms_of
from mbt_bayes.core.life_cycle import FitInputs

_MEMORY_STARTS = ((-3.0, 0.15), (-3.0, 0.85), (3.0, 0.15), (3.0, 0.85))  # of memory and rest


class PulseModel:
    """The data are inputs of the graph, so other data and other formulas need no compiling."""

    def __init__(self, spec: Specification, inputs: FitInputs, width: float) -> None:
        rates = RateFunction(spec)
        self.terms = terms_of(inputs, rates) + population_terms(inputs, rates)
        information: dict[str, Array] = {}
        for term in self.terms:
            for name, precision in term.information().items():
                information[name] = information.get(name, 0.0) + precision
        self.prior = Prior(spec, samples_for(spec, inputs), information, width)
        self.sums = rates.sums.arrays()

    def _values(self, parameters: Any) -> Any:
        arrays = self.sums._asdict().items()
        return ops.Rates()(
            parameters, *(data_input(f"rates_{name}", part) for name, part in arrays)
        )

    def model(self) -> Any:
        """A new PyMC model, with a named variable for each parameter."""
        with pm.Model(model=None) as model:
            values = self._values(self.prior.variables())
            for term in self.terms:
                term.observe(values)
        return model

    def log_densities(self, x: Any) -> tuple[Any, Any]:
        """That model's log prior and log-likelihood, in a graph that is the same for all lives."""
        with pm.Model(model=None):
            parameters, log_prior = self.prior.compiled(x)
            values = self._values(parameters)
            first, *others = (term.log_density(values) for term in self.terms)
        return log_prior, sum(others, first)

    def starts(self) -> list[dict[str, Array]]:
        """Breeding in spells and breeding by turns can each be a mode, and so can a long memory."""
        centre = self.prior.centre()
        if "memory" not in centre:
            return [centre]
        others = ({"memory": np.array(m), "rest": np.array(rest)} for m, rest in _MEMORY_STARTS)
        return [centre, *(centre | other for other in others)]
