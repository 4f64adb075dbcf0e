"""The terms of an integrated population model: counts, broods and marked arrivals."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy.special import gammaln

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.graph.compat import pm
from mbt_bayes.backend.graph.inputs import data_input
from mbt_bayes.backend.graph.op_base import CompiledOp, disconnected
from mbt_bayes.birth_pulse.design.numbers import error_variance
from mbt_bayes.birth_pulse.design.rate_function import RateFunction
from mbt_bayes.birth_pulse.integrated import filter as kalman
from mbt_bayes.birth_pulse.integrated.by_year import CountModel, mean_broods
from mbt_bayes.birth_pulse.model.priors import dimension
from mbt_bayes.birth_pulse.model.terms import TableBirths, Term
from mbt_bayes.core.life_cycle import FitInputs

_INPUTS = "(v),(k,t,n),(p,t,n),(t),(t),(two,n),(k,n),(p,two)"


class _DynamicsGradient(CompiledOp):
    entry_point = kalman.log_density_and_gradient
    gufunc_signature = f"{_INPUTS},(one)->(one),(v)"
    index_inputs = tuple(range(1, 8))

    def output_shapes(self, node: Any, shapes: Any) -> list:
        return [shapes[8], shapes[0]]


class Dynamics(CompiledOp):
    """From the rate function's values to the log-density of the numbers, in a vector of one."""

    entry_point = kalman.log_density
    gufunc_signature = f"{_INPUTS}->(one)"
    index_inputs = tuple(range(1, 8))
    gradient_with_value = _DynamicsGradient

    def output_shapes(self, node: Any, shapes: Any) -> list:
        return [(pt.constant(1, dtype="int64"),)]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list:
        return [_DynamicsGradient()(*inputs, *cotangents)[1], *disconnected(7)]


def population_terms(inputs: FitInputs, rates: RateFunction) -> list[Term]:
    """Those for whichever of counts and broods the fit has."""
    terms: list[Term] = [] if inputs.broods is None else [BroodSizes(inputs, rates)]
    if inputs.counts is not None:
        model = CountModel(rates, inputs)
        terms.append(YearlyCounts(model, rates))
        if model.marked.notna().any():
            terms.append(MarkedArrivals(model))
    return terms


class YearlyCounts(Term):
    """The true ``numbers``, which follow from the rates; and the ``counts``, which have error."""

    def __init__(self, model: CountModel, rates: RateFunction) -> None:
        assert rates.spec.counted is not None
        self.model, self.counted = model, rates.spec.counted
        self.seen = ~np.isnan(self.counted.values)
        counts, numbers = np.array(self.counted.values)[self.seen], model.numbers[self.seen]
        variance = error_variance(self.counted, rates.quantity("count_error"))
        self.variance, self.log_jacobian = variance.places, rates.numbers.log_jacobian.places
        total = rates.numbers.log_jacobian
        if self.counted.error == "poisson":
            total = total + (counts * np.log(numbers) - numbers - gammaln(counts + 1)).sum()
        elif self.counted.error != "exact":
            on_logs = self.counted.error == "lognormal"
            miss = np.log(counts) - np.log(numbers) if on_logs else counts - numbers
            total = total - (miss * miss / variance + np.log(2 * np.pi * variance)).sum() / 2
            total = total - (np.log(counts).sum() if on_logs else 0.0)
        self.all_but_dynamics = total.places
        self.by_age = {
            "yearly_survival": model.by_year.survival.places,
            "yearly_fertility": model.by_year.fertility.places,
        }
        self.immigration = model.immigration.places

    def dynamics(self, values: Any) -> Any:
        places = self.model.places._asdict().items()
        inputs = (data_input(f"filter_{k}", np.ascontiguousarray(p, np.int32)) for k, p in places)
        return Dynamics()(values, *inputs)[0]

    def log_density(self, values: Any) -> Any:
        return self.dynamics(values) + values[data_input("counts_place", self.all_but_dynamics)]

    def observe(self, values: Any) -> None:
        def at(name: str, places: np.ndarray) -> Any:
            return values[data_input(f"{name}_places", places)]

        year = dimension("count_year", self.counted.years)
        age = dimension("yearly_age", range(self.model.states.oldest + 1))
        numbers = pm.Deterministic("numbers", at("numbers", self.model.places.numbers), dims=year)
        for name, places in self.by_age.items():
            pm.Deterministic(name, at(name, places), dims=(year, age))
        if self.counted.immigration:
            pm.Deterministic("yearly_immigration", at("immigration", self.immigration), dims=year)
        pm.Potential("dynamics", self.dynamics(values) + at("jacobian", self.log_jacobian))
        if self.counted.error == "exact":
            return
        true = numbers[data_input("counted_places", np.flatnonzero(self.seen))]
        observed = {
            "observed": data_input("counts_observed", np.array(self.counted.values)[self.seen]),
            "dims": dimension("counted_year", self.counted.years[self.seen]),
        }
        if self.counted.error == "poisson":
            pm.Poisson("counts", true, **observed)
        elif self.counted.error == "normal":
            pm.Normal("counts", true, pt.sqrt(at("variance", self.variance)), **observed)
        else:
            pm.LogNormal("counts", pt.log(true), pt.sqrt(at("variance", self.variance)), **observed)

    def information(self) -> dict[str, Array]:
        # As if a tenth of the animals were immigrants, whose number the others' chance blurs.
        return {"immigration_year_z": 0.01 * self.counted.interpolated}


class BroodSizes(TableBirths):
    """The mean brood in each year and age. It is quasi-Poisson, with the dispersion observed."""

    name = "broods"

    def __init__(self, inputs: FitInputs, rates: RateFunction) -> None:
        assert inputs.broods is not None
        table, spec = inputs.broods.table, rates.spec
        self.shares = (table.young / table.broods).to_numpy()
        self.females = table.broods.to_numpy() / (inputs.broods.dispersion or 1.0)
        self.places = np.log(mean_broods(rates, inputs)).places  # type: ignore[attr-defined]
        each = (
            self.shares if spec.litter_distribution == "poisson" else 0.1 * inputs.broods.failures
        )
        by_year = pd.Series(each * self.females).groupby(table.year).sum()
        self.precision = by_year.reindex(spec.years, fill_value=0.0).to_numpy()

    def information(self) -> dict[str, Array]:
        return {"breeding_year_z": self.precision}


class MarkedArrivals(TableBirths):
    """The immigrants that the file names: a Poisson share of each year's."""

    name = "arrivals"

    def __init__(self, model: CountModel) -> None:
        noted = model.marked.notna().to_numpy()
        self.shares, self.females = model.marked.to_numpy()[noted], np.ones(noted.sum())
        self.places = np.log(model.expected_marked[noted]).places
        self.precision = model.marked.fillna(0).to_numpy()

    def information(self) -> dict[str, Array]:
        return {"immigration_year_z": self.precision}
