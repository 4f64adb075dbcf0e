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


def psis_loo(posterior: xr.Dataset, log_likelihood: np.ndarray) -> tuple:
    """Each term's leave-one-out log-density and Pareto k, from draws (chain, draw, term)."""
    terms = xr.Dataset({"terms": (("chain", "draw", "term"), log_likelihood)})
    with warnings.catch_warnings():
        # The caller reports high values of k itself, once for all the terms.
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto", UserWarning)
        result = az.loo(as_idata({"posterior": posterior, "log_likelihood": terms}), pointwise=True)
    return (result.elpd_i if NEW_STACK else result.loo_i).values, result.pareto_k.values
