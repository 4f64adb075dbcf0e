"""What sampling will cost in memory and in time, reckoned before it is spent."""

import os
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import joblib

from mbt_bayes.errors import DataError
from mbt_bayes.inference.bayes.settings import Settings

# Measured at the peak, while the draws are being judged and copied.
_BYTES_A_DRAW, _BYTES_A_PARAMETER, _BYTES_AN_OUTPUT = 1600, 96, 16
_WORTH_SAYING = 60.0  # seconds


def memory_limit() -> float:
    """The bytes that this process may still take, as far as the system tells."""
    limits = [float("inf")]
    if sys.platform != "win32":
        import resource

        page, used = os.sysconf("SC_PAGE_SIZE"), 0
        limits.append(page * os.sysconf("SC_PHYS_PAGES"))
        with suppress(OSError, ValueError):  # a container's or a cluster job's share
            limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
        with suppress(OSError):
            used = page * int(Path("/proc/self/statm").read_text().split()[0])
        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            limits.append(max(cap - used, 0))
    return min(limits)


def within_memory(settings: Settings, parameters: int, outputs: int = 0) -> Settings:
    """Refuse ``draws`` that cannot be held, and lower ``max_draws`` to what can."""
    each = _BYTES_A_DRAW + _BYTES_A_PARAMETER * parameters + _BYTES_AN_OUTPUT * outputs
    limit = memory_limit()
    # nutpie holds the tuning steps too, though of the running chains only.
    most = limit / (each * settings.chains) - settings.tune / 4
    if settings.draws > most:
        needed = each * settings.chains * (settings.draws + settings.tune / 4)
        raise DataError(
            f"{settings.chains} chains of {settings.draws:,} draws, after {settings.tune:,} to "
            f"tune, need about {needed / 1e9:.2g} GB of memory, and {limit / 1e9:.2g} GB can be "
            "had. Lower draws, tune or chains: 1,000 draws from each of 4 chains are usually "
            "enough, and more are taken when they are needed."
        )
    return replace(settings, max_draws=int(min(settings.max_draws, most)))


def say_how_long(settings: Settings, opening: str, cpu_seconds: float) -> None:
    """Finish the sentence that ``opening`` begins, if the wait is long."""
    threads = joblib.effective_n_jobs(settings.jobs) if settings.sampler == "nutpie" else 1
    seconds = cpu_seconds / min(threads, settings.chains)
    if seconds >= _WORTH_SAYING:
        count, unit = (seconds / 60, "minute") if seconds < 7200 else (seconds / 3600, "hour")
        settings.say(f"{opening} {count:,.0f} {unit}{'s' * (round(count) > 1)}. Ctrl-C stops it.")
