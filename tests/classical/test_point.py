import numpy as np
import pytest
from scipy.optimize import minimize

import mbt_bayes as mbt
from mbt_bayes.birth_flow.search.density import posterior_objective
from mbt_bayes.birth_flow.search.optimise import Objective
from tests import reference

QUIET = {"seed": 1, "jobs": 1, "progress": False}


def theta_of(tree):
    return np.concatenate([tree.gamma, tree.lam, tree.mu])


def paper_objective(theta, rates):
    """F, from the dense formulas."""
    total, alive = 0.0, 1.0
    for age, width, d, b in zip(
        rates.ages, rates.widths, rates.mortality, rates.fertility, strict=True
    ):
        fitted = reference.class_rates(*reference.matrices(theta), age, width)
        total += alive * np.nansum((np.array([d, b]) - fitted) ** 2)
        alive *= 1 - d
    return total


def test_one_phase_has_the_closed_form_estimate_and_likelihood():
    # Deaths are geometric: 30 in 100 classes. The 70 classes survived hold Poisson counts.
    lives = mbt.LifeVectors([[-2, -1]] * 30 + [[1, -2]] * 40 + [[3, -2]] * 30, width=2.0)
    fit = mbt.fit_mle(lives, 1, **QUIET)
    mean = 130 / 70
    expected = 30 * np.log(0.3) + 70 * np.log(0.7) + 130 * np.log(mean) - 130 - 30 * np.log(6)
    np.testing.assert_allclose(theta_of(fit.tree), [mean / 2, -np.log(0.7) / 2], rtol=1e-6)
    assert fit.log_likelihood == pytest.approx(expected)
    assert fit.aic == pytest.approx(4 - 2 * expected)
    assert fit.starts_at_best == fit.starts > 25


@pytest.mark.parametrize(
    ("name", "best"),
    [
        ("red_squirrel/daughters.csv", {2: -3123.07, 3: -2916.43, 4: -2890.06}),
        ("killer_whale/calves.csv", {4: -759.74}),
    ],
)
def test_the_best_known_likelihoods_are_reached(real_data, name, best):
    lives = mbt.read_life_vectors(real_data(name))
    for phases, value in best.items():
        assert mbt.fit_mle(lives, phases, **QUIET).log_likelihood > value - 0.05


@pytest.mark.filterwarnings("ignore::mbt_bayes.ConvergenceWarning", "ignore::mbt_bayes.DataWarning")
def test_the_likelihood_never_falls_as_phases_are_added_even_with_no_noisy_starts():
    lives = mbt.example("robin-like")[:120]
    values = [mbt.fit_mle(lives, n, starts=0, **QUIET).log_likelihood for n in range(1, 6)]
    assert np.all(np.diff(values) > -1e-6)


@pytest.mark.parametrize("method", ["fit_mle", "fit_map", "fit_least_squares"])
def test_days_and_years_give_the_same_curves(method):
    years = mbt.example("example3")
    days = mbt.LifeVectors(list(years), width=365.0, time_unit="days")
    one, other = (getattr(mbt, method)(data, 2, starts=5, **QUIET) for data in (years, days))
    columns = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(one.bands()[columns], other.bands()[columns], atol=1e-4)


def test_the_map_is_the_mode_in_the_log_rates():
    lives = mbt.LifeVectors([[2, 1, -1], [0, -1], [3, 0, -2]])
    priors = mbt.Priors(lam=0.5, mu=2.0, lam_sd=0.7, mu_sd=0.4)

    def minus_log_density(x):
        parts = reference.matrices(np.exp(x))
        likelihood = sum(reference.log_likelihood(*parts, life, [1, 1, 1]) for life in lives)
        return np.sum(((x - np.log([0.5, 2.0])) / [0.7, 0.4]) ** 2) / 2 - likelihood

    fit = mbt.fit_map(lives, 1, priors=priors, **QUIET)
    mode = np.exp(minimize(minus_log_density, [0, 0]).x)
    np.testing.assert_allclose(theta_of(fit.tree), mode, rtol=1e-4)
    assert fit.bands().lower.isna().all()


def test_the_map_of_lives_with_flat_priors_is_the_mle():
    lives = mbt.example("example3")
    flat, mle = mbt.fit_map(lives, 2, priors="flat", **QUIET), mbt.fit_mle(lives, 2, **QUIET)
    np.testing.assert_allclose(theta_of(flat.tree), theta_of(mle.tree), atol=1e-6)


@pytest.mark.parametrize("scale", [0.01, 30.0, (30.0, 30.0000001)])
def test_the_map_with_one_scale_flat_priors_and_no_totals_is_least_squares(scale):
    rates, weighting = mbt.example("example3").to_rates(), mbt.Weighting(scale=scale, totals=False)
    squares = mbt.fit_least_squares(rates, 3, **QUIET)
    mode = mbt.fit_map(rates, 3, priors="flat", weighting=weighting, **QUIET)
    np.testing.assert_allclose(mode.bands().estimate, squares.bands().estimate, atol=1e-4)
    density = posterior_objective(rates, 3, None, weighting).loss(theta_of(mode.tree))
    assert density == pytest.approx(squares.objective / (2 * np.mean(scale) ** 2), rel=1e-5)


def test_least_squares_reports_the_papers_objective_for_the_fit_and_the_old_model():
    d, b = np.array([0.4, 0.3, 0.5, 0.6]), np.array([0.1, 2.0, np.nan, 0.5])
    rates = mbt.GlobalRates([0, 1, 3, 5], mortality=d, fertility=b)
    fit = mbt.fit_least_squares(rates, 3, **QUIET)
    for result in (fit, fit.baseline):
        assert result.objective == pytest.approx(paper_objective(theta_of(result.tree), rates))
    np.testing.assert_allclose(fit.baseline.tree.gamma, [1, 0.5, 0.5])
    np.testing.assert_allclose(fit.baseline.tree.mu, -np.log(1 - d) / [1, 2, 2, 2])
    assert fit.objective < fit.baseline.objective


def test_least_squares_recovers_a_tree_from_its_exact_curves():
    tree, ages = mbt.MBT([0.5], [0.2, 2.0], [0.6, 0.2]), np.arange(10)
    rates = mbt.GlobalRates(ages, mortality=tree.mortality(ages), fertility=tree.fertility(ages))
    fit = mbt.fit_least_squares(rates, 2, **QUIET)
    np.testing.assert_allclose(theta_of(fit.tree), theta_of(tree), rtol=1e-4)


def test_least_squares_beats_the_old_model_of_the_usa_and_owns_up_to_its_r0(real_data):
    rates = mbt.read_rates(real_data("wpp2019/usa.csv"))
    with pytest.warns(mbt.DataWarning, match=r"R0 1\.\d+ where the table has 0\.98"):
        fit = mbt.fit_least_squares(rates, 22, **QUIET)
    assert fit.objective <= 0.0828
    assert fit.baseline.objective == pytest.approx(0.1446, abs=1e-4)


def test_the_daughter_share_scales_r0_and_not_fertility():
    vectors = list(mbt.example("example3"))
    both, daughters = (
        mbt.fit_mle(mbt.LifeVectors(vectors, daughter_share=share), 1, **QUIET)
        for share in (0.5, 1)
    )
    name = "net_reproduction"
    np.testing.assert_allclose(both.summary().loc[name], daughters.summary().loc[name] / 2, 1e-6)
    assert both.tree.fertility(0) == pytest.approx(daughters.tree.fertility(0))


def test_a_fit_without_deaths_says_that_it_cannot_be_trusted():
    lives = mbt.LifeVectors([[1, 2, -2]] * 20)
    with pytest.warns(mbt.DataWarning, match="no deaths|never die") as caught:
        fit = mbt.fit_mle(lives, 1, **QUIET)
    assert len(caught) == 2
    assert fit.summary().estimate["life_expectancy"] == np.inf
    assert "no deaths at old ages" in repr(fit)
    with pytest.warns(mbt.DataWarning, match="never die"):
        assert "no deaths at old ages" in mbt.project(fit, mbt.Scenario({0: 1})).caveat


@pytest.mark.filterwarnings("ignore::mbt_bayes.DataWarning")
@pytest.mark.parametrize(("method", "blamed"), [(mbt.fit_mle, False), (mbt.fit_map, True)])
def test_with_few_data_the_prior_is_blamed_only_if_there_is_one(method, blamed):
    fit = method(mbt.LifeVectors([[1, 0, -1], [2, -1], [0, 1, 1, -1]]), 1, seed=1, progress=False)
    (caveat,) = (caveat for caveat in fit.caveats if caveat.label == "only 3 females")
    assert ("prior" in caveat) == blamed


def test_without_phases_the_mle_takes_the_lowest_aic_and_says_so():
    lives = mbt.MBT([0.7], [0.1, 3.0], [0.7, 0.2]).simulate(300, 6, seed=1)
    fit = mbt.fit_mle(lives, life_cycle="birth-flow", starts=2, **QUIET)
    best = min(range(1, 5), key=lambda n: mbt.fit_mle(lives, n, starts=2, **QUIET).aic)
    assert fit.life_cycle == mbt.BirthFlow(best)
    assert f"Chose {best} phases" in fit.notes[0]


@pytest.mark.examples
@pytest.mark.filterwarnings("ignore::mbt_bayes.DataWarning")
def test_a_known_survival_sets_the_first_year_of_a_map_and_varies_in_its_bootstrap():
    adults = mbt.LifeVectors([[-2, 1, -1]] * 20 + [[-2, 2, 1, -2]] * 80, entry=1)
    options = {"known": [mbt.KnownSurvival(age=1, estimate=0.3, se=0.02)], "starts": 2, **QUIET}
    assert mbt.fit_map(adults, 2, **options).tree.survival(1) == pytest.approx(0.3, abs=0.02)
    spread = mbt.bootstrap(adults, 2, replicates=15, **options).trees.survival(1).std()
    assert spread == pytest.approx(0.02, rel=0.5)


def test_a_search_cut_short_is_reported(monkeypatch):
    monkeypatch.setattr(Objective.descend, "__defaults__", (None, 2))
    with pytest.warns(mbt.ConvergenceWarning, match="still improving"):
        fit = mbt.fit_map(mbt.example("example3"), 3, **QUIET)
    assert not fit.converged
    assert "not converged" in repr(fit)
    assert fit.caveats[0].severe


@pytest.mark.parametrize(
    ("method", "data", "options", "message"),
    [
        ("fit_mle", "marmot", {}, "least squares"),
        ("fit_mle", "example1", {"phases": 0}, "phases"),
        ("fit_mle", "example1", {"phases": 2.5}, "phases"),
        ("fit_mle", "example1", {"starts": -1}, "starts"),
        ("fit_mle", "example1", {"jobs": 0}, "jobs"),
        ("fit_map", "example1", {"priors": "wide"}, "Priors"),
        ("fit_map", "example1", {"weighting": mbt.Weighting()}, "tables"),
        ("fit_least_squares", "marmot", {"weights": "equal"}, "weights"),
    ],
)
def test_bad_arguments_are_named(method, data, options, message):
    with pytest.raises(mbt.DataError, match=message):
        getattr(mbt, method)(mbt.example(data), **{"phases": 1, **options})
