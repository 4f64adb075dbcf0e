"""From the table of animals and events to life vectors: the one cutting into age classes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.data.arrays import Integers, Mask
from mbt_bayes.data.histories import DEAD, MISSED, SEEN, UNKNOWN, UNSURVEYED
from mbt_bayes.data.limits import MAX_CELLS, MAX_COUNT
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import DataError
from mbt_bayes.io.report import quoted
from mbt_bayes.io.study.events import Kind, Study
from mbt_bayes.io.tables.classes import class_from, class_of, edges_of, time_unit


def cut(study: Study) -> LifeVectors:
    """Lay out the lives of ``study.included``, which loses those that span no class."""
    table, edges = study.table, edges_of(study.width)
    entry, last, dead = _spans(study)
    kept = study.included
    lengths = np.where(kept, last + 1 + dead, 0)
    if lengths.sum() > MAX_CELLS:
        raise DataError(
            f"The lives span {lengths.sum():,} classes in all, over the limit of {MAX_CELLS:,}. "
            "Use wider classes."
        )
    offsets = np.append(0, np.cumsum(lengths))
    events = study.events
    position = class_of(events.age, edges)
    inside = kept[events.animal] & (position >= entry[events.animal])
    inside &= position <= last[events.animal]
    place = np.where(inside, offsets[events.animal] + position, -1)
    codes = _counts(study, offsets, place, entry, last + dead)
    codes[offsets[1:][kept & dead] - 1] = DEAD
    sightings = None
    if not study.always_found:
        sightings = np.full(len(codes), UNSURVEYED, np.int8)
        for kind, state in ((Kind.MISSED, MISSED), (Kind.SEEN, SEEN)):
            sightings[place[inside & (events.kind == kind)]] = state
    table.raise_faults()
    if not kept.any():
        raise DataError("\n".join([f"No lives are left in {table.name}.", *table.report.notes]))
    return LifeVectors.from_flat(
        codes,
        np.append(0, offsets[1:][kept]),
        width=study.width,
        entry=edges[entry[kept]],
        entry_max=edges[entry[kept]] + study.age_doubt[kept],
        ids=study.ids[kept],
        time_unit=time_unit(table),
        birth_years=None if np.isnan(study.born[kept]).all() else study.born[kept],
        sightings=sightings,
    )


def _spans(study: Study) -> tuple[Integers, Integers, Mask]:
    """Each animal's class of entry, the last that she began alive, and whether she died in it."""
    table, edges = study.table, edges_of(study.width)
    # Entering at the next birthday keeps out the time in which she could not have been seen to die.
    entry = class_from(np.maximum(study.entered, np.nan_to_num(study.start)), edges)
    died_in, dead = class_of(study.died, edges), study.included & (study.died < study.end)
    cut_short = dead & np.isfinite(study.end) & (died_in >= class_of(study.end, edges))
    cut_short &= died_in < len(edges) - 1
    if cut_short.any():
        table.report.warn(
            f"The deaths on {study.where(cut_short)} are in classes that the study's end cuts "
            "short. Survival of such a class cannot be seen, so these lives are censored at its "
            "start."
        )
    dead &= ~cut_short
    stop = np.fmin(study.left, study.end)
    last = np.where(dead, died_in, class_of(stop, edges))
    beyond = study.included & np.where(dead, last >= len(edges) - 1, stop > edges[-1] * (1 + 1e-9))
    limit = "the widths given" if isinstance(study.width, Sequence) else "the class limit"
    table.fault(
        beyond, lambda i: f"the life of {quoted(study.ids[i])} goes beyond {limit}", study.row
    )
    unseen = study.included & ~beyond & (last < entry)
    if unseen.any():
        table.report.warn(
            f"{unseen.sum():,} animal(s) are never seen, or were not watched at the start of any "
            f"class, and their lives are left out: {study.where(unseen)}."
        )
    study.included &= ~beyond & ~unseen
    return entry, last, dead


def _counts(
    study: Study, offsets: Integers, place: Integers, entry: Integers, stop: Integers
) -> NDArray[np.int32]:
    """The young in each class of the vectors; ``place`` is that of each event, or -1."""
    table, edges, events = study.table, edges_of(study.width), study.events
    counts = np.full(offsets[-1], np.nan)
    if np.isfinite(study.recorded_from).any():
        # Births are all known only in the classes that she was watched throughout, or died in.
        owner = np.repeat(np.arange(len(entry)), np.diff(offsets))
        position = np.arange(offsets[-1]) - offsets[owner]
        first = np.maximum(entry, class_from(study.recorded_from, edges))
        left_in = class_of(study.left, edges)
        stop = np.where(left_in < class_of(study.died, edges), np.minimum(stop, left_in), stop)
        watched = (position >= first[owner]) & (position < stop[owner])
        born = (events.kind == Kind.BRED) & study.included[events.animal]
        counts[watched] = np.bincount(place[born & (place >= 0)], minlength=len(counts))[watched]
        if unused := np.sum(born) - int(counts[watched].sum()):
            table.report.note(
                f"{unused:,} birth(s) fall in classes that were not wholly watched, whose counts "
                "are unknown."
            )
        many = counts > MAX_COUNT
        table.fault(
            many, lambda i: f"she has over {MAX_COUNT:,} young in a class", study.row[owner]
        )
        counts[many] = np.nan
    counted = (events.kind == Kind.COUNTED) & (place >= 0)
    counts[place[counted]] = events.young[counted]
    return np.nan_to_num(counts, nan=UNKNOWN).astype(np.int32)
