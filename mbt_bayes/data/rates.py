"""Tables of age-specific mortality and fertility."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mbt_bayes.data.conventions import Floats, converted, impossible
from mbt_bayes.data.display import Displayed
from mbt_bayes.data.limits import MAX_CLASSES
from mbt_bayes.errors import DataError

_ROUNDING = 0.02  # of a width: ages and widths typed to a few decimals still join up


@dataclass(frozen=True, init=False, eq=False, repr=False)
class GlobalRates(Displayed):
    """Mortality and fertility by age class. NaN is unknown.

    Give at most one column for mortality and one for fertility, each with one value a class.
    They are converted to the attributes ``mortality`` and ``fertility``. The classes are made
    contiguous from age 0, by filling gaps with classes of which nothing is known.

    Parameters
    ----------
    ages
        The start of each class, increasing, in ``time_unit``.
    width
        One length for all classes, or one each; ``inf`` for an open last class. By default a
        class ends where the next starts, and the last is as long as the one before.
    mortality, survival
        Probability of dying in the class (qx), or of surviving it (px).
    death_rate
        Central rate: deaths per unit of time lived (the demographer's mx).
    yearly_mortality
        Probability of dying within one unit of time, inside a wider class.
    survivorship
        Share of a cohort alive at the start of the class (lx), with any radix.
    alive
        Number of a cohort alive at the start of the class; these are also the numbers at risk.
    deaths, births
        Counts, to be divided by ``exposure`` or by the numbers at risk.
    fertility
        Offspring in the class for each female alive at its start (the ecologist's mx). In an
        open class, her offspring in the rest of her life.
    birth_rate
        Births per unit of time lived (ASFR).
    yearly_fertility
        Offspring within one unit of time for each female alive at its start, in a wider class.
    open_rate
        Deaths per unit of time lived in an open last class.
    at_risk, fertility_at_risk
        Females on whom mortality and fertility were observed. The second defaults to the first.
    exposure
        Time lived in the class by all females together.
    mortality_se, fertility_se
        Standard errors of the probabilities or rates, on the scale on which those are given.
    daughter_share, sex_ratio
        Where fertility counts both sexes: the share of daughters, or sons per daughter.
        ``fertility`` stays as it is counted; R0, growth and extinction count daughters.
    time_unit
        Name of the unit of age, for labels.
    label
        What the data are, for titles.
    notes
        How the source was understood, one sentence each.
    """

    ages: Floats  # the start of each class
    widths: Floats
    mortality: Floats  # probability of dying in the class; NaN in an open class
    fertility: Floats  # offspring in the class for each female alive at its start
    open_rate: float  # deaths per unit of time lived in the open class, or NaN
    at_risk: Floats
    fertility_at_risk: Floats
    mortality_se: Floats
    fertility_se: Floats
    daughter_share: float
    time_unit: str
    label: str
    notes: tuple[str, ...]

    def __init__(
        self,
        ages: ArrayLike,
        *,
        width: ArrayLike | None = None,
        mortality: ArrayLike | None = None,
        survival: ArrayLike | None = None,
        death_rate: ArrayLike | None = None,
        yearly_mortality: ArrayLike | None = None,
        survivorship: ArrayLike | None = None,
        alive: ArrayLike | None = None,
        deaths: ArrayLike | None = None,
        fertility: ArrayLike | None = None,
        birth_rate: ArrayLike | None = None,
        yearly_fertility: ArrayLike | None = None,
        births: ArrayLike | None = None,
        open_rate: float = np.nan,
        at_risk: ArrayLike | None = None,
        fertility_at_risk: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        mortality_se: ArrayLike | None = None,
        fertility_se: ArrayLike | None = None,
        daughter_share: float | None = None,
        sex_ratio: float | None = None,
        time_unit: str = "years",
        label: str = "",
        notes: Iterable[str] = (),
    ) -> None:
        given = {
            "mortality": mortality,
            "survival": survival,
            "death_rate": death_rate,
            "yearly_mortality": yearly_mortality,
            "survivorship": survivorship,
            "alive": alive,
            "deaths": deaths,
            "fertility": fertility,
            "birth_rate": birth_rate,
            "yearly_fertility": yearly_fertility,
            "births": births,
            "open_rate": open_rate,
            "at_risk": at_risk,
            "fertility_at_risk": fertility_at_risk,
            "exposure": exposure,
            "mortality_se": mortality_se,
            "fertility_se": fertility_se,
        }
        starts, widths = _classes(ages, width)
        columns = {k: _column(k, v, len(starts)) for k, v in given.items() if v is not None}
        _refuse_impossible(columns, starts)
        starts, widths, rows = _without_gaps(starts, widths)
        remarks = [notes] if isinstance(notes, str) else list(notes)
        padded = {name: np.append(values, np.nan)[rows] for name, values in columns.items()}
        fields = converted(padded, widths, remarks)
        _refuse_impossible({"fertility": fields["fertility"]}, starts)
        fields |= {"ages": starts, "widths": widths}
        # A row at which a cohort has died out only closes the class before it.
        gone = np.flatnonzero(padded.get("alive", padded.get("survivorship", widths))[1:] == 0)
        fields = {k: v[: gone[0] + 1 if len(gone) else None] for k, v in fields.items()}
        last_hazard = fields.pop("hazard")[-1]
        for values in fields.values():
            values.flags.writeable = False
        is_open = np.isinf(fields["widths"][-1]) and 0 < last_hazard < np.inf
        vars(self).update(
            fields,
            open_rate=float(last_hazard if is_open else np.nan),
            daughter_share=share_of_daughters(daughter_share, sex_ratio) or 1.0,
            time_unit=time_unit,
            label=label,
            notes=tuple(remarks),
        )

    def __len__(self) -> int:
        return len(self.ages)

    def __eq__(self, other: object) -> bool:
        """Whether the numbers agree, up to rounding error; labels and notes do not count."""
        return (
            isinstance(other, GlobalRates)
            and len(self) == len(other)
            and all(
                np.allclose(value, vars(other)[name], rtol=1e-9, atol=1e-14, equal_nan=True)
                for name, value in vars(self).items()
                if isinstance(value, float | np.ndarray)
            )
        )

    def to_rates(self) -> GlobalRates:
        """The table itself, so that either kind of data can be asked for its rates."""
        return self

    def to_frame(self) -> pd.DataFrame:
        """One row a class, in a form that :func:`read_rates` reads back.

        Returns
        -------
        pandas.DataFrame
            ``age``, ``width``, ``mortality``, ``fertility`` and ``at_risk``; and each other
            attribute that adds something to these.
        """
        names = ["mortality", "fertility", "at_risk"]
        if not np.array_equal(self.at_risk, self.fertility_at_risk, equal_nan=True):
            names.append("fertility_at_risk")
        names += [n for n in ("mortality_se", "fertility_se") if np.isfinite(vars(self)[n]).any()]
        frame = pd.DataFrame(
            {"age": self.ages, "width": self.widths} | {n: getattr(self, n) for n in names}
        )
        if np.isfinite(self.open_rate):
            frame["open_rate"] = np.where(np.isinf(self.widths), self.open_rate, np.nan)
        if self.daughter_share != 1:
            frame["daughter_share"] = self.daughter_share
        if self.time_unit != "years":
            frame["time_unit"] = self.time_unit
        return frame

    def by_age(self) -> pd.DataFrame:
        return self.to_frame().drop(columns=["daughter_share", "time_unit"], errors="ignore")

    def headline(self) -> str:
        end = self.ages[-1] + self.widths[-1]
        return (
            f"{self.label + ': ' if self.label else ''}rates in {len(self):,} classes to age "
            f"{f'{self.ages[-1]:g}+' if np.isinf(end) else f'{end:g}'} {self.time_unit}; "
            f"mortality known in {np.isfinite([*self.mortality, self.open_rate]).sum():,}, "
            f"fertility in {np.isfinite(self.fertility).sum():,}"
        )


def _column(name: str, values: ArrayLike, size: int) -> Floats:
    try:
        return np.broadcast_to(np.asarray(values, dtype=float), size).copy()
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(f"{name} must be a number, or one for each of {size} classes.") from error


def _refuse_impossible(columns: dict[str, Floats], ages: Floats) -> None:
    faults = [
        f"{name} {columns[name][row]:g} at age {ages[row]:g} {reason}."
        for name, bad, reason in impossible(columns)
        for row in np.flatnonzero(bad)[:5]
    ]
    if faults:
        raise DataError("\n".join(faults))


def _classes(ages: ArrayLike, width: ArrayLike | None) -> tuple[Floats, Floats]:
    try:
        starts = np.array(ages, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError("ages must be numbers: the start of each class.") from error
    if starts.ndim != 1 or not 0 < len(starts) <= MAX_CLASSES:
        raise DataError(f"ages must be a list of 1 to {MAX_CLASSES:,} starts of classes.")
    if not (np.isfinite(starts).all() and starts[0] >= 0 and (np.diff(starts) > 0).all()):
        raise DataError("ages must be known, at least 0, and increasing.")
    steps = np.diff(starts)
    if width is None:
        return starts, np.append(steps, steps[-1] if len(steps) else 1.0)
    widths = _column("width", width, len(starts))
    if not (widths > 0).all():
        raise DataError("Each width must be positive; an open last class has the width inf.")
    overlap = widths[:-1] > steps * (1 + _ROUNDING)
    if overlap.any():
        row = overlap.argmax()
        raise DataError(
            f"The class at age {starts[row]:g} has the width {widths[row]:g}, but the next "
            f"starts at {starts[row + 1]:g}."
        )
    misfit = np.abs(widths[:-1] / steps - 1)
    widths[:-1] = np.where((misfit > 1e-9) & (misfit <= _ROUNDING), steps, widths[:-1])
    return starts, widths


def _without_gaps(starts: Floats, widths: Floats) -> tuple[Floats, Floats, list[int]]:
    """Contiguous classes from 0, and the row that each comes from (-1 for one that fills a gap)."""
    classes: list[tuple[float, float, int]] = []
    end = 0.0
    for row, (start, width) in enumerate(zip(starts.tolist(), widths.tolist(), strict=True)):
        gap = start - end
        if gap > 1e-8 * start:
            fits = gap / width
            pieces = round(fits) if 1 < fits < 1000 and abs(fits - round(fits)) < 1e-6 else 1
            classes += [(end + gap * i / pieces, gap / pieces, -1) for i in range(pieces)]
        classes.append((start, width, row))
        end = start + width
        if len(classes) > MAX_CLASSES:
            raise DataError(f"With its gaps, the table is over the {MAX_CLASSES:,}-class limit.")
    ages, lengths, rows = zip(*classes, strict=True)
    return np.array(ages), np.array(lengths), list(rows)


def checked_share(share: float) -> float:
    """Return the share of offspring that are daughters, or refuse it."""
    if not (isinstance(share, int | float | np.number) and 0 < share <= 1):
        raise DataError(f"daughter_share must be above 0 and at most 1; got {share!r}.")
    return float(share)


def share_of_daughters(share: float | None, sex_ratio: float | None) -> float | None:
    """The share of daughters from whichever of the two is given; None if neither is."""
    if sex_ratio is None:
        return None if share is None else checked_share(share)
    if share is not None:
        raise DataError("Give the daughter share or the sex ratio, not both.")
    if not (isinstance(sex_ratio, int | float | np.number) and 0 <= sex_ratio <= 20):
        raise DataError(
            f"The sex ratio is sons per daughter, such as 1.05, from 0 to 20; got {sex_ratio!r}."
        )
    return 1 / (1 + float(sex_ratio))


def pooled_with_neighbours(total: Floats, animals: Floats, guide: Floats) -> Floats:
    """``total / animals`` in each class, steadied by ``guide / animals`` in the classes nearby.

    It is used for variances. Taken raw, a class of three animals with no deaths would have a
    variance of zero, and an infinite weight. The neighbours count as four more animals.
    """

    def nearby(values: Floats) -> Floats:
        return np.convolve(np.nan_to_num(values), np.ones(3))[1:-1]

    local = (nearby(guide) + 0.5) / (nearby(animals) + 1)
    return (total + 4 * local) / (animals + 4)
