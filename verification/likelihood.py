"""The likelihoods are the distributions of simulated lives. It takes seconds, and fits nothing.

Lives are simulated event by event, with code that shares nothing with the likelihoods. Each common
history must turn up as often as its likelihood says, among the females of one age at entry. And the
gradient that birth flow's fits follow must have a mean of zero at the true rates, with late entry
and censoring.
"""

from collections import Counter

import numpy as np
import pandas as pd
from scipy.stats import chisquare, ttest_1samp

import mbt_bayes as mbt
from mbt_bayes.birth_flow.numerics.objective import log_likelihood
from mbt_bayes.birth_flow.search.problems import lives_problem
from verification.common import FALSE_ALARM, Runner, Verdict, field_study, judge, show
from verification.seasonal import SPECIES

LIVES, BATCHES, COMMON, ENTRIES = 20_000, 40, 30, (0, 2)
FLOW, ANIMAL = mbt.example_tree("example3"), SPECIES["Siler"]


def frequencies(cycle: str, entry: int) -> float:
    """The p-value of the counts of the histories, against those that the likelihood expects."""
    rng = np.random.default_rng([19, entry])
    tree = FLOW if cycle == "birth flow" else ANIMAL.tree
    lives = FLOW.simulate(LIVES, 200, seed=rng) if tree is FLOW else ANIMAL.lives(LIVES, rng)
    counts = Counter((*[-2] * entry, *life[entry:]) for life in lives if len(life) - 1 > entry)
    seen = np.array(list(counts.values()))
    expected = seen.sum() * np.exp(tree.log_likelihood(mbt.LifeVectors(list(counts), entry=entry)))
    common = expected >= COMMON
    cells = (np.append(part[common], seen.sum() - part[common].sum()) for part in (seen, expected))
    return float(chisquare(*cells).pvalue) if common.any() and expected.sum() < seen.sum() else 0.0


def scores() -> np.ndarray:
    """The p-value of a mean gradient of zero, for each rate."""
    rng, theta = np.random.default_rng(20), np.concatenate([FLOW.gamma, FLOW.lam, FLOW.mu])
    studies = (field_study(FLOW, LIVES // BATCHES, 15, rng) for _ in range(BATCHES))
    gradients = [log_likelihood(lives_problem(lives), theta)[1] for lives in studies]
    return ttest_1samp(gradients, 0).pvalue


def verify(run: Runner) -> Verdict:
    cases = [(cycle, entry) for cycle in ("birth flow", "birth pulse") for entry in ENTRIES]
    names = [
        f"{cycle}, from age {entry}: histories are as frequent as expected"
        for cycle, entry in cases
    ]
    p_values = pd.Series(run(frequencies, cases), names)
    (by_rate,) = run(scores, [()])
    p_values["birth flow: the gradient has a mean of zero"] = min(by_rate.min() * len(by_rate), 1)
    show(f"From {LIVES:,} simulated lives each", p_values.to_frame("p"))
    return judge(dict(p_values >= FALSE_ALARM / len(p_values)))
