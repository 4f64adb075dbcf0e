"""Do three years of monitoring move the interval onto a release site that is truly worse?

The source is the simulated example "seasonal". Each year 15 yearlings are released, at a site where
every hazard is half as high again, or twice as high, and the odds of breeding are lower by as much.
The check fails if the updated 95% interval for growth holds the site's true growth significantly
less often than 90%.
"""

import functools

import numpy as np
import pandas as pd

import mbt_bayes as mbt
from verification.common import QUIET, Runner, Verdict, judge, show
from verification.seasonal import coverage_claims

TRIALS, YEARS, RELEASED, FACTORS = 60, 3, 15, (1.5, 2.0)
SAMPLING = {"chains": 2, "draws": 400}
AGES = np.arange(40)


def site_rates(factor: float) -> tuple[np.ndarray, np.ndarray]:
    """Mortality and the chance of a daughter, by age."""
    source = mbt.example_tree("seasonal")
    fertility = np.minimum(source.fertility(AGES), 0.99)
    return 1 - (1 - source.mortality(AGES)) ** factor, fertility / (
        factor + fertility * (1 - factor)
    )


def monitoring(factor: float, rng: np.random.Generator) -> mbt.LifeVectors:
    """Every released female and every daughter is followed to the end."""
    mortality, fertility = site_rates(factor)
    arrivals, vectors = [(year, 1) for year in range(YEARS) for _ in range(RELEASED)], []
    for first_year, entry in arrivals:  # daughters join the list as they are born
        life = [-2] * entry
        for year in range(first_year, YEARS):
            age = len(life)
            life.append(int(rng.random() < fertility[age]))
            arrivals += [(year, 0)] * life[-1]
            if rng.random() < mortality[age]:
                life.append(-1)
                break
        vectors.append(life if life[-1] == -1 else [*life, -2])
    years, entry = np.transpose(arrivals)
    return mbt.LifeVectors(
        vectors, entry=entry, birth_years=2030 + years - entry, label="simulated"
    )


@functools.cache
def source_fit() -> mbt.Posterior:
    return mbt.fit(mbt.example("seasonal"), life_cycle="birth-pulse", seed=1, **SAMPLING, **QUIET)


def trial(number: int) -> dict:
    factor = FACTORS[number % len(FACTORS)]
    truth = mbt.PulseTrees.from_probabilities(*site_rates(factor)).growth_rate()
    lives = monitoring(factor, np.random.default_rng([26, number]))
    site = mbt.update(source_fit(), lives, seed=number, **SAMPLING, **QUIET)
    found = {"factor": factor, "called worse": any("going worse" in note for note in site.notes)}
    for name, fit in {"source alone": source_fit(), "updated": site}.items():
        lower, upper = np.quantile(fit.trees.growth_rate(), [0.025, 0.975])
        found[name] = float(lower <= truth <= upper)
    return found


def verify(run: Runner) -> Verdict:
    cells = pd.DataFrame(run(trial, [(number,) for number in range(TRIALS)])).groupby("factor")
    show(f"The share of {TRIALS} trials in which the interval holds the truth", cells.mean())
    return judge(coverage_claims(cells[["updated"]], least=0.9, most=1))
