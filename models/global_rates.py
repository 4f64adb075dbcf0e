"""A table of rates, with a life cycle of your own: the published table of marmots."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import mbt_bayes as mbt


def build(rates: mbt.GlobalRates, immature: int = 6) -> pm.Model:
    """Some immature phases in a row, and then one adult phase.

    The time in one phase is exponential. Through k alike it has a coefficient of variation of
    1 / sqrt(k), so more of them sharpen the age of first breeding at no cost in parameters.
    """
    coords = {"phase": range(1, immature + 2), "transition": range(1, immature + 1)}
    with pm.Model(coords=coords) as model:
        maturity = pm.LogNormal("mean_age_at_maturity", np.log(2.5), 0.5)
        births = pm.LogNormal("adult_birth_rate", np.log(1), 1)
        young, adult = (pm.LogNormal(f"{n}_death_rate", np.log(0.5), 1) for n in ("young", "adult"))

        is_adult = np.arange(immature + 1) == immature
        gamma = pm.Deterministic("gamma", np.full(immature, immature) / maturity, dims="transition")
        lam = pm.Deterministic("lam", is_adult * births, dims="phase")
        mu = pm.Deterministic("mu", pt.where(is_adult, adult, young), dims="phase")
        mbt.GlobalRatesLikelihood("rates", gamma=gamma, lam=lam, mu=mu, observed=rates)
    return model


if __name__ == "__main__":
    rates = mbt.example("marmot")

    idata = mbt.sample(build(rates), seed=1)
    fit = mbt.Posterior.from_idata(idata, rates)

    print(fit.diagnostics(), fit.check(), fit.summary().round(3), sep="\n")
