"""Writing files so that a folder holds the earlier results or the new ones, and neither is lost.

A run writes into a hidden scratch folder, which it keeps locked. The system frees the lock of a
run that is killed, and so a later run can tell which scratch folders are left over.
"""

import errno
import os
import platform
import shutil
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from mbt_bayes.errors import DataError

_SCRATCH = ".unfinished-"
_OWN_SCRATCH = f"{_SCRATCH}{zlib.crc32(platform.node().encode()):08x}-"  # of this computer
# A lock on a network drive may not be seen from another computer, so age must agree with it.
_ABANDONED_SECONDS = 7 * 24 * 3600
# Holds copies of the files to be replaced. A scratch folder that has it holds a finished result.
_EARLIER = ".earlier"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def staged_folder(folder: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch folder, whose files move into ``folder`` only if the block succeeds.

    ``folder`` is created and tried for writing on entry, before any long work is done. If one file
    cannot be replaced, none is: the new ones are kept in a subfolder, which the error names.
    """
    target = Path(folder)
    scratch = target / f"{_OWN_SCRATCH}{uuid.uuid4().hex[:8]}"
    with ExitStack() as stack:
        try:
            target.mkdir(parents=True, exist_ok=True)
            with suppress(NotImplementedError, OSError):  # a drive without locks is never swept
                stack.enter_context(_locked(scratch))
            scratch.mkdir()  # not mkdtemp, whose files stay private to their owner on Windows
        except OSError as error:
            raise _cannot_write(target, error) from error
        _sweep(target)
        try:
            yield scratch
        except BaseException as error:
            shutil.rmtree(scratch, ignore_errors=True)
            if isinstance(error, OSError) and error.errno in (*_NO_ROOM, errno.EROFS, errno.EIO):
                raise _cannot_write(target, error) from error
            raise
        _publish(scratch, target)


def _cannot_write(target: Path, error: OSError) -> DataError:
    folder = target.parent if target.name.startswith(_SCRATCH) else target
    remedy = " Free some space, or choose another folder." * (error.errno in _NO_ROOM)
    return DataError(
        f"Cannot write in the folder {folder}: {error.strerror}. No earlier file was changed."
        + remedy
    )


@contextmanager
def _locked(scratch: Path) -> Iterator[None]:
    """Hold the lock of a scratch folder. Raises ``TimeoutError`` if a live run has it."""
    path = scratch.with_name(f"{scratch.name}.lock")
    lock = FileLock(path, timeout=0)
    lock.acquire()
    try:
        yield
    finally:
        lock.release()
        with suppress(OSError):
            path.unlink()


def _sweep(target: Path) -> None:
    """Clear away the scratch folders of runs that were killed."""
    for scratch in list(target.glob(f"{_SCRATCH}*")):
        with suppress(NotImplementedError, OSError):  # in use, gone already, or another user's
            old = time.time() - scratch.stat().st_mtime > _ABANDONED_SECONDS
            if scratch.is_dir() and (old or scratch.name.startswith(_OWN_SCRATCH)):
                with _locked(scratch):
                    if (scratch / _EARLIER).exists():
                        _rescue(scratch)
                    else:
                        shutil.rmtree(scratch)


def _rescue(scratch: Path) -> Path:
    """Give a finished result a visible name, if that can be done, and return where it is."""
    name = f"new-results-{time.strftime('%Y%m%d-%H%M%S')}-{scratch.name[-4:]}"
    try:
        return scratch.rename(scratch.with_name(name))
    except OSError:
        return scratch


def _publish(scratch: Path, target: Path) -> None:
    """Move every file of ``scratch`` into ``target``, or else none."""
    names, earlier = sorted(path.name for path in scratch.iterdir()), scratch / _EARLIER
    moved, name = [], ""
    try:
        earlier.mkdir()
        for name in names:
            if (target / name).is_dir():
                raise IsADirectoryError("it is a folder")
            if os.path.lexists(target / name) and len(names) > 1:  # one file needs no way back
                try:  # a second name takes no room on a disk that is nearly full
                    os.link(target / name, earlier / name, follow_symlinks=False)
                except (OSError, NotImplementedError):
                    shutil.copy2(target / name, earlier / name, follow_symlinks=False)
        for name in names:
            (scratch / name).replace(target / name)
            moved.append(name)
    except OSError as error:
        held = f"If another program has {name} open, close it"
        raise DataError(
            f"Cannot write {target / name}: {error.strerror or error}. "
            f"{_take_back(moved, scratch, target)} "
            f"{'Free some space' if error.errno in _NO_ROOM else held}; then move the new files "
            "into place."
        ) from error
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(_take_back(moved, scratch, target))
        raise
    shutil.rmtree(scratch, ignore_errors=True)


def _take_back(moved: list[str], scratch: Path, target: Path) -> str:
    """Undo the moves of ``_publish``, keep the new files, and say where everything is."""
    earlier, stuck = scratch / _EARLIER, []
    for name in moved:
        try:
            (target / name).replace(scratch / name)
            if os.path.lexists(earlier / name):
                (earlier / name).replace(target / name)
        except OSError:
            stuck.append(name)
    kept = _rescue(scratch)
    if stuck:
        return (
            f"The earlier {', '.join(stuck)} could not be put back: look in {kept / _EARLIER}. "
            f"The new files that are not in {target} are in {kept}."
        )
    if kept != scratch:  # or else it must stay, as the mark that saves the folder from a sweep
        shutil.rmtree(kept / _EARLIER, ignore_errors=True)
    return f"No earlier file was changed, and the new results are whole in {kept}."
