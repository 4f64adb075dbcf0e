"""What fall in mortality would turn the decline into growth."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import mbt_bayes as mbt
from case_studies.figures import COLOURS, grid, title
from case_studies.study import SEEDED, Study

STAGES = {"first year": (0, 1), "from age 1": (1, np.inf), "all ages": (0, np.inf)}
_CUTS = np.linspace(0, 0.6, 13)


def outlook(source: Any, ages: tuple[float, float], cut: float) -> pd.Series:
    """The growth rate with its interval, and the probability of growth, at a lower hazard."""
    change = mbt.Change(mortality=1 - cut, ages=ages)
    result = mbt.project(source, mbt.Scenario({1: 1}, changes=[change]), **SEEDED)
    rate = result.summary().loc["growth_rate"]
    return pd.Series({**rate, "growing": 1 - result.declining_probability})


def outlooks(source: Any, ages: tuple[float, float]) -> pd.DataFrame:
    """``outlook`` over a range of cuts."""
    return pd.DataFrame([outlook(source, ages, cut) for cut in _CUTS], pd.Index(_CUTS, name="cut"))


def _root(function: Callable[[float], float]) -> float:
    """The cut at which an increasing function is zero; NaN if there is none up to 90%."""
    return brentq(function, 0, 0.9, xtol=1e-3) if function(0) < 0 < function(0.9) else np.nan


def cuts_needed(source: Any, ages: tuple[float, float], odds: tuple = (0.5, 0.95)) -> list[float]:
    """The cuts at which growth has each of these probabilities."""
    growing = cache(lambda cut: outlook(source, ages, cut).growing)  # the searches share their ends
    return [_root(lambda cut, p=p: growing(cut) - p) for p in odds]


def cut_from_life_table(rates: mbt.GlobalRates, ages: tuple[float, float]) -> float:
    """The cut that brings the observed R0 to 1, with no model: survival p becomes p^(1 - cut)."""
    chosen = (ages[0] <= rates.ages) & (rates.ages < ages[1])

    def excess(cut: float) -> float:
        surviving = (1 - rates.mortality) ** (1 - cut * chosen)
        return np.cumprod([1, *surviving[:-1]]) @ rates.fertility - 1

    return _root(excess)


def report(study: Study, sources: dict[str, Any], lives: mbt.LifeVectors) -> None:
    """Birth pulse's growth against the cut, and the cuts that suffice under each life cycle."""
    source, flow = sources["birth pulse"], sources["birth flow"]
    rates, axes, rows, curves = lives.to_rates(), grid(1, 2), {}, {}
    for colour, dashes, (stage, ages) in zip(
        COLOURS, ("-", "--", "-."), STAGES.items(), strict=False
    ):
        curve = curves[stage] = study.step(f"Growth, {stage}", outlooks, source, ages)
        percent, style = 100 * curve.index, {"color": colour, "linestyle": dashes, "label": stage}
        axes[0].plot(percent, curve.estimate, **style)
        axes[0].fill_between(percent, curve.lower, curve.upper, color=colour, alpha=0.15, lw=0)
        axes[1].plot(percent, curve.growing, marker="o", ms=3, **style)
        needed = study.step(f"Cut needed, {stage}", cuts_needed, source, ages)
        even = study.step(f"Cut needed, {stage}, birth flow", cuts_needed, flow, ages, (0.5,))
        rows[stage] = [*needed, cut_from_life_table(rates, ages), *even]
    axes[0].axhline(0, color="0.4", lw=0.8)
    axes[0].set(xlabel="Cut in the hazard of death (%)", ylabel="Growth rate (per year)")
    axes[1].set(xlabel="Cut in the hazard of death (%)", ylabel="Probability of growth")
    axes[0].legend(frameon=False, fontsize=9)
    title(axes[0], "(a) Median, with 95% band")
    title(axes[1], "(b) Share of the posterior that grows")
    study.figure("growth", axes)
    study.table("growth", pd.concat(curves, names=["stage"]))

    columns = ["even odds of growth", "95% sure of growth", "R0 = 1 in the life table"]
    columns.append("even odds by birth flow")
    table = pd.DataFrame(rows.values(), pd.Index(rows, name="hazard cut in"), columns)
    shown = table.map("{:.0%}".format).where(table.notna(), "over 90%")
    study.table("cuts", table, shown)
    first = 1 - rates.mortality[0]
    fitted, sure, *_ = first ** (1 - table.loc["first year"].to_numpy())
    study.say(survival=f"{first:.2f}", survival_even=f"{fitted:.2f}", survival_sure=f"{sure:.2f}")
