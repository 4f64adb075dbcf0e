"""Whether counts and broods can stand beside the lives, or the table, of a fit."""

import numpy as np

from mbt_bayes.core.tables import Data
from mbt_bayes.data.broods import Broods
from mbt_bayes.data.counts import Counts
from mbt_bayes.data.lives import LifeVectors
from mbt_bayes.errors import DataError

_LONGEST_GAP = 5  # years, between the lives and data that reach beyond them


def counts_young(data: Data) -> bool:
    """Whether the data say anything of fertility by themselves."""
    if isinstance(data, LifeVectors):
        return bool(np.any(data.codes >= 0))
    return bool(np.isfinite(data.fertility).any())


def joined(data: Data, counts: Counts | None, broods: Broods | None) -> Data:
    """The data, checked against the others. With no young, they take the broods' sex ratio."""
    for name, given, kind in (("counts", counts, Counts), ("broods", broods, Broods)):
        if not isinstance(given, kind | None):
            raise DataError(f"{name} must come from read_{name}; got {type(given).__name__}.")
        if given is not None and isinstance(data, LifeVectors) and data.years is not None:
            _check_years(name, given.years, data.years[data.observed])
    if counts_young(data) or (counts is None and broods is None):
        return data
    if broods is None:
        raise DataError(
            "Counts need some data on fertility, and these have no counts of young. Give "
            "broods=read_broods(...) (--broods FILE)."
        )
    if not isinstance(data, LifeVectors):
        raise DataError("Broods cannot fill in a table's fertility. Add them to the table instead.")
    same = data.daughter_share == broods.daughter_share
    return data if same else data.replace(daughter_share=broods.daughter_share)


def _check_years(name: str, years: np.ndarray, lived: np.ndarray) -> None:
    """Data may reach beyond the lives, but only in a run of years that meets them."""
    years, lived = (np.unique(part[~np.isnan(part)]).astype(int) for part in (years, lived))
    if not (len(years) and len(lived)):
        return
    inside = (years >= lived[0]) & (years <= lived[-1])
    run = np.cumsum(np.diff(years, prepend=years[0]) > _LONGEST_GAP + 1)
    if len(outside := years[~np.isin(run, run[inside])]):
        span = f"{outside[0]} to {outside[-1]}" if len(outside) > 1 else outside[0]
        raise DataError(
            f"The {name} for {span} are outside the study, whose lives run from {lived[0]} to "
            f"{lived[-1]}. Number the years alike in both files, or leave those {name} out."
        )
