"""Individual life histories in the paper's coding."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from mbt_bayes.data import coding
from mbt_bayes.data.covariates import same_values
from mbt_bayes.data.display import Displayed
from mbt_bayes.data.headline import headline
from mbt_bayes.data.histories import DEAD, MISSED, SEEN, UNKNOWN, UNSURVEYED, FlatLives
from mbt_bayes.data.limits import MAX_CLASSES, MAX_COUNT
from mbt_bayes.data.long_form import long_form
from mbt_bayes.data.rates import GlobalRates
from mbt_bayes.data.tallies import observed_rates
from mbt_bayes.errors import DataError

__all__ = [
    "DEAD", "MAX_CLASSES", "MAX_COUNT", "MISSED", "SEEN", "UNKNOWN", "UNSURVEYED", "LifeVectors",
]  # fmt: skip


@dataclass(frozen=True, init=False, eq=False, repr=False)
class LifeVectors(FlatLives, Displayed):
    """Offspring counts and deaths of individual females, by age class.

    Parameters
    ----------
    vectors
        One sequence a female, starting at her birth. An entry ``k >= 0`` is her offspring in that
        class; ``-2`` says that she was alive at its start and her count is unknown; ``-1`` says
        that she died in the class before. A vector that ends in a count leaves her fate in that
        class unknown; one that ends in ``-2`` is censored.
    width
        Length of an age class in ``time_unit``, or one length for each class.
    entry
        Age at first sight: one number, or one a female. It must be the start of a class, and
        the classes before it hold ``-2``. Her likelihood is then conditional on reaching it.
    ids
        A name for each female.
    daughter_share
        Share of the counted offspring that are daughters. The likelihood and the fertility
        curve count all offspring; R0, growth and extinction count daughters.
    time_unit
        Name of the unit of age, for labels.
    label
        What the data are, for titles.
    notes
        How the source was understood, one sentence each.
    entry_max
        The oldest that she can have been at first sight, if her age is not known; ``inf`` for no
        limit. ``entry`` is then the least age, and her vector and birth year are laid out for it.
    birth_years
        The year of each birth, with a fraction if it is known; NaN is unknown. A class belongs to
        the calendar year in which it starts. Ages in quarters, months and shorter units are
        converted; any other ``time_unit``, such as seasons, is numbered as if it were a year.
    covariates
        For each name, one value a female, or one sequence a female as long as her vector. Numbers
        and booleans are kept as floats, and text as categories. None and NaN stay missing.
    yearly
        Covariates that all females share, such as weather or a census, indexed by year.
    sightings
        For animals that are not always found: one sequence a female, as long as her vector. It
        holds 1 if she was seen at the start of the class, 0 if she was looked for and missed, and
        -1 if nobody looked, as before her entry and on a closing -1. Only a class in which she was
        seen can have a count, and -2 no longer says that she was alive. Her vector runs to the
        last occasion of the study, unless she was removed or found dead.
    sexes
        ``"both"`` if males have lives too. The covariate ``sex`` then says ``"female"`` or
        ``"male"`` for each life, and a male's counts are the young that he sired.
    **study
        What a reader learnt beyond the lives: ``findings``, the doubts that may bias a rate;
        ``whole_population``; ``unknown_mothers`` and ``arrivals``, each a number by year; and
        ``sexed_young``, the numbers of daughters and sons.
    """

    def __init__(
        self,
        vectors: Iterable[Sequence[int]],
        width: float | Sequence[float] = 1.0,
        entry: ArrayLike | None = None,
        *,
        ids: Iterable[object] | None = None,
        daughter_share: float = 1.0,
        time_unit: str = "years",
        label: str = "",
        notes: Iterable[str] = (),
        entry_max: ArrayLike | None = None,
        birth_years: ArrayLike | None = None,
        covariates: Mapping[str, Any] | None = None,
        yearly: pd.DataFrame | None = None,
        sightings: Iterable[Sequence[int]] | None = None,
        sexes: str = "female",
        **study: Any,
    ) -> None:
        options = dict(locals())
        del options["self"], options["vectors"], options["study"]
        try:
            rows = list(vectors)
            offsets = np.cumsum([0, *map(len, rows)])
            codes = np.array([code for row in rows for code in row], dtype=float)
        except (TypeError, ValueError, OverflowError) as error:
            raise DataError(
                "Life vectors must be a list of lists of whole numbers, such as "
                f"[[2, 3, -1], [0, -2]] ({error})."
            ) from error
        self._fill(codes, offsets, **options, **study)

    @classmethod
    def from_flat(cls, codes: NDArray, offsets: NDArray, **options: Any) -> LifeVectors:
        """Build from vectors laid end to end; ``options`` are those of the constructor.

        Sightings and changing covariates may be laid end to end too.
        """
        lives = object.__new__(cls)
        lives._fill(codes, offsets, **options)
        return lives

    def _fill(self, codes: NDArray, offsets: NDArray, **options: Any) -> None:
        vars(self).update(coding.checked_fields(codes, offsets, **options))
        coding.check_lives(self)

    def _options(self) -> dict[str, Any]:
        """The constructor's arguments other than the vectors."""
        return {field.name: getattr(self, field.name) for field in fields(self)[2:]}

    def replace(self, **changes: Any) -> LifeVectors:
        """The same vectors, with other values for some arguments of the constructor."""
        if changes.keys() <= {"notes", "findings"}:  # nothing needs to be checked again
            lives = copy(self)
            vars(lives).update({name: tuple(values) for name, values in changes.items()})
            return lives
        return self.from_flat(self.codes, self.offsets, **self._options() | changes)

    def without_males(self) -> LifeVectors:
        """The females' lives, which unlike those of ``females`` keep the covariate ``sex``."""
        return self[~self.is_male] if self.is_male.any() else self

    def females(self) -> LifeVectors:
        """The females' lives alone, without the covariate ``sex``."""
        if self.sexes != "both":
            return self
        if self.is_male.all():
            raise DataError("These lives are all of males.")
        kept = self[~self.is_male]
        others = {name: values for name, values in kept.covariates.items() if name != "sex"}
        return kept.replace(sexes="female", covariates=others)

    def with_codes(
        self, codes: NDArray, offsets: NDArray, sightings: NDArray | None = None
    ) -> LifeVectors:
        """The same animals with other histories, laid end to end.

        A changing covariate keeps its last known value in the classes beyond it.
        """
        if len(offsets) != len(self.offsets):
            raise DataError(f"There are {len(offsets) - 1} histories for {len(self)} animals.")
        owner = np.repeat(np.arange(len(self)), np.diff(offsets))
        position = np.arange(len(codes)) - offsets[owner]
        covariates = dict(self.covariates)
        for name in filter(self.varies_with_age, self.covariates):
            known_at = np.where(pd.isna(covariates[name]), 0, self.age_class)
            last_known = np.maximum.reduceat(known_at, self.offsets[:-1])
            # A value missing in a class that was observed stays missing.
            held = (position >= self.classes[owner]) & (position > last_known[owner])
            source = self.offsets[owner] + np.where(held, last_known[owner], position)
            covariates[name] = covariates[name][source]
        options = self._options() | {"covariates": covariates, "sightings": sightings}
        return self.from_flat(codes, offsets, **options)

    def until(self, year: int) -> LifeVectors:
        """The data as they stood at the start of a calendar year.

        Parameters
        ----------
        year
            The first year that is left out. A class belongs to the year in which it starts.

        Returns
        -------
        LifeVectors
            The classes of earlier years, with who lived through them, but no count from ``year``
            on. Females who entered in ``year`` or later are left out, and ``notes`` says so.
        """
        if not isinstance(year, Real) or not float(year).is_integer():
            raise DataError(f"until takes a calendar year, such as 2005; got {year!r}.")
        if self.years is None or np.isnan(self.years).any():
            raise DataError("The data can be cut at a year only if every life has calendar years.")
        earlier = np.bincount(self.individual[self.years < year], minlength=len(self))
        chosen = np.flatnonzero(earlier > self.entry_class)
        if len(chosen) == 0:
            raise DataError(f"No female was followed before {year}. Choose a later year.")
        kept = self._subset(chosen, np.minimum(earlier + 1, np.diff(self.offsets))[chosen])
        too_late = (kept.age_class == earlier[chosen][kept.individual]) & (kept.codes != DEAD)
        note = f"Only what was known at the start of {year} is used: {len(kept):,} of the lives."
        options = kept._options() | {"notes": (*self.notes, note)}
        for name in ("unknown_mothers", "arrivals"):
            options[name] = {y: number for y, number in options[name].items() if y < year}
        if self.yearly is not None:
            options["yearly"] = self.yearly[self.yearly.index <= year]
        return self.from_flat(np.where(too_late, UNKNOWN, kept.codes), kept.offsets, **options)

    def _subset(self, chosen: NDArray, lengths: NDArray) -> LifeVectors:
        """The first ``lengths`` entries of the ``chosen`` lives."""
        offsets = np.concatenate([[0], np.cumsum(lengths)])
        source = np.arange(offsets[-1]) + np.repeat(self.offsets[chosen] - offsets[:-1], lengths)
        options = self._options()
        for name in ("entry", "entry_max", "ids", "birth_years"):
            if options[name] is not None:
                options[name] = options[name][chosen]
        if self.sightings is not None:
            options["sightings"] = self.sightings[source]
        options["covariates"] = {
            name: values[source if self.varies_with_age(name) else chosen]
            for name, values in self.covariates.items()
        }
        return self.from_flat(self.codes[source], offsets, **options)

    def __iter__(self) -> Iterator[list[int]]:
        return (part.tolist() for part in np.split(self.codes, self.offsets[1:-1]))

    def __getitem__(self, which: Any) -> Any:
        """One vector as a list; or, for a slice, mask or index array, those lives."""
        chosen = np.arange(len(self))[which]
        if chosen.ndim == 0:
            return self.codes[self.offsets[chosen] : self.offsets[chosen + 1]].tolist()
        kept = self._subset(chosen, np.diff(self.offsets)[chosen])
        if not self.unknown_mothers:
            return kept
        # They keep as large a share of the young with no known mother as of the other young.
        part, whole = (np.maximum(x.codes[~x.is_male[x.individual]], 0).sum() for x in (kept, self))
        years, running = list(self.unknown_mothers), np.cumsum(list(self.unknown_mothers.values()))
        young = np.diff(np.rint(running * part / max(whole, 1)).astype(int), prepend=0)
        return kept.replace(unknown_mothers={y: n for y, n in zip(years, young, strict=True) if n})

    def __eq__(self, other: object) -> bool:
        """Whether the same histories stand in the same order; names and labels do not count.

        Covariates count in the classes that were observed, and so do years if both have them.
        """
        return (
            isinstance(other, LifeVectors)
            and (self.daughter_share, self.sexes) == (other.daughter_share, other.sexes)
            and all(
                np.array_equal(getattr(self, name), getattr(other, name))
                for name in ("codes", "offsets", "entry_class", "sightings")
            )
            and np.allclose(self.widths, other.widths, rtol=1e-9, atol=0)
            and np.allclose(self.entry_max, other.entry_max, rtol=1e-9, atol=0)
            and self._same_conditions(other)
        )

    def _same_conditions(self, other: LifeVectors) -> bool:
        ignored = ["year"] if self.birth_years is None or other.birth_years is None else []
        mine, theirs = (
            lives.conditions()[lives.observed].drop(columns=ignored, errors="ignore")
            for lives in (self, other)
        )
        return same_values(mine, theirs)

    def to_frame(self) -> pd.DataFrame:
        """The long table, which :func:`read_life_vectors` reads back as equal lives.

        Returns
        -------
        pandas.DataFrame
            One row for each female and class from her entry on: ``id``, ``age``, ``offspring``
            and ``fate`` (alive, died, censored or unknown). The columns ``width``,
            ``entry_age``, ``daughter_share``, ``time_unit`` and ``life_number`` are added where
            the lives could not be restored without them. If any ids repeat, all are numbered.
            Lives that have them also get ``year``, ``birth_year`` (if ``year`` does not give
            it), ``entry_age_max``, ``seen`` (1, 0, or missing if nobody looked) and a column for
            each covariate, which the column ``covariates`` lists.
        """
        return long_form(self)

    def to_rates(self) -> GlobalRates:
        """Observed mortality and fertility in each class, with the numbers at risk.

        A female counts from her entry on: towards mortality in the classes where her fate is
        known, and towards fertility in those where her count is known. Males are left out; for
        their rates, use ``lives[lives.is_male].to_rates()``.

        For sightings, mortality is apparent (it includes leaving for good) and is corrected for
        missed animals, with one chance of detection for all. ``at_risk`` is then the number of
        animals, always found, that would give the same precision. Animals of unknown age are left
        out if 30 of known age, or half of all, remain; otherwise they count at their least age.
        The table's ``notes`` say which.
        """
        return self._rates

    @cached_property
    def _rates(self) -> GlobalRates:
        return observed_rates(self if self.is_male.all() else self.females())

    def by_age(self) -> pd.DataFrame:
        table = self._rates.by_age()
        if self.sightings is None:
            return table
        return table.rename(columns={"mortality": "apparent mortality"})

    def remarks(self) -> tuple[str, ...]:
        whose = ("The rates by age are those of the females.",) * bool(self.is_male.any())
        return self.notes + whose + self._rates.notes

    def headline(self) -> str:
        return headline(self)
