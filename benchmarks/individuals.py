"""The simulator of individuals, on a scenario that Vortex also ran and on a large one."""

import resource
import sys
import time
from dataclasses import replace

import mbt_bayes as mbt
from verification.viability import RATES, SCENARIOS


def _report(label: str, scenario: mbt.Scenario, runs: int, jobs: int) -> float:
    cpu, wall = time.process_time(), time.perf_counter()
    mbt.project(RATES, scenario, replicates=runs, seed=1, jobs=jobs, progress=False)
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    print(f"{label:<58}{cpu:7.2f} CPU s{wall:7.2f} s", flush=True)
    return cpu


def measure() -> None:
    inbred = SCENARIOS["inbred_50"]
    females = mbt.Scenario({2: 10}, 50, ceiling=30)
    for scenario in (inbred, females):  # compiles, or loads the cache
        mbt.project(RATES, scenario, replicates=100, jobs=1, progress=False)
    counts = _report("4,000 runs of 50 years, females alone, by counts", females, 4000, 1)
    individuals = _report("  with males, kinship and lethals (inbred_50)", inbred, 4000, 1)
    print(f"  Individuals cost {individuals / counts:.1f} times as much as counts.")
    full = replace(inbred, founders={2: 500}, males={2: 500}, capacity=1000, horizon=100)
    _report("5,000 runs of 100 years at a capacity of 1,000, two cores", full, 5000, 2)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(
        f"Peak memory of this process: {peak / (1e9 if sys.platform == 'darwin' else 1e6):.2f} GB"
    )
