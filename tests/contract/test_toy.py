"""A new life cycle, whole: it gets a fit, bands, LOO and a file with no change to the package."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import mbt_bayes as mbt
from mbt_bayes.core.forward_pass import ForwardPass
from mbt_bayes.core.life_cycle import LifeCycle


def coin_trees(survives, breeds):
    """At every age, one coin decides whether she has a daughter and another whether she lives."""
    return mbt.PulseTrees.from_probabilities(1 - survives[..., None], breeds[..., None])


@dataclass(frozen=True)
class Coins(LifeCycle):
    name = "coins"
    prior_trials: float = 1.0

    def model(self, evidence):
        with pm.Model() as model:
            survives = pm.Beta("survives", self.prior_trials, self.prior_trials)
            breeds = pm.Beta("breeds", self.prior_trials, self.prior_trials)
            count = pt.stack([1 - breeds, breeds])
            Pk, pk = (survives * count)[:, None, None], ((1 - survives) * count)[:, None]
            pm.Potential("lives", ForwardPass().of(evidence.data, Pk, pk, Pk.sum(0), pk.sum(0)))
        return model

    def trees(self, draws, data):
        return coin_trees(draws["survives"].values, draws["breeds"].values)


@pytest.mark.examples
def test_a_toy_life_cycle_gets_its_conjugate_posterior_and_all_that_follows(tmp_path):
    lives = coin_trees(np.array(0.7), np.array(0.4)).simulate(150, 8, seed=1)
    fit = mbt.fit(lives, life_cycle=Coins(2.0), seed=1, draws=500, jobs=1, progress=False)
    assert fit.converged

    trials, deaths, births = (np.isin(lives.codes, codes).sum() for codes in ([0, 1], -1, 1))
    bands = fit.bands([0, 5]).set_index("curve")[["estimate", "lower", "upper"]]
    for curve, events in (("mortality", deaths), ("fertility", births)):
        exact = stats.beta.ppf([0.5, 0.025, 0.975], 2 + events, 2 + trials - events)
        np.testing.assert_allclose(bands.loc[curve], [exact, exact], atol=0.008)

    def left_out(life):
        """The log-probability of one life given the others, from two beta-binomials."""
        own, score = np.isin(life, [0, 1]).sum(), 0.0
        for events, hers in ((deaths, life.count(-1)), (births, life.count(1))):
            others = (2 + events - hers, 2 + trials - own - events + hers)
            score += stats.betabinom.logpmf(hers, own, *others)
            score -= stats.binom.logpmf(hers, own, 0.5) + own * np.log(2)  # in one given order
        return score

    assert fit.loo().elpd == pytest.approx(sum(map(left_out, lives)), abs=0.5)

    fit.save(tmp_path / "fit.nc")
    opened = mbt.load(tmp_path / "fit.nc")
    assert opened.life_cycle == Coins(2.0)
    assert opened.summary().equals(fit.summary())
