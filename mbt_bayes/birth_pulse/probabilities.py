"""Birth pulse's rates from probabilities that a user types in."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit

from mbt_bayes.backend.arrays import Array
from mbt_bayes.birth_pulse.litters import Litters
from mbt_bayes.birth_pulse.mean_year import DEATH
from mbt_bayes.birth_pulse.rates import PulseRates
from mbt_bayes.core.arguments import within
from mbt_bayes.data.limits import MAX_COUNT
from mbt_bayes.errors import DataError


def _checked_sizes(litter_sizes: ArrayLike, litter: ArrayLike) -> Array:
    if np.any(np.asarray(litter) != 1):
        raise DataError("Give either litter, the mean, or litter_sizes, the whole distribution.")
    sizes = np.atleast_1d(within("litter_sizes", litter_sizes, 0, 1))
    totals = sizes.sum(-1, keepdims=True)
    if np.any(np.abs(totals - 1) > 0.015):  # three rounded thirds will do
        raise DataError(
            "litter_sizes are the probabilities of 1, 2, 3, ... young for a female who breeds, so "
            f"they must add up to 1; got {totals.flat[np.abs(totals - 1).argmax()]:g}."
        )
    return sizes / totals


def checked_rates(
    mortality: ArrayLike,
    breeding: ArrayLike,
    litter: ArrayLike,
    litter_sizes: ArrayLike | None,
    regularity: ArrayLike,
    early: ArrayLike,
    memory: ArrayLike,
    rest: ArrayLike,
) -> tuple[tuple[int, ...], PulseRates]:
    """The shape of the batch, and its rates. See ``PulseTrees.from_probabilities``."""
    sizes = None if litter_sizes is None else _checked_sizes(litter_sizes, litter)
    by_class = (
        np.atleast_1d(within("mortality", mortality, 0, 1)),
        within("breeding", breeding, 0, 1),
        within("litter", litter, 1, MAX_COUNT) if sizes is None else sizes[..., 0],
    )
    by_tree = (
        within("regularity", regularity, 1e-3, 1e6),
        within("early", early, 0, 1),
        within("memory", memory, -100, 100),
        within("rest", rest, 0, 1),
    )
    try:
        full = np.broadcast_arrays(*by_class, *(values[..., None] for values in by_tree))
        flat = [values.reshape(-1, values.shape[-1]).copy() for values in full]
    except ValueError as error:
        shapes = ", ".join(str(values.shape) for values in by_class)
        raise DataError(
            "mortality, breeding and litter need one value for each of the same age classes, "
            f"or one for all; the others, one for each tree. Their shapes are {shapes}."
        ) from error
    dies, breeds, mean_litter = flat[:3]
    shape, before, remembered, rests = (values[:, 0] for values in flat[3:])
    with np.errstate(divide="ignore"):  # probabilities of 0 and 1 are allowed
        log_hazard = DEATH.to_scale(dies)
        if sizes is not None:
            most = sizes.shape[-1]
            listed = np.broadcast_to(sizes, (*full[0].shape, most)).reshape(*dies.shape, most)
            litters = Litters("listed", most, np.zeros_like(dies), shape, listed)
        elif np.all(mean_litter == 1):
            litters = Litters("single", 1, np.zeros_like(dies), shape)
        else:
            litters = Litters("wide", MAX_COUNT, np.log(mean_litter - 1), shape)
    return full[0].shape[:-1], PulseRates(
        log_hazard, logit(breeds), litters, before, remembered, rests
    )
