import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import mbt_bayes as mbt
from mbt_bayes.bayes.mixture import Cover
from mbt_bayes.bayes.modes import Density
from mbt_bayes.birth_flow.numerics import warp
from mbt_bayes.birth_flow.search.density import posterior_objective


@pytest.mark.parametrize("components", [1, 3])
def test_the_warped_density_and_its_gradient_follow_the_definition(components):
    rng = np.random.default_rng(1)
    density = Density(posterior_objective(mbt.example("example1")[:5], 2, mbt.Priors()), 2)
    means, factors = rng.normal(0, 0.3, (components, 5)), rng.normal(0, 0.3, (components, 5, 5))
    weights = rng.dirichlet(np.ones(components))
    cover = Cover(means, factors @ factors.mT + 0.1 * np.eye(5), np.log(weights))
    mixture = cover.compiled(density)
    packed = warp.pack(density.bound, density.link, mixture)

    def terms(u):
        result = []
        for c, (mean, (root, *_)) in enumerate(zip(mixture.means, mixture.matrices, strict=True)):
            z = density.standardise(mean + root @ u)
            heights = weights * [
                stats.multivariate_normal(*law).pdf(z) for law in zip(*cover[:2], strict=True)
            ]
            label = np.log(heights[c] / heights.sum())
            result.append(density.evaluate(z[None])[0][0] + label + np.linalg.slogdet(root)[1])
        return np.array(result)

    u = rng.normal(size=5)
    value, gradient, labels = warp.packed_density(u, packed)
    slopes = [(logsumexp(terms(u + h)) - logsumexp(terms(u - h))) / 2e-6 for h in 1e-6 * np.eye(5)]
    assert value == pytest.approx(logsumexp(terms(u)), rel=1e-10)
    assert labels == pytest.approx(terms(u) - logsumexp(terms(u)), abs=1e-8)
    assert gradient == pytest.approx(slopes, rel=1e-5, abs=1e-5)
