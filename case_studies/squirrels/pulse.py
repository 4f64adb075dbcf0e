"""Birth pulse beside the paper's model, and the founders that each would choose."""

from typing import Any

import numpy as np
import pandas as pd

import mbt_bayes as mbt
from case_studies.figures import grid
from case_studies.study import SEEDED, Study
from case_studies.tables import QUANTITIES, quoted, risks, summaries

FOUNDERS, YEARS, AGES = 10, 10, (0, 1, 2, 3, 4, 6, 8, 9)


def daughters_to_come(lives: mbt.LifeVectors, age: int) -> float:
    """The mean daughters still to be born to the females who reached an age."""
    return np.mean([sum(k for k in life[age:] if k > 0) for life in lives if len(life) > age + 1])


def beside(study: Study, flow: mbt.Posterior) -> mbt.Posterior:
    """Fit birth pulse, and compare the curves, the totals and the held-out scores."""
    fit = study.step("Birth pulse", mbt.fit, flow.data, life_cycle="birth-pulse", **SEEDED)
    fits = {"birth pulse": fit, "birth flow": flow}
    study.figure("cycles", mbt.plot_bands(fits, axes=grid(1, 3, 4.4)))
    table, shown = summaries(fits)
    observed = fit.summary(observed=True).observed.rename(QUANTITIES)
    study.table("cycles", table, shown.assign(**{"life table": observed}))
    gains = fit.loo().pointwise - flow.loo().pointwise
    study.say(
        gain=f"{gains.sum():.0f}",
        gain_se=f"{np.sqrt(len(gains) * gains.var()):.0f}",
        pulse_flags=quoted(fit.check()),
    )
    return fit


def with_years(study: Study, lives: mbt.LifeVectors) -> mbt.Posterior:
    """The fit that the checks of both life cycles ask for."""
    return study.step("Years", mbt.fit, lives, life_cycle=mbt.BirthPulse(years=True), **SEEDED)


def founders(study: Study, sources: dict[str, Any], lives: mbt.LifeVectors) -> None:
    """The risk by the founders' age: within a horizon, since every family dies out at last."""
    options = {"founders": FOUNDERS, "horizon": YEARS, **SEEDED}
    tables = {
        name: study.step(f"Founders, {name}", mbt.compare_founder_ages, source, AGES, **options)
        for name, source in sources.items()
    }
    shown = pd.DataFrame({name: risks(table.sort_index()) for name, table in tables.items()}, AGES)
    shown["females who reached the age"] = lives.to_rates().at_risk[list(AGES)].astype(int)
    shown["their daughters still to come"] = [daughters_to_come(lives, age) for age in AGES]
    study.table("founders", pd.concat(tables, names=["fit"]), shown.rename_axis("age"))
