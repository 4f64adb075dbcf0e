"""The default report on simulated field studies, and its release made in the true population.

Each kind of study is made on a short-lived and on a long-lived species, with 20 seeds. That is
hundreds of fits. For fewer, and to keep each result as it comes:

    python -m verification.verdicts --seeds 3 --kinds well-run trend --resume FOLDER
"""

import argparse
import math
import re
import sys
import warnings
from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd

import mbt_bayes as mbt
from mbt_bayes.core.caveats import labels
from mbt_bayes.reporting.report import first_screen
from mbt_bayes.reporting.request import Request
from verification.common import QUIET, Runner, Verdict, judge, show
from verification.verdicts_population import SPECIES, World, history, share_lost
from verification.verdicts_studies import KINDS

SEEDS = 20
_RUNS = 200  # of each release
_COLOURS = {"sound": "green", "doubtful": "amber", "unsupported": "red"}


def world_of(kind: str, life: str) -> World:
    return World(SPECIES[life], **KINDS[kind].world)


@cache
def true_growth(kind: str, life: str) -> float:
    return world_of(kind, life).growth_rate()


def study(kind: str, life: str, seed: int) -> mbt.LifeVectors:
    """The data of one simulated study, as the package reads them."""
    design, rng = KINDS[kind], np.random.default_rng([seed, *f"{kind} {life}".encode()])
    table, options = design.record(
        history(world_of(kind, life), design.females, design.years, rng), rng
    )
    return mbt.read_life_vectors(table, **options)


def one_report(kind: str, life: str, seed: int) -> dict:
    """What the page would say of one study, beside the truth."""
    row = {"kind": kind, "life": life, "seed": seed, "truth": true_growth(kind, life)}
    row |= dict.fromkeys(("growth", "lower", "upper", "females", "lost"), math.nan)
    model = KINDS[kind].model
    try:
        with warnings.catch_warnings():  # only what reaches the page counts
            warnings.simplefilter("ignore", mbt.DataWarning)
            cycle = mbt.BirthPulse(**model) if model else "auto"
            fit = mbt.fit(study(kind, life, seed), life_cycle=cycle, seed=seed, **QUIET)
    except mbt.DataError as refusal:
        return row | {"colour": "red", "on_growth": "", "caveats": f"refused: {refusal}"}
    screen = first_screen(fit, Request.checked(seed=seed, jobs=1))
    growth, _, number = screen.answers[-3:]  # survival may lead, if these are withheld
    row |= {
        "colour": _COLOURS[screen.trust.grade],
        "on_growth": labels(growth.caveats),
        "caveats": labels(caveat for answer in screen.answers for caveat in answer.caveats),
        "number": number.verdict,
    }
    if growth.interval is not None:
        row |= dict(zip(("growth", "lower", "upper"), growth.interval, strict=True))
    if number.advises:
        plan, rng = screen.plan, np.random.default_rng(seed)
        release = int(plan.age), plan.founders, plan.males, int(plan.horizon)
        lost = share_lost(world_of(kind, life), *release, _RUNS, rng)
        row |= {"females": plan.founders, "lost": lost}
    return row


def tally(reports: pd.DataFrame) -> pd.DataFrame:
    """For each report: its colour, whether it missed, and whether it left the cause unnamed."""
    missed = (reports.truth < reports.lower) | (reports.truth > reports.upper)
    named = [
        KINDS[kind].cause is not None and bool(re.search(KINDS[kind].cause, said))
        for kind, said in zip(reports.kind, reports.on_growth, strict=True)
    ]
    colours = {colour: reports.colour == colour for colour in _COLOURS.values()}
    return reports[["kind", "life"]].assign(
        reports=1,
        **colours,
        missed=missed,
        unexplained=missed & ~np.array(named),
        green_lost=reports.lost.where(colours["green"]),
    )


def verify(run: Runner, seeds: int = SEEDS, kinds: Sequence[str] = tuple(KINDS)) -> Verdict:
    studies = [(k, life, seed) for seed in range(1, seeds + 1) for k in kinds for life in SPECIES]
    each = tally(pd.DataFrame(run(one_report, studies)))
    groups = each.groupby(["kind", "life"], sort=False)
    table = groups.sum().assign(green_lost=groups.green_lost.mean())
    show("Reports by colour; growth intervals that missed; green releases lost", table)
    unexplained, lost = each.unexplained.mean(), each.green_lost.mean()
    green = each.green[[KINDS[kind].well_run for kind in each.kind]].mean()
    # Fewer seeds can break the first claim, but cannot show that it holds.
    within_limit = table.unexplained.max() <= 2 * max(seeds / SEEDS, 1)
    whole = seeds >= SEEDS and set(kinds) == set(KINDS)
    return judge(
        {
            "in every kind, at most 2 reports of 20 miss the true growth with no cause named": (
                None if within_limit and not whole else within_limit
            ),
            f"at most 5% of all reports do ({unexplained:.1%})": unexplained <= 0.05,
            f"green reports' releases fail in at most 8% of runs ({lost:.1%})": (
                None if math.isnan(lost) else lost <= 0.08
            ),
            f"at least 70% of the well-run studies are green ({green:.0%})": (
                None if math.isnan(green) else green >= 0.7
            ),
        }
    )


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m verification.verdicts", description=__doc__)
    parser.add_argument("--seeds", type=int, default=SEEDS, help="for each kind and species")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS), metavar="KIND")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; -1 for one a core")
    parser.add_argument("--resume", metavar="FOLDER", help="keep each result here, and reuse it")
    options = parser.parse_args()
    verdict = verify(Runner(options.jobs, options.resume), options.seeds, options.kinds)
    return {True: 0, False: 1, None: 3}[verdict]


if __name__ == "__main__":
    sys.exit(main())
