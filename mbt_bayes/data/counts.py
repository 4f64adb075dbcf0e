"""Yearly counts of a population."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mbt_bayes.errors import DataError

Counted = Literal["females", "pairs", "breeders", "both"]
Error = Literal["normal", "poisson", "lognormal", "exact"]
FEWEST_COUNTS = 3
_LONGEST = 500  # years from the first count to the last
_GREATEST = 1e9
_WHO = {"pairs": "pairs", "breeders": "females with young", "both": "animals"}


def column_of(name: str, values: ArrayLike, length: int | None = None) -> np.ndarray:
    """A read-only vector of floats, or an error that names it."""
    try:
        column = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be numbers ({error}).") from error
    if column.ndim != 1 or len(column) != (len(column) if length is None else length):
        raise DataError(f"{name} must be a list of numbers, with one for each row.")
    column.flags.writeable = False
    return column


@dataclass(frozen=True, eq=False)
class Counts:
    """The number of animals counted in each year, from :func:`read_counts`.

    ``years`` and ``values`` hold the years that have a count, in order. The other attributes are
    the reader's arguments, and its ``notes`` on how the file was understood.
    """

    years: np.ndarray
    values: np.ndarray
    _: KW_ONLY
    of: Counted = "females"
    from_age: int = 1
    when: float = 0.0
    error: Error = "normal"
    same_animals: bool | None = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        years = column_of("The years", self.years)
        values = column_of("The counts", self.values, len(years))
        self._check_options()
        if not np.all(np.isfinite(years) & (years == np.round(years))):
            raise DataError("The years of the counts must be whole numbers.")
        series = pd.Series(values, years.astype(np.int64)).sort_index()
        self._check_values(series)
        series = series.dropna()
        vars(self).update(
            years=series.index.to_numpy(),
            values=series.to_numpy(),
            from_age=int(self.from_age),
            when=float(self.when),
            notes=tuple(self.notes),
        )

    def _check_options(self) -> None:
        for name, kind in (("of", Counted), ("error", Error)):
            if getattr(self, name) not in get_args(kind):
                raise DataError(f"{name} is one of {get_args(kind)}; got {getattr(self, name)!r}.")
        if not (isinstance(self.from_age, Real) and self.from_age in range(100)):
            raise DataError(f"from_age must be a whole number of years; got {self.from_age!r}.")
        if not (isinstance(self.when, Real) and 0 <= float(self.when) < 1):
            raise DataError(
                "when is the share of a year from the births to the count, from 0 to below 1, such "
                f"as 0.25 for three months; got {self.when!r}."
            )
        if self.of == "breeders" and self.when:
            raise DataError("Breeders are counted as they breed, so when does not apply.")
        if self.same_animals not in (None, True, False):
            raise DataError(f"same_animals must be True, False or None; got {self.same_animals!r}.")

    def _check_values(self, counts: pd.Series) -> None:
        known = counts.dropna()
        faults = {
            "repeat a year. Give one total a year, for one population": counts.index.duplicated(),
            "are negative. Leave a missing count empty": counts < 0,
            f"are above the limit of {_GREATEST:,.0f}": counts > _GREATEST,
        }
        if self.error == "lognormal":
            faults['are 0, which log-normal error cannot give. Use error="poisson"'] = counts == 0
        # An estimate from a survey may have decimals; a small number with them is a density.
        if self.error in ("exact", "poisson") or known.median() < 20:
            faults[
                "are not whole numbers, so they look like a density or an index. Demographic "
                "chance depends on the number of animals: multiply by the area, and round"
            ] = counts % 1 > 0
        for fault, bad in faults.items():
            if bad.any():
                years = ", ".join(map(str, counts.index[bad].unique()[:8]))
                raise DataError(f"The counts for {years} {fault}.")
        if len(known) < FEWEST_COUNTS:
            raise DataError(f"A fit needs counts for {FEWEST_COUNTS} years; got {len(known)}.")
        if not known.any():
            raise DataError("Every count is 0, so there is no population to fit.")
        if known.index[-1] - known.index[0] > _LONGEST:
            raise DataError(
                f"The counts run from {known.index[0]} to {known.index[-1]}. Check their years."
            )

    @property
    def span(self) -> np.ndarray:
        """Every year from the first count to the last."""
        return np.arange(self.years[0], self.years[-1] + 1)

    @property
    def who(self) -> str:
        """Whom the counts are of, in words."""
        aged = f" aged {self.from_age} or more" * (self.from_age > 0)
        return _WHO.get(self.of, self.of) + aged * (self.of in ("females", "both"))

    @property
    def animals_a_female(self) -> int:
        """How many are counted for each female."""
        return 2 if self.of == "both" else 1

    def youngest(self, first_breeding: int) -> int:
        """The youngest age counted. Pairs and breeders are adults, whatever ``from_age`` allows."""
        return max(self.from_age, first_breeding if self.of in ("pairs", "breeders") else 0)

    def to_series(self) -> pd.Series:
        """The count in each year of the ``span``; NaN where there is none."""
        return pd.Series(self.values, self.years).reindex(pd.Index(self.span, name="year"))

    def until(self, year: int) -> Counts:
        """The counts before a year."""
        early = self.years < year
        return replace(self, years=self.years[early], values=self.values[early])

    def __len__(self) -> int:
        return len(self.years)

    def __repr__(self) -> str:
        error = "exact" if self.error == "exact" else f"with {self.error} error"
        return f"<{len(self)} counts of {self.who}, {self.years[0]} to {self.years[-1]}, {error}>"
