"""Whether the chains agree on what users read: the curves and R0, not the rates of phases."""

from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd
import xarray as xr

from mbt_bayes.backend.arrays import SAMPLE, Array
from mbt_bayes.backend.graph.compat import az
from mbt_bayes.core.outputs import curve, curves_of, has_value, total, widths_at
from mbt_bayes.core.tables import Data, observed_table
from mbt_bayes.core.trees import Trees

MOST_R_HAT = 1.01
LEAST_ESS = 400
MOST_DIVERGENT = 0.01
_MOST_AGES = 30
_ADVICE = (
    "Its answers should not be trusted. Things to try: more draws (draws, max_draws); a simpler "
    "model; a narrower prior; and fit.check(), since a model that cannot follow the data is the "
    "usual cause."
)


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """FitInputs on whether a posterior was sampled well.

    Attributes
    ----------
    table
        Columns curve, age, r_hat, ess_bulk and ess_tail, for each curve at ages that the data
        cover, and for R0 (for life expectancy, if there are no counts of young). A quantity that
        is the same in every draw has NaN, and passes.
    divergences, draws
        Divergent transitions, and draws in all chains together.
    modes
        The modes that the search found, if there was one: their log-density and approximate
        log-mass relative to the best, whether a scout chain started there, and the share of
        the draws that lie nearest.
    problems
        Why the fit has not converged; empty if it has.
    """

    table: pd.DataFrame
    divergences: int
    draws: int
    modes: pd.DataFrame | None
    problems: tuple[str, ...]

    @property
    def converged(self) -> bool:
        """R-hat at most 1.01, bulk and tail ESS at least 400, and under 1% divergences."""
        return not self.problems

    @property
    def max_r_hat(self) -> float:
        """The largest R-hat in the table."""
        return float(self.table.r_hat.max())

    @property
    def min_ess(self) -> float:
        """The smallest effective sample size in the table, bulk or tail."""
        return float(self.table[["ess_bulk", "ess_tail"]].min().min())

    def __repr__(self) -> str:
        found = "" if self.modes is None else f", modes found: {len(self.modes)}"
        figures = (
            f"R-hat up to {self.max_r_hat:.3f}, ESS from {self.min_ess:.0f}, "
            f"{self.divergences} divergence{'s' * (self.divergences != 1)} "
            f"in {self.draws:,} draws{found}"
        )
        if self.converged:
            return f"Converged: {figures}."
        return f"The fit has not converged: {'; '.join(self.problems)} ({figures}). {_ADVICE}"

    def _repr_html_(self) -> str:
        worst = self.table.groupby("curve", sort=False).agg(
            {"r_hat": "max", "ess_bulk": "min", "ess_tail": "min"}
        )
        return f"<p>{escape(repr(self))}</p>{worst.round(3).to_html()}"


def _judged_values(trees: Trees, data: Data) -> tuple[pd.DataFrame, Array]:
    rates = data.to_rates()
    ages = rates.ages[np.isfinite(observed_table(rates)).reshape(2, -1).any(0)]
    if len(ages) > _MOST_AGES:  # the curves are smooth; the young ages change fastest
        ages = ages[
            np.unique((np.linspace(0, 1, _MOST_AGES) ** 1.5 * (len(ages) - 1)).round().astype(int))
        ]
    curves = [name for name in curves_of(trees) if has_value(name, trees)]
    whole_life = "net_reproduction" if trees.has_fertility else "life_expectancy"
    values = [curve(name, ages, widths_at(data, ages), trees) for name in curves]
    rows = [(name, age) for name in curves for age in ages] + [(whole_life, np.nan)]
    values.append(total(whole_life, trees)[..., None])
    return pd.DataFrame(rows, columns=["curve", "age"]), np.concatenate(values, axis=-1)


def diagnose(
    trees: Trees, data: Data, diverging: Array, modes: pd.DataFrame | None = None
) -> Diagnostics:
    """Judge a batch of trees with the shape (chain, draw)."""
    table, values = _judged_values(trees, data)
    table[["r_hat", "ess_bulk", "ess_tail"]] = np.nan
    finite = np.isfinite(values).all((0, 1))
    varying = finite & ~np.isclose(values, values[0, 0], rtol=1e-11, atol=0).all((0, 1))
    problems = (
        [] if finite.all() else [f"{table.curve[finite.argmin()]} is not finite in some draws"]
    )
    if trees.shape[0] < 2 or trees.shape[1] < 10:
        problems.append("convergence cannot be judged from under 2 chains of 10 draws")
    elif not varying.any():
        problems.append("the chains never moved")
    else:
        draws = xr.Dataset({"value": ((*SAMPLE, "row"), values[..., varying])})
        # A chain may be constant, as for an extinction that is nearly always 1.
        with np.errstate(divide="ignore", invalid="ignore"):
            table.loc[varying, "r_hat"] = az.rhat(draws)["value"].values
            for kind in ("bulk", "tail"):
                options = {"prob": (0.05, 0.95)} if kind == "tail" else {}
                table.loc[varying, f"ess_{kind}"] = az.ess(draws, method=kind, **options)[
                    "value"
                ].values

    def place(row: int) -> str:
        return table.curve[row] + (
            "" if np.isnan(table.age[row]) else f" at age {table.age[row]:g}"
        )

    ess = table[["ess_bulk", "ess_tail"]].min(axis=1)
    if table.r_hat.max() > MOST_R_HAT:
        problems.append(f"R-hat is above {MOST_R_HAT} for {place(table.r_hat.idxmax())}")
    if ess.min() < LEAST_ESS:
        problems.append(f"the effective sample size is below {LEAST_ESS} for {place(ess.idxmin())}")
    if diverging.mean() >= MOST_DIVERGENT:
        problems.append(f"{diverging.mean():.1%} of the transitions diverged")
    return Diagnostics(table, int(diverging.sum()), values[..., 0].size, modes, tuple(problems))
