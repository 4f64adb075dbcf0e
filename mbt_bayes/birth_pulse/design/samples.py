"""For each of birth pulse's rates, the rows of the data that speak to it, and how strongly.

Formulas learn their levels and knots from these, and priors their scale.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import logit

from mbt_bayes.backend.arrays import Array, totals_by
from mbt_bayes.birth_pulse.design.rows import cells_of, rows_of
from mbt_bayes.birth_pulse.design.specification import Specification
from mbt_bayes.birth_pulse.design.table import Observed
from mbt_bayes.birth_pulse.formulas.parsing import variables_of
from mbt_bayes.data.lives import SEEN, UNSURVEYED, LifeVectors
from mbt_bayes.data.rates import GlobalRates

_STILL_ALIVE = 0.25  # a rough chance of each further class in which she is alive and not seen
TABLE_DEVIATION = 0.1  # a rough size, on the log scale, of a table's departures from a smooth curve


class Sample(NamedTuple):
    """Distinct rows of age and covariates, and the crude rate of them all on the link scale."""

    cells: pd.DataFrame
    animals: Array
    information: Array  # roughly, the precision of each row's rate on the link scale
    crude: float


def crude_mortality(rates: GlobalRates, from_class: int = 0) -> float:
    """The share that die in a class, over all ages from this one on; never quite 0 or 1."""
    known = np.isfinite(rates.mortality) & (np.arange(len(rates)) >= from_class)
    deaths = rates.mortality[known] @ rates.at_risk[known]
    return float((deaths + 0.5) / (rates.at_risk[known].sum() + 1))


def samples_of_lives(
    lives: LifeVectors, spec: Specification, formulas: Mapping[str, str]
) -> dict[str, Sample]:
    """A sample for each rate in ``formulas`` of which the lives hold anything."""
    paths, rows = rows_of(lives, spec)
    rates, life = lives.to_rates(), paths.life[rows.path]
    likely = (1 - crude_mortality(rates, 1)) ** paths.older
    weights = (likely / np.bincount(paths.life, likely)[paths.life])[rows.path] * rows.entered
    since_alive = lives.age_class[rows.source] - lives.last_alive[life]
    weights *= _STILL_ALIVE ** np.clip(since_alive, 0, 30)

    def sample(name: str, used: NDArray[np.bool_], each: Array, crude: float) -> Sample:
        used = used & (rows.age_class <= spec.oldest)
        cells, index = cells_of(lives, rows.chosen(used), spec, variables_of(formulas[name]))
        animals = totals_by(index, weights[used])
        return Sample(cells, animals, totals_by(index, (weights * each)[used]), crude)

    def share(event: NDArray[np.bool_], used: NDArray[np.bool_]) -> tuple[Array, float]:
        """The share of rows with the event: at each row's age, and at all ages."""
        trials = np.bincount(rows.age_class, weights * used)
        events = np.bincount(rows.age_class, weights * used * event)
        overall = (events.sum() + 0.5) / (trials.sum() + 1)
        return ((events + overall) / (trials + 1))[rows.age_class], overall

    crude = crude_mortality(rates)
    dying = np.nan_to_num(rates.mortality, nan=crude)[np.minimum(rows.age_class, len(rates) - 1)]
    followed = rows.entered & (rows.source + 1 < lives.offsets[life + 1])
    found = {
        "mortality": sample(
            "mortality",
            followed if followed.any() else rows.entered,
            np.minimum(dying, 0.6) * followed,
            float(np.log(-np.log1p(-crude))),
        )
    }
    counted = (rows.young >= 0) & spec.can_breed(rows.age_class)
    if "breeding" in formulas and counted.any():
        chance, overall = share(rows.young > 0, counted)
        found["breeding"] = sample("breeding", counted, chance * (1 - chance), logit(overall))
    if "litter" in formulas and (litters := rows.young > 0).any():
        mean, variance = rows.young[litters].mean(), rows.young[litters].var() + 0.1
        size = mean if spec.litter_distribution == "narrow" else mean - 0.95
        each = np.full(len(weights), size**2 / variance)
        found["litter"] = sample("litter", litters, each, float(np.log(size)))
    if "detection" in formulas and (looked := rows.entered & (rows.survey != UNSURVEYED)).any():
        chance, overall = share(rows.survey == SEEN, looked)
        found["detection"] = sample("detection", looked, chance * (1 - chance) / 2, logit(overall))
    return found


def table_information(mortality: Observed, fertility: Observed) -> dict[str, Array]:
    """Roughly, the precision of the log of each hazard and of each fertility."""
    return {
        "mortality": mortality.females * np.minimum(mortality.value, _survivors(mortality.value)),
        "litter": fertility.females * fertility.value,
    }


def _survivors(q: Array) -> Array:
    """What one female tells of a high log hazard h: (1 - q) h^2 / q."""
    q = np.clip(q, 1e-9, 1 - 1e-9)
    return (1 - q) * np.log1p(-q) ** 2 / q


def samples_of_table(
    mortality: Observed, fertility: Observed, spec: Specification
) -> dict[str, Sample]:
    """The same for a table. ``fertility`` holds only the classes that can breed."""
    hazard = -np.log1p(-np.minimum(mortality.value, 1 - 0.5 / (mortality.females + 1)))
    information, found = table_information(mortality, fertility), {}
    for name, curve, rate in (
        ("mortality", mortality, hazard),
        ("litter", fertility, fertility.value),
    ):
        if len(curve.classes):
            limited = information[name] / (1 + information[name] * TABLE_DEVIATION**2)
            positive = rate[rate > 0] if rate.any() else 0.5 / (curve.females.sum() + 1)
            cells = pd.DataFrame({"age": spec.ages_of(curve.classes)})
            found[name] = Sample(cells, limited + 0.1, limited, float(np.mean(np.log(positive))))
    return found
