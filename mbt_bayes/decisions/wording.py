"""What is printed of a projection, beside its risk."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from mbt_bayes.decisions.projection import Projection
from mbt_bayes.results.wording import describe_covariates


def _figure(row: pd.Series, form: str) -> str:
    shown = [f"{value:{form}}" if value < np.inf else "no limit" for value in row]
    return shown[0] if np.isnan(row.lower) else f"{shown[0]} ({shown[1]} to {shown[2]})"


def _state(rows: pd.DataFrame) -> str:
    """The numbers and the genes, from a summary's columns."""
    parts = [f"{_figure(rows['size'], ',.0f')} females"]
    if "males" in rows:
        parts.append(f"{_figure(rows.males, ',.0f')} males")
        if np.isfinite(rows.gene_diversity.estimate):
            parts.append(f"gene diversity {rows.gene_diversity.estimate:.2f}")
            parts.append(f"inbreeding {rows.inbreeding.estimate:.2f}")
    return ", ".join(parts)


def particulars(projection: Projection, level: float) -> list[str]:
    """A sentence on each of covariates, years, crowding, genes and sites, if there are any."""
    rows, lines = projection.summary(level).T, []
    if projection._covariates:
        lines.append(f"For {describe_covariates(projection._covariates)}.")
    if projection.has_years:
        uncrowded = ", when uncrowded" * projection.is_crowded
        lines.append(
            f"Growth rate r{uncrowded}: {_figure(rows.stochastic_growth_rate, '.3f')} through good "
            f"and bad years; {_figure(rows.growth_rate, '.3f')} if every year were the mean year."
        )
        shares = [rows[f"share_due_to_{cause}"].estimate for cause in ("rates", "years", "luck")]
        if np.isfinite(shares).all():
            rest = "luck and the ranges given" if projection.scenario.ranges else "luck"
            lines.append(
                f"Of the doubt about extinction, {shares[0]:.0%} is due to the rates, "
                f"{shares[1]:.0%} to years and {shares[2]:.0%} to {rest}."
            )
    if projection.is_crowded:
        equilibrium = _figure(rows.equilibrium, ",.0f")
        lines.append(f"Females at which crowding stops growth: {equilibrium}.")
    if projection.inbreeding_load:
        lines.append(f"Inbreeding depression is included, with {projection.inbreeding_load}.")
    if projection.scenario.mating:
        lines.append(f"At the horizon: {_state(rows)}.")
    for name in projection.sites if len(projection.sites) > 1 else ():
        site = projection.at(name)
        risk = f"chance of extinction {site.extinction_probability:.3g}"
        lines.append(f"At {name!r}: {risk}; {_state(site.summary(level).T)}.")
    return lines


def left_out(projections: Collection[Projection]) -> str:
    """A sentence on the dangers that some of these projections do not have."""
    included: dict[str, list] = {
        "males": [projection.scenario.mating for projection in projections],
        "inbreeding": [projection.inbreeding_load for projection in projections],
        "good and bad years": [projection.has_years for projection in projections],
        "crowding below a ceiling": [projection.is_crowded for projection in projections],
    }
    missing = [name for name, each in included.items() if not all(each)]
    if len(missing) < 2:
        return "".join(f"Left out: {name}, so the risk may look too low." for name in missing)
    listed = f"{', '.join(missing[:-1])}{',' * (len(missing) > 2)} and {missing[-1]}"
    where = " of some scenarios" * any(any(included[name]) for name in missing)
    return f"{listed.capitalize()} are left out{where}: each tends to make the risk look too low."
