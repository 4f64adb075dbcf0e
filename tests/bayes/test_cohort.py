"""Tables that follow one cohort, and the prior of a fit that chooses its phases."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import mbt_bayes as mbt
from mbt_bayes.birth_flow.numerics.objective import log_likelihood
from mbt_bayes.birth_flow.search.cohort import is_cohort, looks_like_cohort, sampling_covariance
from mbt_bayes.birth_flow.search.density import table_problem
from mbt_bayes.core.life_cycle import FitInputs
from mbt_bayes.core.tables import observed_table

QUIET = {"seed": 1, "jobs": 1, "progress": False}
TREE = mbt.MBT([0.3], [8.0, 0.5], [0.1, 0.5])
TABLE = TREE.simulate(400, 4, seed=1).to_rates()


def test_the_covariance_is_that_of_the_tables_of_simulated_cohorts():
    lives, size = TREE.simulate(160_000, 4, seed=2), 200
    tables = [lives[np.arange(i, i + size)].to_rates() for i in range(0, len(lives), size)]
    found = np.cov([observed_table(table) for table in tables], rowvar=False)
    implied = np.mean([sampling_covariance(TREE, table) for table in tables[:50]], axis=0)
    scale = np.sqrt(np.outer(np.diag(implied), np.diag(implied)))
    assert implied[5, 6] / scale[5, 6] > 0.3
    # From 800 tables, a correlation has a standard error of 0.035, and a variance one of 5%.
    np.testing.assert_allclose(found / scale, implied / scale, atol=0.15)


def test_the_conditional_terms_give_a_multivariate_normal_density_and_its_gradient():
    problem = table_problem(TABLE, 2, mbt.Weighting(totals=False))
    root = np.linalg.inv(np.eye(8) - problem.regression[:8, :8]) / np.sqrt(problem.weights[:8])
    covariance, theta = root @ root.T, np.array([0.4, 7.5, 0.6, 0.12, 0.45])
    np.testing.assert_allclose(covariance[4, 5], sampling_covariance(TREE, TABLE)[4, 5], rtol=0.3)
    normal = multivariate_normal(observed_table(TABLE), covariance)

    def density(theta):
        tree = mbt.MBT(theta[:1], theta[1:3], theta[3:])
        table = np.append(tree.mortality(TABLE.ages), tree.fertility(TABLE.ages))
        return normal.logpdf(table) - normal.logpdf(normal.mean)

    value, gradient = log_likelihood(problem, theta)
    assert value == pytest.approx(density(theta))
    slopes = [(density(theta + h) - density(theta - h)) / 2e-6 for h in 1e-6 * np.eye(5)]
    np.testing.assert_allclose(gradient, slopes, rtol=1e-5)


@pytest.mark.examples
def test_the_pymc_model_of_a_cohort_has_the_same_density():
    model, problem = mbt.build_model(TABLE, 2), table_problem(TABLE, 2, mbt.Weighting())
    outputs = [model.observedlogp, *model.replace_rvs_by_values(model.deterministics)]
    evaluate = model.compile_fn(outputs, inputs=model.value_vars)
    found = [evaluate({"z": np.full(5, z)}) for z in (0.0, 0.3)]
    gaps = [value - log_likelihood(problem, np.concatenate(rates))[0] for value, *rates in found]
    assert gaps[0] == pytest.approx(gaps[1])


def test_a_cohort_is_known_by_its_numbers_at_risk():
    marmot, usual = mbt.example("marmot"), mbt.Weighting()
    sampled = mbt.GlobalRates(range(9), mortality=0.3, fertility=1, at_risk=50, fertility_se=0.1)
    assert looks_like_cohort(marmot) and not looks_like_cohort(sampled)
    assert [is_cohort(table, usual) for table in (TABLE, marmot, sampled)] == [True, False, False]
    assert is_cohort(marmot, mbt.Weighting(cohort=True))
    with pytest.raises(mbt.DataError, match="numbers at risk"):
        is_cohort(mbt.GlobalRates(range(3), mortality=0.3), mbt.Weighting(cohort=True))
    with pytest.raises(mbt.DataError, match="independent"):
        mbt.Weighting(cohort=True, scale=0.1)


def test_a_slow_phase_is_entered_late_and_changes_the_rates_little():
    lives = mbt.example("robin-like")
    usual, slow = (
        mbt.Priors(slow_phase=choice).sample(lives, 5, 4000, seed=1) for choice in (None, True)
    )
    assert np.median(slow.gamma[:, -1]) == pytest.approx(0.3 * np.median(usual.gamma), rel=0.1)
    assert np.log(slow.lam[:, -1] / slow.lam[:, -2]).std() == pytest.approx(1, rel=0.05)
    assert abs(np.corrcoef(np.log(slow.gamma.T))[0, -1]) < 0.05


def test_only_a_fit_that_chooses_its_phases_has_the_slow_phase_by_default():
    lives = TREE.simulate(200, 8, seed=1)
    cycle, _ = mbt.BirthFlow().settled(FitInputs(lives), 1, 1)
    assert cycle.spare == 2
    assert mbt.LifeCycle.from_record(cycle.to_record()) == cycle

    def last_gamma(phases, **priors):
        fit = mbt.fit_map(lives, phases, priors=mbt.Priors(**priors), starts=5, **QUIET)
        return fit.tree.gamma[-1]

    chosen, given = last_gamma(None), last_gamma(cycle.phases)
    assert chosen == pytest.approx(last_gamma(cycle.phases, slow_phase=True))
    assert given == pytest.approx(last_gamma(None, slow_phase=False))
    assert chosen != pytest.approx(given, rel=0.05)
