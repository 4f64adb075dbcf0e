"""A few lives, with priors from what is already known of the species.

The lives are simulated, and the ranges are illustrative. Replace both with your own.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.stats import norm

import mbt_bayes as mbt


def between(name: str, low: float, high: float) -> pt.TensorVariable:
    """A log-normal quantity that lies between two bounds with probability 0.9."""
    return pm.LogNormal(name, np.log(low * high) / 2, np.log(high / low) / 2 / norm.ppf(0.95))


def build(lives: mbt.LifeVectors) -> pm.Model:
    """Three phases: juveniles, who do not breed; prime adults; and old ones."""
    with pm.Model(coords={"phase": [1, 2, 3], "transition": [1, 2]}) as model:
        # Mean times in a phase, were there no deaths.
        years = [between("juvenile_years", 0.7, 1.5), between("prime_years", 3, 10)]
        # The bounds of a yearly survival s become those of a death rate, -log s.
        juvenile = between("juvenile_death_rate", -np.log(0.7), -np.log(0.4))
        prime = between("prime_death_rate", -np.log(0.9), -np.log(0.7))
        old = prime * between("old_death_ratio", 1, 4)
        births = between("prime_daughters_a_year", 0.3, 1.2)
        old_births = births * between("old_birth_ratio", 0.3, 1)

        gamma = pm.Deterministic("gamma", 1 / pt.stack(years), dims="transition")
        lam = pm.Deterministic("lam", pt.stack([0, births, old_births]), dims="phase")
        mu = pm.Deterministic("mu", pt.stack([juvenile, prime, old]), dims="phase")
        mbt.LifeVectorLikelihood("lives", gamma=gamma, lam=lam, mu=mu, observed=lives)
    return model


if __name__ == "__main__":
    truth = mbt.MBT(gamma=[1, 0.2], lam=[0, 0.8, 0.4], mu=[0.6, 0.15, 0.4])
    lives = truth.simulate(40, horizon=10, seed=1)

    with build(lives) as model:
        # Ranges that each look reasonable can imply an absurd R0, so look before fitting.
        prior = mbt.MBT(*pm.draw([model.gamma, model.lam, model.mu], 2000, random_seed=1))
        idata = mbt.sample(seed=1)
    fit = mbt.Posterior.from_idata(idata, lives)

    low, high = np.quantile(prior.net_reproduction(), [0.025, 0.975])
    print(
        f"Simulated data. R0 is {truth.net_reproduction():.2f}; a priori {low:.2f} to {high:.2f}."
    )
    print(fit.diagnostics(), fit.check(), fit.summary().round(3), sep="\n")
