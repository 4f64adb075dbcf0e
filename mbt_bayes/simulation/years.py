"""Environmental stochasticity: how years differ, and random sequences of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.simulation.life import EFFECTS


class YearVariation(NamedTuple):
    """A year's ``EFFECTS`` are the sum of the parts that are not None.

    The shapes are those of a batch. ``draw_years`` takes one tree's, without the first axis.
    """

    # (trees, effects, sources): the random effects are ``factor @ standard normals``.
    factor: Array | None = None
    # (trees, years, effects): what yearly covariates and C(year) gave each observed year, relative
    # to the rates by age. One whole year is drawn at a time.
    observed: Array | None = None
    autocorrelation: Array | None = None  # (trees,): between one year's effects and the next's
    trend: Array | None = None  # (trees, effects): added once more in each year after the first


def _normals(rng: np.random.Generator, shape: tuple[int, ...], autocorrelation: float) -> Array:
    """Standard normals (sequences, years, sources), autoregressive of order 1 through the years."""
    normals = rng.standard_normal(shape)
    if autocorrelation:
        normals[:, 1:] *= np.sqrt(1 - autocorrelation**2)
        for year in range(1, shape[1]):
            normals[:, year] += autocorrelation * normals[:, year - 1]
    return normals


def draw_years(
    rng: np.random.Generator,
    sites: Sequence[YearVariation | None],
    sequences: int,
    years: int,
    shared: float = 1.0,
) -> NDArray[np.float64]:
    """The effects of random sequences of years: (sites, sequences, years, effects).

    ``sites`` has the variation of one tree at each site. ``shared`` is the correlation between the
    years of any two sites, from 0 to 1.
    """
    effects, shape = np.zeros((len(sites), sequences, years, len(EFFECTS))), (sequences, years)
    varying = [(effects[k], site) for k, site in enumerate(sites) if site is not None]
    spells = max((float(site.autocorrelation or 0.0) for _, site in varying), default=0.0)
    apart = len(sites) > 1 and shared < 1

    if factors := [(own, site.factor) for own, site in varying if site.factor is not None]:
        size = (*shape, max(factor.shape[1] for _, factor in factors))
        normals = common = _normals(rng, size, spells)
        for own, factor in factors:
            if apart:
                local = _normals(rng, size, spells)
                normals = np.sqrt(shared) * common + np.sqrt(1 - shared) * local
            own += normals[..., : factor.shape[1]] @ factor.T

    if records := [(own, site.observed) for own, site in varying if site.observed is not None]:
        # A year repeats the one before with probability ``spells``, at all sites together.
        drawn_in = np.where(rng.random(shape) < spells, 0, np.arange(years))
        drawn_in = np.maximum.accumulate(drawn_in, axis=1)
        marks = common = rng.random(shape)
        for own, observed in records:
            if apart:  # two sites both take the common year with probability ``shared``
                marks = np.where(rng.random(shape) < np.sqrt(shared), common, rng.random(shape))
            which = (marks * len(observed)).astype(np.intp)
            own += observed[np.take_along_axis(which, drawn_in, axis=1)]

    for own, site in varying:
        if site.trend is not None:
            own += np.arange(years)[:, None] * site.trend
    return effects


def balanced_years(rng: np.random.Generator, years: YearVariation, count: int) -> Array:
    """The effects (count, effects) of an even number of years, with next to no sampling error.

    They are for long-run averages, so spells and any trend are left out.
    """
    effects = np.zeros((count, len(EFFECTS)))
    if years.factor is not None:
        normals = rng.standard_normal((count // 2, years.factor.shape[1]))
        half = np.linalg.qr(normals)[0] * np.sqrt(count // 2)
        effects += rng.permutation(np.concatenate([half, -half])) @ years.factor.T
    if years.observed is not None:
        drawn = years.observed[rng.permutation(np.arange(count) % len(years.observed))]
        effects += drawn - drawn.mean(0) + years.observed.mean(0)
    return effects
