"""A few whole lives and a large survival table, as evidence on the same rates.

The two must describe different animals, or those in both are counted twice. The data are
simulated: 60 females whose births were counted, and 1,500 others of whom only survival is known.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import mbt_bayes as mbt


def build(lives: mbt.LifeVectors, table: mbt.GlobalRates) -> pm.Model:
    """Two phases, young and adult. Both data sets must count time in the same unit."""
    with pm.Model(coords={"phase": [1, 2], "transition": [1]}) as model:
        births = pt.stack([0, pm.LogNormal("births", 0, 1)])  # only adults breed
        rates = {
            "gamma": pm.LogNormal("gamma", np.log(1), 0.5, dims="transition"),
            "lam": pm.Deterministic("lam", births, dims="phase"),
            "mu": pm.LogNormal("mu", np.log(0.4), 1, dims="phase"),
        }
        mbt.LifeVectorLikelihood("lives", observed=lives, **rates)
        mbt.GlobalRatesLikelihood("table", observed=table, **rates)
    return model


if __name__ == "__main__":
    truth = mbt.MBT(gamma=[0.8], lam=[0, 1], mu=[0.7, 0.25])
    lives = truth.simulate(60, horizon=8, seed=1)
    others = truth.simulate(1500, horizon=8, seed=2).to_rates()
    table = mbt.GlobalRates(others.ages, mortality=others.mortality, at_risk=others.at_risk)

    idata = mbt.sample(build(lives, table), target_accept=0.9, seed=1)
    fit = mbt.Posterior.from_idata(idata, lives)

    print(f"Simulated data. R0 is {truth.net_reproduction():.2f}.")
    print(fit.diagnostics(), fit.summary().round(3), sep="\n")
    # One set of rates for two sources is an assumption: check it against each.
    print("Lives:", fit.check())
    print("Table:", mbt.Posterior.from_idata(idata, table).check())
