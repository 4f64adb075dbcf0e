"""A scenario's changes in mortality and fertility, as factors on each age class of females."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from mbt_bayes.backend.arrays import Array, totals_by
from mbt_bayes.birth_pulse.exact.base import Factors, in_classes
from mbt_bayes.core.scenario_conditions import Change
from mbt_bayes.data.limits import MAX_CLASSES
from mbt_bayes.errors import DataError


def factors_of(changes: Sequence[Change], step: float, classes: int) -> Factors:
    """The factors of at least so many classes, and as far as any change starts or ends.

    Where a change's ages cut a class, that class has the mean of the factor over its length.
    """
    ranges = in_classes([change.ages for change in changes], step).reshape(-1, 2)
    edges = ranges[np.isfinite(ranges)]
    oldest = edges.max(initial=0)
    if oldest > MAX_CLASSES:
        raise DataError(
            f"A change starts or ends at age {oldest * step:g}, which is beyond the limit of "
            f"{MAX_CLASSES:,} classes. For all older ages, end it at infinity."
        )
    cuts = np.union1d(np.arange(max(classes, 2, np.ceil(oldest) + 1) + 1), edges)
    starts, lengths = cuts[:-1], np.diff(cuts)
    hazard, fertility = lengths.copy(), lengths.copy()
    for change, (first, last) in zip(changes, ranges, strict=True):
        inside = (starts >= first) & (starts < last)
        hazard[inside] *= float(change.mortality)
        fertility[inside] *= float(change.fertility)
    which = starts.astype(np.intp)
    return Factors(totals_by(which, hazard), totals_by(which, fertility))


def factors_by_period(
    changes: Sequence[Change], step: float, classes: int, releases: Sequence[float]
) -> tuple[Array, Factors]:
    """The step in which each period starts, and its factors (periods, 1 + releases, classes).

    The first group is the females who were never released; the others were released in each of the
    steps ``releases``. A change holds in the classes that start within its times.
    """
    groups = len(releases) + 1
    spans = np.zeros((len(changes), groups, 2))  # the steps in which each holds for each group
    for span, change in zip(spans, changes, strict=True):
        span[:] = np.ceil(in_classes(change.times, step))
        if change.since_release is not None:
            since = np.add.outer(releases, np.ceil(in_classes(change.since_release, step)))
            span[0], span[1:] = 0, np.clip(since, *span[0])
    starts = np.union1d([0], spans[spans < 1e15])
    factors = np.empty((2, len(starts), groups, classes))
    for period, group in np.ndindex(len(starts), groups):
        holds = (spans[:, group, 0] <= starts[period]) & (starts[period] < spans[:, group, 1])
        factors[:, period, group] = factors_of(list(compress(changes, holds)), step, classes)
    return starts, Factors(*factors)
