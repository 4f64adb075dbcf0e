"""The likelihood as one would write it without this package, for PyTensor, JAX and SciPy.

There is one matrix exponential, with a block for each count and death as an absorbing phase. The
forward pass is unrolled over the classes and batched over the distinct lives, the longest first, so
that each step touches only those still alive. The lives must have no unknown counts.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

import mbt_bayes as mbt


def plain_likelihood(lives: mbt.LifeVectors, n: int, xp: Any, expm: Callable) -> Callable:
    """The log-likelihood as a function of gamma, lam and mu end to end, in the library ``xp``."""
    tally = Counter(map(tuple, lives))
    distinct = sorted(tally, key=len, reverse=True)
    blocks, size = max(map(max, distinct)) + 1, n + 1
    # The generator is linear in the rates: list the entries that each rate enters, with signs.
    basis = np.zeros((3 * n - 1, blocks, size, blocks, size))
    for k, i in np.ndindex(blocks, n):
        moves = [(n - 1 + i, k + 1, i), (2 * n - 1 + i, k, n), *[(i, k, i + 1)] * (i < n - 1)]
        for rate, block, phase in moves:
            basis[rate, k, i, k, i] = -1
            basis[rate, k, i, block : block + 1, phase] = 1
    basis = basis.reshape(3 * n - 1, -1)
    steps = [
        np.array([life[c] for life in distinct if len(life) > c + 1])
        for c in range(len(distinct[0]) - 1)
    ]
    died = np.array([life[-1] == -1 for life in distinct])
    ending = np.column_stack([*[~died] * n, died]).astype(float)
    weights = np.array([tally[life] for life in distinct], float)

    def log_likelihood(theta: Any) -> Any:
        generator = (theta @ basis).reshape((blocks * size, blocks * size))
        kernels = expm(generator)[:n].reshape((n, blocks, size)).transpose(1, 0, 2)
        state, finished = kernels[steps[0], 0], []
        for counts in steps[1:]:
            finished.insert(0, state[len(counts) :])
            state = (state[: len(counts), :n, None] * kernels[counts]).sum(axis=1)
        return xp.log((xp.concatenate([state, *finished]) * ending).sum(axis=1)) @ weights

    return log_likelihood


def prior_of(lives: mbt.LifeVectors, phases: int) -> tuple[np.ndarray, np.ndarray]:
    """The default model's log-rates are ``mean + factor @ z``."""
    from mbt_bayes.birth_flow.search.priors import log_normal
    from mbt_bayes.birth_flow.search.starts import Crude

    mean, covariance = log_normal(mbt.Priors(), Crude.of(lives.to_rates()), phases)
    return mean, np.linalg.cholesky(covariance)


def plain_model(lives: mbt.LifeVectors, n: int) -> Any:
    """``build_model``, from PyTensor's own Ops."""
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

    if pytensor.__version__.startswith("2."):
        raise SystemExit("PyTensor 2's gradient of expm is wrong here. Use Python 3.12 or later.")
    mean, factor = prior_of(lives, n)
    with pm.Model() as model:
        theta = pt.exp(mean + factor @ pm.Normal("z", shape=len(mean)))
        for name, part in zip(("gamma", "lam", "mu"), pt.split(theta, [n - 1, n, n]), strict=True):
            pm.Deterministic(name, part)
        pm.Potential("lives", plain_likelihood(lives, n, pt, pt.linalg.expm)(theta))
    return model


def jax_density(lives: mbt.LifeVectors, n: int) -> Callable:
    """The same log-density of z with its gradient, compiled by JAX."""
    import jax

    jax.config.update("jax_enable_x64", True)
    mean, factor = prior_of(lives, n)
    likelihood = plain_likelihood(lives, n, jax.numpy, jax.scipy.linalg.expm)

    def density(z: Any) -> Any:
        theta = jax.numpy.exp(mean + factor @ z)
        return likelihood(theta) + jax.scipy.stats.norm.logpdf(z).sum()

    compiled = jax.jit(jax.value_and_grad(density))
    return lambda z: jax.block_until_ready(compiled(z))
