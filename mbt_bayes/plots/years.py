"""Rates and numbers against the calendar."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from mbt_bayes.plots.style import COLOURS, GREY, note_caveats, panels

_MEANINGS = {
    "survival": "Share who survive an age class",
    "again": "Share of those seen who are seen again",
    "breeding": "Share with young, of those old enough",
}
_TOO_HIGH = 4  # times the greatest number observed: a fan is cut off above that


def _by_year(ax: Any) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.set_xlabel("Year")


def draw_yearly_rates(
    table: pd.DataFrame, level: float, caveats: Sequence[str], axes: Sequence[Any] | None
) -> Any:
    """A panel for each rate of ``yearly_rates``. A point's area grows with its females."""
    rates, band = table.groupby("rate", sort=False), f"{100 * level:g}%"
    axes = panels(axes, rates.ngroups)
    has_years = not table.lower.equals(table.new_lower)
    for ax, letter, (rate, rows) in zip(axes, "abc", rates, strict=False):
        label = f"{band} range for a year drawn afresh" if has_years else f"{band} range of the fit"
        shade = {"color": GREY, "alpha": 0.15, "linewidth": 0, "step": "mid", "label": label}
        ax.fill_between(rows.year, rows.new_lower, rows.new_upper, **shade)
        if has_years:
            label = f"fitted for that year, with {band} range"
            ax.vlines(rows.year, rows.lower, rows.upper, COLOURS[0], linewidth=1.2)
            ax.plot(rows.year, rows.estimate, "_", color=COLOURS[0], markersize=7, label=label)
        areas = 6 + 30 * rows.females / rows.females.max()
        marks = {"color": "black", "zorder": 3, "clip_on": False, "label": "observed"}
        ax.scatter(rows.year, rows.observed, areas, linewidth=0, **marks)
        ax.set(ylim=(0, 1), ylabel=_MEANINGS[rate.split()[-1]])
        ax.set_title(f"({letter}) {rate.capitalize()}", loc="left", fontsize=11)
        _by_year(ax)
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16)}
    axes[-1].legend(frameon=False, fontsize=8, **place)
    note_caveats(axes[0], caveats)
    return axes


def draw_numbers(
    numbers: pd.DataFrame,
    level: float,
    who: str,
    caveats: Sequence[str],
    ax: Any,
    fans: Mapping[float, pd.DataFrame] | None = None,
) -> Any:
    """The numbers observed, and estimated if there are such columns; then any fans, by level.

    Each table is by year, and a band has the columns estimate, lower and upper.
    """
    ax = panels(None if ax is None else [ax], 1)[0]
    if "estimate" in numbers:
        shade = {"color": GREY, "alpha": 0.2, "linewidth": 0, "label": f"{100 * level:g}% interval"}
        ax.fill_between(numbers.index, numbers.lower, numbers.upper, **shade)
        ax.plot(numbers.index, numbers.estimate, color=GREY, linewidth=1.5, label="estimated")
    for index, (share, fan) in enumerate((fans or {}).items()):
        shade = {"color": COLOURS[0], "alpha": 0.15 + 0.15 * index, "linewidth": 0}
        ax.fill_between(fan.index, fan.lower, fan.upper, label=f"{100 * share:g}% fan", **shade)
    if fans:
        ax.plot(fan.index, fan.estimate, color=COLOURS[0], linewidth=1.8, label="median")
        ax.axvline(fan.index[0] - 0.5, color=GREY, linestyle=":", linewidth=1)
    style = "k." if "estimate" in numbers else "k.-"
    ax.plot(numbers.index, numbers.observed, style, linewidth=0.8, label="observed")
    top = np.clip(ax.dataLim.y1, 1, _TOO_HIGH * max(numbers.observed.max(), 1))
    ax.set(ylim=(0, 1.25 * top), ylabel=who.capitalize())
    ax.legend(loc="upper left", ncols=2, frameon=False, fontsize=8)
    _by_year(ax)
    note_caveats(ax, caveats)
    return ax
