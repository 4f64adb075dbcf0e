"""Exact ages at birth and death: the limit of life vectors as their classes narrow."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_flow.numerics.event_times import BIRTH, DEATH, NOTHING, UNWATCHED
from mbt_bayes.birth_flow.numerics.objective import TimesProblem
from mbt_bayes.birth_flow.tree.mbt import MBT
from mbt_bayes.core.arguments import checked_width, non_negative
from mbt_bayes.core.bands import resolve_seed
from mbt_bayes.data.limits import MAX_CELLS, MAX_CLASSES
from mbt_bayes.data.lives import DEAD, UNKNOWN, LifeVectors
from mbt_bayes.data.rates import checked_share
from mbt_bayes.errors import DataError, DataWarning, whole_number

_SLACK = 1e-9  # of a class: an age this near its edge is on the edge


@dataclass(frozen=True, init=False, eq=False, repr=False)
class EventTimes:
    """The exact ages at which females gave birth and died, for :func:`fit_mle`.

    Parameters
    ----------
    births
        One sequence a female: her age at each birth, in ``time_unit``.
    end
        Each female's age at death, or when she was last seen alive.
    died
        Whether ``end`` is a death: one value, or one a female.
    entry
        Age at first sight. Her likelihood is conditional on reaching it.
    daughter_share, time_unit, label
        As for :class:`LifeVectors`.
    """

    births: tuple[Array, ...]
    end: Array
    died: NDArray[np.bool_]
    entry: Array
    daughter_share: float
    time_unit: str
    label: str

    def __init__(
        self,
        births: Iterable[Sequence[float]],
        end: ArrayLike,
        *,
        died: ArrayLike = True,
        entry: ArrayLike = 0.0,
        daughter_share: float = 1.0,
        time_unit: str = "years",
        label: str = "",
    ) -> None:
        rows = births if isinstance(births, Iterable) else ()
        ages = [non_negative("An age at giving birth", row) for row in rows]
        if not ages or any(row.ndim != 1 for row in ages):
            raise DataError("births must hold one list of ages a female, such as [[1.2, 2], []].")
        columns = {}
        for name, values in {"end": end, "died": died, "entry": entry}.items():
            column = non_negative(name, values)
            if column.shape not in ((), (len(ages),)):
                raise DataError(f"{name} must be one value, or one for each of {len(ages)} lives.")
            columns[name] = np.full(len(ages), column)
        if not np.isin(columns["died"], (0, 1)).all():
            raise DataError("died must be true or false.")
        watched = zip(ages, columns["entry"], columns["end"], strict=True)
        for index, (row, first, last) in enumerate(watched):
            if not first < last or np.any((row < first) | (row > last)):
                raise DataError(
                    f"The life at index {index} must end after its entry, with every birth in "
                    f"between; got entry {first:g}, end {last:g} and births at {row.tolist()}."
                )
        vars(self).update(
            columns,
            births=tuple(map(np.sort, ages)),
            died=columns["died"].astype(bool),
            daughter_share=checked_share(daughter_share),
            time_unit=time_unit,
            label=label,
        )

    @classmethod
    def simulate(cls, tree: MBT, size: int, horizon: float, seed: int | None = None) -> EventTimes:
        """Follow ``size`` newborns of one tree to their death, or to the age ``horizon``."""
        if not isinstance(tree, MBT):
            raise DataError("Only a tree of birth flow, an MBT, gives the exact times of births.")
        if tree.shape:
            raise DataError("simulate needs one tree; pick it from a batch, as in trees[0].")
        if not 0 < horizon < np.inf:
            raise DataError(f"horizon must be a positive age; got {horizon!r}.")
        size, n = whole_number("size", size), tree.phases
        if size * tree.fertility(0.0, horizon) > MAX_CELLS:
            raise DataError(f"{size:,} such lives would hold more than {MAX_CELLS:,} births.")
        rng = np.random.default_rng(resolve_seed(seed))
        rates = np.column_stack([np.maximum(tree.D0, 0), tree.D1, tree.d]).cumsum(1)
        phase, age = rng.choice(n, size, p=tree.alpha), np.zeros(size)
        births: list[list[float]] = [[] for _ in range(size)]
        alive = np.arange(size)
        while len(alive):
            total = np.maximum(rates[phase[alive], -1], 1e-300)
            age[alive] += rng.exponential(1 / total)
            marks = rng.random(len(alive)) * total
            event = np.sum(rates[phase[alive]] < marks[:, None], axis=1)
            going = (age[alive] < horizon) & (event < 2 * n)
            alive, event = alive[going], event[going]
            for who in alive[event >= n]:
                births[who].append(age[who])
            phase[alive] = event % n
        end, share = np.minimum(age, horizon), tree.daughter_share
        return cls(births, end, died=age < horizon, daughter_share=share, label="simulated")

    def to_lives(self, width: float | None = None) -> LifeVectors:
        """The same females, counted in age classes.

        A class in which she entered, or was censored, part of the way through is left out.

        Parameters
        ----------
        width
            In ``time_unit``. By default the power of ten that gives from 4 to 40 classes.
        """
        oldest = self.end.max()
        default = 10.0 ** np.floor(np.log10(oldest / 4))
        step = float(checked_width(default if width is None else width, ()))
        if oldest / step > MAX_CLASSES:
            raise DataError(f"A width of {step:g} gives more than {MAX_CLASSES:,} classes.")
        first = np.ceil(self.entry / step - _SLACK).astype(int)
        reached = np.maximum(np.ceil(self.end / step - _SLACK), 1)
        classes = np.where(self.died, reached, np.floor(self.end / step + _SLACK)).astype(int)
        kept, vectors = np.flatnonzero(classes > first), []
        if not len(kept):
            raise DataError(f"No female was watched through a whole class of width {step:g}.")
        for i in kept:
            index = np.minimum(self.births[i] / step + _SLACK, reached[i] - 1).astype(int)
            counts = np.bincount(index, minlength=classes[i])[first[i] : classes[i]]
            vectors.append([*[UNKNOWN] * first[i], *counts, DEAD if self.died[i] else UNKNOWN])
        names = ("daughter_share", "time_unit", "label")
        shared = {name: getattr(self, name) for name in names}
        return LifeVectors(vectors, step, first[kept] * step, ids=kept + 1, **shared)

    def __len__(self) -> int:
        return len(self.end)

    def __repr__(self) -> str:
        births = sum(map(len, self.births))
        return f"<EventTimes {len(self):,} lives; {self.died.sum():,} died; {births:,} offspring>"


def times_problem(times: EventTimes) -> TimesProblem:
    """One chain a life, less one for survival to each age of entry."""
    gaps, kinds = [], []
    for births, first, last, died in zip(
        times.births, times.entry, times.end, times.died, strict=True
    ):
        gaps.append(np.diff([0.0, first, *births, last]))
        kinds.append([UNWATCHED, *[BIRTH] * len(births), DEATH if died else NOTHING])
    if ties := sum(np.sum(row[1:] == 0) for row in gaps if len(row) > 2):
        warnings.warn(
            f"{ties:,} births are at the very age of another event of the same female. The model "
            "has no simultaneous events, and may spend a phase imitating them: count litters or "
            "rounded ages in classes, with to_lives(width).",
            DataWarning,
            stacklevel=3,
        )
    entries, counts = np.unique(times.entry, return_counts=True)
    lengths = [*map(len, gaps), *[1] * len(entries)]
    return TimesProblem(
        np.cumsum([0, *lengths]),
        np.concatenate([*gaps, entries]),
        np.concatenate([*kinds, [UNWATCHED] * len(entries)]).astype(np.int8),
        np.concatenate([np.ones(len(times)), -counts]),
    )
