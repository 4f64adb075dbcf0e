"""A covariate on mortality: mass at birth multiplies the death rates. The data are simulated."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import mbt_bayes as mbt


def build(lives: mbt.LifeVectors, mass: np.ndarray) -> pm.Model:
    """``mass`` has one value a female, fixed for life, in standard deviations from the mean."""
    # Each distinct value costs a set of kernels, so round a continuous covariate first.
    values, row = np.unique(mass, return_inverse=True)
    with pm.Model(coords={"mass": values, "phase": [1, 2], "transition": [1]}) as model:
        gamma = pm.LogNormal("gamma", np.log(1), 0.5, dims="transition")
        # Only adults breed. That tells the two phases apart, and so leaves one mode.
        lam = pm.Deterministic("lam", pt.stack([0, pm.LogNormal("births", 0, 1)]), dims="phase")
        typical_mu = pm.LogNormal("typical_mu", np.log(0.4), 1, dims="phase")
        slope = pm.Normal("slope", 0, 0.5)
        mu = pt.exp(slope * values[:, None]) * typical_mu
        mu = pm.Deterministic("mu", mu, dims=("mass", "phase"))
        mbt.LifeVectorLikelihood("lives", gamma=gamma, lam=lam, mu=mu, observed=lives, group=row)
    return model


if __name__ == "__main__":
    rng, true_slope = np.random.default_rng(1), -0.3
    mass = np.round(2 * rng.normal(size=400)) / 2
    truth = mbt.MBT([0.8], [0, 1], np.exp(true_slope * mass[:, None]) * [0.7, 0.25])
    lives = mbt.LifeVectors(truth[i].simulate(1, horizon=8, seed=rng)[0] for i in range(len(mass)))

    idata = mbt.sample(build(lives, mass), target_accept=0.9, seed=1)
    fits = {
        x: mbt.Posterior.from_idata(idata, lives[mass == x], select={"mass": x}) for x in (-1, 1)
    }

    low, median, high = np.exp(np.quantile(idata.posterior["slope"], [0.025, 0.5, 0.975]))
    print(f"Simulated data. One sd of mass multiplies the death rates by {np.exp(true_slope):.2f}.")
    print(f"Estimate: {median:.2f} (95%: {low:.2f} to {high:.2f}).")
    for x, fit in fits.items():
        print(f"\nBorn at {x:+} sd.", fit.diagnostics(), fit.summary().round(3), sep="\n")
