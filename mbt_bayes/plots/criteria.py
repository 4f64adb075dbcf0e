"""Criteria by number of phases, or by model."""

from collections.abc import Sequence
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from mbt_bayes.plots.style import COLOURS, GREY, mark_caveats, panels

_LABEL_WIDTH = 28  # characters


def draw_criteria(table: pd.DataFrame, names: Sequence[str], axes: Sequence[Any] | None) -> Any:
    """One panel for each named column of ``table``, which is indexed by phases or by model.

    The scale follows the rows near the best. Those far above it are written at the top edge, so
    that they do not flatten the differences that matter.
    """
    axes = panels(axes, len(names), rows=1 + (len(names) > 3 and len(names) % 2 == 0))
    by_phases = pd.api.types.is_numeric_dtype(table.index)
    for ax, letter, name in zip(axes, "abcde", names, strict=False):
        values = table[name].where(np.isfinite(table[name]))
        excess, errors = values - values.min(), table.get(f"{name}_diff_se", 0 * values)
        places = table.index.to_numpy() if by_phases else np.arange(len(table))
        ax.set_ylabel(f"{name.upper()} above its lowest value")
        ax.set_xlim(places.min() - 0.5, places.max() + 0.5)
        if by_phases:
            ax.set_xlabel("Number of phases")
            ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        else:
            labels = [fill(str(model), _LABEL_WIDTH) for model in table.index]
            ax.set_xticks(places, labels, rotation=45, ha="right", rotation_mode="anchor")
        title = f"({letter}) {name.upper()}"
        if values.notna().any():
            title += f": lowest at {values.idxmin()}" if by_phases else ": the lowest is ringed"
            _draw_excess(ax, excess.set_axis(places), errors.fillna(0).set_axis(places), by_phases)
        ax.set_title(title, loc="left", fontsize=11)
        if values.isna().any():
            mark_caveats(ax, [f"infinite at {', '.join(map(str, table.index[values.isna()]))}"])
    if not table.get("converged", pd.Series(True)).all():
        doubtful = ", ".join(map(str, table.index[~table.converged]))
        mark_caveats(axes[0], [f"not converged at {doubtful}"])
    axes[0].legend(frameon=False, fontsize=8, loc="upper right")
    return axes


def _draw_excess(ax: Any, excess: pd.Series, errors: pd.Series, joined: bool) -> None:
    near = excess <= 4 * (excess + errors)[excess > 0].quantile(0.5, interpolation="lower")
    top = 1.3 * (excess + errors)[near].max() if near.any() else 1.0
    top = top or 1.0
    ax.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    label = "with the standard error\nof the difference"
    marks = "o-" if joined else "o"
    ax.errorbar(excess.index, excess, errors, fmt=marks, ms=4, color=COLOURS[0], label=label)
    ax.plot(excess.idxmin(), 0, "o", ms=11, mfc="none", mec=COLOURS[1], mew=1.5)
    ax.set_ylim(min((excess - errors).min(), 0) - 0.06 * top, top)
    style = {"ha": "center", "va": "top", "fontsize": 8, "color": GREY, "rotation": 90}
    box = {"facecolor": "w", "edgecolor": "none", "pad": 1}
    for place, value in excess[excess > top].items():
        figure = f"{value:,.0f}" if 100 <= value < 1e6 else f"{value:.3g}"
        ax.text(place, 0.99 * top, f"{figure} \N{RIGHTWARDS ARROW}", bbox=box, **style)
