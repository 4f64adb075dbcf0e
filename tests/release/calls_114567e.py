"""A user's script, written against release 114567e with its public names alone.

Under that release, ``python calls_114567e.py > figures_114567e.json`` wrote the figures and the
fits in ``saved``. None of them is to be edited to make a test pass. All data here are simulated.
"""

import json
from pathlib import Path

import numpy as np
from calls import AGES, QUIET, figures_of

import mbt_bayes as mbt

SAVED = Path(__file__).with_name("saved")
SHORT = {"chains": 2, "draws": 20, "max_draws": 20, "tune": 150, **QUIET}
PLAIN = {"mortality": "C(age > 0)", "fertility": "1"}


def seasonal_tree(**options):
    return mbt.PulseTrees.from_probabilities(
        [0.45, 0.2, 0.15, 0.3], [0, 0.3, 0.6, 0.5], 1.4, early=0.3, memory=-0.8, rest=0.6, **options
    )


def sightings():
    """Females marked at birth in 2001 to 2008, and seen with chance 0.7 until 2010."""
    rng = np.random.default_rng(3)
    born = 2001 + np.arange(240) // 30
    lifetimes = np.where(rng.random(240) < 0.4, 1, 1 + rng.geometric(0.25, 240))
    seen = [
        [1, *(1 * (age < life and rng.random() < 0.7) for age in range(1, 2011 - year))]
        for year, life in zip(born, lifetimes, strict=True)
    ]
    vectors = [
        [rng.poisson(0.6 * (age > 0)) if mark else -2 for age, mark in enumerate(marks)]
        for marks in seen
    ]
    return mbt.LifeVectors(vectors, sightings=seen, birth_years=born, label="simulated")


def models():
    """By name: the data, and the other arguments of a fit."""
    yearly, seasonal = mbt.example("seasonal-years"), mbt.example("seasonal")
    crowded = mbt.BirthPulse(mortality="s(age) + site", years=True, density="females")
    known = [mbt.KnownSurvival(age=1, estimate=0.55, se=0.05)]
    return {
        "lives": (seasonal, {"life_cycle": "birth-pulse", "known": known}),
        "years": (yearly[:300], {"life_cycle": crowded}),
        "sightings": (sightings(), {"life_cycle": mbt.BirthPulse(**PLAIN, detection="C(age > 1)")}),
        "table": (mbt.example("marmot"), {"life_cycle": "birth-pulse"}),
    }


def trees():
    figures = {}
    for births in ("start", "spread"):
        tree = seasonal_tree(births=births, daughter_share=0.8)
        curves = ("survival", "hazard", "mortality", "fertility", "extinction", "extinction_by")
        curves += ("stable_age_structure", "remaining_life_expectancy", "reproductive_value")
        totals = ("net_reproduction", "growth_rate", "life_expectancy", "generation_time")
        lives = tree.simulate(30, 6, seed=1)
        found = {
            **{name: getattr(tree, name)(AGES) for name in curves},
            **{name: getattr(tree, name)() for name in totals},
            "kernels": tree.kernels(2, age=2).pk,
            "simulated": lives.codes,
            "log_likelihood": tree.log_likelihood(lives),
            "moments": tree.population_moments([1, 10], age=1),
            "sizes": tree.population_size(3, 5),
            "elasticity": tree.elasticity("extinction", "mortality", AGES),
        }
        figures |= {f"{name}, {births}": value for name, value in found.items()}
    return figures


def decisions():
    tree, storm = seasonal_tree(), mbt.Catastrophe(rate=0.1, deaths=0.5)
    scenarios = {
        "plain": mbt.Scenario({1: 4}, 20, releases={5: {1: 2}}, release_deaths=0.2),
        "cared": mbt.Scenario({1: 4}, 20, changes=[mbt.Change(mortality=0.8, ages=(0, 1))]),
        "crowded": mbt.Scenario({1: 6}, 20, ceiling=30, threshold=1, catastrophes=[storm]),
        "years": mbt.Scenario({1: 6}, 20, years={"later_mortality": 0.5, "breeding": 0.4}),
    }
    plan = mbt.plan_release(tree, ages=range(4), **QUIET)
    return {
        **{
            name: mbt.project(tree, one, **QUIET).summary().estimate
            for name, one in scenarios.items()
        },
        "plan": [plan.age, plan.founders],
    }


def point_fits():
    lives, cycle = mbt.example("seasonal"), mbt.BirthPulse(**PLAIN)
    mle = mbt.fit_mle(lives, life_cycle=cycle, **QUIET)
    marked = mbt.fit_mle(sightings(), life_cycle=cycle, **QUIET)
    return {
        "mle": [mle.log_likelihood, mle.aic, marked.log_likelihood, marked.aic],
        "delta": mle.bands([0, 3])[["estimate", "lower", "upper"]],
        "detection": marked.trees.detection(AGES),
    }


def saved_fits():
    figures = {}
    for name, (data, _) in models().items():
        fit = mbt.load(SAVED / f"{name}.nc")
        found = {
            "summary": fit.summary()[["estimate", "lower", "upper"]],
            "bands": fit.bands([0, 1, 5, 12, 40])[["estimate", "lower", "upper"]],
            "coefficients": fit.coefficients(),
            "risk": mbt.project(fit, mbt.Scenario({2: 5}, 15), **QUIET).extinction_probability,
        }
        if name != "table":
            found["log_likelihood"] = fit.trees.log_likelihood(data).sum(-1)
        if name == "years":
            found["south"] = fit.at(site="south", year=fit.data.yearly.index[3]).summary().estimate
        figures |= {f"{name}: {part}": value for part, value in found.items()}
    return figures


def posteriors():
    """Quartiles of the draws. These repeat only within Monte Carlo error."""
    figures = {}
    for name in ("lives", "sightings", "table"):
        data, options = models()[name]
        draws = mbt.fit(data, **options, **QUIET).trees
        outputs = [*draws.mortality(AGES).T, *draws.fertility(AGES[2:]).T]
        figures[name] = np.quantile(np.reshape(outputs, (len(outputs), -1)), [0.25, 0.5, 0.75], 1)
    return figures


def variables():
    """The names in each model, and in each saved fit."""
    names = {}
    for name, (data, options) in models().items():
        model = mbt.build_model(data, **options)
        names[name] = {
            "free": sorted(variable.name for variable in model.free_RVs),
            "all": sorted(model.named_vars),
            "idata": sorted(mbt.load(SAVED / f"{name}.nc").idata.posterior.data_vars),
        }
    return names


def _write_fits():
    for name, (data, options) in models().items():
        mbt.fit(data, **options, **SHORT).save(SAVED / f"{name}.nc")
    return {}


if __name__ == "__main__":
    figures_of(_write_fits)
    parts = (trees, decisions, point_fits, saved_fits, posteriors)
    figures = {part.__name__: figures_of(part) for part in parts}
    print(json.dumps(figures | {"variables": variables()}))
