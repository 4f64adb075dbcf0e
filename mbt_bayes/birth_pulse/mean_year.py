"""Probabilities averaged over good and bad years, and the rates that have a given average.

Year effects act on the scale of a link, which is curved. So effects that average 0 change the mean
probability as well as its variance: bad years cost more survival than good ones give back.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from mbt_bayes.backend.arrays import Array
from mbt_bayes.simulation.life import breeding_chance, hazard_of

NODES, FINE_NODES = 15, 31  # of the quadrature; a scenario may ask for far wider years than a fit
_MOST_ROUNDS = 200


class Link(NamedTuple):
    """Between a probability and the scale on which year effects act.

    Outside ``limits`` the event is as good as certain, or impossible, in every year.
    """

    to_scale: Callable[[Array], Array]
    to_chance: Callable[[Array], Array]
    limits: tuple[float, float]


DEATH = Link(lambda q: np.log(-np.log1p(-q)), lambda x: -np.expm1(-hazard_of(x)), (-15.0, 3.0))
BREEDS = Link(special.logit, breeding_chance, (-15.0, 15.0))


def averaged(
    link: Link, values: Array, sd: Array | float, observed: Array | None = None, nodes: int = NODES
) -> Array:
    """The mean probability over years, on the link's scale.

    A year adds to ``values`` a normal effect with this ``sd``, and one of the ``observed`` effects,
    which have the years on their first axis.
    """
    points, weights = special.roots_hermitenorm(nodes if np.any(sd) else 1)
    rule = list(zip(points, weights / weights.sum(), strict=True))
    years = np.zeros(1) if observed is None else observed
    total = sum(w * link.to_chance(values + year + sd * x) for year in years for x, w in rule)
    with np.errstate(divide="ignore"):  # the event may be certain, or impossible
        mean = link.to_scale(np.minimum(total / len(years), 1.0))
    return np.where(np.isinf(values), values, mean)


def with_average(link: Link, wanted: Array, sd: Array) -> Array:
    """The values whose average over normal years with this ``sd`` is ``wanted``."""
    free = (wanted > link.limits[0]) & (wanted < link.limits[1])
    values, sd = wanted.copy(), np.broadcast_to(sd, wanted.shape)[free]
    for _ in range(_MOST_ROUNDS):  # averaging flattens the link, so these steps do not overshoot
        miss = wanted[free] - averaged(link, values[free], sd, nodes=FINE_NODES)
        values[free] += miss
        if np.all(np.abs(miss) < 1e-6):
            break
    return values
