"""The default prior forces neither R0 nor extinction, and its scales matter little.

Under the prior, R0 must have at least a 10% chance on each side of 1 when the data put it near 1.
With every scale halved or doubled, the posterior median of R0 and of a newborn's extinction must
stay inside the default's 95% band. The prior predictive plot is written to out/verify.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import mbt_bayes as mbt
from verification.common import QUIET, Runner, Verdict, available, dataset, judge, show

CASES = [("example1", 3), ("robin-like", 5), ("marmot", 4), ("squirrels", 4), ("whales", 4)]
SCALES = ("gamma_sd", "gamma_phase_sd", "lam_sd", "mu_sd")
FACTORS = {"halved": 0.5, "default": 1.0, "doubled": 2.0}
OUTPUTS = ["net_reproduction", "extinction"]
FIGURE = Path("out/verify/prior_predictive.png")


def scaled_fit(name: str, phases: int, factor: float) -> tuple[pd.DataFrame, bool]:
    priors = mbt.Priors(**{scale: factor * getattr(mbt.Priors(), scale) for scale in SCALES})
    fit = mbt.fit(dataset(name), phases, priors=priors, seed=1, **QUIET)
    return fit.summary().loc[OUTPUTS], fit.converged


def plot_prior(data: mbt.LifeVectors, phases: int) -> None:
    trees, rates = mbt.Priors().sample(data, phases, 4000, seed=1), data.to_rates()
    figure, axes = plt.subplots(1, 4, figsize=(12, 3), layout="constrained")
    ages = np.linspace(0, rates.ages[-1], 100)
    labels = {"mortality": "Probability of dying in a year", "fertility": "Offspring in a year"}
    for ax, (name, label) in zip(axes, labels.items(), strict=False):
        values = getattr(trees, name)(ages)
        ax.fill_between(ages, *np.quantile(values, [0.025, 0.975], axis=0), alpha=0.15, label="95%")
        ax.plot(ages, values[:20].T, color="C0", linewidth=0.6)
        observed = np.where(getattr(rates, name) > 0, getattr(rates, name), np.nan)
        ax.plot(rates.ages, observed, "k.", label="data")
        ax.set(
            xlabel="Age (years)", ylabel=label, yscale="log" if name == "fertility" else "linear"
        )
    axes[0].legend(loc="upper left")
    axes[2].hist(trees.net_reproduction(), np.geomspace(1e-3, 1e3, 40))
    axes[2].axvline(1, color="k", linewidth=0.8)
    axes[2].set(xscale="log", xlabel="R0 (daughters a lifetime)", ylabel="Draws")
    axes[3].hist(trees.extinction(), np.linspace(0, 1, 21))
    axes[3].set(xlabel="A newborn's extinction probability", ylabel="Draws")
    figure.suptitle(f"Draws from the default prior: {data.label}, {phases} phases")
    FIGURE.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(FIGURE, dpi=110)


def verify(run: Runner) -> Verdict:
    plot_prior(mbt.example("robin-like"), 8)
    cases, rows = [case for case in CASES if available(case[0])], {}
    claims: dict[str, Verdict] = {name: None for name, n in CASES if (name, n) not in cases}
    fits = iter(run(scaled_fit, [(*case, f) for case in cases for f in FACTORS.values()]))
    for name, phases in cases:
        trees = mbt.Priors().sample(dataset(name), phases, 4000, seed=1)
        draws = np.array([trees.net_reproduction(), trees.extinction()])
        prior = pd.DataFrame(np.quantile(draws, [0.5, 0.025, 0.975], axis=1).T, OUTPUTS)
        found = {label: next(fits) for label in FACTORS}
        default, growing = found["default"][0], np.mean(draws[0] > 1)
        if 0.5 < default.estimate["net_reproduction"] < 2:
            claims[f"{name}: the prior allows both growth and decline"] = 0.1 < growing < 0.9
        claims[f"{name}: the medians stay inside the default's intervals"] = all(
            summary.estimate.between(default.lower, default.upper).all()
            for summary, _ in found.values()
        )
        for label, (summary, converged) in {"prior alone": (prior, ""), **found}.items():
            rows[f"{name}, {phases}", label] = {
                output: "{:.3f} ({:.3f} to {:.3f})".format(*summary.loc[output])
                for output in OUTPUTS
            } | {"converged": converged, "P(R0 > 1)": "" if converged != "" else f"{growing:.2f}"}
    show("Medians and 95% intervals", pd.DataFrame(rows).T)
    return judge(claims)
