import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import mbt_bayes as mbt
from mbt_bayes.backend.graph.compat import NEW_STACK, az

TREE = mbt.MBT([0.5], [0.2, 1.5], [0.3, 0.4])
LIVES = TREE.simulate(300, 10, seed=1)


def test_bands_are_quantiles_of_the_curves_of_the_draws(idata_around):
    idata = idata_around(mbt.MBT([], [2], [1]), noise=0.2)
    row = mbt.Posterior.from_idata(idata, LIVES).bands([3], level=0.8).iloc[0]
    expected = np.quantile(1 - np.exp(-idata.posterior["mu"]), [0.5, 0.1, 0.9])
    assert row.curve == "mortality"
    np.testing.assert_allclose(row[["estimate", "lower", "upper"]].astype(float), expected)


def test_an_extinction_of_one_in_every_draw_does_not_spoil_convergence(idata_around):
    fit = mbt.Posterior.from_idata(idata_around(mbt.MBT([], [0.5], [1])), LIVES)
    assert fit.converged
    assert fit.diagnostics().table.query("curve == 'extinction'").r_hat.isna().all()


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"apart": 0.02}, "R-hat is above 1.01"),
        ({"draws": 50}, "effective sample size"),
        ({"diverging": 0.05}, "diverged"),
        ({"noise": 0}, "never moved"),
        ({"chains": 1}, "2 chains"),
    ],
)
def test_each_failure_is_named_and_marked_on_the_plot(idata_around, fault, cause):
    with pytest.warns(mbt.ConvergenceWarning, match=cause):
        fit = mbt.Posterior.from_idata(idata_around(TREE, **fault), LIVES)
    assert not fit.converged
    assert any("NOT CONVERGED" in text.get_text() for text in fit.plot()[2].texts)
    plt.close("all")


def test_chains_may_disagree_on_rates_that_give_the_same_curves(idata_around):
    idata = idata_around(mbt.MBT([1], [1, 1], [0.5, 0.5]))
    draws = idata.posterior.to_dataset()
    for name in ("lam", "mu"):
        draws[name][..., 1] = draws[name][..., 0]
    draws["gamma"] = draws["gamma"] * xr.DataArray([1, 2, 4, 8], dims="chain")
    assert mbt.Posterior.from_idata(xr.DataTree.from_dict({"posterior": draws}), LIVES).converged


def test_one_of_several_sites_is_picked_by_its_coordinate(idata_around):
    draws = idata_around(TREE).posterior.to_dataset().rename(lam="births")
    draws["births"] = draws["births"] * xr.DataArray([1, 2], {"site": ["north", "south"]})
    idata = xr.DataTree.from_dict({"posterior": draws})
    fit = mbt.Posterior.from_idata(idata, LIVES, lam="births", select={"site": "south"})
    assert fit.summary().estimate.net_reproduction == pytest.approx(
        2 * TREE.net_reproduction(), 0.01
    )
    for options, cause in [
        ({"lam": "births"}, "select="),
        ({"select": {"site": "north"}}, "no variable 'lam'"),
        ({"select": {"site": "east"}}, "does not match"),
    ]:
        with pytest.raises(mbt.DataError, match=cause):
            mbt.Posterior.from_idata(idata, LIVES, **options)


def test_the_plot_shows_the_data_their_numbers_and_the_extrapolation(idata_around):
    fit = mbt.Posterior.from_idata(idata_around(TREE), LIVES)
    axes, rates = fit.plot(), LIVES.to_rates()
    assert all("years" in ax.get_xlabel() and ax.get_ylabel() for ax in axes)
    np.testing.assert_allclose(axes[0].collections[-1].get_offsets()[:, 1], rates.mortality)
    assert axes[0].child_axes[0].get_xticklabels()[0].get_text() == "300"
    assert axes[0].patches[0].get_x() == rates.ages[-1] + 1
    assert not axes[2].texts
    assert "net_reproduction" in fit._repr_html_()
    plt.close("all")


ADULTS = mbt.LifeVectors([[-2, *life[1:]] for life in LIVES if len(life) > 2], entry=1)


def test_a_fit_warns_of_its_data_at_once_and_of_a_misfit_with_the_first_answer(idata_around):
    wrong = mbt.MBT(TREE.gamma, 2 * TREE.lam, TREE.mu)
    with pytest.warns(mbt.DataWarning, match="survival from age 0 to 1") as caught:
        fit = mbt.Posterior.from_idata(idata_around(wrong), ADULTS)
    with pytest.warns(mbt.DataWarning, match="misses the .*fertility") as later:
        fit.summary(), fit.bands(), fit.summary()
    assert {warning.filename for warning in [*caught, *later]} == {__file__}
    said = [line for warning in [*caught, *later] for line in str(warning.message).splitlines()]
    assert sorted(said) == sorted(fit.caveats)


def test_a_good_fit_has_no_caveat_and_gives_no_warning(example_fit, recwarn):
    example_fit.summary(), example_fit.bands()
    assert (example_fit.caveats, recwarn.list) == ((), [])


def test_a_life_whose_term_is_constant_adds_nothing_to_loo(idata_around):
    with_newborn = mbt.LifeVectors([*LIVES, [-2]])
    without, score = (
        mbt.Posterior.from_idata(idata_around(TREE), lives).loo() for lives in (LIVES, with_newborn)
    )
    assert (score.pointwise[-1], score.pareto_k[-1]) == pytest.approx((0, 0))
    assert score.elpd == pytest.approx(without.elpd)
    assert score.elpd == pytest.approx(TREE.log_likelihood(LIVES).sum(), rel=1e-3)


def test_arviz_takes_the_draws_and_the_data_as_they_are():
    fit = mbt.fit(LIVES[:60], 2, seed=1, draws=300, log_likelihood=True, progress=False)
    first = fit.idata.observed_data["lives"].isel(lives_id=0).values
    assert first[first != -3].tolist() == LIVES[0]
    assert az.summary(fit.idata, var_names=["net_reproduction"]).r_hat.astype(float).item() < 1.02
    theirs = az.loo(fit.idata)
    assert (theirs.elpd if NEW_STACK else theirs.elpd_loo) == pytest.approx(fit.loo().elpd, 1e-3)


def test_observed_data_of_your_own_are_saved(idata_around, tmp_path):
    fit = mbt.Posterior.from_idata(idata_around(TREE), LIVES)
    fit.idata.observed_data["weight"] = xr.DataArray([1.5, 2.5], dims="animal")
    fit.save(tmp_path / "fit.nc")
    assert mbt.load(tmp_path / "fit.nc").idata.observed_data["weight"].values.tolist() == [1.5, 2.5]
