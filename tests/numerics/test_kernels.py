import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import mbt_bayes as mbt
from mbt_bayes.birth_flow.numerics.kernels import kernels_adjoint
from tests import reference
from tests.reference import MODELS, tree_of

rate = st.one_of(st.just(0.0), st.floats(-8, 4).map(lambda power: 10.0**power))
thetas = st.integers(1, 6).flatmap(lambda n: st.lists(rate, min_size=3 * n - 1, max_size=3 * n - 1))
seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)


def as_general(tree):
    return mbt.MBT.from_matrices(tree.alpha, tree.D0, tree.D1, tree.d)


@pytest.mark.parametrize("name", MODELS)
def test_kernels_match_the_reference_values(name):
    for tree in (tree_of(name), as_general(tree_of(name))):
        for field, value in tree.kernels(max_count=2)._asdict().items():
            assert_allclose(value, MODELS[name][field], rtol=1e-9, atol=0)


@seeded
@given(thetas)
def test_a_female_either_survives_a_class_or_dies_in_it(theta):
    k = mbt.MBT.from_theta(np.array(theta)).kernels(max_count=3, width=1.5)
    assert_allclose(k.P.sum(1) + k.p, 1, rtol=1e-9)
    assert min(part.min() for part in k) >= 0


@seeded
@given(thetas)
def test_the_kernels_of_all_counts_sum_to_those_of_any_count(theta):
    gamma, lam, mu = np.split(theta, [len(theta) // 3, 2 * (len(theta) // 3) + 1])
    k = mbt.MBT(gamma, np.minimum(lam, 5), mu).kernels(max_count=40)
    assert_allclose(k.Pk.sum(0), k.P, rtol=1e-9, atol=1e-290)
    assert_allclose(k.pk.sum(0), k.p, rtol=1e-9, atol=1e-290)


@seeded
@given(thetas)
def test_the_dense_path_gives_the_same_kernels(theta):
    tree = mbt.MBT.from_theta(np.array(theta))
    for fast, dense in zip(tree.kernels(5, 0.7), as_general(tree).kernels(5, 0.7), strict=True):
        assert_allclose(fast, dense, rtol=1e-9, atol=1e-290)


@pytest.mark.parametrize("lam", [1e-8, 0.5, 250, 700, 1e4])
@pytest.mark.parametrize("mu", [1e-8, 1.0, 1e4])
def test_one_phase_is_poisson_to_relative_accuracy_for_hundreds_of_counts(lam, mu):
    k, counts = mbt.MBT([], [lam], [mu]).kernels(max_count=400), np.arange(401)
    assert_allclose(k.Pk[:, 0, 0], stats.poisson.pmf(counts, lam) * np.exp(-mu), 1e-9, 1e-280)
    total = lam + mu
    dead = mu / total * (lam / total) ** counts * stats.gamma.cdf(total, counts + 1)
    assert_allclose(k.pk[:, 0], dead, rtol=1e-9, atol=1e-280)


def test_equal_rates_give_the_erlang_law_far_into_its_tail():
    k = mbt.MBT([1e-3] * 19, [2.0] * 20, [0.0] * 20).kernels(max_count=30)
    expected = np.outer(stats.poisson.pmf(range(31), 2), stats.poisson.pmf(range(19), 1e-3))
    assert_allclose(k.Pk[:, 0, :19], expected, rtol=1e-11)


@pytest.mark.parametrize(
    "theta",
    [
        [2.0, 0.5],
        [1.0] * 11,
        [0.0, 0.4, 0.0, 2.0, 0.0, 0.3, 0.0, 1.0],
        [300.0, 0.2, 1.0, 90.0, 2.0, 0.1, 40.0, 1.0],
        np.linspace(0.1, 3, 26),
    ],
    ids=["one phase", "equal", "zeros", "squared", "nine phases"],
)
def test_the_kernel_gradient_matches_the_dense_formulas(theta):
    theta, rng = np.array(theta), np.random.default_rng(1)
    n = (len(theta) + 1) // 3
    steps_bar, ends_bar = rng.normal(size=(7, n, n)), rng.normal(size=(7, n))

    def weighted(theta):
        Pk, pk, P, p = reference.kernels(*reference.matrices(theta)[1:], 5, 1.3)
        return np.sum(steps_bar * [*Pk, P]) + np.sum(ends_bar * [*pk, p])

    found = np.zeros(len(theta))
    kernels_adjoint(theta, 1.3, steps_bar, ends_bar, found, np.empty(0))
    assert_allclose(found, reference.gradient(weighted, theta), rtol=1e-9, atol=1e-11)


def test_the_gradient_of_a_series_too_long_for_one_tape_matches_finite_differences():
    theta, rng = np.array([0.4, 0.7, 2.0, 280.0, 310.0, 0.3, 0.2, 0.5]), np.random.default_rng(1)
    steps_bar, ends_bar = rng.normal(size=(352, 3, 3)), rng.normal(size=(352, 3))

    def weighted(theta):
        Pk, pk, P, p = mbt.MBT.from_theta(theta).kernels(max_count=350)
        return np.sum(steps_bar * [*Pk, P]) + np.sum(ends_bar * [*pk, p])

    found = np.zeros(len(theta))
    kernels_adjoint(theta, 1.0, steps_bar, ends_bar, found, np.empty(0))
    slopes = [(weighted(theta + h) - weighted(theta - h)) / 2e-4 for h in 1e-4 * np.eye(8)]
    assert_allclose(found, slopes, rtol=1e-5, atol=1e-8)


def test_rates_too_large_to_compute_are_refused():
    with pytest.raises(mbt.DataError, match="same unit of time"):
        mbt.MBT([], [1e12], [1]).kernels(max_count=1)
