"""What is printed of a projection, beside its risk."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from mbt_bayes.decisions.projection import Projection
from mbt_bayes.results.wording import describe_covariates


def _figure(row: pd.Series, form: str) -> str:
    shown = [f"{value:{form}}" if value < np.inf else "no limit" for value in row]
    return shown[0] if np.isnan(row.lower) else f"{shown[0]} ({shown[1]} to {shown[2]})"


def particulars(projection: Projection, level: float) -> list[str]:
    """A sentence on each of covariates, years and crowding, if the projection has them."""
    rows, lines = projection.summary(level).T, []
    if projection._setting:
        lines.append(f"For {describe_covariates(projection._setting)}.")
    if projection.has_years:
        uncrowded = ", when uncrowded" * projection.is_crowded
        lines.append(
            f"Growth rate r{uncrowded}: {_figure(rows.stochastic_growth_rate, '.3f')} through good "
            f"and bad years; {_figure(rows.growth_rate, '.3f')} if every year were the mean year."
        )
        shares = [rows[f"share_due_to_{cause}"].estimate for cause in ("rates", "years", "luck")]
        if np.isfinite(shares).all():
            lines.append(
                "Of the doubt about extinction, {:.0%} is due to the rates, {:.0%} to years and "
                "{:.0%} to luck.".format(*shares)
            )
    if projection.is_crowded:
        equilibrium = _figure(rows.equilibrium, ",.0f")
        lines.append(f"Females at which crowding stops growth: {equilibrium}.")
    return lines


def left_out(projections: Collection[Projection]) -> str:
    """A sentence on the dangers that some of these projections do not have."""
    missing = ["Males", "inbreeding"]
    if not all(projection.has_years for projection in projections):
        missing.append("good and bad years")
    if not all(projection.is_crowded for projection in projections):
        missing.append("crowding below a ceiling")
    listed = f"{', '.join(missing[:-1])}{',' * (len(missing) > 2)} and {missing[-1]}"
    return f"{listed} are left out: each tends to make the risk look too low."
