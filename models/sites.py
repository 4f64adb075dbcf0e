"""Several sites, partly pooled, and the contrast between two of them. The data are simulated."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

import mbt_bayes as mbt


def site_factors(name: str) -> pt.TensorVariable:
    """A column of multipliers, one a site, whose spread is learnt from the data."""
    spread = pm.HalfNormal(f"{name}_spread", 0.5)
    return pt.exp(spread * pm.ZeroSumNormal(f"{name}_offset", dims="site"))[:, None]


def build(lives: mbt.LifeVectors, site: np.ndarray) -> pm.Model:
    """The sites share the shape of each curve, and differ in its level."""
    row, names = pd.factorize(site)
    with pm.Model(coords={"site": names, "phase": [1, 2], "transition": [1]}) as model:
        gamma = pm.LogNormal("gamma", np.log(1), 0.5, dims="transition")
        typical_lam = pt.stack([0, pm.LogNormal("typical_births", 0, 1)])  # only adults breed
        typical_mu = pm.LogNormal("typical_mu", np.log(0.4), 1, dims="phase")
        lam = pm.Deterministic("lam", site_factors("lam") * typical_lam, dims=("site", "phase"))
        mu = pm.Deterministic("mu", site_factors("mu") * typical_mu, dims=("site", "phase"))
        mbt.LifeVectorLikelihood("lives", gamma=gamma, lam=lam, mu=mu, observed=lives, group=row)
    return model


if __name__ == "__main__":
    sizes = {"north": 200, "south": 200, "east": 80, "west": 80, "islet": 8}
    risks = {"north": 0.7, "south": 1.4, "east": 0.9, "west": 1.1, "islet": 1.0}
    truth = {s: mbt.MBT([0.8], [0, 1], risk * np.array([0.7, 0.25])) for s, risk in risks.items()}
    rng = np.random.default_rng(1)
    lives = mbt.LifeVectors(v for s in sizes for v in truth[s].simulate(sizes[s], 8, seed=rng))
    site = np.repeat(list(sizes), list(sizes.values()))

    idata = mbt.sample(build(lives, site), target_accept=0.95, seed=1)
    fits = {s: mbt.Posterior.from_idata(idata, lives[site == s], select={"site": s}) for s in sizes}

    print("Simulated data. R0 by site:")
    table = pd.DataFrame({s: fit.summary().loc["net_reproduction"] for s, fit in fits.items()}).T
    table["true"] = [truth[s].net_reproduction() for s in sizes]
    print(table.assign(converged=[fit.converged for fit in fits.values()]).round(2))

    # The fits hold the same draws in the same order, so a contrast is taken draw by draw.
    ratio = fits["north"].trees.net_reproduction() / fits["south"].trees.net_reproduction()
    low, median, high = np.quantile(ratio, [0.025, 0.5, 0.975])
    print(f"R0 north over south: {median:.2f} (95%: {low:.2f} to {high:.2f}).")
