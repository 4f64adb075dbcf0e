import numpy as np
import pytest

import mbt_bayes as mbt
from mbt_bayes.birth_flow.search.delta import Delta
from mbt_bayes.birth_flow.search.estimators import objective_for
from mbt_bayes.core.optimiser import Estimator
from tests import reference

QUIET = {"seed": 1, "jobs": 1, "progress": False}
Z = 1.959963985


def one_class(deaths, counts):
    """Lives of one class each: mortality is binomial, and the survivors' counts are Poisson."""
    return mbt.LifeVectors([[-2, -1]] * deaths + [[count, -2] for count in counts])


def test_one_phase_gives_the_binomial_and_poisson_intervals():
    fit = mbt.fit_mle(one_class(30, [2] * 70), 1, **QUIET)
    half = Z * np.sqrt(0.3 * 0.7 / 100)
    np.testing.assert_allclose(
        fit.bands().iloc[0, 2:].tolist(), [0.3, 0.3 - half, 0.3 + half], 1e-5
    )
    births = fit.band(lambda tree: tree.lam[:, 0], level=0.5)
    assert births.upper == pytest.approx(2 + 0.67448975 * np.sqrt(2 / 70), rel=1e-5)


def test_two_phases_match_the_dense_information_matrix():
    lives = mbt.MBT([0.7], [0.3, 2.0], [0.6, 0.3]).simulate(300, 3, seed=2)
    lives = mbt.LifeVectors([np.minimum(life, 2) for life in lives])  # few distinct lives
    fit = mbt.fit_mle(lives, 2, **QUIET)
    theta = np.concatenate([fit.tree.gamma, fit.tree.lam, fit.tree.mu])

    def log_likelihood(rates):
        alpha, *parts = reference.matrices(rates)
        Pk, pk, _, _ = reference.kernels(*parts, 2, 1.0)
        total = 0.0
        for *early, last, fate in lives:
            state = np.linalg.multi_dot([alpha, np.eye(2), *Pk[early]])
            total += np.log(state @ (pk[last] if fate == -1 else Pk[last].sum(1)))
        return total

    scores = [
        [reference.gradient(log_likelihood, theta + sign * step) for step in 1e-5 * np.eye(5)]
        for sign in (-1, 1)
    ]
    information = np.subtract(*scores) / 2e-5
    slope = reference.gradient(
        lambda rates: reference.class_rates(*reference.matrices(rates), 1.0, 1.0)[1], theta
    )
    row = fit.bands([1]).set_index("curve").loc["fertility"]
    assert theta.min() > 0
    assert row.upper - row.estimate == pytest.approx(
        Z * np.sqrt(slope @ np.linalg.solve(information, slope)), rel=1e-4
    )


def test_a_rate_at_zero_has_the_likelihood_ratio_limit_and_no_band_below():
    with pytest.warns(mbt.DataWarning, match="no births"):
        fit = mbt.fit_mle(one_class(30, [0] * 70), 1, **QUIET)
    births = fit.band(lambda tree: tree.lam[:, 0])
    assert births.estimate == births.lower == 0
    assert births.upper == pytest.approx(Z**2 / 2 / 70, rel=1e-4)


def test_bands_stay_inside_each_curves_range():
    bands = mbt.fit_mle(one_class(1, [0] * 19 + [1]), 1, **QUIET).bands([0, 1, 30])
    assert bands.lower.min() == 0
    assert bands[bands.curve != "fertility"].upper.max() == 1


def test_extinction_is_not_called_certain_when_r0_may_exceed_one():
    summary = mbt.fit_mle(one_class(50, [1] * 33 + [0] * 17), 1, **QUIET).summary()
    reproduction, extinction = summary.loc["net_reproduction"], summary.loc["extinction"]
    assert reproduction.estimate < 1 < reproduction.upper
    assert extinction.estimate == 1
    assert extinction.lower == pytest.approx(1 / reproduction.upper)  # birth and death: mu / lam


def test_a_redundant_phase_is_named_as_the_cause_of_singular_information():
    objective = objective_for(Estimator("mle"), one_class(30, [2] * 70), 2)
    mu = -np.log(0.7)
    assert "gamma[0]" in Delta.around(objective, np.array([1, 2, 2, mu, mu]), 1.0).withheld


def test_bands_are_withheld_with_a_warning_when_the_information_is_singular():
    with pytest.warns(mbt.DataWarning, match="no births"):
        fit = mbt.fit_mle(mbt.LifeVectors([[-2, -1], [-2, -2]] * 20), 1, **QUIET)
    with pytest.warns(mbt.ConvergenceWarning, match=r"singular.*lam\[0\]"):
        bands = fit.bands()
    assert bands.lower.isna().all()
    assert bands.estimate[0] == pytest.approx(0.5)
