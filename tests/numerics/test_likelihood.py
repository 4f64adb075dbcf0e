import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mbt_bayes as mbt
from mbt_bayes.backend.plan import per_life, per_term
from mbt_bayes.birth_flow.numerics.class_rates import predict_table, predict_table_adjoint
from mbt_bayes.birth_flow.numerics.likelihood import life_terms
from mbt_bayes.core.lives import plan_of
from tests import reference
from tests.reference import INPUTS, MODELS, theta_of, tree_of

VECTORS = [*INPUTS["life_vectors"], [-2, -2, 1, 0, -1], [-2, 1, -2, -2], [-2], [4]]
ENTRY = [0] * 8 + [2, 1, 0, 0]
WIDTHS = np.array([1, 4, 0.5, 0.5, 1, 2, 1, 1])


def evaluate(theta, lives, weights=None, group=None):
    plan, widths = plan_of(lives, group)
    weights = np.ones(len(lives)) if weights is None else weights
    terms, gradient = life_terms(np.atleast_2d(theta), plan, widths, per_term(plan, weights))
    return per_life(plan, terms), gradient


@pytest.mark.parametrize("name", MODELS)
def test_log_likelihoods_match_the_reference_values(name):
    tree, expected, late = tree_of(name), MODELS[name], INPUTS["late_entry"]
    for key, lives in {
        "log_likelihood": mbt.LifeVectors(INPUTS["life_vectors"]),
        "log_likelihood_width_2_5": mbt.LifeVectors(INPUTS["life_vectors"], width=2.5),
        "log_likelihood_late_entry": mbt.LifeVectors([late["vector"]], entry=late["entry"]),
    }.items():
        assert_allclose(tree.log_likelihood(lives), expected[key], rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    "theta",
    [theta_of("example3"), np.full(14, 0.7), np.array([2.0, 0.3]), np.linspace(2, 0.1, 26)],
    ids=["example 3", "equal", "one phase", "nine phases"],
)
def test_value_and_gradient_hold_with_late_entry_and_unequal_widths(theta):
    lives = mbt.LifeVectors(VECTORS, WIDTHS, np.cumsum([0, *WIDTHS])[ENTRY])
    weights = np.random.default_rng(2).normal(size=len(lives))

    def dense(theta):
        model = reference.matrices(theta)
        pairs = zip(VECTORS, ENTRY, strict=True)
        return np.array([reference.log_likelihood(*model, v, WIDTHS, e) for v, e in pairs])

    values, gradient = evaluate(theta, lives, weights)
    assert_allclose(values, dense(theta), atol=1e-9)
    assert_allclose(gradient[0], reference.gradient(lambda t: dense(t) @ weights, theta), atol=1e-8)


def test_each_group_follows_its_own_rates():
    lives, group = mbt.LifeVectors(VECTORS, entry=ENTRY), np.arange(12) % 2
    theta = np.array([theta_of("example2"), theta_of("example3")])
    values, gradient = evaluate(theta, lives, group=group)
    for g in (0, 1):
        alone = evaluate(theta[g], lives[group == g])
        assert_allclose(values[group == g], alone[0], atol=1e-12)
        assert_allclose(gradient[g], alone[1][0], rtol=1e-10)


@pytest.mark.parametrize("seed", range(5))
def test_all_lives_of_two_classes_have_probability_one_and_unknown_is_the_sum_over_counts(seed):
    rng = np.random.default_rng(seed)
    tree, counts = mbt.MBT.from_theta(rng.uniform(0, 2, 3 * seed + 2)), range(25)

    def probability(vectors):
        return np.exp(tree.log_likelihood(mbt.LifeVectors(vectors))).sum()

    pairs = [[a, b, end] for a, b, end in itertools.product(counts, counts, (-1, -2))]
    assert probability(pairs + [[a, -1] for a in counts]) == pytest.approx(1, abs=1e-12)
    summed = probability([[1, k, 2, -1] for k in counts])
    assert probability([[1, -2, 2, -1]]) == pytest.approx(summed, rel=1e-11)


def test_a_life_of_a_thousand_classes_does_not_underflow():
    lives = mbt.LifeVectors([[3] * 1000 + [-2]])
    values, gradient = evaluate(np.array([0.5, 1.0, 1.0, 0.25, 0.25]), lives)
    assert values[0] == pytest.approx(1000 * (-1.25 - np.log(6)), rel=1e-12)
    assert_allclose([gradient[0, 1:3].sum(), gradient[0, 3:].sum()], [2000, -1000], rtol=1e-10)


@pytest.mark.parametrize("bad", [-1.0, np.nan, np.inf, 1e300, 0.0])
def test_impossible_rates_give_minus_infinity_and_a_finite_gradient(bad):
    lives = mbt.LifeVectors([[1, -1], [-2, 2, -1]], entry=[0, 1])
    values, gradient = evaluate(np.array([bad, 0.5]), lives)
    assert np.all(values == -np.inf)
    assert np.isfinite(gradient).all()


@pytest.mark.parametrize(
    "theta",
    [
        theta_of("example3"),
        np.linspace(9, 0.1, 17),
        np.ones(2),
        np.linspace(1, 0.1, 41),
        np.linspace(200, 0.1, 41),
    ],
    ids=["example 3", "fast", "one phase", "by stepping", "too fast for stepping"],
)
def test_the_predicted_table_and_its_gradient_match_the_dense_formulas(theta):
    ages, widths = [0, 1, 5, 6, 10], np.array([1, 4, 1, 4, np.inf])
    layout = np.array([[0, 1, 0, 1, -1], [0, 1, 0, 1, 1], [0, 1, 1, 1, 1]], np.int32)

    def dense(theta):
        model = reference.matrices(theta)
        d, b = np.transpose(
            [reference.class_rates(*model, *c) for c in zip(ages, widths, strict=True)]
        )
        D = model[1] + model[2]
        left = reference.class_rates(
            model[0], D - np.eye(len(D)), np.eye(len(D)), model[3], 10, np.inf
        )[1]
        alive = np.cumprod([1, 1, *(1 - d[1:4])])
        lived = np.append(widths[:4] * (1 - d[:4] / 2), left)
        return np.array([*d[:4], 1 / left, *b, alive * b @ layout[1], alive * lived @ layout[2]])

    table, record = predict_table(theta, layout, widths[:2])
    assert_allclose(table, dense(theta), rtol=1e-9)
    bar = np.random.default_rng(3).normal(size=12)
    found = predict_table_adjoint(theta, layout, widths[:2], table, record, bar)
    assert_allclose(found, reference.gradient(lambda t: dense(t) @ bar, theta), atol=1e-9)
