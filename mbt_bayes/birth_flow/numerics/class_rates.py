"""The table of rates that a (gamma, lambda, mu) model predicts, with its gradient.

For C classes the result has 2 C + 2 numbers:

- mortality d_c = P(dies in class c | alive at its start); in an open class, the central rate,
  which is one over the remaining life expectancy;
- fertility b_c = E(births in class c | alive at its start);
- sum S_c b_c, the table's net reproduction, and sum S_c w_c (1 - d_c / 2), its life expectancy,
  each over the classes marked in ``layout``, where S is the running product of 1 - d.

``layout`` (3, C) holds each class's index into ``widths`` (-1 if open), and those two marks.
"""

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.birth_flow.numerics.kernels import kernels, kernels_adjoint, usable
from mbt_bayes.birth_flow.numerics.series import series_terms
from mbt_bayes.birth_flow.numerics.stepping import (
    poisson_weights,
    step,
    step_adjoint,
    step_matrix,
    step_matrix_adjoint,
)
from mbt_bayes.numerics.arrays import Array
from mbt_bayes.numerics.forward import padded
from mbt_bayes.numerics.jit import jit
from mbt_bayes.numerics.simd import LANES, fma, load, splat, spread, store, total

Layout = NDArray[np.int32]
KERNEL, IN_REPRODUCTION, IN_EXPECTANCY = range(3)


@jit
def _lifetime(theta: Array, result: Array) -> None:
    """Write the time and the births that remain from each phase to the two rows of ``result``."""
    n = (len(theta) + 1) // 3
    time = births = 0.0
    for i in range(n - 1, -1, -1):
        gamma = theta[i] if i < n - 1 else 0.0
        leaving = gamma + theta[2 * n - 1 + i]
        result[0, i] = time = (1.0 + gamma * time) / leaving
        result[1, i] = births = (theta[n - 1 + i] + gamma * births) / leaving


@jit
def _lifetime_adjoint(theta: Array, result: Array, result_bar: Array, theta_bar: Array) -> None:
    n = (len(theta) + 1) // 3
    for row in range(2):
        carried = 0.0
        for i in range(n):
            gamma = theta[i] if i < n - 1 else 0.0
            u = (result_bar[row, i] + carried) / (gamma + theta[2 * n - 1 + i])
            theta_bar[n - 1 + i] += u * row
            theta_bar[2 * n - 1 + i] -= u * result[row, i]
            if i < n - 1:
                theta_bar[i] += u * (result[row, i + 1] - result[row, i])
            carried = u * gamma


@jit
def _stepping_plan(theta: Array, layout: Layout, widths: Array) -> tuple:
    """What ``stepping`` needs; a shift of 0 if forming the kernels would be cheaper."""
    n, classes = (len(theta) + 1) // 3, layout.shape[1]
    shift, span = 1e-3 / widths.max(), padded(n) + 2 * LANES
    for i in range(n):
        shift = max(shift, theta[2 * n - 1 + i] + (theta[i] if i < n - 1 else 0.0))
    starts, lengths = np.zeros(classes + 1, np.int64), np.zeros(len(widths) + 1, np.int64)
    feasible = usable(theta, widths.max()) and shift * widths.max() < 500
    for k in range(len(widths) * feasible):
        lengths[k] = series_terms(shift * widths[k]) + 2
    for c in range(classes):
        # The first class must reach every phase, so that later ones are accurate in each.
        starts[c + 1] = starts[c] + lengths[layout[KERNEL, c]] + n * (c == 0)
    if not feasible or starts[-1] * (3 * n + 30) > n * n * (
        3 * len(widths) * (n + 30) + 2 * classes
    ):
        return 0.0, starts, np.empty((0, 0)), np.empty((0, 0, 2)), np.empty((0, span))
    weights = np.empty((len(widths), lengths.max() + n, 2))
    for k in range(len(widths)):
        poisson_weights(shift, widths[k], weights[k])
    return shift, starts, step_matrix(theta, shift, span), weights, np.empty((starts[-1], span))


@jit
def predict_table(theta: Array, layout: Layout, widths: Array) -> tuple:
    """Return the table, and the record that its adjoint needs. Unusable rates give NaN."""
    n, classes = (len(theta) + 1) // 3, layout.shape[1]
    w = padded(n)
    # The last row of ``ends``, index -1, serves the open class.
    steps, ends = np.zeros((len(widths), 1, w, w)), np.zeros((len(widths) + 1, 2, w))
    states, sizes, alive = np.zeros((classes + 1, w)), np.ones(classes), np.ones(classes + 1)
    plan, times = _stepping_plan(theta, layout, widths), np.empty((classes, w))
    shift, starts, matrix, weights, tape = plan
    table, record = np.zeros(2 * classes + 2), (steps, ends, states, sizes, alive, plan, times)
    for k in range(len(widths)):
        if not usable(theta, widths[k]):
            return np.full(len(table), np.nan), record
        if shift == 0.0:
            kernels(theta, widths[k], steps[k], ends[k])
    states[0, 0] = 1.0
    for c in range(classes):
        k = layout[KERNEL, c]
        death = births = 0.0
        if k >= 0 and shift > 0.0:
            step(
                matrix,
                weights[k],
                states[c],
                tape[starts[c] : starts[c + 1]],
                states[c + 1],
                times[c],
            )
            for i in range(n):
                death += times[c, i] * theta[2 * n - 1 + i]
                births += times[c, i] * theta[n - 1 + i]
        else:
            if k < 0:
                _lifetime(theta, ends[k])
            for i in range(n):
                death += states[c, i] * ends[k, 0, i]
                births += states[c, i] * ends[k, 1, i]
            for j in range(0, w * (k >= 0), LANES):
                block = splat(0.0)
                for i in range(j + LANES):
                    block = fma(spread(states, c * w + i), load(steps, (k * w + i) * w + j), block)
                store(states, (c + 1) * w + j, block)
        table[c], table[classes + c] = death if k >= 0 else 1.0 / death, births
        if layout[IN_REPRODUCTION, c]:
            table[-2] += alive[c] * births
        alive[c + 1] = alive[c]
        if layout[IN_EXPECTANCY, c]:
            table[-1] += alive[c] * (widths[k] * (1.0 - death / 2) if k >= 0 else death)
            alive[c + 1] *= 1.0 - death
        if c < classes - 1:
            mass = splat(0.0)
            for j in range((c + 1) * w, (c + 2) * w, LANES):
                mass = mass + load(states, j)
            sizes[c] = total(mass)
            for j in range((c + 1) * w, (c + 2) * w, LANES):
                store(states, j, load(states, j) * splat(1.0 / sizes[c]))
    return table, record


@jit
def predict_table_adjoint(
    theta: Array, layout: Layout, widths: Array, table: Array, record: tuple, table_bar: Array
) -> Array:
    """The gradient of sum(table_bar * table); zero if the table is not finite."""
    steps, ends, states, sizes, alive, (shift, starts, matrix, weights, tape), times = record
    n, classes, w = (len(theta) + 1) // 3, layout.shape[1], states.shape[1]
    theta_bar = np.zeros(len(theta))
    for value in table:
        if not np.isfinite(value):
            return theta_bar
    steps_bar, ends_bar = np.zeros(steps.shape), np.zeros(ends.shape)
    state_bar, onward, alive_bar = np.zeros(w), np.zeros(w), 0.0
    matrix_bar, time_bar = np.zeros(matrix.shape), np.zeros(w)
    for c in range(classes - 1, -1, -1):
        k = layout[KERNEL, c]
        death = table[c] if k >= 0 else 1.0 / table[c]
        death_bar = table_bar[c] if k >= 0 else -table_bar[c] * table[c] ** 2
        births_bar = table_bar[classes + c]
        if layout[IN_EXPECTANCY, c]:
            death_bar += alive[c] * (
                table_bar[-1] * (-widths[k] / 2 if k >= 0 else 1.0) - alive_bar
            )
            lived = widths[k] * (1.0 - death / 2) if k >= 0 else death
            alive_bar = alive_bar * (1.0 - death) + table_bar[-1] * lived
        if layout[IN_REPRODUCTION, c]:
            births_bar += table_bar[-2] * alive[c]
            alive_bar += table_bar[-2] * table[classes + c]
        mean = 0.0
        for j in range(n):
            mean += state_bar[j] * states[c + 1, j]
        for j in range(n):
            onward[j] = (state_bar[j] - mean) / sizes[c]
        if k >= 0 and shift > 0.0:
            for i in range(n):
                time_bar[i] = death_bar * theta[2 * n - 1 + i] + births_bar * theta[n - 1 + i]
                theta_bar[n - 1 + i] += births_bar * times[c, i]
                theta_bar[2 * n - 1 + i] += death_bar * times[c, i]
            own = tape[starts[c] : starts[c + 1]]
            state_bar = step_adjoint(matrix, weights[k], own, onward, time_bar, matrix_bar)
            continue
        for i in range(n):
            ends_bar[k, 0, i] += death_bar * states[c, i]
            ends_bar[k, 1, i] += births_bar * states[c, i]
            dot = splat(0.0)
            for j in range(i // LANES * LANES if k >= 0 else w, w, LANES):
                at, u = (k * w + i) * w + j, load(onward, j)
                dot = fma(u, load(steps, at), dot)
                store(steps_bar, at, fma(u, spread(states, c * w + i), load(steps_bar, at)))
            state_bar[i] = total(dot) + death_bar * ends[k, 0, i] + births_bar * ends[k, 1, i]
        if k < 0:
            _lifetime_adjoint(theta, ends[k], ends_bar[k], theta_bar)
    if shift > 0.0:
        step_matrix_adjoint(matrix_bar, shift, theta_bar)
        return theta_bar
    for k in range(len(widths)):
        kernels_adjoint(theta, widths[k], steps_bar[k], ends_bar[k], theta_bar)
    return theta_bar
