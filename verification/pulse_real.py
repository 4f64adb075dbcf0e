"""Birth pulse on four wild populations: five seeds, its fit to the rates, and its prior.

Every default fit must converge, and the seeds' medians must differ by under a tenth of a band's
width at every well-observed age. The held-out score must be near a prototype's, or better. At most
8% of the observed rates may lie outside their 95% predictive intervals, at ages with ten or more at
risk. With the prior's scales halved or doubled, R0 must stay inside the default's 95% interval.
The squirrels' totals and risks are set beside those of their own life table.
"""

import time

import pandas as pd

import mbt_bayes as mbt
from verification.common import (
    QUIET,
    Runner,
    Verdict,
    available,
    dataset,
    judge,
    show,
    well_observed,
)
from verification.seeds import SEEDS, disagreement

LEAST_LOO = {"squirrels": -2825.0, "sparrows": -2207.6, "whales": -695.2, "sheep": -5823.0}
WIDTHS, MOST_OUTSIDE, ENOUGH = (0.5, 2.0), 0.08, 10
TOTALS = {"net_reproduction": "R0", "growth_rate": "growth", "generation_time": "generation"}
RISKS = {2: (0.10, 0.25), 6: (0.40, 0.60), 9: (0.75, 1.0)}  # ten squirrels of an age, in ten years


def outside(fit: mbt.Posterior) -> tuple[int, int]:
    """How many observed rates lie outside their predictive intervals, and of how many."""
    table, rates = fit.check().table, fit.data.to_rates()
    at_risk = {"mortality": rates.at_risk, "fertility": rates.fertility_at_risk}
    judged = pd.concat(
        table[(table.statistic == name) & table["at"].isin(rates.ages[females >= ENOUGH])]
        for name, females in at_risk.items()
    )
    return int((~judged.observed.between(judged.lower, judged.upper)).sum()), len(judged)


def one_fit(name: str, seed: int, width: float) -> dict:
    start = time.process_time()
    cycle = mbt.BirthPulse(prior_width=width)
    fit = mbt.fit(dataset(name), life_cycle=cycle, seed=seed, **QUIET)
    found = {"data": name, "seed": seed, "width": width, "CPU s": time.process_time() - start}
    report = fit.diagnostics()
    found |= {"converged": fit.converged, "R-hat": report.max_r_hat, "ESS": report.min_ess}
    found |= {"divergences": report.divergences, "summary": fit.summary(observed=True)}
    found |= {"bands": fit.bands(well_observed(fit.data)), "LOO": fit.loo().elpd}
    found["outside"], found["rates"] = outside(fit)
    if name == "squirrels":
        scenarios = {age: mbt.Scenario(founders={age: 10}, horizon=10) for age in RISKS}
        found["risks"] = {
            age: mbt.project(fit, scenario).extinction_probability
            for age, scenario in scenarios.items()
        }
    return found


def _default_fits(defaults: pd.DataFrame) -> dict[str, bool]:
    groups = defaults.groupby("data", sort=False)
    worst = {"converged": "sum", "R-hat": "max", "ESS": "min", "divergences": "max", "LOO": "min"}
    table = groups.agg(worst | {"outside": "max", "rates": "max", "CPU s": "median"})
    table["disagreement"] = groups.bands.apply(lambda bands: disagreement(list(bands)))
    show(f"The worst of {len(SEEDS)} seeds", table)
    share = table.outside.sum() / table.rates.sum()
    print(f"{share:.1%} of the observed rates lie outside their intervals.")
    return {
        "every default fit converges": (table.converged == len(SEEDS)).all(),
        "the seeds agree": (table.disagreement < 0.1).all(),
        "the held-out scores are high enough": table.LOO.ge(pd.Series(LEAST_LOO)).all(),
        "few observed rates lie outside their intervals": share <= MOST_OUTSIDE,
    }


def _prior_matters_little(fits: pd.DataFrame) -> bool:
    rows, passed = {}, True
    for name, own in fits.groupby("data", sort=False):
        default = own.summary[own.width == 1].iloc[0].loc["net_reproduction"]
        for _, fit in own.sort_values("width").iterrows():
            passed &= default.lower <= fit.summary.estimate["net_reproduction"] <= default.upper
            rows[name, fit.width] = {
                label: "{:.3f} ({:.3f} to {:.3f}); table {:.3f}".format(*fit.summary.loc[total])
                for total, label in TOTALS.items()
            } | {"converged": fit.converged}
    show("The prior's width", pd.DataFrame(rows).T)
    return bool(passed)


def _squirrels_follow_their_table(fit: pd.Series) -> bool:
    print("Ten-year risks of ten squirrels, by their age:", pd.Series(fit.risks).round(3).to_dict())
    totals = fit.summary.loc[list(TOTALS)]
    risks = all(low <= fit.risks[age] <= high for age, (low, high) in RISKS.items())
    return bool(risks and totals.observed.between(totals.lower, totals.upper).all())


def verify(run: Runner) -> Verdict:
    if not all(available(name) for name in LEAST_LOO):
        return None
    settings = [*((seed, 1.0) for seed in SEEDS), *((SEEDS[0], width) for width in WIDTHS)]
    fits = pd.DataFrame(run(one_fit, [(name, *rest) for name in LEAST_LOO for rest in settings]))
    claims = _default_fits(fits[fits.width == 1])
    claims["the prior's width matters little"] = _prior_matters_little(fits[fits.seed == SEEDS[0]])
    squirrels = fits[fits.data == "squirrels"].iloc[0]
    claims["the squirrels follow their life table"] = _squirrels_follow_their_table(squirrels)
    return judge(claims)
