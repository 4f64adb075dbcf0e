"""The table of rates that a (gamma, lambda, mu) model predicts, with its gradient.

For C classes the result has 2 C + 2 numbers:

- mortality d_c = P(dies in class c | alive at its start); in an open class, the central rate,
  which is one over the remaining life expectancy;
- fertility b_c = E(births in class c | alive at its start);
- sum S_c b_c, the table's net reproduction, and sum S_c w_c (1 - d_c / 2), its life expectancy,
  each over the classes marked in ``layout``, where S is the running product of 1 - d.

``layout`` (3, C) holds each class's index into ``widths`` (-1 if open), and those two marks.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend import internal
from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.forward import padded
from mbt_bayes.backend.jit import jit
from mbt_bayes.backend.simd import LANES, fma, load, splat, spread, store, total
from mbt_bayes.birth_flow.numerics.kernels import kernels, kernels_adjoint, usable
from mbt_bayes.birth_flow.numerics.stepping import (
    Stepping,
    plan_stepping,
    step,
    step_adjoint,
    step_matrix_adjoint,
)
from mbt_bayes.birth_flow.numerics.theta import add_to_rates, phases_in, rates_of

Layout = NDArray[np.int32]
KERNEL, IN_REPRODUCTION, IN_EXPECTANCY = range(3)
_REPRODUCTION, _EXPECTANCY = -2, -1  # where the totals are in the table


class Record(NamedTuple):
    """What ``predict_table`` leaves for its adjoint. Phases are padded to w."""

    steps: Array  # (widths, 1, w, w): P
    ends: Array  # (widths + 1, 2, w): deaths and births by phase; the last is ``_lifetime``
    states: Array  # (C + 1, w): the phase of a female alive at the start of each class
    sizes: Array  # (C,): what the next state was divided by, to sum to 1
    alive: Array  # (C + 1,): S
    times: Array  # (C, w): the time spent in each phase, if stepping
    stepping: Stepping


@internal.jit
def _lifetime(theta: Array, result: Array) -> None:
    """Write the time and the births that remain from each phase to the two rows of ``result``."""
    time = births = 0.0
    for i in range(phases_in(theta) - 1, -1, -1):
        gamma, lam, mu = rates_of(theta, i)
        result[0, i] = time = (1.0 + gamma * time) / (gamma + mu)
        result[1, i] = births = (lam + gamma * births) / (gamma + mu)


@internal.jit
def _lifetime_adjoint(theta: Array, result: Array, result_bar: Array, theta_bar: Array) -> None:
    n = phases_in(theta)
    for row in range(2):
        carried = 0.0
        for i in range(n):
            gamma, _, mu = rates_of(theta, i)
            bar = (result_bar[row, i] + carried) / (gamma + mu)
            here, onward = result[row, i], result[row, min(i + 1, n - 1)]
            add_to_rates(theta_bar, i, bar * (onward - here), bar if row else 0.0, -bar * here)
            carried = bar * gamma


@internal.lean
def _through_kernel(states: Array, c: int, steps: Array, k: int) -> None:
    """states[c + 1] = states[c] P, for the upper triangular P of width k."""
    w = states.shape[1]
    for j in range(0, w, LANES):
        block = splat(0.0)
        for i in range(j + LANES):
            block = fma(spread(states, c * w + i), load(steps, (k * w + i) * w + j), block)
        store(states, (c + 1) * w + j, block)


@internal.lean
def _normalise(states: Array, c: int) -> float:
    """Divide states[c] by its sum, and return that."""
    w, mass = states.shape[1], splat(0.0)
    for j in range(c * w, (c + 1) * w, LANES):
        mass = mass + load(states, j)
    size = total(mass)
    for j in range(c * w, (c + 1) * w, LANES):
        store(states, j, load(states, j) * splat(1.0 / size))
    return size


@jit
def predict_table(theta: Array, layout: Layout, widths: Array) -> tuple:
    """Return the table, and the record that its adjoint needs. Unusable rates give NaN."""
    n, classes = phases_in(theta), layout.shape[1]
    w = padded(n)
    steps, ends = np.zeros((len(widths), 1, w, w)), np.zeros((len(widths) + 1, 2, w))
    states, sizes, alive = np.zeros((classes + 1, w)), np.ones(classes), np.ones(classes + 1)
    stepping, times = plan_stepping(theta, layout[KERNEL], widths), np.empty((classes, w))
    record = Record(steps, ends, states, sizes, alive, times, stepping)
    shift, matrix, weights, tape, starts = stepping
    table = np.zeros(2 * classes + 2)
    for k in range(len(widths)):
        if not usable(theta, widths[k]):
            return np.full(len(table), np.nan), record
        if shift == 0.0:
            kernels(theta, widths[k], steps[k], ends[k], np.bool_(False))
    states[0, 0] = 1.0
    for c in range(classes):
        k = layout[KERNEL, c]
        closed = k >= 0
        death = births = 0.0  # in an open class, ``death`` is the time left until it
        if closed and shift > 0.0:
            own_tape = tape[starts[c] : starts[c + 1]]
            step(matrix, weights[k], states[c], own_tape, states[c + 1], times[c])
            for i in range(n):
                _, lam, mu = rates_of(theta, i)
                death += times[c, i] * mu
                births += times[c, i] * lam
        else:
            if closed:
                _through_kernel(states, c, steps, k)
            else:
                _lifetime(theta, ends[k])
            for i in range(n):
                death += states[c, i] * ends[k, 0, i]
                births += states[c, i] * ends[k, 1, i]
        table[c], table[classes + c] = death if closed else 1.0 / death, births
        if layout[IN_REPRODUCTION, c]:
            table[_REPRODUCTION] += alive[c] * births
        alive[c + 1] = alive[c]
        if layout[IN_EXPECTANCY, c]:
            lived = widths[k] * (1.0 - death / 2) if closed else death
            table[_EXPECTANCY] += alive[c] * lived
            alive[c + 1] *= 1.0 - death
        if c < classes - 1:
            sizes[c] = _normalise(states, c + 1)
    return table, record


@internal.jit
def _totals_adjoint(
    layout: Layout, widths: Array, table: Array, alive: Array, table_bar: Array
) -> Array:
    """The adjoints (2, C) of each class's ``death`` and ``births``, directly and by the totals."""
    classes = layout.shape[1]
    reproduction_bar, expectancy_bar = table_bar[_REPRODUCTION], table_bar[_EXPECTANCY]
    bars, alive_bar = np.empty((2, classes)), 0.0
    for c in range(classes - 1, -1, -1):
        k, births_bar = layout[KERNEL, c], table_bar[classes + c]
        if k >= 0:
            death, death_bar = table[c], table_bar[c]
            lived, lived_slope = widths[k] * (1.0 - death / 2), -widths[k] / 2
        else:
            death, death_bar = 1.0 / table[c], -table_bar[c] * table[c] ** 2
            lived, lived_slope = death, 1.0
        if layout[IN_EXPECTANCY, c]:
            death_bar += alive[c] * (expectancy_bar * lived_slope - alive_bar)
            alive_bar = alive_bar * (1.0 - death) + expectancy_bar * lived
        if layout[IN_REPRODUCTION, c]:
            births_bar += reproduction_bar * alive[c]
            alive_bar += reproduction_bar * table[classes + c]
        bars[0, c], bars[1, c] = death_bar, births_bar
    return bars


@jit
def predict_table_adjoint(
    theta: Array, layout: Layout, widths: Array, table: Array, record: Record, table_bar: Array
) -> Array:
    """The gradient of sum(table_bar * table); zero if the table is not finite."""
    steps, ends, states, sizes, alive, times, stepping = record
    shift, matrix, weights, tape, starts = stepping
    n, w, theta_bar = phases_in(theta), states.shape[1], np.zeros(len(theta))
    for value in table:
        if not np.isfinite(value):
            return theta_bar
    class_bars = _totals_adjoint(layout, widths, table, alive, table_bar)
    steps_bar, ends_bar = np.zeros(steps.shape), np.zeros(ends.shape)
    state_bar, end_bar = np.zeros(w), np.zeros(w)  # of the next state; and before it was normalised
    matrix_bar, time_bar = np.zeros(matrix.shape), np.zeros(w)
    for c in range(layout.shape[1] - 1, -1, -1):
        k, death_bar, births_bar = layout[KERNEL, c], class_bars[0, c], class_bars[1, c]
        closed = k >= 0
        mean = 0.0
        for j in range(n):
            mean += state_bar[j] * states[c + 1, j]
        for j in range(n):
            end_bar[j] = (state_bar[j] - mean) / sizes[c]
        if closed and shift > 0.0:
            for i in range(n):
                _, lam, mu = rates_of(theta, i)
                time_bar[i] = death_bar * mu + births_bar * lam
                add_to_rates(theta_bar, i, 0.0, births_bar * times[c, i], death_bar * times[c, i])
            own_tape = tape[starts[c] : starts[c + 1]]
            state_bar = step_adjoint(matrix, weights[k], own_tape, end_bar, time_bar, matrix_bar)
            continue
        for i in range(n):
            ends_bar[k, 0, i] += death_bar * states[c, i]
            ends_bar[k, 1, i] += births_bar * states[c, i]
            dot = splat(0.0)
            if closed:
                for j in range(i // LANES * LANES, w, LANES):
                    at, u = (k * w + i) * w + j, load(end_bar, j)
                    dot = fma(u, load(steps, at), dot)
                    store(steps_bar, at, fma(u, spread(states, c * w + i), load(steps_bar, at)))
            state_bar[i] = total(dot) + death_bar * ends[k, 0, i] + births_bar * ends[k, 1, i]
        if not closed:
            _lifetime_adjoint(theta, ends[k], ends_bar[k], theta_bar)
    if shift > 0.0:
        step_matrix_adjoint(matrix_bar, shift, theta_bar)
    else:
        for k in range(len(widths)):
            kernels_adjoint(theta, widths[k], steps_bar[k], ends_bar[k], theta_bar, np.empty(0))
    return theta_bar
