"""Population viability: the simulator of individuals against Vortex 10.5.4 (Lacy and Pollak).

Vortex ran each scenario 2,000 times, and "plain" 4,000 times. At years 20 and 50 the risk and the
mean number of animals must agree within 3.5 joint standard errors, and gene diversity within 0.015.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

import mbt_bayes as mbt
from verification.common import QUIET, Runner, Verdict, available, judge, path_of

RUNS = 10_000
RATES = mbt.PulseTrees.from_probabilities(
    mortality=[0.5, 0.2, *[0.15] * 8, 1.0],
    breeding=[0.0, 0.0, *[0.6] * 9],
    litter_sizes=[0.3, 0.5, 0.2],
    daughter_share=0.5,
)
_PLAIN = mbt.Scenario({2: 10}, 50, males={2: 10}, mating="polygyny", capacity=60)
_SITE = mbt.Site(females={2: 10}, males={2: 10}, capacity=30)
_SUPPLEMENT = mbt.Release(times=range(5, 26, 5), ages=1, females=2, males=2)
SCENARIOS = {
    "plain": _PLAIN,
    "monogamy": replace(_PLAIN, mating="monogamy"),
    "lifelong_monogamy": replace(_PLAIN, mating="lifelong"),
    "inbred_0": replace(_PLAIN, inbreeding=mbt.Inbreeding(6.29, lethal_share=0.0)),
    "inbred_50": replace(_PLAIN, inbreeding=mbt.Inbreeding(6.29, lethal_share=0.5)),
    "supplement": replace(_PLAIN, moves=[_SUPPLEMENT]),
    "two_sites": mbt.Scenario(
        horizon=50,
        mating="polygyny",
        sites={"Population1": _SITE, "Population2": _SITE},
        dispersal=mbt.Dispersal(rate=0.05, ages=(1, 3), deaths=0.2),
    ),
}


def against_vortex(name: str, vortex: pd.DataFrame, runs: int = RUNS) -> pd.DataFrame:
    """One scenario's differences from Vortex, by site and year, and whether each is small."""
    result = mbt.project(RATES, SCENARIOS[name], times=[20], replicates=runs, seed=1, **QUIET)
    rows = {}
    for row in vortex[(vortex.scenario == name) & vortex.year.isin([20, 50])].itertuples():
        table = (
            result.at(row.site).runs() if row.site in result.sites else result.runs(by_site=False)
        )
        table = table[table.time == row.year]
        lost, animals = (table.females * table.males == 0), table.females + table.males
        # Where neither has lost a run, the error is still that of one run.
        risk_error = max(np.hypot(lost.sem(), row.extinct_se), 1 / runs)
        rows[name, row.site, row.year] = {
            "risk": lost.mean(),
            "risk_z": (lost.mean() - row.extinct) / risk_error,
            "animals": animals.mean(),
            "animals_z": (animals.mean() - row.mean_animals)
            / np.hypot(animals.sem(), row.mean_animals_se),
            "diversity_gap": table.gene_diversity.mean() - row.gene_diversity,
        }
    found = pd.DataFrame(rows).T
    return found.assign(agrees=(found.iloc[:, [1, 3, 4]].abs() <= [3.5, 3.5, 0.015]).all(axis=1))


def verify(run: Runner) -> Verdict:
    if not available("vortex"):
        return None
    vortex = pd.read_csv(path_of("vortex"))
    table = pd.concat(run(against_vortex, [(name, vortex) for name in SCENARIOS]))
    print(table.round(4).to_string())
    return judge({f"{name} agrees": table.agrees[name].all() for name in SCENARIOS})
