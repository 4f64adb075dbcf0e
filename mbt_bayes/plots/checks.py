"""Observed statistics against their posterior predictive intervals."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from mbt_bayes.plots.style import COLOURS, panels, plain

_LABELS = {
    "mortality": ("Deaths", "Share who die in the class"),
    "never_seen_again": ("Last sightings", "Share of those seen who are not seen again"),
    "missed": ("Gaps in sightings", "Share of those known alive who are missed"),
    "fertility": ("Mean offspring", "Offspring per female in the class"),
    "variance": ("Variance of counts", "Variance of offspring in the class"),
    "lifetime_offspring": ("Lifetime offspring", "Share of females"),
}


def draw_checks(table: pd.DataFrame, unit: str, title: str, axes: Sequence[Any] | None) -> Any:
    """One panel for each statistic of ``table``: statistic, at, observed, median, lower, upper."""
    groups = table.groupby("statistic", sort=False)
    own_figure, axes = axes is None, panels(axes, len(groups), rows=2 if len(groups) == 4 else 1)
    for ax, (name, rows) in zip(axes, groups, strict=True):
        width = min(4.0, 100 / len(rows))
        interval = {"color": COLOURS[0], "alpha": 0.35, "linewidth": width}
        ax.vlines(rows["at"], rows["lower"], rows["upper"], label="95% of replicates", **interval)
        ax.plot(
            rows["at"], rows["median"], "_", color=COLOURS[0], ms=2 * width, label="their median"
        )
        ax.plot(rows["at"], rows["observed"], "o", color="0.1", ms=max(width, 2), label="observed")
        heading, label = _LABELS[name]
        by_age = name != "lifetime_offspring"
        across = f"Age ({plain(unit)})" if by_age else "Offspring recorded (start of each bin)"
        ax.set(xlabel=across, ylabel=label)
        ax.set_title(heading, loc="left", fontsize=11)
        ax.locator_params(axis="x", steps=[1, 2, 5, 10], integer=bool((rows["at"] % 1 == 0).all()))
    if own_figure:
        figure, entries = axes[0].figure, axes[0].get_legend_handles_labels()
        figure.legend(*entries, loc="outside lower center", ncols=3, frameon=False)
        figure.suptitle(plain(title), fontsize=11)
    else:
        axes[-1].legend(frameon=False, fontsize=8)
    return axes
