"""All that differs between PyMC 5 (PyTensor 2, ArviZ 0) and PyMC 6 (PyTensor 3, ArviZ 1)."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

with warnings.catch_warnings():
    # ArviZ 0.23 announces its successor on import, and both are supported here.
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing a major refactor", FutureWarning)
    import arviz as az
    import pymc as pm

import pytensor
from pytensor.graph.op import Op

NEW_STACK = int(pytensor.__version__.split(".")[0]) >= 3
__all__ = ["az", "pm"]


class PortableOp(Op):
    """An Op that defines ``pullback`` and ``output_shapes``, under either PyTensor."""

    def infer_shape(self, *arguments: Any) -> Any:
        return self.output_shapes(*arguments[-2:])

    if not NEW_STACK:

        def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
            return self.pullback(inputs, outputs, cotangents)


def as_idata(groups: dict[str, xr.Dataset]) -> Any:
    """The installed ArviZ's own container."""
    return xr.DataTree.from_dict(groups) if NEW_STACK else az.InferenceData(**groups)


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    """The groups of either container."""
    if isinstance(idata, xr.DataTree):
        return {name: node.to_dataset() for name, node in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}


def data_groups(model: Any) -> dict[str, xr.Dataset]:
    """The groups ``observed_data`` and ``constant_data``, as ``pm.sample`` would give them."""
    # PyMC converts nothing unless it is given draws of some kind.
    groups = groups_of(pm.to_inference_data(prior={}, model=model))
    wanted = groups.keys() & {"observed_data", "constant_data"}
    return {name: groups[name] for name in sorted(wanted) if groups[name].data_vars}


if NEW_STACK:
    from arviz_stats import utils as _utils

    _ElpdData = getattr(_utils, "ELPDDataLOO", _utils.ELPDData)
else:
    _ElpdData = az.ELPDData


class ArvizLoo(_ElpdData):  # type: ignore[misc, valid-type]
    """The installed ArviZ's result of LOO, which is all that ``az.compare`` accepts.

    It is a dataclass in ArviZ 1, and a pandas Series in ArviZ 0.
    """

    def __init__(self, elpd_i: np.ndarray, pareto_k: np.ndarray, p: float, draws: int) -> None:
        elpd, se = float(elpd_i.sum()), float(np.sqrt(len(elpd_i) * elpd_i.var()))
        good_k = min(1 - 1 / np.log10(draws), 0.7)
        terms = xr.DataArray(elpd_i, dims="lives_id")
        # ArviZ 0 prints the first of these by their places.
        fields: dict[str, Any] = {"elpd_loo": elpd, "se": se, "p_loo": p, "n_samples": draws}
        fields |= {"n_data_points": len(elpd_i), "warning": bool((pareto_k > good_k).any())}
        fields |= {"scale": "log", "good_k": good_k, "elpd": elpd, "p": p}
        fields |= {"loo_i": terms, "elpd_i": terms, "pareto_k": pareto_k.view(_WithValues)}
        if NEW_STACK:
            self.__dict__ = fields | {"kind": "loo"}
        else:
            super().__init__(list(fields.values()), index=list(fields))


class _WithValues(np.ndarray):
    """An array that ArviZ can take for one of xarray's. What is computed from it is plain."""

    values = property(np.asarray)

    def __array_wrap__(self, array: Any, *_: Any) -> Any:
        return np.asarray(array)[()]


def psis_loo(posterior: xr.Dataset, log_likelihood: np.ndarray) -> tuple:
    """Each term's leave-one-out log-density and Pareto k, from draws (chain, draw, term)."""
    terms = xr.Dataset({"terms": (("chain", "draw", "term"), log_likelihood)})
    with warnings.catch_warnings():
        # The caller reports high values of k itself, once for all the terms.
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto", UserWarning)
        result = az.loo(as_idata({"posterior": posterior, "log_likelihood": terms}), pointwise=True)
    return (result.elpd_i if NEW_STACK else result.loo_i).values, result.pareto_k.values
