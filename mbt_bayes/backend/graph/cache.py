"""PyTensor functions, kept on disk.

PyTensor caches the machine code of a graph, but differentiates and rewrites the graph again in each
process. For a small data set that takes about as long as the sampling.
"""

import io
import pickle
import sys
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache
from itertools import pairwise
from pathlib import Path
from types import FunctionType
from typing import Any

import cloudpickle
import numba
import numpy as np
import pytensor
from pytensor.graph.features import Feature

from mbt_bayes.backend.cache import cache_root, digest, fetch, keep
from mbt_bayes.backend.graph.compat import pm

_NAMED_BY_VERSION = {*sys.stdlib_module_names, "numpy", "pytensor", "pymc", "mbt_bayes"}
# Not every graph survives pickling. One that does not is compiled in each process.
_UNPICKLABLE = (pickle.PickleError, AttributeError, TypeError, RecursionError)


def cached_function(form: Hashable, compile_afresh: Callable[[], Any]) -> Any:
    """The function of a graph of this form: an earlier process's, or else a new one."""
    path = _path(form)
    if path is None:
        return compile_afresh()
    if (contents := fetch(path)) is not None:
        with suppress(*_UNPICKLABLE):
            kept_form, function = pickle.loads(contents)
            if kept_form == form:  # two forms can print alike
                return function
    function = compile_afresh()
    graph = function.maker.fgraph
    graph.attach_feature(_FixedOrder(graph.toposort()))
    with suppress(*_UNPICKLABLE):
        contents = cloudpickle.dumps((form, function))
        # The copy's machine code is what later processes will look for, so compile that one.
        function = pickle.loads(contents)[1]
        keep(path, contents)
    return function


class _FixedOrder(Feature):
    """Holds a graph's steps in one order, since PyTensor finds its machine code by that order.

    Around steps that work in place, PyTensor 2 chooses by their addresses in memory.
    """

    def __init__(self, nodes: list[Any]) -> None:
        self.nodes = nodes

    def orderings(self, fgraph: Any, ordered: bool = True) -> dict[Any, list[Any]]:
        return {later: [earlier] for earlier, later in pairwise(self.nodes)}


class _KnownCodeOnly(pickle.Pickler):
    """Refuses a user's own Op, whose gradient may be edited while its name stays the same."""

    def reducer_override(self, value: Any) -> Any:
        is_code = isinstance(value, type | FunctionType)
        if is_code and str(value.__module__).partition(".")[0] not in _NAMED_BY_VERSION:
            raise pickle.PicklingError(f"{value} may change unseen.")
        return NotImplemented


def _path(form: Hashable) -> Path | None:
    """The file for this form, or None if its function is not to be kept."""
    root = cache_root()
    if root is None or not pytensor.config.unpickle_function:
        return None
    try:
        _KnownCodeOnly(io.BytesIO()).dump(form)
    except _UNPICKLABLE:
        return None
    return root / "graphs" / digest(form, _versions())


@cache
def _versions() -> str:
    """A digest of the libraries' versions, and of the modules that define our Ops."""
    libraries = [library.__version__ for library in (np, numba, pytensor, pm)]
    modules = [path.read_bytes() for path in sorted(Path(__file__).parents[2].rglob("*.py"))]
    sources = [source for source in modules if b"pytensor" in source or b"CompiledOp" in source]
    return digest(sys.implementation.cache_tag, libraries, sources)
