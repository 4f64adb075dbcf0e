"""Families over time when the rates change with age: a grid, refined for each tree as it needs."""

import math
from fractions import Fraction

import numpy as np

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_flow.dynamics.schedule import Schedule, some
from mbt_bayes.birth_flow.numerics import dense
from mbt_bayes.birth_flow.numerics.renewal import march
from mbt_bayes.birth_flow.tree import curves, stable
from mbt_bayes.birth_flow.tree.family import Families, shifts_of
from mbt_bayes.birth_flow.tree.matrices import Matrices

# The relative error allowed before extrapolation, which removes most of it: in y, m and f.
_TOLERANCES = np.array([1.5e-3, 1e-2, 3e-2])[:, None, None, None]
_MOST_HALVINGS = 7
_MOST_WORK = 2e7  # steps times cells, for one tree on one grid
_FIRST_STEPS = 4000  # the most that the coarsest grid takes


def _common_unit(ages: Array) -> float:
    """A length of which all these ages are multiples, if one is not too fine; else the largest."""
    shares = [Fraction(age / ages.max()).limit_denominator(10_000) for age in ages]
    parts = math.lcm(*(share.denominator for share in shares))
    return ages.max() / (parts if parts <= 128 else 1)


def _moment_step(piece: Matrices, shifts: Array, span: float) -> Array:
    """Carries [m, f, alpha m, alpha f] across a span of ages, (trees, 2 n, 2 n + 2)."""
    size, n = piece.d.shape
    generator = np.zeros((size, 2 * n + 2, 2 * n + 2))
    for k, block in enumerate((slice(n), slice(n, 2 * n))):
        generator[:, block, block] = stable.discounted(piece.D, shifts[:, k])
        generator[:, block, 2 * n + k] = piece.births
    generator[:, n : 2 * n, :n] = 2 * piece.D1
    return dense.exponentials(generator, span)[:, : 2 * n]


def _chained(steps: list[Array]) -> Array:
    """One affine step that does the work of several, given from the youngest to the oldest."""
    result = steps[-1]
    for step in reversed(steps[:-1]):
        n = step.shape[1]
        result = step[..., :n] @ result
        result[..., n:] += step[..., n:]
    return result


def _tables(pieces: list[Matrices], spans: Array, u: Array, shifts: Array) -> tuple[Array, Array]:
    """The steps across one kind of cell, which spends ``spans`` in the pieces."""
    crossed = [(piece, span) for piece, span in zip(pieces, spans, strict=True) if span > 0]
    persistence = [
        _chained([stable.carry(p.D - at[:, None, None] * p.D1, p.births, s) for p, s in crossed])
        for at in u.T
    ]
    return np.stack(persistence, 1), _chained([_moment_step(p, shifts, s) for p, s in crossed])


def _on_grid(
    schedule: Schedule, shifts: Array, h: float, times: Array, ages: Array, phases: Array
) -> Array:
    """y, m and f with one step h: (3, trees, times, ages)."""
    starts = (schedule.starts / h).round(9)
    cells = np.arange(max(math.ceil(starts[-1]), 1) + 1)[:, None]
    shares = np.diff(np.clip(np.append(starts, np.inf) - cells, 0, 1), axis=1)
    first = np.flatnonzero(np.r_[True, (shares[1:] != shares[:-1]).any(1), True])
    place = np.minimum(ages / h, len(cells) - 1)
    below, above = np.floor(place).astype(np.int64), place % 1
    read = np.concatenate([below, below + 1])
    step, late = np.floor(times / h).astype(np.int64), (times / h % 1)[:, None, None]
    path = np.empty((step.max() + 2, 3, len(read)))
    result = np.empty((len(shifts), len(times), 3, len(ages)))
    stretch = np.max([h * piece.births.max(-1) for piece in schedule.pieces], axis=0) + 1e-3
    counts = 5 + np.ceil(4 * np.log1p(stretch)).astype(int)
    for count in np.unique(counts):
        chosen = np.flatnonzero(counts == count)
        pieces = [some(piece, chosen) for piece in schedule.pieces]
        spacing = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
        nodes = np.log1p(stretch[chosen, None]) * spacing
        u = np.expm1(nodes) / stretch[chosen, None]
        tables = [_tables(pieces, h * shares[cell], u, shifts[chosen]) for cell in first[:-1]]
        persistence, moments = (np.stack(part, axis=-3) for part in zip(*tables, strict=True))
        for k, b in enumerate(chosen):
            readings = np.concatenate([phases[b] * share[:, None] for share in (1 - above, above)])
            fading = (2 * shifts[b, 0] - shifts[b, 1]) * h
            tree = (pieces[0].alpha[k], persistence[k], nodes[k], stretch[b], moments[k], fading)
            march(*tree, first, readings, read, path)
            at = (1 - late) * path[step] + late * path[step + 1]
            result[b] = at[..., : len(ages)] + at[..., len(ages) :]
    return np.moveaxis(result, 2, 0)


def families(
    schedule: Schedule, growth: Array, times: Array, ages: Array, phases: Array
) -> tuple[Families, Array]:
    """The families of females of each age, and each tree's relative error in their persistence.

    The step is halved until two grids agree, and Richardson's extrapolation joins the last two.
    """
    end, oldest = times.max(), schedule.starts[-1]
    shifts = shifts_of(np.maximum(growth, -30 / end))
    unit = _common_unit(np.append(schedule.starts, ages[ages < oldest]))
    pace = np.fmax(np.abs(shifts[:, 0]), 2 / curves.generation_time(schedule.pieces[0]))
    longest = np.maximum(np.minimum(0.5 / np.maximum(pace, 2 / end), unit), end / _FIRST_STEPS)
    level = np.ceil(np.log2(unit / longest) - 1e-9).astype(int)
    best = np.full((3, len(growth), len(times), len(ages)), np.nan)
    coarse, error = best.copy(), np.full(len(growth), np.inf)
    unsettled = np.ones(len(growth), bool)
    for halvings in range(_MOST_HALVINGS + 1):
        for start in np.unique(level[unsettled]):
            h, chosen = unit / 2.0 ** (start + halvings), unsettled & (level == start)
            if halvings > 1 and (end / h) * (oldest / h + 20) > _MOST_WORK:
                continue
            part = Schedule(schedule.starts, [some(piece, chosen) for piece in schedule.pieces])
            fine = _on_grid(part, shifts[chosen], h, times, ages, phases[chosen])
            correction = (fine - coarse[:, chosen]) / 3
            relative = np.abs(correction) / (np.abs(fine) + 1e-3)
            best[:, chosen], coarse[:, chosen] = fine + correction, fine
            error[chosen] = relative[0].max((1, 2))
            unsettled[chosen] = ~(relative <= _TOLERANCES).all((0, 2, 3))
    return Families(np.clip(best[0], 0, 1), best[1], best[2], shifts), error
