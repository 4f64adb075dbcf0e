"""The one way in which this package compiles a function, and where the result is cached.

Numba judges a cached function by its own file alone, so it would go on running an old copy of a
callee from another file. The cache folder is therefore named after the source of the module and
of all that it imports from here. It lies in the user's cache, so an installation may be read-only.
"""

import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba


@cache
def fingerprint(module: str) -> str:
    """A digest of one module of compiled code, and of the like modules that it imports."""
    source = Path(str(sys.modules[module].__file__)).read_text("utf-8")
    imported = re.findall(r"^from (mbt_bayes\S*\.numerics\.\w+) import", source, re.MULTILINE)
    parts = [numba.__version__, source, *map(fingerprint, imported)]
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:16]


@cache
def cache_root() -> Path | None:
    """The folder for compiled code, or None if it cannot be written."""
    try:
        base = numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        root = Path(base) / "mbt_bayes"
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except (OSError, RuntimeError):
        return None
    return root


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first call, without the GIL, with IEEE results in place of exceptions."""
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(
        function
    )
    if (root := cache_root()) is not None:
        usual = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(root / fingerprint(function.__module__))
        try:
            compiled.enable_caching()
        finally:
            numba.config.CACHE_DIR = usual
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """``jit``, for a function that is to be copied into its callers and see their constants."""
    return jit(function, forceinline=True)


def is_compiled(function: Any) -> bool:
    """Whether a function is compiled already, in this process or in the cache."""
    root, pattern = (
        cache_root(),
        f"{fingerprint(function.__module__)}/*/*.{function.__name__}-*.nbi",
    )
    python = f"py{sys.version_info.major}{sys.version_info.minor}"
    return bool(
        function.signatures or (root and any(python in path.name for path in root.glob(pattern)))
    )
