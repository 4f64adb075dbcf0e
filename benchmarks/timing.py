"""Clocks."""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import pandas as pd

QUIET = {"seed": 1, "progress": False}


def seconds_a_call(calls: Mapping[Hashable, Callable[[], Any]], rounds: int = 15) -> pd.Series:
    """The best of several rounds. The calls take turns, so that drift falls on all alike."""
    repeats, times = {}, []
    for name, call in calls.items():
        call()  # compiles
        repeats[name] = int(0.05 / timeit.timeit(call, number=1)) + 1
    for _ in range(rounds):
        times.append({k: timeit.timeit(calls[k], number=n) / n for k, n in repeats.items()})
    return pd.DataFrame(times).min()


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """The result of one call, and its seconds."""
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


class Finished(NamedTuple):
    seconds: float
    megabytes: float  # the most that was resident
    status: int
    messages: str


def command(*arguments: Any, **environment: str) -> Finished:
    """Run mbt-bayes in a process of its own."""
    return python("from mbt_bayes.cli.main import main; main()", *arguments, **environment)


def python(code: str, *arguments: Any, **environment: str) -> Finished:
    """Run code in a process of its own, which imports nothing from the working folder."""
    line = [sys.executable, "-P", "-c", code, *arguments]
    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = subprocess.Popen(
            map(str, line), stdout=log, stderr=log, env=os.environ | environment
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        log.seek(0)
        messages = log.read()
    if process.returncode not in (0, 3):
        raise RuntimeError(messages)
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return Finished(seconds, usage.ru_maxrss / unit, process.returncode, messages)
