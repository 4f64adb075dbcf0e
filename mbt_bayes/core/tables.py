"""What every fit takes from its data: the observed rates by class, and their weights."""

import warnings

import numpy as np
from numpy.typing import NDArray

from mbt_bayes.backend.arrays import Array
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.data.rates import GlobalRates
from mbt_bayes.errors import DataError, DataWarning

Layout = NDArray[np.int32]
KERNEL, IN_REPRODUCTION, IN_EXPECTANCY = range(3)  # the rows of a layout

Data = LifeVectors | GlobalRates


def check_data(data: object, consequence: str = "") -> None:
    """Refuse what is not data, and warn of any ``consequence`` if a kind of event is absent.

    What follows when no young were counted at all depends on the life cycle, so it is a caveat.
    """
    if not isinstance(data, LifeVectors | GlobalRates):
        raise DataError(
            f"data must be LifeVectors or GlobalRates; got {type(data).__name__}. Read a file or a "
            "DataFrame with read_life_vectors or read_rates."
        )
    rates = data.to_rates()
    kinds = [("deaths", "mortality", np.append(rates.mortality, rates.open_rate))]
    if np.isfinite(rates.fertility).any():
        kinds.append(("births", "fertility", rates.fertility))
    for events, curve, values in kinds:
        if consequence and not np.any(values > 0):
            message = f"The data hold no {events}, so {consequence.format(curve=curve)}."
            warnings.warn(message, DataWarning, stacklevel=3)


def hazards(rates: GlobalRates) -> Array:
    """The constant death rate that gives each class's mortality; NaN where that is unknown."""
    closed = -np.log1p(-np.minimum(rates.mortality, 0.99)) / rates.widths
    return np.where(np.isinf(rates.widths), rates.open_rate, closed)


def observed_survival(rates: GlobalRates) -> Array:
    """The paper's weights: survival to the start of each class, from the first with data.

    An unknown mortality is bridged from the classes on either side, not taken for zero.
    """
    hazard = hazards(rates)
    known = np.isfinite(hazard)
    if not known.any():
        return np.ones(len(rates))
    bridged = np.interp(rates.ages, rates.ages[known], hazard[known])[:-1] * rates.widths[:-1]
    surviving = np.where(known[:-1], 1 - rates.mortality[:-1], np.exp(-bridged))
    surviving[: np.argmax(known | np.isfinite(rates.fertility))] = 1.0
    return np.cumprod(np.append(1.0, surviving))


def class_weights(rates: GlobalRates, weights: str) -> Array:
    """A weight for each mortality and then each fertility: "survival" or "at_risk"."""
    if weights == "survival":
        return np.tile(observed_survival(rates), 2)
    if weights != "at_risk":
        raise DataError(f'weights must be "survival" or "at_risk"; got {weights!r}.')
    animals = np.concatenate([rates.at_risk, rates.fertility_at_risk])
    if np.any(np.isnan(animals) & np.isfinite([*rates.mortality, *rates.fertility])):
        raise DataError('weights="at_risk" needs the number at risk in every class with a rate.')
    return np.nan_to_num(animals)


def table_layout(rates: GlobalRates) -> tuple[Layout, Array]:
    """The layout and the widths that ``predict_table`` takes.

    Survival is known through the first run of classes with a known mortality, so the table's
    own R0 and life expectancy are sums over that run.
    """
    closed = np.isfinite(rates.widths)
    _, sample, kind = np.unique(
        np.log(rates.widths[closed]).round(12), return_index=True, return_inverse=True
    )
    known = np.isfinite(hazards(rates))
    run = known & (np.cumsum(np.diff(known, prepend=False)) == 1)
    reached = run | np.append(False, run[:-1])
    layout = [np.append(kind, [-1] * np.sum(~closed)), reached & np.isfinite(rates.fertility), run]
    return np.array(layout, np.int32), rates.widths[closed][sample]


def observed_table(rates: GlobalRates) -> Array:
    """Mortality and then fertility, in the order of ``predict_table``, without its two totals."""
    mortality = np.where(np.isinf(rates.widths), rates.open_rate, rates.mortality)
    return np.concatenate([mortality, rates.fertility])


PRIOR_DECIDES = "the prior decides the {curve} curve"
