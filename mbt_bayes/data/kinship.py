"""Kinship in a large pedigree, by the indirect method of Colleau (2002).

The matrix of relationships is T D T', where T holds the share of its genes that each animal has
from each ancestor, and the diagonal D the Mendelian sampling variances. So one column of it takes
a pass up the pedigree and a pass down, and the matrix itself is never held.
"""

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.jit import jit, lean

_COLUMNS = 32  # computed together


@jit
def kinship_of_pairs(
    mother: NDArray,
    father: NDArray,
    oldest_first: NDArray,
    variance: NDArray,
    first: NDArray,
    second: NDArray,
) -> NDArray:
    """The kinship of ``first[k]`` with ``second[k]``, which is sorted. Parent -1 is unknown."""
    kinship = np.empty(len(first))
    columns = np.empty(len(first), np.int64)
    work = np.zeros((len(mother) + 1, _COLUMNS))  # the last row is the unknown parent's
    needed = np.zeros(len(mother) + 1, np.bool_)
    start = 0
    while start < len(first):
        stop, column = start, -1
        while stop < len(first):
            if stop == start or second[stop] != second[stop - 1]:
                column += 1
            if column == _COLUMNS:
                break
            columns[stop] = column
            work[second[stop], column] = 1.0
            needed[first[stop]] = needed[second[stop]] = True
            stop += 1
        for animal in oldest_first[::-1]:
            if needed[animal]:
                for parent in (mother[animal], father[animal]):
                    if parent >= 0:
                        needed[parent] = True
                        _add(work[parent], 1.0, work[animal], work[-1])
        for animal in oldest_first:
            if needed[animal]:
                _add(work[animal], variance[animal], work[mother[animal]], work[father[animal]])
        for pair in range(start, stop):
            kinship[pair] = work[first[pair], columns[pair]] / 2
        for animal in oldest_first:
            if needed[animal]:
                needed[animal] = False
                work[animal] = 0.0
        start = stop
    return kinship


@lean
def _add(row: NDArray, scale: float, one: NDArray, other: NDArray) -> None:
    """Scale a row, and add the mean of two others to it."""
    for column in range(len(row)):
        row[column] = scale * row[column] + (one[column] + other[column]) / 2
