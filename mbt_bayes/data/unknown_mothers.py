"""Young whose mother is unknown still count: a fit shares them among the possible mothers."""

from __future__ import annotations

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.data.lives import DEAD, LifeVectors

AnyData = TypeVar("AnyData")
LABEL = "unknown mothers"  # of the audit's finding, which the sharing answers


def with_young_shared(data: AnyData) -> AnyData:
    """The data with ``unknown_mothers`` added to the counts. Other data are returned as they are.

    Each young goes to a female of its year, in proportion to the fertility seen at her age and with
    her fate, and if possible to no more than the largest litter seen. The totals by year, which
    decide growth, do not depend on who gets which. So one fixed random sharing serves.
    """
    if not (isinstance(data, LifeVectors) and data.unknown_mothers and np.any(data.codes > 0)):
        return data
    assert data.years is not None
    codes, rng = data.codes.copy(), np.random.default_rng(0)
    weights, largest = _fertility(data), codes[~data.is_male[data.individual]].max()
    for year, young in data.unknown_mothers.items():
        mothers = np.flatnonzero((weights > 0) & (data.years == year))
        for _ in range(young if len(mothers) else 0):
            room = weights[mothers] * (codes[mothers] < largest)
            chances = room if room.any() else weights[mothers]
            mother = rng.choice(mothers, p=chances / chances.sum())
            codes[mother] += codes[mother] >= 0  # a count that is unknown stays so
    shared, born = np.sum(codes - data.codes), sum(data.unknown_mothers.values())
    note = (
        f"{shared:,} of the {born:,} young with no known mother are shared among the females who "
        "could have borne them."
    )
    if shared < born:
        note += " The others fell to females, or to years, whose young were not counted."
    return data.with_codes(codes, data.offsets, data.sightings).replace(  # type: ignore[return-value]
        unknown_mothers={},
        findings=tuple(finding for finding in data.findings if finding.label != LABEL),
        notes=(*data.notes, note),
    )


def _fertility(lives: LifeVectors) -> NDArray[np.float64]:
    """For each code, the mean count of the females like her; 0 where she cannot be a mother."""
    present = lives.observed & ~lives.is_male[lives.individual]
    counted, dies = present & (lives.codes >= 0), np.roll(lives.codes, -1) == DEAD
    kind, size = 2 * lives.age_class + dies, 2 * lives.age_class.max() + 2
    females = np.bincount(kind[counted], minlength=size)
    young = np.bincount(kind[counted], lives.codes[counted], size)
    return present * (young / np.maximum(females, 1))[kind]
