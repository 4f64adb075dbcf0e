"""The risk of extinction and the size of a population, under one scenario or several."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import FuncFormatter, MaxNLocator

from mbt_bayes.plots.style import (
    COLOURS,
    GREY,
    line_style,
    mark_caveats,
    note_caveats,
    panels,
    plain,
)

Doubts = tuple[str, str]  # the labels of the severe caveats, and of the others
_NOBODY = -0.5  # where a size of 0 is drawn, on an axis of log10 sizes
_MOST_ON_A_LINEAR_AXIS = 2000  # animals
_LEGEND = {"frameon": False, "fontsize": 8}


def _draw_risk(ax: Any, table: pd.DataFrame, index: int, label: str, unit: str) -> None:
    style = line_style(index)
    ax.plot(table.time, table.estimate, linewidth=1.8, label=label, **style)
    ax.fill_between(table.time, table.lower, table.upper, color=style["color"], alpha=0.15, lw=0)
    ax.set(xlabel=f"Time ({plain(unit)})", ylabel="Probability of extinction")


def _finish(axes: Any, titles: Sequence[str], doubts: Doubts) -> Any:
    axes[0].set_ylim(0, min(max(1.05 * axes[0].dataLim.y1, 0.01), 1.02))
    axes[0].margins(x=0)
    for ax, letter, title in zip(axes, "ab", titles, strict=True):
        ax.set_title(f"({letter}) {title}", loc="left", fontsize=11)
    severe, lesser = doubts
    mark_caveats(axes[0], textwrap.wrap(severe, 40))
    note_caveats(axes[0], [lesser] if lesser else [])
    return axes


def _size_label(power: float, _: int) -> str:
    return "0" if power < 0 else f"{10**power:,.0f}" if power < 5 else f"$10^{{{power:.0f}}}$"


def draw_projection(
    risk: pd.DataFrame,
    log_sizes: Mapping[str, pd.DataFrame],
    site_risks: Mapping[str, pd.DataFrame],
    *,
    unit: str,
    level: float,
    threshold: int,
    years: bool,
    doubts: Doubts,
    axes: Sequence[Any] | None,
) -> Any:
    """Two panels. Every table has time, estimate, lower and upper; sizes are natural logs."""
    axes, band = panels(axes, 2), f"{100 * level:g}%"
    uncertain = risk.lower.notna().any()
    label = f"mean, with {band} band from the rates" if uncertain else "rates taken as known"
    _draw_risk(axes[0], risk, 0, label, unit)
    for index, (name, table) in enumerate(site_risks.items(), 1):
        settled = table[table.estimate.cummin() < 1]  # a site may start empty
        axes[0].plot(settled.time, settled.estimate, label=plain(f"at {name}"), **line_style(index))
    if threshold:
        axes[0].set_ylabel(f"Probability of falling to\n{threshold:,} or fewer females")
    ax, time = axes[1], log_sizes["size"].time
    both, rates, luck = (
        np.maximum(log_sizes[name][["estimate", "lower", "upper"]].to_numpy() / np.log(10), _NOBODY)
        for name in ("size", "size_rates_only", "size_luck_only")
    )
    ax.plot(time, both[:, 0], color=COLOURS[0], linewidth=1.8, label="median")
    chance = "years and luck" if years else "luck"
    causes = f"rates{', ' if years else ' and '}{chance}" if uncertain else chance
    label = f"{band}: {causes}"
    ax.fill_between(time, *both[:, 1:].T, color=COLOURS[0], alpha=0.15, lw=0, label=label)
    for index, (name, fan) in enumerate([("rates only", rates), (f"{chance} only", luck)], 1):
        if uncertain:
            lines = ax.plot(time, fan[:, 1:], linewidth=1.1, **line_style(index))
            lines[0].set_label(f"{band}: {name}")
    if threshold:
        ax.axhline(np.log10(threshold), color=GREY, linewidth=0.8, linestyle=":", label="threshold")
    top = max(1.05 * ax.dataLim.y1, 1.05)
    powers = [p for p in MaxNLocator(6, integer=True).tick_values(0, top) if 0 <= p <= top]
    ax.set_yticks([_NOBODY, *powers] if top < 12 else powers)
    ax.yaxis.set_major_formatter(FuncFormatter(_size_label))
    ax.set(xlabel=f"Time ({plain(unit)})", ylabel="Females alive (log scale)")
    ax.set_ylim(_NOBODY - 0.02 * top, top)
    ax.margins(x=0)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, **_LEGEND)
    axes[0].legend(**_LEGEND)
    return _finish(axes, ["Extinction", "Population size"], doubts)


def draw_animals(
    whole: pd.DataFrame,
    sites: Mapping[str, pd.DataFrame],
    unit: str,
    level: float,
    letters: str,
    axes: Sequence[Any] | None,
) -> Any:
    """Numbers by sex, and genetics. The tables are the ``bands`` of the whole and of any sites."""
    numbers, genes = axes = panels(axes, 2)

    def draw(
        ax: Any, bands: pd.DataFrame, curve: str, label: str, index: int, shaded: bool
    ) -> None:
        rows, colour = bands[bands.curve == curve], COLOURS[index % len(COLOURS)]
        dashes = "--" if curve in ("males", "inbreeding") else "-"
        ax.plot(rows.time, rows.estimate, dashes, color=colour, linewidth=1.6, label=plain(label))
        if shaded:
            ax.fill_between(rows.time, rows.lower, rows.upper, color=colour, alpha=0.12, lw=0)

    for index, (name, bands) in enumerate(sites.items(), 1):
        draw(numbers, bands, "size", f"{name}: females", index, True)
        draw(numbers, bands, "males", f"{name}: males", index, False)
        draw(genes, bands, "gene_diversity", f"at {name}", index, False)
        draw(genes, bands, "inbreeding", "", index, False)
    if not sites:
        draw(numbers, whole, "size", "females", 0, True)
        draw(numbers, whole, "males", "males", 1, True)
    draw(genes, whole, "gene_diversity", "gene diversity", 0, True)
    draw(genes, whole, "inbreeding", "inbreeding", 0, True)
    if numbers.dataLim.y1 > _MOST_ON_A_LINEAR_AXIS:
        numbers.set_yscale("symlog", linthresh=10)
    numbers.set(ylim=(0, None), ylabel=f"Animals alive: median, {100 * level:g}% band")
    genes.set(ylim=(0, 1), ylabel=f"In surviving runs: mean, {100 * level:g}% band")
    for ax, letter, title in zip(axes, letters, ["Females and males", "Genetics"], strict=True):
        ax.set_title(f"({letter}) {title}", loc="left", fontsize=11)
        ax.set_xlabel(f"Time ({plain(unit)})")
        ax.set_xlim(0, whole.time.max())
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, **_LEGEND)
    return axes


def draw_comparison(
    risks: Mapping[str, pd.DataFrame],
    summary: pd.DataFrame,
    *,
    unit: str,
    level: float,
    doubts: Doubts,
    axes: Sequence[Any] | None,
) -> Any:
    """The risks over time, and at each scenario's horizon; the second panel is the legend."""
    own_figure, axes, labels = axes is None, panels(axes, 2), []
    if own_figure:
        axes[0].figure.set_size_inches(10, max(4, 0.45 * len(risks) + 1))
    for index, (name, table) in enumerate(risks.items()):
        row, style = summary.iloc[index], line_style(index)
        _draw_risk(axes[0], table, index, plain(str(name)), unit)
        axes[1].plot([row.lower, row.upper], [index, index], linewidth=1.8, **style)
        axes[1].plot(row.extinction_probability, index, "o", color=style["color"], clip_on=False)
        when = f"by {row.horizon:g} {unit}" if np.isfinite(row.horizon) else "ever"
        labels.append(plain(f"{textwrap.fill(str(name), 28, max_lines=2)}\n({when})"))
    if all(table.empty for table in risks.values()):
        axes[0].text(
            0.5, 0.8, "No scenario has a horizon", ha="center", transform=axes[0].transAxes
        )
    axes[1].set_yticks(range(len(labels)), labels, fontsize=8)
    band = f", with {100 * level:g}% interval" if summary.lower.notna().any() else ""
    axes[1].set(xlabel=f"Probability of extinction{band}", ylim=(len(labels) - 0.5, -0.5))
    axes[1].set_xlim(0, min(max(1.05 * axes[1].dataLim.x1, 0.01), 1.02))
    return _finish(axes, ["Over time", "At the horizon"], doubts)


def draw_release(
    by_number: pd.DataFrame,
    by_age: pd.DataFrame,
    *,
    titles: Sequence[str],
    needed: int | None,
    target: float,
    when: str,
    unit: str,
    level: float,
    doubts: Doubts,
    axes: Sequence[Any] | None,
) -> Any:
    """The risk against the number of founders, and against their age."""
    axes, colour = panels(axes, 2), COLOURS[0]
    numbers, ages = axes
    uncertain = by_number.lower.notna().any()
    label = f"mean, with {100 * level:g}% band from the rates" if uncertain else "risk"
    numbers.plot(by_number.extinction_probability, color=colour, linewidth=1.8, label=label)
    band = by_number.index, by_number.lower, by_number.upper
    numbers.fill_between(*band, color=colour, alpha=0.15, lw=0)
    ages.vlines(by_age.index, by_age.lower, by_age.upper, color=colour, alpha=0.5, linewidth=1.8)
    ages.plot(by_age.extinction_probability, "o", color=colour, markersize=5, clip_on=False)
    for ax in axes:
        ax.axhline(target, color=GREY, linewidth=1, linestyle=":", label=f"target, {target:g}")
        ax.set_ylabel(f"Probability of extinction {plain(when)}")
    if needed:
        risk = by_number.extinction_probability[needed]
        numbers.plot(needed, risk, "o", color=COLOURS[1], label=f"{needed:,} are enough")
    if needed is None:
        numbers.set_xscale("log")
    else:
        numbers.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    if all(float(age).is_integer() for age in by_age.index):
        ages.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    numbers.set_xlabel("Females released")
    numbers.legend(**_LEGEND)
    ages.set_xlabel(f"Age at release ({plain(unit)})")
    ages.set_ylim(0, min(1.05 * ages.dataLim.y1, 1.02))
    return _finish(axes, titles, doubts)
