"""Agreement with software that is not ours: phasedist and lifelines.

phasedist fits a Coxian law to lifetimes by EM. With no births our model is that law, so the two
maxima must agree, and our likelihood at its estimate must be the one that it reports. lifelines'
Kaplan-Meier estimator handles late entry: our observed survival must equal it, and our fitted
survival must lie inside its band, which a fit that ignores the entry ages must not.
"""

import numpy as np
import pandas as pd
import phasedist
from lifelines import KaplanMeierFitter

import mbt_bayes as mbt
from verification.common import QUIET, Runner, field_study, show, well_observed

COXIAN = mbt.MBT([0.8], [0, 0], [0.9, 0.25])


def against_phasedist() -> dict[str, float]:
    times = mbt.EventTimes.simulate(COXIAN, 300, horizon=1e3, seed=1)
    theirs = phasedist.fit(times.end, nphases=2, dtype="coxian", seed=1, tolerance=1e-8)
    ours = mbt.fit_mle(times, 2, seed=1, **QUIET)
    generator, exits = np.asarray(theirs.getphasegen()), np.ravel(theirs.getexitrates())
    same = mbt.MBT([generator[0, 1]], [0, 0], exits)
    # In narrow classes, the probability of a life is its density times the width.
    narrow = times.to_lives(0.01)
    cells = np.array([len(life) - 2 for life in narrow]) * 0.01
    chances = [theirs.getcumprob(start + 0.01) - theirs.getcumprob(start) for start in cells]
    ages = np.linspace(0, 15, 61)
    survival = 1 - np.array([theirs.getcumprob(age) for age in ages])
    return {
        "maximised log-likelihood": abs(ours.log_likelihood - theirs.getloglik()),
        "fitted survival": abs(ours.tree.survival(ages) - survival).max(),
        "survival, same rates": abs(same.survival(ages) - survival).max(),
        "log-likelihood of a life, same rates": abs(
            same.log_likelihood(narrow) - np.log(chances)
        ).max(),
    }


def against_lifelines() -> tuple[float, int, int, int]:
    lives = field_study(mbt.example_tree("example3"), 3000, 15, np.random.default_rng(1))
    # A death in the class from x to x + 1 is dated x + 1; an entrant at x is at risk after x.
    ends, died = [len(life) - 1 for life in lives], [life[-1] == -1 for life in lives]
    estimate = KaplanMeierFitter().fit(ends, died, entry=lives.entry + 0.5)
    ages = well_observed(lives)[1:]
    lower, upper = estimate.confidence_interval_.loc[ages].to_numpy().T
    observed = np.cumprod(1 - lives.to_rates().mortality)[: len(ages)]

    def inside(data: mbt.LifeVectors) -> int:
        fitted = mbt.fit_mle(data, 4, seed=1, **QUIET).tree.survival(ages)
        return int(np.sum((lower <= fitted) & (fitted <= upper)))

    gap = abs(observed - estimate.predict(ages).to_numpy()).max()
    return gap, len(ages), inside(lives), inside(mbt.LifeVectors(list(lives)))


def verify(run: Runner) -> bool:
    (gaps,) = run(against_phasedist, [()])
    table = pd.DataFrame({"difference": pd.Series(gaps), "allowed": [1e-3, 1e-3, 1e-9, 1e-8]})
    show("Against phasedist, on 300 simulated lifetimes", table.map("{:.1e}".format))
    ((gap, ages, with_entry, without),) = run(against_lifelines, [()])
    print(
        f"\nAgainst lifelines, on 3,000 simulated lives: observed survival differs by {gap:.1e}. "
        f"The fitted survival is inside the Kaplan-Meier band at {with_entry} of {ages} ages, and "
        f"at {without} if entry is ignored."
    )
    agree = (table.difference <= table.allowed).all() and gap < 1e-12
    return bool(agree and with_entry >= 0.9 * ages and without < ages / 2)
