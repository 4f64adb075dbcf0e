"""The animals and the years of a study, over which a fit's outputs are averaged."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.design.rows import living_females
from mbt_bayes.birth_pulse.design.specification import Specification
from mbt_bayes.core.tables import Data
from mbt_bayes.data.lives import LifeVectors

_MOST_KINDS = 32  # of female, that stand for all those of one age
_FEWEST = 20  # female-classes; the oldest ages are pooled until they have so many


class StudyPopulation(NamedTuple):
    """A covariate of the formulas describes either the years or the animals.

    Attributes
    ----------
    females
        The covariates of animals, with a row for each kind of female in each age class. A
        covariate that it lacks is at its usual value.
    age_class, weight
        Of each of those rows. Every class to the specification's last has weights that sum to 1.
    years
        The covariates of years, by calendar year. It has no columns if there are none.
    at_risk
        The females who were alive in each class up to the oldest.
    inbreeding
        The mean coefficient of the young, if the data have coefficients.
    """

    females: pd.DataFrame
    age_class: np.ndarray
    weight: Array
    years: pd.DataFrame
    at_risk: Array
    inbreeding: float | None = None

    @classmethod
    def of(cls, data: Data, spec: Specification) -> StudyPopulation:
        classes = np.arange(spec.last_class + 1)
        plain = cls(
            pd.DataFrame(index=classes), classes, np.ones(len(classes)), pd.DataFrame(), np.zeros(0)
        )
        if not isinstance(data, LifeVectors):
            return plain
        if not spec.covariates and "inbreeding" not in data.covariates:
            return plain
        alive = living_females(data) & (data.age_class <= spec.oldest)
        table, ages = data.conditions()[alive], data.age_class[alive]
        yearly = [name for name in sorted(spec.covariates) if is_yearly(table, name)]
        population = plain._replace(
            years=table.groupby("year", as_index=False)
            .first()
            .set_index("year", drop=False)[yearly]
            if yearly
            else plain.years,
            at_risk=np.bincount(ages, minlength=spec.oldest + 1).astype(float),
            inbreeding=_mean_inbreeding(table[ages == ages.min()]),
        )
        own = sorted(spec.covariates - {*yearly, "inbreeding"})
        # Files of formats 1 and 2 hold each covariate at its mean, unless it changes with age.
        if not own or (spec.lifespan is None and not any(map(data.varies_with_age, own))):
            return population
        return population._with_females(table[own], ages, classes)

    def _with_females(
        self, table: pd.DataFrame, ages: np.ndarray, classes: np.ndarray
    ) -> StudyPopulation:
        """A class of which nothing was seen has the females of the next that was."""
        pooled_from = max(int(np.sum(np.cumsum(self.at_risk[::-1]) >= _FEWEST)) - 1, 0)
        kinds = {age: _kinds(part) for age, part in table.groupby(np.minimum(ages, pooled_from))}
        seen = np.array(list(kinds))
        chosen = [
            kinds[age] for age in seen[np.minimum(np.searchsorted(seen, classes), len(seen) - 1)]
        ]
        return self._replace(
            females=pd.concat([rows for rows, _ in chosen], ignore_index=True),
            age_class=np.repeat(classes, [len(rows) for rows, _ in chosen]),
            weight=np.concatenate([weights for _, weights in chosen]),
        )


def is_yearly(table: pd.DataFrame, name: str) -> bool:
    """Whether a covariate differs between years, and never within one."""
    if "year" not in table or table[name].nunique() < 2:
        return False
    return bool(table[name].groupby(table["year"]).nunique().max() == 1)


def _mean_inbreeding(young: pd.DataFrame) -> float | None:
    values = young.get("inbreeding")
    usable = values is not None and values.dtype.kind == "f" and values.notna().any()
    return float(values.mean()) if usable else None


def _kinds(table: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
    """Rows that stand for all of these, and their weights."""
    shares = table.groupby(list(table), observed=True, dropna=False).size() / len(table)
    rows, weights = shares.index.to_frame(index=False), shares.to_numpy()
    if len(rows) <= _MOST_KINDS:
        return rows, weights
    # An evenly spaced sample, weighted so that every covariate keeps its mean.
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(_MOST_KINDS) + 0.5) / _MOST_KINDS)
    columns = np.nan_to_num(pd.get_dummies(rows).to_numpy(float))
    centred = np.column_stack([np.ones(len(rows)), columns - weights @ columns])
    centred[:, 1:] /= np.maximum(centred[:, 1:].std(0), 1e-300)
    shortfall = weights @ centred - centred[chosen].mean(0)
    adjusted = np.maximum(1 / _MOST_KINDS + np.linalg.lstsq(centred[chosen].T, shortfall)[0], 0)
    return rows.iloc[chosen], adjusted / adjusted.sum()
