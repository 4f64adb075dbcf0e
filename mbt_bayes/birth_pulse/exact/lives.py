"""Individual lives under rates by age: their kernels, their likelihood and their simulation."""

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.backend.entry_points import forward_pass
from mbt_bayes.backend.plan import Plan, make_plan
from mbt_bayes.birth_pulse.exact.schedule import Schedule
from mbt_bayes.birth_pulse.exact.transitions import DIED
from mbt_bayes.birth_pulse.litters import Index, pick
from mbt_bayes.core.lives import OUTSIDE
from mbt_bayes.data.lives import DEAD, UNKNOWN, LifeVectors
from mbt_bayes.simulation.life import RESTING


def kernel_stack(schedule: Schedule, classes: slice, counts: Index) -> tuple[Array, Array]:
    """P(k) (trees, classes, counts + 1, 2, 2) and p(k); the last slot is for any count."""
    Pk, pk = schedule.transitions.part(classes).kernels(counts)
    steps = np.concatenate([Pk, schedule.life.steps[classes, None]], axis=1)
    ends = np.concatenate([pk, schedule.life.leaks[classes, None]], axis=1)
    return np.moveaxis(steps, -1, 0), np.moveaxis(ends, -1, 0)


def plan_by_class(lives: LifeVectors, classes: int) -> tuple[Plan, Index]:
    """A plan with a kernel for each age class, and the counts that its slots stand for.

    Only counts that occur get a slot, so that a few large litters cost little.
    """
    counts = np.union1d(lives.codes[lives.codes >= 0], [0]).astype(np.intp)
    codes = np.where(lives.codes >= 0, np.searchsorted(counts, lives.codes), lives.codes)
    # A plan has a kernel for each distinct width, so each class is given one of its own.
    labels = np.minimum(np.arange(len(lives.widths)) + 1.0, classes)
    return make_plan(codes, lives.offsets, lives.entry_class, labels)[0], counts


def log_likelihood(schedule: Schedule, plan: Plan, counts: Index, classes: int) -> Array:
    """(lives, trees), for a plan of lives that span so many classes."""
    steps, ends = kernel_stack(schedule, slice(classes), counts)
    by_tree = [
        forward_pass(np.eye(2)[RESTING], P.reshape(-1, 2, 2).copy(), p.reshape(-1, 2).copy(), plan)
        for P, p in zip(steps, ends, strict=True)
    ]
    return np.array(by_tree).T


def redraw(
    schedule: Schedule, windows: NDArray[np.int32], entry: Index, rng: np.random.Generator
) -> NDArray[np.int32]:
    """A life for each row of ``windows``, from the first tree, given survival to its ``entry``.

    A window is the vector of a female who does not die, as ``windows_of`` describes.
    """
    lives, tree = windows.copy(), np.zeros(len(windows), np.intp)
    phase = pick(schedule.life.at(np.arange(entry.max() + 1)).phases[entry, :, tree], rng)
    alive = np.arange(len(lives))
    for age in range(windows.shape[1] - 1):
        counted, followed = windows[alive, age] >= 0, windows[alive, age + 1] != OUTSIDE
        alive = alive[counted | followed]
        if len(alive) == 0:
            break
        who = alive[entry[alive] <= age]
        listed = min(age, schedule.life.last)
        count, phase[who] = schedule.transitions.draw(listed, phase[who], tree[who], rng)
        lives[who, age] = np.where(windows[who, age] >= 0, np.minimum(count, 2**31 - 1), UNKNOWN)
        dead = who[phase[who] == DIED]
        lives[dead, age + 1] = np.where(windows[dead, age + 1] == OUTSIDE, OUTSIDE, DEAD)
        lives[dead, age + 2 :] = OUTSIDE
        alive = alive[phase[alive] != DIED]
    return lives
