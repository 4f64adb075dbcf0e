"""Hindcasts of five populations from two years each, beside a random walk and a Gompertz model.

Each is the default, which chooses its model from the early years alone. They start after a half
and after two thirds of the counts. All ten are shown however they come out, and plotted.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import mbt_bayes as mbt
from verification.common import QUIET, Runner, Verdict, available, judge, show
from verification.counted import published

FILES = ("sheep census", "sparrow mothers", "hoopoes counts", "peregrines counts", "shrikes counts")
STUDIES, SHARES = ("sheep", "sparrows", "hoopoes", "peregrines", "shrikes"), (1 / 2, 2 / 3)
FIGURE = Path("out/verify/counts_hindcasts.png")


def one_hindcast(name: str, share: float, **sampling: int) -> mbt.Hindcast:
    lives, counts, broods = published(name)
    year = int(counts.years[round(share * len(counts))])
    return mbt.hindcast(lives, year, counts=counts, broods=broods, seed=1, **QUIET, **sampling)


def scores(found: mbt.Hindcast) -> dict:
    skill, inside = found.skill(), found.table().inside
    row = {"from": found.year, **skill.crps, "held": inside.sum(), "of": inside.count()}
    return row | {"converged": found.fit.converged, "chosen": found.fit.life_cycle.describe()}


def verify(run: Runner) -> Verdict:
    if not all(map(available, FILES)):
        return None
    cases = [(name, share) for name in STUDIES for share in SHARES]
    found = run(one_hindcast, cases)
    table = pd.DataFrame(map(scores, found), [name for name, _ in cases])
    show("CRPS of log(1 + count), and the counts inside the 95% fan", table)
    figure, axes = plt.subplots(len(SHARES), len(STUDIES), figsize=(20, 8), layout="constrained")
    for (name, _), result, ax in zip(cases, found, axes.T.flat, strict=True):
        result.plot(ax=ax).set_title(name.capitalize(), loc="left", fontsize=11)
    FIGURE.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(FIGURE, dpi=80)
    baselines = table[["random walk", "Gompertz"]]
    return judge(
        {
            "on average they beat both baselines": table.model.mean() < baselines.mean().min(),
            "none is over 1.5 times the better one": (
                table.model <= 1.5 * baselines.min(axis=1)
            ).all(),
            "the fans hold 85% of the counts": table.held.sum() >= 0.85 * table["of"].sum(),
        }
    )
