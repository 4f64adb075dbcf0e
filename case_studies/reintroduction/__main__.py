"""Plan a release from simulated songbird data: which age, how many, one release or several."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

import mbt_bayes as mbt
from case_studies.figures import COLOURS, draw_truth, grid, title
from case_studies.study import SEEDED, Study
from case_studies.tables import QUANTITIES, risks, summaries

TRUTH = mbt.example_tree("robin-like")
HORIZON = 50
TARGETS = (0.1, 0.05, 0.01)
AS_STUDIED = mbt.Scenario(horizon=HORIZON)
SITES = {
    "as studied": AS_STUDIED,
    "20% die on release": replace(AS_STUDIED, release_deaths=0.2),
    "and hazard 20% higher": replace(
        AS_STUDIED, release_deaths=0.2, changes=[mbt.Change(mortality=1.2)]
    ),
}
ISLAND = replace(
    SITES["20% die on release"], ceiling=60, catastrophes=[mbt.Catastrophe(rate=0.05, deaths=0.5)]
)
SCHEDULES = {
    "20 at once": (0,),
    "10 in years 0 and 5": (0, 5),
    "5 in years 0, 3, 6, 9": (0, 3, 6, 9),
}
VARYING = ("first_year_mortality", "later_mortality", "breeding")
YEARS = {"all alike": None, "mild": (0.25, 0.2, 0.3), "harsh": (0.7, 0.7, 0.6)}  # their deviations


def describe(study: Study, fit: mbt.Posterior) -> None:
    """The fit beside the tree from which the data were simulated."""
    axes = grid(1, 3, 3.9)
    draw_truth(axes, TRUTH, 20)
    axes[0].figure.suptitle(fit.data.label, fontsize=11)
    study.figure("fit", mbt.plot_bands({"posterior": fit}, axes=axes))
    table, shown = summaries({"posterior": fit})
    true = [float(getattr(TRUTH, name)()) for name in QUANTITIES]
    study.table("summary", table.assign(truth=true), shown.assign(truth=true))
    study.say(
        lives=len(fit.data),
        phases=fit.phases,
        true_phases=TRUTH.phases,
        diagnosis=fit.diagnostics(),
        check=study.step("Predictive checks", fit.check),
    )


def which_age(study: Study, source: Any, ax: Any) -> float:
    """The risk with ten founders of each age. Returns the safest age."""
    options = {"ages": range(7), "founders": 10, "horizon": HORIZON, **SEEDED}
    ranked = study.step("Ages", mbt.compare_founder_ages, source, **options)
    true = mbt.compare_founder_ages(TRUTH, **options).extinction_probability
    table = ranked.assign(true_risk=true).sort_index()
    shown = {
        "risk": risks(table),
        "probability of being the best": table.probability_best.map("{:.2f}".format),
        "true risk": table.true_risk.map("{:.3f}".format),
    }
    study.table("ages", table, pd.DataFrame(shown).rename(index="{:g}".format))
    _draw_risks(ax, table, COLOURS[0], "posterior mean, with 95% band")
    ax.plot(table.true_risk, "k:", label="truth")
    ax.set(xlabel="Age of the founders (years)", ylim=(0, None))
    title(ax, "(a) Ten females (simulated data)")
    ax.legend(frameon=False, fontsize=8)
    study.say(age=f"{ranked.index[0]:g}", true_age=f"{true.index[0]:g}")
    return ranked.index[0]


def _draw_risks(ax: Any, table: pd.DataFrame, colour: str, label: str, band: bool = True) -> None:
    ax.plot(table.extinction_probability, "o-", ms=4, color=colour, label=label)
    if band:
        ax.fill_between(table.index, table.lower, table.upper, color=colour, alpha=0.15, lw=0)
    ax.set_ylabel(f"Probability of extinction in {HORIZON} years")


def needed(
    source: Any, age: float, site: mbt.Scenario, targets: Sequence[float] = TARGETS
) -> list[int | str]:
    """The founders for each target, or the risk that no number of them removes."""
    answers: list[int | str] = []
    for risk in targets:
        try:
            answers.append(mbt.founders_needed(source, age, risk, scenario=site, **SEEDED))
        except mbt.UnreachableRiskError as error:
            answers.append(f"none (floor {error.floor:.3f})")
    return answers


def risk_by_number(source: Any, age: float, site: mbt.Scenario, counts: list[int]) -> pd.DataFrame:
    """The risk, and the probability of decline, for each number of founders."""
    options = {"times": [HORIZON], **SEEDED}
    results = [mbt.project(source, replace(site, founders={age: n}), **options) for n in counts]
    columns = {
        "extinction_probability": [result.extinction_probability for result in results],
        "declining": [result.declining_probability for result in results],
    }
    return pd.DataFrame(columns, pd.Index(counts, name="founders"))


def how_many(study: Study, sources: dict[str, Any], age: float, ax: Any) -> None:
    """Founders needed by the posterior, by its best single tree, and by the truth."""
    counts = [1, 2, 5, 10, 15, 20, 30, 45, 60] if study.full else [1, 10, 30]
    rows, curves = {}, {}
    for colour, (name, site) in zip(COLOURS, SITES.items(), strict=False):
        curves[name] = study.step(
            f"Risk, {name}", risk_by_number, sources["posterior"], age, site, counts
        )
        _draw_risks(ax, curves[name], colour, name, band=False)
        for kind, source in sources.items():
            rows[name, kind] = study.step(f"Founders, {name}, {kind}", needed, source, age, site)
    ax.axhline(0.05, color="0.5", lw=0.8, ls="--", label="5% risk")
    ax.set(xlabel=f"Females released, aged {age:g}", yscale="log", ylim=(1e-3, 1))
    ax.set_ylabel(f"{ax.get_ylabel()}\n(log scale)")
    title(ax, "(b) Posterior mean, by site")
    ax.legend(frameon=False, fontsize=8)
    index = pd.MultiIndex.from_tuples(rows, names=["site", "rates"])
    study.table("founders", pd.DataFrame(rows.values(), index, [f"{t:.0%} risk" for t in TARGETS]))
    study.table("risk-by-number", pd.concat(curves, names=["site"]))
    study.say(declining=", ".join(f"{curve.declining.iloc[0]:.1%}" for curve in curves.values()))


def one_or_several(study: Study, source: Any, age: float) -> None:
    """Twenty females, released on three schedules, at three kinds of site."""
    calm = SITES["20% die on release"]
    sites = {"calm, for ever": replace(calm, horizon=None), "calm": calm, "island": ISLAND}
    effort = {"replicates": 40_000 if study.full else 2000, **SEEDED}
    comparisons, tables = {}, {}
    for name, site in sites.items():
        plans = {}
        for schedule, years in SCHEDULES.items():
            group = {age: 20 // len(years)}
            plans[schedule] = replace(
                site, founders=group, releases=dict.fromkeys(years[1:], group)
            )
        comparisons[name], true = (
            study.step(f"Schedules, {name}, {kind}", mbt.compare_scenarios, trees, plans, **effort)
            for kind, trees in {"posterior": source, "truth": TRUTH}.items()
        )
        tables[name] = comparisons[name].summary()
        tables[name]["true_risk"] = true.summary().extinction_probability
    table = pd.concat(tables, names=["site", "schedule"])
    shown = {
        "risk": risks(table),
        "Monte Carlo error": table.monte_carlo_error.map("{:.1g}".format),
        "true risk": table.true_risk.map("{:.3f}".format),
    }
    study.table("schedules", table, pd.DataFrame(shown))
    axes = comparisons["island"].plot()
    axes[0].figure.suptitle("The island (simulated data)", fontsize=11)
    study.figure("schedules", axes)
    study.say(runs=f"{effort['replicates']:,}")


def good_and_bad_years(study: Study, lives: mbt.LifeVectors, age: float) -> None:
    """What variation between years, which these data cannot show, would do to the plan."""
    cycle = mbt.BirthPulse(births="spread")
    fit = study.step("Birth pulse", mbt.fit, lives, life_cycle=cycle, **SEEDED)
    effort, rows = {"replicates": 20_000 if study.full else 1000, **SEEDED}, {}
    for name, sizes in YEARS.items():
        years = sizes and dict(zip(VARYING, sizes, strict=True), correlation=0.5)
        site = replace(SITES["20% die on release"], years=years)
        release = replace(site, founders={age: 20})
        totals = (
            study.step(f"Years, {name}", mbt.project, fit, release, **effort).summary().estimate
        )
        rows[name] = {
            "growth through the years": totals.get("stochastic_growth_rate", totals.growth_rate),
            "risk with 20 females": totals.extinction,
            "females for a 5% risk": study.step(
                f"Founders, {name}", needed, fit, age, site, [0.05]
            )[0],
        }
    study.table("years", pd.DataFrame.from_dict(rows, orient="index").rename_axis("years"))


def main() -> None:
    study = Study.from_command("reintroduction", __doc__)
    lives = mbt.example("robin-like")
    fit = study.step("Posterior", mbt.fit, lives, None if study.full else 3, **SEEDED)
    mle = study.step("MLE", mbt.fit_mle, lives, fit.phases, **SEEDED)
    describe(study, fit)

    source = fit if study.full else fit.trees[::20]
    axes = grid(1, 2, 3.9)
    age = which_age(study, source, axes[0])
    how_many(study, {"posterior": source, "MLE": mle.tree, "truth": TRUTH}, age, axes[1])
    study.figure("founders", axes)
    one_or_several(study, source, age)
    good_and_bad_years(study, lives, age)
    study.finish()


if __name__ == "__main__":
    main()
