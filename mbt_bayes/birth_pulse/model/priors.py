"""Birth pulse's prior, as variables of the current PyMC model.

The coefficients' own prior is described in ``formulas/scaling.py``. ``width`` multiplies every
standard deviation.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.linalg import block_diag

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.graph.compat import pm
from mbt_bayes.backend.graph.inputs import data_input, prior_input
from mbt_bayes.birth_pulse.design.layout import Layout
from mbt_bayes.birth_pulse.design.samples import Sample
from mbt_bayes.birth_pulse.formulas.coding import WIGGLE
from mbt_bayes.birth_pulse.formulas.scaling import scaling_of
from mbt_bayes.birth_pulse.rates import SHIFTED

Variables = dict[str, Any]


def dimension(name: str, labels: Any) -> str:
    """Add a dimension to the model, and give back its name."""
    pm.modelcontext(None).add_coord(name, list(labels))
    return name


def partly_centred(name: str, sd: Any, information: Any, dims: Any, mean: Any = None) -> Any:
    """Standard normals z, for effects ``mean + sd z`` of which the data have this much precision.

    Sampled as they are, effects that the data do not pin down form a funnel with an uncertain
    ``sd``; sampled as z, those that the data do pin down form a curved ridge with ``sd`` and
    ``mean``. Measured from where the prior pulls it, in units of its own posterior deviation
    sd / sqrt(1 + information sd^2), each effect is nearly independent of both.
    """
    stretch = pt.sqrt(1 + information * sd**2)
    # PyTensor 2 rewrites a product with 0 differently from run to run, and then compiles it again.
    centre = 0.0 if mean is None else mean * information * sd / stretch
    return (pm.Normal(name, centre, stretch, dims=dims) - centre) / stretch


def coefficients(layout: Layout, samples: dict[str, Sample], width: float) -> Any:
    """The coefficients of all the predictors, end to end."""
    scalings, labels, smooths = [], [], []
    for name, predictor in layout.predictors.items():
        # A resample may hold nothing of a rate, such as no litter. Its prior is then a plain one.
        cells, animals, information, crude = samples.get(name) or samples["mortality"]
        matrix = predictor.matrix(cells)
        scalings.append(scaling_of(matrix, predictor.columns, animals, information, crude))
        labels += [f"{name}: {column.name}" for column in predictor.columns]
        smooths += [f"{name}: {c.smooth}" if c.kind == WIGGLE else "" for c in predictor.columns]
    terms, curves = dimension("term", labels), list(dict.fromkeys(filter(None, smooths)))
    if curves:
        roughness = pm.HalfNormal("roughness", 0.5, dims=dimension("smooth", curves))
        curve = np.array([["", *curves].index(smooth) for smooth in smooths])
        sd = pt.concatenate([[1.0], roughness])[prior_input("curve", curve)]
        information = np.concatenate([s.information for s in scalings]) * (curve > 0) * width**2
        standard = sd * partly_centred("z", sd, prior_input("information", information), terms)
    else:
        standard = pm.Normal("z", dims=terms)
    mean = data_input("prior_mean", np.concatenate([s.mean for s in scalings]))
    factor = data_input("prior_factor", width * block_diag(*(s.factor for s in scalings)))
    return pm.Deterministic("coefficient", mean + factor @ standard, dims=terms)


def of_all_data(layout: Layout, samples: dict[str, Sample], width: float) -> Variables:
    """The variables that lives and tables share."""
    variables = {"coefficient": coefficients(layout, samples, width)}
    if layout.declines:
        variables["decline"] = pm.LogNormal("decline", np.log(0.5), 2.5)
    if layout.ages_further:  # the rise in the log hazard, over as many classes as the data span
        variables["ageing"] = pm.LogNormal("ageing", np.log(0.7), 1.0)
    if layout.youngest > 0:
        stretches = dimension("unseen_until", layout.ages_of(np.array(layout.unseen_edges[1:])))
        variables["unseen_survival"] = pm.Beta("unseen_survival", 1, 1, dims=stretches)
    return variables


def of_lives(layout: Layout, year_information: Array, width: float) -> Variables:
    """The variables that only lives can inform."""
    variables = {}
    if "breeding" in layout.predictors:
        variables["early"] = pm.Beta("early", 1, 2)
    if layout.memory:
        variables["memory"] = pm.Normal("memory", 0, 3 * width)
        variables["rest"] = pm.Beta("rest", 2, 2)
    if "litter" in layout.predictors:
        median, spread = (1.0, 0.7) if layout.law == "narrow" else (3.0, 1.5)
        variables["regularity"] = pm.LogNormal("regularity", np.log(median), spread * width)
    if any(layout.found_dead):
        groups = np.array(["age known", "age unknown"])[list(layout.found_dead)]
        variables["recovery"] = pm.Beta("recovery", 1, 1, dims=dimension("animals", groups))
    if layout.years:
        dimension("shifted", SHIFTED)
    if layout.census is not None:  # for each standard deviation of the census
        variables["crowding"] = pm.Normal("crowding", 0, 0.7 * width, dims="shifted")
    if layout.year_effects:
        variables["year_effect"] = _year_effects(layout, year_information, width)
    return variables


def _year_effects(layout: Layout, information: Array, width: float) -> Any:
    """(3, years), normal with three deviations and three correlations, of which none is extreme."""
    sd = pm.HalfNormal("year_sd", width, dims="shifted")
    # The correlations of the first with the others, and of those two given the first.
    partials = pt.tanh(pm.Normal("year_link", 0, 0.6, shape=3))
    a, b, c = partials[0], partials[1], partials[2]
    a_left, b_left, c_left = (pt.sqrt(1 - partial**2) for partial in (a, b, c))
    correlation_root = [[1.0, 0.0, 0.0], [a, a_left, 0.0], [b, c * b_left, b_left * c_left]]
    factor = [[sd[i] * entry for entry in row] for i, row in enumerate(correlation_root)]
    flat = pt.stack([entry for row in factor for entry in row])
    pm.Deterministic(
        "year_factor", flat.reshape((3, 3)), dims=("shifted", dimension("source", range(3)))
    )
    years, effects = dimension("year", layout.years), []
    standard: list[Any] = []
    for i, name in enumerate(SHIFTED):  # each effect, given those before it
        mean = sum(factor[i][j] * z for j, z in enumerate(standard))
        known = prior_input(f"{name}_information", information[i])
        given = mean if standard else None
        standard.append(partly_centred(f"{name}_year_z", factor[i][i], known, years, given))
        effects.append(mean + factor[i][i] * standard[i])
    return pm.Deterministic("year_effect", pt.stack(effects), dims=("shifted", years))
