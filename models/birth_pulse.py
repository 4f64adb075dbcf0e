"""A seasonal breeder with curves of your own: Siler mortality, and a hump in breeding.

The kernels of one year are written out here, and ``ForwardPass`` turns them into the likelihood.
The data are simulated.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import mbt_bayes as mbt


def build(lives: mbt.LifeVectors, oldest: int = 14, first_breeding: int = 1) -> pm.Model:
    """Each phase is one year of age, and the rates of the ``oldest`` hold for ever after."""
    age = np.arange(oldest + 1)
    with pm.Model(coords={"age": age}) as model:
        # Siler's hazard: a part that fades with age, a constant part, and a part that rises.
        young = pm.LogNormal("young_hazard", np.log(0.5), 1) * np.exp(-2 * age)
        constant = pm.LogNormal("constant_hazard", np.log(0.1), 1)
        ageing = pm.LogNormal("ageing_rate", np.log(0.3), 0.5)
        old = pm.LogNormal("old_hazard_at_8", np.log(0.3), 1) * pt.exp(ageing * (age - 8))
        dies = pm.Deterministic("mortality", -pt.expm1(-young - constant - old), dims="age")

        # The chance of breeding is a bell in the logarithm of age.
        distance = pt.log((age + 1) / (pm.LogNormal("best_age", np.log(4), 0.5) + 1))
        bell = pt.exp(-((distance / pm.LogNormal("spread", np.log(0.7), 0.5)) ** 2))
        breeds = (age >= first_breeding) * pm.Beta("best_chance", 2, 2) * bell
        breeds = pm.Deterministic("breeding", breeds, dims="age")
        extra = pm.LogNormal("extra_young", np.log(0.5), 1)  # a litter is one plus a Poisson count

        # The season opens the year, so a female has her k young whether or not she then dies.
        sizes = np.arange(1, max(map(max, lives)) + 1)
        litter = pt.exp(pm.logp(pm.Poisson.dist(extra), sizes - 1))
        count = pt.concatenate([[1 - breeds], litter[:, None] * breeds])  # (k, age)
        a_year_older = np.eye(oldest + 1)[np.minimum(age + 1, oldest)]
        P, p = (1 - dies)[:, None] * a_year_older, dies
        Pk, pk = count[:, :, None] * P, count * p
        pm.Potential("lives", mbt.ForwardPass().of(lives, Pk, pk, P, p))
    return model


if __name__ == "__main__":
    lives, truth = mbt.example("seasonal"), mbt.example_tree("seasonal")

    idata = mbt.sample(build(lives), seed=1)
    draws = idata.posterior
    trees = mbt.PulseTrees.from_probabilities(
        draws["mortality"].values,
        draws["breeding"].values,
        litter=1 + draws["extra_young"].values[..., None],
    )

    print("Simulated data.")
    for name in ("net_reproduction", "growth_rate", "generation_time"):
        low, median, high = np.quantile(getattr(trees, name)(), [0.025, 0.5, 0.975])
        true = getattr(truth, name)()
        print(f"{name}: {median:.2f} (95%: {low:.2f} to {high:.2f}); the truth is {true:.2f}.")
