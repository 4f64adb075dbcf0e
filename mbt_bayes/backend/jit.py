"""The one way in which this package compiles a function, and where the result is cached.

Numba's own cache does not serve here. It judges a function by its own file alone, so it would go
on running an old copy of a callee from another file. And it numbers its files in an index that has
no lock, so two processes that fill it at once can pair one's signature with the other's code.

Here each compiled version is one file of ``backend.cache``, named after the source, the argument
types, the libraries and the processor.
"""

import pickle
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.extending import register_jitable

from mbt_bayes.backend.cache import cache_root, digest, fetch, keep

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # Left unset, these two are taken from whichever compiled function calls first. The rounding
    # of a kernel, and so the result of a seed, would then depend on who had filled the cache.
    "fastmath": False,
    "_nrt": True,
}


@cache
def _source(module: str) -> str:
    return Path(str(sys.modules[module].__file__)).read_text("utf-8")


@cache
def fingerprint(module: str) -> str:
    """A digest of one module of compiled code, and of the like modules that it imports."""
    imported = re.findall(r"^from (mbt_bayes\.\S+) import", _source(module), re.MULTILINE)
    compiled = [
        name
        for name in imported
        if ".backend." in name or ".numerics." in name or f"from {__name__} import" in _source(name)
        if name != keep.__module__  # where the code is stored does not change it
    ]
    return digest(numba.__version__, _source(module), *map(fingerprint, compiled))


class _KernelCache(NullCache):
    """The files of one function. Numba calls the two ``*_overload`` methods."""

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        self.name, self.folder = function.__name__, folder
        self.source = (function.__module__, function.__qualname__, fingerprint(function.__module__))

    def _path(self, signature: Any, context: Any) -> Path:
        libraries = (sys.implementation.cache_tag, np.__version__, llvmlite.__version__)
        settings = (numba.config.BOUNDSCHECK, int(numba.config.OPT))
        processor = context.codegen().magic_tuple()
        version = digest(self.source, libraries, settings, processor, signature)
        return self.folder / f"{self.name}-{version}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The stored version for these argument types, or None."""
        context.refresh()
        if (contents := fetch(self._path(signature, context))) is None:
            return None
        stored_signature, parts = pickle.loads(contents)
        if stored_signature != signature:  # two types can print alike
            return None
        return CompileResult._rebuild(context, *parts)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store a version, unless it holds addresses that are good in this process only."""
        if compiled.library.has_dynamic_globals:
            return
        contents = dumps((signature, compiled._reduce()))
        keep(self._path(signature, compiled.target_context), contents)


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first call, without the GIL, with IEEE results in place of exceptions."""
    compiled = numba.njit(**(_OPTIONS | options))(function)
    # Closures of one source differ in what they enclose, which no file name here would tell.
    if (root := cache_root()) is not None and function.__closure__ is None:
        compiled._cache = _KernelCache(function, root / "kernels")
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """``jit``, for a function that is to be copied into its callers and see their constants."""
    return jit(function, forceinline=True)


def lean(function: Callable[..., Any]) -> Any:
    """``jit``, for a function that makes no array, and so need not count references to any."""
    return jit(function, _nrt=False)


def also_compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Leave a NumPy function as it is, and let compiled code call it on single numbers."""
    options = {"error_model": "numpy", "fastmath": False, "_nrt": False, "forceinline": True}
    register_jitable(**options)(function)
    return function
