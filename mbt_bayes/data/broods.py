"""Sizes of broods or litters that are linked to no female."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
import pandas as pd

from mbt_bayes.data.counts import column_of
from mbt_bayes.data.limits import MAX_COUNT
from mbt_bayes.data.rates import checked_share
from mbt_bayes.errors import DataError

_ENOUGH = 20  # degrees of freedom, from which the dispersion is estimated
_LEAST_DISPERSION = 0.05


@dataclass(frozen=True, eq=False)
class Broods:
    """Young by year and mother's age, from :func:`read_broods`.

    Each row holds the ``young`` of so many ``broods``: one, or a year's total. ``years`` and
    ``ages`` are NaN where unknown. ``failures`` says whether females with no young are included.
    """

    years: np.ndarray
    ages: np.ndarray
    broods: np.ndarray
    young: np.ndarray
    _: KW_ONLY
    daughter_share: float = 0.5
    failures: bool = True
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        young = column_of("young", self.young)
        for name in ("years", "ages", "broods"):
            vars(self)[name] = column_of(name, getattr(self, name), len(young))
        vars(self).update(
            young=young, daughter_share=checked_share(self.daughter_share), notes=tuple(self.notes)
        )
        if not len(young):
            raise DataError("There are no broods.")
        if not np.all((self.broods > 0) & (young >= 0) & (young <= MAX_COUNT * self.broods)):
            raise DataError(f"Each row needs at least one brood, of 0 to {MAX_COUNT:,} young.")
        if not young.any():
            raise DataError("No brood has any young, so there is no fertility to estimate.")
        if not self.failures and np.any(young < self.broods):
            raise DataError("With failures=False every brood has young, but some here have none.")

    @property
    def table(self) -> pd.DataFrame:
        """The totals: a row for each year and age, with its broods and young."""
        return self._rows.groupby(["year", "age"], dropna=False).sum().reset_index()

    @property
    def _rows(self) -> pd.DataFrame:
        columns = {"year": self.years, "age": self.ages, "broods": self.broods, "young": self.young}
        return pd.DataFrame(columns)

    @property
    def dispersion(self) -> float | None:
        """Variance over mean among single broods of one year and age; None if they are too few."""
        single = self._rows[self.broods == 1]
        groups = single.groupby(["year", "age"], dropna=False).young
        mean = groups.transform("mean")
        freedom = (mean > 0).sum() - (groups.mean() > 0).sum()
        if freedom < _ENOUGH:
            return None
        return max(float(((single.young - mean) ** 2 / mean).sum() / freedom), _LEAST_DISPERSION)

    def until(self, year: int) -> Broods:
        """The broods before a year."""
        if np.isnan(self.years).any():
            raise DataError(f"Some broods have no year, so those before {year} cannot be told.")
        early = self.years < year
        columns = ("years", "ages", "broods", "young")
        return replace(self, **{name: getattr(self, name)[early] for name in columns})

    def __len__(self) -> int:
        return int(self.broods.sum())

    def __repr__(self) -> str:
        return f"<{len(self):,} broods, with {self.young.sum() / len(self):.3g} young on average>"
