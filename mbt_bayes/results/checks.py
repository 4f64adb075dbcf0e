"""Posterior predictive checks: the data beside data sets drawn from the fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from mbt_bayes.core.caveats import Caveat
from mbt_bayes.core.life_cycle import LifeCycle
from mbt_bayes.core.tables import Data
from mbt_bayes.core.trees import Trees
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.results.misfits import Misfits
from mbt_bayes.results.ranks import Tally
from mbt_bayes.results.replicates import LivesStudy, TableStudy

_ROUNDS = (400, 1200)  # replicates; the second round is drawn only if a verdict is a close call


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """The data beside data sets drawn from the posterior.

    Attributes
    ----------
    table
        Columns statistic, at, observed, and the predictive median, lower and upper (95%).
        ``at`` is an age, or a number of offspring for the statistic "lifetime_offspring".
    flags
        Each misfit in plain words, with its effect on the answers; empty if none was found.
    """

    table: pd.DataFrame
    flags: tuple[Caveat, ...]
    _data: Data

    def plot(self, *, axes: Sequence[Any] | None = None) -> Any:
        """One panel a statistic: up to four for life vectors, two for a table. Returns the axes."""
        from mbt_bayes.plots.checks import draw_checks

        return draw_checks(self.table, self._data.time_unit, self._data.label, axes)

    def __repr__(self) -> str:
        return "\n".join(self.flags) or "The predictive checks found no misfit."

    def _repr_html_(self) -> str:
        return "".join(f"<p>{escape(line)}</p>" for line in repr(self).splitlines())


def check_fit(trees: Trees, data: Data, life_cycle: LifeCycle, seed: int) -> Check:
    """Replicate the data from a batch of trees, and compare."""
    rng, breeds = np.random.default_rng(seed), trees.has_fertility
    data = data.without_males() if isinstance(data, LifeVectors) else data
    study = LivesStudy(data, breeds) if isinstance(data, LifeVectors) else TableStudy(data, breeds)
    data_sets = [study.observed]
    for count in _ROUNDS:
        chosen = rng.choice(len(trees), count, replace=len(trees) < count)
        data_sets += study.replicate(trees[chosen], rng)
        tallies = {
            name: Tally(*np.array([each[name] for each in data_sets], float).swapaxes(0, 1))
            for name in study.observed
        }
        misfits = Misfits(tallies, study.edges, data, life_cycle, trees.clock.is_continuous)
        flags = misfits.all()
        if not misfits.judge.close_call:
            break
    parts = []
    for name, at in study.places.items():
        rate = tallies[name].rate
        band = pd.DataFrame(rate[1:]).quantile([0.5, 0.025, 0.975]).to_numpy()
        columns = dict(zip(("median", "lower", "upper"), band, strict=True))
        parts.append(pd.DataFrame({"statistic": name, "at": at, "observed": rate[0]} | columns))
    return Check(pd.concat(parts, ignore_index=True).dropna(subset="observed"), flags, data)
