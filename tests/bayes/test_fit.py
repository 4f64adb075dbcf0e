import numpy as np
import pytest

import mbt_bayes as mbt
from mbt_bayes.backend.graph.compat import az
from mbt_bayes.backend.graph.target import Target
from mbt_bayes.birth_flow.search.density import table_terms
from mbt_bayes.core.life_cycle import FitInputs
from mbt_bayes.inference.bayes.mixture import GaussianMixture, fit_cover
from mbt_bayes.inference.bayes.modes import find_modes
from mbt_bayes.inference.bayes.nuts import Run, run_chains

QUIET = {"seed": 1, "progress": False}
FEW = mbt.MBT([], [0.8], [0.5]).simulate(12, 6, seed=3)
FIXED = mbt.Priors(gamma=1, lam=1, mu=1, lam_sd=1, mu_sd=1)
LOGS = np.linspace(-3.5, 2.5, 121)


def by_quadrature(log_likelihood):
    """The mean and deviation of log lam and log mu, for one phase and the prior FIXED."""
    x = np.stack(np.meshgrid(LOGS, LOGS), axis=-1).reshape(-1, 2)
    trees = mbt.MBT(x[:, :0], np.exp(x[:, :1]), np.exp(x[:, 1:]))
    log_density = log_likelihood(trees) - (x**2).sum(1) / 2
    weights = np.exp(log_density - log_density.max())
    mean = np.average(x, 0, weights)
    return mean, np.average((x - mean) ** 2, 0, weights) ** 0.5


def assert_drawn_from(rates, mean, deviation):
    np.testing.assert_allclose((np.log(rates).mean(0) - mean) / deviation, 0, atol=0.1)
    np.testing.assert_allclose(np.log(rates).std(0), deviation, rtol=0.08)


@pytest.mark.parametrize("sampler", ["nutpie", pytest.param("pymc", marks=pytest.mark.examples)])
def test_one_phase_matches_quadrature(sampler):
    trees = mbt.fit(FEW, 1, priors=FIXED, sampler=sampler, **QUIET).trees
    exact = by_quadrature(lambda grid: grid.log_likelihood(FEW).sum(-1))
    assert_drawn_from(np.hstack([trees.lam, trees.mu]), *exact)


def test_a_table_matches_quadrature_although_it_is_sampled_in_other_coordinates():
    table = mbt.GlobalRates([0, 1], mortality=[0.3, 0.5], fertility=[0.9, 0.5])
    weighting = mbt.Weighting(scale=0.15, totals=False)
    observed, deviations = (v[:4] for v in table_terms(table, 1, weighting))

    def log_likelihood(grid):
        predicted = np.hstack([grid.mortality([0, 1]), grid.fertility([0, 1])])
        return -(((predicted - observed) / deviations) ** 2).sum(1) / 2

    trees = mbt.fit(table, 1, priors=FIXED, weighting=weighting, **QUIET).trees
    assert_drawn_from(np.hstack([trees.lam, trees.mu]), *by_quadrature(log_likelihood))


def test_a_badly_placed_and_weighted_mixture_still_gives_the_posterior():
    plan = mbt.BirthFlow(1).sampling_plan(FitInputs(FEW, FIXED), seed=1, jobs=1)
    density, (mode, *_) = find_modes(Target.of(plan.model), plan, 1, 1)
    cover = GaussianMixture(
        mode.z + np.array([[0.3, 0.3], [-0.2, 0]]),
        np.array([0.3, 2])[:, None, None] * mode.covariance,
        np.log([0.95, 0.05]),
    )
    (chain,) = run_chains(density, [Run(cover, mode.z, 1, 6000, 300, 0.9)], "nutpie", 1, None)
    assert 0.1 < chain.labels.mean() < 0.9
    exact = by_quadrature(lambda grid: grid.log_likelihood(FEW).sum(-1))
    assert_drawn_from(np.exp(chain.z), *exact)  # under FIXED, z is the log-rates


def test_modes_are_weighted_by_their_mass_and_not_by_the_draws_spent_on_them():
    class ThreeModes:
        centres, masses = np.array([[-9.0, 0], [9, 0], [0, 20]]), np.array([0.8, 0.2, 1e-6])

        def evaluate(self, z):
            offsets = z[:, None] - self.centres
            heights = np.log(self.masses) - (offsets**2).sum(-1) / 2
            return heights.max(1), -offsets[np.arange(len(z)), heights.argmax(1)]

    labels = np.repeat([0, 1, 2], [100, 400, 400])
    z = ThreeModes.centres[labels] + np.random.default_rng(0).standard_normal((900, 2))
    cover = fit_cover(ThreeModes(), z, labels)
    np.testing.assert_allclose(np.exp(cover.log_weights), [0.8, 0.2], atol=0.01)


def test_the_default_fit_converges_and_covers_the_truth(example_fit):
    truth, bands = mbt.example_tree("example3"), example_fit.bands(range(8))
    true = np.array([getattr(truth, row.curve)(row.age) for row in bands.itertuples()])
    assert example_fit.converged
    assert np.mean((bands.lower <= true) & (true <= bands.upper)) > 0.85


def test_the_draws_lie_around_the_modes_that_were_reckoned_heavy(example_fit):
    modes = example_fit.diagnostics().modes
    assert modes.scouted[0]
    assert modes.share[modes.log_mass > -5].sum() > 0.9


def test_arviz_sees_named_dimensions_and_the_curves(example_fit):
    posterior = example_fit.idata.posterior
    assert posterior["lam"].dims == ("chain", "draw", "phase")
    assert posterior["mortality"].dims == ("chain", "draw", "age")
    first = example_fit.trees[0]
    np.testing.assert_allclose(posterior["fertility"][0, 0], first.fertility(posterior["age"]))
    assert len(az.summary(example_fit.idata, var_names=["net_reproduction"])) == 1


def test_a_seed_gives_the_same_draws_on_any_number_of_threads():
    one, two, other = (
        mbt.fit(FEW, 2, seed=seed, jobs=jobs, draws=500, progress=False).trees.lam
        for seed, jobs in [(1, 1), (1, 2), (2, 2)]
    )
    np.testing.assert_array_equal(one, two)
    assert not np.isin(one, other).any()


def test_a_median_for_each_phase_pulls_that_phase():
    priors = mbt.Priors(gamma=[1, 2], lam=[0.1, 1, 5], lam_sd=0.01)
    trees = mbt.fit(FEW, 3, priors=priors, draws=500, **QUIET).trees
    np.testing.assert_allclose(np.median(trees.lam, 0), [0.1, 1, 5], rtol=0.01)


def test_days_and_years_give_the_same_curves(example_fit):
    days = mbt.LifeVectors(list(example_fit.data), width=365.25, time_unit="days")
    ours, theirs = (
        example_fit.bands(range(8)),
        mbt.fit(days, 4, **QUIET).bands(365.25 * np.arange(8)),
    )
    assert (abs(ours.estimate - theirs.estimate) <= 0.05 * (ours.upper - ours.lower)).all()


def test_sampling_goes_on_while_only_the_effective_size_is_short():
    fit = mbt.fit(FEW, 1, draws=50, max_draws=2000, **QUIET)
    assert fit.converged
    assert 50 < fit.idata.posterior.sizes["draw"] < 2000


def test_a_budget_that_runs_out_gives_one_warning_and_a_marked_fit():
    with pytest.warns(mbt.ConvergenceWarning, match="effective sample size.*Things to try") as seen:
        fit = mbt.fit(FEW, 1, draws=20, max_draws=20, **QUIET)
    assert [warning.category for warning in seen].count(mbt.ConvergenceWarning) == 1
    assert not fit.converged
    assert "NOT CONVERGED" in repr(fit)


def test_without_phases_the_fit_chooses_and_says_how():
    fit = mbt.fit(mbt.MBT([0.5], [0, 3], [0.1, 0.5]).simulate(200, 12, seed=1), draws=500, **QUIET)
    assert fit.phases == 4
    assert "lowest AIC at 2, and 2 more" in fit.notes[0]


@pytest.mark.parametrize(
    ("vectors", "absent"), [([[1, 0, -2]] * 9, "deaths"), ([[0, 0, -1], [0, -1]] * 5, "births")]
)
def test_data_without_one_kind_of_event_fit_with_a_warning(vectors, absent):
    with pytest.warns(mbt.DataWarning, match=f"no {absent}, so the prior decides"):
        fit = mbt.fit(mbt.LifeVectors(vectors), 2, **QUIET)
    assert fit.converged
    assert np.isfinite(fit.bands().upper).all()


def test_late_entry_and_unequal_classes_are_fitted():
    truth = mbt.MBT([], [1.0], [0.4])
    lives = truth.simulate(600, 10, width=[0.5, 1.5, 3, 5], seed=1)
    late = [[-2, *life[1:]] for life in lives if len(life) > 2]
    data = mbt.LifeVectors(late, width=lives.width, entry=[0.5] * len(late))
    row = mbt.fit(data, 1, **QUIET).summary(0.99).loc["life_expectancy"]
    assert row.lower < 2.5 < row.upper < 3


def test_loo_agrees_with_arviz_on_the_stored_log_likelihood():
    fit = mbt.fit(FEW, 1, log_likelihood=True, **QUIET)
    theirs = az.loo(fit.idata, pointwise=True)
    assert fit.idata.log_likelihood["lives"].shape == (4, 1000, len(FEW))
    assert fit.loo().elpd == pytest.approx(
        getattr(theirs, "elpd", None) or theirs.elpd_loo, abs=0.02
    )


def test_the_marmots_r0_band_holds_the_published_value():
    fit = mbt.fit(mbt.example("marmot"), 3, **QUIET)
    row = fit.summary().loc["net_reproduction"]
    assert fit.converged
    assert 0.5 < row.lower < 0.67 < row.upper < 0.9


def test_the_squirrels_r0_band_holds_the_observed_value(real_data):
    fit = mbt.fit(mbt.read_life_vectors(real_data("red_squirrel/daughters.csv")), 4, **QUIET)
    row = fit.summary().loc["net_reproduction"]
    assert fit.converged
    assert 0.55 < row.lower < 0.728 < row.upper < 0.95


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sampler": "numpyro"}, "nutpie.*JAX"),
        ({"phases": 0}, "phases"),
        ({"chains": 1}, "chains"),
        ({"max_draws": 100}, "max_draws"),
        ({"priors": {"lam": 1}}, "Priors"),
        ({"priors": mbt.Priors(lam=[1, 2, 3])}, "lam needs one number, or 2"),
        ({"weighting": mbt.Weighting()}, "tables"),
        ({"jobs": 0}, "jobs"),
        ({"data": [[1, -1]]}, "LifeVectors"),
    ],
)
def test_bad_arguments_are_refused_by_name(options, cause):
    with pytest.raises(mbt.DataError, match=cause):
        mbt.fit(**{"data": FEW, "phases": 2} | QUIET | options)
