"""How many young a female has in a class, given that she breeds.

There are three laws on 1, 2, ..., each with a ``location`` m that changes with age and one
``regularity`` nu. In both that vary, the fitted mean follows the observed mean even if the shape is
wrong, which is what R0 needs.

- "single": always one.
- "narrow": Conway-Maxwell-Poisson up to ``largest``, in proportion to exp(nu (k m - log k!)). With
  nu = 1 it is Poisson; a larger nu makes litters more alike.
- "wide": one more than a negative binomial with mean exp(m) and shape nu. It can be far more
  variable than Poisson, or than geometric.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from mbt_bayes.numerics.arrays import Array

_TAIL = 1e-10  # of the wide law, beyond which its probabilities are not listed


class Litters(NamedTuple):
    """A law, with its ``location`` (trees, ages) and ``regularity`` (trees,)."""

    law: str
    largest: int
    location: Array
    regularity: Array

    def of_trees(self, rows: Any) -> Litters:
        """The same for some of the trees."""
        return self._replace(location=self.location[rows], regularity=self.regularity[rows])

    def probabilities(self) -> Array:
        """Of litters of 1, 2, ..., as far as any is likely: (trees, ages, sizes)."""
        if self.law == "single":
            return np.ones((*self.location.shape, 1))
        m, nu = self.location[..., None], self.regularity[:, None, None]
        if self.law == "narrow":
            k = np.arange(1, self.largest + 1)
            return special.softmax(nu * (k * m - special.gammaln(k + 1)), axis=-1)
        chance = nu / (nu + np.exp(m))
        most = stats.nbinom.isf(_TAIL, nu, chance.min(1, keepdims=True)).max()
        listed = stats.nbinom.pmf(np.arange(min(most + 1, 50 * self.largest)), nu, chance)
        return listed / listed.sum(-1, keepdims=True)
