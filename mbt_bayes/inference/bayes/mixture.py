"""The Gaussian mixture that covers the posterior's modes, fitted to draws of z."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.warp import Mixture
from mbt_bayes.inference.bayes.modes import Density

_STEPS = 12
_NEGLIGIBLE = 8.0  # log-units of mass
_SAME_PLACE = 1.5  # standard deviations


def _power(matrices: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    scaled = vectors * np.maximum(values, 1e-14 * values.max())[..., None, :] ** exponent
    return scaled @ vectors.mT


class GaussianMixture(NamedTuple):
    """Normal components: means (C, d), covariances (C, d, d) and log-weights (C,)."""

    means: Array
    covariances: Array
    log_weights: Array

    def distances(self, z: Array) -> Array:
        """Squared Mahalanobis distances, (C, points)."""
        return (((z - self.means[:, None]) @ _power(self.covariances, -0.5)) ** 2).sum(-1)

    def log_heights(self, z: Array) -> Array:
        """Each component's weighted log-density, less a constant, (C, points)."""
        scales = self.log_weights - np.linalg.slogdet(self.covariances)[1] / 2
        return scales[:, None] - self.distances(z) / 2

    def to_unit(self, z: Array) -> Array:
        """The point z, standardised by the component that it most probably belongs to."""
        c = self.log_heights(z[None]).argmax()
        return _power(self.covariances[c], -0.5) @ (z - self.means[c])

    def compiled(self) -> Mixture:
        """The form that the warp takes. Symmetric roots keep the modes' axes aligned."""
        roots = _power(self.covariances, 0.5)
        parts = self.means, roots, _power(self.covariances, -1), np.linalg.slogdet(roots)[1]
        return Mixture(*map(np.ascontiguousarray, (*parts, self.log_weights)))


def _components(z: Array, gradients: Array, shares: Array) -> GaussianMixture:
    """One component for each row of ``shares`` (C, points).

    For a Gaussian, the covariance of the draws equals the inverse covariance of the gradients.
    Their geometric mean is exact in that case from few draws, which neither is alone.
    """
    weights = shares / shares.sum(1, keepdims=True)
    means, ridge = weights @ z, np.eye(z.shape[1])
    offsets = z - means[:, None]
    fisher = (weights[:, None] * gradients.T) @ gradients + 1e-2 * ridge
    spread = (weights[:, None] * offsets.mT) @ offsets + 1e-3 * np.linalg.inv(fisher + ridge)
    root, inverse = _power(fisher, 0.5), _power(fisher, -0.5)
    covariances = inverse @ _power(root @ spread @ root, 0.5) @ inverse
    return GaussianMixture(means, covariances, np.log(shares.mean(1)))


def fit_cover(density: Density, z: Array, labels: Array) -> GaussianMixture:
    """Fit by expectation-maximisation from these ``labels``, and weight components by their mass.

    Components that hold no real mass are left out, and those that coincide are merged.
    """
    log_density, gradients = density.evaluate(z)
    shares = (labels == np.unique(labels)[:, None]).astype(float)
    for _ in range(_STEPS):
        counts = shares.sum(1)
        cover = _components(z, gradients, shares[counts >= min(z.shape[1] + 10, counts.max())])
        if len(cover.means) == len(shares) == 1:
            return cover
        heights = cover.log_heights(z)
        shares = np.exp(heights - logsumexp(heights, axis=0)) + 1e-300
        apart = cover.distances(cover.means)
        apart = np.maximum(apart, apart.T) + np.diag(np.full(len(apart), np.inf))
        if apart.min() < _SAME_PLACE**2:
            kept, merged = np.unravel_index(apart.argmin(), apart.shape)
            shares[kept] += shares[merged]
            shares = np.delete(shares, merged, axis=0)
    # Where a component fits, the log of density over mixture is the log of its relative mass.
    heights = cover.log_heights(z)
    log_mixture = logsumexp(heights, axis=0)
    shares = np.exp(heights - log_mixture) + 1e-300
    mass = cover.log_weights + shares @ (log_density - log_mixture) / shares.sum(1)
    mass -= logsumexp(mass)
    real = mass > -_NEGLIGIBLE
    return GaussianMixture(cover.means[real], cover.covariances[real], mass[real])
