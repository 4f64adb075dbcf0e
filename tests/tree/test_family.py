import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import mbt_bayes as mbt
from tests.reference import INPUTS, MODELS, theta_of, tree_of

STIFF = mbt.MBT([1.0, 1e4, 90.0], [0.0, 1e4, 100.0, 0.3], [0.5, 0.1, 3.0, 0.8])


@pytest.mark.parametrize("name", MODELS)
def test_extinction_times_and_distributions_match_the_reference_values(name):
    tree, expected, time = tree_of(name), MODELS[name], INPUTS["distribution_time"]
    by_time = tree.extinction_by(INPUTS["extinction_by_times"])
    assert_allclose(by_time, expected["extinction_by"], rtol=0, atol=1e-7)
    for output in ("population_size", "total_progeny"):
        assert_allclose(getattr(tree, output)(time, 5), expected[output], rtol=0, atol=1e-8)


@pytest.mark.parametrize(("lam", "mu"), [(2, 1), (1, 2), (1, 1), (0, 1), (1, 0), (1e4, 1e4)])
@pytest.mark.parametrize("unit", [1, 365])
def test_one_phase_is_the_linear_birth_death_process(lam, mu, unit):
    tree, t, r = mbt.MBT([], [lam / unit], [mu / unit]), 1.5, lam - mu
    mean = np.exp(r * t)
    grown = (mean - 1) / r if r else t
    empty, ratio = mu * grown / (1 + lam * grown), lam * grown / (1 + lam * grown)
    sizes = [empty, *((1 - empty) * (1 - ratio) * ratio ** np.arange(20))]
    assert_allclose(tree.population_size(t * unit, 20), sizes, rtol=0, atol=1e-8)
    assert tree.extinction_by(t * unit, age=3) == pytest.approx(empty, abs=1e-7)
    density = mu * mean / (1 + lam * grown) ** 2
    assert tree.extinction_density(t * unit) * unit == pytest.approx(density, rel=1e-6)
    assert_allclose(tree.population_moments(t * unit), [mean, (lam + mu) * mean * grown], rtol=1e-6)


@pytest.mark.parametrize("tree", [tree_of("general"), STIFF])
def test_an_older_founder_agrees_with_scipys_solver(tree):
    alpha, D0, D1, d, times = tree.alpha, tree.D0, tree.D1, tree.d, np.array([0.01, 1, 7])
    phases = alpha @ expm(2 * (D0 + D1))
    phases /= phases.sum()

    def slope(_, q):
        return d + D0 @ q + (alpha @ q) * (D1 @ q)

    q = solve_ivp(slope, (0, 7), 0 * d, "LSODA", times, rtol=1e-11, atol=1e-13).y
    assert_allclose(tree.extinction_by(times, age=2), phases @ q, atol=1e-7)
    assert_allclose(tree.extinction_density(1, 2), phases @ slope(1, q[:, 1]), rtol=1e-5)
    growth = D0 + D1 + np.outer(D1.sum(1), alpha)
    means = [phases @ expm(growth * t).sum(1) for t in times]
    assert_allclose(tree.population_moments(times, age=2).mean, means, rtol=1e-6)


@pytest.mark.parametrize("tree", [tree_of("general"), STIFF])
def test_the_moments_are_those_of_the_distribution(tree):
    sizes, chances = np.arange(301), tree.population_size(0.8, 300, age=1)
    mean = sizes @ chances
    expected = [mean, (sizes - mean) ** 2 @ chances]
    assert_allclose(tree.population_moments(0.8, age=1), expected, rtol=1e-4)


def test_explosive_growth_gives_infinity_and_never_nan():
    tree = tree_of("example1")
    mean, variance = tree.population_moments([0, 99, 100, 1000])
    assert np.log(mean[2] / mean[1]) == pytest.approx(MODELS["example1"]["growth_rate"])
    assert (mean[0], variance[0], mean[3], variance[3]) == (1, 0, np.inf, np.inf)
    ultimate = MODELS["example1"]["extinction"][0]
    assert_allclose(tree.population_size(100, 3), [ultimate, 0, 0, 0], atol=1e-8)


def test_a_phase_that_nobody_reaches_changes_nothing():
    tree = mbt.MBT([0.0], [1.0, 900.0], [2.0, 0.0])
    assert tree.population_moments(50).mean == pytest.approx(np.exp(-50), rel=1e-6, abs=0)
    assert tree.stable_age_structure(0) == pytest.approx(1 - np.exp(-1))


def test_a_batch_with_a_stiff_tree_and_unsorted_times_gives_each_its_own_answer():
    stiff = np.concatenate([STIFF.gamma, STIFF.lam, STIFF.mu])
    batch = mbt.MBT.from_theta(np.array([[stiff, theta_of("example3"), theta_of("example2")]]))
    result = batch.extinction_by([[20, 1], [5, 20]])
    for k, name in ((1, "example3"), (2, "example2")):
        expected = np.array(MODELS[name]["extinction_by"])[[[2, 0], [1, 2]]]
        assert_allclose(result[0, k], expected, atol=1e-7)
    assert_allclose(batch.total_progeny(2, 5)[0, 1], MODELS["example3"]["total_progeny"], atol=1e-8)


def test_sons_are_not_counted():
    model = MODELS["example3"]
    both = mbt.MBT(model["gamma"], 2 * np.array(model["lam"]), model["mu"], daughter_share=0.5)
    assert_allclose(both.extinction_by([1, 5, 20]), model["extinction_by"], atol=1e-7)
    assert_allclose(both.total_progeny(2, 5), model["total_progeny"], atol=1e-8)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: STIFF.extinction_by([-1]), "times"),
        (lambda: STIFF.extinction_by(1, age=[1, 2]), "age must be one number"),
        (lambda: STIFF.population_size(1, 2.5), "max_size"),
        (lambda: STIFF.total_progeny(np.nan, 2), "time"),
        (lambda: STIFF.elasticity("r", "mortality", 0), "output must be one of"),
        (lambda: STIFF.stable_age_structure(0, width=0), "width"),
    ],
)
def test_bad_input_is_refused_by_name(call, cause):
    with pytest.raises(mbt.DataError, match=cause):
        call()
