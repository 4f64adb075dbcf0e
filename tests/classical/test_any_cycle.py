"""A life cycle that gives only a PyMC model and its trees gets point fits, bootstraps and CV."""

import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import mbt_bayes as mbt
from mbt_bayes.core.life_cycle import LifeCycle

QUIET = {"seed": 1, "jobs": 1, "progress": False, "starts": 2}
Z = 1.959963985
compiles = pytest.mark.examples


@dataclass(frozen=True)
class OneClass(LifeCycle):
    """Deaths at the rate mu; Poisson counts for survivors, with the mean a, or else a b."""

    split: bool = False
    weighable: bool = True
    needs_prior: bool = False

    name = "one-class"

    def why_no_mle(self):
        return "it says so" if self.needs_prior else ""

    def model(self, evidence):
        import pymc as pm
        import pytensor.tensor as pt

        from mbt_bayes.backend.graph.inputs import data_input

        count, fate = np.array(list(evidence.data), float).T
        with pm.Model(coords={"lives_id": range(len(count))}) as model:
            mu, a, b = (pm.Exponential(name, 1.0) for name in ("mu", "a", "b"))
            lam = pm.Deterministic("lam", a * b ** data_input("split", np.array(1.0 * self.split)))
            died, young = data_input("died", 1.0 * (fate == -1)), data_input("young", count.clip(0))
            alive = young * pt.log(lam) - lam - pt.gammaln(young + 1) - mu
            terms = died * pt.log(-pt.expm1(-mu)) + (1 - died) * alive
            pm.Potential("lives", terms, dims="lives_id" if self.weighable else None)
        return model

    def trees(self, draws, data):
        lam, mu = (draws[name].values[..., None] for name in ("lam", "mu"))
        return mbt.MBT(lam[..., :0], lam, mu)

    def coefficients(self, trees):
        return pd.DataFrame({"log lam": np.log(trees.lam[:, 0]), "log mu": np.log(trees.mu[:, 0])})


def one_class(deaths, counts):
    return mbt.LifeVectors([[-2, -1]] * deaths + [[count, -2] for count in counts])


LIVES = one_class(30, [1] * 40 + [3] * 30)


@compiles
def test_the_mle_has_the_closed_form_with_its_binomial_and_poisson_errors():
    fit, mean = mbt.fit_mle(LIVES, life_cycle=OneClass(), **QUIET), 130 / 70
    expected = 30 * np.log(0.3) + 70 * np.log(0.7) + 130 * np.log(mean) - 130 - 30 * np.log(6)
    assert fit.tree.mortality(0) == pytest.approx(0.3, abs=1e-8)
    assert fit.log_likelihood == pytest.approx(expected)
    assert fit.aic == pytest.approx(4 - 2 * expected)  # b is in the model, but does nothing
    assert fit.standard_error(lambda t: t.mortality(0)) == pytest.approx(np.sqrt(0.0021), 1e-5)
    assert fit.coefficients(se=True).se["log lam"] == pytest.approx(np.sqrt(1 / 130), 1e-5)
    assert not fit.bands_withheld


@compiles
def test_the_map_is_the_mode_in_the_unconstrained_scale():
    def loss(x):  # an exponential prior, with the Jacobian x
        mu = np.exp(x)
        return -(30 * np.log(-np.expm1(-mu)) - 70 * mu - mu + x)

    fit = mbt.fit_map(LIVES, life_cycle=OneClass(needs_prior=True), **QUIET)
    assert np.log(fit.tree.mu[0]) == pytest.approx(minimize_scalar(loss, (-2, 0)).x, abs=1e-6)


@compiles
def test_a_rate_at_zero_has_a_one_sided_interval_and_spoils_no_other():
    with pytest.warns(mbt.DataWarning, match="no births"):
        fit = mbt.fit_mle(one_class(30, [0] * 70), life_cycle=OneClass(), **QUIET)
    births, row = fit.band(lambda t: t.lam[:, 0]), fit.coefficients(se=True).loc["log lam"]
    assert (births.lower, births.upper) == pytest.approx((0, Z**2 / 2 / 70), abs=1e-6)
    assert row.lower == -np.inf
    assert np.isnan(row.se)
    assert fit.bands().upper[0] == pytest.approx(0.3 + Z * np.sqrt(0.0021), 1e-5)
    assert fit.parameter_count == 2


@compiles
def test_extinction_is_not_called_certain_when_r0_may_exceed_one():
    lives = one_class(50, [1] * 33 + [0] * 17)
    summary = mbt.fit_mle(lives, life_cycle=OneClass(), **QUIET).summary()
    reproduction = summary.loc["net_reproduction"]
    top = reproduction.estimate * np.exp(reproduction.upper / reproduction.estimate - 1)
    assert summary.estimate["extinction"] == 1
    assert summary.lower["extinction"] == pytest.approx(1 / top, 1e-4)


@compiles
@pytest.mark.parametrize("weighable", [True, False])
def test_the_bootstrap_refits_the_same_resamples_as_birth_flow(weighable):
    ours = mbt.bootstrap(LIVES, life_cycle=OneClass(weighable=weighable), replicates=6, **QUIET)
    flow = mbt.bootstrap(LIVES, 1, replicates=6, **QUIET)
    np.testing.assert_allclose(ours.trees.mu, flow.trees.mu, rtol=1e-3)
    np.testing.assert_allclose(ours.trees.lam, flow.trees.lam, rtol=1e-3)


@compiles
def test_a_fit_goes_on_working_after_it_is_pickled():
    fit = mbt.fit_mle(LIVES, life_cycle=OneClass(split=True), **QUIET)
    summary = fit.summary()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).summary(), summary)


@compiles
def test_a_rival_that_is_one_phase_in_all_but_name_ties_with_it():
    table = mbt.select_phases(LIVES, [1], life_cycle=OneClass(), folds=2, **QUIET)
    assert table.index.tolist() == ["1 phase", "one-class"]
    np.testing.assert_allclose(*table[["aic", "cv", "parameters"]].to_numpy(), rtol=1e-6)


@pytest.mark.parametrize(
    ("call", "options", "message"),
    [
        ("fit_mle", {"life_cycle": OneClass(needs_prior=True)}, "as it says so.*fit_map"),
        ("fit_map", {"life_cycle": OneClass(needs_prior=True), "priors": "flat"}, "it says so"),
        ("fit_least_squares", {"life_cycle": OneClass()}, "Least squares.*one-class"),
        ("fit_mle", {"life_cycle": OneClass(), "phases": 2}, "phases=2"),
        ("bootstrap", {"life_cycle": "auto"}, "auto"),
        ("select_phases", {"life_cycle": OneClass(), "criteria": "msil"}, "msil.*one-class"),
        (
            "select_phases",
            {"life_cycle": OneClass(needs_prior=True), "criteria": "aic"},
            "aic needs the MLE",
        ),
        ("fit_mle", {"known": [mbt.KnownSurvival(age=1, estimate=0.5, se=0.1)]}, "known.*fit_map"),
    ],
)
def test_what_cannot_apply_is_refused_by_name(call, options, message):
    with pytest.raises(mbt.DataError, match=message):
        getattr(mbt, call)(LIVES, **options)
