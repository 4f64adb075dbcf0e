"""Run the statistical checks.

The exit status is 1 if any fails. Otherwise it is 3 if any was skipped, wholly or in part, for want
of its data.
"""

import argparse
import sys
from importlib import import_module

from verification.common import Runner

PARTS = (
    "likelihood",
    "others",
    "calibration",
    "coverage",
    "spare_phases",
    "seeds",
    "tables",
    "priors",
    "comparison",
    "msil_censoring",
    "pulse_calibration",
    "pulse_coverage",
    "pulse_real",
    "years_coverage",
    "years_real",
    "counts_jags",
    "counts_coverage",
    "counts_hindcasts",
    "detection",
    "basta",
    "load",
    "updating",
    "choosing",
    "flags",
    "viability",
    "release",
    "plans",
    "verdicts",
)
OUTCOMES = {True: "passed", False: "FAILED", None: "skipped, wholly or in part"}


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m verification", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; -1 for one a core")
    parser.add_argument(
        "--resume",
        metavar="FOLDER",
        help="keep each finished fit here, and reuse it. Empty the folder when the code changes.",
    )
    options = parser.parse_args(arguments)
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {', '.join(PARTS)}")
    run, verdicts = Runner(options.jobs, options.resume), []
    for name in options.parts or PARTS:
        part = import_module(f"verification.{name}")
        print(f"\n== {name}: {part.__doc__.splitlines()[0]}", flush=True)
        verdicts.append(part.verify(run))
        print(f"== {name}: {OUTCOMES[verdicts[-1]]}", flush=True)
    if False in verdicts:
        return 1
    return 3 if None in verdicts else 0


if __name__ == "__main__":
    sys.exit(main())
