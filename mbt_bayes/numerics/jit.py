"""The one way in which this package compiles a function, and where the result is cached.

Numba's own cache does not serve here. It judges a function by its own file alone, so it would go
on running an old copy of a callee from another file. And it numbers its files in an index that has
no lock, so two processes that fill it at once can pair one's signature with the other's code.

Here each compiled version is one file, named after all that decides its contents: the source, the
argument types, the libraries and the processor. A file appears whole, by a rename, so no lock is
needed, on a network drive either. One that is missing or damaged is compiled again. The files lie
in the user's cache, so an installation may be read-only, and installations of one source share
them.
"""

import hashlib
import os
import pickle
import re
import sys
import tempfile
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

KEPT_UNUSED_SECONDS = 90 * 24 * 3600
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # Left unset, these two are taken from whichever compiled function calls first. The rounding
    # of a kernel, and so the result of a seed, would then depend on who had filled the cache.
    "fastmath": False,
    "_nrt": True,
}


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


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
        if ".numerics." in name or f"from {__name__} import" in _source(name)
    ]
    return _digest(numba.__version__, _source(module), *map(fingerprint, compiled))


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


def _write_whole(path: Path, contents: bytes) -> None:
    """Write a file and its checksum, so that a reader finds all of it or none."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"partial-{uuid.uuid4().hex}")
    try:
        partial.write_bytes(hashlib.sha256(contents).digest() + contents)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def _read_whole(path: Path) -> bytes | None:
    """What ``_write_whole`` wrote, or None if the file is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, contents = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return contents if hashlib.sha256(contents).digest() == checksum else None


@cache
def _prune(folder: Path) -> None:
    """Delete the files long unused, once in a process. At worst one is compiled again."""
    for path in folder.iterdir():
        with suppress(OSError):  # another process may be pruning too
            if path.stat().st_mtime < time.time() - KEPT_UNUSED_SECONDS:
                path.unlink()


class _KernelCache(NullCache):
    """The files of one function. Numba calls the two ``*_overload`` methods."""

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        self.name, self.folder = function.__name__, folder
        self.source = (function.__module__, function.__qualname__, fingerprint(function.__module__))

    def _path(self, signature: Any, context: Any) -> Path:
        libraries = (sys.implementation.cache_tag, np.__version__, llvmlite.__version__)
        settings = (numba.config.BOUNDSCHECK, int(numba.config.OPT))
        processor = context.codegen().magic_tuple()
        digest = _digest(self.source, libraries, settings, processor, signature)
        return self.folder / f"{self.name}-{digest}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The stored version for these argument types, or None."""
        context.refresh()
        path = self._path(signature, context)
        if (contents := _read_whole(path)) is None:
            return None
        stored_signature, parts = pickle.loads(contents)
        if stored_signature != signature:  # two types can print alike
            return None
        with suppress(OSError):
            os.utime(path)  # marks it as in use, for _prune
        return CompileResult._rebuild(context, *parts)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store a version, unless it holds addresses that are good in this process only."""
        if compiled.library.has_dynamic_globals:
            return
        contents = dumps((signature, compiled._reduce()))
        with suppress(OSError):  # a full disk costs the next run a compilation, and no more
            _write_whole(self._path(signature, compiled.target_context), contents)
            _prune(self.folder)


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
