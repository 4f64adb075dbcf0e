"""The table of ``design/parameters.py`` as PyMC variables, and as the arguments of one Op.

Random effects are partly centred. Sampled as they are, effects that the data do not pin down form
a funnel with an uncertain sd; sampled as standard normals z, those that the data do pin down form
a curved ridge with the sd and the mean. Measured from where the prior pulls it, in units of its own
posterior deviation sd / sqrt(1 + information sd^2), each effect is nearly independent of both.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.linalg import block_diag
from scipy.special import betaln

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.graph.compat import pm
from mbt_bayes.backend.graph.inputs import data_input, prior_input
from mbt_bayes.birth_pulse.design.parameters import Parameter, Parameters
from mbt_bayes.birth_pulse.design.samples import Sample
from mbt_bayes.birth_pulse.design.specification import SHIFTED, Specification
from mbt_bayes.birth_pulse.formulas.scaling import scaling_of
from mbt_bayes.birth_pulse.model import ops
from mbt_bayes.birth_pulse.numerics import prior as kernel

_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


def dimension(name: str, labels: Any) -> str:
    """Add a dimension to the model, and give back its name."""
    pm.modelcontext(None).add_coord(name, list(labels))
    return name


class Prior:
    """The prior of one model.

    ``information`` is, for each random effect by its name, the rough precision that the data give
    each of its entries. That of the coefficients comes from the ``samples``.
    """

    def __init__(
        self,
        spec: Specification,
        samples: Mapping[str, Sample],
        information: Mapping[str, Array],
        width: float,
    ) -> None:
        self.parameters, scalings = Parameters(spec, width), []
        for name, predictor in spec.predictors.items():
            # A resample may hold nothing of a rate, such as no litter. Its prior is a plain one.
            cells, animals, precision, crude = samples.get(name) or samples["mortality"]
            matrix = predictor.matrix(cells)
            scalings.append(scaling_of(matrix, predictor.columns, animals, precision, crude))
        self.mean = np.concatenate([scaling.mean for scaling in scalings])
        self.factor = width * block_diag(*(scaling.factor for scaling in scalings))
        curves = ["", *dict.fromkeys(filter(None, spec.curve_of_term))]
        self.curve = np.array([curves.index(name) for name in spec.curve_of_term])  # 0 for none
        wiggles = np.concatenate([scaling.information for scaling in scalings]) * (self.curve > 0)
        self.information = {**information, "z": wiggles * width**2}

    def variables(self) -> Any:
        """Add the variables to the current model. Returns the parameters as one flat vector."""
        named: dict[str, Any] = {}
        for row in self.parameters.rows.values():
            if row.family != kernel.RANDOM_EFFECT:
                named[row.name] = _variable(row)
            elif row.effect == "coefficient":
                named[row.effect] = self._coefficients(row, named.get(row.sd))
            elif row.effect != "year_effect":
                effect = named[row.sd] * self._partly_centred(row, named[row.sd])
                named[row.effect] = pm.Deterministic(row.effect, effect, dims=row.dimension)
            elif row.effect not in named:
                named[row.effect] = self._year_effects(named["year_sd"], named["year_link"])
        return pt.concatenate([value.ravel() for value in named.values()])

    def _partly_centred(self, row: Parameter, sd: Any, mean: Any = None) -> Any:
        """Standard normals z, for effects ``mean + sd z``."""
        information = prior_input(f"{row.name}_information", self.information[row.name])
        stretch = pt.sqrt(1 + information * sd**2)
        # PyTensor 2 rewrites a product with 0 differently in each run, and then compiles it again.
        centre = 0.0 if mean is None else mean * information * sd / stretch
        return (pm.Normal(row.name, centre, stretch, **_axis(row)) - centre) / stretch

    def _coefficients(self, row: Parameter, roughness: Any) -> Any:
        if roughness is None:
            standard = pm.Normal(row.name, **_axis(row))
        else:
            sd = pt.concatenate([[1.0], roughness])[prior_input("curve", self.curve)]
            standard = sd * self._partly_centred(row, sd)
        mean, factor = data_input("prior_mean", self.mean), data_input("prior_factor", self.factor)
        return pm.Deterministic(row.effect, mean + factor @ standard, dims=row.dimension)

    def _year_effects(self, sd: Any, link: Any) -> Any:
        """(3, years): normal, with three correlations of which none is extreme."""
        a, b, c = (pt.tanh(link[i]) for i in range(3))
        a_left, b_left, c_left = (pt.sqrt(1 - partial**2) for partial in (a, b, c))
        correlation_root = [[1.0, 0.0, 0.0], [a, a_left, 0.0], [b, c * b_left, b_left * c_left]]
        factor = [[sd[i] * entry for entry in row] for i, row in enumerate(correlation_root)]
        flat = pt.stack([entry for row in factor for entry in row])
        sources = dimension("source", range(3))
        pm.Deterministic("year_factor", flat.reshape((3, 3)), dims=("shifted", sources))
        effects: list[Any] = []
        standard: list[Any] = []
        for i, name in enumerate(SHIFTED):  # each effect, given those before it
            mean = sum(factor[i][j] * z for j, z in enumerate(standard))
            row = self.parameters.rows[f"{name}_year_z"]
            standard.append(self._partly_centred(row, factor[i][i], mean if standard else None))
            effects.append(mean + factor[i][i] * standard[i])
        return pm.Deterministic("year_effect", pt.stack(effects), dims=("shifted", "year"))

    def compiled(self, x: Any) -> tuple[Any, Any]:
        """The same vector, and the variables' log-density, from their unconstrained values x."""
        parameters, size = self.parameters, self.parameters.size
        entries, numbers, links = parameters.entries, np.zeros((size, 3)), np.full((size, 6), -1)
        for name, row in parameters.rows.items():
            numbers[entries[name]] = row.first, row.second, _log_constant(row)
            links[entries[name], kernel.FAMILY] = row.family
            if row.family == kernel.RANDOM_EFFECT:
                numbers[entries[name], kernel.FIRST] = self.information[name]
                links[entries[name], kernel.SD] = entries.get(row.sd, [-1])[0]
        links[entries["z"], kernel.SD] = np.append(-1, entries.get("roughness", []))[self.curve]
        for i, own in enumerate(parameters.places.get("year_effect", [])):
            links[own, kernel.SD] = 2 * size + 3 * i + i
            for j in range(i):
                links[own, kernel.LOADING + j] = 2 * size + 3 * i + j
                links[own, kernel.EARLIER + j] = size + parameters.places["year_effect"][j]
        starts = np.array([entries.get(name, [-1])[0] for name in ("z", "year_sd", "year_link")])
        arrays = numbers, self.mean, self.factor, links.astype(np.int32), starts.astype(np.int32)
        vector, log_density, _ = ops.Prior()(x, *(data_input("prior", part) for part in arrays))
        return vector, log_density[0]

    def centre(self) -> dict[str, Array]:
        """A value near the middle of its prior, for each free variable."""
        return {
            name: np.full(row.shape, _middle(row)) for name, row in self.parameters.rows.items()
        }


def _axis(row: Parameter) -> dict[str, Any]:
    if row.dimension is None:
        return {"shape": row.shape}
    return {"dims": dimension(row.dimension, row.labels)}


def _variable(row: Parameter) -> Any:
    if row.family == kernel.HALF_NORMAL:
        return pm.HalfNormal(row.name, row.first, **_axis(row))
    kinds = {kernel.NORMAL: pm.Normal, kernel.LOG_NORMAL: pm.LogNormal, kernel.BETA: pm.Beta}
    return kinds[row.family](row.name, row.first, row.second, **_axis(row))


def _log_constant(row: Parameter) -> float:
    if row.family in (kernel.NORMAL, kernel.LOG_NORMAL):
        return -_LOG_ROOT_TWO_PI - np.log(row.second)
    if row.family == kernel.HALF_NORMAL:
        return -_LOG_ROOT_TWO_PI - np.log(row.first / 2)
    if row.family == kernel.BETA:
        return -betaln(row.first, row.second)
    return -_LOG_ROOT_TWO_PI * (row.family == kernel.RANDOM_EFFECT)


def _middle(row: Parameter) -> float:
    if row.family == kernel.BETA:
        return row.first / (row.first + row.second)
    return np.exp(row.first) if row.family == kernel.LOG_NORMAL else row.first
