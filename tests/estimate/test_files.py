import os
import stat
import subprocess
import sys
import time
from pathlib import Path

import pytest

from mbt_bayes.errors import DataError
from mbt_bayes.io.writing import staged_folder

NAMES = ("bands.csv", "fit.nc", "summary.csv")
DENIED = PermissionError(13, "Permission denied")
RUN = """
import sys
from mbt_bayes.io.writing import staged_folder
with staged_folder(sys.argv[1]) as scratch:
    (scratch / "other.csv").write_text("other")
    print("ready", flush=True)
    input()
"""
DIES_WHILE_MOVING = """
import os, pathlib, sys
from mbt_bayes.io.writing import staged_folder
pathlib.Path.replace = lambda *_: os._exit(9)
with staged_folder(sys.argv[1]) as scratch:
    (scratch / "fit.nc").write_text("finished")
"""


def write(folder, text, names=NAMES):
    with staged_folder(folder) as scratch:
        for name in names:
            (scratch / name).write_text(text)


def files(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.is_file()}


def listing(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.fixture
def refuse(monkeypatch):
    """Make every move to or from a path fail, as Windows does while the file is open."""

    def install(held, error=DENIED, when=lambda: True):
        usual = Path.replace

        def replace(source, destination):
            if held in (source, destination) and when():
                raise error
            return usual(source, destination)

        monkeypatch.setattr(Path, "replace", replace)

    return install


@pytest.fixture
def other_run(tmp_path):
    line = [sys.executable, "-c", RUN, tmp_path]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as run:
        assert run.stdout.readline() == "ready\n"
        yield run
        run.kill()


def test_a_finished_run_leaves_its_files_and_nothing_else(tmp_path):
    write(tmp_path, "old")
    write(tmp_path, "new")
    assert listing(tmp_path) == list(NAMES)
    assert files(tmp_path) == dict.fromkeys(NAMES, "new")


def test_a_failed_run_leaves_the_folder_as_it_was(tmp_path):
    write(tmp_path, "old")
    with pytest.raises(ZeroDivisionError), staged_folder(tmp_path) as scratch:
        (scratch / "fit.nc").write_text("half")
        raise ZeroDivisionError
    assert listing(tmp_path) == list(NAMES)
    assert files(tmp_path) == dict.fromkeys(NAMES, "old")


@pytest.mark.parametrize("held", NAMES)
def test_a_file_held_open_is_named_and_both_results_stay_whole(tmp_path, refuse, held):
    write(tmp_path, "old")
    refuse(tmp_path / held)
    with pytest.raises(DataError, match=f"Cannot write .*{held}") as caught:
        write(tmp_path, "new", ("added.png", *NAMES))
    (rescued,) = tmp_path.glob("new-results-*")
    assert str(rescued) in str(caught.value)
    assert files(tmp_path) == dict.fromkeys(NAMES, "old")
    write(tmp_path, "later", ["later.csv"])
    assert files(rescued) == dict.fromkeys(("added.png", *NAMES), "new")


def test_an_interrupt_between_two_moves_leaves_both_results_whole(tmp_path, refuse):
    write(tmp_path, "old")
    refuse(tmp_path / "fit.nc", KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, "new")
    assert files(tmp_path) == dict.fromkeys(NAMES, "old")
    assert files(*tmp_path.glob("new-results-*")) == dict.fromkeys(NAMES, "new")


def test_an_earlier_file_that_cannot_be_put_back_is_kept_and_named(tmp_path, refuse):
    write(tmp_path, "old")
    first = tmp_path / "bands.csv"
    refuse(tmp_path / "fit.nc")
    refuse(first, when=lambda: first.read_text() == "new")
    with pytest.raises(DataError, match=r"earlier bands\.csv could not be put back"):
        write(tmp_path, "new")
    assert {path.read_text() for path in tmp_path.rglob("bands.csv")} == {"old", "new"}


def test_the_scratch_folder_is_as_open_as_any_other(tmp_path):
    (tmp_path / "plain").mkdir()
    with staged_folder(tmp_path) as scratch:
        modes = {stat.S_IMODE(path.stat().st_mode) for path in (scratch, tmp_path / "plain")}
    assert len(modes) == 1


def test_what_a_killed_run_left_is_swept(tmp_path, other_run):
    other_run.kill()
    other_run.wait()
    assert list(tmp_path.glob(".unfinished-*"))
    write(tmp_path, "new")
    assert listing(tmp_path) == list(NAMES)


def test_a_live_run_is_not_swept(tmp_path, other_run):
    write(tmp_path, "new")
    other_run.communicate("\n")
    assert files(tmp_path) == dict.fromkeys(NAMES, "new") | {"other.csv": "other"}


def test_the_result_of_a_run_killed_while_moving_it_is_rescued(tmp_path):
    assert subprocess.run([sys.executable, "-c", DIES_WHILE_MOVING, tmp_path]).returncode == 9
    write(tmp_path, "new")
    assert files(*tmp_path.glob("new-results-*")) == {"fit.nc": "finished"}


def test_another_computers_scratch_folder_is_swept_only_when_old(tmp_path):
    for name, days in (("recent", 1), ("old", 30)):
        (tmp_path / f".unfinished-{name}").mkdir()
        os.utime(tmp_path / f".unfinished-{name}", (time.time() - days * 86400,) * 2)
    write(tmp_path, "new")
    assert listing(tmp_path) == [".unfinished-recent", *NAMES]
