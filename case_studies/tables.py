"""Numbers and tables as the pages show them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

QUANTITIES = {
    "net_reproduction": "R0",
    "growth_rate": "Growth rate (per year)",
    "life_expectancy": "Life expectancy (years)",
    "generation_time": "Generation time (years)",
    "extinction": "A newborn's extinction",
}


def cell(value: Any) -> str:
    """Three significant digits for a float, nothing for NaN, and yes or no for a truth value."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    if np.isnan(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}" if value else "0"


def interval(estimate: float, lower: float, upper: float, digits: int = 3) -> str:
    """An estimate, with its interval if it has one."""
    band = "" if np.isnan(lower) else f" ({lower:.{digits}f} to {upper:.{digits}f})"
    return f"{estimate:.{digits}f}{band}"


def risks(table: pd.DataFrame) -> list[str]:
    """Each row's extinction probability, with its interval."""
    rows = table[["extinction_probability", "lower", "upper"]].to_numpy()
    return [interval(*row) for row in rows]


def fewest_near_best(table: pd.DataFrame, criterion: str) -> int:
    """The fewest phases within one standard error of the best, in a table of ``select_phases``."""
    return (table[criterion] - table[criterion].min() <= table[f"{criterion}_diff_se"]).idxmax()


def markdown(table: pd.DataFrame) -> str:
    """A table with its index as the first columns."""
    flat = table.reset_index()
    rows = [map(str, flat.columns), *(map(cell, row) for row in flat.itertuples(index=False))]
    lines = [f"| {' | '.join(row)} |" for row in rows]
    return "\n".join([lines[0], "|---" * flat.shape[1] + "|", *lines[1:]])


def summaries(fits: Mapping[str, Any]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The ``summary()`` of several fits: as numbers, and with a readable column for each fit."""
    table = pd.concat({name: fit.summary() for name, fit in fits.items()}, names=["fit"])
    shown = {name: [interval(*row) for row in table.loc[name].to_numpy()] for name in fits}
    return table, pd.DataFrame(shown, pd.Index(QUANTITIES.values(), name=""))


def quoted(check: Any) -> str:
    """What a predictive check says, as a quoted list."""
    return "\n\n" + "\n".join(f"> - {line}" for line in repr(check).splitlines()) + "\n\n"
