"""Fits of tables: four countries, the marmots, and rates made from simulated lives.

A country's fit must converge, with R0 and life expectancy within 2% of the table's own. Those are
computed here from the published central rates, held constant within each class. A table holds less
than the lives that it was made from, so at no age may its band be under 95% as wide as theirs.
"""

import numpy as np
import pandas as pd

import mbt_bayes as mbt
from verification.common import (
    COUNTRIES,
    QUIET,
    UNCERTAIN,
    Runner,
    Verdict,
    available,
    dataset,
    judge,
    path_of,
    show,
    well_observed,
)
from verification.seeds import judged_fit

MARMOT_R0 = 0.67  # Schwartz, Armitage and Van Vuren (1998)
COUNTRY_PHASES = 22
EXAMPLES = ("example1", "example2", "example3", "robin-like")
NARROWEST, DRAWS = 0.95, 2500  # so many draws a chain give a width to about 2%


def table_totals(name: str) -> tuple[float, float]:
    table = pd.read_csv(path_of(name))
    exposure = (table.mx * table.width.fillna(np.inf)).to_numpy()
    lived = np.exp(-np.append(0, np.cumsum(exposure[:-1]))) * -np.expm1(-exposure) / table.mx
    return (lived * table.asfr_daughters).sum(), lived.sum()


def country(name: str) -> dict:
    fit, figures = judged_fit(dataset(name), COUNTRY_PHASES, 1)
    summary, (r0, expectancy) = fit.summary(), table_totals(name)
    return figures | {
        "R0": summary.estimate["net_reproduction"],
        "table's R0": r0,
        "P(R0 > 1)": np.mean(fit.trees.net_reproduction() > 1),
        "e0": summary.estimate["life_expectancy"],
        "table's e0": expectancy,
    }


def marmot() -> pd.Series:
    fit = mbt.fit(mbt.example("marmot"), seed=1, **QUIET)
    row = fit.summary().loc["net_reproduction"]
    return pd.Series({"phases": fit.phases, "converged": fit.converged, **row})


def rates_against_lives(example: str) -> pd.DataFrame:
    """By curve and well-observed age: whether the rates' band holds the truth, and its width."""
    lives, truth = mbt.example(example), mbt.example_tree(example)
    own, reduced = (
        mbt.fit(data, truth.phases, seed=1, draws=DRAWS, **QUIET)
        .bands(well_observed(lives))
        .query(UNCERTAIN)
        for data in (lives, lives.to_rates())
    )
    true = [getattr(truth, row.curve)(row.age) for row in reduced.itertuples()]
    return reduced[["curve", "age"]].assign(
        example=example,
        covered=(reduced.lower <= true) & (true <= reduced.upper),
        ratio=(reduced.upper - reduced.lower) / (own.upper - own.lower),
    )


def marmot_claims(run: Runner) -> dict[str, Verdict]:
    (found,) = run(marmot, [()])
    show("The marmots' R0", found.astype(float))
    holds = found.converged and found.lower < MARMOT_R0 < found.upper
    return {"marmots: the fit converges, and its interval holds the published R0": holds}


def example_claims(run: Runner) -> dict[str, Verdict]:
    bands = pd.concat(run(rates_against_lives, [(example,) for example in EXAMPLES]))
    curves = bands.groupby(["example", "curve"], sort=False)
    table = curves.agg(
        ages=("age", "size"),
        covered=("covered", "sum"),
        least_width_ratio=("ratio", "min"),
        mean_width_ratio=("ratio", "mean"),
    )
    show("Simulated lives: bands from their rates, against those from the lives", table, 2)
    claims = {"85% or more of the rates' bands hold the truth": bands.covered.mean() >= 0.85}
    for example, ratios in bands.groupby("example").ratio:
        claim = f"{example}: no band from the rates is under {NARROWEST:.0%} as wide as the lives'"
        claims[claim] = (ratios >= NARROWEST).all()
    return claims


def country_claims(run: Runner) -> dict[str, Verdict]:
    holds: dict[str, Verdict] = dict.fromkeys(COUNTRIES)
    if names := [name for name in COUNTRIES if available(name)]:
        table = pd.DataFrame(run(country, [(name,) for name in names]), names)
        show(f"{COUNTRY_PHASES} phases", table)
        errors = table[["R0", "e0"]].to_numpy() / table[["table's R0", "table's e0"]].to_numpy() - 1
        holds |= dict(table.converged & (abs(errors) < 0.02).all(axis=1))
    claim = "the fit converges, with R0 and life expectancy within 2%"
    return {f"{name}: {claim}": verdict for name, verdict in holds.items()}


def verify(run: Runner) -> Verdict:
    return judge(marmot_claims(run) | example_claims(run) | country_claims(run))
