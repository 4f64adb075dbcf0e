"""Edges and flat directions, on binomial likelihoods whose answers are known."""

import numpy as np
import pytest
from scipy.special import expit, log_expit

from mbt_bayes.inference.classical.from_model.surface import Surface, directions_at, newton

Z = 1.959963985


def binomials(design, successes, trials):
    design, successes = np.array(design, float), np.array(successes)

    def evaluate(x):
        odds = x @ design.T
        terms = successes * log_expit(odds) + (trials - successes) * log_expit(-odds)
        return terms.sum(-1), (successes - trials * expit(odds)) @ design

    return evaluate


def test_newtons_steps_reach_the_observed_shares_to_rounding():
    evaluate, start = binomials([[1, 0], [1, 1]], [10, 30], 50), np.array([-1.38, 1.79])
    x, _ = newton(evaluate, start, directions_at(evaluate, start).axes)
    np.testing.assert_allclose(expit([x[0], x.sum()]), [0.2, 0.6], atol=1e-9)


def test_each_share_at_0_or_1_comes_back_to_its_own_likelihood_ratio_limit():
    design = np.array([[1, 0, 0], [1, 1, 0], [1, 0, 1]])
    surface = Surface.at(binomials(design, [25, 0, 50], 50), np.array([0.0, -25, 25]), np.eye(3))
    shares = expit(surface.back_from_edges(Z**2 / 2) @ design.T)
    limit = np.exp(-(Z**2) / 2 / 50)
    assert (surface.estimable, len(surface.flat)) == (3, 0)
    assert shares[:, 1].max() == pytest.approx(1 - limit, rel=1e-4)
    assert shares[:, 2].min() == pytest.approx(limit, rel=1e-4)
    assert np.linalg.norm(surface.axes[:, 0]) == pytest.approx(np.sqrt(1 / 12.5), rel=1e-5)


def test_a_curved_ridge_and_an_unused_parameter_are_flat_and_an_edge_is_not():
    def evaluate(x):  # 25 of 100 with the chance ab, none of 20 with the chance c, and d unused
        a, b, c, _ = np.moveaxis(expit(x), -1, 0)
        value = 25 * np.log(a * b) + 75 * np.log1p(-a * b) + 20 * log_expit(-x[..., 2])
        pull = 25 - 75 * a * b / (1 - a * b)
        return value, np.stack([pull * (1 - a), pull * (1 - b), -20 * c, 0 * c], -1)

    surface = Surface.at(evaluate, np.array([0.0, 0, -25, 0]), np.eye(4))
    moved = sorted(np.flatnonzero(abs(row) > 1e-3).tolist() for row in surface.flat)
    assert moved == [[0, 1], [3]]
    np.testing.assert_allclose(surface.inward, [[0, 0, 1, 0]], atol=1e-6)
    assert surface.estimable == 2
