import numpy as np
import pytest

import mbt_bayes as mbt
from mbt_bayes.inference.classical import replicates
from mbt_bayes.inference.classical.resample import drawn_lives, resampled

QUIET = {"seed": 1, "jobs": 1, "progress": False}
# One class: 120 deaths in 400, and survivors' counts with mean 2 and variance 4.
LIVES = mbt.LifeVectors([[-2, -1]] * 120 + [[0, -2], [4, -2]] * 140)


@pytest.fixture(scope="module")
def boot():
    return mbt.bootstrap(LIVES, 1, replicates=300, **QUIET)


def test_resampling_lives_gives_their_own_spread_and_not_the_models(boot):
    assert boot.trees.mortality(0).std() == pytest.approx(np.sqrt(0.3 * 0.7 / 400), rel=0.12)
    assert boot.trees.lam.std() == pytest.approx(np.sqrt(4 / 280), rel=0.12)
    assert boot.converged
    assert not boot.failures


def test_percentile_and_normal_bands_follow_their_definitions(boot):
    values = 1 - np.exp(-boot.trees.mu[:, 0])
    percentile, normal = (
        boot.with_interval(kind).bands().iloc[0, 2:].tolist() for kind in ("percentile", "normal")
    )
    np.testing.assert_allclose(percentile, np.percentile(values, [50, 2.5, 97.5]))
    np.testing.assert_allclose(
        normal, values.mean() + np.array([0, -1.96, 1.96]) * values.std(ddof=1), rtol=1e-4
    )


def test_a_known_tree_sets_the_centre_and_the_spread():
    lives = mbt.LifeVectors([[-2, 1, -2]] * 199 + [[-2, 1, -1]], entry=1)
    truth = mbt.MBT([], [3.0], [np.log(2)])
    mortality = mbt.bootstrap(lives, 1, replicates=100, truth=truth, **QUIET).trees.mortality(0)
    assert mortality.mean() == pytest.approx(0.5, abs=0.012)
    assert mortality.std() == pytest.approx(np.sqrt(0.25 / 200), rel=0.2)


def test_few_starts_a_replicate_find_what_a_full_search_would():
    lives = mbt.example("robin-like")
    trees = mbt.bootstrap(lives, 3, replicates=5, **QUIET).trees
    for number in range(5):
        drawn = lives[drawn_lives(lives, np.random.default_rng([1, 0, number]))]
        best = mbt.fit_mle(drawn, 3, **QUIET).log_likelihood
        assert trees[number].log_likelihood(drawn).sum() == pytest.approx(best, abs=0.05)


def test_a_rate_fitted_at_zero_can_leave_zero_in_a_replicate():
    lives = mbt.MBT([1.0], [0.0, 2.0], [0.5, 0.3]).simulate(200, 8, seed=3)
    truth = mbt.MBT([1.0], [0.3, 2.0], [0.5, 0.3])
    boot = mbt.bootstrap(lives, 2, replicates=10, truth=truth, **QUIET)
    assert boot.fit.tree.lam[0] == 0
    assert boot.trees.lam[:, 0].mean() == pytest.approx(0.3, abs=0.1)


@pytest.mark.parametrize("estimator", ["map", "least_squares"])
@pytest.mark.parametrize("as_table", [False, True])
def test_every_estimator_has_the_binomial_spread_on_lives_and_on_their_table(estimator, as_table):
    data = LIVES.to_rates() if as_table else LIVES
    boot = mbt.bootstrap(data, 1, replicates=50, estimator=estimator, starts=2, **QUIET)
    assert boot.trees.mortality(0).std() == pytest.approx(np.sqrt(0.3 * 0.7 / 400), rel=0.3)


def test_a_table_is_redrawn_with_its_stated_errors_and_keeps_its_gaps():
    rates = mbt.GlobalRates(
        [0, 1, 2, 3],
        width=[1, 1, 1, np.inf],
        mortality=[0.2, 0.5, np.nan, np.nan],
        mortality_se=[0.01, np.nan, np.nan, np.nan],
        fertility=[0.0, 2.0, 1.0, np.nan],
        fertility_se=[np.nan, 0.5, np.nan, np.nan],
        open_rate=0.5,
        at_risk=100,
    )
    rng = np.random.default_rng(0)
    tables = [resampled(rates, None, rng) for _ in range(400)]
    draws = np.array([[*t.mortality[:3], *t.fertility[:3], t.open_rate] for t in tables])
    np.testing.assert_allclose(draws.mean(0), [0.2, 0.5, np.nan, 0, 2, 1, 0.5], rtol=0.04)
    np.testing.assert_allclose(draws.std(0), [0.01, 0.05, np.nan, 0, 0.5, 0.1, 0.05], rtol=0.15)


def test_a_table_of_unknown_precision_is_refused():
    rates = mbt.GlobalRates([0, 1], mortality=[0.2, 0.5], fertility=[0, 2])
    with pytest.raises(mbt.DataError, match=r"mortality at age 0.*numbers at risk"):
        mbt.bootstrap(rates, 1)


@pytest.mark.filterwarnings("ignore::mbt_bayes.DataWarning")
@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (mbt.LifeVectors([[2, 3, -1]]), "only one animal"),
        (mbt.LifeVectors([[2, 3, -1]] * 30), "all 30 lives are the same"),
        (mbt.GlobalRates([0, 1], mortality=[0, 1], fertility=0, at_risk=9), "no births"),
    ],
)
def test_a_bootstrap_that_cannot_vary_is_refused(data, reason):
    with pytest.raises(mbt.DataError, match=f"cannot vary.*{reason}"):
        mbt.bootstrap(data, 1)


def test_lives_simulated_from_a_known_tree_keep_their_years_and_covariates():
    covariates = {"site": ["a", "b"], "mass": [[1, 2, 3], [4, 5]]}
    lives = mbt.LifeVectors([[0, 1, -2], [2, -1]], birth_years=[1995, 1990], covariates=covariates)
    never_dies = mbt.MBT([], [1.0], [0.0])
    drawn = resampled(lives, never_dies, np.random.default_rng(0)).to_frame()
    assert drawn.year.tolist() == [1995, 1996, 1990, 1991]
    assert drawn.site.tolist() == ["a", "a", "b", "b"]


def test_a_bootstrap_has_the_caveats_of_its_fit_and_warns_once():
    with pytest.warns(mbt.DataWarning) as caught:
        boot = mbt.bootstrap(
            mbt.LifeVectors([[1, 2, -2], [0, 1, -2]] * 10), 1, replicates=3, **QUIET
        )
    assert sum("never die" in str(warning.message) for warning in caught) == 1
    assert "no deaths at old ages" in [caveat.label for caveat in boot.caveats]


def test_failed_replicates_are_counted_and_reported(monkeypatch):
    working, calls = replicates.replicate, []

    def failing_every_third(*arguments):
        calls.append(None)
        if len(calls) % 3 == 0:
            raise mbt.FitError("Out of luck.")
        return working(*arguments)

    monkeypatch.setattr(replicates, "replicate", failing_every_third)
    with pytest.warns(mbt.ConvergenceWarning, match="9 replicates, 3 failed.*Out of luck"):
        boot = mbt.bootstrap(LIVES, 1, replicates=9, **QUIET)
    assert list(boot.failures) == [2, 5, 8]
    assert (len(boot.trees), boot.replicates, boot.converged) == (6, 9, False)


@pytest.mark.parametrize(
    "options",
    [
        {"replicates": 1},
        {"interval": "bca"},
        {"estimator": "moments"},
        {"truth": "example1"},
        {"priors": mbt.Priors()},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(mbt.DataError, match=next(iter(options))):
        mbt.bootstrap(LIVES, 1, **options)
