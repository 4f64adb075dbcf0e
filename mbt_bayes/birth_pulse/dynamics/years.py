"""Good and bad years that a scenario supplies, in place of any that were fitted."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from mbt_bayes.backend.arrays import Array
from mbt_bayes.core.scenario import Years

_NODES, _WEIGHTS = special.roots_hermitenorm(31)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_MOST_ROUNDS = 200


class Link(NamedTuple):
    """Between a probability and the scale on which years shift it.

    Outside ``limits`` the event is as good as certain, or impossible, in every year.
    """

    to_scale: Callable[[Array], Array]
    to_chance: Callable[[Array], Array]
    limits: tuple[float, float]


SURVIVAL = Link(lambda s: np.log(-np.log(s)), lambda x: np.exp(-np.exp(x)), (-15.0, 3.0))
BREEDING = Link(special.logit, special.expit, (-15.0, 15.0))


def factor_of(years: Years) -> Array:
    """The matrix (3, 3) that turns standard normal numbers into a year's three shifts."""
    # A bad year raises the two hazards, and lowers the odds of breeding.
    signed = np.array([years.first_year_mortality, years.later_mortality, -years.breeding])
    values, vectors = np.linalg.eigh(np.where(np.eye(3), 1.0, years.correlation))
    return signed[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def recentred(link: Link, values: Array, old_sd: Array, new_sd: Array) -> Array:
    """Values whose mean probability over years with ``new_sd`` is what it was with ``old_sd``.

    The link is curved, so shifts that average 0 would otherwise change the mean rate as well as its
    variance. All three arrays broadcast together.
    """
    free = (values > link.limits[0]) & (values < link.limits[1])
    old_sd, new_sd = (np.broadcast_to(sd, values.shape)[free, None] for sd in (old_sd, new_sd))

    def averaged(centres: Array, sd: Array) -> Array:
        return link.to_scale(link.to_chance(centres[:, None] + sd * _NODES) @ _WEIGHTS)

    centres, wanted = values[free], averaged(values[free], old_sd)
    for _ in range(_MOST_ROUNDS):  # averaging flattens the link, so these steps do not overshoot
        miss = wanted - averaged(centres, new_sd)
        centres = centres + miss
        if np.all(np.abs(miss) < 1e-6):
            break
    result = values.copy()
    result[free] = centres
    return result


def balanced_normals(rng: np.random.Generator, count: int) -> Array:
    """Normal numbers (count, 3), for an even count, with exactly the right mean and covariance."""
    half = np.linalg.qr(rng.standard_normal((count // 2, 3)))[0] * np.sqrt(count // 2)
    return rng.permutation(np.concatenate([half, -half]))
