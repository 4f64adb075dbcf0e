"""Good and bad years in the Soay sheep and the song sparrows.

With years, the interval for a new year must hold first-year survival in 19 of 22 cohorts of sheep,
and 16 of 18 of sparrows. Ten ewes' risk must be within a factor of 1.5 of that from resampling
their real years. The hindcasts are shown however they come out, and plotted in out/verify.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import mbt_bayes as mbt
from verification.common import QUIET, Runner, Verdict, available, judge, path_of, show

LIVES = {"sheep": "sheep", "sparrows": "sparrow daughters"}
CENSUS = {"sheep": "sheep census", "sparrows": "sparrow mothers"}
DAUGHTERS = {"sheep": 0.5, "sparrows": 1.0}
CENSUS_FROM = {"sheep": 0, "sparrows": 1}
COHORTS = {"sheep": (1994, 2015, 19), "sparrows": (1996, 2013, 16)}  # first, last, fewest held
FORECAST_FROM = {"sheep": 2000, "sparrows": 2005}
RESAMPLED_RISK = 0.093  # copying each ewe's year from a real one of her age, in one shared year
MODELS = {
    "neither": {},
    "years": {"years": True},
    "density": {"density": "females"},
    "years and density": {"years": True, "density": "females"},
}
FIGURE = Path("out/verify/hindcasts.png")


def lives_of(name: str) -> mbt.LifeVectors:
    census = pd.read_csv(path_of(CENSUS[name]))[["year", "females"]]
    return mbt.read_life_vectors(
        path_of(LIVES[name]), daughter_share=DAUGHTERS[name], yearly=census
    )


def whole_study(name: str, years: bool) -> dict:
    fit = mbt.fit(lives_of(name), life_cycle=mbt.BirthPulse(years=years), seed=1, **QUIET)
    first, last, _ = COHORTS[name]
    rates = mbt.yearly_rates(fit)
    rates = rates[(rates.rate == "first-year survival") & rates.year.between(first, last)]
    found = {"data": name, "years": years, "converged": fit.converged, "cohorts": len(rates)}
    found["held"] = rates.observed.between(rates.new_lower, rates.new_upper).sum()
    release = mbt.Scenario(founders={2: 10}, horizon=20)
    found["risk"] = mbt.project(fit, release, seed=1).extinction_probability
    return found | {"caveats": "; ".join(caveat.label for caveat in fit.caveats)}


def one_hindcast(name: str, model: str) -> mbt.Hindcast:
    cycle = mbt.BirthPulse(census_from=CENSUS_FROM[name], **MODELS[model])
    options = {"life_cycle": cycle, "census": "females", "seed": 1}
    return mbt.hindcast(lives_of(name), FORECAST_FROM[name], **options, **QUIET)


def show_hindcasts(run: Runner) -> None:
    cases = [(name, model) for name in LIVES for model in MODELS]
    shape = len(LIVES), len(MODELS)
    figure, axes = plt.subplots(*shape, figsize=(15, 7.5), layout="constrained", squeeze=False)
    rows = {}
    for case, found, ax in zip(cases, run(one_hindcast, cases), axes.flat, strict=True):
        found.plot(ax=ax).set_title(", ".join(case).capitalize(), loc="left", fontsize=11)
        table = found.table()
        rows[case] = {
            "converged": found.fit.converged,
            "held": f"{table.inside.sum()} of {table.inside.count()}",
            "last year": "{:.0f}; forecast {:.0f} ({:.0f} to {:.0f})".format(*table.iloc[-1]),
        }
    show("Hindcasts of the census", pd.DataFrame(rows).T)
    FIGURE.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(FIGURE, dpi=90)


def verify(run: Runner) -> Verdict:
    if not all(available(name) for name in (*LIVES.values(), *CENSUS.values())):
        return None
    cases = [(name, years) for name in LIVES for years in (False, True)]
    table = pd.DataFrame(run(whole_study, cases)).set_index(["data", "years"])
    show("Cohorts held for a new year, and the 20-year risk of ten females aged 2", table)
    show_hindcasts(run)
    enough = all(table.held[name, True] >= fewest for name, (*_, fewest) in COHORTS.items())
    near = 1 / 1.5 <= table.risk["sheep", True] / RESAMPLED_RISK <= 1.5
    return judge(
        {
            "the fits to all the years converge": table.converged.all(),
            "a new year's interval holds enough cohorts": enough,
            "the ewes' risk is near that from resampling their years": near,
        }
    )
