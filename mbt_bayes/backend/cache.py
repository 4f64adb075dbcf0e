"""The files in which compiled code is kept between processes.

A file is named after all that decides its contents, and appears whole, by a rename. So no lock is
needed, on a network drive either. One that is missing or damaged is compiled again. The files lie
in the user's cache, so an installation may be read-only, and installations of one source share
them. Loading a file runs its code, so none is loaded that another user could have written.
"""

import hashlib
import os
import stat
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path

KEPT_UNUSED_SECONDS = 90 * 24 * 3600
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def digest(*parts: object) -> str:
    """A short name for values that print differently whenever they differ."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def is_private(status: os.stat_result) -> bool:
    """Whether a file or folder is this user's, and nobody else may write to it."""
    if sys.platform == "win32":  # its access lists keep a user's profile private
        return True
    import grp
    import pwd

    if status.st_uid != os.geteuid() or status.st_mode & stat.S_IWOTH:
        return False
    if not status.st_mode & stat.S_IWGRP:
        return True
    with suppress(KeyError):  # many systems give each user a group of their own
        user, group = pwd.getpwuid(status.st_uid).pw_name, grp.getgrgid(status.st_gid)
        return group.gr_name == user and set(group.gr_mem) <= {user}
    return False


@cache
def cache_root() -> Path | None:
    """The folder for compiled code, or None if there is none that only this user can write."""
    import numba

    with suppress(RuntimeError):  # there is no home folder
        chosen = numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME")
        base = Path(chosen or Path.home() / ".cache")
        # Where users share a base, the first name may be another's.
        for root in (base / "mbt_bayes", base / f"mbt_bayes-{getattr(os, 'geteuid', int)()}"):
            with suppress(OSError):
                root.mkdir(mode=0o700, parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=root).close()
                if is_private(root.stat()):
                    return root
    warnings.warn(
        "Compiled code cannot be kept, so each run compiles afresh. Set NUMBA_CACHE_DIR to a "
        "folder that you, and only you, can write to.",
        stacklevel=1,
    )
    return None


def keep(path: Path, contents: bytes) -> None:
    """Write a file and its checksum, so that a reader finds all of it or none."""
    with suppress(OSError):  # a full disk costs the next run a compilation, and no more
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        handle, partial = tempfile.mkstemp(prefix="partial-", dir=path.parent)
        try:
            with open(handle, "wb") as file:
                file.write(hashlib.sha256(contents).digest() + contents)
            os.replace(partial, path)
        finally:
            Path(partial).unlink(missing_ok=True)
        _prune(path.parent)


def fetch(path: Path) -> bytes | None:
    """What ``keep`` wrote, or None if the file is missing, damaged or open to other users."""
    try:
        with path.open("rb") as file:
            if not (is_private(os.fstat(file.fileno())) and is_private(path.parent.stat())):
                return None
            stored = file.read()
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
