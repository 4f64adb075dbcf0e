import numba
import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from mbt_bayes.backend.loss import as_loss, loss_at
from mbt_bayes.backend.warp import label_log_odds, warped_loss
from mbt_bayes.inference.bayes.mixture import GaussianMixture


@numba.njit
def quartic(centre, x):
    value, gradient = 0.0, np.empty(len(x))
    for i in range(len(x)):
        value += (x[i] - centre[i]) ** 4
        gradient[i] = 4 * (x[i] - centre[i]) ** 3
    return value, gradient


@pytest.mark.parametrize("components", [1, 3])
def test_the_warped_density_and_its_gradient_follow_the_definition(components):
    rng = np.random.default_rng(1)
    means, factors = rng.normal(0, 0.3, (components, 5)), rng.normal(0, 0.3, (components, 5, 5))
    weights, centre = rng.dirichlet(np.ones(components)), rng.normal(0, 0.3, 5)
    covariances = factors @ factors.mT + 0.1 * np.eye(5)
    loss, mixture = (
        as_loss(quartic, centre),
        GaussianMixture(means, covariances, np.log(weights)).compiled(),
    )
    np.testing.assert_allclose(mixture.roots @ mixture.roots, covariances, atol=1e-12)

    def terms(u):
        result = []
        for c, (mean, root) in enumerate(zip(means, mixture.roots, strict=True)):
            x = mean + root @ u
            heights = weights * [
                stats.multivariate_normal(*law).pdf(x)
                for law in zip(means, covariances, strict=True)
            ]
            label = np.log(heights[c] / heights.sum())
            result.append(-np.sum((x - centre) ** 4) + label + np.linalg.slogdet(root)[1])
        return np.array(result)

    u = rng.normal(size=5)
    value, gradient = loss_at(as_loss(warped_loss, loss, mixture), u)
    slopes = [(logsumexp(terms(u + h)) - logsumexp(terms(u - h))) / 2e-6 for h in 1e-6 * np.eye(5)]
    assert -value == pytest.approx(logsumexp(terms(u)), rel=1e-10)
    assert label_log_odds(loss, mixture, u[None])[0] == pytest.approx(terms(u), abs=1e-8)
    assert -gradient == pytest.approx(slopes, rel=1e-5, abs=1e-5)
