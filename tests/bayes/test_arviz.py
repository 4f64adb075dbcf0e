"""ArviZ's own functions work on a fit, under either PyMC."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import mbt_bayes as mbt
from mbt_bayes.backend.graph.compat import NEW_STACK, az

TREE, WRONG = mbt.MBT([], [1.0], [0.4]), mbt.MBT([], [2.0], [0.4])
# The last life tells nothing, so its term is 0 in every draw.
LIVES = mbt.LifeVectors([*TREE.simulate(150, 8, seed=1), [-2]])
ELPD = "elpd" if NEW_STACK else "elpd_loo"
pytestmark = pytest.mark.filterwarnings("error:Estimated shape parameter")


@pytest.fixture
def fit_around(idata_around):
    def make(tree, data=LIVES):
        fit = mbt.Posterior.from_idata(idata_around(tree, noise=0.03), data)
        if isinstance(data, mbt.GlobalRates):
            return fit
        terms = fit.trees.log_likelihood(data).reshape(4, 300, -1)
        group = xr.Dataset({"lives": (("chain", "draw", "lives_id"), terms)})
        return replace(fit, groups=fit.groups | {"log_likelihood": group})

    return make


def test_loo_and_compare_take_a_life_that_tells_nothing_and_our_own_results(fit_around):
    fits = {"wrong": fit_around(WRONG), "right": fit_around(TREE)}
    ours = {name: fit.loo() for name, fit in fits.items()}
    assert az.loo(fits["right"].idata)[ELPD] == pytest.approx(ours["right"].elpd, abs=0.01)
    theirs = {name: fit.idata for name, fit in fits.items()}
    for given in (theirs, ours, {"wrong": ours["wrong"], "right": theirs["right"]}):
        table = az.compare(given, **({"round_to": "none"} if NEW_STACK else {}))
        assert list(table.index) == ["right", "wrong"]
        assert abs(table.elpd_diff["wrong"]) == pytest.approx(
            ours["right"].elpd - ours["wrong"].elpd, abs=0.02
        )


def test_our_result_of_loo_still_unpacks_into_numbers_and_arrays(fit_around):
    loo = pickle.loads(pickle.dumps(fit_around(TREE).loo()))
    elpd, se, parameters, pareto_k, pointwise = loo
    assert (elpd, se, parameters) == (loo[0], loo.se, loo.effective_parameters)
    assert elpd == pytest.approx(pointwise.sum())
    assert isinstance(pareto_k.max(), float)
    assert f"{elpd:.2f}" in repr(loo)


def test_loo_pit_is_uniform_under_the_true_rates_and_not_under_others(fit_around):
    def pit(tree):
        idata = fit_around(tree).predictive(seed=1, draws=400)
        assert idata.posterior_predictive["offspring"].shape == (4, 100, len(LIVES))
        if NEW_STACK:
            return az.loo_pit(idata)["offspring"].values
        # ArviZ 0 does not break ties between counts, so that is done here.
        seen, drawn = idata.observed_data.offspring, idata.posterior_predictive.offspring
        rng = np.random.default_rng(1)
        for counts in (seen, drawn):
            counts.values = counts.values + rng.random(counts.shape)
        return az.loo_pit(idata, y="offspring")

    assert stats.kstest(pit(TREE), "uniform").pvalue > 0.01
    assert stats.kstest(pit(WRONG), "uniform").pvalue < 0.001


def test_the_observed_statistics_are_those_of_the_lives_and_a_seed_repeats(fit_around):
    fit = fit_around(TREE, mbt.LifeVectors([[0, 2, -1], [1, -2, 3, -2], [0]]))
    first, second = (fit.predictive(seed=3, draws=20) for _ in range(2))
    assert first.observed_data["offspring"].values.tolist() == [2, 4, 0]
    assert first.observed_data["last_age"].values.tolist() == [1, 3, 0]
    xr.testing.assert_equal(*(one.posterior_predictive["offspring"] for one in (first, second)))


def test_a_tables_replicates_lie_about_its_fitted_rates(fit_around):
    table = mbt.GlobalRates(
        range(3), mortality=[0.33] * 3, fertility=[0.8, np.nan, 0.8], at_risk=500
    )
    drawn = fit_around(TREE, table).predictive().posterior_predictive
    np.testing.assert_allclose(drawn["mortality"].mean(("chain", "draw")), 1 - np.exp(-0.4), 0.02)


@pytest.mark.filterwarnings("ignore::UserWarning")  # the saved fit is short
def test_birth_pulse_has_replicates_that_arviz_can_plot():
    fit = mbt.load(Path(__file__).parent / "saved" / "format2_pulse_pymc6.nc")
    idata = fit.predictive(draws=100)
    for name in ("offspring", "last_age"):
        means = idata.posterior_predictive[name].mean("lives_id")
        assert means.min() < idata.observed_data[name].mean() < means.max()
    (az.plot_ppc_dist if NEW_STACK else az.plot_ppc)(idata)
