"""The files in which compiled code is kept between processes.

A file is named after all that decides its contents, and appears whole, by a rename. So no lock is
needed, on a network drive either. One that is missing or damaged is compiled again. The files lie
in the user's cache, so an installation may be read-only, and installations of one source share
them.
"""

import hashlib
import os
import tempfile
import time
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba

KEPT_UNUSED_SECONDS = 90 * 24 * 3600
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def digest(*parts: object) -> str:
    """A short name for values that print differently whenever they differ."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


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


def keep(path: Path, contents: bytes) -> None:
    """Write a file and its checksum, so that a reader finds all of it or none."""
    partial = path.with_name(f"partial-{uuid.uuid4().hex}")
    with suppress(OSError):  # a full disk costs the next run a compilation, and no more
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(hashlib.sha256(contents).digest() + contents)
            os.replace(partial, path)
        finally:
            partial.unlink(missing_ok=True)
        _prune(path.parent)


def fetch(path: Path) -> bytes | None:
    """What ``keep`` wrote, or None if the file is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(path)  # marks it as in use, for _prune
    checksum, contents = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return contents if hashlib.sha256(contents).digest() == checksum else None


@cache
def _prune(folder: Path) -> None:
    """Delete the files long unused, once in a process. At worst one is compiled again."""
    for path in folder.iterdir():
        with suppress(OSError):  # another process may be pruning too
            if path.stat().st_mtime < time.time() - KEPT_UNUSED_SECONDS:
                path.unlink()
