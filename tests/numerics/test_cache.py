import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import mbt_bayes
from mbt_bayes.backend.cache import fetch, keep

HEADER = "from mbt_bayes.backend.jit import jit\n"
CALLER = """
from mbt_bayes.backend.inner import inner
@jit
def outer(x):
    return inner() * x
"""
# Prints the kernel's result, and whether it came from the cache.
SCRIPT = """
import sys
from mbt_bayes.backend.outer import outer
print(outer(eval(sys.argv[1])), bool(outer.stats.cache_hits))
"""
# Stops before each rename of a file of ``outer``, until a line arrives.
PAUSING = """
import os
def paused(source, destination, replace=os.replace):
    if "outer" in os.path.basename(destination).split("-")[0]:
        print("paused", flush=True)
        input()
    replace(source, destination)
os.replace = paused
"""


class Installation:
    """A package in which a cached function calls one from another file."""

    def __init__(self, site, cache):
        self.site, self.cache, self.folder = site, cache, site / "mbt_bayes" / "backend"
        self.folder.mkdir(parents=True)
        for name in ("jit.py", "cache.py"):
            shutil.copy(Path(mbt_bayes.__file__).parent / "backend" / name, self.folder)
        (self.folder.parent / "__init__.py").touch()
        (self.folder / "outer.py").write_text(HEADER + CALLER)
        self.set_callee(3)

    def set_callee(self, value):
        (self.folder / "inner.py").write_text(f"{HEADER}@jit\ndef inner():\n    return {value}\n")

    def start(self, argument, preamble="", **environment):
        return subprocess.Popen(
            [sys.executable, "-B", "-c", preamble + SCRIPT, str(argument)],
            cwd=self.site,
            env=os.environ | {"NUMBA_CACHE_DIR": str(self.cache)} | environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def run(self, argument=1, **environment):
        output = self.start(argument, **environment).communicate()[0]
        assert {path.suffix for path in self.folder.iterdir()} == {".py"}  # so it may be read-only
        return output.strip()

    def stored(self):
        return [path for path in self.cache.rglob("*") if path.is_file()]


@pytest.fixture
def package(tmp_path):
    return Installation(tmp_path / "site", tmp_path / "cache")


def test_a_second_installation_uses_the_cache_until_a_callee_changes(package, tmp_path):
    assert package.run() == "3 False"
    second = Installation(tmp_path / "elsewhere", package.cache)
    assert second.run() == "3 True"
    second.set_callee(4)
    assert second.run() == "4 False"


def test_kernels_run_when_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    assert Installation(tmp_path / "site", tmp_path / "file" / "cache").run() == "3 False"


def test_two_processes_that_fill_the_cache_at_once_each_leave_their_own_code(package):
    with package.start(2, PAUSING) as first, package.start(0.5, PAUSING) as second:
        assert [first.stdout.readline(), second.stdout.readline()] == ["paused\n"] * 2
        # The first makes one rename, the second all of its own, and then the first the rest.
        print(file=first.stdin, flush=True)
        first.stdout.readline()
        second.communicate("\n" * 9)
        first.communicate("\n" * 9)
    assert [package.run(0.5), package.run(2)] == ["1.5 True", "6 True"]


def test_code_for_another_processor_is_not_run(package):
    package.run(NUMBA_CPU_NAME="generic")
    assert package.run() == "3 False"


def test_a_file_cut_short_is_compiled_again(package):
    package.run()
    for path in package.stored():
        path.write_bytes(path.read_bytes()[:-100])
    assert package.run() == "3 False"


def test_only_files_long_unused_are_removed(package):
    package.run()
    for path in package.stored():
        os.utime(path, (time.time() - 100 * 86400,) * 2)
    package.run(0.5)  # uses the callee, and compiles another version of the caller
    assert sorted(path.name.split("-")[0] for path in package.stored()) == ["inner", "outer"]


@pytest.mark.parametrize("opened", ["file", "folder", "root"])
def test_code_that_another_user_could_have_written_is_not_loaded(package, opened):
    package.run()
    for path in package.stored():
        {"file": path, "folder": path.parent, "root": path.parents[1]}[opened].chmod(0o777)
    assert package.run() == "3 False"


def test_a_file_of_another_owner_is_not_loaded(tmp_path, monkeypatch):
    keep(tmp_path / "kept", b"code")
    assert fetch(tmp_path / "kept") == b"code"
    monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    assert fetch(tmp_path / "kept") is None


def in_home(home, code):
    chosen = ("XDG_", "PYTENSOR", "NUMBA_CACHE", "MPLCONFIG")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(chosen)}
    line = [sys.executable, "-c", f"import os, mbt_bayes; {code}"]
    done = subprocess.run(
        line, env=environment | {"HOME": str(home)}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_pytensor_and_arviz_start_without_a_home_and_leave_nothing_behind(tmp_path):
    (tmp_path / "file").touch()
    code = "mbt_bayes.IntervalKernels; import pytensor; print(pytensor.config.base_compiledir)"
    assert not Path(in_home(tmp_path / "file" / "home", code)).exists()


def test_pytensor_keeps_its_folder_unless_others_can_write_to_it(tmp_path):
    code = "print(os.environ.get('PYTENSOR_FLAGS'))"
    (tmp_path / ".pytensor" / "numba").mkdir(parents=True)
    assert in_home(tmp_path, code) == "None"
    (tmp_path / ".pytensor" / "numba").chmod(0o777)
    assert "base_compiledir" in in_home(tmp_path, code)
