"""The integrated population model against JAGS, on the woodchats and the hoopoes.

JAGS samples the exact model, with whole numbers of animals. Each mean must lie within a third of
JAGS's posterior sd of its mean, and each sd within 20% of its sd.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

import mbt_bayes as mbt
from verification.common import QUIET, Runner, Verdict, available, judge, path_of, show
from verification.counted import HOOPOES, WOODCHATS, published

MODELS = {"woodchats": WOODCHATS, "hoopoes": HOOPOES}
NAMES = {
    "woodchats": ("sj", "sa", "f[1]", "f[2]", "p", "p"),
    "hoopoes": ("phi[1]", "phi[2]", "f[1]", "f[2]", "pd[1]", "pd[2]"),
}


def beside_jags(name: str, fit: mbt.Posterior) -> pd.DataFrame:
    """Rates are those of the median year, as JAGS's are."""
    draws = fit.idata.posterior
    median = replace(fit.trees, rates=replace(fit.trees.rates, years=None))
    rates = [1 - median.mortality([0, 1]), median.fertility([1, 2]), median.detection([1, 2])]
    ours = dict(zip(NAMES[name], np.hstack(rates).T, strict=True))
    ours |= {
        f"N[{k + 1}]": number for k, number in enumerate(np.concatenate(draws["numbers"].values).T)
    }
    if "immigration" in draws:
        ours["omega"] = draws["immigration"].values.ravel()
    table = pd.DataFrame(ours).agg(["mean", "std"]).T
    jags = pd.read_csv(path_of(f"{name} jags"), index_col=0).loc[table.index]
    table = table.assign(jags_mean=jags["mean"], jags_sd=jags.sd)
    return table.assign(
        shift=(table["mean"] - jags["mean"]) / jags.sd, ratio=table["std"] / jags.sd
    )


def compared(name: str) -> tuple[pd.DataFrame, bool]:
    fit = published(name).fit(MODELS[name], seed=1, **QUIET)
    return beside_jags(name, fit), fit.converged


def by_default(name: str) -> bool:
    return published(name).fit(seed=1, **QUIET).converged


def verify(run: Runner) -> Verdict:
    others = ("peregrines", "shrikes")
    if not all(available(f"{name} counts") for name in (*MODELS, *others)):
        return None
    claims = {}
    for name, (table, converged) in zip(MODELS, run(compared, [(n,) for n in MODELS]), strict=True):
        show(f"The {name}", table)
        claims[f"the {name} converge"] = converged
        claims[f"the {name}' means are JAGS's"] = table["shift"].abs().max() < 1 / 3
        claims[f"the {name}' sds are JAGS's"] = table.ratio.between(0.8, 1.2).all()
    for name, converged in zip(others, run(by_default, [(n,) for n in others]), strict=True):
        claims[f"the {name} converge by default"] = converged
    return judge(claims)
