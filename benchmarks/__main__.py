"""Run the benchmarks, on a machine that is doing nothing else."""

import argparse
import os
import platform
from importlib import import_module
from importlib.metadata import version

PARTS = (
    "pulse",
    "scale",
    "gradient",
    "copies",
    "sampling",
    "mle",
    "waiting",
    "routines",
    "population",
    "individuals",
    "years",
    "counts",
    "reading",
    "report",
    "pedigree",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {', '.join(PARTS)}")
    packages = ", ".join(f"{name} {version(name)}" for name in ("pymc", "pytensor", "numba"))
    print(f"{os.cpu_count()} cores; Python {platform.python_version()}, {packages}")
    for name in parts:
        part = import_module(f"benchmarks.{name}")
        print(f"\n== {name}: {part.__doc__.splitlines()[0]}", flush=True)
        part.measure()


if __name__ == "__main__":
    main()
