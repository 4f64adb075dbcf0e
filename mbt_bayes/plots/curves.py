"""Curves by age, with their bands and the observed rates."""

from collections.abc import Mapping, Sequence
from textwrap import fill
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mbt_bayes.plots.style import GREY, line_style, mark_caveats, note_caveats, panels, plain

_MOST_LABELS = 9
_STAMP_WIDTH = 36  # characters that fit across a panel


class Panel(NamedTuple):
    """One curve of some fits."""

    title: str
    across: str  # the labels of the axes
    up: str
    bands: Mapping[str, pd.DataFrame]  # by fit: age, estimate, lower and upper
    observed: Mapping[str, pd.DataFrame]  # by fit, or "" for all: age, value and at_risk
    unseen: Sequence[tuple[float, float]]  # ages with no data, which are shaded
    top: float | None  # of the axis, if it is fixed
    stamps: Sequence[str]  # severe caveats, which are written across it
    notes: Sequence[str]  # the others, which are written below
    counted: str  # what the numbers along the top are


def draw_curves(
    curves: Sequence[Panel],
    level: float,
    title: str,
    axes: Sequence[Any] | None,
) -> Any:
    """Draw the panels, and return their axes. A stamp goes only on the last that has it."""
    own_figure, axes = axes is None, panels(axes, len(curves), rows=2 if len(curves) == 4 else 1)
    last = {stamp: ax for ax, panel in zip(axes, curves, strict=True) for stamp in panel.stamps}
    for ax, letter, panel in zip(axes, "abcd", curves, strict=False):
        _draw_panel(ax, panel, level)
        ax.set_title(fill(f"({letter}) {plain(panel.title)}", 44), loc="left", fontsize=11, pad=30)
        mark_caveats(ax, [fill(stamp, _STAMP_WIDTH) for stamp in last if last[stamp] is ax])
    handles, names = axes[0].get_legend_handles_labels()
    once = dict(zip(names, handles, strict=True))
    entries = list(once.values()), list(once)
    if own_figure:
        figure = axes[0].figure
        figure.legend(*entries, loc="outside lower center", ncols=min(len(once), 5), frameon=False)
        figure.suptitle(plain(title), fontsize=11)
    else:
        axes[-1].legend(*entries, frameon=False, fontsize=8)
    return axes


def _draw_panel(ax: Any, panel: Panel, level: float) -> None:
    colours = {"": "0.15"}
    for index, (name, rows) in enumerate(panel.bands.items()):
        style = line_style(index)
        colours[name] = style["color"]
        legend = plain(name) + (f", {100 * level:g}% band" if rows.lower.notna().any() else "")
        ax.plot(rows.age, rows.estimate, linewidth=1.8, label=legend, **style)
        ax.fill_between(rows.age, rows.lower, rows.upper, color=style["color"], alpha=0.2, lw=0)
    oldest = rows.age.max()
    for start, end in panel.unseen:
        ax.axvspan(start, min(end, oldest), color="0.92", zorder=0, lw=0, label="no data")
    most = max(points.at_risk.max() for points in panel.observed.values())
    for name, points in panel.observed.items():
        if not points.empty:
            _draw_observed(ax, points, most, colours[name], "" if name else "observed")
    if "" in panel.observed and (panel.observed[""].at_risk > 0).any():
        _draw_numbers(ax, panel.observed[""].query("at_risk > 0"), oldest, panel.counted)
    top = panel.top or (ax.dataLim.y1 if ax.dataLim.y1 > 0 else 1.0)
    ax.set(xlim=(-0.03 * oldest, oldest), ylim=(-0.03 * top, 1.04 * top))
    ax.set(xlabel=plain(panel.across), ylabel=plain(panel.up))
    ax.locator_params(axis="x", steps=[1, 2, 5, 10])
    note_caveats(ax, panel.notes)


def _draw_observed(ax: Any, rows: pd.DataFrame, most: float, colour: str, label: str) -> None:
    """Points whose area follows the number at risk."""
    size = 6 + 50 * np.sqrt(rows.at_risk.fillna(0) / most) if most > 0 else 22
    style = {"facecolor": "white", "edgecolor": colour, "linewidth": 0.9, "zorder": 3}
    ax.scatter(rows.age, rows.value, size / max(1, len(rows) / 30), label=label, **style)


def _draw_numbers(ax: Any, counted: pd.DataFrame, oldest: float, label: str) -> None:
    """Some of the numbers at risk, along the top."""
    shown = [counted.iloc[0]]
    for _, row in counted.iterrows():
        if row.age - shown[-1].age >= oldest / (_MOST_LABELS + 2):
            shown.append(row)
    top = ax.secondary_xaxis("top")
    top.set_xticks([row.age for row in shown], [_short(row.at_risk) for row in shown])
    top.tick_params(length=2, labelsize=7.5, colors=GREY, pad=1)
    top.spines["top"].set_visible(False)
    top.set_xlabel(label, fontsize=7.5, color=GREY, labelpad=2)


def _short(count: float) -> str:
    if count >= 1e6:
        return f"{count / 1e6:.3g}M"
    return f"{count / 1e3:.0f}k" if count >= 1e4 else f"{count:.0f}"
