"""Stand-ins for the folders that PyTensor, ArviZ and Matplotlib keep in the user's home.

The first two fail on import if they cannot write there, as on many clusters and in containers.
They read their settings once, so this runs when the package is imported. It changes nothing for a
user whose folders are sound, or who has chosen others.
"""

import atexit
import os
import shutil
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from mbt_bayes.backend.cache import is_private


def replace_unusable_folders() -> None:
    """Send each library whose folder cannot be used to one that lasts as long as the process."""
    if os.name != "posix":
        return
    home, environment = Path(os.path.expanduser("~")), os.environ
    flags = environment.get("PYTENSOR_FLAGS", "")
    settings = Path(environment.get("PYTENSORRC") or home / ".pytensorrc")
    with suppress(OSError):  # with no temporary folder either, each library says what it lacks
        chosen = flags + (settings.read_text(errors="replace") if os.path.isfile(settings) else "")
        if "base_compiledir" not in chosen and not _is_safe(home / ".pytensor"):
            environment["PYTENSOR_FLAGS"] = f"base_compiledir={_temporary()}/pytensor,{flags}"
        if not _is_writable(Path(environment.get("XDG_CACHE_HOME") or home / ".cache")):
            environment["XDG_CACHE_HOME"] = _temporary()
        if not _is_writable(Path(environment.get("XDG_CONFIG_HOME") or home / ".config")):
            environment.setdefault("MPLCONFIGDIR", _temporary())


def _is_writable(folder: Path) -> bool:
    """Whether a folder takes new files, or could be made."""
    try:
        existing = next(path for path in (folder, *folder.parents) if os.path.exists(path))
        tempfile.TemporaryFile(dir=existing).close()
    except OSError:
        return False
    return True


def _is_safe(folder: Path) -> bool:
    """Whether this user, and no other, can write the folders from which PyTensor loads code."""
    return _is_writable(folder) and all(
        is_private(path.stat()) and _is_writable(path)
        for path in (folder, folder / "numba", *folder.glob("compiledir_*"))
        if path.exists()
    )


@cache
def _temporary() -> str:
    folder = tempfile.mkdtemp(prefix="mbt_bayes-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
